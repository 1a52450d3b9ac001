//! `core.httpclient`: one HTTP/1.1 request on a connection of its own, made by the script's core.

use std::time::Duration;

use ringway_lua::{Answer, Args, Value};
use ringway_protocols::h1::{self, BodyDecoder, Framing, Limits};
use ringway_protocols::message::{Head, HeadError};
use ringway_rules::reason_phrase;
use ringway_runtime::{now, timeout_at, yield_now};
use url::{Position, Url};

use super::sockets::{Connection, locate};
use crate::core::Scene;

const LIMITS: Limits = Limits { max_head_bytes: 64 << 10, max_fields: 256 };
const MAX_BODY_BYTES: usize = 64 << 20;
const MAX_INTERIM_RESPONSES: usize = 16;
/// How long the server may be silent, unless the request says.
const PATIENCE: Duration = Duration::from_secs(30);

/// The status that stands for a failure, as a proxy would give it, and the cause.
type Setback = (u16, String);

/// Only a request that is not valid is an error of the script's.
pub async fn request(scene: &Scene, args: Args<'_>) -> Answer {
    let url = Url::parse(&args.text(1)?).map_err(|why| format!("the URL is not valid: {why}"))?;
    if !matches!(url.scheme(), "http" | "https")
        || !url.username().is_empty()
        || url.password().is_some()
    {
        return Err("the URL must start with `http://` or `https://`, and hold no user".into());
    }
    let (head, body) = (head(&url, args)?, args.bytes(3)?);
    let mut output = [head.method_bytes(), b" ", head.target(), b" HTTP/1.1\r\n"].concat();
    head.fields().for_each(|(name, value)| output.extend([name, b": ", value, b"\r\n"].concat()));
    output.extend([b"\r\n", &*body].concat());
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
        receive(&connection, &head, timeout).await
    };
    Ok(match exchange.await {
        Ok((head, body)) => Value::record([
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
fn head(url: &Url, args: Args) -> Result<Head, String> {
    let refused = |error: HeadError| format!("the request is not valid: {error}");
    let (mut head, fields, length) = (Head::new(), args.list(2)?, args.bytes(3)?.len());
    head.set_method(args.bytes(0)?).map_err(refused)?;
    head.set_target(&url[Position::BeforePath..Position::AfterQuery]).map_err(refused)?;
    for index in (0..fields.0.len()).step_by(2) {
        head.append(fields.bytes(index)?, fields.bytes(index + 1)?).map_err(refused)?;
    }
    let host = &url[Position::BeforeHost..Position::AfterPort];
    for (name, value) in [("host", host), ("user-agent", "Ringway"), ("accept", "*/*")] {
        if head.get(name).is_none() {
            head.append(name, value).map_err(refused)?;
        }
    }
    head.retain(|name, _| !matches!(name, b"transfer-encoding" | b"content-length"));
    if length > 0 || matches!(head.method_bytes(), b"POST" | b"PUT") {
        head.append("content-length", length.to_string()).map_err(refused)?;
    }
    head.set("connection", "close").map(|()| head).map_err(refused)
}

/// Every other attempt is for the other kind of address.
async fn connect(
    scene: &Scene,
    url: &Url,
    destination: Option<&str>,
) -> Result<Connection, String> {
    let settings = &scene.generation.config.global.http_client;
    let setup = scene.generation.program.http_client.as_ref().ok_or("there is no HTTP client")?;
    let connector = (url.scheme() == "https").then_some(setup.connector.as_ref()).transpose()?;
    let host = url.host_str().unwrap_or_default();
    let name = host.trim_start_matches('[').trim_end_matches(']');
    let (text, port) = destination.map_or((host, url.port_or_known_default()), |text| (text, None));
    let mut why = String::new();
    for number in 0..=settings.retries {
        let address = locate(scene, text, port, settings.prefers_ipv4 == (number % 2 == 0)).await?;
        let attempt =
            Connection::open(&scene.core, &address, connector.map(|own| (own, Some(name))));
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
    request: &Head,
    timeout: Duration,
) -> Result<(Head, Vec<u8>), Setback> {
    let malformed = |error: h1::Error| (502, format!("the response is malformed: {error}"));
    let cut_short = || (502, "the response was cut short".to_owned());
    let read = async || {
        yield_now().await;
        connection
            .read(Some(timeout))
            .await
            .map_err(|why| (if why == "timeout" { 504 } else { 502 }, why))
    };
    let (mut head, mut input, mut interim) = (Head::new(), Vec::new(), 0);
    let framing = loop {
        let Some(parsed) =
            h1::parse_response(&input, request.method(), &mut head, LIMITS).map_err(malformed)?
        else {
            input.extend_from_slice(&read().await?.ok_or_else(cut_short)?);
            continue;
        };
        input.drain(..parsed.consumed);
        interim += 1;
        match parsed.framing {
            _ if interim > MAX_INTERIM_RESPONSES => {
                return Err((502, "too many interim responses".into()));
            }
            _ if head.is_interim() => {}
            Framing::Tunnel => break Framing::None,
            framing => break framing,
        }
    };
    let (mut decoder, mut body, mut trailers) =
        (BodyDecoder::with_limits(framing, LIMITS), Vec::new(), Head::new());
    loop {
        let mut rest = &input[..];
        while !decoder.is_done() && !rest.is_empty() {
            let step = decoder.decode(rest, &mut trailers).map_err(malformed)?;
            body.extend_from_slice(&rest[step.skip..][..step.data]);
            rest = &rest[step.skip + step.data..];
        }
        if body.len() > MAX_BODY_BYTES {
            return Err((502, "the response has more than 64 MiB".into()));
        } else if decoder.is_done() {
            return Ok((head, body));
        }
        match read().await? {
            Some(data) => input = data.to_vec(),
            None if decoder.eof_is_clean() && !connection.may_be_truncated() => {
                return Ok((head, body));
            }
            None => return Err(cut_short()),
        }
    }
}
