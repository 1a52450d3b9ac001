//! Showing an operator the streams that match a condition, as they end.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use arc_swap::ArcSwapOption;
use crossbeam_utils::CachePadded;
use ringway_rules::{Allowance, Context, Program, Sighting, TailFilter};
use ringway_runtime::{Inbox, Outbox, inbox, now};

/// The most streams that one tail shows in a second, and that may wait for its reader.
const MAX_RATE: u32 = 1000;
const MAX_TAILS: usize = 8;

static TAILS: ArcSwapOption<Vec<Arc<Tail>>> = ArcSwapOption::const_empty();

/// The data cores' end.
pub struct Tail {
    filter: ArcSwapOption<TailFilter>,
    allowance: Allowance,
    outbox: Outbox<Box<Sighting>>,
    /// By core: the matches that were not shown.
    missed: Box<[CachePadded<AtomicU64>]>,
}

/// The control core's end. Dropping it ends the tail.
pub struct Tailing {
    tail: Arc<Tail>,
    inbox: Inbox<Box<Sighting>>,
}

impl Tail {
    pub(crate) fn is_any_open() -> bool {
        TAILS.load().is_some()
    }

    /// Shows a stream that has ended on `core` to each tail that it matches.
    pub(crate) fn offer(context: &Context, core: usize) {
        for tail in TAILS.load().iter().flat_map(|all| all.iter()) {
            if tail.filter.load().as_ref().is_some_and(|filter| context.matches(filter))
                && !(tail.allowance.take(MAX_RATE, now().as_nanos())
                    && tail.outbox.send(Box::new(context.sighting())).is_ok())
            {
                tail.missed[core].fetch_add(1, Relaxed);
            }
        }
    }
}

impl Tailing {
    /// It shows nothing until it has a filter.
    pub fn open(cores: usize) -> io::Result<Self> {
        let mut all = TAILS.load().as_deref().cloned().unwrap_or_default();
        if all.len() == MAX_TAILS {
            return Err(io::Error::other(format!("there are {MAX_TAILS} tails already")));
        }
        let (outbox, inbox) = inbox(MAX_RATE as usize)?;
        let missed = (0..cores).map(|_| <_>::default()).collect();
        let tail =
            Arc::new(Tail { filter: <_>::default(), allowance: <_>::default(), outbox, missed });
        all.push(tail.clone());
        publish(all);
        Ok(Self { tail, inbox })
    }

    /// Whether its filter can be tried on the streams of `program`.
    pub fn suits(&self, program: &Program) -> bool {
        self.tail.filter.load().as_ref().is_some_and(|filter| filter.suits(program))
    }

    pub fn set_filter(&self, filter: TailFilter) {
        self.tail.filter.store(Some(Arc::new(filter)));
    }

    /// It never blocks: after `None`, wait for the descriptor to be readable.
    pub fn next_sighting(&self) -> Option<Box<Sighting>> {
        self.inbox.try_receive()
    }

    /// How many matches have not been shown since the last call.
    pub fn take_missed(&self) -> u64 {
        self.tail.missed.iter().map(|count| count.swap(0, Relaxed)).sum()
    }
}

impl AsFd for Tailing {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.inbox.as_fd()
    }
}

impl Drop for Tailing {
    fn drop(&mut self) {
        let mut all = TAILS.load().as_deref().cloned().unwrap_or_default();
        all.retain(|other| !Arc::ptr_eq(other, &self.tail));
        publish(all);
    }
}

fn publish(all: Vec<Arc<Tail>>) {
    TAILS.store((!all.is_empty()).then(|| Arc::new(all)));
    super::review();
}
