//! A script that answers in a server's place.

use std::task::Poll;

use ringway_lua::{Answer, Args, Step, Value, WaitFor};
use ringway_protocols::message::{BodySize, Head, Method};
use ringway_rules::{Run, Side, Verdict};
use ringway_runtime::{Buf, now, poll_deadline, timeout_at, until, yield_now};

use super::{Clock, Failure, Flow, Stream, Workspace, flush};
use crate::Stat;
use crate::filter::Chain;
use crate::mux::Client;
use crate::script::{self, Pacer};

const PIECE_BYTES: usize = 32 << 10;
/// The most of a request's body that is read and dropped, to keep its connection open.
const MAX_DRAINED_BYTES: usize = 1 << 20;

struct Output {
    has_started: bool,
    /// How much more the head has promised, if it has.
    left: Option<u64>,
    /// For a stream without filters.
    plain: Chain,
}

impl Stream<'_> {
    pub(super) async fn run_applet<C: Client>(
        &mut self,
        client: &mut C,
        mut run: Run,
    ) -> Result<Verdict, Failure> {
        let facts = &mut self.workspace.txn.facts;
        (facts.assigned_at, facts.connected_at) = (now().as_nanos(), now().as_nanos());
        let is_http = facts.is_http;
        if !is_http && self.add_script_filters(client, Side::Response) {
            self.filters.of(Side::Response).into_iter().for_each(|chain| chain.start(&[]));
        }
        match self.with_rules(client, |context| context.filter_for_service()) {
            Verdict::Next => {}
            verdict => return Ok(verdict),
        }
        let mut output =
            Output { has_started: !is_http, left: None, plain: Chain::new(Side::Response) };
        let (mut answer, mut pacer) = (Ok(Value::Nil), Pacer::default());
        let has_failed = loop {
            let side = if is_http && output.has_started { Side::Response } else { Side::Request };
            let wait = match self
                .with_rules(client, |context| context.step_service(&mut run, side, answer))
            {
                Step::Wait(wait) => wait,
                Step::Done(_) => break false,
                Step::Failed(_) => break true,
            };
            pacer.pace(&wait).await;
            answer = match wait.kind {
                WaitFor::Receive => self.receive_for_applet(client, wait.args()).await?,
                WaitFor::Send => self.send_for_applet(client, &mut output, wait.args()).await?,
                WaitFor::Respond => match self.start_response(client, &mut output).await? {
                    Verdict::Next => Ok(Value::Nil),
                    verdict => return Ok(verdict),
                },
                _ => self.wait_for_script(client, &wait).await?,
            };
        };
        self.end_applet(client, &mut output, has_failed).await.map(|()| Verdict::Next)
    }

    async fn start_response<C: Client>(
        &mut self,
        client: &mut C,
        output: &mut Output,
    ) -> Result<Verdict, Failure> {
        let txn = &mut self.workspace.txn;
        txn.facts.response_at = now().as_nanos();
        output.left = match txn.response.head.body {
            _ if txn.request.head.method() == Method::Head => None,
            BodySize::Known(length) => Some(length),
            _ => None,
        };
        let verdict = self.run_rules_on_stored(client).await?;
        if verdict == Verdict::Next {
            output.has_started = true;
            self.send_filtered_response(client);
            self.log_early(client);
        }
        Ok(verdict)
    }

    async fn end_applet<C: Client>(
        &mut self,
        client: &mut C,
        output: &mut Output,
        has_failed: bool,
    ) -> Result<(), Failure> {
        let (frontend, facts) = (self.session.frontend, &mut self.workspace.txn.facts);
        let fault = match output.left {
            _ if !output.has_started => {
                facts.response_at = now().as_nanos();
                Some("has ended without `start_response`")
            }
            Some(1..) => Some("has sent less than its `content-length`"),
            _ => None,
        };
        if let Some(why) = fault.filter(|_| !has_failed) {
            script::fail_in(frontend, format!("a Lua service {why}"), false);
        }
        if has_failed || fault.is_some() {
            if !facts.is_http {
                client.abort();
            }
            return Err(Failure::LimitExceeded);
        }
        self.pass_on(client, output, None).await?;
        client.end_body(&Head::new());
        self.note_end(*b"LR", Stat::Intercepted);
        let (txn, timeout) = (&self.workspace.txn, self.client_timeout());
        if !txn.facts.is_http {
            let start = now();
            until(|| flush(client, start, timeout)).await;
        } else if !txn.request.head.expects_continue && !self.session.is_multiplexed.get() {
            let (trailers, mut drained) = (&mut self.workspace.request_trailers, 0);
            let drain = async {
                while drained < MAX_DRAINED_BYTES
                    && let Ok(Some(data)) = until(|| client.poll_body(trailers)).await
                {
                    drained += data.len();
                }
            };
            timeout_at(now().after(timeout), drain).await;
        }
        Ok(())
    }

    async fn receive_for_applet<C: Client>(
        &mut self,
        client: &mut C,
        args: Args<'_>,
    ) -> Result<Answer, Failure> {
        let (gathered, limit) =
            (&mut self.workspace.txn.request.data, args.time(0).unwrap_or_default());
        if !gathered.is_empty() {
            return Ok(Ok(std::mem::take(gathered).into()));
        } else if limit.is_some() {
            yield_now().await;
        }
        if self.workspace.txn.facts.status.is_none() {
            self.invite_body(client, Side::Request);
        }
        let deadline = now().after(limit.or(self.client_timeout()));
        let Workspace { txn, request_trailers, .. } = &mut *self.workspace;
        match timeout_at(deadline, until(|| client.poll_body(request_trailers))).await {
            Some(data) => {
                let data = data.map_err(Failure::of_client)?;
                txn.facts.bytes_in += data.as_ref().map_or(0, |data| data.len() as u64);
                Ok(Ok(data.as_deref().into()))
            }
            None if limit.is_some() => Ok(Err("timeout".into())),
            None => Err(Failure::ClientTimeout),
        }
    }

    async fn send_for_applet<C: Client>(
        &mut self,
        client: &mut C,
        output: &mut Output,
        args: Args<'_>,
    ) -> Result<Answer, Failure> {
        let data = match args.bytes(0) {
            _ if !output.has_started => {
                return Ok(Err("call `start_response` before `send`".into()));
            }
            Ok(data) if output.left.is_some_and(|left| left < data.len() as u64) => {
                return Ok(Err("this is more than the `content-length` allows".into()));
            }
            Ok(data) => data,
            Err(why) => return Ok(Err(why)),
        };
        output.left = output.left.map(|left| left - data.len() as u64);
        self.pass_on(client, output, Some(&data)).await.map(|()| Ok(data.len().into()))
    }

    /// Sends data through the filters, and waits for room for more. `None` is the end of the body.
    async fn pass_on<C: Client>(
        &mut self,
        client: &mut C,
        output: &mut Output,
        mut data: Option<&[u8]>,
    ) -> Result<(), Failure> {
        let mut clock = Clock::new(self.client_timeout());
        until(|| {
            let source = |may_read: bool| match &mut data {
                None => Poll::Ready(Ok(None)),
                Some(rest) if rest.is_empty() || !may_read => Poll::Pending,
                Some(rest) => Poll::Ready(Ok(rest
                    .split_off(..rest.len().min(PIECE_BYTES))
                    .map(Buf::copy_from))),
            };
            let chain = self.filters.of(Side::Response).unwrap_or(&mut output.plain);
            let facts = &mut self.workspace.txn.facts;
            match chain.drive(source, client, |data| facts.bytes_out += data.len() as u64) {
                Ok(Flow::Done | Flow::Starved) => return Poll::Ready(Ok(())),
                Ok(Flow::Refused) => return Poll::Ready(Err(Failure::ClientAborted)),
                Err(_) => return Poll::Ready(Err(Failure::LimitExceeded)),
                Ok(Flow::Blocked) => self.tend_filters(client),
            }
            let state = client.output().map_err(Failure::of_client)?;
            poll_deadline(clock.deadline(now(), false, Some(state)))
                .map(|()| Err(Failure::ClientTimeout))
        })
        .await
    }
}
