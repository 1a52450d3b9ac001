//! Log lines on their way from the data cores to the control core.
//!
//! A core gathers lines, and sends them when it has a batch or when it settles. If the control core
//! is too far behind, the batch is dropped and counted: a log never holds up a request.

use std::cell::{Cell, RefCell};
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::rc::Rc;
use std::time::{Duration, SystemTime};

use ringway_runtime::{Inbox, Outbox, inbox};

use crate::core::{Core, Settle};
use crate::stats::Stat;

/// A batch is sent once it has this many bytes.
const BATCH_BYTES: usize = 48 << 10;
/// The batches that may wait for the control core, from all cores together.
const WAITING_BATCHES: usize = 512;

/// The receiving end of every core's log lines.
pub struct Logs(Inbox<LogBatch>);

impl Logs {
    pub(crate) fn new() -> io::Result<(Outbox<LogBatch>, Self)> {
        inbox(WAITING_BATCHES).map(|(outbox, inbox)| (outbox, Self(inbox)))
    }

    /// The next batch. It never blocks: after `None`, wait for the descriptor to be readable.
    pub fn next_batch(&self) -> Option<LogBatch> {
        self.0.try_receive()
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
    level: u8,
    unix_nanos: u64,
    /// Where the structured data ends in the batch's text, and where the message after it does.
    ends: (u32, u32),
}

/// One line, without any syslog header or line end.
pub struct LogRecord<'a> {
    /// The [`FrontendState::id`](crate::FrontendState::id) of the frontend whose `log` targets it is for.
    pub frontend: u64,
    /// The syslog severity, from 0 (`emerg`) to 7 (`debug`).
    pub level: u8,
    pub time: SystemTime,
    /// From `log-format-sd`; empty without one.
    pub structured_data: &'a [u8],
    pub text: &'a [u8],
}

impl LogBatch {
    pub fn records(&self) -> impl ExactSizeIterator<Item = LogRecord<'_>> {
        let mut start = 0;
        self.entries.iter().map(move |entry| {
            let (middle, end) = (entry.ends.0 as usize, entry.ends.1 as usize);
            LogRecord {
                frontend: entry.frontend,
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
    core: Rc<Core>,
    batch: RefCell<LogBatch>,
    settling: Cell<bool>,
}

impl Logger {
    pub fn new(core: &Rc<Core>) -> Rc<Self> {
        Rc::new(Self { core: core.clone(), batch: RefCell::default(), settling: Cell::new(false) })
    }

    /// Adds a line. `write` appends its structured data and then its message, and returns the
    /// vector's length between the two.
    #[inline]
    pub fn log(
        self: &Rc<Self>,
        frontend: u64,
        level: u8,
        unix_nanos: u64,
        write: impl FnOnce(&mut Vec<u8>) -> usize,
    ) {
        let mut batch = self.batch.borrow_mut();
        let ends = (write(&mut batch.text) as u32, batch.text.len() as u32);
        batch.entries.push(Entry { frontend, level, unix_nanos, ends });
        let is_full = batch.text.len() >= BATCH_BYTES || batch.entries.len() >= BATCH_BYTES / 32;
        drop(batch);
        if is_full {
            self.flush();
        }
        if !self.settling.replace(true) {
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
        self.settling.set(false);
        self.flush();
    }
}
