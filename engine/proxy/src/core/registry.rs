//! One core's side of state that outlasts generations.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::{Rc, Weak};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A number that nothing else in the process has.
pub fn next_id() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Relaxed)
}

/// Finds an object by its number for as long as something else holds it.
pub struct Registry<T> {
    entries: RefCell<HashMap<u64, Weak<T>>>,
    /// How many entries were alive when the dead were last removed.
    alive: Cell<usize>,
}

impl<T> Default for Registry<T> {
    fn default() -> Self {
        Self { entries: RefCell::default(), alive: Cell::new(0) }
    }
}

impl<T> Registry<T> {
    pub fn get(&self, id: u64) -> Option<Rc<T>> {
        self.entries.borrow().get(&id)?.upgrade()
    }

    pub fn get_or_make(&self, id: u64, make: impl FnOnce() -> Rc<T>) -> Rc<T> {
        self.get(id).unwrap_or_else(|| {
            let made = make();
            let mut entries = self.entries.borrow_mut();
            if entries.len() > 2 * self.alive.get() {
                entries.retain(|_, entry| entry.strong_count() > 0);
                self.alive.set(entries.len() + 1);
            }
            entries.insert(id, Rc::downgrade(&made));
            made
        })
    }

    pub fn all(&self) -> Vec<Rc<T>> {
        self.entries.borrow().values().filter_map(Weak::upgrade).collect()
    }
}
