//! The runtime command line, on each `stats socket` and through a master.

mod acme;
mod caches;
mod commands;
mod configuration;
mod descriptors;
mod errors;
mod events;
mod info;
mod key_sets;
mod lifecycle;
mod listeners;
mod modes;
mod peers;
mod proxies;
mod quic;
mod rates;
mod request;
mod resolvers;
mod scripts;
mod servers;
mod session;
mod ssl;
mod stats;
mod stick_tables;
mod streams;
mod tables;
mod tail;
mod text;
mod threads;
mod traces;

pub use commands::{find_backend, find_server, forms, run};
pub use listeners::Listeners;
pub use request::{payload_mark, split};
pub use servers::{change as change_server, force as force_server};
pub use session::Session;
pub use tail::GREETING as TAIL_GREETING;
