//! Running a stream's rules, and doing the waiting that they ask for.

use std::task::Poll;
use std::time::Duration;

use ringway_protocols::h1::{self as codec};
use ringway_protocols::message::Head;
use ringway_rules::{Cursor, Side, Timeout, Verdict};
use ringway_runtime::{Instant, now, poll_deadline, until};

use super::clock::Clock;
use super::pump::Flow;
use super::{Failure, Stream, Workspace};
use crate::lookup::Lookups;
use crate::mux::{Client, Endpoint, Fault, Server};
use crate::net;

/// For rules on the response: the server's end, and the request that may still be flowing to it.
pub(super) type Toward<'a> = Option<(&'a mut Server, &'a mut Flow)>;

/// How much to gather before the rules run again.
#[derive(Clone, Copy)]
pub(super) struct Wait {
    /// The wait is over once the data has this many bytes, or is whole.
    pub bytes: usize,
    pub until: Instant,
}

impl Stream<'_> {
    /// Runs the rules of the request, or with a `server` those of the response, to their end or to a
    /// verdict that ends them.
    #[inline]
    pub(super) async fn run_rules<C: Client>(
        &mut self,
        client: &mut C,
        mut server: Toward<'_>,
        mut cursor: Cursor,
    ) -> Result<Verdict, Failure> {
        let side = if server.is_some() { Side::Response } else { Side::Request };
        let (mut inspection, bufsize) = (None, self.session.frontend.limits.max_head_bytes);
        if self.session.frontend.generation.program.needs.body {
            self.gather(client, &mut server, bufsize)?;
        }
        loop {
            let verdict = self.step(client, side, &mut cursor);
            let gathered = self.workspace.txn.message(side).data.len();
            match verdict {
                Verdict::Inspect(delay) => {
                    let is_same = |(stage, _): &(u8, Instant)| *stage == cursor.stage();
                    let (_, until) = *inspection.insert(
                        inspection.filter(is_same).unwrap_or((cursor.stage(), now() + delay)),
                    );
                    let has_room = gathered < bufsize && !self.workspace.txn.message(side).is_whole;
                    cursor.expired = !has_room
                        || !self
                            .wait(client, &mut server, Wait { bytes: gathered + 1, until })
                            .await?;
                }
                Verdict::WaitForBody { bytes, timeout } => {
                    self.invite_body(client, side);
                    if !self
                        .wait(client, &mut server, Wait { bytes, until: now().after(timeout) })
                        .await?
                    {
                        return Err(if side == Side::Request {
                            Failure::ClientTimeout
                        } else {
                            Failure::ServerTimeout
                        });
                    }
                }
                Verdict::WaitForHandshake => self.wait_for_handshake(client).await?,
                Verdict::Resolve => Box::pin(self.resolve(client)).await?,
                Verdict::Authorise => match Box::pin(self.authorise(client)).await? {
                    Verdict::Next => {}
                    refusal => return Ok(refusal),
                },
                Verdict::Await => {
                    match Box::pin(self.await_extensions(client, &mut server, (side, &mut cursor)))
                        .await?
                    {
                        Verdict::Next => {}
                        other => {
                            self.follow_bandwidths();
                            return Ok(other);
                        }
                    }
                }
                Verdict::Pause(delay) => self.hold(client, Some(delay)).await?,
                Verdict::WaitForTables => {
                    self.wait_for_tables().await;
                    continue;
                }
                other => {
                    self.follow_bandwidths();
                    return Ok(other);
                }
            }
            self.workspace.txn.tracking.get_mut().age();
        }
    }

    /// Runs the rules of the response on one from a cache, which has all the data that it will get.
    #[inline]
    pub(super) async fn run_rules_on_stored<C: Client>(
        &mut self,
        client: &mut C,
    ) -> Result<Verdict, Failure> {
        let mut cursor = Cursor::default();
        let verdict = loop {
            match self.step(client, Side::Response, &mut cursor) {
                Verdict::Inspect(_) => cursor.expired = true,
                Verdict::WaitForBody { .. } | Verdict::CloseServer => {}
                Verdict::Pause(delay) => self.hold(client, Some(delay)).await?,
                Verdict::WaitForTables => self.wait_for_tables().await,
                Verdict::Await => match Box::pin(self.await_extensions(
                    client,
                    &mut None,
                    (Side::Response, &mut cursor),
                ))
                .await?
                {
                    Verdict::Next => {}
                    other => break other,
                },
                other => break other,
            }
        };
        self.follow_bandwidths();
        Ok(verdict)
    }

    /// Runs rules until they end or must wait.
    #[inline]
    fn step(&mut self, client: &mut impl Client, side: Side, cursor: &mut Cursor) -> Verdict {
        loop {
            let verdict = self.with_rules(client, |context| match side {
                Side::Request => context.run_request(cursor),
                Side::Response => context.run_response(cursor),
            });
            let hints = &mut self.session.frontend.core.workbench.borrow_mut().hints;
            if hints.field_count() > 0
                && hints.set_status(103).and_then(|()| hints.set_reason("Early Hints")).is_ok()
            {
                self.workspace.txn.facts.bytes_out += client.send_interim(hints) as u64;
            }
            if !apply_to_socket(client, verdict) {
                return verdict;
            }
        }
    }

    /// Waits for the look-up that a rule has asked for. A client that has only half-closed stays.
    #[cold]
    async fn resolve(&mut self, client: &impl Client) -> Result<(), Failure> {
        let directives = self.workspace.txn.directives.as_mut();
        let Some(lookup) = directives.and_then(|own| own.lookup.take()) else { return Ok(()) };
        let Some(entry) = Lookups::ask(self.session.core(), &lookup) else { return Ok(()) };
        let found = until(|| match client.poll_closed() {
            Poll::Ready(Err(_)) => Poll::Ready(Err(Failure::ClientAborted)),
            _ => entry.poll().map(Ok),
        });
        if let Some(ip) = found.await? {
            self.with_rules(client, |context| context.resolved(&lookup, ip));
        }
        Ok(())
    }

    /// Waits out a tarpit.
    pub(super) async fn tarpit(&mut self, client: &impl Client) -> Result<(), Failure> {
        let frontend = self.session.frontend.config().http.tarpit_timeout;
        let backend = self
            .backend
            .map(|backend| backend.config().http.tarpit_timeout.or(backend.timeouts.connect));
        let usual = backend.flatten().or(frontend).or_else(|| {
            self.session.frontend.backend(self.session.frontend.default_backend?).timeouts.connect
        });
        let held = self.hold(client, self.workspace.txn.timeout(Timeout::Tarpit).or(usual)).await;
        self.workspace.txn.facts.assigned_at = now().as_nanos();
        held
    }

    /// Does nothing for a while, unless the client goes away.
    async fn hold(&self, client: &impl Client, delay: Option<Duration>) -> Result<(), Failure> {
        let deadline = now() + delay.unwrap_or_default();
        until(|| match client.poll_closed() {
            Poll::Ready(_) => Poll::Ready(Err(Failure::ClientAborted)),
            Poll::Pending => poll_deadline(deadline).map(Ok),
        })
        .await
    }

    /// Answers `Expect: 100-continue` in the server's place, since the body is wanted first.
    pub(super) fn invite_body(&mut self, client: &mut impl Client, side: Side) {
        let txn = &mut self.workspace.txn;
        if side == Side::Request && std::mem::take(&mut txn.request.head.expects_continue) {
            txn.request.head.remove("expect");
            let mut head = Head::new();
            if !client.body_ended()
                && head.set_status(100).and_then(|()| head.set_reason("Continue")).is_ok()
            {
                txn.facts.bytes_out += client.send_interim(&head) as u64;
            }
        }
    }

    /// Gathers data, and says whether `wait` was met before its time.
    pub(super) async fn wait<C: Client>(
        &mut self,
        client: &mut C,
        server: &mut Toward<'_>,
        wait: Wait,
    ) -> Result<bool, Failure> {
        let (side, timeout, silence) = match server {
            None => (Side::Request, self.client_timeout(), Failure::ClientTimeout),
            Some(_) => (Side::Response, self.server_timeout(), Failure::ServerTimeout),
        };
        let (mut heard_at, mut heard) = (now(), self.workspace.txn.message(side).data.len());
        until(|| {
            self.gather(
                client,
                server,
                wait.bytes.max(self.session.frontend.limits.max_head_bytes),
            )?;
            let message = self.workspace.txn.message(side);
            if message.is_whole || message.data.len() >= wait.bytes {
                return Poll::Ready(Ok(true));
            }
            if std::mem::replace(&mut heard, message.data.len()) != message.data.len() {
                heard_at = now();
            }
            if let (Side::Response, Poll::Ready(Err(_))) = (side, client.poll_closed()) {
                return Poll::Ready(Err(Failure::ClientAborted));
            }
            self.tend_filters(client);
            let silent_at = heard_at.after(timeout);
            poll_deadline(wait.until.min(silent_at))
                .map(|()| if wait.until <= silent_at { Ok(false) } else { Err(silence) })
        })
        .await
    }

    /// Takes in what has arrived of the message, until there are `limit` bytes of it.
    fn gather<C: Client>(
        &mut self,
        client: &mut C,
        server: &mut Toward<'_>,
        limit: usize,
    ) -> Result<(), Failure> {
        let Workspace { txn, request_trailers, response_trailers, .. } = &mut *self.workspace;
        let Some((server, upload)) = server else {
            let before = txn.request.data.len();
            let outcome = take_in(client, &mut txn.request, request_trailers, limit);
            txn.facts.bytes_in += (txn.request.data.len() - before) as u64;
            if !txn.facts.is_http {
                recognise_http(&mut txn.request, before, self.session.frontend.limits);
            }
            return outcome.map_err(Failure::of_client);
        };
        let trailers =
            (request_trailers, self.backend.is_some_and(|backend| backend.drops_trailers));
        let count = |len, _: Option<&[u8]>| txn.facts.bytes_in += len as u64;
        let sink = (&mut **server, None, self.filters.of(Side::Request));
        upload
            .pump((client, &mut Clock::new(None)), sink, trailers, count)
            .map_err(Failure::of_client)?;
        take_in(*server, &mut txn.response, response_trailers, limit).map_err(Failure::of_server)
    }
}

fn take_in(
    source: &mut impl Endpoint,
    message: &mut ringway_rules::Message,
    trailers: &mut Head,
    limit: usize,
) -> Result<(), Fault> {
    while message.data.len() < limit
        && let Poll::Ready(Some(data)) = source.poll_body(trailers)?
    {
        message.data.extend_from_slice(&data);
    }
    message.is_whole = source.body_ended();
    Ok(())
}

/// Lets HTTP fetches read a TCP stream that begins with a request. `seen` bytes held none.
fn recognise_http(message: &mut ringway_rules::Message, seen: usize, limits: codec::Limits) {
    if !(message.has_head || message.is_foreign)
        && message.data.len() > seen
        && codec::worth_parsing(&message.data, seen, limits)
    {
        let parsed = codec::parse_request(&message.data, &mut message.head, limits);
        (message.has_head, message.is_foreign) = (matches!(parsed, Ok(Some(_))), parsed.is_err());
    }
}

/// Does what `verdict` asks of the client's socket, and says whether the rules go on after it.
pub(super) fn apply_to_socket(client: &impl Endpoint, verdict: Verdict) -> bool {
    match verdict {
        // Without the privilege, the packets go unmarked.
        Verdict::ClientMark(mark) => _ = client.socket().set_mark(mark),
        Verdict::ClientTos(tos) => net::set_tos(&client.socket(), tos),
        Verdict::SilentDrop(ttl) => net::prepare_silent_drop(&client.socket(), ttl),
        _ => {}
    }
    matches!(verdict, Verdict::ClientMark(_) | Verdict::ClientTos(_))
}
