//! The client of a request that has none.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;
use std::task::Poll;

use ringway_protocols::message::Head;
use ringway_runtime::{Buf, TaskId, now};
use socket2::{SockRef, Socket};

use crate::mux::{Client, Endpoint, Fault, Output};

/// The most body that waits for one request, and for all of a core's.
const MAX_QUEUED_BYTES: usize = 1 << 20;
const MAX_CORE_BYTES: usize = 32 << 20;
/// A piece keeps the whole buffer that it lies in.
const MIN_PIECE_BYTES: usize = 4096;

thread_local! {
    static CORE_BYTES: Cell<usize> = const { Cell::new(0) };
}

pub struct Nobody {
    pub tether: Rc<Tether>,
    socket: std::sync::Arc<Socket>,
    /// How much more of the response's body it takes; `None` once that has been passed.
    room: Option<usize>,
    /// The body, if it keeps that of a response that is no success.
    pub refusal: Option<Vec<u8>>,
}

/// What another task feeds the request's body through, and ends the request by.
pub struct Tether {
    task: Cell<TaskId>,
    pieces: RefCell<VecDeque<Buf>>,
    bytes: Cell<usize>,
    has_all: Cell<bool>,
    is_cut: Cell<bool>,
}

impl Nobody {
    /// One that takes so many bytes of body. `None` without a descriptor to spare.
    pub fn new(room: usize, has_body: bool) -> Option<Self> {
        let socket = crate::net::placeholder().ok()?;
        let tether = Rc::new(Tether {
            task: TaskId::NONE.into(),
            pieces: RefCell::default(),
            bytes: 0.into(),
            has_all: (!has_body).into(),
            is_cut: false.into(),
        });
        Some(Self { tether, socket, room: Some(room), refusal: None })
    }
}

impl Drop for Nobody {
    fn drop(&mut self) {
        self.tether.cut();
    }
}

impl Tether {
    /// Adds to the body. If too much is waiting, the request is cut instead: this never waits.
    pub fn push(&self, data: Buf) {
        let bytes = data.len().max(MIN_PIECE_BYTES);
        if self.is_cut.get()
            || self.bytes.get() + bytes > MAX_QUEUED_BYTES
            || CORE_BYTES.get() + bytes > MAX_CORE_BYTES
        {
            return self.cut();
        }
        self.set_bytes(self.bytes.get() + bytes);
        self.pieces.borrow_mut().push_back(data);
        self.task.get().wake();
    }

    pub fn end(&self) {
        self.has_all.set(true);
        self.task.get().wake();
    }

    /// Has the request end as if its client had gone.
    pub fn cut(&self) {
        self.is_cut.set(true);
        self.pieces.take();
        self.set_bytes(0);
        self.task.replace(TaskId::NONE).wake();
    }

    pub fn has_all(&self) -> bool {
        self.has_all.get()
    }

    fn set_bytes(&self, bytes: usize) {
        CORE_BYTES.set(CORE_BYTES.get() + bytes - self.bytes.replace(bytes));
    }

    fn watch(&self) -> Result<(), Fault> {
        self.task.set(TaskId::current());
        if self.is_cut.get() { Err(Fault::Closed) } else { Ok(()) }
    }
}

impl Endpoint for Nobody {
    fn poll_body(&mut self, _: &mut Head) -> Poll<Result<Option<Buf>, Fault>> {
        let tether = &self.tether;
        tether.watch()?;
        let piece = tether.pieces.borrow_mut().pop_front();
        piece.iter().for_each(|piece| {
            tether.set_bytes(tether.bytes.get() - piece.len().max(MIN_PIECE_BYTES))
        });
        if piece.is_some() || tether.has_all() { Poll::Ready(Ok(piece)) } else { Poll::Pending }
    }

    fn body_ended(&self) -> bool {
        self.tether.has_all() && self.tether.bytes.get() == 0 && !self.tether.is_cut.get()
    }

    fn poll_closed(&self) -> Poll<Result<(), Fault>> {
        self.tether.watch()?;
        Poll::Pending
    }

    fn poll_writable(&self) -> Poll<Result<(), Fault>> {
        Poll::Ready(self.room.map(drop).ok_or(Fault::Closed))
    }

    fn poll_flushed(&self) -> Poll<Result<(), Fault>> {
        Poll::Ready(Ok(()))
    }

    fn send_body(&mut self, data: Buf) {
        self.room = self.room.and_then(|room| room.checked_sub(data.len()));
        self.refusal.take_if(|_| self.room.is_none());
        self.refusal.iter_mut().for_each(|kept| kept.extend_from_slice(&data));
    }

    fn end_body(&mut self, _: &Head) {}

    fn output(&self) -> Result<Output, Fault> {
        Ok(Output { congested: false, progressed_at: now() })
    }

    fn start_tunnel(&mut self) {}

    fn socket(&self) -> SockRef<'_> {
        SockRef::from(&*self.socket)
    }
}

impl Client for Nobody {
    fn send_interim(&mut self, _: &Head) -> usize {
        0
    }

    fn send_response(&mut self, head: &Head) -> usize {
        if self.refusal.take_if(|_| (200..300).contains(&head.status())).is_some() {
            self.room = Some(usize::MAX);
        }
        0
    }

    fn send_tunnel_response(&mut self, _: &Head) -> usize {
        0
    }

    fn refuse_more(&mut self) {}

    fn abort(&mut self) {}

    fn cut_off(&mut self) {}
}
