//! What lasts as long as a client connection.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::atomic::Ordering::SeqCst;

use ringway_config::Bind;
use ringway_rules::SessionState;

use super::Frontend;
use crate::backend::PrivatePool;
use crate::lease::Permit;
use crate::stats::Stat;

/// A client connection's standing, whatever protocol it speaks. Its streams borrow it.
pub struct Session {
    pub frontend: Rc<Frontend>,
    pub state: SessionState,
    /// Server connections that no other client may use.
    pub private: PrivatePool,
    /// Whether a request has been completed on this connection.
    pub has_served: Cell<bool>,
    /// Whether it can have several streams at once.
    pub is_multiplexed: Cell<bool>,
    _permit: Permit,
}

impl Session {
    pub fn new(frontend: Rc<Frontend>, state: SessionState, permit: Permit) -> Self {
        frontend.counts.begin();
        frontend.core.counts.begin();
        Self {
            frontend,
            state,
            private: PrivatePool::default(),
            has_served: Cell::new(false),
            is_multiplexed: Cell::new(false),
            _permit: permit,
        }
    }

    /// The `bind` that accepted the connection.
    pub fn bind(&self) -> &Bind {
        &self.frontend.config().binds[self.state.listener.0 as usize]
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let core = &self.frontend.core;
        self.frontend.counts.decrement(Stat::Active);
        core.counts.decrement(Stat::Active);
        let was_last = core.shared.connections[core.index].fetch_sub(1, SeqCst) == 1;
        if was_last && core.shared.stopping.load(SeqCst) {
            core.report_drained();
        }
    }
}
