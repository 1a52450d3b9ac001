//! `mirror`: copies of a request whose answers nobody waits for.

use std::rc::Rc;
use std::task::Poll;

use ringway_protocols::message::{BodySize, Method};
use ringway_rules::{Rank, Side};
use ringway_runtime::Buf;

use super::{Nobody, Tether};
use crate::filter::Filter;
use crate::mux::{Client, Fault};
use crate::stats::Stat;
use crate::stream::Stream;

/// The most copies that one core has under way to one backend.
const MAX_COPIES: usize = 256;

/// Passes a request's body on, and to a copy as well.
struct Tee {
    tether: Rc<Tether>,
    piece: Option<Buf>,
    /// How far the body has come, and how far it had come in an earlier attempt.
    position: u64,
    copied: u64,
}

impl Stream<'_> {
    /// Starts the copies that rules have asked for, of the request as they have left it.
    #[cold]
    pub(in crate::stream) fn start_mirrors(&mut self, client: &impl Client) {
        let mirrors =
            self.workspace.txn.directives.as_mut().map(|own| std::mem::take(&mut own.mirrors));
        let request = &self.workspace.txn.request.head;
        if request.upgrade || request.method() == Method::Connect {
            return;
        }
        let has_body = !matches!(request.body, BodySize::None | BodySize::Known(0));
        for index in mirrors.into_iter().flatten() {
            let backend = self.session.frontend.backend(index);
            let has_room = Rc::strong_count(&backend.mirrored) <= MAX_COPIES;
            let Some(nobody) = has_room.then(|| Nobody::new(usize::MAX, has_body)).flatten() else {
                backend.counts.increment(Stat::MirrorDrops);
                continue;
            };
            if has_body {
                let tee =
                    Tee { tether: nobody.tether.clone(), piece: None, position: 0, copied: 0 };
                self.filters.add(Side::Request, Rank::default(), tee);
            }
            let mut head = self.workspace.txn.request.head.clone();
            head.expects_continue = false;
            head.remove("expect");
            let (place, counts) = (backend.mirrored.clone(), backend.counts.clone());
            self.start_errand(client, (index, head), nobody, move |answer, _| {
                counts.increment(if answer.is_some() { Stat::Mirrored } else { Stat::MirrorDrops });
                drop(place);
            });
        }
    }
}

impl Filter for Tee {
    fn push(&mut self, data: Buf) {
        let (mut news, known) = (data.clone(), self.copied - self.position);
        self.position += data.len() as u64;
        if self.position > self.copied {
            news.advance(known as usize);
            self.tether.push(news);
            self.copied = self.position;
        }
        self.piece = Some(data);
    }

    fn flush(&mut self, is_last: bool) {
        if is_last {
            self.tether.end();
        }
    }

    fn poll_output(&mut self) -> Poll<Result<Option<Buf>, Fault>> {
        Poll::Ready(Ok(self.piece.take()))
    }

    fn restart(&mut self) {
        (self.piece, self.position) = (None, 0);
    }
}

impl Drop for Tee {
    /// A copy of a request that was never whole must not look whole.
    fn drop(&mut self) {
        if !self.tether.has_all() {
            self.tether.cut();
        }
    }
}
