//! What sends one request at a time, in any protocol.

use std::rc::Rc;

use super::plan::{Request, Response};
use super::tally::Failure;
use super::target::Way;
use super::{h1, h2, udp};

pub(super) enum Client {
    Http1(Box<h1::Client>),
    /// One of the senders on a connection.
    Http2(Rc<h2::Client>),
    #[cfg(feature = "http3")]
    Http3(Rc<super::h3::Client>),
    Udp(Box<udp::Client>),
}

impl Client {
    /// The senders for that many connections.
    pub fn for_request(request: &Request, connections: usize) -> Vec<Self> {
        match &request.target.way {
            Way::Tcp => {}
            Way::Udp => {
                return (0..connections)
                    .map(|_| Self::Udp(udp::Client::new(request).into()))
                    .collect();
            }
            #[cfg(feature = "http3")]
            Way::Quic(settings) => {
                let senders = |_| {
                    std::iter::repeat_n(
                        super::h3::Client::new(request, settings),
                        request.streams.unwrap_or(1) as usize,
                    )
                };
                return (0..connections).flat_map(senders).map(Self::Http3).collect();
            }
        }
        let Some(streams) = request.streams else {
            let clients = h1::Client::for_request(request).take(connections);
            return clients.map(Box::new).map(Self::Http1).collect();
        };
        let clients = h2::Client::for_request(request).take(connections);
        clients
            .flat_map(|each| std::iter::repeat_n(each, streams as usize))
            .map(Self::Http2)
            .collect()
    }

    /// Does what should not be timed as part of the next request.
    pub async fn prepare(&mut self) {
        match self {
            Self::Http1(client) => client.prepare().await,
            Self::Http2(client) => client.prepare(),
            #[cfg(feature = "http3")]
            Self::Http3(client) => client.prepare(),
            Self::Udp(_) => {}
        }
    }

    pub async fn exchange(&mut self) -> Result<Response, Failure> {
        match self {
            Self::Http1(client) => client.exchange().await,
            Self::Http2(client) => client.exchange().await,
            #[cfg(feature = "http3")]
            Self::Http3(client) => client.exchange().await,
            Self::Udp(client) => client.exchange().await,
        }
    }

    /// How many connections were opened since the last call.
    pub fn take_opened(&mut self) -> u64 {
        match self {
            Self::Http1(client) => client.take_opened(),
            Self::Http2(client) => client.take_opened(),
            #[cfg(feature = "http3")]
            Self::Http3(client) => client.take_opened(),
            Self::Udp(client) => client.take_opened(),
        }
    }
}
