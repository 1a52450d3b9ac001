//! What Ringway's processes hand to each other: a master to its workers, and an old process to a new.

mod channel;
mod message;
mod origin;
mod parcel;
mod snapshot;

pub use channel::Channel;
pub use message::{Message, Order, Outcome, PATIENCE, Supervision, refusal};
pub use origin::Origin;
pub use parcel::Parcel;
pub use snapshot::{Digests, Recorder, Snapshot};
