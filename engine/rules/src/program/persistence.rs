//! The cookies that keep a client with its server.

use std::collections::HashMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use hmac::{Hmac, Mac};
use ringway_config::{Address, Backend, Cookie, CookieMode, Server};
use ringway_protocols::message::{Head, Method};

use super::Context;
use crate::{Side, Tie, Verdict, fetch};

/// A date is five of these digits, and counts four seconds.
const DIGITS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
/// A cookie that is dated further ahead than this is ignored.
const FUTURE_SECONDS: u64 = 24 * 3600;

/// The cookie values of a backend's servers.
#[derive(Default)]
pub(super) struct Values {
    by_server: Vec<Option<Arc<[u8]>>>,
    servers: HashMap<Arc<[u8]>, Vec<usize>, foldhash::fast::RandomState>,
}

/// What a stream's cookie said, and what became of it. The letters are those of a log line.
#[derive(Clone, Copy, Default)]
pub struct CookieFacts {
    pub request: Option<u8>,
    pub response: Option<u8>,
    /// `ignore-persist`
    pub is_ignored: bool,
    /// A hash of the value that led to a server.
    value: Option<u64>,
    /// When it was last sent, and first, in seconds.
    dates: [Option<u64>; 2],
}

impl Values {
    pub fn of(backend: &Backend) -> Option<Arc<Self>> {
        let cookie = backend.persistence.cookie.as_ref()?;
        let key = backend.persistence.dynamic_key.as_deref().filter(|_| cookie.is_dynamic);
        let own = |server: &Server| server.cookie.as_ref().map(|value| value.as_bytes().into());
        let mut values = Self::default();
        for (index, server) in backend.servers.iter().enumerate() {
            let value: Option<Arc<[u8]>> = own(server).or_else(|| dynamic(key?, server));
            let value = value.filter(|_| !server.is_deleted);
            value
                .iter()
                .for_each(|value| values.servers.entry(value.clone()).or_default().push(index));
            values.by_server.push(value);
        }
        Some(Arc::new(values))
    }
}

fn dynamic(key: &str, server: &Server) -> Option<Arc<[u8]>> {
    let Address::Inet(address) = server.address else { return None };
    let mac = Hmac::<sha2::Sha256>::new_from_slice(key.as_bytes())
        .ok()?
        .chain_update(address.to_string());
    Some(
        format!("{:016x}", u64::from_be_bytes(*mac.finalize().into_bytes().first_chunk()?))
            .as_bytes()
            .into(),
    )
}

impl Context<'_> {
    /// Reads the request's cookie, and takes out of it what the server is not to see. Returns the server
    /// that it leads to.
    pub(super) fn follow_cookie(
        &mut self,
        index: usize,
        cookie: &Cookie,
        values: &Values,
    ) -> Option<usize> {
        let (mut facts, mut chosen) = (self.txn.facts.cookie, None);
        let (backend, scope) = (&self.program.config().backends[index], self.scope());
        facts.request = Some(b'N');
        let all = fetch::cookies(&self.txn.request.head, Side::Request);
        for (_, text) in all.filter(|(name, _)| *name == cookie.name.as_bytes()) {
            let (value, dates) = take_apart(cookie, text);
            let named = values.servers.get(value).filter(|_| !facts.is_ignored);
            let is_usable = |&&server: &&usize| match self.txn.facts.tie {
                Tie::Forced => true,
                _ if backend.persistence.ignores_health => {
                    !backend.servers[server].is_in_maintenance()
                }
                _ => scope.is_up(index, server),
            };
            let is_up = |&&server: &&usize| scope.is_up(index, server);
            let staleness = named.and_then(|_| staleness(cookie, dates, self.unix_seconds()));
            let servers = || named.filter(|_| staleness.is_none()).into_iter().flatten();
            chosen = servers().find(is_up).or_else(|| servers().find(is_usable)).copied();
            facts.request = staleness.or(Some(match chosen {
                Some(server) if scope.is_up(index, server) => b'V',
                _ if named.is_some() => b'D',
                _ => b'I',
            }));
            if chosen.is_some() {
                (facts.value, facts.dates) = (Some(xxhash_rust::xxh3::xxh3_64(value)), dates);
                break;
            }
        }
        self.txn.facts.cookie = facts;
        if facts.request != Some(b'N') {
            let hides = cookie.mode == CookieMode::Insert && cookie.is_indirect;
            if hides || cookie.mode == CookieMode::Prefix {
                hide(&mut self.txn.request.head, cookie, &mut self.bench.text);
            }
        }
        chosen
    }

    /// The server that an RDP routing token names: its address and its port, each byte-swapped, in decimal.
    pub(super) fn follow_rdp_cookie(&self, index: usize, name: &str) -> Option<usize> {
        let (backend, scope) = (&self.program.config().backends[index], self.scope());
        let mut numbers =
            str::from_utf8(fetch::rdp_cookie(&scope, name.as_bytes())?).ok()?.split('.');
        let ip = Ipv4Addr::from_bits(numbers.next()?.parse::<u32>().ok()?.swap_bytes());
        let address = Address::Inet(SocketAddr::from((
            ip,
            numbers.next()?.parse::<u16>().ok()?.swap_bytes(),
        )));
        let ignores_health =
            backend.persistence.ignores_health || self.txn.facts.tie == Tie::Forced;
        (0..backend.servers.len()).find(|&server| {
            backend.servers[server].address == address
                && (ignores_health || scope.is_up(index, server))
        })
    }

    /// Inserts, rewrites or removes the cookie of a server's response.
    pub(super) fn set_cookie(&mut self) -> Verdict {
        let own = || {
            let (values, facts) = (self.backend()?.cookies.as_deref()?, &self.txn.facts);
            let cookie =
                self.program.config().backends[facts.backend?].persistence.cookie.as_deref()?;
            Some((cookie, values.by_server.get(facts.server?)?.as_deref()))
        };
        let Some((cookie, value)) = own().filter(|_| self.txn.facts.cookie.request.is_some())
        else {
            return Verdict::Next;
        };
        let outcome = self.edit_response(cookie, value);
        self.txn.facts.cookie.response = outcome;
        self.rewritten(outcome.map(drop))
    }

    /// Returns the letter for what it did, or `None` if the head has no room.
    fn edit_response(&mut self, cookie: &Cookie, value: Option<&[u8]>) -> Option<u8> {
        let facts = self.txn.facts.cookie;
        let is_known =
            facts.value.is_some() && facts.value == value.map(xxhash_rust::xxh3::xxh3_64);
        let is_own =
            |name: &[u8], text: &[u8]| name == b"set-cookie" && value_start(cookie, text).is_some();
        let is_provided = self.head().fields().any(|(name, text)| is_own(name, text));
        let mut letter = if is_provided { b'P' } else { b'N' };
        if facts.is_ignored || (is_provided && cookie.preserves) {
            return Some(letter);
        } else if is_provided
            && (cookie.mode == CookieMode::Insert || (cookie.is_indirect && is_known))
        {
            self.head().retain(|name, text| !is_own(name, text));
            letter = b'D';
        }
        let Some(value) = value else { return Some(letter) };
        match cookie.mode {
            CookieMode::Insert
                if cookie.is_post_only && self.txn.request.head.method() != Method::Post =>
            {
                Some(letter)
            }
            CookieMode::Insert => {
                self.insert_cookie(cookie, value, is_known).map(|done| done.unwrap_or(letter))
            }
            CookieMode::Rewrite | CookieMode::Prefix if letter == b'P' => {
                self.rewrite_cookie(cookie, value).map(|()| b'R')
            }
            _ => Some(letter),
        }
    }

    fn rewrite_cookie(&mut self, cookie: &Cookie, value: &[u8]) -> Option<()> {
        for index in 0..self.head().field_count() {
            let ((name, text), new) = (self.txn.response.head.field(index), &mut self.bench.text);
            let Some(start) = value_start(cookie, text).filter(|_| name == b"set-cookie") else {
                continue;
            };
            let (joint, rest): (&[u8], _) = match cookie.mode {
                CookieMode::Prefix => (b"~", start),
                _ => (b"", memchr::memchr(b';', text).unwrap_or(text.len())),
            };
            new.clear();
            [&text[..start], value, joint, &text[rest..]]
                .iter()
                .for_each(|part| new.extend_from_slice(part));
            self.grow(self.bench.text.len(), text.len())?;
            self.txn.response.head.set_value(index, &self.bench.text).ok()?;
        }
        Some(())
    }

    /// The inner `None` says that the client's cookie will do.
    fn insert_cookie(
        &mut self,
        cookie: &Cookie,
        value: &[u8],
        is_known: bool,
    ) -> Option<Option<u8>> {
        let [last, first] = if is_known { self.txn.facts.cookie.dates } else { [None; 2] };
        let is_dated = cookie.max_idle.or(cookie.max_life).is_some();
        let now = if is_dated { self.unix_seconds().next_multiple_of(4) } else { 0 };
        let is_current = (cookie.max_idle.is_none() || last.is_some_and(|last| last >= now))
            && (cookie.max_life.is_none() || first.is_some());
        if is_known && is_current {
            return Some(None);
        }
        self.set_text(cookie.name.as_bytes());
        let text = &mut self.bench.text;
        text.push(b'=');
        text.extend_from_slice(value);
        for date in [is_dated.then_some(now), cookie.max_life.map(|_| first.unwrap_or(now))]
            .into_iter()
            .flatten()
        {
            text.push(b'|');
            text.extend((0..5).rev().map(|place| DIGITS[(date >> (2 + 6 * place)) as usize % 64]));
        }
        text.extend_from_slice(cookie.attributes.as_bytes());
        self.add_field(b"set-cookie")?;
        if cookie.forbids_caching && may_be_shared(&self.txn.response.head) {
            self.set_text(b"private");
            self.add_field(b"cache-control")?;
        }
        Some(Some(if is_known { b'U' } else { b'I' }))
    }

    fn unix_seconds(&self) -> u64 {
        self.host.unix_nanos() / 1_000_000_000
    }
}

/// The part of a cookie's value that names a server, and its dates.
fn take_apart<'a>(cookie: &Cookie, text: &'a [u8]) -> (&'a [u8], [Option<u64>; 2]) {
    if cookie.mode == CookieMode::Prefix {
        return (&text[..memchr::memchr(b'~', text).unwrap_or(0)], [None; 2]);
    }
    let mut parts = text.split(|&byte| byte == b'|');
    let digit =
        |date: u64, letter| Some(date << 6 | DIGITS.iter().position(|each| each == letter)? as u64);
    let date = |part: Option<&'a [u8]>| {
        Some(part.filter(|part| part.len() == 5)?.iter().try_fold(0, digit)? << 2)
    };
    (parts.next().unwrap_or_default(), [date(parts.next()), date(parts.next())])
}

/// The letter for a cookie that is too old, or has been idle for too long.
fn staleness(cookie: &Cookie, [last, first]: [Option<u64>; 2], now: u64) -> Option<u8> {
    let is_past = |date: Option<u64>, limit: Option<std::time::Duration>| {
        date.zip(limit).is_some_and(|(date, limit)| {
            date + limit.as_secs() < now || date > now + FUTURE_SECONDS
        })
    };
    is_past(first, cookie.max_life)
        .then_some(b'O')
        .or(is_past(last, cookie.max_idle).then_some(b'E'))
}

/// Takes the cookie out of a request, or in prefix mode its prefix.
fn hide(head: &mut Head, cookie: &Cookie, new: &mut Vec<u8>) {
    for index in 0..head.field_count() {
        let (name, text) = head.field(index);
        let pairs = || text.split(|&byte| byte == b';');
        if name != b"cookie" || pairs().all(|pair| value_start(cookie, pair).is_none()) {
            continue;
        }
        new.clear();
        for pair in pairs() {
            let kept = match (value_start(cookie, pair), cookie.mode) {
                (None, _) => [pair, &[]],
                (Some(start), CookieMode::Prefix) => {
                    let prefix = memchr::memchr(b'~', &pair[start..]).map_or(0, |at| at + 1);
                    [&pair[..start], &pair[start + prefix..]]
                }
                _ => continue,
            };
            new.extend((!new.is_empty()).then_some(b';'));
            for part in kept {
                new.extend_from_slice(part);
            }
        }
        // It is a part of a value that was valid.
        let _ = head.set_value(index, new.trim_ascii());
    }
    head.retain(|name, text| name != b"cookie" || !text.is_empty());
}

/// Where the value begins, if `pair` starts with the cookie's name.
fn value_start(cookie: &Cookie, pair: &[u8]) -> Option<usize> {
    let rest = pair.trim_ascii_start().strip_prefix(cookie.name.as_bytes())?;
    Some(pair.len() - rest.trim_ascii_start().strip_prefix(b"=")?.trim_ascii_start().len())
}

fn may_be_shared(head: &Head) -> bool {
    let mut directives =
        head.get_all("cache-control").flat_map(|list| list.split(|&byte| byte == b','));
    !directives.any(|each| {
        [&b"private"[..], b"no-store"]
            .iter()
            .any(|word| each.trim_ascii().eq_ignore_ascii_case(word))
    })
}
