//! Writing one request, and reading its response.

use ringway_config::HttpUrl;
use ringway_protocols::h1::client::{self, Collector};
use ringway_protocols::message::{Head, HeadError, Method};

use super::{Request, Response};
use crate::connection::Connection;

/// A [`Head`] refuses what would break the framing.
pub fn encode(request: &Request, to: &HttpUrl) -> Result<Vec<u8>, HeadError> {
    let mut head = Head::new();
    head.set_method(request.method)?;
    request.fields.iter().try_for_each(|(name, value)| head.append(name, value))?;
    let target = to.target(request.proxy.is_some() && !to.is_secure());
    client::encode(head, (to.authority(), target), &request.body)
}

pub async fn run(
    connection: &mut Connection,
    output: &[u8],
    method: &str,
    max_body_bytes: usize,
) -> Result<Response, String> {
    let collector = Collector::new(Method::from_bytes(method.as_bytes()), max_body_bytes);
    let Collector { head, body, .. } =
        exchange(connection, output, collector, Collector::is_whole).await?;
    Ok(Response { head, body })
}

/// For a CONNECT, after whose response the peer waits.
pub async fn head_of(connection: &mut Connection, output: &[u8]) -> Result<Head, String> {
    let collector = Collector::new(Method::Connect, usize::MAX);
    Ok(exchange(connection, output, collector, Collector::has_head).await?.head)
}

async fn exchange(
    connection: &mut Connection,
    output: &[u8],
    mut collector: Collector,
    is_enough: fn(&Collector) -> bool,
) -> Result<Collector, String> {
    connection.write_all(output).await.map_err(|error| format!("cannot send: {error}"))?;
    while !is_enough(&collector) {
        // A fast server would otherwise keep this task running.
        crate::executor::yield_turn().await;
        let bytes = connection.read().await.map_err(|error| format!("cannot receive: {error}"))?;
        if bytes.is_empty() {
            return collector.end(connection.has_ended_in_order()).map(|()| collector);
        }
        collector.receive(&bytes)?;
    }
    Ok(collector)
}
