//! `stale-while-revalidate`: a request of the cache's own, once a client has had the stale response.

use std::rc::Rc;

use ringway_content::cache::Wishes;
use ringway_protocols::message::Method;
use ringway_runtime::{now, spawn};

use super::Stale;
use crate::frontend::Seat;
use crate::mux::Client;
use crate::stream::errand::Nobody;
use crate::stream::{Stream, host};

/// The most at once on one core. Past that, a later hit tries again.
const MAX_REFRESHES: usize = 256;
/// What would make the response one for this client alone.
const PERSONAL: [&str; 6] =
    ["range", "if-range", "if-none-match", "if-modified-since", "cache-control", "pragma"];

thread_local! {
    /// Each refresh holds a reference.
    static PLACES: Rc<()> = Rc::default();
}

impl Stream<'_> {
    /// Takes on the refresh of `stale`, unless one is under way.
    #[cold]
    pub(super) fn plan_refresh(&mut self, stale: Stale) {
        if self.workspace.txn.request.head.method() == Method::Get
            && PLACES.with(Rc::strong_count) <= MAX_REFRESHES
            && let (_, lead @ Some(_)) = self.join(None, true)
        {
            self.miss = Some(self.new_miss(Some(Wishes::default()), Some(stale), lead));
        }
    }

    /// Starts the refresh that the stream has planned, on a task that does not need its client.
    #[cold]
    pub(in crate::stream) fn start_refresh(&mut self, client: &impl Client) {
        let Some(mut miss) = self.miss.take() else { return };
        let Some(mut nobody) = Nobody::new(miss.most_bytes(), false) else { return };
        let (session, frontend) = (
            self.session.twin(host::local_address(&client.socket())),
            self.session.frontend.clone(),
        );
        let (mut workspace, codings) = (frontend.core.workspaces.take(), self.codings);
        self.workspace.txn.hand_over(&mut workspace.txn);
        miss.is_refresh = true;
        let place = PLACES.with(Rc::clone);
        spawn(async move {
            let _place = place;
            let request = &mut workspace.txn.request.head;
            PERSONAL.into_iter().for_each(|name| _ = request.remove(name));
            if miss.add_conditions(request).is_ok() {
                let seat = Seat { session: &session, frontend: &frontend };
                let mut stream = Stream::new(seat, &mut workspace, now());
                (stream.miss, stream.codings, stream.is_logged) = (Some(miss), codings, true);
                stream.enter_backend();
                let outcome = stream.call_server(&mut nobody).await;
                if let Err(failure) = stream.fall_back(&mut nobody, outcome).await
                    && failure.is_of_server()
                {
                    stream.note_failure(failure);
                }
                let facts = &mut stream.workspace.txn.facts;
                (facts.status, facts.bytes_out) = (None, 0);
            }
            frontend.core.workspaces.give(workspace);
        });
    }
}
