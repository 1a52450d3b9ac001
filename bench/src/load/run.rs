//! A run in progress: its threads, and the gathering of their results.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver};
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::{Result, anyhow};
use ringway_runtime::{Instant, yield_now};

use super::Plan;
use super::report::Report;
use super::tally::Tally;
use super::worker::{self, Assignment, Completed};
use crate::{program, threads};

/// Load that is being sent.
pub(crate) struct Run {
    plan: Arc<Plan>,
    threads: Vec<Thread>,
}

struct Thread {
    handle: JoinHandle<()>,
    completed: Arc<Completed>,
    results: Receiver<Tally>,
}

impl Run {
    /// Starts the threads, on the CPUs that the caller may use. Setting `stop` ends the run within
    /// a tenth of a second, and abandons the requests in flight.
    pub fn start(plan: Plan, stop: Arc<AtomicBool>) -> Result<Self> {
        program::require_descriptors(plan.connections + 2 * plan.threads)?;
        let plan = Arc::new(plan);
        let (mut threads, mut starters) = (Vec::new(), Vec::new());
        for index in 0..plan.threads {
            let (starter, started) = mpsc::channel();
            let (sender, results) = mpsc::channel();
            let completed = Arc::<Completed>::default();
            let (plan, stop, counter) = (plan.clone(), stop.clone(), completed.clone());
            let handle = threads::spawn(plan.threads as usize, async move || {
                let Ok(start) = started.recv() else { return };
                // The loop's clock stood still while the thread waited.
                yield_now().await;
                worker::run(Assignment {
                    plan,
                    index,
                    start,
                    stop,
                    completed: counter,
                    results: sender,
                })
                .await;
            })?;
            threads.push(Thread { handle, completed, results });
            starters.push(starter);
        }
        let start = Instant::read();
        starters.iter().try_for_each(|starter| starter.send(start))?;
        Ok(Self { plan, threads })
    }

    /// The good responses so far, warm-up included.
    pub fn completed(&self) -> u64 {
        self.threads.iter().map(|thread| thread.completed.0.load(Relaxed)).sum()
    }

    /// Waits for the end.
    pub fn wait(self) -> Result<Report> {
        self.finish(|_, _| {})
    }

    /// Waits for the end. If the plan asks for progress, `each_second` gets the number and the
    /// results of each whole second.
    pub(super) fn finish(self, mut each_second: impl FnMut(u64, &Tally)) -> Result<Report> {
        let mut total = Tally::new();
        for second in 1.. {
            let mut parts = self.threads.iter().filter_map(|thread| thread.results.recv().ok());
            let Some(mut tally) = parts.next() else { break };
            parts.for_each(|part| tally.merge(&part));
            if self.plan.progress && tally.elapsed >= Duration::from_secs(second) {
                each_second(second, &tally);
            }
            total.merge(&tally);
        }
        for thread in self.threads {
            thread.handle.join().map_err(|_| anyhow!("a load thread panicked"))?;
        }
        Ok(Report::new(&self.plan, &total))
    }
}
