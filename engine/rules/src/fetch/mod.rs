//! Sample fetches. Each is one entry in the table of its subject's file.

mod auth;
mod connection;
mod http;
mod internal;
mod multiplexing;
mod payload;
mod proxies;
mod proxy_header;
mod target;
pub(crate) mod tls;
mod variables;

use ringway_config::Invalid;

use crate::arguments::Arguments;
use crate::{Sample, Scope, Side, Type};

pub(crate) use auth::basic;
pub(crate) use http::{cookies, item_len};
pub(crate) use payload::rdp_cookie;
pub(crate) use proxies::{backend_name, own_server, usable_servers};
pub(crate) use target::{saved_word, unique_id};

pub type Made = Result<Fetch, Invalid>;
pub type Visit<'v, 'a> = &'v mut dyn FnMut(Sample<'a>) -> bool;
type One = Box<dyn for<'a> Fn(&Scope<'a>) -> Option<Sample<'a>> + Send + Sync>;
type Many = Box<dyn for<'a> Fn(&Scope<'a>, Visit<'_, 'a>) -> bool + Send + Sync>;

/// A compiled fetch.
pub enum Fetch {
    One(One),
    /// Visits values until the visitor says true, and says whether it did. An ACL tries them all;
    /// anything else takes the last if the flag is set, and else the first.
    Many(Many, bool),
    /// An ACL tries the values of the second; anything else takes that of the first.
    Split(One, Many),
}

impl Fetch {
    #[inline]
    pub fn get<'a>(&self, scope: &Scope<'a>) -> Option<Sample<'a>> {
        match self {
            Self::One(fetch) | Self::Split(fetch, _) => fetch(scope),
            Self::Many(each, takes_last) => {
                let mut found = None;
                each(scope, &mut |sample| {
                    found = Some(sample);
                    !takes_last
                });
                found
            }
        }
    }

    #[inline]
    pub fn any<'a>(&self, scope: &Scope<'a>, mut test: impl FnMut(Sample<'a>) -> bool) -> bool {
        match self {
            Self::One(fetch) => fetch(scope).is_some_and(test),
            Self::Many(each, _) | Self::Split(_, each) => each(scope, &mut test),
        }
    }
}

/// The declaration of a fetch.
pub struct FetchKeyword {
    pub name: &'static str,
    /// The arguments, as in `(NAME[,OCCURRENCE])`. It sets how many there may be.
    pub usage: &'static str,
    pub output: Type,
    /// The message that it reads, if it reads one.
    pub reads: Option<Side>,
    pub help: &'static str,
    pub make: fn(&mut Arguments) -> Made,
}

pub(crate) const fn fetch(
    name: &'static str,
    usage: &'static str,
    output: Type,
    help: &'static str,
    make: fn(&mut Arguments) -> Made,
) -> FetchKeyword {
    FetchKeyword { name, usage, output, reads: None, help, make }
}

impl FetchKeyword {
    const fn of(self, side: Side) -> Self {
        Self { reads: Some(side), ..self }
    }
}

pub(crate) fn one(
    fetch: impl for<'a> Fn(&Scope<'a>) -> Option<Sample<'a>> + Send + Sync + 'static,
) -> Made {
    Ok(Fetch::One(Box::new(fetch)))
}

fn text(fetch: impl for<'a> Fn(&Scope<'a>) -> Option<&'a [u8]> + Send + Sync + 'static) -> Made {
    one(move |scope| fetch(scope).map(Sample::Str))
}

fn binary(fetch: impl for<'a> Fn(&Scope<'a>) -> Option<&'a [u8]> + Send + Sync + 'static) -> Made {
    one(move |scope| fetch(scope).map(Sample::Bin))
}

pub(crate) fn number<N: TryInto<i64>>(
    fetch: impl Fn(&Scope) -> Option<N> + Send + Sync + 'static,
) -> Made {
    one(move |scope| fetch(scope)?.try_into().ok().map(Sample::Int))
}

pub(crate) fn flag(fetch: impl Fn(&Scope) -> Option<bool> + Send + Sync + 'static) -> Made {
    one(move |scope| fetch(scope).map(Sample::Bool))
}

fn many(
    takes_last: bool,
    each: impl for<'a> Fn(&Scope<'a>, Visit<'_, 'a>) -> bool + Send + Sync + 'static,
) -> Made {
    Ok(Fetch::Many(Box::new(each), takes_last))
}

/// Every fetch, by subject.
pub fn all() -> impl Iterator<Item = &'static FetchKeyword> + Clone {
    [
        target::FETCHES,
        http::FETCHES,
        auth::FETCHES,
        connection::FETCHES,
        multiplexing::FETCHES,
        proxy_header::FETCHES,
        internal::FETCHES,
        proxies::FETCHES,
        payload::FETCHES,
        tls::CLIENT_SIDE,
        tls::FETCHES,
        tls::SERVER_SIDE,
        tls::certificate::OF_CLIENT,
        tls::certificate::OF_FRONTEND,
        tls::certificate::OF_SERVER,
        tls::certificate::FETCHES,
        tls::hello::FETCHES,
        crate::tables::FETCHES,
        crate::filters::FETCHES,
        crate::observe::FETCHES,
    ]
    .into_iter()
    .flatten()
}

/// Older names, and what they stand for.
pub const ALIASES: [(&str, &str); 28] = [
    ("cook", "req.cook"),
    ("cook_cnt", "req.cook_cnt"),
    ("cook_val", "req.cook_val"),
    ("hdr_cnt", "req.hdr_cnt"),
    ("hdr_ip", "req.hdr_ip"),
    ("hdr_val", "req.hdr_val"),
    ("rdp_cookie", "req.rdp_cookie"),
    ("rdp_cookie_cnt", "req.rdp_cookie_cnt"),
    ("req_len", "req.len"),
    ("req_proto_http", "req.proto_http"),
    ("req_rdp_cookie", "req.rdp_cookie"),
    ("req_rdp_cookie_cnt", "req.rdp_cookie_cnt"),
    ("req_ssl_hello_type", "req.ssl_hello_type"),
    ("req_ssl_sni", "req.ssl_sni"),
    ("req_ssl_ver", "req.ssl_ver"),
    ("rep_ssl_hello_type", "res.ssl_hello_type"),
    ("req_ver", "req.ver"),
    ("resp_ver", "res.ver"),
    ("scook", "res.cook"),
    ("scook_cnt", "res.cook_cnt"),
    ("scook_val", "res.cook_val"),
    ("set-cookie", "res.cook"),
    ("shdr", "res.hdr"),
    ("shdr_cnt", "res.hdr_cnt"),
    ("shdr_ip", "res.hdr_ip"),
    ("shdr_val", "res.hdr_val"),
    ("url_param", "urlp"),
    ("bytes_in", "req.bytes_in"),
];

/// Fetches of HAProxy that Ringway lacks, by the start of their names, and what they need.
const UNSUPPORTED: &[(&str, &str)] = &[
    ("51d.", "device detection"),
    ("wurfl-", "device detection"),
    ("da-", "device detection"),
    ("ssl_fc_unique_id", "TLS channel binding"),
    ("ssl_bc_unique_id", "TLS channel binding"),
    ("fc_saved_syn", "`tcp-ss`"),
    ("internal.", "HAProxy's internals"),
    ("cpu_", "HAProxy's internals"),
    ("lat_ns_", "HAProxy's internals"),
    ("bs.", "HAProxy's internals"),
    ("fs.", "HAProxy's internals"),
    ("waiting_entity", "HAProxy's internals"),
];

pub fn find(name: &str) -> Result<&'static FetchKeyword, Invalid> {
    if name.starts_with("lua.") {
        return Ok(&crate::script::FETCH);
    }
    let current = ALIASES.iter().find(|(old, _)| *old == name).map_or(name, |(_, current)| current);
    all().find(|keyword| keyword.name == current).ok_or_else(|| {
        match UNSUPPORTED.iter().find(|(start, _)| name.starts_with(start)) {
            Some((_, feature)) => Invalid::new(format!("the fetch `{name}` is not supported"))
                .help(format!("it needs {feature}, which Ringway lacks")),
            None => Invalid::new(format!("unknown fetch `{name}`"))
                .suggest(name, all().map(|keyword| keyword.name)),
        }
    })
}
