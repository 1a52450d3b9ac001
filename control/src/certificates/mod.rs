//! What the control core keeps beside the certificate store: transactions, and OCSP updates.

pub mod ocsp;
mod transactions;

use std::cell::{Cell, RefCell};
use std::rc::Rc;

pub use transactions::{Kind, Pending, Transactions};

use crate::executor::{self, Signal, Task};
use crate::running::Running;

#[derive(Default)]
pub struct Certificates {
    pub transactions: RefCell<Transactions>,
    updater: RefCell<Option<Task>>,
    /// Raised once for any number of changes that the updater has not seen.
    news: Signal,
    has_news: Cell<bool>,
}

impl Certificates {
    /// Has the updater look at the store again.
    pub fn follow(&self, running: &Rc<Running>) {
        if running.engine.generation().program.tls.store().listed().next().is_some() {
            let start = || executor::spawn(ocsp::keep_fresh(running.clone()));
            self.updater.borrow_mut().get_or_insert_with(start);
            if !self.has_news.replace(true) {
                self.news.raise();
            }
        }
    }
}
