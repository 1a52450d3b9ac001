//! A stored response: whether it may be one, and how long it is good.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, UNIX_EPOCH};

use ringway_config::Cache;
use ringway_protocols::message::{BodySize, Head};

use super::directives::{Directives, MAX_SECONDS};
use super::memory::{Body, Charge};
use super::vary::Selector;
use super::{Time, Wishes};
use crate::fields::{date, has_item, items, number, split_once};

/// Those that may be stored without a lifetime of their own (RFC 9110, 15.1).
const STORABLE_BY_DEFAULT: [u16; 11] = [200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501];
/// Each answers a part of the request that is not in the key.
const NEVER_STORED: [u16; 9] = [206, 304, 401, 407, 412, 413, 416, 421, 431];
/// Fields about one connection, or about one delivery.
const NOT_STORED: [&[u8]; 12] = [
    b"age",
    b"connection",
    b"content-length",
    b"keep-alive",
    b"proxy-authenticate",
    b"proxy-authentication-info",
    b"proxy-authorization",
    b"proxy-connection",
    b"te",
    b"trailer",
    b"transfer-encoding",
    b"upgrade",
];

/// Immutable, but for one flag that is written at most once between two turns of eviction.
pub struct Object {
    pub url: Box<[u8]>,
    pub description: Description,
    /// A response that has been revalidated shares it with the one that it replaced.
    pub body: Arc<Body>,
    pub(super) hash: u64,
    pub(super) was_used: AtomicBool,
    pub(super) charge: Charge,
}

/// All of a response but its body.
pub struct Description {
    pub head: Head,
    pub(super) selector: Selector,
    directives: Directives,
    received: Duration,
    initial_age: Duration,
    /// `None` where the server set none.
    lifetime: Option<Duration>,
}

/// What a stored response can do for a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Usable,
    /// It is usable, but should be refreshed.
    Fading,
    Stale,
}

impl Description {
    /// `None` if `response` must not be stored. `request` came by `door`, and was sent at `asked`.
    pub fn new(
        (request, door): (&Head, u8),
        response: &Head,
        settings: &Cache,
        (asked, now): (Duration, Time),
    ) -> Option<Self> {
        let (directives, status) = (Directives::of(response), response.status());
        let is_personal = directives.private
            || is_kept_from_cdns(response)
            || crate::fields::has_item(response, "pragma", b"no-cache")
            || response.get("set-cookie").or(response.get("set-cookie2")).is_some();
        let is_listed = settings.statuses.as_ref().is_none_or(|listed| listed.contains(&status));
        if is_personal
            || directives.no_store
            || !is_listed
            || status < 200
            || NEVER_STORED.contains(&status)
        {
            return None;
        }
        let expiry = || {
            let sent = date(response, "date").unwrap_or(now.unix_seconds);
            response
                .get("expires")
                .map(|_| date(response, "expires").unwrap_or(0).saturating_sub(sent))
        };
        let seconds = directives.shared_max_age.or(directives.max_age).or_else(expiry);
        // An age that cannot be read might be any.
        let age = items(response, "age").next().map_or(0, |age| number(age).unwrap_or(MAX_SECONDS));
        let description = Self {
            head: stored_head(response, now)?,
            selector: Selector::new((request, door), response, settings.vary)?,
            directives,
            received: now.monotonic,
            initial_age: Duration::from_secs(age.min(MAX_SECONDS))
                + now.monotonic.saturating_sub(asked),
            lifetime: seconds.map(Duration::from_secs),
        };
        let is_allowed = seconds.is_some()
            || (description.has_validator()
                && (directives.public || STORABLE_BY_DEFAULT.contains(&status)));
        // A server that tells users apart by cookies may still answer 304 to any of them.
        let is_worth_it = description.is_shareable(settings, now.monotonic)
            || (description.has_validator() && request.get("cookie").is_none());
        (is_allowed && is_worth_it).then_some(description)
    }

    pub fn has_validator(&self) -> bool {
        self.head.get("etag").or(self.head.get("last-modified")).is_some()
    }

    /// Whether a request without wishes would get it without asking the server.
    pub fn is_shareable(&self, settings: &Cache, now: Duration) -> bool {
        self.standing(&Wishes::default(), settings, now) != Standing::Stale
    }

    #[inline]
    pub fn age(&self, now: Duration) -> Duration {
        self.initial_age + now.saturating_sub(self.received)
    }

    /// When it turns stale, on the monotonic clock.
    #[inline]
    pub fn expiry(&self, settings: &Cache) -> Duration {
        let latest = self.received + settings.max_age;
        let own = |lifetime| (self.received + lifetime).saturating_sub(self.initial_age);
        self.lifetime.map_or(latest, |lifetime: Duration| own(lifetime).min(latest))
    }

    #[inline]
    pub fn standing(&self, wishes: &Wishes, settings: &Cache, now: Duration) -> Standing {
        let (asked, expiry) = (&wishes.directives, self.expiry(settings));
        let is_too_old =
            asked.max_age.is_some_and(|most| self.age(now) >= Duration::from_secs(most));
        let is_too_near =
            asked.min_fresh.is_some_and(|least| now + Duration::from_secs(least) >= expiry);
        if self.directives.no_cache || asked.no_cache || is_too_old || is_too_near {
            Standing::Stale
        } else if now < expiry || self.is_within(asked.max_stale, Duration::ZERO, (expiry, now)) {
            Standing::Usable
        } else if self.is_within(
            self.directives.while_revalidating,
            settings.stale_while_revalidate,
            (expiry, now),
        ) {
            Standing::Fading
        } else {
            Standing::Stale
        }
    }

    /// Whether it may stand in for a server's failure (RFC 5861).
    pub fn covers_error(&self, settings: &Cache, now: Duration) -> bool {
        let times = (self.expiry(settings), now);
        self.is_within(self.directives.if_error, settings.stale_if_error, times)
    }

    /// Whether it may be served stale, and is so by less than `seconds`, or else by less than `usual`.
    /// `s-maxage` forbids that to all but the server's own directives.
    fn is_within(
        &self,
        seconds: Option<u64>,
        usual: Duration,
        (expiry, now): (Duration, Duration),
    ) -> bool {
        let own = &self.directives;
        let is_strict =
            own.shared_max_age.is_some() && own.while_revalidating.or(own.if_error).is_none();
        let grace = seconds.map_or(usual, Duration::from_secs);
        !(own.no_cache || own.must_revalidate || is_strict || grace.is_zero())
            && now < expiry + grace
    }

    /// About its size as HTTP/1.
    pub fn head_bytes(&self) -> usize {
        self.head.fields().map(|(name, value)| name.len() + value.len() + 4).sum()
    }
}

impl Object {
    /// Spares it at its next turn to be evicted.
    #[inline]
    pub fn note_use(&self) {
        if !self.was_used.load(Relaxed) {
            self.was_used.store(true, Relaxed);
        }
    }

    /// The memory that it is charged for.
    pub fn bytes(&self) -> usize {
        self.charge.bytes() + self.body.charged_bytes()
    }

    /// The same for each response that one URL has at a time, unless they vary.
    pub fn hashes(&self) -> (u32, u64) {
        (self.hash as u32, self.description.selector.digest())
    }
}

/// `cdn-cache-control` (RFC 9213) can forbid storing here. It permits nothing.
fn is_kept_from_cdns(response: &Head) -> bool {
    items(response, "cdn-cache-control").any(|item| {
        let name = split_once(item, b'=').map_or(item, |(name, _)| name);
        ["private", "no-store", "no-cache"]
            .iter()
            .any(|known| name.eq_ignore_ascii_case(known.as_bytes()))
    })
}

fn stored_head(response: &Head, now: Time) -> Option<Head> {
    let mut head = Head::new();
    head.set_status(response.status()).and_then(|()| head.set_reason(response.reason())).ok()?;
    for (name, value) in response.fields() {
        if !NOT_STORED.contains(&name) && !has_item(response, "connection", name) {
            head.append(name, value).ok()?;
        }
    }
    if head.get("date").is_none() {
        let time = UNIX_EPOCH + Duration::from_secs(now.unix_seconds);
        head.append("date", httpdate::fmt_http_date(time)).ok()?;
    }
    head.body = BodySize::None;
    // A copy has no spare capacity.
    Some(head.clone())
}
