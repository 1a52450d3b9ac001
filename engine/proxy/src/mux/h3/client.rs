//! Answering an HTTP/3 client.

use ringway_protocols::h3::{Code, write};
use ringway_protocols::message::Head;
use ringway_rules::Facts;

use super::Channel;
use super::link::{Ending, Sending};
use crate::mux::Client;

impl Client for Channel {
    fn send_interim(&mut self, head: &Head) -> usize {
        self.send_response(head)
    }

    #[inline]
    fn send_response(&mut self, head: &Head) -> usize {
        self.write(|state, stream| {
            let lane = state.lane(stream);
            if lane.sending != Sending::Head {
                return 0;
            }
            let asked = lane.incoming.asked();
            let (ends, len) = lane.write(|out| write::response(head, asked, out));
            match ends {
                None => state.abort(stream, Code::INTERNAL_ERROR),
                Some(true) => lane.sending = Sending::Ending,
                Some(false) if head.is_interim() => {}
                Some(false) => lane.sending = Sending::Body,
            }
            state.offer(stream);
            len
        })
    }

    fn send_tunnel_response(&mut self, head: &Head) -> usize {
        self.send_response(head)
    }

    /// No stream spoils the connection for the others.
    #[inline]
    fn refuse_more(&mut self) {}

    fn abort(&mut self) {
        self.write(|state, stream| state.abort(stream, Code::INTERNAL_ERROR));
    }

    fn reject(&mut self) {
        self.link.end(Ending::Done);
    }

    fn cut_off(&mut self) {
        self.link.end(Ending::CutOff);
    }

    #[inline]
    fn describe(&self, facts: &mut Facts) {
        facts.client_mux = Some(self.multiplexing());
    }
}
