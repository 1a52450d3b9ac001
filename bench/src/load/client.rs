//! What sends one request at a time, in either version.

use std::rc::Rc;

use super::plan::{Request, Response};
use super::tally::Failure;
use super::{h1, h2};

pub(super) enum Client {
    Http1(Box<h1::Client>),
    /// One of the senders on a connection.
    Http2(Rc<h2::Client>),
}

impl Client {
    /// The senders for that many connections.
    pub fn for_request(request: &Request, connections: usize) -> Vec<Self> {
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
        }
    }

    pub async fn exchange(&mut self) -> Result<Response, Failure> {
        match self {
            Self::Http1(client) => client.exchange().await,
            Self::Http2(client) => client.exchange().await,
        }
    }

    /// How many connections were opened since the last call.
    pub fn take_opened(&mut self) -> u64 {
        match self {
            Self::Http1(client) => client.take_opened(),
            Self::Http2(client) => client.take_opened(),
        }
    }
}
