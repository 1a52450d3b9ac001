//! Answering an HTTP/1 client.

use std::net::SocketAddr;

use ringway_protocols::h1::{self, Framing};
use ringway_protocols::message::{BodySize, Head, Version};

use super::{Connection, Outgoing};
use crate::mux::Client;

impl Client for Connection {
    #[inline]
    fn send_response(&mut self, head: &Head) {
        if head.is_interim() {
            // HTTP/1.0 has no interim responses.
            if self.peer_version > Version::Http10 {
                self.write_with(|out| {
                    h1::encode_response(head, Framing::None, h1::Connection::Omit, out)
                });
            }
            return;
        }
        let framing = match head.body {
            BodySize::None => Framing::None,
            BodySize::Known(length) => Framing::Length(length),
            BodySize::Unknown if head.version.min(self.peer_version) > Version::Http10 => {
                Framing::Chunked
            }
            BodySize::Unknown => Framing::UntilClose,
        };
        self.keep_alive &= framing != Framing::UntilClose;
        let option = self.connection_option(head.version, self.peer_version);
        self.write_with(|out| h1::encode_response(head, framing, option, out));
        self.start_body(framing);
    }

    fn send_tunnel_response(&mut self, head: &Head) {
        self.write_with(|out| {
            h1::encode_response(head, Framing::Tunnel, h1::Connection::Omit, out)
        });
    }

    #[inline]
    fn refuse_more(&mut self) {
        self.keep_alive = false;
    }

    fn abort(&mut self) {
        self.keep_alive = false;
        self.must_reset = self.outgoing == Outgoing::UntilClose;
    }

    fn destination(&self) -> Option<SocketAddr> {
        let local = self.socket.options().local_addr().ok()?.as_socket()?;
        Some(SocketAddr::new(local.ip().to_canonical(), local.port()))
    }
}
