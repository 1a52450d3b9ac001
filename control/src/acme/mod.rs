//! Ordering and renewing certificates by ACME (RFC 8555): one task for each certificate.
//!
//! `managed` decides when to order, and keeps what comes of it. `order` is one order's steps,
//! `authority` its requests, and `proof` and `dns` its challenges.

mod authority;
mod dns;
mod files;
mod managed;
mod objects;
mod order;
mod proof;
pub mod schedule;

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::PathBuf;
use std::rc::Rc;

use ringway_tls::acme::Identifier;

use crate::executor::{self, Lock, Task};
use crate::running::Running;

pub use files::{writable, write_for_worker};
pub use managed::Managed;

/// The most orders that talk to authorities, or make keys, at once.
const MAX_ORDERS: u64 = 8;

/// The certificates that have an `acme` section.
pub struct Certificates {
    /// By their names in the store.
    all: RefCell<BTreeMap<String, (Rc<Managed>, Task)>>,
    turns: Lock,
    /// By the path of the key.
    accounts: RefCell<HashMap<PathBuf, Rc<Account>>>,
    claimed: RefCell<HashSet<Identifier>>,
    counts: Counts,
}

#[derive(Default)]
struct Account {
    turn: Lock,
    /// The key in PEM, if this process has made it.
    made: RefCell<Option<String>>,
    is_saved: Cell<bool>,
}

#[derive(Default)]
struct Counts {
    issued: Cell<u64>,
    failed: Cell<u64>,
    bad_nonces: Cell<u64>,
    failed_saves: Cell<u64>,
}

/// For the exporter.
pub struct Figures {
    pub issued: u64,
    pub failed: u64,
    pub bad_nonces: u64,
    pub failed_saves: u64,
    /// Each certificate's name, and how many of its orders have failed in a row.
    pub failures: Vec<(String, u32)>,
}

impl Default for Certificates {
    fn default() -> Self {
        Self {
            all: RefCell::default(),
            turns: Lock::for_many(MAX_ORDERS),
            accounts: RefCell::default(),
            claimed: RefCell::default(),
            counts: Counts::default(),
        }
    }
}

impl Certificates {
    /// Brings the tasks in line with the store. An order goes on, and a back-off holds, unless the
    /// certificate's settings have changed.
    pub fn follow(&self, running: &Rc<Running>) {
        let mut old = self.all.take();
        let all = managed::wishes(&running.engine.generation().program).into_iter().map(
            |(name, wish)| {
                let entry = match old.remove(&name) {
                    Some((same, task)) if same.wish == wish => (same, task),
                    namesake => {
                        let own = Rc::new(Managed::new(
                            name.clone(),
                            wish,
                            namesake.as_ref().map(|old| &*old.0),
                        ));
                        (own.clone(), executor::spawn(own.run(running.clone())))
                    }
                };
                entry.0.news.raise();
                (name, entry)
            },
        );
        self.all.replace(all.collect());
    }

    /// Has a certificate that was replaced scheduled anew.
    pub fn hear(&self, name: &str) {
        self.find(name).inspect(|own| own.news.raise());
    }

    /// In the order of their names.
    pub fn list(&self) -> Vec<Rc<Managed>> {
        self.all.borrow().values().map(|(own, _)| own.clone()).collect()
    }

    pub fn find(&self, name: &str) -> Option<Rc<Managed>> {
        Some(self.all.borrow().get(name)?.0.clone())
    }

    /// `None` if there is no such certificate.
    pub fn figures(&self) -> Option<Figures> {
        let (all, counts) = (self.all.borrow(), &self.counts);
        (!all.is_empty()).then(|| Figures {
            issued: counts.issued.get(),
            failed: counts.failed.get(),
            bad_nonces: counts.bad_nonces.get(),
            failed_saves: counts.failed_saves.get(),
            failures: all
                .iter()
                .map(|(name, (own, _))| (name.clone(), own.failures.get()))
                .collect(),
        })
    }
}
