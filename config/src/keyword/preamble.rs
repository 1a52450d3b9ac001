//! The PROXY protocol and SOCKS4.

use std::sync::Arc;

use super::args::set;
use super::{Args, Keyword, Value};
use crate::problem::{Invalid, Problem};
use crate::{Address, Preamble, ProxyExtensions, Server, value};

type Extension = fn(&mut ProxyExtensions) -> &mut bool;

const EXTENSIONS: [(&str, Extension); 8] = [
    ("ssl", |all| &mut all.ssl),
    ("cert-cn", |all| &mut all.cert_cn),
    ("ssl-cipher", |all| &mut all.ssl_cipher),
    ("cert-sig", |all| &mut all.cert_sig),
    ("cert-key", |all| &mut all.cert_key),
    ("authority", |all| &mut all.authority),
    ("crc32c", |all| &mut all.crc32c),
    ("unique-id", |all| &mut all.unique_id),
];

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::bind(
        "accept-proxy",
        Value::Flag,
        "Require a PROXY header, of either version, and take the client's addresses from it.",
        |bind, args| set(&mut bind.accept_proxy, args.flag()),
    ),
    Keyword::server(
        "send-proxy",
        Value::Flag,
        "Begin each connection with a PROXY header of version 1.",
        |server, args| set(&mut preamble(server).proxy_v1, args.flag()),
    ),
    Keyword::server(
        "send-proxy-v2",
        Value::Flag,
        "Begin each connection with a PROXY header of version 2.",
        |server, args| set(&mut preamble(server).proxy_v2, args.flag()),
    ),
    Keyword::server(
        "send-proxy-v2-ssl",
        Value::Flag,
        "`send-proxy-v2`, with the client's TLS version and verification result.",
        |server, args| {
            let preamble = preamble(server);
            [preamble.proxy_v2, preamble.extensions.ssl] = [args.is_on(); 2];
            Ok(())
        },
    ),
    Keyword::server(
        "send-proxy-v2-ssl-cn",
        Value::Flag,
        "`send-proxy-v2-ssl`, with the common name of the client's certificate.",
        |server, args| {
            let Preamble { proxy_v2, extensions, .. } = preamble(server);
            [*proxy_v2, extensions.ssl, extensions.cert_cn] = [args.is_on(); 3];
            Ok(())
        },
    ),
    Keyword::server(
        "proxy-v2-options",
        Value::Text("OPTION[,OPTION...]"),
        "Add to a version 2 header: `ssl`, `cert-cn`, `ssl-cipher`, `cert-sig`, `cert-key`, \
         `authority`, `crc32c`, `unique-id`.",
        extensions,
    )
    .repeating(),
    Keyword::server(
        "set-proxy-v2-tlv-fmt",
        Value::NamedText("TYPE", "FORMAT"),
        "Add an extension of this type, from 0 to 255, to a version 2 header. In `haproxy.cfg`, \
         write `set-proxy-v2-tlv-fmt(TYPE) FORMAT`.",
        custom_extension,
    )
    .repeating(),
    Keyword::server(
        "check-send-proxy",
        Value::Flag,
        "Begin checks with a PROXY header, even if they have their own `addr` or `port`.",
        |server, args| set(&mut preamble(server).check_send_proxy, args.flag()),
    ),
    Keyword::global(
        "pp2-never-send-local",
        Value::Flag,
        "Give a check's own addresses in its version 2 header, for servers that refuse `LOCAL`.",
        |global, args| set(&mut global.checks_send_addresses, args.flag()),
    ),
    Keyword::server(
        "socks4",
        Value::Text("HOST:PORT"),
        "Connect through this SOCKS4 proxy. The server's address must be IPv4.",
        socks4,
    ),
    Keyword::server(
        "check-via-socks4",
        Value::Flag,
        "Send checks through the `socks4` proxy too.",
        |server, args| set(&mut preamble(server).check_via_socks4, args.flag()),
    ),
];

/// SOCKS4 can name only an IPv4 address.
pub(super) fn validate(server: &Server) -> Result<(), Invalid> {
    let Some(preamble) = server.preamble.as_ref().filter(|preamble| preamble.socks4.is_some())
    else {
        return Ok(());
    };
    let is_v4 = |address: &Address| matches!(address, Address::Inet(inet) if inet.is_ipv4());
    match is_v4(&server.address) && (!preamble.check_via_socks4 || is_v4(&server.check_address())) {
        true => Ok(()),
        false => Err(Invalid::new("`socks4` can reach only an IPv4 address")),
    }
}

fn preamble(server: &mut Server) -> &mut Preamble {
    Arc::make_mut(server.preamble.get_or_insert_default())
}

fn extensions(server: &mut Server, args: &mut Args) -> Result<(), Problem> {
    let all = &mut preamble(server).extensions;
    args.parse(|text| {
        text.split(',').try_for_each(|name| {
            *value::choice(name, &EXTENSIONS)?(all) = true;
            Ok(())
        })
    })?;
    all.ssl |= all.cert_cn || all.ssl_cipher || all.cert_sig || all.cert_key;
    Ok(())
}

fn custom_extension(server: &mut Server, args: &mut Args) -> Result<(), Problem> {
    let kind = args.parse(crate::parse_byte)?;
    let (format, tlvs) = (args.single()?, &mut preamble(server).tlvs);
    match tlvs.binary_search_by_key(&kind, |&(kind, _)| kind) {
        Ok(index) => tlvs[index].1 = format,
        Err(index) => tlvs.insert(index, (kind, format)),
    }
    Ok(())
}

fn socks4(server: &mut Server, args: &mut Args) -> Result<(), Problem> {
    let address = args.word()?.parse(|text| args.context.addresses.endpoint(text));
    set(&mut preamble(server).socks4, address)
}
