//! Ringway's load tools: a test [`origin`], a [`load`] generator, and a harness that uses both to
//! [`compare`] proxies. `docs/load-tools.md` is their manual.

pub mod compare;
mod link;
pub mod load;
pub mod origin;
pub mod program;
#[cfg(feature = "http3")]
mod quic;
mod relay;
mod server;
mod streams;
mod threads;
mod tls;
mod units;
mod wire;

/// Why a build cannot do what `--http3` asks.
#[cfg(not(feature = "http3"))]
const NO_HTTP3: &str = "this build has no HTTP/3; build it with `make`, or with `--features http3`";
