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
mod tables;
mod text;

pub use listeners::Listeners;
