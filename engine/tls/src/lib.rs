//! TLS without sockets: bytes go in, and bytes come out.
//!
//! [`Contexts`] reads the files that a configuration names. Its [`Acceptor`]s and [`Connector`]s
//! start a [`Handshake`], which rustls carries out. That ends in [`Records`], which seal and open
//! in the caller's buffers. [`Session`] joins the two for callers that can afford copies.

#![forbid(unsafe_code)]

mod accept;
mod algorithms;
mod connect;
mod contexts;
mod error;
mod facts;
mod files;
mod handshake;
mod record;
mod session;
mod shards;
mod verify;
mod x509;

pub use accept::Acceptor;
pub use connect::{Connector, Target, without_port};
pub use contexts::Contexts;
pub use error::{Error, Failure};
pub use facts::{Facts, Terms};
pub use files::Identity;
pub use handshake::Handshake;
pub use record::{Opened, Records};
pub use rustls;
pub use session::Session;
pub use verify::Verdict;
pub use x509::{Certificate, Name, fingerprint};
