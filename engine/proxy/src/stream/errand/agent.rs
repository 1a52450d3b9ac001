//! SPOE: taking a stream's messages to an agent, and waiting for its answer.

use std::cell::Cell;
use std::io::Write;
use std::rc::Rc;
use std::task::Poll;
use std::time::Duration;

use ringway_config::LogLevel;
use ringway_protocols::message::Head;
use ringway_protocols::spop::Status;
use ringway_rules::{Notice, Trigger};
use ringway_runtime::{Instant, TaskId, now, poll_deadline, spawn, until};

use super::Nobody;
use super::auth::Asking;
use crate::Stat;
use crate::backend::spop::{Miss, PATIENCE};
use crate::frontend::Seat;
use crate::mux::Client;
use crate::stream::{Failure, Stream, host};

/// The numbers of `option set-on-error`. From 256 up they are SPOP's.
const TIMEOUT: u32 = 1;
const NO_ROOM: u32 = 2;
const TOO_LARGE: u32 = 3;
const ABORTED: u32 = 4;
const PROTOCOL: u32 = 256;

/// The actions of an answer, or the number of an error.
type Outcome = Result<Vec<u8>, u32>;

impl Stream<'_> {
    /// Gives the outcome, and how long it took.
    pub(in crate::stream) async fn consult_agent(
        &mut self,
        client: &impl Client,
        notice: &Notice,
    ) -> Result<(Outcome, Duration), Failure> {
        let (frontend, start) = (self.session.frontend, Instant::read());
        let agent = &frontend.generation.program.agents[notice.agent];
        let backend = frontend.backend(agent.backend);
        let deadline = start + agent.config.timeout.or(backend.timeouts.server).unwrap_or(PATIENCE);
        let outcome = match Nobody::new(0, false) {
            _ if notice.messages.len() > agent.config.max_frame_bytes => Err(TOO_LARGE),
            None => Err(NO_ROOM),
            Some(nobody) => {
                let _asking = Asking(nobody.tether.clone());
                let slot = self.start_asking(client, notice, nobody);
                until(|| match (slot.take(), client.poll_closed()) {
                    (Some(outcome), _) => Poll::Ready(Ok(outcome)),
                    (_, Poll::Ready(Err(_))) => Poll::Ready(Err(Failure::ClientAborted)),
                    _ => poll_deadline(deadline).map(|()| Ok(Err(TIMEOUT))),
                })
                .await?
            }
        };
        let (took, status) = (now().since(start), outcome.as_ref().err().copied().unwrap_or(0));
        backend.counts.increment(Stat::SpoeEvents);
        backend.counts.add(Stat::SpoeErrors, (status != 0).into());
        backend.counts.add(Stat::SpoeTimeouts, (status == TIMEOUT).into());
        self.log_agent(notice, status, took);
        Ok((outcome, took))
    }

    fn start_asking(
        &self,
        client: &impl Client,
        notice: &Notice,
        nobody: Nobody,
    ) -> Rc<Cell<Option<Outcome>>> {
        let (frontend, index) = (self.session.frontend.clone(), notice.agent);
        let session = self.session.twin(host::local_address(&client.socket()));
        let mut workspace = frontend.core.workspaces.take();
        let backend = frontend.generation.program.agents[index].backend;
        self.workspace.txn.start_errand(&mut workspace.txn, backend, Head::new());
        (workspace.txn.facts.is_http, workspace.txn.request.has_head) = (false, false);
        let (id, messages) = (self.workspace.txn.facts.id, Rc::from(&notice.messages[..]));
        let (slot, task) = (Rc::new(Cell::new(None)), TaskId::current());
        let filled = slot.clone();
        spawn(async move {
            let seat = Seat { session: &session, frontend: &frontend };
            let mut stream = Stream::new(seat, &mut workspace, now());
            filled.set(Some(stream.ask_agent(&nobody, index, (id, &messages)).await));
            task.wake();
            drop(stream);
            frontend.core.workspaces.give(workspace);
        });
        slot
    }

    /// The life of the stream that carries the messages. It counts for the agent's backend.
    async fn ask_agent(
        &mut self,
        nobody: &Nobody,
        index: usize,
        question: (u32, &Rc<[u8]>),
    ) -> Outcome {
        let (agent, unreachable) =
            (&self.session.frontend.generation.program.agents[index], PROTOCOL + Status::IO.0);
        self.with_rules(nobody, |context| context.pick_server());
        self.enter_backend();
        self.assign(nobody)
            .await
            .inspect_err(|&failure| self.note_failure(failure))
            .or(Err(unreachable))?;
        loop {
            let assignment = self.assignment.as_ref().ok_or(unreachable)?;
            let miss = match assignment
                .ask_agent(agent, question, (self.session, nobody), self.workspace)
                .await
            {
                Ok(actions) => {
                    let facts = &mut self.workspace.txn.facts;
                    (facts.bytes_in, facts.bytes_out) =
                        (question.1.len() as u64, actions.len() as u64);
                    facts.response_at = now().as_nanos();
                    return Ok(actions);
                }
                Err(miss) => miss,
            };
            let is_wanted = crate::mux::Endpoint::poll_closed(nobody).is_pending();
            if matches!(miss, Miss::Unreachable(Status::IO) | Miss::Stale)
                && is_wanted
                && self.has_retries()
            {
                crate::backend::retry(&mut self.assignment, nobody, &mut self.workspace.txn)
                    .await
                    .or(Err(unreachable))?;
                continue;
            }
            let (failure, number) = match miss {
                Miss::Unreachable(status) => {
                    (Failure::ConnectFailed, PROTOCOL.saturating_add(status.0))
                }
                Miss::Broken(status) => (Failure::BadResponse, PROTOCOL.saturating_add(status.0)),
                Miss::Stale => (Failure::ServerAborted, unreachable),
                Miss::Aborted => (Failure::ServerAborted, ABORTED),
                Miss::TooLarge => (Failure::LimitExceeded, TOO_LARGE),
                Miss::NoRoom | Miss::Displaced => (Failure::ConnectFailed, NO_ROOM),
                Miss::Withdrawn => (Failure::ServerTimeout, TIMEOUT),
            };
            self.note_failure(failure);
            return Err(number);
        }
    }

    fn log_agent(&self, notice: &Notice, status: u32, took: Duration) {
        let (frontend, id) = (self.session.frontend, self.workspace.txn.facts.id);
        let agent = &frontend.generation.program.agents[notice.agent];
        let config = &agent.config;
        if config.log.loggers.is_empty() || (status == 0 && config.skips_normal) {
            return;
        }
        let (kind, name) = match notice.trigger {
            Trigger::Event(event) => ("EVENT", event.name()),
            Trigger::Group(group) => ("GROUP", config.groups[group].0.as_str()),
        };
        let (figures, row) =
            (&frontend.core.figures, &frontend.generation.backends[agent.backend].row);
        let [errors, events] =
            [Stat::SpoeErrors, Stat::SpoeEvents].map(|stat| figures.total(row, stat));
        let level = if status == 0 { LogLevel::Notice } else { LogLevel::Warning };
        frontend.logger.log(config.log_id(), level as u8, figures.unix_nanos(), |out| {
            let (start, agent, millis) = (out.len(), &config.agent, took.as_millis());
            // A vector takes any write.
            let _ = write!(
                out,
                "SPOE: [{agent}] <{kind}:{name}> sid={id} st={status} {millis} {errors}/{events}"
            );
            start
        });
    }
}
