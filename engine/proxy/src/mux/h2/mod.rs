//! HTTP/2 on a socket, towards a client or a server.
//!
//! A connection is a [`Link`], which one task drives: it reads frames, hands each to its stream's
//! lane, and wakes that stream's task. Streams write frames into the link's output through their
//! [`Channel`]. The driver runs behind them in the same turn, and sends it all at once.

mod bridge;
mod channel;
mod client;
mod close;
mod heads;
mod input;
mod link;
mod output;
mod serve;
mod server;
mod settings;
mod traces;
mod workers;

pub use bridge::serve_bridge;
use channel::Channel;
pub use link::Link;
pub use serve::{start, start_reversed};
pub use server::Exchange;
pub use workers::Workers;
