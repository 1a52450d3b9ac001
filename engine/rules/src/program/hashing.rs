//! The hash that a `balance` algorithm goes by.

use std::net::IpAddr;

use ringway_config::{Backend, HashFunction, HashSubject, Hashing, Invalid, Mode};
use ringway_protocols::message::{Head, Method};

use super::Context;
use crate::action::Parts;
use crate::expression::Expression;
use crate::sample::leading_integer;
use crate::{Compiler, Phase, Scope, Side, Verdict, fetch, hash};

/// The expression of `balance hash`. Warns of a subject that `backend` can never have.
pub(super) fn compile(compiler: &mut Compiler, backend: &Backend) -> Option<Expression> {
    match backend.hashing.subject.as_deref()? {
        HashSubject::Expression(line) => {
            compiler.enter(line, Phase::Anywhere);
            let expression = compiler.word(&line.words[0], Expression::parse);
            return compiler.problems.check(expression);
        }
        HashSubject::Line(line) => {
            compiler.enter(line, Phase::Anywhere);
            let parse = |compiler: &mut Compiler, converters: &[u8]| {
                Expression::parse(compiler, &[b"str(),", converters].concat())
            };
            let expression = compiler.word(&line.words[0], parse);
            return compiler.problems.check(expression);
        }
        HashSubject::Source | HashSubject::RdpCookie(_) => {}
        _ if backend.mode == Mode::Http => {}
        _ => {
            let text =
                format!("`balance` of `{}` needs http mode, and is round-robin here", backend.name);
            compiler.warn(Invalid::new(text));
        }
    }
    None
}

/// For `check_post`: waits for the body of a POST that has no such parameter in its target.
pub(super) fn await_form(
    name: String,
    bytes: usize,
    timeout: Option<std::time::Duration>,
) -> crate::action::Action {
    Box::new(move |context| {
        let head = &context.txn.request.head;
        match head.method() == Method::Post && in_query(head, &name).is_none() {
            true => Verdict::WaitForBody { bytes, timeout },
            false => Verdict::Next,
        }
    })
}

impl Context<'_> {
    /// `None` if the stream lacks what is hashed.
    #[inline]
    pub(super) fn hash(&self, backend: &Backend, expression: Option<&Expression>) -> Option<u32> {
        let (hashing, scope) = (&backend.hashing, self.scope());
        let value = match (hashing.subject.as_deref()?, hashing.function) {
            (HashSubject::Source, _) => fold(scope.source()?.ip()),
            (subject, function) => {
                let key = match expression {
                    Some(own) if function == HashFunction::None => {
                        own.get(&scope)?.to_str(scope.arena)
                    }
                    Some(own) => own.get(&scope)?.to_bin(scope.arena),
                    None => key(&scope, subject)?,
                };
                of_key(hashing, key)
            }
        };
        Some(finish(hashing, value))
    }
}

#[inline]
pub(super) fn of_key(hashing: &Hashing, key: &[u8]) -> u32 {
    match hashing.function {
        HashFunction::Sdbm => hash::sdbm(key),
        HashFunction::Djb2 => hash::djb2(key),
        HashFunction::Wt6 => hash::wt6(key),
        HashFunction::Crc32 => hash::crc32(key),
        HashFunction::None => leading_integer(key) as u32,
    }
}

#[inline]
pub(super) fn finish(hashing: &Hashing, value: u32) -> u32 {
    if hashing.avalanche { hash::avalanche(value) } else { value }
}

fn fold(ip: IpAddr) -> u32 {
    match ip.to_canonical() {
        IpAddr::V4(ip) => ip.to_bits(),
        IpAddr::V6(ip) => (0..4).fold(0, |hash, word| hash ^ (ip.to_bits() >> (32 * word)) as u32),
    }
}

fn key<'a>(scope: &Scope<'a>, subject: &HashSubject) -> Option<&'a [u8]> {
    let head = || scope.head(Side::Request).filter(|_| scope.txn.facts.is_http);
    let key = match *subject {
        HashSubject::Uri { is_whole, is_path_only, len, depth } => {
            let (target, parts) = (head()?.target(), Parts::of(head()?.target()));
            let start = if is_path_only { parts.origin.len() } else { 0 };
            let key = &target[start..target.len() - if is_whole { 0 } else { parts.query.len() }];
            let deep = depth.and_then(|depth| memchr::memchr_iter(b'/', key).nth(depth));
            &key[..[len, deep].into_iter().flatten().fold(key.len(), usize::min)]
        }
        HashSubject::Parameter { ref name, checks_post } => {
            let form = || {
                (checks_post && head()?.method() == Method::Post)
                    .then(|| scope.data(Side::Request))?
            };
            in_query(head()?, name)
                .or_else(|| parameter(form()?.split(u8::is_ascii_whitespace).next()?, name))?
        }
        HashSubject::Field { ref name, is_domain_only } => {
            let list = head()?.get(name)?;
            let first = list[..fetch::item_len(list)].trim_ascii();
            let mut labels = first.rsplit(|&byte| byte == b'.');
            if is_domain_only { labels.nth(1).unwrap_or(first) } else { first }
        }
        HashSubject::RdpCookie(ref name) => fetch::rdp_cookie(scope, name.as_bytes())?,
        HashSubject::Source | HashSubject::Expression(_) | HashSubject::Line(_) => return None,
    };
    Some(key).filter(|key| !key.is_empty())
}

fn in_query<'a>(head: &'a Head, name: &str) -> Option<&'a [u8]> {
    parameter(Parts::of(head.target()).query.get(1..)?, name)
}

fn parameter<'a>(list: &'a [u8], name: &str) -> Option<&'a [u8]> {
    list.split(|&byte| byte == b'&')
        .find_map(|pair| pair.strip_prefix(name.as_bytes())?.strip_prefix(b"="))
}
