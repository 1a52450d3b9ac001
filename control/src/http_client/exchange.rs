//! Writing one request, and reading its response.

use ringway_protocols::h1::{self, BodyDecoder, Framing, Limits};
use ringway_protocols::message::{Head, HeadError, Method};

use super::connect::Destination;
use super::{Request, Response};
use crate::connection::Connection;

const LIMITS: Limits = Limits { max_head_bytes: 64 << 10, max_fields: 256 };
const MAX_INTERIM_RESPONSES: usize = 16;
const CUT_SHORT: &str = "the response was cut short";

pub fn encode(request: &Request, to: &Destination) -> Result<Vec<u8>, String> {
    let head = head(request, to).map_err(|why| format!("the request is not valid: {why}"))?;
    let target = to.target(request.proxy.is_some() && !to.is_secure());
    let mut output = format!("{} {target} HTTP/1.1\r\n", request.method).into_bytes();
    for (name, value) in head.fields() {
        output.extend([name, b": ", value, b"\r\n"].concat());
    }
    output.extend_from_slice(b"\r\n");
    output.extend_from_slice(&request.body);
    Ok(output)
}

/// A [`Head`] refuses what would break the framing.
fn head(request: &Request, to: &Destination) -> Result<Head, HeadError> {
    let mut head = Head::new();
    head.set_method(request.method)?;
    request.fields.iter().try_for_each(|(name, value)| head.append(name, value))?;
    let agent = format!("Ringway/{}", crate::VERSION);
    for (name, value) in [("host", to.authority()), ("user-agent", &agent)] {
        if head.get(name).is_none() {
            head.append(name, value)?;
        }
    }
    head.remove("transfer-encoding");
    head.remove("content-length");
    if !request.body.is_empty() || matches!(request.method, "POST" | "PUT" | "PATCH") {
        head.append("content-length", request.body.len().to_string())?;
    }
    head.set("connection", "close")?;
    Ok(head)
}

pub async fn run(
    connection: &mut Connection,
    output: &[u8],
    method: &str,
    max_body_bytes: usize,
) -> Result<Response, String> {
    let (head, framing, mut input) = begin(connection, output, method).await?;
    let framing = if framing == Framing::Tunnel { Framing::None } else { framing };
    let mut decoder = BodyDecoder::with_limits(framing, LIMITS);
    let (mut body, mut trailers) = (Vec::new(), Head::new());
    loop {
        let mut rest = &input[..];
        while !decoder.is_done() && !rest.is_empty() {
            let step = decoder.decode(rest, &mut trailers).map_err(malformed)?;
            body.extend_from_slice(&rest[step.skip..][..step.data]);
            rest = &rest[step.skip + step.data..];
        }
        if body.len() > max_body_bytes {
            return Err(format!("the response has more than {max_body_bytes} bytes"));
        } else if decoder.is_done() {
            return Ok(Response { head, body });
        }
        input = read(connection).await?;
        if input.is_empty() {
            let is_whole = decoder.eof_is_clean() && connection.has_ended_in_order();
            return if is_whole { Ok(Response { head, body }) } else { Err(CUT_SHORT.into()) };
        }
    }
}

/// For a request after whose response the peer waits.
pub async fn head_of(
    connection: &mut Connection,
    output: &[u8],
    method: &str,
) -> Result<Head, String> {
    Ok(begin(connection, output, method).await?.0)
}

/// Sends `output`. Gives the final head, and what came behind it.
async fn begin(
    connection: &mut Connection,
    output: &[u8],
    method: &str,
) -> Result<(Head, Framing, Vec<u8>), String> {
    connection.write_all(output).await.map_err(|error| format!("cannot send: {error}"))?;
    let (method, mut head) = (Method::from_bytes(method.as_bytes()), Head::new());
    let (mut input, mut interim) = (Vec::new(), 0);
    while interim <= MAX_INTERIM_RESPONSES {
        match h1::parse_response(&input, method, &mut head, LIMITS).map_err(malformed)? {
            Some(parsed) => {
                input.drain(..parsed.consumed);
                if !head.is_interim() {
                    return Ok((head, parsed.framing, input));
                }
                interim += 1;
            }
            None => match read(connection).await? {
                bytes if !bytes.is_empty() => input.extend(bytes),
                _ if input.is_empty() => return Err("the server closed without answering".into()),
                _ => return Err(CUT_SHORT.into()),
            },
        }
    }
    Err(format!("more than {MAX_INTERIM_RESPONSES} interim responses came"))
}

async fn read(connection: &mut Connection) -> Result<Vec<u8>, String> {
    // A fast server would otherwise keep this task running.
    crate::executor::yield_turn().await;
    connection.read().await.map_err(|error| format!("cannot receive: {error}"))
}

fn malformed(error: h1::Error) -> String {
    format!("the response is malformed: {error}")
}
