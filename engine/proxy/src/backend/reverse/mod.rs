//! Servers at `rhttp@`, whose connections are opened by the peer.
//!
//! Such a connection stays on the core that accepted it, and is listed in a directory that all cores
//! read. A stream on another core reaches it over a bridge: HTTP/2 on a socket pair.

mod attach;
mod directory;
mod reach;

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use super::Upstream;
use super::shared::SharedPool;
use crate::core::Core;
use crate::mux::h2::Link;

pub use attach::attach;
pub use directory::{Choice, Directory, Place};

/// One core's side of one such server. The tasks of its links keep it alive.
pub struct Station {
    pool: Arc<SharedPool>,
    /// The connections that are here, and the bridges to those elsewhere, by their listing's ID.
    links: RefCell<HashMap<u64, Rc<Link>>>,
    bridges: RefCell<HashMap<u64, Rc<reach::Bridge>>>,
}

impl Station {
    fn of(core: &Core, pool: &Arc<SharedPool>) -> Rc<Self> {
        core.stations.get_or_make(pool.id, || {
            Rc::new(Self { pool: pool.clone(), links: <_>::default(), bridges: <_>::default() })
        })
    }

    /// The connection on this core that `place` is on, if it can take a stream now.
    pub(super) fn take_place(&self, place: Place) -> Option<Upstream> {
        let link = self.links.borrow().get(&place.0.id).cloned()?;
        (link.is_usable() && link.has_room()).then(|| Upstream::attached(link, place))
    }

    /// Has the connections wind down, if the server has gone or is now reached in another way.
    pub fn close_if_retired(&self) {
        if self.pool.is_retired() {
            self.links.borrow().values().for_each(|link| link.retire());
        }
    }
}
