//! The keywords of the requests that Ringway makes for itself.

use super::args::set;
use super::declaration::names;
use super::discovery::FAMILIES;
use super::{Keyword, Value, tls};
use crate::Verify;

const RESOLVES: [(&str, bool); 2] = [("on", false), ("off", true)];
const VERIFY: [(&str, Verify); 2] = [("none", Verify::None), ("required", Verify::Required)];

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::global(
        "httpclient.resolvers.disabled",
        Value::Choice(&names(&RESOLVES)),
        "Look no names up, so that only addresses and `localhost` can be reached.",
        |global, args| set(&mut global.http_client.resolves, args.choice(&RESOLVES)),
    )
    .default("off"),
    Keyword::global(
        "httpclient.resolvers.id",
        Value::Text("NAME"),
        "The `resolvers` section that looks names up, in place of `default`.",
        |global, args| set(&mut global.http_client.resolvers, args.word().cloned()),
    ),
    Keyword::global(
        "httpclient.resolvers.prefer",
        Value::Choice(&names(&FAMILIES)),
        "The kind of address to try first.",
        |global, args| set(&mut global.http_client.prefers_ipv4, args.choice(&FAMILIES)),
    )
    .default("ipv6"),
    Keyword::global(
        "httpclient.retries",
        Value::Integer(0, 1000),
        "How often a connection that could not be made is tried again.",
        |global, args| set(&mut global.http_client.retries, args.number::<u32>()),
    )
    .default("3"),
    Keyword::global(
        "httpclient.ssl.ca-file",
        Value::Text("PATH"),
        "The authorities that verify servers, in place of `@system-ca`.",
        |global, args| set(&mut global.http_client.ca_file, tls::authority_file(args)),
    ),
    Keyword::global(
        "httpclient.ssl.verify",
        Value::Choice(&names(&VERIFY)),
        "Whether a server's certificate must verify.",
        |global, args| set(&mut global.http_client.verify, args.choice(&VERIFY)),
    )
    .default("required"),
    Keyword::global(
        "httpclient.timeout.connect",
        Value::Time,
        "How long one attempt to connect may take, its handshake included.",
        |global, args| set(&mut global.http_client.connect_timeout, args.period()),
    )
    .default("5s"),
];
