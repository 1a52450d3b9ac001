//! The timers of a stream, in milliseconds. `None` is a step that was never finished.

use crate::Scope;

#[derive(Clone, Copy)]
pub enum Timer {
    /// `%Th`
    Handshake,
    /// `%Ti`
    Idle,
    /// `%TR`
    RequestHead,
    /// `%Tq`
    Request,
    /// `%Tw`
    Queue,
    /// `%Tc`
    Connect,
    /// `%Tr`
    ResponseHead,
    /// `%Td`
    Data,
    /// `%Ta`
    Active,
    /// `%Tt`
    Total,
    /// `%Tu`
    User,
}

impl Timer {
    #[inline]
    pub fn read(self, scope: &Scope) -> Option<u64> {
        self.nanos(scope).map(|nanos| nanos / 1_000_000)
    }

    #[inline]
    pub fn nanos(self, scope: &Scope) -> Option<u64> {
        let (facts, now) = (&scope.txn.facts, scope.host.now());
        let (from, to) = match self {
            Self::Handshake => (scope.accepted_at(), facts.started_at),
            Self::Idle => (facts.started_at, facts.first_byte_at),
            Self::RequestHead => (facts.first_byte_at, facts.request_at),
            Self::Request => (scope.accepted_at(), facts.request_at),
            Self::Queue if facts.queued_at != 0 => (facts.request_at.max(facts.started_at), now),
            Self::Queue => (facts.request_at.max(facts.started_at), facts.assigned_at),
            Self::Connect => (facts.assigned_at, facts.connected_at),
            Self::ResponseHead => (facts.connected_at, facts.response_at),
            Self::Data => (if facts.is_http { facts.response_at } else { facts.connected_at }, now),
            Self::Active => (request_time(scope), now),
            Self::User => (request_time(scope) - (facts.started_at - scope.accepted_at()), now),
            Self::Total => (scope.accepted_at(), now),
        };
        (from != 0 && to != 0).then(|| to.saturating_sub(from))
    }
}

/// When the request began to arrive, or else when the stream did.
#[inline]
pub fn request_time(scope: &Scope) -> u64 {
    scope.txn.facts.first_byte_at.max(scope.txn.facts.started_at)
}
