//! Ringway's data cores: they accept connections, choose servers and forward bytes.
//!
//! The control core holds an [`Engine`]; all else here runs on the data cores. Types with `Shared`
//! in their name are seen by every core. The others belong to one, and use `Rc` and `Cell`.

mod backend;
mod core;
mod engine;
mod frontend;
mod generation;
mod lease;
mod log;
mod mux;
mod net;
mod stats;
mod status;
mod stream;
mod transport;

pub use engine::{CorePlan, Engine, Event, Listening, StartError};
pub use log::{LogBatch, LogRecord, Logs};
pub use net::socket_address;
pub use status::Info;
