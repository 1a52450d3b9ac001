//! Log lines on their way from the data cores to the control core.
//!
//! A core gathers lines, and sends them when it has a batch or when it settles. If the control core
//! is too far behind, the batch is dropped and counted: a log never holds up a request.

use std::cell::{Cell, RefCell};
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, SystemTime};

use ringway_config::Audience;
use ringway_runtime::{Inbox, Outbox, inbox};

use crate::core::{Core, Settle};
use crate::stats::Stat;

/// A batch is sent once it has this many bytes.
const BATCH_BYTES: usize = 48 << 10;
/// The batches that may wait for the control core, from all cores together.
const WAITING_BATCHES: usize = 512;
/// Those who can wait do so while this many are waiting.
const BUSY_BATCHES: usize = 16;
/// While a core has no more lines than this each time that it settles, it sends each at once.
const FEW_LINES: u32 = 8;

/// The receiving end of every core's log lines.
pub struct Logs(Inbox<LogBatch>, Arc<AtomicUsize>);

/// The sending end, with the count of waiting batches.
#[derive(Clone)]
pub struct LogWriter(Outbox<LogBatch>, Arc<AtomicUsize>);

impl Logs {
    pub(crate) fn new() -> io::Result<(LogWriter, Self)> {
        let ((outbox, inbox), waiting) = (inbox(WAITING_BATCHES)?, Arc::<AtomicUsize>::default());
        Ok((LogWriter(outbox, waiting.clone()), Self(inbox, waiting)))
    }

    /// The next batch. It never blocks: after `None`, wait for the descriptor to be readable.
    pub fn next_batch(&self) -> Option<LogBatch> {
        self.0.try_receive().inspect(|_| _ = self.1.fetch_sub(1, Relaxed))
    }
}

impl LogWriter {
    /// Gives the batch back if there is no room for it.
    pub fn send(&self, batch: LogBatch) -> Result<(), LogBatch> {
        self.1.fetch_add(1, Relaxed);
        self.0.send(batch).inspect_err(|_| _ = self.1.fetch_sub(1, Relaxed))
    }

    /// Whether forwarded messages should wait.
    pub fn is_busy(&self) -> bool {
        self.1.load(Relaxed) >= BUSY_BATCHES
    }

    /// Whether the room that is left should be kept for the traffic's lines.
    pub fn is_crowded(&self) -> bool {
        self.1.load(Relaxed) >= WAITING_BATCHES / 2
    }
}

impl AsFd for Logs {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Lines from one core, in order.
#[derive(Default)]
pub struct LogBatch {
    /// How many lines that core dropped just before these.
    pub dropped: u64,
    entries: Vec<Entry>,
    text: Vec<u8>,
}

struct Entry {
    frontend: u64,
    audience: Audience,
    level: u8,
    unix_nanos: u64,
    /// Where the structured data ends in the batch's text, and where the message after it does.
    ends: (u32, u32),
}

/// One line, without any syslog header or line end.
pub struct LogRecord<'a> {
    /// The [`FrontendState::id`](crate::FrontendState::id) of the frontend whose `log` targets it is for.
    pub frontend: u64,
    pub audience: Audience,
    /// The syslog severity, from 0 (`emerg`) to 7 (`debug`).
    pub level: u8,
    pub time: SystemTime,
    /// From `log-format-sd`; empty without one. Of a forwarded message: its sender's address.
    pub structured_data: &'a [u8],
    pub text: &'a [u8],
}

impl LogBatch {
    /// Adds a line. `write` appends its structured data and then its message, and returns the
    /// vector's length between the two.
    #[inline]
    pub fn push(
        &mut self,
        (frontend, audience): (u64, Audience),
        level: u8,
        unix_nanos: u64,
        write: impl FnOnce(&mut Vec<u8>) -> usize,
    ) {
        let ends = (write(&mut self.text) as u32, self.text.len() as u32);
        self.entries.push(Entry { frontend, audience, level, unix_nanos, ends });
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.text.len() >= BATCH_BYTES || self.entries.len() >= BATCH_BYTES / 32
    }

    pub fn records(&self) -> impl ExactSizeIterator<Item = LogRecord<'_>> {
        let mut start = 0;
        self.entries.iter().map(move |entry| {
            let (middle, end) = (entry.ends.0 as usize, entry.ends.1 as usize);
            LogRecord {
                frontend: entry.frontend,
                audience: entry.audience,
                level: entry.level,
                time: SystemTime::UNIX_EPOCH + Duration::from_nanos(entry.unix_nanos),
                structured_data: &self.text[std::mem::replace(&mut start, end)..middle],
                text: &self.text[middle..end],
            }
        })
    }
}

/// One core's batch in the making.
pub struct Logger {
    pub(crate) core: Rc<Core>,
    batch: RefCell<LogBatch>,
    /// The lines since it last settled, and whether those before were more than [`FEW_LINES`].
    lines: Cell<u32>,
    is_busy: Cell<bool>,
}

impl Logger {
    pub fn new(core: &Rc<Core>) -> Rc<Self> {
        let (batch, lines, is_busy) = Default::default();
        Rc::new(Self { core: core.clone(), batch, lines, is_busy })
    }

    /// As [`LogBatch::push`], for every logger of a source that has no profiles.
    #[inline]
    pub fn log(
        self: &Rc<Self>,
        source: u64,
        level: u8,
        unix_nanos: u64,
        write: impl FnOnce(&mut Vec<u8>) -> usize,
    ) {
        self.log_for((source, Audience::default()), level, unix_nanos, write);
    }

    #[inline]
    pub fn log_for(
        self: &Rc<Self>,
        loggers: (u64, Audience),
        level: u8,
        unix_nanos: u64,
        write: impl FnOnce(&mut Vec<u8>) -> usize,
    ) {
        let mut batch = self.batch.borrow_mut();
        batch.push(loggers, level, unix_nanos, write);
        let (is_full, earlier) = (batch.is_full(), self.lines.get());
        drop(batch);
        self.lines.set(earlier.saturating_add(1));
        if is_full || (earlier < FEW_LINES && !self.is_busy.get()) {
            self.flush();
        }
        if earlier == 0 {
            self.core.settle_soon(self.clone());
        }
    }

    /// Sends what has been gathered. A count of dropped lines waits for the next batch.
    pub fn flush(&self) {
        let mut batch = self.batch.borrow_mut();
        if batch.entries.is_empty() && batch.dropped == 0 {
            return;
        }
        let (entries, text) =
            (Vec::with_capacity(batch.entries.len()), Vec::with_capacity(batch.text.len()));
        let full = std::mem::replace(&mut *batch, LogBatch { dropped: 0, entries, text });
        if let Err(refused) = self.core.shared.logs.send(full) {
            self.core.counts.add(Stat::DroppedLogs, refused.entries.len() as u64);
            batch.dropped = refused.dropped + refused.entries.len() as u64;
        }
    }
}

impl Settle for Logger {
    fn settle(&self) {
        self.is_busy.set(self.lines.take() > FEW_LINES);
        self.flush();
    }
}
