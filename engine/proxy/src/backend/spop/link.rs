//! One connection to an agent.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, VecDeque};
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use ringway_config::{Address, SpoeEngine};
use ringway_protocols::spop::{self, Frame, Status};
use ringway_runtime::{Instant, TaskId, now, poll_deadline, timeout_at, until};

use super::{CONNECT_PATIENCE, Key, Miss, PIPELINE_DEPTH, Ticket};
use crate::core::Core;
use crate::transport::Transport;

/// How long an agent has to answer a farewell.
const FAREWELL: Duration = Duration::from_secs(1);
/// How long a connection is kept for the streams that began before a reload.
const OUTDATED_IDLE_TIME: Duration = Duration::from_secs(1);

pub struct Link {
    core: Rc<Core>,
    key: Key,
    config: Arc<SpoeEngine>,
    pub address: Address,
    /// How many frames it takes at once: a guess until the agent's hello, and 0 once it is to close.
    room: Cell<usize>,
    depth: Cell<usize>,
    unsent: RefCell<VecDeque<Weak<Ticket>>>,
    /// By the frame's ID, which counts up.
    sent: RefCell<BTreeMap<u64, Sent>>,
    task: Cell<TaskId>,
    /// What those who still wait are told when it goes.
    fate: Cell<Miss>,
}

struct Sent {
    stream: u64,
    ticket: Weak<Ticket>,
    at: Instant,
    /// How many answers had come by then.
    answers: u64,
}

/// Whoever opens or drives a link. However that ends, the link is taken out of use.
pub struct Guard(pub Rc<Link>);

struct Driver<'a> {
    link: &'a Link,
    transport: &'a Transport,
    input: Vec<u8>,
    /// `None` until the agent's hello.
    max_frame_bytes: Option<usize>,
    last_frame: u64,
    answers: u64,
    active_at: Instant,
}

impl Link {
    pub fn new(
        core: &Rc<Core>,
        key: Key,
        (config, address): (&Arc<SpoeEngine>, &Address),
        depth: usize,
    ) -> Self {
        Self {
            core: core.clone(),
            key,
            config: config.clone(),
            address: address.clone(),
            room: depth.into(),
            depth: depth.into(),
            unsent: RefCell::default(),
            sent: RefCell::default(),
            task: TaskId::NONE.into(),
            fate: Miss::Unreachable(Status::IO).into(),
        }
    }

    pub fn depth(&self) -> usize {
        self.depth.get()
    }

    pub fn has_room(&self) -> bool {
        let mut unsent = self.unsent.borrow_mut();
        unsent.retain(|ticket| ticket.strong_count() > 0);
        unsent.len() + self.sent.borrow().len() < self.room.get()
    }

    pub(super) fn enqueue(&self, ticket: &Rc<Ticket>) {
        self.unsent.borrow_mut().push_back(Rc::downgrade(ticket));
        self.wake();
    }

    /// Whether a reload has replaced its filter, so that no new stream will use it.
    fn is_outdated(&self) -> bool {
        self.core.view().scene.generation.program.agents.iter().all(|agent| agent.id != self.key.0)
    }

    pub fn wake(&self) {
        self.task.get().wake();
    }
}

impl Guard {
    /// `patience` is how long the agent may be silent, whether or not a frame awaits it.
    pub async fn run(self, transport: Transport, patience: Duration) {
        let (link, mut output) = (&*self.0, Vec::new());
        link.task.set(TaskId::current());
        let engine =
            format!("{:08x}-{:04x}-{:012x}", std::process::id(), link.core.index, link.key.0);
        spop::put_hello(&mut output, link.config.max_frame_bytes, link.config.pipelines, &engine);
        transport.write(&output);
        let (input, active_at) = (Vec::new(), now());
        let mut driver = Driver {
            link,
            transport: &transport,
            input,
            max_frame_bytes: None,
            last_frame: 0,
            answers: 0,
            active_at,
        };
        let status = until(|| driver.poll(patience)).await;
        link.fate.set(match status {
            _ if driver.max_frame_bytes.is_none() => Miss::Unreachable(status),
            Status::IO | Status::NORMAL | Status::TIMEOUT if driver.answers > 0 => Miss::Stale,
            _ => Miss::Broken(status),
        });
        if !matches!(status, Status::NORMAL | Status::IO | Status::TIMEOUT) {
            let (name, address) = (&link.config.agent, &link.address);
            link.core.notice(|| {
                format!("SPOE agent {name} at {address}: {} (status {})", status.text(), status.0)
            });
        }
        drop(self);
        output.clear();
        spop::put_disconnect(&mut output, status);
        transport.write(&output);
        transport.shutdown();
        // A hung agent would have each of a flood of connections linger.
        if status == Status::TIMEOUT {
            timeout_at(now() + FAREWELL, until(|| transport.poll_flushed())).await;
        } else {
            let drain =
                async { while let Ok(Some(_)) = until(|| transport.poll_receive()).await {} };
            timeout_at(now() + FAREWELL, drain).await;
        }
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        let link = &self.0;
        let mut all = link.core.agent_links.0.borrow_mut();
        all.get_mut(&link.key)
            .into_iter()
            .for_each(|links| links.retain(|other| !Rc::ptr_eq(other, link)));
        if all.get(&link.key).is_some_and(Vec::is_empty) {
            all.remove(&link.key);
        }
        let waiting =
            link.sent.take().into_values().map(|sent| sent.ticket).chain(link.unsent.take());
        waiting
            .filter_map(|ticket| ticket.upgrade())
            .for_each(|ticket| ticket.settle(Err(link.fate.get())));
    }
}

impl Driver<'_> {
    /// Ready when the connection is to end.
    fn poll(&mut self, patience: Duration) -> Poll<Status> {
        if let Err(status) = self.receive() {
            return Poll::Ready(status);
        }
        self.send();
        let (link, sent) = (self.link, self.link.sent.borrow());
        // The agent has answered nothing in all the time that a stream has waited. It gets no more.
        let is_given_up = |sent: &Sent| sent.ticket.strong_count() == 0;
        if sent.values().any(|own| is_given_up(own) && own.answers == self.answers) {
            link.room.set(0);
        }
        if sent.len() >= link.room.get() && sent.values().all(is_given_up) {
            return Poll::Ready(Status::TIMEOUT);
        }
        let oldest = sent.values().next().map(|oldest| oldest.at);
        let is_idle = oldest.is_none() && self.max_frame_bytes.is_some();
        let patience = match self.max_frame_bytes {
            None => patience.min(CONNECT_PATIENCE),
            Some(_) if is_idle && link.is_outdated() => patience.min(OUTDATED_IDLE_TIME),
            Some(_) => patience,
        };
        poll_deadline(oldest.unwrap_or(self.active_at) + patience)
            .map(|()| if is_idle { Status::NORMAL } else { Status::TIMEOUT })
    }

    fn receive(&mut self) -> Result<(), Status> {
        while let Poll::Ready(data) = self.transport.poll_receive() {
            let mut input = std::mem::take(&mut self.input);
            input.extend_from_slice(&data.ok().flatten().ok_or(Status::IO)?);
            let mut rest = &input[..];
            while let Some(frame) = spop::take_frame(
                &mut rest,
                self.max_frame_bytes.unwrap_or(self.link.config.max_frame_bytes),
            )? {
                self.take(frame)?;
            }
            input.drain(..input.len() - rest.len());
            self.input = input;
        }
        Ok(())
    }

    fn take(&mut self, frame: Frame) -> Result<(), Status> {
        let link = self.link;
        match (frame, self.max_frame_bytes) {
            (Frame::Disconnect(status), _) => return Err(status),
            (Frame::Hello { max_frame_bytes, pipelines }, None) => {
                let depth = if pipelines && link.config.pipelines { PIPELINE_DEPTH } else { 1 };
                self.max_frame_bytes = Some(max_frame_bytes);
                link.depth.set(depth);
                link.room.set(depth);
            }
            (Frame::Ack { stream, frame, actions }, Some(_)) => {
                let mut all = link.sent.borrow_mut();
                let sent = all
                    .get(&frame)
                    .is_some_and(|own| own.stream == stream)
                    .then(|| all.remove(&frame))
                    .flatten();
                if let Some(ticket) = sent.ok_or(Status::UNKNOWN_FRAME)?.ticket.upgrade() {
                    ticket.settle(actions.map(Vec::from).ok_or(Miss::Aborted));
                }
                (self.answers, self.active_at) = (self.answers + 1, now());
            }
            (Frame::Other, Some(_)) => {}
            _ => return Err(Status::INVALID),
        }
        Ok(())
    }

    fn send(&mut self) {
        let Some(limit) = self.max_frame_bytes else { return };
        let (mut sent, mut output) = (self.link.sent.borrow_mut(), Vec::new());
        for ticket in self.link.unsent.borrow_mut().drain(..).filter_map(|ticket| ticket.upgrade())
        {
            let (stream, frame) = (u64::from(ticket.stream), self.last_frame + 1);
            output.clear();
            if sent.len() >= self.link.room.get() {
                ticket.settle(Err(Miss::Displaced));
            } else if spop::put_notify(&mut output, (stream, frame), &ticket.messages) > limit {
                ticket.settle(Err(Miss::TooLarge));
            } else {
                self.transport.write(&output);
                self.last_frame = frame;
                sent.insert(
                    frame,
                    Sent {
                        stream,
                        ticket: Rc::downgrade(&ticket),
                        at: now(),
                        answers: self.answers,
                    },
                );
            }
        }
    }
}
