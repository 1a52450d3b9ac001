//! The life of a flow in `mode udp`: rules on its first datagram, and then a relay.

use std::task::Poll;
use std::time::Duration;

use ringway_config::UdpOptions;
use ringway_rules::{Cursor, Tie, Verdict};
use ringway_runtime::{Datagram, Datagrams, Instant, Route, now, poll_deadline, until};

use super::{Failure, Nobody, Stream};
use crate::backend::{Backend, Sign};
use crate::counters::Counts;
use crate::frontend::Flow;
use crate::stats::Stat;

/// Without `timeout client`, how long a flow lasts after its last datagram.
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);
/// How long a flow that takes no more datagrams waits for its answers.
const LINGER: Duration = Duration::from_secs(1);
/// The most servers that one flow has sockets to. Beyond that, its oldest closes.
const MAX_LEGS: usize = 64;

/// A flow's socket to one server. No other flow has its port, so no answer can reach another client.
struct Leg {
    server: usize,
    socket: Datagrams,
    /// `None` if the socket has options, and so can serve no other flow.
    spare_is_ipv6: Option<bool>,
    counts: Counts,
    /// The answers that are due; without `udp-responses`, 1 until any has come.
    awaited: u32,
    /// The last datagram and its retries so far, until it is answered.
    last: Option<(Datagram, u32)>,
}

struct Relay {
    options: UdpOptions,
    legs: Vec<Leg>,
    /// The server that rules chose, and how firmly.
    ruled: (Option<usize>, Tie),
    /// The generation in which its server was last seen to be the same.
    checked: u64,
    asked_at: Instant,
    heard_at: Instant,
}

/// What cannot be done without choosing a server.
enum Need {
    /// A datagram, its retries so far, and the server that has refused it.
    Server(Datagram, u32, Option<usize>),
    Nothing,
}

impl Stream<'_> {
    /// Serves the flow to its end.
    pub async fn serve_udp(&mut self, client: &mut Nobody, flow: &mut Flow) {
        let trace = self.begin_trace();
        self.observe_start(client, true);
        let outcome = trace.guard(std::pin::pin!(self.relay_udp(client, flow))).await;
        // Each leg has counted its own bytes.
        let server = self.assignment.take();
        match outcome {
            Ok(Ok(Verdict::Next)) => flow.pass_on(),
            Ok(Ok(_)) => self.note_end(*b"PR", Stat::DeniedRequests),
            Ok(Err(failure)) => {
                self.note_failure(failure);
                server.iter().for_each(|own| {
                    own.counts().increment(failure.stat(&self.workspace.txn.facts))
                });
            }
            Err(ending) => self.cut_short(client, ending),
        }
        self.log(client);
    }

    async fn relay_udp(
        &mut self,
        client: &mut Nobody,
        flow: &mut Flow,
    ) -> Result<Verdict, Failure> {
        let Some(first) = flow.mailbox.pop() else { return Ok(Verdict::Next) };
        let (frontend, txn) = (self.session.frontend, &mut self.workspace.txn);
        if frontend.has_request_rules {
            txn.request.data.extend_from_slice(&first.data);
        }
        (txn.request.is_whole, txn.facts.bytes_in) = (true, first.data.len() as u64);
        match self.route(client, Cursor::default()).await? {
            Verdict::Next => {}
            verdict => return Ok(verdict),
        }
        let mut backend = &**self.assign(client).await?;
        let facts = &self.workspace.txn.facts;
        let mut relay = Relay {
            options: backend.config().udp,
            legs: Vec::new(),
            ruled: (facts.server.filter(|_| facts.tie != Tie::Loose), facts.tie),
            checked: self.session.frontend.generation.number,
            asked_at: now(),
            heard_at: now(),
        };
        self.send_datagram(&mut relay, first, 0)?;
        self.workspace.txn.facts.connected_at = now().as_nanos();
        self.trace(b'D');
        self.log_early(client);
        while let Need::Server(datagram, retries, refuser) =
            until(|| self.poll_udp(backend, &mut relay, flow)).await?
        {
            self.assignment = None;
            let txn = &mut self.workspace.txn;
            (txn.facts.server, txn.facts.tie) =
                if refuser.is_some() { (None, Tie::Loose) } else { relay.ruled };
            let own = self.backend.ok_or(Failure::NoServer)?;
            (self.assignment, backend) = (own.assign(&*client, txn, refuser).await?, own);
            match txn.facts.server.filter(|_| self.assignment.is_some()) {
                Some(server) if Some(server) != refuser => {
                    self.send_datagram(&mut relay, datagram, retries)?
                }
                _ => return Err(Failure::ConnectFailed),
            }
        }
        // Only a socket whose answers have all come is known to have nothing left to send.
        let is_counted = relay.options.responses > Some(0);
        for leg in relay.legs.into_iter().filter(|leg| is_counted && leg.awaited == 0) {
            if let Some(is_ipv6) = leg.spare_is_ipv6 {
                crate::net::spares::keep(leg.socket, is_ipv6);
            }
        }
        Ok(Verdict::Next)
    }

    #[inline]
    fn poll_udp(
        &mut self,
        backend: &Backend,
        relay: &mut Relay,
        flow: &mut Flow,
    ) -> Poll<Result<Need, Failure>> {
        if let Some(need) = self.take_answers(backend, relay, flow)? {
            return Poll::Ready(Ok(need));
        }
        let is_stopping = poll_deadline(self.session.closes_at()).is_ready();
        if !flow.mailbox.is_empty() && !is_stopping && !self.keeps_server(backend, relay) {
            flow.pass_on();
        }
        while let Some(datagram) = flow.mailbox.pop() {
            self.workspace.txn.facts.bytes_in += datagram.data.len() as u64;
            if relay.options.per_datagram {
                return Poll::Ready(Ok(Need::Server(datagram, 0, None)));
            }
            self.send_datagram(relay, datagram, 0)?;
        }
        let is_waiting = relay.legs.iter().any(|leg| leg.awaited > 0);
        let (is_leaving, is_counted) =
            (is_stopping || !flow.is_listed(), relay.options.responses > Some(0));
        let idle = self.client_timeout().unwrap_or(IDLE_TIMEOUT);
        let deadline = match (is_waiting, is_leaving) {
            (false, _) if is_leaving || is_counted => now(),
            (true, true) => relay.asked_at + LINGER,
            (true, false) if is_counted => relay.asked_at + self.server_timeout().unwrap_or(idle),
            _ => relay.asked_at.max(relay.heard_at) + idle,
        };
        poll_deadline(deadline).map(|()| {
            if !(is_waiting && is_counted) {
                return Ok(Need::Nothing);
            }
            self.assignment.iter().for_each(|server| server.witness(Sign::Unreachable));
            Err(Failure::ServerTimeout)
        })
    }

    /// Passes on what the servers have sent. A refusal makes a datagram need another server.
    #[inline]
    fn take_answers(
        &mut self,
        backend: &Backend,
        relay: &mut Relay,
        flow: &Flow,
    ) -> Result<Option<Need>, Failure> {
        let (txn, responses) = (&mut self.workspace.txn, relay.options.responses);
        for index in 0..relay.legs.len() {
            let leg = &mut relay.legs[index];
            let assigned =
                self.assignment.as_ref().filter(|_| txn.facts.server == Some(leg.server));
            while let Poll::Ready(received) = leg.socket.poll_receive() {
                let Ok(answer) = received else {
                    assigned.inspect(|server| server.witness(Sign::Unreachable));
                    let Leg { server, counts, last, .. } = relay.legs.swap_remove(index);
                    let may_retry = |(_, retries): &(Datagram, u32)| {
                        *retries < backend.retries(txn) && relay.ruled.1 != Tie::Forced
                    };
                    let (datagram, retries) =
                        last.filter(may_retry).ok_or(Failure::ConnectFailed)?;
                    [&counts, &backend.counts]
                        .iter()
                        .for_each(|own| own.increment(Stat::Redispatches));
                    (txn.facts.retries, txn.facts.redispatched) =
                        (txn.facts.retries.saturating_add(1), true);
                    return Ok(Some(Need::Server(datagram, retries + 1, Some(server))));
                };
                let is_due = responses.is_none() || leg.awaited > 0;
                let stat = if is_due { Stat::DatagramsOut } else { Stat::DatagramsDropped };
                [&leg.counts, &backend.counts].iter().for_each(|own| own.increment(stat));
                if is_due {
                    leg.last.take().and(assigned).inspect(|server| server.witness(Sign::Connected));
                    (leg.awaited, relay.heard_at) = (leg.awaited.saturating_sub(1), now());
                    leg.counts.add(Stat::BytesOut, answer.data.len() as u64);
                    txn.facts.bytes_out += answer.data.len() as u64;
                    flow.reply(&answer.data);
                }
            }
        }
        Ok(None)
    }

    /// Sends to the assigned server.
    #[inline]
    fn send_datagram(
        &mut self,
        relay: &mut Relay,
        datagram: Datagram,
        retries: u32,
    ) -> Result<(), Failure> {
        let (assignment, txn) =
            (self.assignment.as_ref().ok_or(Failure::NoServer)?, &mut self.workspace.txn);
        let server = txn.facts.server.ok_or(Failure::NoServer)?;
        let index = match relay.legs.iter().position(|leg| leg.server == server) {
            Some(index) => index,
            None => {
                self.open_leg(relay, server)?;
                return self.send_datagram(relay, datagram, retries);
            }
        };
        let leg = &mut relay.legs[index];
        leg.socket.send(&datagram.data, Route::default());
        assignment.count(Stat::DatagramsIn);
        leg.counts.add(Stat::BytesIn, datagram.data.len() as u64);
        leg.counts.add(Stat::DatagramsDropped, leg.socket.take_drops());
        leg.awaited = relay.options.responses.map_or(1, |each| leg.awaited.saturating_add(each));
        (leg.last, relay.asked_at) = (Some((datagram, retries)), now());
        Ok(())
    }

    fn open_leg(&mut self, relay: &mut Relay, server: usize) -> Result<(), Failure> {
        let (assignment, client) =
            self.assignment.as_ref().zip(Nobody::new(0, false)).ok_or(Failure::NoServer)?;
        assignment.count(Stat::Connects);
        let has_key = assignment.key((self.session, &client), self.workspace, None)?.is_some();
        let (txn, key) = (&mut self.workspace.txn, has_key.then_some(&self.workspace.key));
        let socket = assignment.flow_socket(self.session.frontend, txn, key);
        let socket = socket.map_err(|error| txn.facts.server_error = error);
        let (socket, spare_is_ipv6) = socket.map_err(|()| Failure::ConnectFailed)?;
        let counts = assignment.counts().clone();
        if relay.legs.len() == MAX_LEGS {
            relay.legs.remove(0);
        }
        relay.legs.push(Leg { server, socket, spare_is_ipv6, counts, awaited: 0, last: None });
        Ok(())
    }

    /// Whether the flow may go on as it is. One that keeps its server does so until that is down, in
    /// maintenance or elsewhere. One that does not ends with its backend's version.
    #[inline]
    fn keeps_server(&self, backend: &Backend, relay: &mut Relay) -> bool {
        let per_datagram = relay.options.per_datagram;
        let Some(server) = &self.assignment else { return false };
        let is_pinned = !per_datagram || relay.ruled.0.is_some();
        if is_pinned && !server.is_up() && relay.ruled.1 != Tie::Forced {
            return false;
        } else if !backend.is_superseded() {
            return true;
        }
        let view = self.session.core().view();
        let (newest, own) = (&view.scene.generation, server.config());
        let is_same = || {
            let (backend, server) = newest.config.find_server(&backend.config().name, &own.name)?;
            let server = &newest.config.backends[backend].servers[server];
            Some(server.address == own.address && !server.is_in_maintenance())
        };
        let is_known = std::mem::replace(&mut relay.checked, newest.number) == newest.number;
        is_known || (!per_datagram && is_same() == Some(true))
    }
}
