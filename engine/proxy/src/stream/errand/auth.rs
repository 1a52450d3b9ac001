//! `forward-auth`: waiting for another backend's word on a request.

use std::cell::Cell;
use std::rc::Rc;
use std::task::Poll;

use ringway_protocols::message::Head;
use ringway_rules::Verdict;
use ringway_runtime::{TaskId, now, poll_deadline, until};

use super::{Nobody, Tether};
use crate::mux::Client;
use crate::stats::Stat;
use crate::stream::{Failure, Stream};

/// The longest body of an answer that is passed on to the client.
const MAX_REFUSAL_BYTES: usize = 256 << 10;

/// The question is withdrawn when nobody waits for it any more.
pub(super) struct Asking(pub Rc<Tether>);

impl Drop for Asking {
    fn drop(&mut self) {
        self.0.cut();
    }
}

impl Stream<'_> {
    /// Gives `Verdict::Next` if the request may go on.
    pub(in crate::stream) async fn authorise(
        &mut self,
        client: &impl Client,
    ) -> Result<Verdict, Failure> {
        let question = self.workspace.txn.directives.as_mut().and_then(|own| own.question.take());
        let (rule, head) = *question.ok_or(Failure::LimitExceeded)?;
        let mut nobody = Nobody::new(MAX_REFUSAL_BYTES, false).ok_or(Failure::LimitExceeded)?;
        nobody.refusal = Some(Vec::new());
        let (_asking, slot) = (Asking(nobody.tether.clone()), Rc::new(Cell::new(None)));
        let (filled, task, deadline) = (slot.clone(), TaskId::current(), now() + rule.timeout);
        self.start_errand(client, (rule.backend, head), nobody, move |head, mut nobody| {
            let is_success = head.as_ref().is_some_and(|head| (200..300).contains(&head.status()));
            let body = if is_success { Some(Vec::new()) } else { nobody.refusal.take() };
            filled.set(Some(head.map(std::mem::take::<Head>).zip(body)));
            task.wake();
        });
        let answer = until(|| match (slot.take(), client.poll_closed()) {
            (Some(answer), _) => Poll::Ready(Ok(answer)),
            (_, Poll::Ready(Err(_))) => Poll::Ready(Err(Failure::ClientAborted)),
            _ => poll_deadline(deadline).map(|()| Ok(None)),
        })
        .await?;
        let (counts, is_answered) =
            (&self.session.frontend.backend(rule.backend).counts, answer.is_some());
        let verdict = self.with_rules(client, |context| context.authorise(&rule, answer));
        match (verdict, is_answered) {
            (Verdict::Next, _) => {}
            (_, true) => counts.increment(Stat::AuthRefusals),
            (_, false) => counts.increment(Stat::AuthFailures),
        }
        Ok(verdict)
    }
}
