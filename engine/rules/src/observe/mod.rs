//! Watching streams: OpenTelemetry's spans, and the conditions of `ringway tail`.

mod attributes;
mod fetches;
mod sampling;
mod spans;
mod tail;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::{ConnectionError, Transaction};

pub(crate) use fetches::FETCHES;
pub use sampling::{SpanIds, Tracer};
pub use tail::{Sighting, TailFilter};

/// The most rules, and the most moments, that are kept of one stream.
const MAX_NOTES: usize = 256;

/// What has happened to a stream. Only one that somebody watches has this.
#[derive(Default)]
pub struct Journal {
    /// The rules that have run, by their numbers in the program.
    pub rules: Vec<u32>,
    /// How many of them a trace has told of.
    pub traced_rules: usize,
    /// Each with its time, and the stream's server then.
    moments: Vec<(Moment, u64, Option<usize>)>,
    /// The attributes of the request as it arrived, and its `tracestate`.
    attributes: Vec<u8>,
    trace_state: Vec<u8>,
    method: &'static str,
}

/// A step on the way to a server.
#[derive(Clone, Copy)]
pub enum Moment {
    /// It lasts until the next.
    Queued,
    Connecting,
    Unreachable(ConnectionError),
    /// The request goes out, and names this span as its parent.
    Sending(u64),
    Answered(u16),
    /// The attempt is over: if it failed, with the kind of fault.
    Ended(Option<&'static str>),
}

impl Transaction {
    #[inline]
    pub fn note(&mut self, moment: Moment, now: u64) {
        if let Some(journal) = &mut self.journal {
            journal.note((moment, now, self.facts.server));
        }
    }
}

impl Journal {
    #[cold]
    fn note(&mut self, moment: (Moment, u64, Option<usize>)) {
        self.moments.extend((self.moments.len() < MAX_NOTES).then_some(moment));
    }

    #[cold]
    pub(crate) fn note_rule(&mut self, rule: u32) {
        self.rules.extend((self.rules.len() < MAX_NOTES).then_some(rule));
    }
}

/// So many in each second of the clock, over all cores. Once they are used up, it is only read.
#[derive(Default)]
#[repr(align(128))]
pub struct Allowance(AtomicU64);

impl Allowance {
    pub fn take(&self, limit: u32, now: u64) -> bool {
        let start = (now / 1_000_000_000) << 32;
        let next = |word: u64| Some(word.max(start) + 1).filter(|&next| next as u32 <= limit);
        self.0.fetch_update(Relaxed, Relaxed, next).is_ok()
    }
}
