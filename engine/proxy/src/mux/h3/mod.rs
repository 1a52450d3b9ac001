//! HTTP/3 on QUIC, towards a client or a server.
//!
//! A connection is a [`Link`], which one task drives: it gives quiche the datagrams, wakes the streams
//! that have news, and sends what is due. A stream reads straight from quiche through its [`Channel`],
//! so flow control is its back-pressure. What it writes waits in its lane until there is room.

mod channel;
mod client;
mod input;
mod link;
mod output;
mod released;
mod serve;
mod server;
mod summary;
mod traces;
mod wire;

use channel::Channel;
pub use link::{Driving, Ending, Link};
pub use serve::Driver;
pub use server::Exchange;
pub use summary::summaries;
pub use wire::Wire;
