//! OpenTelemetry's spans on their way from the data cores to the control core.
//!
//! They have an inbox of their own, so that they cannot crowd out log lines.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use ringway_runtime::{sleep, spawn};

use crate::core::Core;
use crate::stats::Stat;

/// A batch is sent once it has this many bytes.
const BATCH_BYTES: usize = 96 << 10;
/// Or after this long, if `otel.batch-delay` is no shorter. Each wake of the control core costs as much as
/// dozens of spans.
const BATCH_TIME: Duration = Duration::from_secs(1);
/// The batches that may wait for the control core, from all cores together.
pub const WAITING_BATCHES: usize = 512;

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
        batch.count += write(&mut batch.bytes);
        let is_full = batch.bytes.len() >= BATCH_BYTES;
        drop(batch);
        if is_full {
            self.flush_spans();
        } else if !self.has_span_timer.replace(true) {
            let delay = self.view().scene.generation.config.global.otel.batch_delay();
            let core = self.clone();
            spawn(async move {
                sleep(BATCH_TIME.min(delay)).await;
                core.has_span_timer.set(false);
                core.flush_spans();
            });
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
