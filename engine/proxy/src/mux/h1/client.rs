//! Answering an HTTP/1 client.

use ringway_protocols::h1::{self, Framing};
use ringway_protocols::message::{BodySize, Head, Version};

use super::{Connection, Outgoing};
use crate::mux::Client;

impl Client for Connection {
    fn send_interim(&mut self, head: &Head) -> usize {
        // HTTP/1.0 has no interim responses.
        if self.peer_version == Version::Http10 {
            return 0;
        }
        self.write_with(|out| h1::encode_response(head, Framing::None, h1::Connection::Omit, out))
    }

    #[inline]
    fn send_response(&mut self, head: &Head) -> usize {
        // Rules may have changed the method or the status, so the client's view decides the framing.
        let status_has_body = !matches!(head.status(), ..200 | 204 | 304);
        let is_old = head.version == Version::Http10;
        let may_chunk = || {
            self.peer_version > Version::Http10
                && (!is_old || head.get("transfer-encoding").is_some())
        };
        let framing = match head.body {
            _ if !status_has_body => Framing::None,
            BodySize::Known(length) => Framing::Length(length),
            _ if self.asked_head => Framing::None,
            BodySize::None => Framing::Length(0),
            BodySize::Unknown if may_chunk() => Framing::Chunked,
            BodySize::Unknown => Framing::UntilClose,
        };
        self.keep_alive &= framing != Framing::UntilClose
            && head.status() >= 200
            && !(is_old && framing == Framing::Chunked);
        let option = self.connection_option(head.version, self.peer_version);
        self.start_body(framing);
        if self.asked_head || !status_has_body {
            self.outgoing = Outgoing::Discarded;
        }
        self.write_with(|out| h1::encode_response(head, framing, option, out))
    }

    fn send_tunnel_response(&mut self, head: &Head) -> usize {
        self.write_with(|out| h1::encode_response(head, Framing::Tunnel, h1::Connection::Omit, out))
    }

    #[inline]
    fn refuse_more(&mut self) {
        self.keep_alive = false;
    }

    fn abort(&mut self) {
        self.keep_alive = false;
        self.must_reset = self.outgoing == Outgoing::UntilClose;
    }

    fn drop_stream(&mut self) {
        self.reset_on_close();
        self.cut_off();
    }

    fn cut_off(&mut self) {
        (self.keep_alive, self.is_cut_off) = (false, true);
    }
}
