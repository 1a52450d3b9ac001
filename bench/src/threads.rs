//! Threads that each run a runtime.

use std::sync::mpsc;
use std::thread::{self, JoinHandle};

use anyhow::{Context, Result};
use ringway_runtime::{Runtime, Unsupported, ring_entries};

/// The most threads that a tool runs.
pub(crate) const MAX_THREADS: i64 = 1024;

/// Runs `main` on a new thread, one of `count`, and returns once its ring is set up.
pub(crate) fn spawn(
    count: usize,
    main: impl AsyncFnOnce() + Send + 'static,
) -> Result<JoinHandle<()>> {
    let (report, outcome) = mpsc::channel();
    let body = move || match Runtime::with_ring_entries(ring_entries(count)) {
        Ok(mut runtime) => {
            let _ = report.send(Ok(()));
            runtime.block_on(main());
        }
        Err(error) => drop(report.send(Err(Unsupported::from(error)))),
    };
    let thread = thread::Builder::new().spawn(body).context("cannot start a thread")?;
    outcome.recv().context("a thread ended as it started")??;
    Ok(thread)
}
