//! `cache-use` and `cache-store`, which only take notes, and the fetches of what filters did.

use ringway_config::{Invalid, Problem, VaryOn};
use ringway_protocols::message::Head;

use super::Rank;
use crate::action::phases::REQUEST;
use crate::action::{ActionKeyword, Parsed, Parser, effect, keyword};
use crate::fetch::{FetchKeyword, fetch, flag, one};
use crate::{Phase, Sample, Type};

pub const ACTIONS: &[ActionKeyword] = &[
    keyword(
        "cache-use",
        "CACHE",
        REQUEST,
        "Once all request rules have run, answers from the cache if it can. The key is the URL as \
         it is now.",
        cache_use,
    ),
    keyword(
        "cache-store",
        "CACHE",
        &[Phase::HttpResponse],
        "Stores the response with its fields as they are now, if `cache-use` ran for the same cache.",
        cache_store,
    ),
];

pub const FETCHES: &[FetchKeyword] = &[
    fetch("res.cache_hit", "", Type::Bool, "Whether the response came from a cache.", |_| {
        flag(|scope| Some(scope.txn.facts.cache_hit.is_some()))
    }),
    fetch("res.cache_name", "", Type::Str, "The name of that cache.", |_| {
        one(|scope| {
            let cache = scope.config().caches.get(scope.txn.facts.cache_hit? as usize)?;
            Some(Sample::Str(cache.name.as_bytes()))
        })
    }),
    fetch("res.comp", "", Type::Bool, "Whether Ringway compressed the response.", |_| {
        flag(|scope| Some(scope.txn.facts.compression.is_some()))
    }),
    fetch("res.comp_algo", "", Type::Str, "The algorithm with which it did.", |_| {
        one(|scope| Some(Sample::Str(scope.txn.facts.compression?.name().as_bytes())))
    }),
];

/// What a stream's rules have asked of the caches.
#[derive(Default)]
pub struct Caching {
    /// Those that `cache-use` has named, as indices into the configuration's.
    pub used: Vec<usize>,
    /// The scheme, the host and the target, byte for byte.
    pub url: Vec<u8>,
    pub door: Door,
    /// Whether the request came with credentials, had them at a `cache-use`, or got an identity from
    /// `forward-auth`.
    pub is_authorized: bool,
    /// Whether the response is one that `cache-store` is to act on.
    pub may_store: bool,
    /// The cache that it named, and the head as it was then.
    pub stored: Option<Box<(usize, Rank, Head)>>,
}

/// How a request came by its URL. A client can claim any scheme, and a server may treat an absolute
/// target differently, so only requests that agree in this share a response.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Door {
    is_secure: bool,
    is_absolute: bool,
}

impl Door {
    pub fn number(self) -> u8 {
        u8::from(self.is_secure) | u8::from(self.is_absolute) << 1
    }
}

impl Caching {
    #[inline]
    pub(crate) fn clear(&mut self) {
        self.used.clear();
        (self.is_authorized, self.may_store, self.stored) = (false, false, None);
    }

    fn note_use(&mut self, cache: usize, request: &Head, is_secure: bool) {
        self.is_authorized |= request.get("authorization").is_some();
        let Some((parts, is_absolute)) = url_of(request, is_secure) else { return };
        let is_same = || self.url.iter().eq(parts.into_iter().flatten());
        if self.used.is_empty() || !is_same() {
            self.used.clear();
            self.url.clear();
            parts.into_iter().for_each(|part| self.url.extend_from_slice(part));
        }
        self.door = Door { is_secure, is_absolute };
        if !self.used.contains(&cache) {
            self.used.push(cache);
        }
    }
}

/// The URL in parts, and whether a server would be sent all of it. `None` if it is in any doubt.
fn url_of(request: &Head, is_secure: bool) -> Option<([&[u8]; 4], bool)> {
    let mut hosts = request.get_all("host");
    let host = hosts.next().filter(|host| !host.contains(&b'/') && hosts.next().is_none())?;
    let target = request.target();
    if target.starts_with(b"/") {
        let scheme: &[u8] = if is_secure { b"https" } else { b"http" };
        return Some(([scheme, b"://", host, target], false));
    }
    let (scheme, rest) = target.split_at(memchr::memchr(b':', target)?);
    let path =
        rest.strip_prefix(b"://")?.strip_prefix(host).filter(|path| path.starts_with(b"/"))?;
    Some(([scheme, b"://", host, path], !request.has_implied_origin))
}

fn named_cache(parser: &mut Parser) -> Result<usize, Problem> {
    let config = parser.config();
    parser.value("a cache's name", |name| config.find_cache(name))
}

fn cache_use(parser: &mut Parser) -> Parsed {
    let cache = named_cache(parser)?;
    effect(move |context| {
        let (is_secure, txn) = (context.session.tls().is_some(), &mut *context.txn);
        txn.caching.note_use(cache, &txn.request.head, is_secure);
    })
}

fn cache_store(parser: &mut Parser) -> Parsed {
    let cache = named_cache(parser)?;
    let settings = &parser.config().caches[cache];
    let rank = parser.compiler.order.of_cache(&settings.name);
    if rank > Some(Rank::default()) && settings.vary == VaryOn::Nothing {
        let invalid =
            Invalid::new("this cache follows compression, and cannot store what that gives")
                .help("set `process-vary` in the cache, or put its filter first");
        parser.compiler.problems.warn(invalid.at(parser.first.span));
    }
    effect(move |context| {
        let (caching, head) = (&mut context.txn.caching, &context.txn.response.head);
        if let Some(rank) = rank.filter(|_| caching.may_store && caching.stored.is_none()) {
            caching.stored = Some(Box::new((cache, rank, head.clone())));
        }
    })
}
