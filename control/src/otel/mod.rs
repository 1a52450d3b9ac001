//! OpenTelemetry's exporter: a bounded queue of the data cores' spans, and the tasks that fill and empty it.

mod export;

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::os::fd::AsFd;
use std::rc::Rc;
use std::time::{Duration, Instant};

use futures_lite::future;
use ringway_config::Otel;
use ringway_proxy::{SpanBatch, Stat};

use crate::executor::{self, Lock, Signal};
use crate::running::Running;

const MAX_QUEUED_BYTES: usize = 64 << 20;
/// Collectors commonly refuse more than 4 MiB.
const MAX_EXPORT_BYTES: usize = 3 << 20;
/// Batches that follow each other closely gather for this long, unless there are many, so that this core
/// seldom wakes.
const GATHERING: Duration = Duration::from_millis(40);
const MANY_BATCHES: usize = 64;
/// The time between an export that has failed and the next.
const REST: Duration = Duration::from_secs(1);
const WARNING_INTERVAL: Duration = Duration::from_secs(60);
/// How long an exit waits for the collector.
const FLUSH_TIME: Duration = Duration::from_secs(2);
/// By then, each core has sent the spans that it had.
const SETTLING: Duration = Duration::from_millis(20);

#[derive(Default)]
pub struct Exporter {
    /// The `service.instance.id`. It is drawn as the tasks start.
    instance: Cell<Option<u128>>,
    /// Each with when it came.
    queue: RefCell<VecDeque<(SpanBatch, Instant)>>,
    queued_bytes: Cell<usize>,
    figures: Cell<Figures>,
    news: Signal,
    is_waiting: Cell<bool>,
    /// Held during an export.
    turn: Lock,
    warned: Cell<Option<Instant>>,
}

/// Counts of spans, but for the last.
#[derive(Clone, Copy, Default)]
pub struct Figures {
    pub queued: u64,
    pub exported: u64,
    /// Dropped for want of room, because their export failed, and by the collector.
    pub overflowed: u64,
    pub failed: u64,
    pub rejected: u64,
    pub failed_exports: u64,
}

impl Figures {
    pub fn dropped(&self) -> u64 {
        self.overflowed + self.failed + self.rejected
    }
}

impl Exporter {
    /// Starts the tasks once there is an endpoint. They read their settings as they go.
    pub fn follow(&self, running: &Rc<Running>) {
        if running.config().global.otel.endpoint.is_some() && self.instance.get().is_none() {
            self.instance.set(Some(fastrand::u128(..)));
            let running = running.clone();
            executor::detach(async move {
                future::zip(running.otel.gather(&running), running.otel.send(&running)).await;
            });
        }
    }

    /// `None` if it has never had an endpoint.
    pub fn figures(&self, running: &Running) -> Option<Figures> {
        let (own, refused) = (self.figures.get(), running.engine.row().total(Stat::DroppedSpans));
        self.instance.get().map(|_| Figures { overflowed: own.overflowed + refused, ..own })
    }

    /// Exports what is left, for a process that is about to exit.
    pub async fn finish(&self, running: &Rc<Running>) {
        let flush = async {
            running.engine.call_in_spans();
            executor::sleep(SETTLING).await;
            self.take_in(running);
            while self.export_some(running, false).await == Some(true) {}
        };
        if self.instance.get().is_some() {
            executor::timeout(Some(FLUSH_TIME), flush).await;
        }
    }

    async fn gather(&self, running: &Running) {
        let gathering = GATHERING / (running.engine.row().cores() as u32).div_ceil(32);
        loop {
            match self.take_in(running) {
                0 => {
                    let since = Instant::now();
                    executor::readable(running.engine.spans().as_fd()).await;
                    if since.elapsed() > gathering {
                        self.take_in(running);
                    }
                }
                MANY_BATCHES.. => executor::pause().await,
                _ => executor::sleep(gathering).await,
            }
        }
    }

    /// Queues or drops what the cores have sent, and says how many batches that was.
    fn take_in(&self, running: &Running) -> usize {
        let (config, mut queue) = (running.config(), self.queue.borrow_mut());
        let (settings, mut figures, was_empty) =
            (&config.global.otel, self.figures.get(), queue.is_empty());
        let mut batches = 0;
        for mut batch in std::iter::from_fn(|| running.engine.spans().try_receive()).take(1024) {
            let (spans, bytes) =
                (u64::from(batch.count), self.queued_bytes.get() + batch.bytes.len());
            let fits =
                figures.queued + spans <= settings.queue_size() as u64 && bytes <= MAX_QUEUED_BYTES;
            if fits || queue.is_empty() {
                batch.bytes.shrink_to_fit();
                queue.push_back((batch, Instant::now()));
                self.queued_bytes.set(bytes);
                figures.queued += spans;
            } else {
                figures.overflowed += spans;
            }
            batches += 1;
        }
        self.figures.set(figures);
        if batches > 0 && (was_empty || self.is_full(settings)) && self.is_waiting.replace(false) {
            self.news.raise();
        }
        batches
    }

    fn is_full(&self, settings: &Otel) -> bool {
        self.figures.get().queued >= settings.batch_size() as u64
            || self.queued_bytes.get() >= MAX_EXPORT_BYTES
    }

    async fn send(&self, running: &Rc<Running>) {
        loop {
            let (config, oldest) = (running.config(), self.queue.borrow().front().map(|it| it.1));
            let wait = oldest
                .map(|since| config.global.otel.batch_delay().saturating_sub(since.elapsed()));
            let is_due = self.is_full(&config.global.otel) || wait == Some(Duration::ZERO);
            drop(config);
            if !is_due {
                self.is_waiting.set(true);
                executor::timeout(wait, self.news.wait()).await;
                self.is_waiting.set(false);
            } else if self.export_some(running, true).await == Some(false) {
                executor::sleep(REST).await;
            }
        }
    }

    /// Exports one batch, and says whether that succeeded. `None` if nothing is queued.
    async fn export_some(&self, running: &Rc<Running>, retries: bool) -> Option<bool> {
        let (_turn, settings) = (self.turn.take().await, running.config().global.otel.clone());
        let (batches, spans) = self.take_batch(&settings);
        self.count(|figures| figures.queued -= spans);
        let instance = self.instance.get().filter(|_| spans > 0)?;
        match export::post(running, &settings, (instance, batches), retries).await {
            Ok(rejected) => self.count(|figures| {
                figures.rejected += rejected.min(spans);
                figures.exported += spans.saturating_sub(rejected);
            }),
            Err(cause) => {
                self.count(|it| {
                    (it.failed, it.failed_exports) = (it.failed + spans, it.failed_exports + 1)
                });
                if self.warned.get().is_none_or(|warned| warned.elapsed() >= WARNING_INTERVAL) {
                    self.warned.set(Some(Instant::now()));
                    running.warn(&format!("cannot export spans, and drop them: {cause}"));
                }
                return Some(false);
            }
        }
        Some(true)
    }

    /// The oldest, with how many spans they are. What one core has sent at once stays together.
    fn take_batch(&self, settings: &Otel) -> (Vec<SpanBatch>, u64) {
        let (mut queue, mut taken, mut spans, mut bytes) =
            (self.queue.borrow_mut(), Vec::new(), 0, 0);
        while let Some((next, _)) = queue.front() {
            let (more_spans, more_bytes) = (spans + next.count as usize, bytes + next.bytes.len());
            if spans > 0 && (more_spans > settings.batch_size() || more_bytes > MAX_EXPORT_BYTES) {
                break;
            }
            (spans, bytes) = (more_spans, more_bytes);
            taken.extend(queue.pop_front().map(|(batch, _)| batch));
        }
        self.queued_bytes.update(|queued| queued - bytes);
        (taken, spans as u64)
    }

    fn count(&self, change: impl FnOnce(&mut Figures)) {
        let mut figures = self.figures.get();
        change(&mut figures);
        self.figures.set(figures);
    }
}
