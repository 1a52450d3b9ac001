//! `check-reuse-pool`: a data core sends a check's request on one of its idle connections, or on
//! one that a peer has attached.

use std::rc::Rc;
use std::sync::mpsc::SyncSender;
use std::task::{Poll, ready};
use std::time::Duration;

use ringway_protocols::h1::Limits;
use ringway_protocols::message::Head;
use ringway_runtime::{now, poll_deadline, spawn, until};

use super::reverse::{Choice, Place};
use super::{Key, SharedServer};
use crate::core::Core;
use crate::mux::{Endpoint, Fault, Server};
use crate::stats::Stat;
use crate::stream::send_gathered;

pub struct PoolQuestion {
    pub head: Head,
    pub body: Vec<u8>,
    /// The `pool-conn-name` that the connection must have.
    pub name: Vec<u8>,
    pub limits: Limits,
    pub timeout: Duration,
}

pub enum PoolAnswer {
    /// With at most `tune.bufsize` of its body.
    Response(Box<Head>, Vec<u8>),
    /// No connection was idle, or it had been closed.
    NoConnection,
    /// Every connection is full, or a core's inbox is.
    Busy,
    Malformed,
    Timeout,
    /// Of a QUIC handshake: it has succeeded, has failed for this reason, or has got no answer.
    Secured,
    Insecure(String),
    Silence,
}

/// A check of a QUIC server, on a connection of its own.
pub struct QuicQuestion {
    pub generation: std::sync::Arc<crate::Generation>,
    /// The indices of the backend and the server.
    pub place: (usize, usize),
    pub sni: Option<Vec<u8>>,
    /// For the handshake.
    pub timeout: Duration,
    /// Without one, the handshake is the check.
    pub request: Option<PoolQuestion>,
}

/// The core to ask, and on a server at `rhttp@` the place on one of its connections.
pub fn choose(
    server: &SharedServer,
    name: &[u8],
    is_reverse: bool,
) -> Result<(usize, Option<Place>), PoolAnswer> {
    let cores = 0..server.row.cores();
    if is_reverse {
        return match server.pool.directory().choose(name, fastrand::usize(cores), &[]) {
            Choice::Place(place) => Ok((place.0.core, Some(place))),
            Choice::AllFull => Err(PoolAnswer::Busy),
            Choice::Nothing => Err(PoolAnswer::NoConnection),
        };
    }
    let has_idle = |&core: &usize| server.row.of_core(core)[Stat::Idle as usize].get() > 0;
    let core = fastrand::choice(cores.filter(has_idle).collect::<Vec<_>>());
    core.map(|core| (core, None)).ok_or(PoolAnswer::NoConnection)
}

/// Asks on a connection of the pool with this ID, and then tells of the server whose state has that one.
pub fn ask(
    core: &Rc<Core>,
    (pool, server): (u64, u64),
    (mut question, place): (PoolQuestion, Option<Place>),
    answers: SyncSender<PoolAnswer>,
) {
    let (core, key) = (core.clone(), Key::named(std::mem::take(&mut question.name)));
    spawn(async move {
        let (station, pool) = (core.stations.get(pool), core.pools.get(pool));
        let mut upstream = match place {
            Some(place) => station.and_then(|station| station.take_place(place)),
            None => pool.as_ref().and_then(|pool| pool.take_for_check(&key)),
        };
        let answer = match &mut upstream {
            Some(upstream) => exchange(&mut upstream.connection, question).await,
            None => PoolAnswer::NoConnection,
        };
        if let (PoolAnswer::Response(..), Some(pool), Some(upstream)) = (&answer, pool, upstream) {
            pool.put_after_check(upstream);
        }
        if answers.try_send(answer).is_ok() {
            core.shared.report_server(server);
        }
    });
}

pub(super) async fn exchange(server: &mut Server, question: PoolQuestion) -> PoolAnswer {
    let PoolQuestion { head, body, limits, timeout, .. } = question;
    match server {
        Server::H1(connection) => connection.send_request(&head, true),
        Server::Shared(exchange) => exchange.send_request(&head),
        // Its request takes rules to make, so the control core sends that itself.
        Server::Fcgi(_) => return PoolAnswer::NoConnection,
    }
    send_gathered(server, &body);
    server.end_body(&Head::new());
    let (mut response, deadline) = (Response::default(), now() + timeout);
    let outcome = until(|| match response.poll(server, &head, limits) {
        Poll::Pending => poll_deadline(deadline).map(|()| None),
        ready => ready.map(Some),
    })
    .await;
    match outcome {
        Some(Ok(())) => PoolAnswer::Response(response.head.into(), response.body),
        Some(Err(Fault::Closed)) if !response.has_head => PoolAnswer::NoConnection,
        Some(Err(_)) => PoolAnswer::Malformed,
        None => {
            // It may be only this connection that is dead, so no later check or request gets it.
            server.retire();
            PoolAnswer::Timeout
        }
    }
}

#[derive(Default)]
struct Response {
    head: Head,
    has_head: bool,
    partial: Vec<u8>,
    body: Vec<u8>,
}

impl Response {
    fn poll(
        &mut self,
        server: &mut Server,
        request: &Head,
        limits: Limits,
    ) -> Poll<Result<(), Fault>> {
        while !self.has_head {
            let Self { head, partial, .. } = self;
            if ready!(server.poll_response(request.method(), head, partial, limits))? {
                return Poll::Ready(Err(Fault::Malformed(502)));
            }
            self.has_head = !head.is_interim();
        }
        while self.body.len() < limits.max_head_bytes
            && let Some(data) = ready!(server.poll_body(&mut Head::new()))?
        {
            self.body.extend_from_slice(&data);
        }
        self.body.truncate(limits.max_head_bytes);
        Poll::Ready(Ok(()))
    }
}
