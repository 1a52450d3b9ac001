//! Requests of Ringway's own that a stream sends to another backend, each on a task of its own.

mod agent;
mod auth;
mod mirror;
mod nobody;

use ringway_protocols::message::Head;
use ringway_rules::{Cursor, Verdict};
use ringway_runtime::{now, spawn};

use super::{Stream, host};
use crate::frontend::Seat;
use crate::mux::Client;

pub use nobody::{Nobody, Tether};

impl Stream<'_> {
    /// Sends `head` to a backend, under that backend's rules, as if the client had. `finish` gets the
    /// response's head if the exchange was whole.
    fn start_errand(
        &self,
        client: &impl Client,
        (backend, head): (usize, Head),
        mut nobody: Nobody,
        finish: impl FnOnce(Option<&mut Head>, Nobody) + 'static,
    ) {
        let session = self.session.twin(host::local_address(&client.socket()));
        // Nobody sees a stale connection, so `http-reuse safe` has no reason to open a new one.
        session.has_served.set(true);
        let frontend = self.session.frontend.clone();
        let mut workspace = frontend.core.workspaces.take();
        self.workspace.txn.start_errand(&mut workspace.txn, backend, head);
        spawn(async move {
            let seat = Seat { session: &session, frontend: &frontend };
            let mut stream = Stream::new(seat, &mut workspace, now());
            let is_whole = stream.run_errand(&mut nobody).await;
            drop(stream);
            let response = &mut workspace.txn.response;
            finish((is_whole && response.has_head).then_some(&mut response.head), nobody);
            frontend.core.workspaces.give(workspace);
        });
    }

    async fn run_errand(&mut self, nobody: &mut Nobody) -> bool {
        (self.is_logged, self.workspace.txn.facts.request_at) = (true, now().as_nanos());
        let mut outcome = self.run_rules(nobody, None, Cursor::default()).await;
        self.enter_backend();
        if outcome == Ok(Verdict::Next) {
            outcome = self.call_server(nobody).await;
        }
        match outcome {
            Ok(Verdict::Next) => return true,
            Ok(Verdict::Answer(_)) => {
                self.send_response(nobody);
                return true;
            }
            Ok(_) => {}
            Err(failure) => self.note_failure(failure),
        }
        false
    }
}
