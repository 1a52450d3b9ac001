//! The numbers of proxies, binds and servers.

use std::collections::HashSet;

use crate::problem::Invalid;

/// The numbers that `id` has given out in one scope.
#[derive(Clone, Default)]
pub(crate) struct Ids(HashSet<u32>);

impl Ids {
    pub fn reserve(&mut self, id: u32, what: &str) -> Result<(), Invalid> {
        match self.0.insert(id) {
            true => Ok(()),
            false => Err(Invalid::new(format!("another {what} already has the id {id}"))),
        }
    }

    /// Replaces each 0 with a free number from `first` on. As in HAProxy, every item moves the count
    /// on, even one that has a number of its own.
    pub fn fill<'a>(&self, first: u32, ids: impl Iterator<Item = &'a mut u32>) {
        let mut next = first;
        for id in ids {
            if *id == 0 {
                while self.0.contains(&next) {
                    next += 1;
                }
                *id = next;
            }
            next += 1;
        }
    }
}
