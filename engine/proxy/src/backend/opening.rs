//! Waiting for an HTTP/2 connection that another stream is opening.

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};
use std::task::Poll;

use ringway_config::{HttpReuse, Protocol};
use ringway_runtime::{Instant, TaskId, poll_deadline, until};

use super::{Assignment, Key};
use crate::frontend::Session;
use crate::mux::Endpoint;
use crate::stream::Failure;

/// The most streams that wait for one connection: with its opener, what servers usually allow.
const MAX_WAITERS: usize = 99;

impl Assignment {
    /// Keeps a burst of streams from each opening a connection that they could all share. The first
    /// gets a token to hold while it connects. The others wait until it drops that, or for `deadline`.
    pub(super) async fn take_turn_to_connect(
        &self,
        (session, client): (&Session, &impl Endpoint),
        (key, wanted): (Option<&Key>, Option<Protocol>),
        deadline: Instant,
    ) -> Result<Turn, Failure> {
        let server = self.server();
        let is_public = matches!(self.backend.reuse, HttpReuse::Aggressive | HttpReuse::Always)
            && !key.is_some_and(|key| key.is_private);
        let is_likely =
            wanted.map_or(server.speaks_http2.get(), |wanted| wanted != Protocol::Http1);
        if !is_likely || !(is_public || session.is_multiplexed.get()) {
            return Ok(Turn::Alone);
        }
        let owner = (!is_public).then(|| std::ptr::from_ref(session).addr());
        let may_join =
            !is_public || self.backend.reuse == HttpReuse::Always || session.has_served.get();
        let (awaited, is_open) = {
            let mut openings = server.pool.openings.borrow_mut();
            openings.retain(|opening| opening.strong_count() > 0);
            let joins = |opening: &Rc<Opening>| {
                (opening.owner, opening.key.as_ref()) == (owner, key)
                    && opening.waiters.borrow().len() < MAX_WAITERS
            };
            let Some(opening) =
                openings.iter().filter_map(Weak::upgrade).find(joins).filter(|_| may_join)
            else {
                let opening = Rc::new(Opening {
                    owner,
                    key: key.cloned(),
                    waiters: RefCell::default(),
                    is_open: Rc::default(),
                });
                openings.push(Rc::downgrade(&opening));
                return Ok(Turn::First(opening));
            };
            opening.waiters.borrow_mut().push(TaskId::current());
            (Rc::downgrade(&opening), opening.is_open.clone())
        };
        until(|| {
            self.backend.check_client(client)?;
            match awaited.strong_count() {
                0 => Poll::Ready(Ok(Turn::Waited { is_open: is_open.get() })),
                _ => poll_deadline(deadline).map(|()| Ok(Turn::Waited { is_open: false })),
            }
        })
        .await
    }
}

pub(super) enum Turn {
    /// No other stream could share the connection.
    Alone,
    First(Rc<Opening>),
    Waited {
        is_open: bool,
    },
}

impl Turn {
    /// Tells those who wait that the connection is open. Dropping the turn tells them that it is not.
    pub fn succeed(self) {
        if let Self::First(opening) = self {
            opening.is_open.set(true);
        }
    }
}

/// A connection that is being opened, and that will probably speak HTTP/2.
pub(super) struct Opening {
    /// The address of the session that alone may share it.
    owner: Option<usize>,
    key: Option<Key>,
    waiters: RefCell<Vec<TaskId>>,
    is_open: Rc<Cell<bool>>,
}

impl Drop for Opening {
    fn drop(&mut self) {
        self.waiters.get_mut().drain(..).for_each(TaskId::wake);
    }
}
