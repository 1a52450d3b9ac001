//! Fetches of the TLS of the client's connection (`ssl_fc`) and of the server's (`ssl_bc`).

pub mod certificate;
pub mod hello;

use ringway_tls::{Facts, Terms};

use super::{FetchKeyword, Made, binary, fetch, flag, number, text};
use crate::Type::{Bin, Bool, Int, Str};
use crate::{Scope, Side};

/// The fetches that both sides have.
macro_rules! of_connection {
    ($prefix:literal, $side:expr, $whose:literal) => {
        &[
            fetch(
                $prefix,
                "",
                Bool,
                concat!("Whether the ", $whose, " connection has TLS."),
                |_| flag(|scope| Some(scope.tls($side).is_some())),
            ),
            fetch(
                concat!($prefix, "_protocol"),
                "",
                Str,
                "Its version: `TLSv1.2` or `TLSv1.3`.",
                |_| text(|scope| version(scope, $side)),
            ),
            fetch(
                concat!($prefix, "_cipher"),
                "",
                Str,
                "Its cipher, by OpenSSL's name; `(NONE)` after a failed handshake.",
                |_| text(|scope| cipher(scope, $side)),
            ),
            fetch(
                concat!($prefix, "_alg_keysize"),
                "",
                Int,
                "The bits of that cipher's key.",
                |_| key_bits($side),
            ),
            fetch(concat!($prefix, "_use_keysize"), "", Int, "The same.", |_| key_bits($side)),
            fetch(concat!($prefix, "_curve"), "", Str, "The group of its key exchange.", |_| {
                text(|scope| Some(terms(scope, $side)?.curve_name()?.as_bytes()))
            }),
            fetch(concat!($prefix, "_sni"), "", Str, "The name in its ClientHello.", |_| {
                text(|scope| terms(scope, $side)?.sni.as_deref())
            }),
            fetch(concat!($prefix, "_alpn"), "", Str, "The protocol that ALPN agreed on.", |_| {
                text(|scope| terms(scope, $side)?.alpn.as_deref())
            }),
            fetch(concat!($prefix, "_npn"), "", Str, "Never a value: NPN is not offered.", |_| {
                text(|_| None)
            }),
            fetch(
                concat!($prefix, "_is_resumed"),
                "",
                Bool,
                "Whether it resumed a session.",
                |_| flag(|scope| Some(terms(scope, $side).is_some_and(|terms| terms.is_resumed))),
            ),
            fetch(
                concat!($prefix, "_err"),
                "",
                Int,
                "OpenSSL's number for its first error, or 0.",
                |_| number(|scope| Some(scope.tls($side)?.error().map_or(0, |error| error.code()))),
            ),
            fetch(concat!($prefix, "_err_str"), "", Str, "That error's text.", |_| {
                text(|scope| Some(scope.copy(scope.tls($side)?.error()?.to_string().as_bytes())))
            }),
            fetch(
                concat!($prefix, "_session_id"),
                "",
                Bin,
                "The session ID in its ServerHello.",
                |_| {
                    binary(|scope| {
                        Some(&*terms(scope, $side)?.session_id).filter(|id| !id.is_empty())
                    })
                },
            ),
            fetch(
                concat!($prefix, "_client_random"),
                "",
                Bin,
                "The random of its ClientHello.",
                |_| binary(|scope| Some(terms(scope, $side)?.client_random.as_ref()?)),
            ),
            fetch(
                concat!($prefix, "_server_random"),
                "",
                Bin,
                "The random of its ServerHello.",
                |_| binary(|scope| Some(terms(scope, $side)?.server_random.as_ref()?)),
            ),
            fetch(
                concat!($prefix, "_session_key"),
                "",
                Bin,
                "Its master secret in TLS 1.2, with `tune.ssl.keylog`.",
                |_| binary(|scope| terms(scope, $side)?.secrets.get("CLIENT_RANDOM")),
            ),
            fetch(concat!($prefix, "_client_early_traffic_secret"), "", Str, SECRET, |_| {
                secret($side, "CLIENT_EARLY_TRAFFIC_SECRET")
            }),
            fetch(concat!($prefix, "_client_handshake_traffic_secret"), "", Str, SECRET, |_| {
                secret($side, "CLIENT_HANDSHAKE_TRAFFIC_SECRET")
            }),
            fetch(concat!($prefix, "_server_handshake_traffic_secret"), "", Str, SECRET, |_| {
                secret($side, "SERVER_HANDSHAKE_TRAFFIC_SECRET")
            }),
            fetch(concat!($prefix, "_client_traffic_secret_0"), "", Str, SECRET, |_| {
                secret($side, "CLIENT_TRAFFIC_SECRET_0")
            }),
            fetch(concat!($prefix, "_server_traffic_secret_0"), "", Str, SECRET, |_| {
                secret($side, "SERVER_TRAFFIC_SECRET_0")
            }),
            fetch(concat!($prefix, "_exporter_secret"), "", Str, SECRET, |_| {
                secret($side, "EXPORTER_SECRET")
            }),
            fetch(
                concat!($prefix, "_early_exporter_secret"),
                "",
                Str,
                "Never a value: this secret is not derived.",
                |_| text(|_| None),
            ),
        ]
    };
}

const SECRET: &str = "That secret of TLS 1.3 in hex, with `tune.ssl.keylog`.";

pub const CLIENT_SIDE: &[FetchKeyword] = of_connection!("ssl_fc", Side::Request, "client");
pub const SERVER_SIDE: &[FetchKeyword] = of_connection!("ssl_bc", Side::Response, "server");

pub const FETCHES: &[FetchKeyword] = &[
    fetch("ssl_fc_has_sni", "", Bool, "Whether the client sent a name.", |_| {
        flag(|scope| Some(client(scope).is_some_and(|terms| terms.sni.is_some())))
    }),
    fetch(
        "ssl_fc_crtname",
        "",
        Str,
        "The file of the certificate that the client was given.",
        |_| text(|scope| Some(client(scope)?.identity.as_ref()?.name.as_bytes())),
    ),
    fetch(
        "ssl_fc_has_early",
        "",
        Bool,
        "Whether early data came, and the handshake is not over.",
        |_| flag(|scope| Some(scope.session.is_early())),
    ),
    fetch("ssl_fc_early_rcvd", "", Bool, "Whether early data came at all.", |_| {
        flag(|scope| Some(scope.tls(Side::Request).is_some_and(Facts::got_early_data)))
    }),
    fetch(
        "ssl_fc_has_crt",
        "",
        Bool,
        "Whether the client sent a certificate in this handshake.",
        |_| {
            flag(|scope| {
                client(scope).map(|terms| !terms.peer_chain.is_empty() && !terms.is_resumed)
            })
        },
    ),
    fetch(
        "ssl_c_used",
        "",
        Bool,
        "Whether it did in this one, or in the one that was resumed.",
        |_| flag(|scope| Some(!client(scope)?.peer_chain.is_empty())),
    ),
    fetch(
        "ssl_c_verify",
        "",
        Int,
        "The last error in verifying it, by OpenSSL's number; 0 for none, or no certificate.",
        |_| number(|scope| Some(client(scope)?.verdict.result)),
    ),
    fetch("ssl_c_err", "", Int, "The first error of the client's own certificate.", |_| {
        number(|scope| Some(client(scope)?.verdict.leaf_error))
    }),
    fetch("ssl_c_ca_err", "", Int, "The first error of an authority above it.", |_| {
        number(|scope| Some(client(scope)?.verdict.ca_error))
    }),
    fetch("ssl_c_ca_err_depth", "", Int, "How far above it that authority is.", |_| {
        number(|scope| Some(client(scope)?.verdict.ca_error_depth))
    }),
];

#[inline]
fn terms<'a>(scope: &Scope<'a>, side: Side) -> Option<&'a Terms> {
    scope.tls(side)?.terms()
}

#[inline]
fn client<'a>(scope: &Scope<'a>) -> Option<&'a Terms> {
    terms(scope, Side::Request)
}

pub fn version<'a>(scope: &Scope<'a>, side: Side) -> Option<&'a [u8]> {
    Some(terms(scope, side)?.version_name()?.as_bytes())
}

pub fn cipher<'a>(scope: &Scope<'a>, side: Side) -> Option<&'a [u8]> {
    Some(terms(scope, side)?.cipher().map_or("(NONE)", |suite| suite.name).as_bytes())
}

fn key_bits(side: Side) -> Made {
    number(move |scope| Some(terms(scope, side)?.cipher()?.key_bits))
}

fn secret(side: Side, label: &'static str) -> Made {
    text(move |scope| hex(scope, terms(scope, side)?.secrets.get(label)?, b"0123456789abcdef"))
}

fn hex<'a>(scope: &Scope<'a>, bytes: &[u8], digits: &[u8; 16]) -> Option<&'a [u8]> {
    let nibbles = bytes.iter().flat_map(|&byte| [byte >> 4, byte & 15]);
    collect(scope, nibbles.map(|nibble| digits[usize::from(nibble)]))
}

fn collect<'a>(scope: &Scope<'a>, bytes: impl IntoIterator<Item = u8>) -> Option<&'a [u8]> {
    scope.build(|out| {
        out.extend(bytes);
        Some(())
    })
}
