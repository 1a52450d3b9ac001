//! The life of an HTTP/1 client connection: wait, read a request, run its stream, and again.

use std::task::{Poll, ready};

use ringway_config::ConnectionMode;
use ringway_protocols::h1;
use ringway_runtime::{Buf, Instant, Recycled, now, poll_deadline, until};

use super::Connection;
use crate::frontend::Session;
use crate::mux::{Endpoint, Fault};
use crate::stats::Stat;
use crate::stream::{self, Workspace};

/// How a wait for a request ended.
enum Arrival {
    Bytes(Buf),
    Closed,
    TimedOut,
    /// The connection failed, or the client takes no more of the last response.
    Broken,
}

/// Serves a connection to its end. All but the waiting between requests is kept outside this
/// future, so that an idle connection is small.
pub async fn serve(session: Session, mut client: Connection) {
    loop {
        let since = now();
        let arrival = until(|| client.poll_arrival(&session, since)).await;
        if !Recycled::new(|| exchange(&session, &mut client, arrival, since)).await {
            return;
        }
    }
}

/// Handles one arrival, and says whether the connection is still open.
async fn exchange(
    session: &Session,
    client: &mut Connection,
    arrival: Arrival,
    since: Instant,
) -> bool {
    let frontend = &*session.frontend;
    let is_probe = session.has_served.get() || frontend.config().ignore_probes;
    let mut unread_request = false;
    let refusal = match arrival {
        Arrival::Bytes(first) => {
            let mut workspace = frontend.core.workspaces.take();
            // The first request's time runs from the accept, and a later one's from its first byte.
            let start = if session.has_served.get() { now() } else { since };
            let read = client.read_request(session, first, start, &mut workspace).await;
            if read.is_ok() {
                client.keep_alive &= frontend.connection_mode != ConnectionMode::Close;
                stream::http(session, client, &mut workspace).await;
                session.has_served.set(true);
            }
            frontend.core.workspaces.give(workspace);
            unread_request = read.is_err();
            read.err()
        }
        Arrival::Closed => (!is_probe).then_some(400),
        Arrival::TimedOut => (!is_probe).then_some(408),
        Arrival::Broken => {
            client.socket.reset_on_close();
            return false;
        }
    };
    if let Some(status) = refusal {
        frontend.counts.increment(Stat::Requests);
        frontend.counts.increment(Stat::RequestErrors);
        stream::refuse(frontend, client, status, true);
    }
    if client.is_between_exchanges() {
        return true;
    }
    client.close(frontend, unread_request).await;
    false
}

impl Connection {
    #[inline]
    fn poll_arrival(&mut self, session: &Session, since: Instant) -> Poll<Arrival> {
        let (frontend, has_served) = (&*session.frontend, session.has_served.get());
        let timeouts = &frontend.timeouts;
        let Ok(output) = self.output() else { return Poll::Ready(Arrival::Broken) };
        if output.congested {
            ready!(poll_deadline(output.progressed_at.after(timeouts.client)));
            return Poll::Ready(Arrival::Broken);
        }
        // Pipelined requests wait until the answers to earlier ones have been taken.
        if ready!(self.poll_writable()).is_err() {
            return Poll::Ready(Arrival::Broken);
        }
        while let Poll::Ready(received) = self.socket.poll_receive() {
            match received {
                // Some clients follow a body with an empty line. It begins no request.
                Ok(Some(buf)) if has_served && *buf == *b"\r\n" => {}
                Ok(Some(buf)) => return Poll::Ready(Arrival::Bytes(buf)),
                Ok(None) => return self.end_with(Arrival::Closed),
                Err(_) => return Poll::Ready(Arrival::Broken),
            }
        }
        if has_served && frontend.core.stopping.get() {
            return self.end_with(Arrival::Closed);
        }
        let keep_alive = timeouts.http_keep_alive.filter(|_| has_served);
        let timeout = keep_alive.or(timeouts.http_request).or(timeouts.client);
        ready!(poll_deadline(since.max(output.progressed_at).after(timeout)));
        self.end_with(Arrival::TimedOut)
    }

    fn end_with(&mut self, arrival: Arrival) -> Poll<Arrival> {
        self.keep_alive = false;
        Poll::Ready(arrival)
    }

    /// Reads the head that begins with `first`. The error is the status to answer with.
    #[inline]
    async fn read_request(
        &mut self,
        session: &Session,
        first: Buf,
        start: Instant,
        workspace: &mut Workspace,
    ) -> Result<(), u16> {
        let (timeouts, limits) = (&session.frontend.timeouts, session.frontend.limits);
        let mut buf = first;
        loop {
            let parse = |input: &[u8], head: &mut _| h1::parse_request(input, head, limits);
            match self.read_head(buf, &mut workspace.partial, &mut workspace.request, limits, parse)
            {
                Ok(Some(_)) => break,
                Ok(None) => self.hurry_first_request(session),
                Err(Fault::Malformed(status)) => return Err(status),
                Err(Fault::Closed) => return Err(400),
            }
            let deadline = match timeouts.http_request {
                Some(timeout) => start + timeout,
                None => now().after(timeouts.client),
            };
            buf = until(|| {
                if poll_deadline(deadline).is_ready() {
                    return Poll::Ready(Err(408));
                }
                self.socket.poll_receive().map(|received| received.ok().flatten().ok_or(400u16))
            })
            .await?;
        }
        if !self.incoming.is_done() {
            self.hurry_first_request(session);
        }
        Ok(())
    }

    /// `tcp-smart-accept` holds back the first acknowledgement for the response to carry. A client
    /// that waits for it before sending the rest of its request must have it now.
    fn hurry_first_request(&mut self, session: &Session) {
        if !session.has_served.get() && !std::mem::replace(&mut self.acknowledged, true) {
            // This fails on a Unix socket, which needs none.
            let _ = self.socket.options().set_tcp_quickack(true);
        }
    }
}
