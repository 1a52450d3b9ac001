//! What a check's connection begins with: SOCKS4, and a PROXY header.

use std::io;
use std::net::SocketAddr;

use ringway_config::script::Connect;
use ringway_config::{Address, Global, Server};
use ringway_protocols::proxy::{self, Builder, Endpoints};
use ringway_protocols::socks4;

use crate::executor::Stream;

/// A server's settings, as they apply to its checks.
#[derive(Clone, Copy, Default)]
pub struct Preamble {
    /// The SOCKS4 proxy, and the address to ask it for.
    socks4: Option<(SocketAddr, SocketAddr)>,
    header: Option<Header>,
}

#[derive(Clone, Copy)]
enum Header {
    V1,
    V2Local,
    V2WithAddresses,
}

impl Preamble {
    /// For a connection to `target`.
    pub fn new(connect: &Connect, target: &Address, server: &Server, global: &Global) -> Self {
        let settings = server.preamble.as_deref();
        let inherited = settings.filter(|_| connect.inherits);
        let via_socks4 = connect.via_socks4 || inherited.is_some_and(|own| own.check_via_socks4);
        let target = match target {
            Address::Inet(target) if via_socks4 => Some(*target),
            _ => None,
        };
        let header = match (settings.is_some_and(|own| own.proxy_v2), global.checks_send_addresses)
        {
            (false, _) => Header::V1,
            (true, false) => Header::V2Local,
            (true, true) => Header::V2WithAddresses,
        };
        let has_header = connect.sends_proxy
            || inherited.is_some_and(|own| own.check_sends_header(&server.check));
        Self {
            socks4: settings.and_then(|own| own.socks4).zip(target),
            header: has_header.then_some(header),
        }
    }

    /// Where to connect, if not to the server itself.
    pub fn relay(&self) -> Option<Address> {
        self.socks4.map(|(relay, _)| Address::Inet(relay))
    }

    /// Sends it on a new connection.
    pub async fn send(&self, stream: &mut Stream) -> io::Result<()> {
        if let Some((_, target)) = self.socks4 {
            let SocketAddr::V4(target) = target else {
                return Err(io::Error::other("SOCKS4 can reach only an IPv4 address"));
            };
            stream.write_all(&socks4::request(target)).await?;
            let mut reply = [0; socks4::REPLY_BYTES];
            stream.read_exact(&mut reply).await?;
            if !socks4::is_granted(&reply) {
                return Err(io::Error::other("the SOCKS4 proxy refused the request"));
            }
        }
        let Some(header) = self.header else { return Ok(()) };
        let endpoints = stream.addresses().map(|(source, peer)| Endpoints {
            source,
            destination: self.socks4.map_or(peer, |(_, target)| target),
        });
        let mut bytes = Vec::new();
        // With no extension, a header cannot be too long.
        match header {
            Header::V1 => proxy::encode_v1(endpoints, &mut bytes),
            Header::V2Local => _ = Builder::local(&mut bytes).finish(false),
            Header::V2WithAddresses => _ = Builder::new(endpoints, &mut bytes).finish(false),
        }
        stream.write_all(&bytes).await
    }
}
