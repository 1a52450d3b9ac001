//! Opening a connection to a server for no client: that of a `bind` at `rhttp@`.

use std::task::Poll;

use ringway_config::Protocol;
use ringway_rules::{Context, NoTraffic, SessionState, Tie, Transaction};
use ringway_runtime::now;

use super::Key;
use crate::core::Scene;
use crate::mux::{Fault, Presence};
use crate::stats::Stat;
use crate::transport::Transport;

struct Nobody;

impl Presence for Nobody {
    fn poll_gone(&self) -> Poll<Result<(), Fault>> {
        Poll::Pending
    }
}

/// One attempt at a connection that is ready for the HTTP/2 preface. A failure is counted.
pub async fn dial(
    scene: &Scene,
    frontend: usize,
    (index, server): (usize, usize),
) -> Option<Transport> {
    let (backend, mut txn) = (scene.backend(index), Box::<Transaction>::default());
    (txn.facts.frontend, txn.facts.backend) = (frontend, Some(index));
    (txn.facts.server, txn.facts.tie) = (Some(server), Tie::Forced);
    let (assignment, mut key) =
        (backend.assign(&Nobody, &mut txn, None).await.ok()??, Key::default());
    {
        let (program, session) = (&scene.generation.program, SessionState::new(None));
        let bench = &mut scene.core.workbench.borrow_mut();
        let mut context = Context::new(program, &mut txn, &session, &NoTraffic, bench);
        assignment.describe(&mut context, &mut key).ok()?;
    }
    let deadline = now().after(backend.timeouts.connect);
    let transport =
        assignment.establish((scene, &Nobody), &mut txn, Some(&key), deadline).await.ok();
    let is_forced = assignment.config().mux.protocol == Some(Protocol::Http2);
    let transport = transport.filter(|transport| is_forced || transport.alpn() == Some(b"h2"));
    if transport.is_none() {
        assignment.count(Stat::ConnectErrors);
    }
    transport
}
