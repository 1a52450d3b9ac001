//! The handshake of the Stream Processing Offload Protocol, marked as a health check.

use super::Verdict::{Good, Invalid, Refused};
use super::{Finding, Round};

const HELLO: u8 = 1;
const AGENT_HELLO: u8 = 101;
const AGENT_DISCONNECT: u8 = 102;

pub fn spop() -> Vec<Round> {
    // The flag that ends a frame, and the numbers of the stream and of the frame.
    let mut frame = vec![HELLO, 0, 0, 0, 1, 0, 0];
    // Each value has its type in front: a string, a number (16,380), and true.
    let items: [(&str, &[u8]); 4] = [
        ("supported-versions", b"\x08\x032.0"),
        ("max-frame-size", b"\x03\xfc\xf0\x06"),
        ("capabilities", b"\x08\0"),
        ("healthcheck", b"\x11"),
    ];
    for (name, value) in items {
        frame.extend([&[name.len() as u8], name.as_bytes(), value].concat());
    }
    vec![Round { send: [&(frame.len() as u32).to_be_bytes()[..], &frame].concat(), judge }]
}

fn judge(input: &[u8]) -> Option<Finding> {
    let (&length, frame) = input.split_first_chunk()?;
    let length = u32::from_be_bytes(length) as usize;
    match (7..=16380).contains(&length).then(|| frame.get(..length)) {
        Some(None) => None,
        Some(Some([AGENT_HELLO, _, _, _, flags, 0, 0, items @ ..])) if flags & 1 == 1 => {
            // The name, the type of a string, and a length that may be any.
            let is_version_2 =
                |own: &[u8]| own.starts_with(b"\x07version\x08") && own.ends_with(b"2.");
            match items.windows(12).any(is_version_2) {
                true => Good.with(None, "SPOA server is ok"),
                false => Invalid.with(None, "unsupported version"),
            }
        }
        Some(Some([AGENT_DISCONNECT, ..])) => Refused.with(None, "the agent has disconnected"),
        _ => Invalid.with(None, "invalid frame received"),
    }
}
