//! What a `log` line's target leads to.

use std::sync::Arc;

use super::lines::Lines;
use super::ring::Ring;
use super::servers::Servers;
use super::sink::Sink;

#[derive(Clone)]
pub enum Destination {
    Sink(Arc<Sink>),
    Ring(Arc<Ring>),
    Backend(Arc<Servers>),
}

impl Destination {
    /// Adds what `write` appends to `lines`, which are for it. `text` is the message, without a header.
    #[inline]
    pub fn stage(&self, lines: &mut Lines, text: &[u8], write: impl FnOnce(&mut Vec<u8>)) {
        lines.push_with(write);
        if let Self::Backend(servers) = self {
            lines.hashes.push(servers.hash(text));
        }
    }

    /// Queues or drops `lines`, and leaves them empty.
    pub fn push(&self, lines: &mut Lines) {
        match self {
            _ if lines.ends.is_empty() => {}
            Self::Sink(sink) => sink.push(lines),
            Self::Ring(ring) => ring.push(lines),
            Self::Backend(servers) => servers.share_out(lines),
        }
        lines.clear();
    }

    /// The queues behind it.
    pub fn sinks(&self) -> Vec<Arc<Sink>> {
        match self {
            Self::Sink(sink) => vec![sink.clone()],
            Self::Ring(ring) => ring.servers.sinks(),
            Self::Backend(servers) => servers.sinks(),
        }
    }

    /// The same, and there will be no others.
    pub fn retire(&self) -> Vec<Arc<Sink>> {
        match self {
            Self::Sink(_) => self.sinks(),
            Self::Ring(ring) => ring.servers.retire(),
            Self::Backend(servers) => servers.retire(),
        }
    }

    /// The same for two that are one.
    pub fn identity(&self) -> usize {
        match self {
            Self::Sink(sink) => Arc::as_ptr(sink).addr(),
            Self::Ring(ring) => Arc::as_ptr(ring).addr(),
            Self::Backend(servers) => Arc::as_ptr(servers).addr(),
        }
    }
}
