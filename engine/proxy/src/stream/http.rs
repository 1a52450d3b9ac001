//! The life of one HTTP request: rules, backend, server, connection, forward, log.

use ringway_config::ConnectionMode;
use ringway_protocols::message::{Head, Method};
use ringway_rules::{Cursor, Side, Transaction, Verdict};
use ringway_runtime::{Recycled, Region, now, until};

use super::pump::Flow;
use super::relay::Relay;
use super::retry::recover;
use super::tcp::send_gathered;
use super::{Failure, Stream, tunnel, upgrade};
use crate::backend::{Backend, Standing, Upstream};
use crate::mux::{Client, Endpoint, Server};
use crate::stats::Stat;

/// How often a request is sent again because HTTP/2 servers have refused it unseen.
const MAX_REFUSALS: u32 = 3;

/// How one attempt at an exchange ended.
pub(super) enum Outcome {
    Complete,
    Tunnel,
    /// The server closed an idle connection just as it was used, and the request is safe to repeat.
    /// That is done on a new connection, so it happens once.
    Repeat,
    /// An HTTP/2 server did nothing with the request, so any request is safe to repeat.
    Refused,
    /// It failed in a way that `retry-on` names.
    Retry,
    /// A rule on the response ended it.
    Ruled(Verdict),
}

impl Stream<'_> {
    /// Serves the request in the workspace, and answers it one way or another. `was_inspected` says
    /// that `tcp-request content` rules have seen it as TCP.
    #[inline]
    pub async fn serve_http<C: Client>(&mut self, client: &mut C, was_inspected: bool) {
        let (generation, txn) = (&self.session.frontend.generation, &mut self.workspace.txn);
        (txn.request.has_head, txn.facts.request_at) = (true, now().as_nanos());
        if generation.program.needs.request_line {
            txn.save_request_line(generation.config.global.tune.log_uri_len);
        }
        let cursor = if was_inspected { Cursor::after_switch() } else { Cursor::default() };
        let trace = self.begin_trace();
        self.observe_start(client, !was_inspected);
        let outcome = {
            let life = std::pin::pin!(async {
                match self.forward(client, cursor).await {
                    Ok(Verdict::Next) => {}
                    Ok(verdict) => self.obey(client, verdict).await,
                    Err(failure) => self.fail(client, failure),
                }
            });
            trace.guard(life).await
        };
        outcome.unwrap_or_else(|ending| self.cut_short(client, ending));
        self.end_script_filters(client);
        self.log(client);
        if self.miss.is_some() && self.workspace.txn.facts.cache_hit.is_some() {
            self.start_refresh(client);
        }
    }

    /// Runs the rules of the request, which choose its backend.
    #[inline]
    pub(super) async fn route<C: Client>(
        &mut self,
        client: &mut C,
        cursor: Cursor,
    ) -> Result<Verdict, Failure> {
        let frontend = self.session.frontend;
        let verdict = if frontend.has_request_rules || frontend.is_challenged() {
            self.run_rules(client, None, cursor).await
        } else {
            self.workspace.txn.facts.backend = frontend.default_backend;
            Ok(Verdict::Next)
        };
        if verdict != Ok(Verdict::SwitchToHttp) {
            self.enter_backend();
        }
        verdict
    }

    /// Takes the request to a server and its response back, unless a rule's verdict comes between.
    #[inline]
    async fn forward<C: Client>(
        &mut self,
        client: &mut C,
        cursor: Cursor,
    ) -> Result<Verdict, Failure> {
        let verdict = self.route(client, cursor).await?;
        self.choose_codings();
        match verdict {
            Verdict::Next => {}
            Verdict::Serve => return Box::pin(self.call_service(client)).await,
            _ => return Ok(verdict),
        }
        if !self.workspace.txn.caching.used.is_empty()
            && let Some(verdict) = self.consult_cache(client).await?
        {
            return Ok(verdict);
        }
        if self.workspace.txn.directives.as_ref().is_some_and(|own| !own.mirrors.is_empty()) {
            self.start_mirrors(client);
        }
        match self.call_server(client).await {
            outcome if self.miss.is_some() => Box::pin(self.fall_back(client, outcome)).await,
            outcome => outcome,
        }
    }

    #[inline]
    pub(super) async fn call_server<C: Client>(
        &mut self,
        client: &mut C,
    ) -> Result<Verdict, Failure> {
        self.filter_request();
        let backend = self.assign(client).await?;
        self.add_script_filters(client, Side::Request);
        if self.session.state.is_early() {
            self.mark_early()?;
        }
        self.needs.is_exclusive = marks_packets(&self.workspace.txn);
        let (mut idle, mut refusals) = (self.reuse(client), 0);
        loop {
            let mut upstream = match idle.take() {
                Some(upstream) => upstream,
                None => Recycled::new(|| self.connect(client)).await?,
            };
            self.note_connected(&upstream);
            let request = &mut self.workspace.txn.request.head;
            if request.upgrade && !upgrade::prepare(request, &upstream.connection) {
                self.fall_back_to_http1(&upstream.connection)?;
                idle = self.reuse(client);
                continue;
            }
            if self.is_observed {
                self.observe_connected(client, &upstream.connection);
            }
            let outcome = self.exchange(backend, client, &mut upstream).await;
            if self.is_observed {
                self.observe_outcome(client, &outcome);
            }
            upstream.connection.describe(&mut self.workspace.txn.facts);
            if let Server::Fcgi(connection) = &mut upstream.connection {
                self.log_fcgi_errors(backend, &connection.take_errors());
            }
            match outcome? {
                Outcome::Complete => {
                    if let Some(assignment) = &self.assignment {
                        assignment.release(upstream, &self.session);
                    }
                    return Ok(Verdict::Next);
                }
                Outcome::Tunnel => {
                    client.start_tunnel();
                    upstream.connection.start_tunnel();
                    return tunnel::run(
                        self,
                        backend,
                        client,
                        &mut upstream.connection,
                        Flow::Starved,
                    )
                    .await
                    .map(|()| Verdict::Next);
                }
                Outcome::Repeat => {
                    self.needs.shuns_idle = true;
                    self.assignment.iter().for_each(|server| server.count(Stat::Retries))
                }
                Outcome::Retry => {
                    drop(upstream);
                    Recycled::new(|| self.prepare_retry(client)).await?;
                    idle = self.reuse(client);
                }
                Outcome::Refused if refusals == MAX_REFUSALS => return Err(Failure::ServerAborted),
                Outcome::Refused => {
                    refusals += 1;
                    self.assignment.iter().for_each(|server| server.count(Stat::Retries));
                    idle = self.reuse(client);
                }
                Outcome::Ruled(verdict) => return Ok(verdict),
            }
        }
    }

    #[inline]
    fn reuse(&mut self, client: &impl Client) -> Option<Upstream> {
        let assignment = self.assignment.as_ref().filter(|_| !self.needs.is_exclusive)?;
        let wanted =
            assignment.protocol_for(&self.workspace.txn.request.head, self.needs.shuns_http2);
        let key = assignment.key((self.session, client), self.workspace, wanted).ok()?;
        assignment.reuse(&self.session, key, wanted)
    }

    /// Sends the request's head, and whatever has been read of its body.
    #[inline]
    fn send_request(&mut self, backend: &Backend, client: &impl Client, upstream: &mut Upstream) {
        let (frontend, txn) = (self.session.frontend, &mut self.workspace.txn);
        let keeps = backend.connection_mode == ConnectionMode::KeepAlive
            && frontend.connection_mode != ConnectionMode::ServerClose
            && !closes(txn, Side::Request)
            && !self.needs.is_exclusive;
        let mut announces_keeping = keeps;
        if backend.edits_late {
            let config = backend.config();
            announces_keeping |= config.pretend_keep_alive;
            if let Some((name, server)) = config.server_name_header.as_ref().zip(txn.facts.server) {
                // Both names were checked at load.
                let _ = txn.request.head.set(name, &config.servers[server].name);
            }
        }
        match &mut upstream.connection {
            Server::H1(connection) => connection.send_request(&txn.request.head, announces_keeping),
            Server::Shared(exchange) => exchange.send_request(&txn.request.head),
            Server::Fcgi(connection) => self.send_fcgi_request(client, connection, keeps),
        }
        let txn = &self.workspace.txn;
        // The options that close connections are about HTTP/1, as in HAProxy.
        if self.needs.is_exclusive || (!keeps && matches!(upstream.connection, Server::H1(_))) {
            upstream.connection.retire();
        }
        match self.filters.of(Side::Request) {
            Some(chain) => chain.start(&txn.request.data),
            None => send_gathered(&mut upstream.connection, &txn.request.data),
        }
        if binds_connection(&txn.request.head, "authorization") {
            self.make_private(&mut upstream.standing);
        }
    }

    fn make_private(&self, standing: &mut Standing) {
        self.assignment.iter().for_each(|server| server.make_private(standing, &self.session));
    }

    #[inline]
    async fn exchange<C: Client>(
        &mut self,
        backend: &Backend,
        client: &mut C,
        upstream: &mut Upstream,
    ) -> Result<Outcome, Failure> {
        self.send_request(backend, client, upstream);
        let (frontend, txn) = (self.session.frontend, &self.workspace.txn);
        let (method, may_repeat) = (
            txn.request.head.method(),
            backend.retries_anything
                && txn.directives.as_ref().is_none_or(|directives| !directives.never_repeats),
        );
        let repeats_if_stale = upstream.reused && method.is_idempotent();
        let may_be_refused = matches!(upstream.connection, Server::Shared(_));
        let replay_limit = (may_repeat && (repeats_if_stale || may_be_refused || backend.resends))
            .then_some(frontend.limits.max_head_bytes);
        let mut relay = Relay::new((client, &mut upstream.connection), self, backend, replay_limit);

        relay.stream.workspace.regions(Side::Response).into_iter().for_each(Region::fetch_on_wake);
        let opens_tunnel = match until(|| relay.poll_response(frontend.limits)).await {
            Ok(opens_tunnel) => opens_tunnel,
            Err(failure) => {
                return recover(&mut relay, failure, (upstream.reused, repeats_if_stale));
            }
        };
        if relay.stream.is_observed {
            relay.stream.observe_answer(relay.client, relay.server);
        }
        if relay.stream.weigh_response(backend) && relay.can_replay() && relay.stream.has_retries()
        {
            return Ok(Outcome::Retry);
        }
        relay.forget_replay();
        let is_uploaded = relay.upload_is_done();
        let txn = &mut relay.stream.workspace.txn;
        relay.server.describe(&mut txn.facts);
        if txn.request.head.upgrade && method != Method::Connect {
            upgrade::settle(txn, opens_tunnel)?;
        }
        let status = txn.response.head.status();
        // Behind a request that is not whole, nobody could tell where the tunnel begins.
        if status == 101 && !(txn.request.head.upgrade && is_uploaded) {
            return Err(Failure::BadResponse);
        }
        (txn.response.has_head, txn.facts.response_at, txn.facts.server_status) =
            (true, now().as_nanos(), Some(status));
        if status == 401 && binds_connection(&txn.response.head, "www-authenticate") {
            relay.stream.make_private(&mut upstream.standing);
        }
        relay.stream.track_status(status);
        if opens_tunnel {
            relay.server.end_input();
        } else if !relay.upload_is_done() {
            relay.server.note_early_answer();
        }
        if relay.stream.miss.is_some() && relay.stream.prefers_stored() {
            // Reading the end of an empty body keeps its connection fit for another request.
            let _ = relay.server.poll_body(&mut relay.stream.workspace.response_trailers);
            return Ok(Outcome::Complete);
        }
        if frontend.has_response_rules || backend.has_response_rules {
            let toward = Some((&mut *relay.server, &mut relay.upload));
            match relay.stream.run_rules(relay.client, toward, Cursor::default()).await? {
                Verdict::Next => relay.renew_clocks(),
                verdict => return Ok(Outcome::Ruled(verdict)),
            }
        }
        if opens_tunnel {
            let txn = &mut relay.stream.workspace.txn;
            txn.facts.status = Some(txn.response.head.status());
            txn.facts.bytes_out += relay.client.send_tunnel_response(&txn.response.head) as u64;
            relay.stream.log_early(relay.client);
            return Ok(Outcome::Tunnel);
        }
        // What follows a CONNECT that was refused was meant for the tunnel, and is no request.
        if !(relay.upload_is_done() || relay.upload_goes_on()) || method == Method::Connect {
            relay.client.refuse_more();
        }
        relay.stream.send_filtered_response(relay.client);
        relay.stream.log_early(relay.client);
        match until(|| relay.poll_bodies()).await {
            // Cancelling is how an HTTP/2 client that has its answer stops its request.
            Err(Failure::ClientAborted)
                if relay.download_is_done() && relay.stream.session.is_multiplexed.get() =>
            {
                Ok(Outcome::Complete)
            }
            outcome => outcome.map(|()| Outcome::Complete),
        }
    }
}

/// Whether a rule put `connection: close` into a message.
#[inline]
pub(super) fn closes(txn: &Transaction, side: Side) -> bool {
    txn.directives.as_ref().is_some_and(|directives| directives.closes[side as usize])
}

/// A mark or a TOS byte stays with a connection, so the stream needs one of its own.
#[inline]
fn marks_packets(txn: &Transaction) -> bool {
    txn.directives.as_ref().is_some_and(|directives| {
        directives.server_mark.is_some() || directives.server_tos.is_some()
    })
}

/// Whether field `name` has a scheme that authenticates the connection rather than the request.
#[inline]
fn binds_connection(head: &Head, name: &str) -> bool {
    head.get_all(name).flat_map(|value| value.split(|&byte| byte == b',')).any(|item| {
        let scheme = item.trim_ascii_start().split(|&byte| byte == b' ').next().unwrap_or_default();
        scheme.eq_ignore_ascii_case(b"ntlm") || scheme.eq_ignore_ascii_case(b"negotiate")
    })
}
