//! Giving an HTTP client its response: a server's, a rule's, or the page for a failure.

use ringway_protocols::message::{Head, Method};
use ringway_rules::{Cause, Side, Verdict};
use ringway_runtime::now;

use super::failure::state;
use super::http::closes;
use super::tcp::send_gathered;
use super::{Failure, Stream};
use crate::mux::Client;
use crate::stats::Stat;

impl Stream<'_> {
    /// Answers a request whose head was malformed, late or cut short.
    #[cold]
    pub fn refuse(&mut self, client: &mut impl Client, failure: Failure) {
        self.observe_start(client, false);
        self.note_failure(failure);
        client.refuse_more();
        self.with_rules(client, |context| context.page(failure.status()));
        self.send_own_response(client);
        self.log(client);
    }

    /// Sends the response's head, and whatever is at hand of its body.
    #[inline]
    pub(super) fn send_response(&mut self, client: &mut impl Client) {
        self.workspace.trace.note_data();
        if self.is_observed {
            self.observe_response(client);
        }
        let txn = &mut self.workspace.txn;
        if closes(txn, Side::Response) || now() >= self.session.closes_at() {
            client.refuse_more();
        }
        txn.facts.status = Some(txn.response.head.status());
        txn.facts.bytes_out +=
            (client.send_response(&txn.response.head) + txn.response.data.len()) as u64;
        send_gathered(client, &txn.response.data);
    }

    /// Sends a response that Ringway made; or, where its page is empty, closes.
    fn send_own_response(&mut self, client: &mut impl Client) {
        let txn = &self.workspace.txn;
        if !txn.response.has_head {
            return client.abort();
        }
        if !client.body_ended()
            || (txn.request.has_head && txn.request.head.method() == Method::Connect)
        {
            client.refuse_more();
        }
        self.send_response(client);
        client.end_body(&Head::new());
    }

    /// Ends the stream as a rule has decided.
    pub(super) async fn obey(&mut self, client: &mut impl Client, verdict: Verdict) {
        let state = state(&self.workspace.txn.facts);
        let denied = if state == b'R' { Stat::DeniedRequests } else { Stat::DeniedResponses };
        match verdict {
            Verdict::Answer(cause @ (Cause::Local | Cause::Monitor)) => {
                self.is_logged |= cause == Cause::Monitor;
                self.note_end([b'L', state], Stat::Intercepted);
            }
            Verdict::Answer(Cause::Challenge) => {
                // A table counts it as it does a refusal, so that guessing can be limited.
                self.track_outcome(denied);
                self.note_end([b'L', state], Stat::Intercepted);
            }
            Verdict::Answer(Cause::Denied) => self.note_end([b'P', state], denied),
            Verdict::Answer(Cause::Rewrite) => {
                self.note_end([b'P', state], Stat::FailedRewrites);
                client.refuse_more();
            }
            Verdict::Tarpit => {
                self.note_end(*b"PT", denied);
                client.refuse_more();
                if self.tarpit(client).await.is_err() {
                    return;
                }
            }
            _ => {
                self.note_end([b'P', state], denied);
                return match verdict {
                    Verdict::CloseServer => client.abort(),
                    Verdict::Reject if state != b'R' => client.abort(),
                    Verdict::Reject => client.reject(),
                    _ => client.cut_off(),
                };
            }
        }
        self.answer(client);
    }

    /// Runs `http-after-response` on a response that Ringway made, and sends it.
    fn answer(&mut self, client: &mut impl Client) {
        self.with_rules(client, |context| context.run_after_response());
        self.send_own_response(client);
    }

    #[cold]
    pub(super) fn fail(&mut self, client: &mut impl Client, failure: Failure) {
        if self.workspace.txn.facts.status.is_none() && self.workspace.txn.take_filter_reply() {
            self.note_end([b'L', state(&self.workspace.txn.facts)], Stat::Intercepted);
            client.refuse_more();
            return self.answer(client);
        }
        let failure = self.refused_early_data().unwrap_or(failure);
        self.note_failure(failure);
        // A client whose own connection was reused knows what a close without an answer means, and
        // whether its request is safe to repeat.
        if self.workspace.txn.facts.status.is_some()
            || failure == Failure::ClientLeft
            || (failure == Failure::StaleConnection && self.session.has_served.get())
        {
            return client.abort();
        }
        // Nothing has happened to a request that found no server, so the next may follow it.
        if failure != Failure::NoServer {
            client.refuse_more();
        }
        self.with_rules(client, |context| context.page(failure.status()));
        self.answer(client);
    }
}
