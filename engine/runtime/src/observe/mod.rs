//! What a runtime can tell of itself.

mod profile;
mod pulse;

use crate::{buffer, driver, socket};

pub(crate) use profile::Profiler;
pub use profile::{ProfileMode, TaskTimes, profile, reset_profile, set_profiling};
pub use pulse::{Pulse, note_work};

/// Gives the name of a task's future. Keeping this costs less than keeping the name.
pub(crate) type TaskKind = fn() -> &'static str;

/// The counts of one runtime since its start, and what it holds now.
pub struct Activity {
    pub turns: u64,
    /// The turns that ended with nothing left to do.
    pub sleeps: u64,
    pub polls: u64,
    pub tasks: usize,
    pub operations_in_flight: usize,
    /// For each size of buffer: that size, and how many wait to be used again.
    pub spare_buffers: [(usize, usize); 2],
    pub spare_pipes: usize,
}

/// That of this thread's runtime.
pub fn activity() -> Activity {
    driver::with(|driver| Activity {
        turns: driver.turn.get(),
        sleeps: driver.sleeps.get(),
        polls: driver.tasks.polls.get(),
        tasks: driver.tasks.count(),
        operations_in_flight: driver.in_flight.get(),
        spare_buffers: buffer::spare_blocks(),
        spare_pipes: socket::spare_pipes(),
    })
}

/// The path of the function that a task runs, without its crate.
fn short_name(name: &'static str) -> &'static str {
    let name = name.trim_end_matches("::{{closure}}");
    name.split_once("::").map_or(name, |(_, path)| path)
}
