//! What a proxy adds to HTTP messages, or takes out of them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::args::set;
use super::declaration::{ANY_PROXY, CLIENT_SIDE, SERVER_SIDE, names};
use super::token;
use super::{Args, Keyword, Value};
use crate::problem::{Invalid, Problem};
use crate::value::{self, number};
use crate::{AddressField, Forwarded, ForwardedValue, Network, OddFieldNames};

const ODD_NAMES: [(&str, OddFieldNames); 3] = [
    ("preserve", OddFieldNames::Preserve),
    ("delete", OddFieldNames::Delete),
    ("reject", OddFieldNames::Reject),
];

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::proxy(
        "option forwardfor",
        ANY_PROXY,
        Value::FlagOrWords("[except NETWORK] [header NAME] [if-none]"),
        "Add the client's address to each request, as `x-forwarded-for`.",
        |proxy, args| address_field(&mut proxy.http.forward_for, 3, args),
    ),
    Keyword::proxy(
        "option originalto",
        ANY_PROXY,
        Value::FlagOrWords("[except NETWORK] [header NAME]"),
        "Add the address that the client connected to, as `x-original-to`.",
        |proxy, args| address_field(&mut proxy.http.original_to, 2, args),
    ),
    Keyword::proxy(
        "option forwarded",
        SERVER_SIDE,
        Value::FlagOrWords("[proto] [host] [by] [by_port] [for] [for_port] [PART-expr SAMPLE]"),
        "Add an RFC 7239 `forwarded` field with these parts; with none, `proto for`.",
        |proxy, args| set(&mut proxy.backend.forwarded, forwarded(args)),
    ),
    Keyword::proxy(
        "unique-id-format",
        ANY_PROXY,
        Value::Text("FORMAT"),
        "The log format that makes each request's ID.",
        |proxy, args| set(&mut proxy.http.unique_id_format, args.single()),
    ),
    Keyword::proxy(
        "unique-id-header",
        CLIENT_SIDE,
        Value::Text("NAME"),
        "Pass the request's ID to the server in this field.",
        |proxy, args| set(&mut proxy.frontend.unique_id_header, args.parse(token)),
    ),
    Keyword::proxy(
        "http-send-name-header",
        SERVER_SIDE,
        Value::Text("NAME"),
        "Pass the chosen server's name to it in this field.",
        |proxy, args| set(&mut proxy.backend.server_name_header, args.parse(server_name_field)),
    ),
    Keyword::proxy(
        "option http-buffer-request",
        ANY_PROXY,
        Value::Flag,
        "Wait for a request's body, or as much as fits the buffer, before running its rules.",
        |proxy, args| set(&mut proxy.http.buffer_request, args.flag()),
    ),
    Keyword::proxy(
        "option http-drop-request-trailers",
        SERVER_SIDE,
        Value::Flag,
        "Do not pass a request's trailers to the server.",
        |proxy, args| set(&mut proxy.backend.drop_request_trailers, args.flag()),
    ),
    Keyword::proxy(
        "option http-drop-response-trailers",
        CLIENT_SIDE,
        Value::Flag,
        "Do not pass a response's trailers to the client.",
        |proxy, args| set(&mut proxy.frontend.drop_response_trailers, args.flag()),
    ),
    Keyword::proxy(
        "option http-pretend-keepalive",
        SERVER_SIDE,
        Value::Flag,
        "Never tell a server that its connection will close, so that it frames its response.",
        |proxy, args| set(&mut proxy.backend.pretend_keep_alive, args.flag()),
    ),
    Keyword::proxy(
        "option http-restrict-req-hdr-names",
        ANY_PROXY,
        Value::Choice(&names(&ODD_NAMES)),
        "What to do with a request field whose name has more than letters, digits and hyphens. With `use-fcgi-app`, the default is `delete`.",
        |proxy, args| {
 proxy.has_odd_names = true;
 set(&mut proxy.http.odd_field_names, args.choice(&ODD_NAMES))
 },
    )
    .default("preserve"),
];

/// Reads a line that may have the first `parts` of `except`, `header` and `if-none`.
fn address_field(
    slot: &mut Option<AddressField>,
    parts: usize,
    args: &mut Args,
) -> Result<(), Problem> {
    type Part = fn(&mut AddressField, &mut Args) -> Result<(), Problem>;
    const PARTS: [(&str, Part); 3] = [
        ("except", |field, args| set(&mut field.except, network(args))),
        ("header", |field, args| set(&mut field.name, args.parse(token))),
        ("if-none", |field, _| set(&mut field.if_none, Ok(true))),
    ];
    *slot = args.is_on().then(AddressField::default);
    while let Some(field) = slot
        && let Some(word) = args.optional()
    {
        word.parse(|text| value::choice(text, &PARTS[..parts]))?(field, args)?;
    }
    Ok(())
}

fn network(args: &mut Args) -> Result<Network, Problem> {
    args.word()?.parse(|text| read_network(text, args))
}

/// `HOST`, `HOST/BITS` or `HOST/MASK`.
pub(super) fn read_network(text: &str, args: &mut Args) -> Result<Network, crate::Invalid> {
    let (host, mask) = text.split_once('/').map_or((text, None), |(a, b)| (a, Some(b)));
    let address = args.context.addresses.host(host)?;
    let width = if address.is_ipv4() { 32 } else { 128 };
    let bits: u32 = match mask.map(|mask| (mask, mask.parse::<IpAddr>())) {
        Some((_, Ok(mask))) if mask.is_ipv4() == address.is_ipv4() => {
            return Ok(Network { address, mask });
        }
        Some((bits, _)) => number::integer(bits, 0..=width)?,
        None => width as u32,
    };
    let ones = !u128::MAX.checked_shr(bits).unwrap_or(0);
    let mask = match address {
        IpAddr::V4(_) => Ipv4Addr::from_bits((ones >> 96) as u32).into(),
        IpAddr::V6(_) => Ipv6Addr::from_bits(ones).into(),
    };
    Ok(Network { address, mask })
}

fn forwarded(args: &mut Args) -> Result<Option<Box<Forwarded>>, Problem> {
    type Slot = fn(&mut Forwarded) -> &mut Option<ForwardedValue>;
    const PARTS: [(&str, Option<Slot>); 6] = [
        ("proto", None),
        ("host", Some(|field| &mut field.host)),
        ("by", Some(|field| &mut field.by)),
        ("by_port", Some(|field| &mut field.by_port)),
        ("for", Some(|field| &mut field.client)),
        ("for_port", Some(|field| &mut field.client_port)),
    ];
    if !args.is_on() {
        return Ok(None);
    }
    let mut field = Forwarded::default();
    while let Some(word) = args.optional() {
        let stem = word.text.strip_suffix("-expr").filter(|&stem| stem != "proto");
        match word.parse(|text| value::choice(stem.unwrap_or(text), &PARTS))? {
            None => field.proto = true,
            Some(slot) if stem.is_none() => *slot(&mut field) = Some(ForwardedValue::Usual),
            Some(slot) => *slot(&mut field) = Some(ForwardedValue::Expression(args.single()?)),
        }
    }
    if field == Forwarded::default() {
        (field.proto, field.client) = (true, Some(ForwardedValue::Usual));
    }
    Ok(Some(Box::new(field)))
}

fn server_name_field(text: &str) -> Result<String, Invalid> {
    let framing = ["connection", "content-length", "transfer-encoding"];
    if framing.iter().any(|name| name.eq_ignore_ascii_case(text)) {
        return Err(Invalid::new(format!("`{text}` frames the request, so it cannot hold a name")));
    }
    token(text)
}
