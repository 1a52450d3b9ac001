//! A core's connections to SPOE agents. Each has a task, and carries the frames of any stream.

mod link;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;
use std::task::Poll;
use std::time::Duration;

use ringway_protocols::spop::Status;
use ringway_rules::Agent;
use ringway_runtime::{TaskId, now, spawn, until};

use super::{Assignment, Sign};
use crate::frontend::Seat;
use crate::mux::{Client, Fault, Presence};
use crate::stream::Workspace;
use link::Link;

/// The most connections from one core to one server, for one filter.
const MAX_LINKS: usize = 1024;
/// The most frames that await their answers on a connection with pipelining.
const PIPELINE_DEPTH: usize = 64;
/// For an agent's hello, and for a backend without `timeout connect`.
const CONNECT_PATIENCE: Duration = Duration::from_secs(5);
/// For one without `timeout server`.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// The IDs of an agent and of a server's state.
type Key = (u64, u64);

#[derive(Default)]
pub struct AgentLinks(RefCell<HashMap<Key, Vec<Rc<Link>>>>);

/// Why there is no answer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Miss {
    /// No connection was made.
    Unreachable(Status),
    /// A connection that had served before has closed, as idle ones do.
    Stale,
    Broken(Status),
    TooLarge,
    /// The agent has given the frame up.
    Aborted,
    NoRoom,
    /// The stream no longer waits.
    Withdrawn,
    /// The connection has turned out to take one frame at a time.
    Displaced,
}

/// A frame, for as long as its stream waits for the answer.
struct Ticket {
    stream: u32,
    messages: Rc<[u8]>,
    outcome: Cell<Option<Result<Vec<u8>, Miss>>>,
    waiter: TaskId,
}

impl AgentLinks {
    /// Lets each connection see that there is a new generation.
    pub fn review(&self) {
        self.0.borrow().values().flatten().for_each(|link| link.wake());
    }
}

impl Ticket {
    fn settle(&self, outcome: Result<Vec<u8>, Miss>) {
        self.outcome.set(Some(outcome));
        self.waiter.wake();
    }
}

/// A connection is worth finishing for later streams, whatever becomes of the first.
struct Posterity;

impl Presence for Posterity {
    fn poll_gone(&self) -> Poll<Result<(), Fault>> {
        Poll::Pending
    }
}

impl Assignment {
    /// Sends the assigned server the messages of `stream`, and returns the actions of its answer.
    pub async fn ask_agent(
        &self,
        agent: &Agent,
        (stream, messages): (u32, &Rc<[u8]>),
        (seat, client): (Seat<'_>, &impl Client),
        workspace: &mut Workspace,
    ) -> Result<Vec<u8>, Miss> {
        loop {
            let (link, is_new) = self.link_for(agent)?;
            let ticket = Rc::new(Ticket {
                stream,
                messages: messages.clone(),
                outcome: None.into(),
                waiter: TaskId::current(),
            });
            link.enqueue(&ticket);
            if is_new {
                let (guard, timeouts) = (link::Guard(link.clone()), &self.backend.timeouts);
                let deadline = now() + timeouts.connect.unwrap_or(CONNECT_PATIENCE);
                let has_key =
                    self.key((seat, client), workspace, None).map_err(|_| Miss::NoRoom)?.is_some();
                let (txn, key) = (&mut workspace.txn, has_key.then_some(&workspace.key));
                let opened = self.establish((seat.frontend, &Posterity), txn, key, deadline).await;
                self.witness(if opened.is_ok() { Sign::Connected } else { Sign::Unreachable });
                if let Ok(transport) = opened {
                    spawn(guard.run(transport, timeouts.server.unwrap_or(PATIENCE)));
                }
            }
            workspace.txn.facts.connected_at = now().as_nanos();
            let outcome = until(|| match (ticket.outcome.take(), client.poll_closed()) {
                (Some(outcome), _) => Poll::Ready(outcome),
                (None, closed) => closed.map(|_| Err(Miss::Withdrawn)),
            })
            .await;
            match outcome {
                Err(Miss::Displaced) => continue,
                Err(Miss::Withdrawn) => link.wake(),
                Ok(_) if !is_new => self.count(crate::Stat::Reuses),
                _ => {}
            }
            return outcome;
        }
    }

    /// The oldest connection with room, so that others can run idle; or a new one, still to be opened.
    fn link_for(&self, agent: &Agent) -> Result<(Rc<Link>, bool), Miss> {
        let (core, address) = (&self.backend.core, &self.config().address);
        let key = (agent.id, self.backend.shared.servers[self.server].state.id);
        let mut all = core.agent_links.0.borrow_mut();
        let links = all.entry(key).or_default();
        if let Some(link) = links.iter().find(|link| link.has_room() && link.address == *address) {
            return Ok((link.clone(), false));
        } else if links.len() == MAX_LINKS {
            return Err(Miss::NoRoom);
        }
        let usual = if agent.config.pipelines { PIPELINE_DEPTH } else { 1 };
        let depth = links.iter().map(|link| link.depth()).min().unwrap_or(usual);
        let link = Rc::new(Link::new(core, key, (&agent.config, address), depth));
        links.push(link.clone());
        Ok((link, true))
    }
}
