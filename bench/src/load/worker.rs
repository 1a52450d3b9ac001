//! One thread of load: when each request goes, and how long it took.
//!
//! In an open loop, request `n` of the run is due at `n / rate` seconds. A free connection takes the
//! earliest request that nobody has, and latency counts from when that was due. So the wait for a
//! connection behind a stalled server is measured, not omitted.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::Sender;
use std::task::Poll;
use std::time::Duration;

use ringway_runtime::{
    Instant, TaskId, now, sleep, sleep_until, spawn, timeout_at, until, yield_now,
};

use super::Plan;
use super::client::Client;
use super::plan::Response;
use super::tally::{Failure, Tally};

/// How often the stop flag is read. It divides a second.
const TICK: Duration = Duration::from_millis(100);
/// How long after the end of an open loop its overdue requests may still be sent.
const CATCH_UP: Duration = Duration::from_secs(1);
/// A closed loop waits this long after it failed to connect, rather than spin.
const RECONNECT_PAUSE: Duration = Duration::from_millis(10);
/// Far timers may fire a millisecond late, so a long wait ends with a short one of this length.
const APPROACH: Duration = Duration::from_millis(3);
/// Unsent requests enter the histogram in at most this many groups.
const UNSENT_GROUPS: u64 = 1000;

/// What a thread is given.
pub(super) struct Assignment {
    pub plan: Arc<Plan>,
    /// Which of the plan's threads this is.
    pub index: u32,
    pub start: Instant,
    pub stop: Arc<AtomicBool>,
    pub completed: Arc<Completed>,
    /// Takes a tally each second if the plan asks for progress, and one at the end.
    pub results: Sender<Tally>,
}

/// A thread's count of good responses, warm-up included, on a cache line of its own.
#[derive(Default)]
#[repr(align(128))]
pub(super) struct Completed(pub AtomicU64);

struct Worker {
    job: Assignment,
    measure_from: Instant,
    end: Instant,
    /// The measured requests that this thread may still send.
    quota: Cell<u64>,
    /// The run-wide number of this thread's next request in an open loop.
    next_number: Cell<u64>,
    tally: RefCell<Tally>,
    /// The senders that have more to do.
    active: Cell<u64>,
    ended: Cell<bool>,
}

/// Sends this thread's share of the load.
pub(super) async fn run(job: Assignment) {
    let plan = job.plan.clone();
    let (threads, index) = (u64::from(plan.threads), u64::from(job.index));
    let share = |total: u64| total / threads + u64::from(index < total % threads);
    let measure_from = job.start + plan.warm_up;
    let clients = Client::for_request(&plan.request, share(plan.connections.into()) as usize);
    let worker = Rc::new(Worker {
        job,
        measure_from,
        end: measure_from.after(plan.duration),
        quota: Cell::new(plan.requests.map_or(u64::MAX, share)),
        next_number: Cell::new(index),
        tally: RefCell::new(Tally::new()),
        active: Cell::new(clients.len() as u64),
        ended: Cell::new(false),
    });
    let supervisor = TaskId::current();
    let start = |client| {
        let worker = worker.clone();
        spawn(async move {
            worker.drive_until_ended(client).await;
            worker.active.update(|active| active - 1);
            supervisor.wake();
        })
    };
    let tasks: Vec<_> = clients.into_iter().map(start).collect();
    worker.supervise().await;
    worker.ended.set(true);
    tasks.into_iter().for_each(TaskId::wake);
    ringway_runtime::yield_now().await;
}

impl Worker {
    async fn supervise(&self) {
        let all_done = || if self.active.get() == 0 { Poll::Ready(()) } else { Poll::Pending };
        let (mut tick, mut report_at) =
            (self.job.start + TICK, self.measure_from + Duration::from_secs(1));
        while !self.job.stop.load(Relaxed)
            && timeout_at(tick.min(report_at), until(all_done)).await.is_none()
        {
            tick = now() + TICK;
            if now() >= report_at {
                report_at = report_at + Duration::from_secs(1);
                if self.job.plan.progress {
                    self.hand_over(now());
                }
            }
        }
        self.count_unsent();
        // An open loop that runs its course covers the gap after its last request too.
        let next_due = self
            .job
            .plan
            .rate
            .filter(|_| self.active.get() == 0)
            .map(|rate| self.due(rate, self.next_number.get()));
        self.hand_over(next_due.map_or(now(), |due| due.min(self.end).max(now())));
    }

    fn hand_over(&self, until: Instant) {
        let tally =
            Tally { elapsed: until.since(self.measure_from), ..self.tally.replace(Tally::new()) };
        // Nobody listens only if the run was abandoned.
        let _ = self.job.results.send(tally);
    }

    async fn drive_until_ended(&self, client: Client) {
        let mut drive = pin!(self.drive(client));
        poll_fn(
            |context| if self.ended.get() { Poll::Ready(()) } else { drive.as_mut().poll(context) },
        )
        .await;
    }

    async fn drive(&self, mut client: Client) {
        let plan = &*self.job.plan;
        while self.quota.get() > 0 && now() < self.end + CATCH_UP {
            if now() < self.end {
                client.prepare().await;
            }
            let Some(due) = self.claim() else { return };
            if plan.rate.is_some() {
                wait_precisely(due).await;
            }
            let outcome = timeout_at(now() + plan.request.timeout, client.exchange()).await;
            let outcome = outcome.unwrap_or(Err(Failure::Timeout));
            self.record(due, outcome, client.take_opened());
            match (outcome, plan.rate) {
                (Err(Failure::Connect(_) | Failure::Untrusted | Failure::NoHttp2), None) => {
                    sleep(RECONNECT_PAUSE).await
                }
                // A failure may come without any wait, and must not keep the thread to itself.
                (Err(_), _) => yield_now().await,
                (Ok(_), _) => {}
            }
        }
    }

    /// Takes the next request, and says when it is due.
    fn claim(&self) -> Option<Instant> {
        let plan = &self.job.plan;
        let due =
            plan.rate.map_or_else(Instant::read, |rate| self.due(rate, self.next_number.get()));
        if due >= self.end || self.quota.get() == 0 {
            return None;
        }
        self.next_number.update(|number| number + u64::from(plan.threads));
        self.quota.update(|quota| quota - u64::from(due >= self.measure_from));
        Some(due)
    }

    fn due(&self, rate: f64, number: u64) -> Instant {
        self.job.start + Duration::from_nanos((number as f64 * 1e9 / rate) as u64)
    }

    fn record(&self, due: Instant, outcome: Result<Response, Failure>, opened: u64) {
        let verdict = outcome.and_then(|response| self.job.plan.request.check(response));
        let tally = &mut *self.tally.borrow_mut();
        tally.connections_opened += opened;
        match verdict {
            Ok(()) => self.job.completed.0.store(self.job.completed.0.load(Relaxed) + 1, Relaxed),
            Err(failure) => tally.add_failure(failure, 1),
        }
        if due < self.measure_from {
            return;
        }
        if let Ok(response) = outcome {
            *tally.statuses.entry(response.status).or_default() += 1;
            tally.body_bytes += response.body_bytes;
        }
        tally.succeeded += u64::from(verdict.is_ok());
        // Leaving out the requests that timed out would flatter the tail.
        if matches!(verdict, Ok(()) | Err(Failure::Timeout)) {
            tally.add_latency(Instant::read().since(due), 1);
        }
    }

    /// Counts the requests that fell due and were never sent, each with the time it has waited.
    fn count_unsent(&self) {
        let plan = &self.job.plan;
        let Some(rate) = plan.rate else { return };
        let count_by =
            |time: Instant| (time.since(self.job.start).as_nanos() as f64 * rate / 1e9) as u64;
        let first = self.next_number.get().max(count_by(self.measure_from));
        let threads = u64::from(plan.threads);
        let unsent = count_by(now().min(self.end))
            .saturating_sub(first)
            .div_ceil(threads)
            .min(self.quota.get());
        let group = unsent.div_ceil(UNSENT_GROUPS).max(1);
        let tally = &mut *self.tally.borrow_mut();
        tally.unsent = unsent;
        for done in (0..unsent).step_by(group as usize) {
            tally.add_latency(
                now().since(self.due(rate, first + done * threads)),
                group.min(unsent - done),
            );
        }
    }
}

async fn wait_precisely(due: Instant) {
    if let Some(far) = due.since(now()).checked_sub(2 * APPROACH) {
        sleep(far + APPROACH).await;
    }
    sleep_until(due).await;
}
