//! The checks of one server, one after another, and the errors in its traffic that bring them forward.

use std::cell::Cell;
use std::rc::Rc;
use std::time::{Duration, Instant};

use ringway_config::OnError;
use ringway_config::script::Status;
use ringway_proxy::Stat;
use ringway_proxy::trace;
use ringway_proxy::tracing::{self, Subject, TraceLevel, TraceSource};

use super::news;
use super::outcome::Outcome;
use super::probe;
use super::settle::Cause;
use super::watch::Watch;
use crate::executor::{self, Signal};
use crate::running::Running;

#[derive(Default)]
pub struct Schedule {
    /// When the first burst of errors came that no check has begun since.
    hurried_at: Cell<Option<Instant>>,
    /// Ends a wait for the next check, or for a data core's answer.
    pub signal: Signal,
    last: Cell<Option<Status>>,
}

/// `interval`, varied by `spread-checks`.
pub fn jittered(running: &Running, interval: Duration) -> Duration {
    match running.config().global.checks.jitter_percent {
        0 => interval,
        most => interval.mul_f64(1.0 + f64::from(most) / 100.0 * (2.0 * fastrand::f64() - 1.0)),
    }
}

impl Watch {
    /// Only this runs the server's checks, so no two overlap.
    pub async fn run(self: Rc<Self>, running: Rc<Running>, delay: Duration) {
        let mut due = Instant::now() + delay;
        self.schedule.last.set(None);
        // At the start, what an earlier process knew is laid in first.
        executor::pause().await;
        loop {
            due = self.wait(due).await;
            let places = running.checks.places.borrow().as_ref().map(|(_, all)| all.clone());
            let _place = if let Some(places) = &places { Some(places.take().await) } else { None };
            let started = Instant::now();
            self.schedule.hurried_at.set(None);
            self.trace(&running, |it| trace!(Check, State, Open, it, "a check begins"));
            // The future is boxed so that a task is small between its checks.
            if let Some(outcome) = Box::pin(probe::check(&running, &self)).await {
                self.record(&running, &outcome, started.elapsed());
            }
            // A late start is made up for, so that the checks stay spread as they were.
            let interval = jittered(&running, self.standing.borrow().interval());
            due = Instant::now() + (interval - started.duration_since(due).min(interval / 2));
        }
    }

    /// Waits until `due`, or for less after a burst of errors. Returns when the wait was to end.
    async fn wait(&self, mut due: Instant) -> Instant {
        loop {
            if let Some(since) = self.schedule.hurried_at.get() {
                due = due.min(since + self.standing.borrow().hurried_interval());
            }
            let Some(left) = due.checked_duration_since(Instant::now()) else { return due };
            if executor::timeout(Some(left), self.schedule.signal.wait()).await.is_none() {
                return due;
            }
        }
    }

    /// Carries out `on-error` for each burst of errors, and wakes its task.
    pub fn hear(&self, running: &Rc<Running>) {
        let (bursts, (backend, server)) = (self.state.take_bursts(), self.place.get());
        if !self.is_checked() {
            return;
        }
        let check = running.config().backends[backend].servers[server].check;
        let info = format!("Detected {} consecutive errors", check.error_limit);
        let failure = Outcome::with_info(Status::TrafficErrors, info);
        for _ in 0..bursts {
            self.schedule.hurried_at.update(|since| since.or(Some(Instant::now())));
            match check.on_error {
                _ if !self.standing.borrow().health().is_up() => break,
                OnError::FastInter => break,
                OnError::FailCheck => {}
                OnError::SuddenDeath => self.standing.borrow_mut().weaken(2),
                OnError::MarkDown => self.standing.borrow_mut().weaken(1),
            }
            self.record(running, &failure, Duration::ZERO);
        }
        self.schedule.signal.raise();
    }

    /// Has `report` tell of its server, if checks are traced.
    fn trace(&self, running: &Running, report: impl FnOnce(Subject)) {
        if tracing::is_on(TraceSource::Check, TraceLevel::Error) {
            let (config, (backend, server)) = (running.config(), self.place.get());
            let backend = &config.backends[backend];
            report(Subject::of_server(&backend.name, &backend.servers[server].name));
        }
    }

    fn record(&self, running: &Rc<Running>, outcome: &Outcome, took: Duration) {
        let (before, row) = (*self.standing.borrow(), self.row());
        self.standing.borrow_mut().record(outcome.status);
        let (after, last) =
            (*self.standing.borrow(), self.schedule.last.replace(Some(outcome.status)));
        row.adjust(Stat::CheckFailures, (!outcome.status.passes() && self.state.is_up()).into());
        self.trace(running, |it| match (outcome.status.passes(), took.as_micros()) {
            (true, micros) => trace!(Check, User, Result, it, "passes in {micros} us, {outcome}"),
            (false, micros) => trace!(Check, Error, Error, it, "fails in {micros} us, {outcome}"),
        });
        row.history().check = Some(outcome.report(took, after.streak()));
        if (before, last) != (after, Some(outcome.status)) {
            news::log_result(running, self, "Health", (outcome, took), after);
        }
        if outcome.status == Status::ConnectTimeout {
            let (backend, server) = self.place.get();
            running.discovery.doubt(&running.config().backends[backend].servers[server]);
        }
        if before.health() != after.health() {
            running.checks.settle(running, self, Cause::Check(outcome, took));
        }
    }
}
