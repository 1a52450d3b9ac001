//! The tasks that run a core's HTTP/2 streams. One that has finished waits for the next stream, so
//! a steady request allocates no task.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::task::Poll;

use ringway_runtime::{Recycled, TaskId, spawn, until};

use super::Channel;

type Job = crate::mux::jobs::Job<Channel>;

/// The most tasks that wait for work.
const MAX_PARKED: usize = 1024;

type Tray = Rc<Cell<Option<Job>>>;

#[derive(Default)]
pub struct Workers(RefCell<Vec<(TaskId, Tray)>>);

impl Workers {
    /// Has `job` run in this turn, behind the jobs that came before it.
    #[inline]
    pub(super) fn run(self: &Rc<Self>, job: Job) {
        let Some((task, tray)) = self.0.borrow_mut().pop() else {
            spawn(self.clone().work(Rc::new(Cell::new(Some(job)))));
            return;
        };
        tray.set(Some(job));
        task.wake();
    }

    async fn work(self: Rc<Self>, tray: Tray) {
        loop {
            let job = until(|| tray.take().map_or(Poll::Pending, Poll::Ready)).await;
            Recycled::new(|| job.run()).await;
            let mut parked = self.0.borrow_mut();
            if parked.len() == MAX_PARKED {
                return;
            }
            parked.push((TaskId::current(), tray.clone()));
        }
    }
}
