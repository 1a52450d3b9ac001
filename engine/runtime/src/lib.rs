//! A single-thread executor on io_uring, for Ringway's data cores. It knows no protocol.
//!
//! Each thread makes a [`Runtime`] and runs tasks on it. Tasks share state through `Rc` and `Cell`,
//! and reach other threads through an [`inbox()`]. The functions here panic on a thread that has no
//! runtime. This is the only crate of the project with `unsafe` code.
//!
//! ```
//! use std::os::unix::net::UnixStream;
//! use ringway_runtime::{Runtime, Socket, until};
//!
//! let (near, far) = UnixStream::pair()?;
//! let received = Runtime::new()?.block_on(async {
//!     let (near, far) = (Socket::new(near.into()), Socket::new(far.into()));
//!     near.write(b"hello");
//!     until(|| far.poll_receive()).await
//! })?;
//! assert_eq!(received.as_deref(), Some(&b"hello"[..]));
//! # Ok::<(), std::io::Error>(())
//! ```

#![allow(unsafe_code)]

mod buffer;
mod counters;
mod datagram;
mod driver;
mod heap;
mod inbox;
mod listener;
mod mapped;
pub mod observe;
pub mod os;
mod pool;
mod readiness;
mod recycled;
mod ring;
mod socket;
mod support;
mod task;
mod time;
pub mod topology;
mod warm;
mod wheel;
mod words;

pub use buffer::{Buf, BufMut, BufQueue};
pub use counters::{Counter, CounterSegment, CounterWindow};
pub use datagram::{Datagram, Datagrams, Route};
pub use driver::Runtime;
pub use heap::{CountingAllocator, heap_growth};
pub use inbox::{AttachedInbox, Inbox, Outbox, inbox};
pub use listener::Listener;
pub use mapped::Mapped;
pub use pool::free_spare_blocks;
pub use readiness::Watch;
pub use recycled::Recycled;
pub use rustix::io::Errno;
pub use socket::{BeforeSend, Pipe, PipeLimits, Socket, close_spare_pipes, open_pipes};
pub use support::{Unsupported, check_support, ring_entries};
pub use task::{TaskId, spawn, until, wake_all, yield_now};
pub use time::{Instant, now, poll_deadline, sleep, sleep_until, timeout_at};
pub use warm::Region;
pub use words::Words;
