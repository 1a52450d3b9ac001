//! This core's spare heads. A head is decoded into one, and later swapped into its stream's workspace.

use std::cell::RefCell;

use ringway_protocols::message::Head;

/// The most that are kept, and the most memory that one may hold and still be kept.
const MAX_KEPT: usize = 1024;
const MAX_KEPT_BYTES: usize = 16 << 10;

thread_local! {
    static SPARE: RefCell<Vec<Head>> = const { RefCell::new(Vec::new()) };
}

#[inline]
pub(super) fn take() -> Head {
    SPARE.with_borrow_mut(Vec::pop).unwrap_or_default()
}

#[inline]
pub(super) fn give(head: Head) {
    SPARE.with_borrow_mut(|spare| {
        if spare.len() < MAX_KEPT && head.capacity_bytes() <= MAX_KEPT_BYTES {
            spare.push(head);
        }
    });
}
