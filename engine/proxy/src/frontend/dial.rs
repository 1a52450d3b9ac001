//! Keeping one of the connections of a `bind` at `rhttp@` open.

use std::cell::Cell;
use std::future::poll_fn;
use std::pin::pin;
use std::rc::Rc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Poll;
use std::time::Duration;

use ringway_config::Address;
use ringway_rules::SessionState;
use ringway_runtime::{TaskId, now, poll_deadline, sleep, spawn, until};

use super::establish::{Admission, admit};
use super::{Listener, Seat, Session};
use crate::backend;
use crate::lease::Permit;
use crate::mux::h1;
use crate::mux::h2::{self, Link};
use crate::stats::Stat;
use crate::stream::Stream;

/// The pause after a failure doubles from the first of these to the second. A connection that has
/// lasted as long as the second is replaced at once.
const PAUSES: [Duration; 2] = [Duration::from_millis(100), Duration::from_secs(2)];

/// Dropping it has the connection finish its streams and close.
pub struct Dialing {
    task: TaskId,
    has_ended: Rc<Cell<bool>>,
}

/// A connection that is asked to wind down when this is dropped.
struct Kept(Rc<Link>);

impl Dialing {
    pub fn start(listener: Rc<Listener>) -> Self {
        let has_ended = Rc::<Cell<bool>>::default();
        let is_over = has_ended.clone();
        let task = spawn(async move {
            let mut dialing = pin!(dial_forever(&listener));
            poll_fn(|context| match is_over.get() {
                true => Poll::Ready(()),
                false => dialing.as_mut().poll(context),
            })
            .await;
        });
        Self { task, has_ended }
    }

    /// Has it look whether its server has changed.
    pub fn review(&self) {
        self.task.wake();
    }
}

impl Drop for Dialing {
    fn drop(&mut self) {
        self.has_ended.set(true);
        self.task.wake();
    }
}

impl Drop for Kept {
    fn drop(&mut self) {
        self.0.retire();
    }
}

async fn dial_forever(listener: &Rc<Listener>) {
    let mut pause = PAUSES[0];
    loop {
        if keep_one(listener).await.is_some_and(|lasted| lasted >= PAUSES[1]) {
            pause = PAUSES[0];
            continue;
        }
        // Peers that one failure has cut off do not all come back at once.
        sleep(pause.mul_f64(1.0 + fastrand::f64() / 4.0)).await;
        pause = (pause * 2).min(PAUSES[1]);
    }
}

/// Opens a connection, and returns how long it has taken requests.
async fn keep_one(listener: &Rc<Listener>) -> Option<Duration> {
    listener.hold_to_accept().wait_for_rates().await;
    let (permit, frontend) = (Permit::acquire(&listener.gates).await, listener.hold_to_accept());
    let Address::Reverse(target) = frontend.bind()?.addresses.get(frontend.position?.1 as usize)?
    else {
        return None;
    };
    let (backend, server) = target.split_once('/')?;
    let place = frontend.generation.config.find_server(backend, server)?;
    let backend = &frontend.generation.backends[place.0];
    let (config, shared) = (&backend.config.servers[place.1], &backend.servers[place.1]);
    if backend.config.disabled || config.is_in_maintenance() || !shared.state.is_up() {
        return None;
    }
    let transport = backend::dial(&frontend, frontend.index, place).await?;
    let state = SessionState::new(config.resolved());
    transport.tls().into_iter().for_each(|facts| state.set_tls(facts.clone()));
    listener.core.shared.connections[listener.core.index].fetch_add(1, SeqCst);
    let (session, mut client) =
        (Session::new(listener, state, permit), h1::Connection::new(transport));
    let (seat, mut workspace) =
        (Seat { session: &session, frontend: &frontend }, frontend.core.workspaces.take());
    let admission = admit(seat, &mut Stream::new(seat, &mut workspace, now()), &mut client).await;
    frontend.core.workspaces.give(workspace);
    matches!(admission, Admission::Client).then_some(())?;
    frontend.counts.increment(Stat::HttpConnections);
    let kept = Kept(h2::start_reversed(session, client.into_transport()));
    let (pool, deadline) = (shared.pool.clone(), now().after(backend.config.timeouts.connect));
    drop(frontend);
    until(|| match kept.0.poll_established() {
        Poll::Pending => poll_deadline(deadline).map(|()| None),
        ready => ready.map(Result::ok),
    })
    .await?;
    let since = now();
    until(|| if pool.is_retired() { Poll::Ready(()) } else { kept.0.poll_spent() }).await;
    Some(now().since(since))
}
