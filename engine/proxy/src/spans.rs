//! OpenTelemetry's spans on their way from the data cores to the control core.
//!
//! They have an inbox of their own, so that they cannot crowd out log lines.

use std::cell::RefCell;
use std::rc::Rc;

use crate::core::{Core, Settle};
use crate::stats::Stat;

/// A batch is sent once it has this many bytes.
const BATCH_BYTES: usize = 32 << 10;
/// The batches that may wait for the control core, from all cores together.
pub const WAITING_BATCHES: usize = 1024;

/// The spans of whole requests, as OTLP has them.
#[derive(Default)]
pub struct SpanBatch {
    pub count: u32,
    pub bytes: Vec<u8>,
}

impl Core {
    /// Adds what `write` appends. It returns how many spans that is.
    pub fn add_spans(self: &Rc<Self>, write: impl FnOnce(&mut Vec<u8>) -> u32) {
        let mut batch = self.spans.borrow_mut();
        let was_empty = batch.count == 0;
        batch.count += write(&mut batch.bytes);
        let is_full = batch.bytes.len() >= BATCH_BYTES;
        drop(batch);
        if is_full {
            self.flush_spans();
        } else if was_empty {
            self.settle_soon(Rc::new(Flush(self.clone())));
        }
    }

    pub fn flush_spans(&self) {
        let batch = RefCell::take(&self.spans);
        if batch.count > 0
            && let Err(refused) = self.shared.spans.send(batch)
        {
            self.counts.add(Stat::DroppedSpans, refused.count.into());
        }
    }
}

struct Flush(Rc<Core>);

impl Settle for Flush {
    fn settle(&self) {
        self.0.flush_spans();
    }
}
