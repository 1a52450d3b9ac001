//! Fetches of certificates: the client's (`ssl_c`), the frontend's (`ssl_f`), the server's (`ssl_s`).

use ringway_tls::{Certificate, Name};

use super::{client, collect, terms};
use crate::Type::{Bin, Int, Str};
use crate::arguments::Arguments;
use crate::fetch::{FetchKeyword, Made, binary, fetch, number, text};
use crate::{Scope, Side};

/// Finds a certificate's DER.
type Source = for<'a> fn(&Scope<'a>) -> Option<&'a [u8]>;
type Part = for<'c> fn(&'c Certificate<'c>) -> Name<'c>;

const NAME: &str = "([ATTRIBUTE[,OCCURRENCE[,rfc2253]]])";

macro_rules! of_certificate {
    ($prefix:literal, $source:ident, $whose:literal) => {
        &[
            fetch(
                concat!($prefix, "der"),
                "",
                Bin,
                concat!("The ", $whose, " certificate."),
                |_| binary($source),
            ),
            fetch(
                concat!($prefix, "s_dn"),
                NAME,
                Str,
                "Its subject, or one attribute of that. A negative occurrence counts from the end.",
                |arguments| name(arguments, $source, |own| own.subject()),
            ),
            fetch(concat!($prefix, "i_dn"), NAME, Str, "The same of its issuer.", |arguments| {
                name(arguments, $source, |own| own.issuer())
            }),
            fetch(concat!($prefix, "serial"), "", Bin, "Its serial number.", |_| {
                binary(|scope| Some(parse(scope, $source)?.serial()))
            }),
            fetch(concat!($prefix, "sha1"), "", Bin, "Its SHA-1 fingerprint.", |_| {
                binary(|scope| Some(scope.copy(ringway_tls::fingerprint($source(scope)?).as_ref())))
            }),
            fetch(
                concat!($prefix, "notbefore"),
                "",
                Str,
                "When it begins, as `YYMMDDhhmmssZ`.",
                |_| field($source, |own| Some(own.not_before())),
            ),
            fetch(concat!($prefix, "notafter"), "", Str, "When it ends.", |_| {
                field($source, |own| Some(own.not_after()))
            }),
            fetch(concat!($prefix, "key_alg"), "", Str, "The kind of its key.", |_| {
                field($source, |own| own.key_algorithm())
            }),
            fetch(concat!($prefix, "sig_alg"), "", Str, "The algorithm of its signature.", |_| {
                field($source, |own| own.signature_algorithm())
            }),
            fetch(concat!($prefix, "version"), "", Int, "Its X.509 version.", |_| {
                number(|scope| Some(parse(scope, $source)?.version()))
            }),
        ]
    };
}

pub const OF_CLIENT: &[FetchKeyword] = of_certificate!("ssl_c_", of_client, "client's");
pub const OF_FRONTEND: &[FetchKeyword] = of_certificate!("ssl_f_", of_frontend, "frontend's");
pub const OF_SERVER: &[FetchKeyword] = of_certificate!("ssl_s_", of_server, "server's");

pub const FETCHES: &[FetchKeyword] = &[
    fetch(
        "ssl_c_san",
        "",
        Str,
        "The client certificate's alternative names, as `DNS:a, IP Address:b`.",
        |_| field(of_client, |own| own.alternative_names()),
    ),
    fetch(
        "ssl_c_r_dn",
        NAME,
        Str,
        "The subject of its root, if its chain verified.",
        |arguments| name(arguments, |scope| client(scope)?.root.as_deref(), |own| own.subject()),
    ),
    fetch("ssl_c_chain_der", "", Bin, "What the client sent behind its certificate.", |_| {
        chain(Side::Request, 1)
    }),
    fetch("ssl_s_chain_der", "", Bin, "All the certificates that the server sent.", |_| {
        chain(Side::Response, 0)
    }),
];

fn of_client<'a>(scope: &Scope<'a>) -> Option<&'a [u8]> {
    Some(client(scope)?.peer_chain.first()?)
}

fn of_frontend<'a>(scope: &Scope<'a>) -> Option<&'a [u8]> {
    Some(client(scope)?.identity.as_ref()?.der())
}

fn of_server<'a>(scope: &Scope<'a>) -> Option<&'a [u8]> {
    Some(terms(scope, Side::Response)?.peer_chain.first()?)
}

fn parse<'a>(scope: &Scope<'a>, source: Source) -> Option<Certificate<'a>> {
    Certificate::parse(source(scope)?)
}

fn field<T: AsRef<str>>(
    source: Source,
    read: impl Fn(&Certificate) -> Option<T> + Send + Sync + 'static,
) -> Made {
    text(move |scope| collect(scope, read(&parse(scope, source)?)?.as_ref().bytes()))
}

fn name(arguments: &mut Arguments, source: Source, part: Part) -> Made {
    let attribute = arguments.text(0)?.to_owned();
    let occurrence = arguments.optional_integer(1, -65535..=65535)?.unwrap_or(1);
    let is_rfc2253 = !arguments.text(2)?.is_empty() && arguments.choice(2, &[("rfc2253", true)])?;
    field(source, move |certificate| {
        let name = part(certificate);
        if attribute.is_empty() {
            return Some(if is_rfc2253 { name.rfc2253() } else { name.one_line() });
        }
        let values: Vec<_> = name.values(&attribute).collect();
        let index =
            if occurrence < 0 { values.len() as i64 + occurrence } else { occurrence.max(1) - 1 };
        Some(values.get(usize::try_from(index).ok()?)?.to_string())
    })
}

fn chain(side: Side, skipped: usize) -> Made {
    binary(move |scope| {
        let chain =
            terms(scope, side)?.peer_chain.get(skipped..).filter(|rest| !rest.is_empty())?;
        collect(scope, chain.iter().flat_map(|der| der.iter().copied()))
    })
}
