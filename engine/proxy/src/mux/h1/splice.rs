//! Passing body bytes from one HTTP/1 connection to another in the kernel.

use std::task::{Poll, ready};

use ringway_protocols::h1;
use ringway_runtime::PipeLimits;

use super::{Connection, Outgoing};

impl Connection {
    /// Whether the peer has been sending much at a time.
    pub fn is_bulky(&self) -> bool {
        self.socket.plain().is_some_and(|socket| socket.is_bulky())
    }

    /// Leaves the next bytes in the kernel, even if something asks whether the peer has closed.
    pub fn expect_splice(&self) {
        self.socket.plain().into_iter().for_each(|socket| socket.expect_splice());
    }

    /// Moves the next bytes of the body to `sink`, which is writable, and says how many. It never
    /// takes a byte of framing. `None` if the next bytes must be read in the usual way.
    pub fn poll_splice(&mut self, sink: &mut Self, limits: PipeLimits) -> Poll<Option<usize>> {
        let (ahead, is_sent) = (
            self.incoming.data_ahead(),
            !matches!(sink.outgoing, Outgoing::Idle | Outgoing::Discarded),
        );
        let (Some(from), Some(to), 1.., true) =
            (self.socket.plain(), sink.socket.plain(), ahead, is_sent)
        else {
            return Poll::Ready(None);
        };
        let Some(pipe) = ready!(from.poll_splice(ahead, limits)) else { return Poll::Ready(None) };
        let len = pipe.bytes();
        self.incoming.pass(len);
        if sink.outgoing == Outgoing::Chunked {
            sink.write_with(|out| h1::encode_chunk_header(len, out));
            to.send_pipe(pipe);
            to.write(h1::CHUNK_END);
        } else {
            to.send_pipe(pipe);
        }
        Poll::Ready(Some(len))
    }
}
