//! The memory that a stream works in, kept from one stream to the next.

use std::cell::RefCell;

use ringway_protocols::message::Head;
use ringway_rules::{Side, Transaction};
use ringway_runtime::Region;

use crate::backend::Key;
use crate::frontend::Hold;

/// The most workspaces that a core keeps,
const MAX_KEPT: usize = 1024;
/// and the most memory that one may hold and still be kept.
const MAX_KEPT_BYTES: usize = 48 << 10;

#[derive(Default)]
pub struct Workspace {
    /// The request's data is also the copy that is kept in case it must be sent again.
    pub txn: Transaction,
    pub request_trailers: Head,
    pub response_trailers: Head,
    /// The part of a head that has arrived, when it comes in pieces.
    pub partial: Vec<u8>,
    /// What the stream needs of its server connection, if that has any particulars.
    pub key: Key,
    /// On a connection that changes from TCP to HTTP: the frontend whose rules have seen it.
    pub inspected_by: Option<Hold>,
    pub trace: std::rc::Rc<super::trace::Trace>,
}

/// One core's unused workspaces.
#[derive(Default)]
#[expect(clippy::vec_box, reason = "a workspace moves in and out as one pointer")]
pub struct Workspaces(RefCell<Vec<Box<Workspace>>>);

impl Workspace {
    /// Itself, and then what else is used when the head of `side` arrives.
    #[inline]
    pub fn regions(&self, side: Side) -> [Region; 4] {
        let [text, fields] = self.txn.message(side).head.memory();
        [Region::of(self), Region::of(&*self.trace), Region::at(text, 256), Region::at(fields, 128)]
    }
}

impl Workspaces {
    pub fn spare(&self) -> usize {
        self.0.borrow().len()
    }

    pub fn clear(&self) {
        self.0.take();
    }

    #[inline]
    pub fn take(&self) -> Box<Workspace> {
        let mut kept = self.0.borrow_mut();
        let taken = kept.pop().unwrap_or_default();
        // What a workspace points to can be fetched only once it has itself arrived.
        if let [.., later, next] = &kept[..] {
            Region::of(&**later).fetch();
            next.regions(Side::Request)[1..].iter().for_each(|region| region.fetch());
        }
        taken
    }

    #[inline]
    pub fn give(&self, mut workspace: Box<Workspace>) {
        let Workspace {
            txn, request_trailers, response_trailers, partial, key, inspected_by, ..
        } = &mut *workspace;
        txn.clear();
        request_trailers.clear();
        response_trailers.clear();
        partial.clear();
        *inspected_by = None;
        let bytes = txn.capacity_bytes()
            + request_trailers.capacity_bytes()
            + response_trailers.capacity_bytes()
            + partial.capacity()
            + key.capacity_bytes();
        let mut kept = self.0.borrow_mut();
        if kept.len() < MAX_KEPT && bytes <= MAX_KEPT_BYTES {
            kept.push(workspace);
        }
    }
}
