//! TLS without sockets: bytes go in, and bytes come out.
//!
//! [`Contexts`] reads the files that a configuration names into a [`Store`]. Its [`Acceptor`]s and [`Connector`]s
//! start a [`Handshake`], which rustls carries out. That ends in [`Records`], which seal and open
//! in the caller's buffers. [`Session`] joins the two for callers that can afford copies.

#![forbid(unsafe_code)]

mod accept;
pub mod acme;
mod algorithms;
mod connect;
mod contexts;
mod der;
mod error;
mod facts;
mod files;
mod foreign;
mod handshake;
mod identity;
mod issue;
mod keyless;
mod ocsp;
mod record;
mod session;
mod shards;
mod store;
mod verify;
mod x509;

pub use accept::{Acceptor, Offer, TicketKey};
pub use connect::{Approach, Connector, Target, without_port};
pub use contexts::Contexts;
pub use error::{Error, Failure};
pub use facts::{Facts, Secrets, Terms};
pub use foreign::{Allowed, Credential};
pub use handshake::Handshake;
pub use identity::Identity;
pub use issue::new_key;
pub use ocsp::{OcspResponse, Staple, Updates};
pub use record::{Opened, Records};
pub use rustls;
pub use session::Session;
pub use store::{
    Amendment, Bundle, BundleKind, Draft, Entry, List, Part, Position, Store, TicketKeys, list_name,
};
pub use verify::Verdict;
pub use x509::{Certificate, Name, fingerprint, long_time, revocation_details};

/// Seconds since 1970.
pub fn now() -> i64 {
    rustls::pki_types::UnixTime::now().as_secs() as i64
}
