//! Connections to servers that carry many streams at once, in whichever version.

use std::rc::Rc;
use std::task::Poll;
use std::time::Duration;

use ringway_config::Protocol;
use ringway_protocols::message::Head;
use ringway_rules::Multiplexing;
use ringway_runtime::TaskId;

#[cfg(feature = "http3")]
use super::h3;
use super::{Fault, h2};

#[derive(Clone)]
pub enum Link {
    H2(Rc<h2::Link>),
    #[cfg(feature = "http3")]
    H3(Rc<h3::Link>),
}

/// One request on such a connection, and its response.
pub enum Exchange {
    H2(h2::Exchange),
    #[cfg(feature = "http3")]
    H3(h3::Exchange),
}

/// Evaluates `$body` with `$own` bound to whichever version `$value` has.
macro_rules! in_version {
    ($kind:ident, $value:expr, $own:ident => $body:expr) => {
        match $value {
            $kind::H2($own) => $body,
            #[cfg(feature = "http3")]
            $kind::H3($own) => $body,
        }
    };
}
pub(super) use in_version;

impl Link {
    /// Drives it until it has ended.
    pub async fn drive(&self, idle_ping: Option<Duration>) {
        in_version!(Self, self, link => link.drive(idle_ping).await);
    }

    /// Whether it can take more requests, now or once others have ended.
    #[inline]
    pub fn is_usable(&self) -> bool {
        in_version!(Self, self, link => link.is_usable())
    }

    /// Whether it can take one now.
    #[inline]
    pub fn has_room(&self) -> bool {
        in_version!(Self, self, link => link.has_room())
    }

    /// Has it take no more requests, and close after those that it has.
    pub fn retire(&self) {
        in_version!(Self, self, link => link.retire());
    }

    #[inline]
    pub fn exchange(self) -> Exchange {
        match self {
            Self::H2(link) => Exchange::H2(h2::Exchange::new(link)),
            #[cfg(feature = "http3")]
            Self::H3(link) => Exchange::H3(h3::Exchange::new(link)),
        }
    }
}

impl Exchange {
    #[inline]
    pub fn protocol(&self) -> Protocol {
        if matches!(self, Self::H2(_)) { Protocol::Http2 } else { Protocol::Quic }
    }

    #[inline]
    pub fn tls(&self) -> Option<&Rc<ringway_tls::Facts>> {
        match self {
            Self::H2(exchange) => exchange.link().tls(),
            #[cfg(feature = "http3")]
            Self::H3(exchange) => Some(exchange.link().tls()),
        }
    }

    /// As [`Link::is_usable`].
    #[inline]
    pub fn is_usable(&self) -> bool {
        in_version!(Self, self, own => own.link().is_usable())
    }

    /// As [`Link::retire`].
    pub fn retire(&self) {
        in_version!(Self, self, own => own.link().retire());
    }

    /// Whether the server has announced extended CONNECT.
    pub fn takes_upgrades(&self) -> bool {
        in_version!(Self, self, own => own.takes_upgrades())
    }

    /// Gives up a request that the server cannot take.
    pub fn withdraw(&self) {
        match self {
            Self::H2(exchange) => exchange.withdraw(),
            #[cfg(feature = "http3")]
            Self::H3(_) => {}
        }
    }

    /// Opens the stream. If the connection has no room after all, the request counts as refused.
    #[inline]
    pub fn send_request(&mut self, head: &Head) {
        in_version!(Self, self, own => own.send_request(head));
    }

    /// Takes the next response head, interim or final, and says whether a tunnel follows it.
    #[inline]
    pub fn poll_response(&mut self, head: &mut Head) -> Poll<Result<bool, Fault>> {
        in_version!(Self, self, own => own.poll_response(head))
    }

    /// Whether the server has promised that it did nothing with the request.
    pub fn was_refused(&self) -> bool {
        in_version!(Self, self, own => own.was_refused())
    }

    /// Whether it was the connection that failed, rather than this stream.
    pub fn lost_connection(&self) -> bool {
        in_version!(Self, self, own => own.lost_connection())
    }

    /// Notes that the server timed out. If it has said nothing at all since, it may be gone.
    pub fn note_timeout(&self) {
        in_version!(Self, self, own => own.note_timeout());
    }

    /// Has `task` woken when the connection ends.
    #[inline]
    pub fn wake_on_close(&self, task: TaskId) {
        in_version!(Self, self, own => own.wake_on_close(task));
    }

    #[inline]
    pub fn multiplexing(&self) -> Multiplexing {
        in_version!(Self, self, own => own.multiplexing())
    }
}
