//! Stick tables on cores that share nothing.
//!
//! A [`Table`] is split into shards by a hash of the key, and one core owns each. Only that core
//! writes to it. Any thread may read it, with no lock and no message. A stream's [`Tracking`] sends
//! its changes to the owner in batches, and gets the entry back as its own change left it. So each
//! request sees a count of its own, and a limit is exact.

mod desk;
mod entry;
mod follow;
mod layout;
mod rate;
mod record;
mod server_key;
mod shard;
mod share;
mod table;
#[cfg(test)]
mod tests;
mod tracking;

pub use desk::{Batch, Desk, Handle, Hold, Seat};
pub use entry::{Change, Entry, Reading};
pub use follow::Follower;
pub use layout::Field;
pub use rate::{Millis, Rate};
pub use record::{Merge, Record};
pub use server_key::{server_key, server_name};
pub use shard::Shard;
pub use table::{Key, Table};
pub use tracking::{Recall, Subject, Tracking};
