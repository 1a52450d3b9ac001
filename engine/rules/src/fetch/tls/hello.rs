//! Fetches of a ClientHello: one that passes through a TCP stream, or the one that Ringway answered.

use std::borrow::Cow;

use ringway_config::ciphers::{TLS12_SUITES, TLS13_SUITES};
use ringway_protocols::tls::{self, ClientHello, NoMessage, extension, is_grease, numbers};

use super::{client, collect, hex};
use crate::Sample;
use crate::Scope;
use crate::Side::{self, Request, Response};
use crate::Type::{Bin, Bool, Int, Str};
use crate::arguments::Arguments;
use crate::fetch::{FetchKeyword, Made, binary, fetch, flag, many, number, text};

const FILTER: &str = "([WITHOUT_GREASE])";

/// Reads one list of a hello.
type List = for<'a> fn(&Scope<'a>, ClientHello<'a>) -> Option<&'a [u8]>;

pub const FETCHES: &[FetchKeyword] = &[
    fetch("req.ssl_hello_type", "", Int, "The type of the first TLS handshake message, once it is whole: 1 for a ClientHello.", |arguments| hello_type(arguments, Request)).of(Request),
    fetch("res.ssl_hello_type", "", Int, "The same from the server: 2 for a ServerHello.", |arguments| hello_type(arguments, Response)).of(Response),
    fetch("req.ssl_ver", "", Int, "The version in the hello, as major × 65536 + minor. An ACL takes `3.3`. TLS 1.3 shows as 1.2.", |arguments| {
        arguments.compiler.needs.body = true;
        number(passing_version)
    })
    .of(Request),
    fetch("req.ssl_sni", "", Str, "The name in the ClientHello.", |arguments| {
        arguments.compiler.needs.body = true;
        text(|scope| passing(scope)?.server_name())
    })
    .of(Request),
    fetch("req.ssl_alpn", "", Str, "The protocols that it offers.", |arguments| {
        arguments.compiler.needs.body = true;
        many(false, |scope, visit| passing(scope).is_some_and(|hello| hello.protocols().any(|name| visit(Sample::Str(name)))))
    })
    .of(Request),
    fetch("req.ssl_ec_ext", "", Bool, "Whether it lists curves.", |arguments| {
        arguments.compiler.needs.body = true;
        flag(|scope| Some(passing(scope)?.extension(extension::SUPPORTED_GROUPS).is_some()))
    })
    .of(Request),
    fetch("req.ssl_st_ext", "", Int, "0 if it takes no session ticket, 1 if it does, 2 if it has one.", |arguments| {
        arguments.compiler.needs.body = true;
        number(|scope| Some(passing(scope)?.extension(extension::SESSION_TICKET).map_or(0, |ticket| 1 + ticket.len().min(1))))
    })
    .of(Request),
    fetch("req.ssl_cipherlist", "", Bin, "Its cipher suites.", |arguments| passing_list(arguments, suites)).of(Request),
    fetch("req.ssl_sigalgs", "", Bin, "Its signature algorithms.", |arguments| passing_list(arguments, |_, hello| hello.signature_schemes())).of(Request),
    fetch("req.ssl_supported_groups", "", Bin, "Its groups.", |arguments| passing_list(arguments, |_, hello| hello.groups())).of(Request),
    fetch("req.ssl_keyshare_groups", "", Bin, "The groups for which it has a key.", |arguments| {
        passing_list(arguments, |scope, hello| encode(scope, hello.key_share_groups()?))
    })
    .of(Request),
    fetch("ssl_fc_protocol_hello_id", "", Int, "The version in the client's hello. This and the following need `tune.ssl.capture-buffer-size`.", |_| {
        number(|scope| Some(captured(scope)?.version))
    }),
    fetch("ssl_fc_cipherlist_bin", FILTER, Bin, "Its cipher suites. 1 leaves GREASE values out.", |arguments| captured_list(arguments, suites)),
    fetch("ssl_fc_cipherlist_hex", FILTER, Str, "The same in hex.", |arguments| {
        let list = filtered(arguments, suites)?;
        text(move |scope| hex(scope, list(scope)?, b"0123456789ABCDEF"))
    }),
    fetch("ssl_fc_cipherlist_str", FILTER, Str, "The same by name, where Ringway has the suite.", |arguments| {
        let list = filtered(arguments, suites)?;
        text(move |scope| collect(scope, numbers(list(scope)?).map(suite_name).collect::<Vec<_>>().join(",").bytes()))
    }),
    fetch("ssl_fc_cipherlist_xxh", "", Int, "The XXH64 of all of them.", |_| {
        number(|scope| Some(xxhash_rust::xxh64::xxh64(captured(scope)?.cipher_suites, 0) as i64))
    }),
    fetch("ssl_fc_extlist_bin", FILTER, Bin, "The numbers of its extensions.", |arguments| {
        captured_list(arguments, |scope, hello| encode(scope, hello.extensions().map(|(number, _)| number)))
    }),
    fetch("ssl_fc_eclist_bin", FILTER, Bin, "Its groups.", |arguments| captured_list(arguments, |_, hello| hello.groups())),
    fetch("ssl_fc_ecformats_bin", "", Bin, "Its point formats.", |arguments| captured_list(arguments, |_, hello| hello.point_formats())),
    fetch("ssl_fc_sigalgs_bin", FILTER, Bin, "Its signature algorithms.", |arguments| captured_list(arguments, |_, hello| hello.signature_schemes())),
    fetch("ssl_fc_supported_versions_bin", FILTER, Bin, "Its versions.", |arguments| captured_list(arguments, |_, hello| hello.versions())),
];

/// The first handshake message of a TCP stream, which the rule waits for if it is on its way.
fn message<'a>(scope: &Scope<'a>, side: Side) -> Option<&'a [u8]> {
    match tls::first_message(scope.data(side).filter(|_| !scope.txn.facts.is_http)?) {
        Ok(Cow::Borrowed(message)) => Some(message),
        Ok(Cow::Owned(message)) => Some(scope.copy(&message)),
        Err(NoMessage::Incomplete) => {
            scope.wants_more(side);
            None
        }
        Err(NoMessage::Invalid) => None,
    }
}

fn passing<'a>(scope: &Scope<'a>) -> Option<ClientHello<'a>> {
    ClientHello::parse(message(scope, Request)?)
}

fn hello_type(arguments: &mut Arguments, side: Side) -> Made {
    arguments.compiler.needs.body = true;
    number(move |scope| message(scope, side)?.first().copied())
}

fn passing_version(scope: &Scope) -> Option<u32> {
    let (major, minor) = match *scope.data(Request)? {
        // A hello in the form of SSL 2.
        [0x80..=0xff, _, 1, major, minor, ..] => (major, minor),
        [0x80..=0xff] | [0x80..=0xff, _] | [0x80..=0xff, _, 1, ..] => {
            scope.wants_more(Request);
            return None;
        }
        _ => passing(scope)?.version.to_be_bytes().into(),
    };
    Some(u32::from(major) << 16 | u32::from(minor))
}

fn passing_list(arguments: &mut Arguments, list: List) -> Made {
    arguments.compiler.needs.body = true;
    binary(move |scope| list(scope, passing(scope)?))
}

fn captured<'a>(scope: &Scope<'a>) -> Option<ClientHello<'a>> {
    client(scope)?.client_hello()
}

fn captured_list(arguments: &mut Arguments, list: List) -> Made {
    binary(filtered(arguments, list)?)
}

fn filtered(
    arguments: &Arguments,
    list: List,
) -> Result<impl for<'a> Fn(&Scope<'a>) -> Option<&'a [u8]> + use<>, ringway_config::Invalid> {
    fn typed<F: for<'a> Fn(&Scope<'a>) -> Option<&'a [u8]>>(read: F) -> F {
        read
    }
    let drops_grease = arguments.optional_integer(0, 0..=1)? == Some(1);
    Ok(typed(move |scope| {
        let whole = list(scope, captured(scope)?)?;
        let kept = &whole[..whole.len().min(scope.config().global.tls.capture_bytes)];
        if drops_grease {
            encode(scope, numbers(kept).filter(|&id| !is_grease(id)))
        } else {
            Some(kept)
        }
    }))
}

fn suites<'a>(_: &Scope<'a>, hello: ClientHello<'a>) -> Option<&'a [u8]> {
    Some(hello.cipher_suites)
}

fn encode<'a>(scope: &Scope<'a>, numbers: impl Iterator<Item = u16>) -> Option<&'a [u8]> {
    collect(scope, numbers.flat_map(u16::to_be_bytes))
}

fn suite_name(id: u16) -> Cow<'static, str> {
    let known = TLS13_SUITES.iter().chain(&TLS12_SUITES).find(|suite| suite.id == id);
    known.map_or_else(|| format!("UNKNOWN({id:04x})").into(), |suite| suite.name.into())
}
