//! What keeps stick tables beyond one process: the state file, the handover and the fleet's store.

mod aggregate;
pub mod dump;
mod file;
mod handover;
mod store;

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use crate::executor::{self, Task};
use crate::running::Running;
use crate::start::Failure;

pub use file::{check as check_state_file, check_whole as check_whole_state_file};
pub use handover::Invitation;

pub struct Keeper {
    /// What the store calls this node. It goes with the counts, from one process to the next.
    node: Cell<u64>,
    /// Whether the tables have been filled, so that they may be saved and published.
    is_open: Cell<bool>,
    aggregators: RefCell<Vec<aggregate::Aggregator>>,
    saver: RefCell<Option<Task>>,
    /// Held during a save.
    saving: executor::Lock,
    offer: RefCell<Option<handover::Offer>>,
}

impl Default for Keeper {
    fn default() -> Self {
        Self {
            node: fastrand::u64(..).into(),
            is_open: false.into(),
            aggregators: <_>::default(),
            saver: <_>::default(),
            saving: <_>::default(),
            offer: <_>::default(),
        }
    }
}

impl Keeper {
    /// Fills the tables from the old process or else from the state file, and then shares them. Blocks.
    pub fn open(
        &self,
        running: &Rc<Running>,
        invitation: Option<Invitation>,
    ) -> Result<(), Failure> {
        file::check(&running.config())?;
        let handed = invitation.and_then(|invitation| {
            let warn =
                |error: &_| running.warn(&format!("cannot take over the stick tables: {error}"));
            invitation.accept(running).inspect_err(warn).ok()
        });
        let node = if handed.is_some() { handed } else { file::load(running)? };
        self.node.update(|own| node.unwrap_or(own));
        self.is_open.set(true);
        self.follow(running);
        Ok(())
    }

    /// Brings the peers, the exchanges and the saves in line with the configuration, or ends them in a stop.
    pub fn follow(&self, running: &Rc<Running>) {
        if !self.is_open.get() {
            return;
        }
        running.peers.follow(running);
        let (generation, mut old) = (running.engine.generation(), self.aggregators.take());
        let wanted = generation.tables.iter().filter(|table| table.config.aggregate.is_some());
        let aggregators = wanted.filter(|_| !running.is_leaving()).filter_map(|table| {
            let known = old.iter().position(|aggregator| aggregator.table_id == table.id);
            known.map(|index| old.swap_remove(index)).or_else(|| {
                let failed = |error: &_| {
                    running.warn(&format!("cannot aggregate table {}: {error}", table.config.name))
                };
                aggregate::Aggregator::start(running, table, self.node.get())
                    .inspect_err(failed)
                    .ok()
            })
        });
        self.aggregators.replace(aggregators.collect());
        if generation.config.global.tables.state_file.is_some() {
            let start = || executor::spawn(file::keep_saving(running.clone()));
            self.saver.borrow_mut().get_or_insert_with(start);
        }
    }

    /// Where the keys that are removed from an aggregated table must be noted.
    pub fn cleared(&self, table_id: usize) -> Option<std::sync::Arc<aggregate::Cleared>> {
        let all = self.aggregators.borrow();
        all.iter().find(|own| own.table_id == table_id).map(|own| own.cleared.clone())
    }

    /// What a new process needs to fetch the tables from this one.
    pub fn invite(&self, running: &Running) -> Option<Invitation> {
        let tables =
            Some(running.engine.generation().tables.clone()).filter(|all| !all.is_empty())?;
        let warn = |error: &_| running.warn(&format!("cannot hand the stick tables over: {error}"));
        let (offer, invitation) =
            handover::Offer::new(tables, self.node.get()).inspect_err(warn).ok()?;
        self.offer.replace(Some(offer));
        Some(invitation)
    }

    /// Whether a new process has the tables, and the state file with them.
    pub fn is_succeeded(&self) -> bool {
        self.offer.borrow().as_ref().is_some_and(handover::Offer::is_taken)
    }

    /// Passes the last changes on, as the process ends.
    pub async fn close(&self, running: &Running) {
        running.peers.finish().await;
        if self.is_open.get() {
            file::save(running).await;
        }
        self.offer.take().into_iter().for_each(handover::Offer::finish);
    }
}

fn unix_ms() -> u64 {
    std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64
}
