//! `check-reuse-pool`: a data core sends a check's request on one of its idle connections.

use std::rc::Rc;
use std::sync::mpsc::SyncSender;
use std::task::{Poll, ready};
use std::time::Duration;

use ringway_protocols::h1::Limits;
use ringway_protocols::message::Head;
use ringway_runtime::{now, poll_deadline, spawn, until};

use super::{Key, Pool};
use crate::core::Core;
use crate::mux::{Endpoint, Fault, Server};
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
    Response(Head, Vec<u8>),
    /// No connection was idle, or it had been closed. That says nothing of the server.
    NoConnection,
    Malformed,
    Timeout,
}

/// Asks on a connection of the pool with this ID, and then tells of the server whose state has that one.
pub fn ask(
    core: &Rc<Core>,
    (pool, server): (u64, u64),
    question: PoolQuestion,
    answers: SyncSender<PoolAnswer>,
) {
    let core = core.clone();
    spawn(async move {
        let answer = match core.pools.get(pool) {
            Some(pool) => exchange(&pool, question).await,
            None => PoolAnswer::NoConnection,
        };
        if answers.try_send(answer).is_ok() {
            core.shared.report_server(server);
        }
    });
}

async fn exchange(pool: &Rc<Pool>, question: PoolQuestion) -> PoolAnswer {
    let PoolQuestion { head, body, name, limits, timeout } = question;
    let Some(mut upstream) = pool.take_for_check(&Key::named(name)) else {
        return PoolAnswer::NoConnection;
    };
    let (server, deadline) = (&mut upstream.connection, now() + timeout);
    server.send_request(&head, true);
    send_gathered(server, &body);
    server.end_body(&Head::new());
    let mut response = Response::default();
    let outcome = until(|| match response.poll(server, &head, limits) {
        Poll::Pending => poll_deadline(deadline).map(|()| None),
        ready => ready.map(Some),
    })
    .await;
    match outcome {
        Some(Ok(())) => pool.put_after_check(upstream),
        Some(Err(Fault::Closed)) if !response.has_head => return PoolAnswer::NoConnection,
        Some(Err(_)) => return PoolAnswer::Malformed,
        None => {
            // It may be only this connection that is dead, so no later check or request gets it.
            server.retire();
            return PoolAnswer::Timeout;
        }
    }
    PoolAnswer::Response(response.head, response.body)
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
