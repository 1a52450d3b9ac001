//! `core.httpclient`: one HTTP/1.1 request on a connection of its own, made by the script's core.

use std::time::Duration;

use ringway_config::HttpUrl;
use ringway_lua::{Answer, Args, Value};
use ringway_protocols::h1::client::{self, Collector};
use ringway_protocols::message::{Head, HeadError, Method};
use ringway_rules::reason_phrase;
use ringway_runtime::{now, timeout_at, yield_now};

use super::sockets::{Connection, locate};
use crate::core::Scene;

const MAX_BODY_BYTES: usize = 64 << 20;
/// How long the server may be silent, unless the request says.
const PATIENCE: Duration = Duration::from_secs(30);

/// The status that stands for a failure, as a proxy would give it, and the cause.
type Setback = (u16, String);

/// Only a request that is not valid is an error of the script's.
pub async fn request(scene: &Scene, args: Args<'_>) -> Answer {
    let url = HttpUrl::parse(&args.text(1)?)?;
    let (method, output) = encode(&url, args)?;
    let destination = args.has(4).then(|| args.text(4)).transpose()?;
    let timeout = args.time(5)?.filter(|time| !time.is_zero()).unwrap_or(PATIENCE);
    let exchange = async {
        let connection =
            connect(scene, &url, destination.as_deref()).await.map_err(|why| (503, why))?;
        // A server that refuses the body may have answered all the same.
        if let Err(why) = connection.write(&output, Some(timeout)).await
            && why == "timeout"
        {
            return Err((504, why));
        }
        receive(&connection, method, timeout).await
    };
    Ok(match exchange.await {
        Ok(Collector { head, body, .. }) => Value::record([
            ("status", i64::from(head.status()).into()),
            ("reason", head.reason().into()),
            ("headers", head.fields().flat_map(<[_; 2]>::from).collect()),
            ("body", body.into()),
        ]),
        Err((status, why)) => Value::record([
            ("status", i64::from(status).into()),
            ("reason", reason_phrase(status).into()),
            ("headers", Value::List(Vec::new())),
            ("body", "".into()),
            ("error", why.into()),
        ]),
    })
}

/// A [`Head`] refuses what would break the framing.
fn encode(url: &HttpUrl, args: Args) -> Result<(Method, Vec<u8>), String> {
    let refused = |error: HeadError| format!("the request is not valid: {error}");
    let (mut head, fields) = (Head::new(), args.list(2)?);
    head.set_method(args.bytes(0)?).map_err(refused)?;
    for index in (0..fields.0.len()).step_by(2) {
        head.append(fields.bytes(index)?, fields.bytes(index + 1)?).map_err(refused)?;
    }
    if head.get("accept").is_none() {
        head.append("accept", "*/*").map_err(refused)?;
    }
    let (method, to) = (head.method(), (url.authority(), url.target(false)));
    Ok((method, client::encode(head, to, &args.bytes(3)?).map_err(refused)?))
}

/// Every other attempt is for the other kind of address.
async fn connect(
    scene: &Scene,
    url: &HttpUrl,
    destination: Option<&str>,
) -> Result<Connection, String> {
    let settings = &scene.generation.config.global.http_client;
    let setup = scene.generation.program.http_client.as_ref().ok_or("there is no HTTP client")?;
    let connector = url.is_secure().then_some(setup.connector.as_ref()).transpose()?;
    let (text, port) = destination.map_or((url.host(), Some(url.port())), |text| (text, None));
    let mut why = String::new();
    for number in 0..=settings.retries {
        let address = locate(scene, text, port, settings.prefers_ipv4 == (number % 2 == 0)).await?;
        let attempt =
            Connection::open(&scene.core, &address, connector.map(|own| (own, Some(url.name()))));
        why = match timeout_at(now() + settings.connect_timeout, attempt).await {
            Some(Ok(connection)) => return Ok(connection),
            Some(Err(why)) => why,
            None => format!("no answer from {address} in {:?}", settings.connect_timeout),
        };
    }
    Err(why)
}

async fn receive(
    connection: &Connection,
    method: Method,
    timeout: Duration,
) -> Result<Collector, Setback> {
    let mut collector = Collector::new(method, MAX_BODY_BYTES);
    while !collector.is_whole() {
        yield_now().await;
        let read = connection.read(Some(timeout)).await;
        let Some(bytes) = read.map_err(|why| (if why == "timeout" { 504 } else { 502 }, why))?
        else {
            collector.end(!connection.may_be_truncated()).map_err(|why| (502, why))?;
            break;
        };
        collector.receive(&bytes).map_err(|why| (502, why))?;
    }
    Ok(collector)
}
