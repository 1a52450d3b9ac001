//! The PROXY protocol, versions 1 and 2: a header that gives a connection's original addresses.
//!
//! ```
//! use ringway_protocols::proxy::{self, Endpoints};
//!
//! let endpoints = Endpoints { source: "192.0.2.1:4000".parse()?, destination: "192.0.2.2:80".parse()? };
//! let mut out = Vec::new();
//! proxy::encode_v1(Some(endpoints), &mut out);
//! assert_eq!(out, b"PROXY TCP4 192.0.2.1 192.0.2.2 4000 80\r\n");
//! assert_eq!(proxy::parse(&out)?.and_then(|header| header.endpoints), Some(endpoints));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod binary;
mod text;
pub mod tlv;

use std::net::{IpAddr, SocketAddr};

pub use binary::Builder;
pub use text::encode_v1;

/// A header that has been received.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header<'a> {
    /// Its length on the wire.
    pub len: usize,
    /// `None` if the connection's own addresses stand.
    pub endpoints: Option<Endpoints>,
    /// The extensions, which are well formed. Read them with [`tlv::iter`].
    pub tlvs: &'a [u8],
}

/// The two ends of the original connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Endpoints {
    pub source: SocketAddr,
    pub destination: SocketAddr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("the bytes are not a PROXY header")]
    NotAHeader,
    #[error("the PROXY header is malformed, or fails its checksum")]
    Malformed,
    #[error("the PROXY header names an unknown protocol")]
    UnknownProtocol,
}

/// Reads the header that `input` begins with. `None` if more of it must arrive first.
pub fn parse(input: &[u8]) -> Result<Option<Header<'_>>, Error> {
    let begins_like = |signature: &[u8]| input.iter().zip(signature).all(|(a, b)| a == b);
    if begins_like(binary::SIGNATURE) {
        binary::parse(input)
    } else if begins_like(text::SIGNATURE) {
        text::parse(input)
    } else {
        Err(Error::NotAHeader)
    }
}

impl Endpoints {
    /// Both addresses in one family: IPv4 ones are mapped if the other is IPv6.
    fn ips(self) -> (IpAddr, IpAddr) {
        let mapped = |ip| match ip {
            IpAddr::V4(ip) => IpAddr::V6(ip.to_ipv6_mapped()),
            IpAddr::V6(_) => ip,
        };
        match (self.source.ip(), self.destination.ip()) {
            both @ (IpAddr::V4(_), IpAddr::V4(_)) => both,
            (source, destination) => (mapped(source), mapped(destination)),
        }
    }
}
