//! The runtime against real sockets and threads.

mod datagrams;
mod inbox;
mod sockets;
mod tasks;

use std::future::Future;
use std::time::Duration;

use ringway_runtime::{Runtime, now, timeout_at};

/// Runs `future` on a new runtime whose ring is small enough to overflow.
fn run<F: Future>(future: F) -> F::Output {
    let mut runtime = Runtime::with_ring_entries(8).unwrap();
    let bounded = async { timeout_at(now() + Duration::from_secs(60), future).await };
    runtime.block_on(bounded).expect("the test ends within its deadline")
}
