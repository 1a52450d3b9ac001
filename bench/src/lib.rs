//! Ringway's load tools: a test [`origin`], a [`load`] generator, and a harness that uses both to
//! [`compare`] proxies. `docs/load-tools.md` is their manual.

pub mod compare;
mod link;
pub mod load;
pub mod origin;
pub mod program;
mod relay;
mod server;
mod streams;
mod threads;
mod tls;
mod units;
mod wire;
