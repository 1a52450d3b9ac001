//! Fetches of the PROXY header that a client connection began with.

use ringway_protocols::proxy::tlv;

use super::{FetchKeyword, Made, fetch, flag, many, text};
use crate::Type::{Bool, Str};
use crate::arguments::Arguments;
use crate::{Sample, Scope};

const NAMES: [(&str, u8); 12] = [
    ("ALPN", tlv::ALPN),
    ("AUTHORITY", tlv::AUTHORITY),
    ("CRC32", tlv::CRC32C),
    ("NETNS", tlv::NETNS),
    ("NOOP", tlv::NOOP),
    ("SSL", tlv::SSL),
    ("SSL_CIPHER", tlv::SSL_CIPHER),
    ("SSL_CN", tlv::SSL_CN),
    ("SSL_KEY_ALG", tlv::SSL_KEY_ALG),
    ("SSL_SIG_ALG", tlv::SSL_SIG_ALG),
    ("SSL_VERSION", tlv::SSL_VERSION),
    ("UNIQUE_ID", tlv::UNIQUE_ID),
];

pub const FETCHES: &[FetchKeyword] = &[
    fetch("fc_rcvd_proxy", "", Bool, "Whether the connection began with a PROXY header.", |_| {
        flag(|scope| Some(tlvs(scope).is_some()))
    }),
    fetch("fc_pp_authority", "", Str, "The host name in that header.", |_| first(tlv::AUTHORITY)),
    fetch("fc_pp_unique_id", "", Str, "The unique ID in that header.", |_| first(tlv::UNIQUE_ID)),
    fetch(
        "fc_pp_tlv",
        "(TYPE)",
        Str,
        "Its extensions of one type: a number, or a name such as `ALPN` or `SSL_CN`.",
        of_type,
    ),
];

fn tlvs<'a>(scope: &Scope<'a>) -> Option<&'a [u8]> {
    scope.session.extra()?.proxy_tlvs.get().map(|tlvs| &**tlvs)
}

fn first(kind: u8) -> Made {
    text(move |scope| tlv::find(tlvs(scope)?, kind).next())
}

fn of_type(arguments: &mut Arguments) -> Made {
    let name = arguments.text(0)?;
    let kind = match name.starts_with(|first: char| first.is_ascii_digit()) {
        true => ringway_config::parse_byte(name)?,
        false => arguments.choice(0, &NAMES)?,
    };
    many(false, move |scope, visit| {
        tlv::find(tlvs(scope).unwrap_or_default(), kind).any(|value| visit(Sample::Str(value)))
    })
}
