//! QUIC without sockets: quiche, with Ringway's certificates, connection IDs and limits.
//!
//! A [`Door`] makes the connections of a bind, and [`dial`] one to a server. Their handshakes run in
//! BoringSSL, which asks `ringway-tls` for every choice, signature and verdict. A [`Sender`] paces a
//! connection's packets and joins them for segmentation offload.

#![forbid(unsafe_code)]

mod chunk;
mod ids;
mod sender;
mod settings;
mod stateless;
mod tls;

pub use chunk::{Chunk, Chunks, Meter};
pub use ids::{Home, ID_BYTES, Id, Keys, SHARD_OFFSET};
pub use quiche;
pub use sender::{Batch, Sender};
pub use settings::Settings;
pub use stateless::{Refusal, negotiate, refuse, reset, retry};
pub use tls::{Door, dial, failure, keep_session, terms};

pub type Connection = quiche::Connection<Chunks>;
