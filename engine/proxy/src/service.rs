//! Requests that the control core answers.

use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use ringway_protocols::message::Head;
use ringway_rules::Service;

/// The most calls under way in the process. A request beyond that gets 503.
const MAX_CALLS: usize = 32;

static CALLS: AtomicUsize = AtomicUsize::new(0);

/// A whole request for a service.
pub struct ServiceCall {
    pub service: Service,
    pub head: Head,
    pub body: Vec<u8>,
    /// Takes an HTTP/1.1 response, as fast as the client does. It blocks.
    pub answer: UnixStream,
    pub(crate) _place: Place,
}

/// One of the [`MAX_CALLS`].
pub(crate) struct Place(());

impl Place {
    pub fn take() -> Option<Self> {
        let enter = |calls| (calls < MAX_CALLS).then_some(calls + 1);
        CALLS.fetch_update(Relaxed, Relaxed, enter).ok().map(|_| Self(()))
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        CALLS.fetch_sub(1, Relaxed);
    }
}
