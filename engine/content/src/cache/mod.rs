//! A shared HTTP cache (RFC 9111).

mod answer;
mod directives;
mod flights;
mod memory;
mod object;
mod store;
mod update;
mod vary;

use std::time::Duration;

pub use answer::answer;
pub use directives::Wishes;
pub use flights::{Flight, Flights, Landing, Role, Waiter};
pub use memory::Body;
pub use object::{Description, Object, Standing};
pub use store::{Epoch, Found, Key, Store};
pub use update::{ask_if_changed, outdated_by, refreshed};

/// A moment on both clocks.
#[derive(Clone, Copy)]
pub struct Time {
    pub monotonic: Duration,
    pub unix_seconds: u64,
}

#[cfg(test)]
mod tests;
