//! The messages of `grpc.health.v1.Health/Check`.

use super::Finding;
use super::Verdict::{Good, Invalid, Refused};
use crate::message::Head;
use crate::protobuf::{Field, VARINT, write_bytes};

pub const PATH: &str = "/grpc.health.v1.Health/Check";

const STATUSES: [&str; 4] = ["UNKNOWN", "SERVING", "NOT_SERVING", "SERVICE_UNKNOWN"];

/// The body that asks after `service`, which is empty for the whole server.
pub fn request(service: &str) -> Vec<u8> {
    let mut message = Vec::new();
    write_bytes(&mut message, 1, service.as_bytes());
    [&[0][..], &(message.len() as u32).to_be_bytes(), &message].concat()
}

/// Judges a whole response. The code is that of HTTP, or else a `grpc-status` that is not 0.
pub fn judge(head: &Head, body: &[u8], trailers: &Head) -> Option<Finding> {
    if head.status() != 200 {
        return Refused.with(Some(head.status().into()), "the HTTP status is not 200");
    }
    let field = |name: &str| trailers.get(name).or(head.get(name));
    let code = field("grpc-status").and_then(|text| str::from_utf8(text).ok()?.parse().ok());
    match (code, serving_status(body)) {
        (None, _) => Invalid.with(None, "the response has no grpc-status"),
        (Some(1..), _) => {
            Refused.with(code, field("grpc-message").unwrap_or(b"the call has failed"))
        }
        (_, None) => Invalid.with(None, "the message is malformed"),
        (_, Some(1)) => Good.with(None, STATUSES[1]),
        (_, Some(other)) => {
            Refused.with(None, STATUSES.get(other as usize).unwrap_or(&STATUSES[0]))
        }
    }
}

/// Field 1 of the one message, which may not be compressed. Other fields are passed over.
fn serving_status(body: &[u8]) -> Option<u64> {
    let (&[0, length @ ..], mut rest) = body.split_first_chunk::<5>()? else { return None };
    let mut status = (rest.len() == u32::from_be_bytes(length) as usize).then_some(0)?;
    while !rest.is_empty() {
        let field = Field::read(&mut rest)?;
        if (field.number, field.wire) == (1, VARINT) {
            status = field.bits()?;
        }
    }
    Some(status)
}
