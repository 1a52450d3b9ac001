//! The last HTTP/1 heads that a core has refused, for `show errors`.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;

use ringway_protocols::h1::Limits;
use ringway_protocols::message::Method;
use ringway_rules::Side;

use super::Stream;

/// A core keeps one head for each frontend and each backend, but no more than this many,
const MAX_KEPT: usize = 64;
/// and no more than this of each.
const MAX_KEPT_BYTES: usize = 16 << 10;

/// Oldest first.
#[derive(Default)]
pub struct Rejections(RefCell<VecDeque<Arc<Rejected>>>);

/// A name and an ID.
type Named = (String, u32);

pub struct Rejected {
    pub is_response: bool,
    pub unix_nanos: u64,
    pub stream: u32,
    pub peer: Option<SocketAddr>,
    pub frontend: Named,
    pub backend: Option<Named>,
    pub server: Option<Named>,
    /// What had arrived, and the start of that.
    pub len: usize,
    pub bytes: Vec<u8>,
    /// What the parser was told.
    pub limits: Limits,
    pub method: Method,
}

impl Rejected {
    /// The backend of a response, and the frontend of a request.
    pub fn proxy(&self) -> &Named {
        self.backend.as_ref().filter(|_| self.is_response).unwrap_or(&self.frontend)
    }
}

impl Rejections {
    pub fn all(&self) -> Vec<Arc<Rejected>> {
        self.0.borrow().iter().cloned().collect()
    }
}

impl Stream<'_> {
    /// Keeps the head that the parser has just left in the workspace, if it has left one.
    #[cold]
    pub fn keep_rejected(&self, side: Side) {
        let (frontend, txn, bytes) =
            (self.session.frontend, &self.workspace.txn, &self.workspace.partial);
        if bytes.is_empty() {
            return;
        }
        let backend = self.backend.map(|backend| backend.config());
        let server = self.assignment.as_ref().map(|server| server.config());
        let new = Rejected {
            is_response: side == Side::Response,
            unix_nanos: frontend.core.figures.unix_nanos(),
            stream: txn.facts.id,
            peer: self.session.state.peer,
            frontend: (frontend.config().name.clone(), frontend.config().id),
            backend: backend.map(|backend| (backend.name.clone(), backend.id)),
            server: server.map(|server| (server.name.clone(), server.id)),
            len: bytes.len(),
            bytes: bytes[..bytes.len().min(MAX_KEPT_BYTES)].into(),
            limits: frontend.limits,
            method: txn.request.head.method(),
        };
        let mut kept = frontend.core.rejections.0.borrow_mut();
        kept.retain(|old| (old.is_response, old.proxy()) != (new.is_response, new.proxy()));
        if kept.len() == MAX_KEPT {
            kept.pop_front();
        }
        kept.push_back(Arc::new(new));
    }
}
