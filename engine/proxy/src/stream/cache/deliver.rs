//! Sending a stored response, as a server's would be: through the rules and the filters.

use std::fmt::Arguments;
use std::io::Write;
use std::ops::Range;
use std::sync::Arc;
use std::task::Poll;

use ringway_config::Cache;
use ringway_content::cache::{Body, Object, Wishes, answer};
use ringway_protocols::message::{Head, HeadError};
use ringway_rules::{Side, Verdict};
use ringway_runtime::{Buf, now, poll_deadline, until};

use crate::filter::Chain;
use crate::mux::Client;
use crate::stream::{Clock, Failure, Flow, Stream, Workspace};

/// So much of a body is copied as the object is found. Only a larger one needs a counted reference.
const INLINE_BYTES: usize = 16 << 10;
/// The runtime's pooled size for bulk transfers.
const PIECE_BYTES: usize = 63 << 10;

/// The part of a body that is not in the transaction.
pub type Rest = Option<(Arc<Body>, Range<usize>)>;

impl Stream<'_> {
    /// Makes `object` the response.
    #[inline]
    pub(super) fn load(
        &mut self,
        object: &Object,
        settings: &Cache,
        wishes: &Wishes,
        status: Arguments,
    ) -> Result<Rest, Failure> {
        object.note_use();
        let age = object.description.age(self.time().monotonic).as_secs();
        let head = &mut self.workspace.txn.response.head;
        head.copy_from(&object.description.head);
        head.append("age", itoa::Buffer::new().format(age)).map_err(too_large)?;
        self.tell_status(settings, status);
        self.load_body(&object.body, wishes)
    }

    /// Fits the response's head to the request, and takes what goes with it of `body`.
    #[inline]
    pub(super) fn load_body(&mut self, body: &Arc<Body>, wishes: &Wishes) -> Result<Rest, Failure> {
        let txn = &mut self.workspace.txn;
        let response = &mut txn.response;
        let part = answer((&txn.request.head, wishes), &mut response.head, body.len())
            .map_err(too_large)?;
        let rest = part.end.min(part.start + INLINE_BYTES)..part.end;
        response.data.clear();
        response.data.extend_from_slice(&body[part.start..rest.start]);
        (response.has_head, response.is_whole) = (true, rest.is_empty());
        let facts = &mut txn.facts;
        for time in [&mut facts.assigned_at, &mut facts.connected_at, &mut facts.response_at] {
            *time = if *time == 0 { now().as_nanos() } else { *time };
        }
        Ok((!rest.is_empty()).then(|| (body.clone(), rest)))
    }

    /// Adds `cache-status` (RFC 9211), if the cache is set to.
    #[inline]
    pub(super) fn tell_status(&mut self, settings: &Cache, status: Arguments) {
        if settings.tells_status {
            let Workspace { txn, partial: text, .. } = &mut *self.workspace;
            let quote = if settings.name.starts_with(char::is_alphabetic) { "" } else { "\"" };
            text.clear();
            // Writing to a vector cannot fail, and the name was checked at load.
            let _ = write!(text, "{quote}{}{quote}; {status}", settings.name);
            let _ = txn.response.head.append("cache-status", &*text);
            text.clear();
        }
    }

    #[inline]
    pub(super) async fn deliver<C: Client>(
        &mut self,
        client: &mut C,
        rest: Rest,
    ) -> Result<Verdict, Failure> {
        match self.run_rules_on_stored(client).await? {
            Verdict::Next => self.send_stored(client, rest).await.map(|()| Verdict::Next),
            verdict => Ok(verdict),
        }
    }

    #[inline]
    pub(super) async fn send_stored<C: Client>(
        &mut self,
        client: &mut C,
        mut rest: Rest,
    ) -> Result<(), Failure> {
        self.send_filtered_response(client);
        self.log_early(client);
        if rest.is_some() || self.filters.of(Side::Response).is_some() {
            let mut clock = Clock::new(self.client_timeout());
            let mut plain = Box::new(Chain::new(Side::Response));
            until(|| self.poll_rest(client, &mut rest, (&mut plain, &mut clock))).await?;
        }
        client.end_body(&Head::new());
        Ok(())
    }

    fn poll_rest(
        &mut self,
        client: &mut impl Client,
        rest: &mut Rest,
        (plain, clock): (&mut Chain, &mut Clock),
    ) -> Poll<Result<(), Failure>> {
        let source = |may_read: bool| match rest.as_mut().filter(|(_, part)| part.start < part.end)
        {
            None => Poll::Ready(Ok(None)),
            Some(_) if !may_read => Poll::Pending,
            Some((body, part)) => {
                let piece = &body[part.start..part.end.min(part.start + PIECE_BYTES)];
                part.start += piece.len();
                Poll::Ready(Ok(Some(Buf::copy_from(piece))))
            }
        };
        let (chain, facts) =
            (self.filters.of(Side::Response).unwrap_or(plain), &mut self.workspace.txn.facts);
        match chain.drive(source, client, |data| facts.bytes_out += data.len() as u64) {
            Ok(Flow::Done) => return Poll::Ready(Ok(())),
            Ok(Flow::Refused) => return Poll::Ready(Err(Failure::ClientAborted)),
            Err(_) => return Poll::Ready(Err(Failure::LimitExceeded)),
            Ok(Flow::Starved | Flow::Blocked) => self.tend_filters(client),
        }
        let output = client.output().map_err(Failure::of_client)?;
        poll_deadline(clock.deadline(now(), false, Some(output)))
            .map(|()| Err(Failure::ClientTimeout))
    }
}

pub(super) fn too_large(_: HeadError) -> Failure {
    Failure::LimitExceeded
}
