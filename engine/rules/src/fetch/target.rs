//! Fetches of the start lines, and of what was captured from the messages.

use std::net::IpAddr;

use super::http::as_number;
use super::{FetchKeyword, Made, Visit, binary, fetch, flag, many, number, one, text};
use crate::Side::{self, Request, Response};
use crate::Type::{Bin, Bool, Int, Ip, Str};
use crate::action::Parts;
use crate::arguments::Arguments;
use crate::sample::parse_ip;
use crate::{Sample, Scope};

const PARAMETER: &str = "([NAME[,DELIMITER[,i]]])";

pub const FETCHES: &[FetchKeyword] = &[
    fetch("method", "", Str, "The request's method.", |_| {
        text(|scope| {
            let request = &scope.txn.request;
            request
                .has_head
                .then(|| request.head.method_bytes())
                .or_else(|| Some(scope.head(Request)?.method_bytes()))
        })
    }),
    fetch("url", "", Str, "The request's whole target.", |_| {
        text(|scope| Some(scope.head(Request)?.target()))
    })
    .of(Request),
    fetch("path", "", Str, "The target's path, without the query.", |_| text(path)).of(Request),
    fetch("pathq", "", Str, "The target's path and query.", |_| {
        text(|scope| {
            path(scope).and(scope.head(Request)?.target().get(parts(scope)?.origin.len()..))
        })
    })
    .of(Request),
    fetch(
        "query",
        "([with_qm])",
        Str,
        "The target's query; with `with_qm`, from its `?`.",
        |arguments| {
            let skip = arguments.choice(0, &[("", 1), ("with_qm", 0)])?;
            text(move |scope| {
                Some(parts(scope)?.query).filter(|query| query.len() > 1 - skip)?.get(skip..)
            })
        },
    )
    .of(Request),
    fetch("base", "", Str, "The first `host` and the path.", |_| text(|scope| base(scope, false)))
        .of(Request),
    fetch("baseq", "", Str, "The first `host`, the path and the query.", |_| {
        text(|scope| base(scope, true))
    })
    .of(Request),
    fetch("base32", "", Int, "A 32-bit hash of `base`.", |_| {
        number(|scope| base(scope, false).map(hash))
    })
    .of(Request),
    fetch("url32", "", Int, "A 32-bit hash of `baseq`.", |_| {
        number(|scope| base(scope, true).map(hash))
    })
    .of(Request),
    fetch("base32+src", "", Bin, "`base32` and the client's address.", |_| {
        binary(|scope| hash_and_source(scope, false))
    })
    .of(Request),
    fetch("url32+src", "", Bin, "`url32` and the client's address.", |_| {
        binary(|scope| hash_and_source(scope, true))
    })
    .of(Request),
    fetch("url_ip", "", Ip, "The address in an absolute target.", |_| {
        one(|scope| Some(Sample::Ip(authority(scope)?.0)))
    })
    .of(Request),
    fetch("url_port", "", Int, "The port beside that address.", |_| {
        number(|scope| Some(authority(scope)?.1))
    })
    .of(Request),
    fetch(
        "urlp",
        PARAMETER,
        Str,
        "A query parameter's first value; with `i`, by a name in any case.",
        |arguments| query_parameter(arguments, |value| Some(Sample::Str(value))),
    )
    .of(Request),
    fetch("urlp_val", PARAMETER, Int, "A query parameter as a number.", |arguments| {
        query_parameter(arguments, as_number)
    })
    .of(Request),
    fetch(
        "req.body_param",
        "([NAME[,i]])",
        Str,
        "A parameter of a form in the request's body.",
        |arguments| {
            arguments.compiler.needs.body = true;
            let (name, folds) =
                (arguments.bytes(0), arguments.choice(1, &[("", false), ("i", true)])?);
            many(false, move |scope, visit| {
                scope.wants_more(Request);
                parameters(
                    scope.data(Request).unwrap_or_default(),
                    b"&;",
                    (&name, folds),
                    |value| Some(Sample::Str(value)),
                    visit,
                )
            })
        },
    )
    .of(Request),
    fetch("status", "", Int, "The response's status.", |_| {
        number(|scope| Some(scope.head(Response)?.status()))
    })
    .of(Response),
    fetch("server_status", "", Int, "The status that the server gave.", |_| {
        number(|scope| scope.txn.facts.server_status)
    }),
    fetch("txn.status", "", Int, "The status that the client gets.", |_| {
        number(|scope| scope.txn.facts.status.or_else(|| Some(scope.head(Response)?.status())))
    }),
    fetch("http_first_req", "", Bool, "Whether this is its connection's first request.", |_| {
        flag(|scope| Some(!scope.txn.facts.is_follow_up))
    }),
    fetch("unique-id", "", Str, "The stream's ID, made by `unique-id-format`.", |_| {
        text(unique_id)
    }),
    fetch("capture.req.hdr", "(SLOT)", Str, "A request capture, counted from 0.", |arguments| {
        capture(arguments, Request)
    }),
    fetch("capture.res.hdr", "(SLOT)", Str, "A response capture, counted from 0.", |arguments| {
        capture(arguments, Response)
    }),
    fetch("capture.req.method", "", Str, "The method as it arrived.", |arguments| {
        saved(arguments, 0)
    }),
    fetch("capture.req.uri", "", Str, "The target as it arrived.", |arguments| saved(arguments, 1)),
    fetch("capture.req.ver", "", Str, "The request's version, such as `HTTP/1.1`.", |_| {
        version(Request)
    }),
    fetch("capture.res.ver", "", Str, "The response's version, such as `HTTP/1.1`.", |_| {
        version(Response)
    }),
];

#[inline]
fn parts<'a>(scope: &Scope<'a>) -> Option<Parts<'a>> {
    Some(Parts::of(scope.head(Request)?.target()))
}

#[inline]
fn path<'a>(scope: &Scope<'a>) -> Option<&'a [u8]> {
    Some(parts(scope)?.path).filter(|path| path.starts_with(b"/"))
}

fn base<'a>(scope: &Scope<'a>, with_query: bool) -> Option<&'a [u8]> {
    let (host, query) = (scope.head(Request)?.get("host"), parts(scope)?.query);
    scope.build(|out| {
        host.or(path(scope))?;
        let pieces = [host, path(scope), with_query.then_some(query)];
        pieces.iter().flatten().for_each(|piece| out.extend_from_slice(piece));
        Some(())
    })
}

/// sdbm, mixed by Bob Jenkins's full-avalanche integer hash.
fn hash(text: &[u8]) -> u32 {
    crate::hash::avalanche(crate::hash::sdbm(text))
}

fn hash_and_source<'a>(scope: &Scope<'a>, with_query: bool) -> Option<&'a [u8]> {
    scope.build(|out| {
        out.extend_from_slice(&hash(base(scope, with_query)?).to_be_bytes());
        out.extend_from_slice(Sample::Ip(scope.source()?.ip()).to_bin(scope.arena));
        Some(())
    })
}

fn authority(scope: &Scope) -> Option<(IpAddr, u16)> {
    let parts = parts(scope)?;
    let text = &parts.origin[parts.authority()?];
    let port = str::from_utf8(text).ok()?.rsplit_once(':').and_then(|(_, port)| port.parse().ok());
    Some((
        parse_ip(text)?,
        port.unwrap_or(if parts.origin.starts_with(b"https:") { 443 } else { 80 }),
    ))
}

type Cast = fn(&[u8]) -> Option<Sample<'_>>;

fn query_parameter(arguments: &mut Arguments, cast: Cast) -> Made {
    let (name, folds) = (arguments.bytes(0), arguments.choice(2, &[("", false), ("i", true)])?);
    let start = arguments.bytes(1).first().copied().unwrap_or(b'?');
    let delimiters = [b'&', b';', if start == b'?' { b'&' } else { start }];
    many(false, move |scope, visit| {
        let target = scope.head(Request).map_or(&b""[..], |head| head.target());
        memchr::memchr(start, target).is_some_and(|at| {
            parameters(&target[at + 1..], &delimiters, (&name, folds), cast, visit)
        })
    })
}

fn parameters<'a>(
    list: &'a [u8],
    delimiters: &[u8],
    (name, folds): (&[u8], bool),
    cast: Cast,
    visit: Visit<'_, 'a>,
) -> bool {
    let pairs = list
        .split(|byte| delimiters.contains(byte))
        .filter_map(|pair| Some(pair.split_at(memchr::memchr(b'=', pair)?)));
    let named = pairs.filter(|(found, _)| {
        name.is_empty() || *found == name || (folds && found.eq_ignore_ascii_case(name))
    });
    named.filter_map(|(_, value)| cast(&value[1..])).any(visit)
}

/// Makes the ID when it is first asked for. A format that names the ID itself sees none.
pub fn unique_id<'a>(scope: &Scope<'a>) -> Option<&'a [u8]> {
    let mut id = scope.txn.unique_id.try_borrow_mut().ok()?;
    if id.is_empty() {
        let (program, facts) = (scope.program, &scope.txn.facts);
        let format = match program.frontends.get(facts.frontend) {
            Some(frontend) => frontend.unique_id.as_ref()?,
            None => program.backends[facts.backend?].unique_id.as_deref()?,
        };
        format.write(scope, &mut id);
    }
    Some(scope.copy(&id))
}

fn capture(arguments: &mut Arguments, side: Side) -> Made {
    let slot = arguments.integer(0, 0..=65535)? as usize;
    text(move |scope| scope.txn.captures.get(side, slot, scope.arena))
}

/// A word of the request line as it arrived.
pub fn saved_word<'a>(scope: &Scope<'a>, index: usize) -> Option<&'a [u8]> {
    scope.txn.request_line.split(|&byte| byte == b' ').nth(index).filter(|word| !word.is_empty())
}

fn saved(arguments: &mut Arguments, index: usize) -> Made {
    arguments.compiler.needs.request_line = true;
    text(move |scope| saved_word(scope, index))
}

fn version(side: Side) -> Made {
    text(move |scope| {
        let message = scope.txn.message(side);
        message.has_head.then(|| message.head.version.as_str().as_bytes())
    })
}
