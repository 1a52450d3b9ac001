//! `cache-control`, and what a request asks of a cache.

use ringway_protocols::message::{BodySize, Head, Method, Version};

use crate::fields::{has_item, items, number, split_once};

/// Any longer time counts as this (RFC 9111, 1.2.2).
pub(super) const MAX_SECONDS: u64 = 1 << 31;

/// Times are seconds. One that is malformed is 0, and of several the least counts.
#[derive(Clone, Copy, Default)]
pub(super) struct Directives {
    pub no_store: bool,
    /// With or without field names, as `private` is too.
    pub no_cache: bool,
    pub private: bool,
    pub public: bool,
    pub must_revalidate: bool,
    pub only_if_cached: bool,
    pub max_age: Option<u64>,
    pub shared_max_age: Option<u64>,
    pub min_fresh: Option<u64>,
    pub max_stale: Option<u64>,
    pub while_revalidating: Option<u64>,
    pub if_error: Option<u64>,
}

impl Directives {
    pub fn of(head: &Head) -> Self {
        let mut found = Self::default();
        if head.get("cache-control").is_none() {
            found.no_cache = has_item(head, "pragma", b"no-cache");
            return found;
        }
        items(head, "cache-control").for_each(|item| found.read(item));
        // Neither a stray quote nor a wrong separator may hide these.
        let words = head
            .get_all("cache-control")
            .flat_map(|value| value.split(|&byte| !byte.is_ascii_alphanumeric() && byte != b'-'));
        for word in words {
            found.private |= word.eq_ignore_ascii_case(b"private");
            found.no_store |= word.eq_ignore_ascii_case(b"no-store");
        }
        found
    }

    fn read(&mut self, item: &[u8]) {
        let (name, value) =
            split_once(item, b'=').map_or((item, None), |(name, value)| (name, Some(value)));
        let is = |known: &str| name.trim_ascii().eq_ignore_ascii_case(known.as_bytes());
        self.no_cache |= is("no-cache");
        self.public |= is("public");
        self.must_revalidate |= is("must-revalidate") || is("proxy-revalidate");
        self.only_if_cached |= is("only-if-cached");
        let seconds = match value {
            None if is("max-stale") => MAX_SECONDS,
            None => 0,
            Some([b'"', digits @ .., b'"'] | digits) => {
                number(digits).unwrap_or(0).min(MAX_SECONDS)
            }
        };
        let times = [
            ("max-age", &mut self.max_age),
            ("s-maxage", &mut self.shared_max_age),
            ("min-fresh", &mut self.min_fresh),
            ("max-stale", &mut self.max_stale),
            ("stale-while-revalidate", &mut self.while_revalidating),
            ("stale-if-error", &mut self.if_error),
        ];
        if let Some((_, time)) = times.into_iter().find(|(known, _)| is(known)) {
            *time = Some(time.map_or(seconds, |earlier| earlier.min(seconds)));
        }
    }
}

/// What a request that a cache may answer asks of it.
#[derive(Clone, Copy, Default)]
pub struct Wishes {
    pub(super) directives: Directives,
    /// Whether it has `if-none-match` or `if-modified-since`.
    pub is_conditional: bool,
    pub has_range: bool,
}

impl Wishes {
    /// `None` if a cache must keep out of this request.
    #[inline]
    pub fn of(request: &Head) -> Option<Self> {
        let is_plain = matches!(request.method(), Method::Get | Method::Head)
            && request.version > Version::Http10
            && matches!(request.body, BodySize::None | BodySize::Known(0))
            && !request.upgrade;
        let mut wishes = Self::default();
        let mut has_directives = false;
        for (name, _) in request.fields() {
            match name {
                b"authorization" | b"if-match" | b"if-unmodified-since" => return None,
                b"if-none-match" | b"if-modified-since" => wishes.is_conditional = true,
                b"range" => wishes.has_range = true,
                b"cache-control" | b"pragma" => has_directives = true,
                _ => {}
            }
        }
        if has_directives {
            wishes.directives = Directives::of(request);
        }
        (is_plain && !wishes.directives.no_store).then_some(wishes)
    }

    /// `only-if-cached`
    pub fn shuns_server(&self) -> bool {
        self.directives.only_if_cached
    }

    /// Whether not even a response that has just been stored would do.
    pub fn insists_on_server(&self) -> bool {
        self.directives.no_cache || self.directives.max_age == Some(0)
    }
}
