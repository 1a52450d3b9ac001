//! A request that a service of the control core answers, as a server would, over a socket pair.

use std::os::unix::net::UnixStream;
use std::task::Poll;
use std::time::Duration;

use ringway_protocols::message::Method;
use ringway_rules::{Cursor, Side, Verdict};
use ringway_runtime::{Socket, now, poll_deadline, until};

use super::clock::Clock;
use super::pump::Flow;
use super::rules::Wait;
use super::{Failure, Stream, Workspace};
use crate::core::Report;
use crate::mux::{Client, Server, h1};
use crate::service::{Place, ServiceCall};
use crate::stats::Stat;
use crate::transport::Transport;

/// The longest that a client may take over its request's body, and a service over its response's head.
const PATIENCE: Duration = Duration::from_secs(30);

impl Stream<'_> {
    /// Has the service that a rule chose answer the request.
    pub(super) async fn call_service<C: Client>(
        &mut self,
        client: &mut C,
    ) -> Result<Verdict, Failure> {
        let (frontend, method) = (self.session.frontend, self.workspace.txn.request.head.method());
        if method == Method::Connect {
            return Err(Failure::BadRequest(405));
        }
        // Early data can be replayed, and a service may change things.
        if self.session.state.is_early() {
            self.wait_for_handshake(client).await?;
        }
        if let Some(run) = self.workspace.txn.take_service() {
            return self.run_applet(client, run).await;
        }
        self.read_whole_body(client).await?;
        let mut server = self.send_call().ok_or(Failure::NoServer)?;
        let deadline = now() + PATIENCE;
        until(|| {
            let Workspace { txn, partial, .. } = &mut *self.workspace;
            match server.poll_response(method, &mut txn.response.head, partial, frontend.limits) {
                Poll::Ready(head) => Poll::Ready(head.map(drop).map_err(Failure::of_server)),
                Poll::Pending => poll_deadline(deadline).map(|()| Err(Failure::ServerTimeout)),
            }
        })
        .await?;
        let txn = &mut self.workspace.txn;
        (txn.response.has_head, txn.facts.response_at) = (true, now().as_nanos());
        match self
            .run_rules(client, Some((&mut server, &mut Flow::Done)), Cursor::default())
            .await?
        {
            Verdict::Next => self.send_filtered_response(client),
            verdict => return Ok(verdict),
        }
        let mut clock = Clock::new(self.client_timeout());
        until(|| self.poll_answer(client, &mut server, &mut clock)).await?;
        self.note_end(*b"LR", Stat::Intercepted);
        Ok(Verdict::Next)
    }

    /// A body must fit in `tune.bufsize`.
    async fn read_whole_body<C: Client>(&mut self, client: &mut C) -> Result<(), Failure> {
        let limit = self.session.frontend.limits.max_head_bytes;
        self.invite_body(client, Side::Request);
        match self
            .wait(client, &mut None, Wait { bytes: limit + 1, until: now() + PATIENCE })
            .await?
        {
            false => Err(Failure::ClientTimeout),
            true if self.workspace.txn.request.data.len() > limit => Err(Failure::BadRequest(413)),
            true => Ok(()),
        }
    }

    /// `None` if there is no room for another call.
    fn send_call(&mut self) -> Option<Server> {
        let (place, txn) = (Place::take()?, &mut self.workspace.txn);
        let service = *txn.directives.as_mut()?.service.take()?;
        let (ours, answer) = UnixStream::pair().ok()?;
        ours.set_nonblocking(true).ok()?;
        let (head, body) = (txn.request.head.clone(), txn.request.data.clone());
        let call = Box::new(ServiceCall { service, head, body, answer, _place: place });
        self.session.core().shared.control.send(Report::Call(call)).ok()?;
        Some(Server::H1(h1::Connection::new(Transport::new(Socket::new(ours.into())))))
    }

    fn poll_answer(
        &mut self,
        client: &mut impl Client,
        server: &mut Server,
        clock: &mut Clock,
    ) -> Poll<Result<(), Failure>> {
        let Workspace { txn, response_trailers, .. } = &mut *self.workspace;
        let (mut flow, source) = (Flow::Starved, (server, &mut Clock::new(None)));
        let sink = (&mut *client, None, self.filters.of(Side::Response));
        let count = |len, _: Option<&[u8]>| txn.facts.bytes_out += len as u64;
        flow.pump(source, sink, (response_trailers, false), count).map_err(Failure::of_server)?;
        match flow {
            Flow::Done => return Poll::Ready(Ok(())),
            Flow::Refused => return Poll::Ready(Err(Failure::ClientAborted)),
            Flow::Starved | Flow::Blocked => self.tend_filters(client),
        }
        let output = client.output().map_err(Failure::of_client)?;
        poll_deadline(clock.deadline(now(), false, Some(output)))
            .map(|()| Err(Failure::ClientTimeout))
    }
}
