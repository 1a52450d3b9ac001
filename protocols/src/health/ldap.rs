//! An anonymous simple bind (RFC 4511, section 4.2).

use super::Verdict::{Good, Invalid, Refused};
use super::{Finding, Round};

const SEQUENCE: u8 = 0x30;
const INTEGER: u8 = 0x02;
const ENUMERATED: u8 = 0x0a;
const BIND_RESPONSE: u8 = 0x61;

/// Message 1, a bind request of version 3 with an empty name and an empty password.
const BIND: [u8; 14] = [SEQUENCE, 12, INTEGER, 1, 1, 0x60, 7, INTEGER, 1, 3, 0x04, 0, 0x80, 0];

pub fn ldap() -> Vec<Round> {
    vec![Round { send: BIND.into(), judge }]
}

fn judge(mut input: &[u8]) -> Option<Finding> {
    for tag in [SEQUENCE, INTEGER, BIND_RESPONSE, ENUMERATED] {
        let (&[found, first], rest) = input.split_first_chunk()?;
        // A length above 127 counts the bytes of the real one.
        let (length, rest) = rest.split_at_checked(usize::from(first.saturating_sub(0x80)))?;
        let is_one_byte = length.last().unwrap_or(&first) == &1;
        input = match tag {
            _ if found != tag => return Invalid.with(None, "Not LDAPv3 protocol"),
            INTEGER | ENUMERATED if !is_one_byte => {
                return Invalid.with(None, "Not LDAPv3 protocol");
            }
            INTEGER => rest.get(1..)?,
            _ => rest,
        };
    }
    match *input.first()? {
        0 => Good.with(None, "Success"),
        code => Refused
            .with(Some(code.into()), "See RFC: http://tools.ietf.org/html/rfc4511#section-4.1.9"),
    }
}
