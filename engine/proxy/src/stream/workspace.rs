//! The memory that a request works in, kept from one request to the next.

use std::cell::RefCell;

use ringway_protocols::message::Head;

/// The most workspaces that a core keeps,
const MAX_KEPT: usize = 1024;
/// and the most memory that one may hold and still be kept.
const MAX_KEPT_BYTES: usize = 32 << 10;

#[derive(Default)]
pub struct Workspace {
    pub request: Head,
    pub response: Head,
    pub request_trailers: Head,
    pub response_trailers: Head,
    /// The part of a head that has arrived, when it comes in pieces.
    pub partial: Vec<u8>,
    /// A copy of a small request body, in case it must be sent again.
    pub replay: Vec<u8>,
}

/// One core's unused workspaces.
#[derive(Default)]
#[expect(clippy::vec_box, reason = "a workspace moves in and out as one pointer")]
pub struct Workspaces(RefCell<Vec<Box<Workspace>>>);

impl Workspaces {
    #[inline]
    pub fn take(&self) -> Box<Workspace> {
        self.0.borrow_mut().pop().unwrap_or_default()
    }

    #[inline]
    pub fn give(&self, mut workspace: Box<Workspace>) {
        let Workspace { request, response, request_trailers, response_trailers, partial, replay } =
            &mut *workspace;
        // Parsing replaces a head whole. The rest must not carry over to another client.
        request_trailers.clear();
        response_trailers.clear();
        partial.clear();
        replay.clear();
        let heads = [request, response, request_trailers, response_trailers];
        let bytes = heads.iter().map(|head| head.capacity_bytes()).sum::<usize>();
        let mut kept = self.0.borrow_mut();
        if kept.len() < MAX_KEPT && bytes + partial.capacity() + replay.capacity() <= MAX_KEPT_BYTES
        {
            kept.push(workspace);
        }
    }
}
