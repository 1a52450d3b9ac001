//! What the `quic` and `h3` traces say of a connection.

use ringway_quic::quiche::ConnectionError;

use super::link::{Ending, Link, State};
use crate::trace;
use crate::tracing::Subject;

/// Traces name other connections by their sockets' cookies, which count up from 1.
pub(super) fn next_number() -> u64 {
    1 << 40 | crate::core::next_id()
}

pub(super) fn subject(number: u64) -> Subject<'static> {
    Subject { connection: Some(number), ..Subject::default() }
}

impl State {
    pub fn subject(&self) -> Subject<'static> {
        subject(self.number)
    }

    pub fn trace_opening(&self, name: &str) {
        let peer = || self.wire.quic.path_stats().next().map(|path| path.peer_addr.to_string());
        let role = self.role;
        trace!(
            Quic,
            State,
            Open,
            self.subject(),
            "{name} as {role:?}, with {}",
            peer().unwrap_or_default()
        );
    }

    pub fn trace_ending(&self, ending: Ending) {
        let (quic, it) = (&self.wire.quic, self.subject());
        let cause = match ending {
            Ending::Broken(error) => {
                return trace!(H3, Error, Error, it, "code {:#x}: {}", error.code.0, error.reason);
            }
            Ending::Done => "done",
            Ending::Closed => "closed",
            Ending::Stalled => "timed out",
            Ending::Unreachable(_) => "unreachable",
            Ending::CutOff => "cut off",
        };
        for (who, error) in [("sent", quic.local_error()), ("received", quic.peer_error())] {
            // QUIC and HTTP/3 each have a code for no error.
            if let Some(ConnectionError { error_code: code, reason, .. }) = error
                && ![0, 0x100].contains(code)
            {
                let reason = reason.escape_ascii();
                trace!(Quic, Error, Error, it, "{who} CONNECTION_CLOSE {code:#x} {reason}");
            }
        }
        trace!(Quic, State, Close, it, "{cause}: {:?}", quic.stats());
    }
}

impl Link {
    pub(super) fn trace_handshake(&self) {
        let Some(terms) = self.facts.terms() else { return };
        trace!(
            Quic,
            User,
            Handshake,
            subject(self.label.0),
            "{} sni={} resumed={}",
            terms.cipher().map_or("-", |suite| suite.name),
            terms.sni.as_deref().unwrap_or(b"-").escape_ascii(),
            terms.is_resumed
        );
    }
}
