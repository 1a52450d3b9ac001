//! Ringway's data cores: they accept connections, choose servers and forward bytes.
//!
//! The control core holds an [`Engine`]; all else here runs on the data cores. Types with `Shared`
//! in their name are seen by every core. The others belong to one, and use `Rc` and `Cell`.

mod backend;
mod core;
mod counters;
mod engine;
mod filter;
mod frontend;
mod generation;
mod lease;
mod log;
mod lookup;
mod mux;
mod net;
mod script;
mod service;
mod spans;
mod stats;
mod status;
mod stream;
pub mod tracing;
mod transport;

pub use backend::probe::{PoolAnswer, PoolQuestion, QuicQuestion};
pub use backend::{Health, ServerState, SharedBackend, SharedServer};
pub use counters::{
    CheckReport, Histogram, History, Kind, Phase, Predecessor, Rate, Row, StatsFile, Totals,
};
pub use engine::{
    Change, CoreActivity, CorePlan, Engine, Event, Inspector, QuicSummary, StartError, ThreadState,
};
pub use generation::{
    Counted, FrontendState, Generation, Next, Planner, SharedFrontend, SharedListener,
};
pub use log::{LogBatch, LogRecord, LogWriter, Logs};
pub use lookup::LookupCall;
pub use net::{Sockets, raise_descriptor_limit, socket_address};
pub use script::{FIGURES as SCRIPT_FIGURES, ScriptCall, ScriptLine, ScriptOrder, WANTS_INPUT};
pub use service::ServiceCall;
pub use spans::SpanBatch;
pub use stats::Stat;
pub use status::Info;
pub use stream::{Ending, Rejected, StreamSummary};
