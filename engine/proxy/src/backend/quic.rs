//! Opening a QUIC connection to a server: for a stream, or for a check.

use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::mpsc::SyncSender;
use std::task::Poll;

use ringway_config::Address;
use ringway_quic::Settings;
use ringway_rules::{ConnectionError, Transaction};
use ringway_runtime::{Datagrams, Instant, now, os, poll_deadline, spawn, timeout_at, until};
use ringway_tls::Target;

use super::probe::{PoolAnswer, QuicQuestion, exchange};
use super::{Assignment, Key, Upstream};
use crate::core::Core;
use crate::counters::Counts;
use crate::frontend::Seat;
use crate::generation::Generation;
use crate::lease::Permit;
use crate::mux::h3::{Link, Wire};
use crate::mux::{Endpoint, Server, shared};
use crate::net;
use crate::stats::Stat;
use crate::stream::Failure;
use crate::transport::EarlyData;

impl Assignment {
    /// A place on a new connection, once a request may be sent on that.
    pub(super) async fn open_quic(
        &self,
        (seat, client): (Seat<'_>, &impl Endpoint),
        txn: &mut Transaction,
        (key, unit): (Option<&Key>, Option<Permit>),
        deadline: Instant,
    ) -> Result<Upstream, Failure> {
        self.backend.check_client(client)?;
        self.count(Stat::Connects);
        (txn.facts.server_error, txn.server_tls) = (ConnectionError::None, None);
        let (core, slot) = (&self.backend.core, self.backend.core.tls_limits().take_slot());
        let dial = || {
            slot.as_ref().ok_or(ConnectionError::TlsTooMany)?;
            let settings = self.config().traffic_tls().ok_or(ConnectionError::TlsHandshake)?;
            let index = txn.facts.backend.ok_or(ConnectionError::NoProtocol)?;
            let sends_early = self.early_data(settings, txn) != EarlyData::Off;
            let target = self.target(settings, key, sends_early);
            let socket = self.datagram_socket(seat.frontend, txn, key)?;
            let place = (&*seat.frontend.generation, index, self.server);
            connect(core, place, socket, target, self.counts().clone())
        };
        let link = dial().map_err(|error| {
            txn.facts.server_error = error;
            Failure::ConnectFailed
        })?;
        txn.server_tls = Some(link.tls().clone());
        let upstream = self.carry(shared::Link::H3(link.clone()), (unit, slot), &seat, key);
        until(|| match link.poll_open(txn.request.head.upgrade) {
            Poll::Ready(Ok(())) => Poll::Ready(Ok(())),
            Poll::Ready(Err(error)) => {
                txn.facts.server_error = error;
                link.tls().error().inspect(|_| self.count(Stat::HandshakeErrors));
                Poll::Ready(Err(Failure::ConnectFailed))
            }
            Poll::Pending => {
                self.backend.check_client(client)?;
                poll_deadline(deadline).map(|()| Err(Failure::ConnectTimeout))
            }
        })
        .await?;
        self.backend.counts.increment(Stat::TlsHandshakes);
        self.offer_new(&upstream, &seat);
        Ok(upstream)
    }
}

/// Begins the handshake on a connected socket.
fn connect(
    core: &Core,
    (generation, backend, server): (&Generation, usize, usize),
    socket: socket2::Socket,
    target: Target,
    counts: Counts,
) -> Result<Rc<Link>, ConnectionError> {
    let connector = generation.program.tls.connector(backend, server);
    let connector = connector.ok_or(ConnectionError::TlsHandshake)?;
    let approach = connector.approach(target).map_err(|_| ConnectionError::TlsSniMismatch)?;
    let backend = &generation.config.backends[backend];
    let server = &backend.servers[server];
    let settings = Settings::for_server(&generation.config.global.tune, server.quic);
    let inet = |address: std::io::Result<socket2::SockAddr>| address.ok()?.as_socket();
    let ends: Option<(SocketAddr, _)> = inet(socket.local_addr()).zip(inet(socket.peer_addr()));
    let ends = ends.ok_or(ConnectionError::Socket)?;
    os::forbid_fragments(&socket)
        .and_then(|()| os::join_datagrams(&socket))
        .and_then(|()| os::widen_buffers(&socket, net::DATAGRAM_BUFFER_BYTES))
        .map_err(|_| ConnectionError::Socket)?;
    let quic = ringway_quic::dial((connector, approach), &settings, target.early_data, ends);
    let (quic, socket) = (quic.ok_or(ConnectionError::TlsHandshake)?, Arc::new(socket));
    let datagrams = Datagrams::new(socket.clone()).map_err(|_| ConnectionError::SystemMemory)?;
    let wire = Wire::new(quic, settings, Rc::new(datagrams), ends.0);
    let name = format!("{}/{}", backend.name, server.name);
    Ok(Link::new(wire, (generation, core.count()), (name, counts), socket))
}

/// Checks a server on a connection of its own, and then tells of it.
pub fn check(core: &Rc<Core>, question: QuicQuestion, answers: SyncSender<PoolAnswer>) {
    let core = core.clone();
    spawn(async move {
        let (backend, server) = question.place;
        let state = question.generation.backends[backend].servers[server].state.id;
        if answers.try_send(ask(&core, question).await).is_ok() {
            core.shared.report_server(state);
        }
    });
}

async fn ask(core: &Core, question: QuicQuestion) -> PoolAnswer {
    let QuicQuestion { generation, place: (index, position), sni, timeout, request } = question;
    let backend = &generation.config.backends[index];
    let server = &backend.servers[position];
    let Address::Inet(address) = server.address else { return PoolAnswer::NoConnection };
    let socket = match net::datagram_socket(&generation, backend, position, (address, None)) {
        Ok(socket) => socket,
        Err(error) if net::is_shortage(&error) => return PoolAnswer::Busy,
        Err(_) => return PoolAnswer::NoConnection,
    };
    let verify_host = server.tls.as_ref().and_then(|tls| tls.verify_host.as_deref());
    let target = Target { sni: sni.as_deref(), verify_host, ..Target::default() };
    let Ok(link) =
        connect(core, (&generation, index, position), socket, target, core.counts.clone())
    else {
        return PoolAnswer::Insecure("the handshake could not begin".into());
    };
    let _ = core.shared.janitor.send(generation);
    let driven = link.clone();
    spawn(async move { driven.drive(None).await });
    let answer = match (timeout_at(now() + timeout, until(|| link.poll_open(false))).await, request)
    {
        (None, _) => PoolAnswer::Silence,
        (Some(Err(_)), _) => match link.tls().error() {
            Some(error) => PoolAnswer::Insecure(error.explain()),
            None => PoolAnswer::NoConnection,
        },
        (Some(Ok(())), None) => PoolAnswer::Secured,
        (Some(Ok(())), Some(request)) => {
            let mut server = Server::Shared(shared::Link::H3(link.clone()).exchange());
            exchange(&mut server, request).await
        }
    };
    link.retire();
    answer
}
