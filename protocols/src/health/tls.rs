//! A TLS client hello that no handshake follows.

use super::Verdict::{Good, Invalid};
use super::{Finding, Round};

const ALERT: u8 = 21;
const HANDSHAKE: u8 = 22;

/// The common suites of TLS 1.2, and those that every older server has.
const SUITES: [u16; 12] = [
    0xc02b, 0xc02f, 0xc02c, 0xc030, 0xcca9, 0xcca8, 0xc009, 0xc013, 0x009c, 0x002f, 0x0035, 0x00ff,
];
const GROUPS: (u16, &[u16]) = (10, &[29, 23, 24]);
const SIGNATURES: (u16, &[u16]) = (13, &[0x0403, 0x0503, 0x0804, 0x0805, 0x0401, 0x0501]);
const UNCOMPRESSED_POINTS: [u8; 6] = [0, 11, 0, 2, 1, 0];

/// Offers TLS 1.2. A server that refuses with an alert has still shown that it speaks TLS.
pub fn tls_hello(random: [u8; 32]) -> Vec<Round> {
    let counted = |bytes: &[u8]| [&(bytes.len() as u16).to_be_bytes(), bytes].concat();
    let list = |items: &[u16]| {
        counted(items.iter().map(|item| item.to_be_bytes()).collect::<Vec<_>>().as_flattened())
    };
    let extension =
        |(kind, items): (u16, &[u16])| [&kind.to_be_bytes()[..], &counted(&list(items))].concat();
    let extensions =
        [extension(GROUPS), extension(SIGNATURES), UNCOMPRESSED_POINTS.into()].concat();
    // No session, and no compression.
    let hello =
        [&[3, 3][..], &random, &[0], &list(&SUITES), &[1, 0], &counted(&extensions)].concat();
    let message = [&[1, 0][..], &counted(&hello)].concat();
    vec![Round { send: [&[HANDSHAKE, 3, 1][..], &counted(&message)].concat(), judge }]
}

fn judge(input: &[u8]) -> Option<Finding> {
    match input.first_chunk()? {
        [ALERT | HANDSHAKE, 3, _, _, _] => Good.with(None, ""),
        _ => Invalid.with(None, "the answer is not TLS"),
    }
}
