//! Work that waits for the end of a turn, when all that tasks will write in it is known.

use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::rc::Rc;

use super::{Socket, State};
use crate::driver;

/// A layer above a socket that gathers writes, and hands them on once in a turn.
pub trait BeforeSend {
    /// Runs outside any task, so it may write but must not poll.
    fn before_send(&self, socket: &Socket);
}

impl Socket {
    /// Has `layer` called once, after this turn's tasks and before its sends.
    #[inline]
    pub fn defer(&self, layer: Rc<dyn BeforeSend>) {
        driver::with(|driver| driver.deferred.0.borrow_mut().push((self.0.clone(), layer)));
    }
}

type Entry = (Rc<State>, Rc<dyn BeforeSend>);

#[derive(Default)]
pub(crate) struct Deferred(RefCell<Vec<Entry>>);

impl Deferred {
    #[inline]
    pub fn run(&self) {
        if !self.0.borrow().is_empty() {
            self.run_all();
        }
    }

    fn run_all(&self) {
        loop {
            let Some((state, layer)) = self.0.borrow_mut().pop() else { return };
            // SAFETY: the copy of the reference is never dropped, and `state` outlives it. Dropping
            // it as a socket would end the connection.
            let socket = ManuallyDrop::new(Socket(unsafe { std::ptr::read(&state) }));
            let call = std::panic::AssertUnwindSafe(|| layer.before_send(&socket));
            // As in a task, a panic costs one connection.
            if std::panic::catch_unwind(call).is_err() {
                socket.reset_on_close();
                socket.shutdown();
            }
        }
    }
}
