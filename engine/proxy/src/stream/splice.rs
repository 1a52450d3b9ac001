//! When a body goes from socket to socket without being copied.

use std::task::{Poll, ready};

use ringway_config::Splice;
use ringway_rules::Side;
use ringway_runtime::PipeLimits;

use crate::backend::Backend;
use crate::frontend::Frontend;
use crate::mux::Endpoint;
use crate::mux::h1::Connection;
use crate::stats::Stat;

/// Less than this of a body or a chunk is cheaper to copy,
const MIN_BYTES: u64 = 16 << 10;
/// and `option splice-auto` wants this much.
const MIN_AUTO_BYTES: u64 = 64 << 10;

/// The right to splice one direction of one stream.
#[derive(Clone, Copy)]
pub struct Splicer<'a> {
    frontend: &'a Frontend,
    backend: &'a Backend,
    side: Side,
    is_auto: bool,
    limits: PipeLimits,
}

impl<'a> Splicer<'a> {
    /// `None` unless `source` has much ahead and the options ask for it. A small body costs the first test alone.
    #[inline]
    pub fn new(
        source: &impl Endpoint,
        (frontend, backend): (&'a Frontend, Option<&'a Backend>),
        side: Side,
    ) -> Option<Self> {
        if source.plain_bytes_ahead() < MIN_BYTES {
            None
        } else {
            Self::asked(frontend, backend?, side)
        }
    }

    fn asked(frontend: &'a Frontend, backend: &'a Backend, side: Side) -> Option<Self> {
        let options = [frontend.config().splice, backend.config().splice];
        let forces = |own: &Splice| if side == Side::Request { own.request } else { own.response };
        let is_auto = !options.iter().any(forces);
        let is_wanted = !is_auto || options.iter().any(|own| own.auto);
        let pipes = frontend.generation.config.global.pipes;
        let count = frontend.generation.max_pipes() as usize;
        let limits = PipeLimits { count, bytes: pipes.bytes };
        (is_wanted && !pipes.are_forbidden).then_some(Self {
            frontend,
            backend,
            side,
            is_auto,
            limits,
        })
    }

    /// Moves the next bytes to `sink`, which is writable, and says how many. `None` if they must be copied.
    pub fn poll_move(
        &self,
        source: &mut impl Endpoint,
        sink: &mut impl Endpoint,
    ) -> Poll<Option<usize>> {
        let Some((source, sink)) = self.ends(source, sink) else { return Poll::Ready(None) };
        let moved = ready!(source.poll_splice(sink, self.limits));
        if let Some(len) = moved {
            let (near, far) = (&self.frontend.counts, &self.backend.counts);
            let (from, to) = if self.side == Side::Request { (near, far) } else { (far, near) };
            from.add(Stat::SplicedIn, len as u64);
            to.add(Stat::SplicedOut, len as u64);
        }
        Poll::Ready(moved)
    }

    /// While `sink` has no room, keeps `source` from reading ahead what could be spliced later.
    pub fn pause(&self, source: &mut impl Endpoint, sink: &mut impl Endpoint) {
        self.ends(source, sink).into_iter().for_each(|(source, _)| source.expect_splice());
    }

    /// Both connections, if the next bytes are worth splicing.
    fn ends<'e>(
        &self,
        source: &'e mut impl Endpoint,
        sink: &'e mut impl Endpoint,
    ) -> Option<(&'e mut Connection, &'e mut Connection)> {
        let ahead = source.plain_bytes_ahead();
        let (source, sink) =
            source.plain().zip(sink.plain().filter(|sink| sink.tls().is_none()))?;
        let is_worthwhile = match (self.is_auto, ahead) {
            (true, u64::MAX) => source.is_bulky(),
            (true, _) => ahead >= MIN_AUTO_BYTES || (ahead >= MIN_BYTES && source.is_bulky()),
            (false, _) => ahead >= MIN_BYTES,
        };
        is_worthwhile.then_some((source, sink))
    }
}
