//! The responses that Ringway gives itself.

use ringway_protocols::message::{BodySize, Head};
use ringway_runtime::Buf;

use crate::frontend::Frontend;
use crate::mux::Client;
use crate::stats::Stat;

/// Answers with the page for `status`, and ends the connection. No part of the request is in it.
#[cold]
pub fn refuse(frontend: &Frontend, client: &mut impl Client, status: u16, with_body: bool) {
    let (reason, explanation) = describe(status);
    let body = format!("<html><body><h1>{status} {reason}</h1>\n{explanation}\n</body></html>\n");
    let mut head = Head::new();
    head.set_status(status)
        .and_then(|()| head.set_reason(reason))
        .and_then(|()| head.append("content-length", body.len().to_string()))
        .and_then(|()| head.append("cache-control", "no-cache"))
        .and_then(|()| head.append("content-type", "text/html"))
        .expect("the built-in pages are valid");
    head.body = if with_body { BodySize::Known(body.len() as u64) } else { BodySize::None };
    frontend.counts.increment(Stat::of_status(status));
    client.refuse_more();
    client.send_response(&head);
    if with_body {
        client.send_body(Buf::copy_from(body.as_bytes()));
    }
    client.end_body(&Head::new());
}

fn describe(status: u16) -> (&'static str, &'static str) {
    match status {
        408 => ("Request Timeout", "The request did not arrive in time."),
        413 => ("Content Too Large", "This request may not have a body."),
        414 => ("URI Too Long", "The request's target is too long."),
        422 => ("Unprocessable Content", "The request's transfer coding is not supported."),
        431 => ("Request Header Fields Too Large", "The request's header fields are too large."),
        502 => ("Bad Gateway", "The server's response was missing or not valid."),
        503 => ("Service Unavailable", "No server can take this request now."),
        504 => ("Gateway Timeout", "The server did not answer in time."),
        _ => ("Bad Request", "The request is not valid."),
    }
}
