//! One attempt at an exchange: both bodies move at once, under both ends' timeouts.

use std::task::Poll;

use ringway_protocols::h1::Limits;
use ringway_rules::Side;
use ringway_runtime::{now, poll_deadline};

use super::clock::Clock;
use super::pump::Flow;
use super::splice::Splicer;
use super::{Failure, Stream, Workspace};
use crate::backend::Backend;
use crate::mux::{Client, Endpoint, Server};

pub struct Relay<'a, 'r, C> {
    pub client: &'a mut C,
    pub server: &'a mut Server,
    pub stream: &'a mut Stream<'r>,
    pub upload: Flow,
    download: Flow,
    client_clock: Clock,
    server_clock: Clock,
    /// Whether the client is waiting for `100 Continue`, and so is not the one being waited for.
    awaits_continue: bool,
    sent_continue: bool,
    heard_server: bool,
    /// How large a body is kept for sending again. `None` once the request cannot be repeated.
    replay_limit: Option<usize>,
    /// Whether a client's half-close is still to be passed to the server.
    forwards_close: bool,
    has_forwarded_close: bool,
    drops_trailers: bool,
}

impl<'a, 'r, C: Client> Relay<'a, 'r, C> {
    #[inline]
    pub fn new(
        (client, server): (&'a mut C, &'a mut Server),
        stream: &'a mut Stream<'r>,
        backend: &Backend,
        replay_limit: Option<usize>,
    ) -> Self {
        let request = &stream.workspace.txn.request;
        Self {
            upload: Flow::Starved,
            download: Flow::Starved,
            client_clock: Clock::new(stream.client_timeout()),
            server_clock: Clock::new(stream.server_timeout()),
            awaits_continue: request.head.expects_continue && request.data.is_empty(),
            sent_continue: false,
            heard_server: false,
            replay_limit,
            forwards_close: backend.aborts_on_close,
            has_forwarded_close: false,
            drops_trailers: backend.drops_trailers || stream.workspace.txn.facts.drops_trailers,
            client,
            server,
            stream,
        }
    }

    /// Whether all that was read of the request is kept, so that it could be sent again.
    pub fn can_replay(&self) -> bool {
        self.replay_limit.is_some()
    }

    /// Takes up the timeouts that rules on the response have set.
    pub fn renew_clocks(&mut self) {
        self.client_clock = Clock::new(self.stream.client_timeout());
        self.server_clock = Clock::new(self.stream.server_timeout());
    }

    /// Whether the server has sent nothing at all.
    pub fn server_was_silent(&self) -> bool {
        !self.heard_server && self.stream.workspace.partial.is_empty()
    }

    #[inline]
    pub fn upload_is_done(&self) -> bool {
        self.upload == Flow::Done
    }

    #[inline]
    pub fn download_is_done(&self) -> bool {
        self.download == Flow::Done
    }

    /// Stops keeping the request's body, for a response has come.
    #[inline]
    pub fn forget_replay(&mut self) {
        self.replay_limit = None;
    }

    /// Whether the rest of the request is worth waiting for, once the server has answered.
    #[inline]
    pub fn upload_goes_on(&self) -> bool {
        !self.upload.is_over() && !self.awaits_continue && self.server.stays_open()
    }

    /// Sends the request's body and passes interim responses on, until the final response's head
    /// is in the workspace. Says whether a tunnel follows it.
    #[inline]
    pub fn poll_response(&mut self, limits: Limits) -> Poll<Result<bool, Failure>> {
        self.pump_request()?;
        let mut reading = !self.heard_server || self.client_has_room()?;
        while reading {
            let Workspace { txn, partial, .. } = &mut *self.stream.workspace;
            let (request, response) = (&txn.request.head, &mut txn.response.head);
            let gathered = partial.len();
            let poll = self.server.poll_response(request.method(), response, partial, limits);
            if poll.is_ready() || partial.len() != gathered {
                self.server_clock.heard();
            }
            if let Poll::Ready(Err(crate::mux::Fault::Malformed(_))) = poll {
                self.stream.keep_rejected(Side::Response);
                return Poll::Ready(Err(Failure::BadResponse));
            }
            let blame = |fault| match Failure::of_server(fault) {
                Failure::ServerAborted if self.has_forwarded_close => Failure::ClientAborted,
                other => other,
            };
            let Poll::Ready(opens_tunnel) = poll.map_err(blame)? else { break };
            self.heard_server = true;
            if !response.is_interim() {
                return Poll::Ready(Ok(opens_tunnel));
            }
            let is_continue = response.status() == 100;
            self.awaits_continue &= !is_continue;
            if !is_continue || !std::mem::replace(&mut self.sent_continue, true) {
                txn.facts.bytes_out += self.client.send_interim(response) as u64;
            }
            reading = self.client_has_room()?;
        }
        // While the client uploads, the server is not expected to answer.
        let server_is_due = reading && (self.upload.is_over() || self.awaits_continue);
        self.poll_clocks(server_is_due)
    }

    /// Moves both bodies to their ends. The response's head has been sent.
    #[inline]
    pub fn poll_bodies(&mut self) -> Poll<Result<(), Failure>> {
        let splicer = Splicer::new(self.server, self.stream.proxies(), Side::Response);
        let Workspace { txn, response_trailers, .. } = &mut *self.stream.workspace;
        let trailers = (response_trailers, self.stream.session.frontend.drops_trailers);
        let source = (&mut *self.server, &mut self.server_clock);
        let count = |len, _: Option<&[u8]>| txn.facts.bytes_out += len as u64;
        let sink = (&mut *self.client, splicer.as_ref(), self.stream.filters.of(Side::Response));
        self.download.pump(source, sink, trailers, count).map_err(Failure::of_server)?;
        match self.download {
            Flow::Refused => return Poll::Ready(Err(Failure::ClientAborted)),
            Flow::Done if !self.upload_goes_on() => return self.poll_upload_flushed(),
            _ => self.pump_request()?,
        }
        if self.download == Flow::Done
            && (!self.upload_goes_on() || self.server.poll_closed().is_ready())
        {
            return self.poll_upload_flushed();
        }
        self.poll_clocks(self.download == Flow::Starved)
    }

    /// A server that answered early may still want the end of a request that was read whole.
    #[inline]
    fn poll_upload_flushed(&mut self) -> Poll<Result<(), Failure>> {
        if !self.upload_is_done()
            || !self.server.stays_open()
            || self.server.poll_flushed().is_ready()
        {
            return Poll::Ready(Ok(()));
        }
        self.server.note_early_answer();
        self.poll_clocks(false)
    }

    #[inline]
    fn pump_request(&mut self) -> Result<(), Failure> {
        let splicer = Splicer::new(self.client, self.stream.proxies(), Side::Request);
        let Workspace { txn, request_trailers, .. } = &mut *self.stream.workspace;
        let (replay, request_trailers) =
            (&mut txn.request.data, (request_trailers, self.drops_trailers));
        let observe = |len, data: Option<&[u8]>| {
            txn.facts.bytes_in += len as u64;
            self.awaits_continue = false;
            self.replay_limit =
                self.replay_limit.filter(|&limit| data.is_some() && replay.len() + len <= limit);
            if let (Some(_), Some(data)) = (self.replay_limit, data) {
                replay.extend_from_slice(data);
            }
        };
        let source = (&mut *self.client, &mut self.client_clock);
        let sink = (&mut *self.server, splicer.as_ref(), self.stream.filters.of(Side::Request));
        self.upload.pump(source, sink, request_trailers, observe).map_err(Failure::of_client)
    }

    fn client_has_room(&self) -> Result<bool, Failure> {
        Ok(self.client.poll_writable().map_err(|_| Failure::ClientAborted)?.is_ready())
    }

    /// Pending until the client goes away or an end times out.
    #[inline]
    fn poll_clocks<T>(&mut self, server_is_due: bool) -> Poll<Result<T, Failure>> {
        self.stream.tend_filters(self.client);
        let closed = self.client.poll_closed().map_err(|_| Failure::ClientAborted)?.is_ready();
        if closed && self.upload_is_done() && std::mem::take(&mut self.forwards_close) {
            self.replay_limit = None;
            // HTTP/2 can say that only by cancelling the stream.
            let Server::H1(connection) = self.server else {
                return Poll::Ready(Err(Failure::ClientAborted));
            };
            connection.half_close();
            self.has_forwarded_close = true;
        }
        let client_output = self.client.output().map_err(|_| Failure::ClientAborted)?;
        let client_is_due = self.upload == Flow::Starved && !self.awaits_continue;
        let now = now();
        let client = self.client_clock.deadline(now, client_is_due, Some(client_output));
        // A server that takes no more may still have answered, so reading decides its fate.
        let server = self.server_clock.deadline(now, server_is_due, self.server.output().ok());
        poll_deadline(client.min(server)).map(|()| {
            Err(if client < server { Failure::ClientTimeout } else { Failure::ServerTimeout })
        })
    }
}
