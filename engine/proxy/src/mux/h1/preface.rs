//! Telling a client that begins HTTP/2 without having asked, on a port that also takes HTTP/1.

use std::task::Poll;

use ringway_config::Protocol;
use ringway_protocols::h2::PREFACE;
use ringway_runtime::{Buf, Instant, poll_deadline, until};

use super::Connection;
use crate::frontend::Hold;
use crate::stream::Workspace;
use crate::transport::Transport;

impl Connection {
    /// Reads on while a connection's `first` bytes are a part of the preface, at most until
    /// `deadline`. Returns them with what has followed.
    pub(super) async fn complete_preface(&self, mut first: Buf, deadline: Instant) -> Buf {
        until(|| {
            while first.len() < PREFACE.len() && PREFACE.starts_with(&first) {
                match self.socket.poll_receive() {
                    Poll::Ready(Ok(Some(more))) => {
                        first = Buf::copy_from(&[&first[..], &more].concat())
                    }
                    Poll::Ready(_) => break,
                    Poll::Pending => return poll_deadline(deadline),
                }
            }
            Poll::Ready(())
        })
        .await;
        first
    }

    /// Whether the preface may change this connection to HTTP/2.
    pub(super) fn may_upgrade(&self, frontend: &Hold, inspected: Option<&Workspace>) -> bool {
        let switched = inspected.and_then(|workspace| workspace.txn.directives.as_ref()?.protocol);
        !frontend.config().disables_h2_upgrade
            && switched.or(frontend.bind().and_then(|bind| bind.mux.protocol))
                != Some(Protocol::Http1)
            && self.socket.alpn().is_none()
    }

    /// Gives up a connection that has carried no message.
    pub fn into_transport(self) -> Transport {
        self.socket
    }
}
