//! Getting a server, while the configuration may change.

use std::rc::Rc;

use ringway_runtime::now;

use super::{Failure, Stream};
use crate::backend::Backend;
use crate::mux::Endpoint;
use crate::stats::Stat;

impl<'s> Stream<'s> {
    /// Gets a server of the stream's backend, waiting in its queue if need be. If that backend is
    /// changed before then, the stream moves on to the new generation, and this returns the new backend.
    #[inline]
    pub(super) async fn assign(
        &mut self,
        client: &impl Endpoint,
    ) -> Result<&'s Rc<Backend>, Failure> {
        loop {
            if self.backend.is_some_and(|backend| backend.is_superseded()) {
                self.catch_up();
            }
            let (backend, txn) = (self.backend.ok_or(Failure::NoServer)?, &mut self.workspace.txn);
            if txn.facts.server.is_none() && txn.facts.hash.is_none() {
                txn.facts.server = self.session.private.last_server(backend);
            }
            self.assignment = backend.assign(client, txn, None).await?;
            if self.assignment.is_some() {
                txn.facts.assigned_at = now().as_nanos();
                return Ok(backend);
            }
        }
    }

    /// `None` if the newest generation lacks the stream's frontend or its backend.
    #[cold]
    fn catch_up(&mut self) -> Option<()> {
        let (old, next) = (self.backend?, self.session.hold());
        let index = next.generation.config.find_backend(&old.config().name)?;
        let config = &next.generation.config.backends[index];
        let is_newer = !std::ptr::eq(&*next.generation, &*self.session.frontend.generation);
        (is_newer && self.session.has_frontend() && config.mode == old.config().mode)
            .then_some(())?;
        let txn = &mut self.workspace.txn;
        txn.facts.server = txn.facts.server.and_then(|pinned| {
            let name = &old.config().servers[pinned].name;
            config
                .servers
                .iter()
                .position(|server| server.name == *name && !server.is_in_maintenance())
        });
        if txn.facts.server.is_none() {
            txn.facts.tie = ringway_rules::Tie::Loose;
        }
        (txn.facts.frontend, txn.facts.listener, txn.facts.backend) =
            (next.index, next.position, Some(index));
        txn.directives.iter_mut().for_each(|directives| directives.last_rule = None);
        txn.journal.iter_mut().for_each(|journal| journal.rules.clear());
        self.session.frontend = self.session.frontend.chain(next);
        old.counts.decrement(Stat::Active);
        self.backend.insert(self.session.frontend.backend(index)).counts.increment(Stat::Active);
        Some(())
    }
}
