//! The life of an HTTP/1 client connection: wait, read a request, run its stream, and again.

use std::task::{Poll, ready};

use ringway_config::ConnectionMode;
use ringway_protocols::h1;
use ringway_protocols::h2::PREFACE;
use ringway_protocols::message::Method;
use ringway_runtime::{Buf, Instant, Recycled, now, poll_deadline, until};

use super::Connection;
use crate::frontend::{Seat, Session};
use crate::mux::{Endpoint, h2};
use crate::stream::{Failure, Stream, Workspace};

/// How a wait for a request ended.
enum Arrival {
    Bytes(Buf),
    Closed,
    TimedOut,
    /// The connection failed, or the client takes no more of the last response.
    Broken,
}

/// What follows on a connection.
enum Next {
    Request,
    Http2,
    Nothing,
}

/// Serves a connection to its end. All but the waiting between requests is kept outside this
/// future, so that an idle connection is small.
///
/// `inspected` is the workspace of a connection that began as TCP. Its first request carries it on.
pub async fn serve(
    session: Session,
    mut client: Connection,
    mut inspected: Option<Box<Workspace>>,
) {
    loop {
        let since = now();
        let arrival = until(|| client.poll_arrival(&session, since)).await;
        let next =
            Recycled::new(|| exchange(&session, &mut client, (arrival, since), inspected.take()));
        match next.await {
            Next::Request => {}
            Next::Http2 => return h2::start(session, client.into_transport()),
            Next::Nothing => return,
        }
    }
}

/// Handles one arrival.
async fn exchange(
    session: &Session,
    client: &mut Connection,
    (arrival, since): (Arrival, Instant),
    mut inspected: Option<Box<Workspace>>,
) -> Next {
    let inspector = inspected.as_mut().and_then(|workspace| workspace.inspected_by.take());
    let frontend = &inspector.unwrap_or_else(|| session.hold());
    let session = Seat { session, frontend };
    let first = match arrival {
        Arrival::Bytes(first) if !session.has_served.get() && first.starts_with(b"P") => {
            let timeout = frontend.timeouts.http_request.or(frontend.timeouts.client);
            match client.complete_preface(first, since.after(timeout)).await {
                first if !first.starts_with(PREFACE) => Some(Ok(first)),
                first if client.may_upgrade(frontend, inspected.as_deref()) => {
                    client.socket.unread(first);
                    return Next::Http2;
                }
                _ => Some(Err(Failure::BadRequest(405))),
            }
        }
        Arrival::Bytes(first) => Some(Ok(first)),
        Arrival::Closed | Arrival::TimedOut
            if session.has_served.get() || frontend.config().ignore_probes =>
        {
            None
        }
        Arrival::Closed => Some(Err(Failure::ClientAborted)),
        Arrival::TimedOut => Some(Err(Failure::ClientTimeout)),
        Arrival::Broken => {
            client.socket.reset_on_close();
            return Next::Nothing;
        }
    };
    let mut unread_request = false;
    if let Some(first) = first {
        let was_inspected = inspected.is_some();
        let mut workspace = inspected.unwrap_or_else(|| frontend.core.workspaces.take());
        let mut stream = Stream::http(session, &mut workspace, since);
        let had_bytes = matches!(first, Ok(_) | Err(Failure::BadRequest(_)));
        let read = async { client.read_request(session, first?, since, stream.workspace).await };
        match read.await {
            Ok(()) => {
                client.keep_alive &= frontend.connection_mode != ConnectionMode::Close;
                stream.serve_http(client, was_inspected).await;
                session.has_served.set(true);
            }
            Err(failure) => {
                unread_request = had_bytes;
                if let Failure::BadRequest(_) = failure {
                    stream.keep_rejected(ringway_rules::Side::Request);
                }
                stream.refuse(client, failure);
            }
        }
        drop(stream);
        frontend.core.workspaces.give(workspace);
    }
    if client.is_between_exchanges() {
        return Next::Request;
    }
    client.close(frontend, unread_request).await;
    Next::Nothing
}

impl Connection {
    #[inline]
    fn poll_arrival(&mut self, session: &Session, since: Instant) -> Poll<Arrival> {
        let (frontend, has_served) = (session.hold(), session.has_served.get());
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
        let is_spared = frontend.keeps_idle_on_stop && session.has_frontend();
        if has_served && !is_spared && poll_deadline(session.closes_at()).is_ready() {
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

    /// Reads the head that begins with `first`. `since` is when the wait for it began.
    #[inline]
    async fn read_request(
        &mut self,
        session: Seat<'_>,
        first: Buf,
        since: Instant,
        workspace: &mut Workspace,
    ) -> Result<(), Failure> {
        let (timeouts, limits) = (&session.frontend.timeouts, session.frontend.limits);
        // The first request's time runs from the accept, and a later one's from its first byte.
        let start = if session.has_served.get() { now() } else { since };
        let (Workspace { txn, partial, .. }, mut buf) = (workspace, first);
        txn.facts.first_byte_at = now().as_nanos();
        self.asked_head = false;
        loop {
            let parse = |input: &[u8], head: &mut _| h1::parse_request(input, head, limits);
            txn.facts.bytes_in += buf.len() as u64;
            match self
                .read_head(buf, partial, &mut txn.request.head, limits, parse)
                .map_err(Failure::of_client)?
            {
                Some(parsed) => break txn.facts.bytes_in = parsed.consumed as u64,
                None => self.hurry_first_request(&session),
            }
            let deadline = match timeouts.http_request {
                Some(timeout) => start + timeout,
                None => now().after(timeouts.client),
            };
            buf = until(|| {
                if poll_deadline(deadline).is_ready() {
                    return Poll::Ready(Err(Failure::ClientTimeout));
                }
                self.socket
                    .poll_receive()
                    .map(|received| received.ok().flatten().ok_or(Failure::ClientAborted))
            })
            .await?;
        }
        self.asked_head = txn.request.head.method() == Method::Head;
        if !self.incoming.is_done() {
            self.hurry_first_request(&session);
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
