//! The runtime command line, on each `stats socket` and through a master.

mod commands;
mod info;
mod lifecycle;
mod listeners;
mod modes;
mod proxies;
mod request;
mod servers;
mod session;
mod stats;
mod tables;
mod text;

pub use commands::{find_backend, find_server, forms};
pub use listeners::Listeners;
pub use servers::change as change_server;
pub use session::Session;
