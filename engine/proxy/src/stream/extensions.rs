//! Waiting for the scripts and the agents that a stream's rules have stopped for.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;

use ringway_lua::{Answer, Value, Wait, WaitFor};
use ringway_protocols::message::{BodySize, Method};
use ringway_rules::{Cursor, Pending, Side, Verdict};
use ringway_runtime::{Instant, TaskId, now, sleep_until, until};

use super::rules::{self, Toward};
use super::{Failure, Stream, flush, send_gathered};
use crate::filter::{Compressor, Scripted};
use crate::mux::Client;
use crate::script::{self, Pacer};

impl Stream<'_> {
    /// Sees the pending work to its end. After `Verdict::Next`, the rules go on from the cursor.
    #[cold]
    pub(super) async fn await_extensions<C: Client>(
        &mut self,
        client: &mut C,
        server: &mut Toward<'_>,
        (side, cursor): (Side, &mut Cursor),
    ) -> Result<Verdict, Failure> {
        let mut pacer = Pacer::default();
        while let Some(pending) = self.workspace.txn.take_pending() {
            let verdict = match pending {
                Pending::Agent(notice) => {
                    let (outcome, took) = self.consult_agent(client, &notice).await?;
                    let hear = |context: &mut ringway_rules::Context| {
                        context.hear_agent(
                            notice.agent,
                            outcome.as_deref().map_err(|number| *number),
                            took,
                        )
                    };
                    self.with_rules(client, |context| context.resume((side, cursor), hear))
                }
                Pending::Script(run, wait) => {
                    pacer.pace(&wait).await;
                    let answer = self.wait_for_rule(client, server, side, &wait).await?;
                    self.with_rules(client, |context| {
                        context.resume((side, cursor), |context| context.go_on_with(run, answer))
                    })
                }
            };
            if verdict != Verdict::Await {
                return Ok(verdict);
            }
        }
        Ok(Verdict::Next)
    }

    async fn wait_for_rule<C: Client>(
        &mut self,
        client: &mut C,
        server: &mut Toward<'_>,
        side: Side,
        wait: &Wait,
    ) -> Result<Answer, Failure> {
        let (args, message) = (wait.args(), self.workspace.txn.message(side));
        let bytes = message.data.len() + 1;
        let may_grow = !message.is_whole
            && bytes <= self.session.frontend.limits.max_head_bytes
            && (side == Side::Request || server.is_some());
        let inspection = self.end_of_inspection(side).filter(|end| may_grow && now() < *end);
        Ok(match (wait.kind, args.time(0)) {
            (WaitFor::More, _) => Ok(Value::from(match inspection {
                Some(until) => self.wait(client, server, rules::Wait { bytes, until }).await?,
                None => false,
            })),
            (WaitFor::Retry, Err(why)) => Err(why),
            (WaitFor::Retry, Ok(delay)) => {
                let is_body_due = may_grow && self.workspace.txn.facts.is_http;
                match (inspection.or(is_body_due.then_some(Instant::NEVER)), delay) {
                    (Some(end), _) => {
                        self.invite_body(client, side);
                        let until = end.min(now().after(delay));
                        self.wait(client, server, rules::Wait { bytes, until }).await?;
                        Ok(Value::Nil)
                    }
                    (None, Some(delay)) => {
                        ringway_runtime::yield_now().await;
                        Ok(self.unless_gone(client, sleep_until(now() + delay)).await?.into())
                    }
                    (None, None) => {
                        Err("it waits for data that cannot come; call `wake_time` first".into())
                    }
                }
            }
            (WaitFor::Send, _) if !self.workspace.txn.facts.is_http => match args.bytes(0) {
                Ok(data) => {
                    self.workspace.txn.facts.bytes_out += data.len() as u64;
                    send_gathered(client, &data);
                    let (start, timeout) = (now(), self.client_timeout());
                    let is_sent = until(|| flush(client, start, timeout)).await;
                    Ok(is_sent.then(|| data.len().into()).ok_or(Failure::ClientAborted)?)
                }
                Err(why) => Err(why),
            },
            _ => self.wait_for_script(client, wait).await?,
        })
    }

    /// A wait that has nothing to do with the stream's data.
    pub(super) async fn wait_for_script(
        &self,
        client: &impl Client,
        wait: &Wait,
    ) -> Result<Answer, Failure> {
        let work = script::perform(self.session.frontend, wait, self.client_timeout());
        let answer = self.unless_gone(client, work).await?;
        // Its own time is no bound on a script that yields, if it has no timeout.
        client.output().map(|_| answer).map_err(Failure::of_client)
    }

    /// A half-close counts as leaving where `option abortonclose` says so.
    pub(super) async fn unless_gone<T>(
        &self,
        client: &impl Client,
        work: impl Future<Output = T>,
    ) -> Result<T, Failure> {
        let config = self.session.frontend.config();
        let usual = config.abort_on_close.unwrap_or(self.workspace.txn.facts.is_http);
        let aborts = self.backend.map_or(usual, |backend| backend.aborts_on_close);
        let mut work = pin!(work);
        poll_fn(|context| match (work.as_mut().poll(context), client.poll_closed()) {
            (Poll::Ready(outcome), _) => Poll::Ready(Ok(outcome)),
            (_, Poll::Ready(closed)) if aborts || closed.is_err() => {
                Poll::Ready(Err(Failure::ClientAborted))
            }
            _ => Poll::Pending,
        })
        .await
    }

    /// When the `inspect-delay` of a TCP stream is over.
    fn end_of_inspection(&self, side: Side) -> Option<Instant> {
        let (facts, frontend) = (&self.workspace.txn.facts, self.session.frontend);
        let backend = facts.backend.map(|index| &frontend.generation.config.backends[index]);
        let (since, delay) = match side {
            _ if facts.is_http => return None,
            Side::Request => {
                let own = backend.and_then(|backend| backend.request_inspect_delay);
                (facts.started_at, own.or(frontend.config().request_inspect_delay)?)
            }
            Side::Response => (facts.connected_at, backend?.response_inspect_delay?),
        };
        Some(Instant::default() + std::time::Duration::from_nanos(since) + delay)
    }

    /// Adds the filters of scripts that want to see the body of `side`. Says whether there are any.
    #[inline]
    pub(super) fn add_script_filters(&mut self, client: &impl Client, side: Side) -> bool {
        self.workspace.txn.has_extensions() && self.add_script_stages(client, side)
    }

    #[cold]
    fn add_script_stages(&mut self, client: &impl Client, side: Side) -> bool {
        let filters: Vec<_> =
            self.with_rules(client, |context| context.script_filters(side).collect());
        filters
            .iter()
            .for_each(|&(rank, filter)| self.filters.add(side, rank, Scripted::new(filter)));
        // Nobody knows the length of what is compressed.
        if !filters.is_empty() && self.filters.all::<Compressor>(side).next().is_none() {
            self.workspace.txn.announce_filtered_size(side);
        }
        !filters.is_empty()
    }

    #[inline]
    pub(super) fn end_script_filters(&mut self, client: &impl Client) {
        if self.workspace.txn.has_extensions() {
            self.with_rules(client, |context| context.end_filters());
        }
    }

    /// Gives the filters of scripts the data that was taken from one end of a TCP stream. If there are
    /// none, it is returned.
    #[inline]
    pub(super) fn pass_gathered(&mut self, client: &impl Client, side: Side) -> Vec<u8> {
        let gathered = std::mem::take(&mut self.workspace.txn.message_mut(side).data);
        if !self.add_script_filters(client, side) {
            return gathered;
        }
        self.filters.of(side).into_iter().for_each(|chain| chain.start(&gathered));
        Vec::new()
    }

    /// Calls those filters that have data for their scripts. A poll that stays pending ends with this.
    #[inline]
    pub(super) fn tend_filters(&mut self, client: &impl Client) {
        if self.workspace.txn.has_extensions() {
            [Side::Request, Side::Response]
                .into_iter()
                .for_each(|side| self.tend_side(client, side));
        }
    }

    #[cold]
    fn tend_side(&mut self, client: &impl Client, side: Side) {
        let (txn, frontend) = (&mut self.workspace.txn, self.session.frontend);
        let is_bodiless = side == Side::Response
            && (txn.request.head.method() == Method::Head || txn.response.head.status() == 304);
        let size = if txn.facts.is_http && !is_bodiless {
            txn.message(side).head.body
        } else {
            BodySize::Unknown
        };
        let mut stages = self.filters.all::<Scripted>(side).peekable();
        while let Some(stage) = stages.next() {
            if !stage.is_due() {
                continue;
            }
            let size = if stages.peek().is_none() { size } else { BodySize::Unknown };
            let tend = |context: &mut ringway_rules::Context| stage.tend(context, side, size);
            if let Err(why) =
                self.session.with_rules(client, txn, self.server_connection.as_deref(), tend)
            {
                script::fail_in(frontend, format!("a Lua filter {why}"), false);
            }
            TaskId::current().wake();
        }
    }
}
