//! One export, by OTLP over HTTP.

use std::collections::BTreeMap;
use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ringway_config::{Algorithm, Otel, host_name};
use ringway_content::coding::Encoder;
use ringway_protocols::otlp::{self, Value};
use ringway_proxy::SpanBatch;

use crate::http_client::{self, Request};
use crate::running::Running;
use crate::{VERSION, executor};

/// The first wait before another attempt. Each is twice the last.
const BACK_OFF: Duration = Duration::from_millis(500);
const MAX_RESPONSE_BYTES: usize = 64 << 10;

/// Returns how many of the spans the collector has refused. With `retries`, what OTLP lets be tried again
/// is, for as long as `otel.timeout` allows.
pub async fn post(
    running: &Rc<Running>,
    settings: &Otel,
    (instance, batches): (u128, Vec<SpanBatch>),
    retries: bool,
) -> Result<u64, String> {
    let url = settings.endpoint.as_ref().ok_or("there is no `otel.endpoint` any more")?;
    let (mut body, mut fields) = (encode(settings, instance, &batches), BTreeMap::new());
    drop(batches);
    fields.extend(settings.headers.iter().cloned());
    if settings.compresses == Some(true) {
        body = executor::blocking(move || gzip(&body).map_err(|error| error.to_string())).await?;
        fields.insert("content-encoding".into(), "gzip".into());
    }
    let body = Arc::new(body);
    let (deadline, mut pause) = (Instant::now() + settings.timeout(), BACK_OFF);
    loop {
        let mut request = Request::post(url, "application/x-protobuf", body.clone());
        request.fields.extend(fields.clone());
        request.timeout = deadline.saturating_duration_since(Instant::now());
        request.max_body_bytes = MAX_RESPONSE_BYTES;
        let (cause, asked) = match http_client::send(running, request).await {
            Err(cause) => (cause, None),
            Ok(response) => {
                match (response.status(), format!("the collector answers {}", response.status())) {
                    (200..300, _) => return Ok(otlp::rejected_spans(&response.body)),
                    (429 | 502..=504, cause) => (
                        cause,
                        response.field("retry-after").and_then(|text| text.parse::<u32>().ok()),
                    ),
                    (_, cause) => return Err(cause),
                }
            }
        };
        let wait = pause.mul_f64(1.0 + fastrand::f64() / 2.0);
        let wait = wait.max(Duration::from_secs(asked.unwrap_or(0).into()));
        if !retries || Instant::now() + wait >= deadline {
            return Err(cause);
        }
        executor::sleep(wait).await;
        pause *= 2;
    }
}

fn encode(settings: &Otel, instance: u128, batches: &[SpanBatch]) -> Vec<u8> {
    let (host, instance) = (host_name(), format!("{instance:032x}"));
    let own = [
        ("service.name", "ringway"),
        ("service.version", VERSION),
        ("service.instance.id", &instance),
        ("host.name", &host),
        ("telemetry.sdk.name", "ringway"),
        ("telemetry.sdk.language", "rust"),
        ("telemetry.sdk.version", VERSION),
    ];
    let written = settings.resource.iter().map(|(name, value)| (name.as_str(), value.as_str()));
    let named = settings.service_name.as_deref().map(|name| ("service.name", name));
    let texts = own.into_iter().chain(written).chain(named);
    let mut resource = BTreeMap::from([("process.pid", Value::Int(std::process::id().into()))]);
    resource.extend(texts.map(|(name, text)| (name, Value::Text(text.as_bytes()))));
    let spans: Vec<_> = batches.iter().map(|batch| &batch.bytes[..]).collect();
    otlp::export_request(&Vec::from_iter(resource), ["ringway", VERSION], &spans)
}

fn gzip(body: &[u8]) -> io::Result<Vec<u8>> {
    let (mut encoder, mut out) = (Encoder::new(Algorithm::Gzip, 1)?, Vec::new());
    let mut pieces = body.chunks(Encoder::MAX_PIECE_BYTES);
    while let Some(piece) = pieces.next() {
        encoder.encode(piece, (pieces.len() == 0, false), &mut out)?;
    }
    Ok(out)
}
