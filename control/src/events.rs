//! The sink `dpapi`: events for programs that work beside Ringway.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::future::poll_fn;
use std::task::{Poll, Waker};

/// The most events that are kept. The oldest make room.
const MAX_EVENTS: usize = 4096;

#[derive(Default)]
pub struct Events {
    kept: RefCell<VecDeque<String>>,
    /// The number that the next event gets.
    end: Cell<u64>,
    /// One for each reader that has waited since the last event.
    wakers: RefCell<Vec<Waker>>,
}

impl Events {
    pub const SINK: &str = "dpapi";

    /// `event` is one line, without its end.
    pub fn push(&self, event: String) {
        let mut kept = self.kept.borrow_mut();
        if kept.len() == MAX_EVENTS {
            kept.pop_front();
        }
        kept.push_back(event);
        self.end.update(|end| end + 1);
        self.wakers.take().into_iter().for_each(Waker::wake);
    }

    pub fn end(&self) -> u64 {
        self.end.get()
    }

    /// How many have made room.
    pub fn dropped(&self) -> u64 {
        self.end() - self.kept.borrow().len() as u64
    }

    /// Those that are kept, from the one with this number.
    pub fn since(&self, number: u64) -> Vec<String> {
        let skipped = number.saturating_sub(self.dropped()) as usize;
        self.kept.borrow().iter().skip(skipped).cloned().collect()
    }

    /// Returns once there is an event with this number.
    pub async fn wait_for(&self, number: u64) {
        let mut waiting = Waiting(self, None);
        poll_fn(|context| {
            if self.end() > number {
                return Poll::Ready(());
            } else if waiting.1.is_none() {
                self.wakers.borrow_mut().push(waiting.1.insert(context.waker().clone()).clone());
            }
            Poll::Pending
        })
        .await
    }
}

/// A reader that leaves takes its waker along.
struct Waiting<'a>(&'a Events, Option<Waker>);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        if let Some(own) = &self.1 {
            self.0.wakers.borrow_mut().retain(|each| !each.will_wake(own));
        }
    }
}
