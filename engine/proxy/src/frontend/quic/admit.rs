//! A new QUIC connection: its rules, its proof of address, its limits and its handshake.

use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::task::{Poll, ready};

use ringway_protocols::quic::{Header, Kind};
use ringway_quic::quiche::ConnectionId;
use ringway_quic::{ID_BYTES, Id, Keys, Refusal, Settings};
use ringway_rules::Verdict;
use ringway_runtime::{Datagram, now, poll_deadline, spawn, until};

use super::Port;
use crate::core::Core;
use crate::frontend::{Hold, Mailbox, Seat, Session, establish};
use crate::lease::Permit;
use crate::mux::h3::{Driver, Driving, Ending, Link, Wire};
use crate::stats::Stat;
use crate::stream::{Nobody, Stream};

/// The most IDs that a client has for one connection at a time.
const MAX_IDS: usize = 4;

/// A connection's entries in its port's table.
struct Enrolment {
    port: Rc<Port>,
    mailbox: Rc<Mailbox>,
    ids: Vec<Id>,
}

/// A handshake that is under way, and so counts towards `tune.quic.fe.sec.retry-threshold`.
struct HalfOpen(Rc<Core>);

impl Port {
    /// All that follows is in a task, so that a panic costs no more than this connection.
    pub(super) fn admit(self: &Rc<Self>, id: Id, first: Datagram) {
        let mut enrolment =
            Enrolment { port: self.clone(), mailbox: Rc::default(), ids: Vec::new() };
        self.relay.connections.fetch_add(1, SeqCst);
        enrolment.add(id);
        let mailbox = enrolment.mailbox.clone();
        mailbox.task.set(spawn(async move {
            let frontend = enrolment.port.listener.hold_to_accept();
            if let Some((wire, permit)) = enrolment.port.open(&frontend, &id, &first) {
                let half_open = HalfOpen::new(&frontend.core);
                Box::pin(run(enrolment, (frontend, first), (wire, permit, half_open))).await;
            }
        }));
    }

    /// Decides on a client's first datagram. Without a connection, it has been answered or dropped.
    fn open(&self, frontend: &Hold, id: &Id, first: &Datagram) -> Option<(Box<Wire>, Permit)> {
        let header = Header::parse(&first.data, ID_BYTES)?;
        let (Kind::Initial { token }, bind) = (header.kind, frontend.bind()?) else { return None };
        let (keys, seconds) = (self.keys(), ringway_tls::now() as u32);
        let chosen =
            Id::parse(header.destination).and_then(|id| keys.open(token, &id, first.peer, seconds));
        let tune = &frontend.generation.config.global.tune;
        let is_crowded = frontend.core.shared.half_open.load(Relaxed) >= tune.quic.retry_threshold;
        let verdict = self.judge(frontend, first)?;
        match verdict {
            Verdict::SilentDrop(_) => self.drop_one(),
            Verdict::Reject => self.refuse(first, &header, Refusal::Refused),
            // A client follows only one Retry, so its own must not be answered with another.
            _ if chosen.is_none()
                && Keys::is_retry_token(token)
                && Id::parse(header.destination).is_some() =>
            {
                self.refuse(first, &header, Refusal::InvalidToken);
            }
            _ if chosen.is_none()
                && (verdict == Verdict::SendRetry || bind.quic.forces_retry || is_crowded) =>
            {
                let token = keys.retry_token(header.destination, id, first.peer, seconds);
                self.socket.send(&ringway_quic::retry(&header, id, &token)?, first.reply_route());
                self.listener.count(Stat::QuicRetries, 1);
            }
            _ => {
                // At a limit the client sends its packet again, as it would a SYN.
                let permit = self.listener.try_admit().or_else(|| {
                    self.drop_one();
                    None
                })?;
                let acceptor = frontend
                    .generation
                    .program
                    .tls
                    .acceptor(frontend.index, frontend.position?.0 as usize)?;
                let settings = Settings::for_clients(tune, bind.quic);
                let quic = self.door.borrow_mut().accept(
                    (acceptor, &settings),
                    (id, keys.reset_token(id)),
                    chosen.map(|chosen| (chosen, header.destination)),
                    (self.local_of(first), first.peer),
                )?;
                return Some((
                    Wire::new(quic, settings, self.socket.clone(), self.bound).into(),
                    permit,
                ));
            }
        }
        None
    }

    /// `quic-initial`
    fn judge(&self, frontend: &Hold, first: &Datagram) -> Option<Verdict> {
        let session =
            Session::of_datagrams(&self.listener, (first.peer, self.local_of(first)), None);
        let (client, mut workspace) = (Nobody::new(0, false)?, frontend.core.workspaces.take());
        let txn = &mut workspace.txn;
        (txn.facts.frontend, txn.facts.listener) = (frontend.index, frontend.position);
        let seat = Seat { session: &session, frontend };
        let verdict = seat.with_rules(&client, txn, None, |context| context.run_quic_initial());
        frontend.core.workspaces.give(workspace);
        Some(verdict)
    }

    fn local_of(&self, datagram: &Datagram) -> SocketAddr {
        SocketAddr::new(datagram.local.unwrap_or(self.bound.ip()), self.bound.port())
    }
}

async fn run(
    mut enrolment: Enrolment,
    (frontend, first): (Hold, Datagram),
    (mut wire, permit, half_open): (Box<Wire>, Permit, HalfOpen),
) {
    let (port, mailbox) = (enrolment.port.clone(), enrolment.mailbox.clone());
    let (limits, ends, began_at) =
        (frontend.core.tls_limits(), (first.peer, port.local_of(&first)), now());
    let (Some(_slot), ticket, mut first) = (limits.take_slot(), limits.ticket(), Some(first))
    else {
        return port.drop_one();
    };
    let session = Session::of_datagrams(&port.listener, ends, Some(permit));
    until(|| ticket.poll_work(|| first.take().into_iter().for_each(|first| wire.receive(first))))
        .await;
    if wire.is_void() {
        return port.drop_one();
    }
    let label = (frontend.config().name.clone(), frontend.counts.clone());
    let link = Link::new(
        *wire,
        (&frontend.generation, frontend.core.count()),
        label,
        port.placeholder.clone(),
    );
    let (_driving, session) = (Driving::begin(&link), Rc::new(session));
    session.state.set_tls(link.tls().clone());
    let timeouts = &frontend.config().timeouts;
    let deadline = began_at.after(timeouts.client_handshake.or(timeouts.client));
    let shaken = until(|| {
        if poll_deadline(deadline).is_ready() {
            return Poll::Ready(Err(Ending::Stalled));
        }
        let step = || Driver::poll_handshake(&link, mailbox.drain());
        if mailbox.is_empty() { step() } else { ready!(ticket.poll_work(step)) }
    })
    .await;
    drop(ticket);
    session.state.set_handshake_nanos(now().since(began_at).as_nanos() as u64);
    if let Err(ending) =
        settle(Seat { session: &session, frontend: &frontend }, &link, shaken).await
    {
        return link.close(ending);
    }
    drop(frontend);
    let (mut driver, mut half_open) = (Driver::new(session, link.clone()), Some(half_open));
    let ending = until(|| {
        let outcome = driver.poll(mailbox.drain(), |link| enrolment.renew(link));
        half_open.take_if(|_| link.is_established());
        match half_open {
            Some(_) if outcome.is_pending() => poll_deadline(deadline).map(|()| Ending::Stalled),
            _ => outcome,
        }
    })
    .await;
    link.close(ending);
}

/// Logs a handshake that has failed, or runs the `tcp-request` rules after one that has not.
async fn settle(seat: Seat<'_>, link: &Link, shaken: Result<(), Ending>) -> Result<(), Ending> {
    let (client, workspaces) =
        (Nobody::new(0, false).ok_or(Ending::Done)?, &seat.frontend.core.workspaces);
    let mut workspace = workspaces.take();
    let mut stream = Stream::new(seat, &mut workspace, now());
    let outcome = match shaken {
        Ok(()) => {
            establish::screen(seat, &mut stream, &client).await.then_some(()).ok_or(Ending::Done)
        }
        Err(ending) => {
            stream.fail_handshake(&client, link.handshake_error(ending));
            Err(ending)
        }
    };
    drop(stream);
    workspaces.give(workspace);
    outcome.inspect(|()| seat.frontend.counts.increment(Stat::H3Connections))
}

impl Enrolment {
    fn add(&mut self, id: Id) {
        self.port.connections.borrow_mut().insert(id, self.mailbox.clone());
        self.ids.push(id);
    }

    /// Forgets the IDs that the client has retired, and gives it spare ones for a change of address.
    #[inline]
    fn renew(&mut self, link: &Link) {
        link.with_wire(|Wire { quic, .. }| {
            while let Some(retired) = quic.retired_scid_next() {
                for id in self.ids.extract_if(.., |id| id.0 == *retired) {
                    self.port.connections.borrow_mut().remove(&id);
                }
            }
            while self.ids.len() < MAX_IDS && quic.is_established() && quic.scids_left() > 0 {
                let id = Id::random(self.port.home());
                let token = self.port.keys().reset_token(&id);
                match quic.new_scid(&ConnectionId::from_ref(&id.0), token, false) {
                    Ok(_) => self.add(id),
                    Err(_) => return,
                }
            }
        });
    }
}

impl Drop for Enrolment {
    fn drop(&mut self) {
        self.ids.iter().for_each(|id| _ = self.port.connections.borrow_mut().remove(id));
        self.port.relay.connections.fetch_sub(1, SeqCst);
    }
}

impl HalfOpen {
    fn new(core: &Rc<Core>) -> Self {
        core.shared.half_open.fetch_add(1, Relaxed);
        Self(core.clone())
    }
}

impl Drop for HalfOpen {
    fn drop(&mut self) {
        self.0.shared.half_open.fetch_sub(1, Relaxed);
    }
}
