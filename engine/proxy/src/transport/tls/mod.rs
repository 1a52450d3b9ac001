//! TLS on a socket, once it can carry data. An idle connection holds its keys and no buffer.

mod early;
mod inbound;
mod outbound;

use std::cell::RefCell;
use std::rc::Rc;
use std::task::{Poll, ready};

use ringway_runtime::{BeforeSend, Buf, Errno, Socket, TaskId};
use ringway_tls::{Error, Facts, Handshake, Records};
use rustix::net::SendFlags;

use super::EarlyData;
use super::limits::{RecordBytes, Slot};
use early::Early;
use inbound::Inbound;
use outbound::Outbound;

/// Records are opened ahead of the reader only while no more than this waits for it.
const READ_AHEAD_BYTES: usize = 16 << 10;

pub(super) struct Layer {
    state: RefCell<State>,
    pub facts: Rc<Facts>,
    _slot: Slot,
}

struct State {
    keys: Keys,
    inbound: Inbound,
    outbound: Outbound,
    ending: Ending,
    /// Whether the runtime will call [`Layer::before_send`] in this turn.
    is_deferred: bool,
}

#[expect(clippy::large_enum_variant, reason = "the keys are read for every record")]
enum Keys {
    Early(Box<Early>),
    Records(Records),
    /// After an error nothing more is sealed or opened.
    Lost,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Ending {
    Open,
    /// close_notify is due, and then the socket's method of this name.
    Shutdown,
    PrepareToClose,
    Ended,
}

/// All that an idle layer consists of.
pub(super) struct Kept(Records, Facts);

impl Layer {
    /// `None` if anything else still holds a part of it.
    pub fn keep(self: Rc<Self>) -> Option<Kept> {
        let Self { state, facts, .. } = Rc::into_inner(self)?;
        let State { keys: Keys::Records(records), inbound, ending: Ending::Open, .. } =
            state.into_inner()
        else {
            return None;
        };
        Some(Kept(records, Rc::into_inner(facts).filter(|_| inbound.is_empty())?))
    }

    pub fn restore(Kept(records, facts): Kept, sizes: RecordBytes, slot: Slot) -> Rc<Self> {
        Self::with_keys(Keys::Records(records), facts.into(), sizes, slot)
    }

    fn with_keys(keys: Keys, facts: Rc<Facts>, sizes: RecordBytes, slot: Slot) -> Rc<Self> {
        let (inbound, outbound) = (Inbound::default(), Outbound::new(sizes));
        let state = State { keys, inbound, outbound, ending: Ending::Open, is_deferred: false };
        Rc::new(Self { state: state.into(), facts, _slot: slot })
    }

    pub fn new(
        handshake: Box<Handshake>,
        early_data: EarlyData,
        sizes: RecordBytes,
        slot: Slot,
        socket: &Socket,
    ) -> Rc<Self> {
        let facts = handshake.facts().clone();
        let layer =
            Self::with_keys(Keys::Early(Early::new(handshake, early_data)), facts, sizes, slot);
        layer.attempt(&mut layer.state.borrow_mut(), socket, |state| state.shake(socket, &[]));
        layer
    }

    #[inline]
    pub fn poll_receive(&self, socket: &Socket) -> Poll<Result<Option<Buf>, Errno>> {
        let state = &mut *self.state.borrow_mut();
        loop {
            if let Some(data) = state.inbound.plaintext.pop() {
                return Poll::Ready(Ok(Some(data)));
            }
            if let Some(end) = state.inbound.end {
                return Poll::Ready(end.map(|()| None));
            }
            ready!(self.pull(state, socket));
        }
    }

    #[inline]
    pub fn poll_peer_closed(&self, socket: &Socket) -> Poll<Result<(), Errno>> {
        let state = &mut *self.state.borrow_mut();
        while state.inbound.end.is_none() && state.inbound.plaintext.bytes() <= READ_AHEAD_BYTES {
            ready!(self.pull(state, socket));
        }
        state.inbound.end.map_or_else(|| socket.poll_peer_closed(), Poll::Ready)
    }

    #[inline]
    pub fn unread(&self, buf: Buf) {
        self.state.borrow_mut().inbound.plaintext.push_front(buf);
    }

    /// What has arrived may be only a ticket or close_notify, so it is opened to see.
    #[inline]
    pub fn has_input(&self, socket: &Socket) -> bool {
        let state = &mut *self.state.borrow_mut();
        while state.inbound.plaintext.is_empty()
            && state.inbound.end.is_none()
            && socket.has_input()
        {
            _ = self.pull(state, socket);
        }
        !state.inbound.is_empty()
    }

    #[inline]
    pub fn is_quiet(&self, socket: &Socket) -> bool {
        !self.has_input(socket) && self.state.borrow().inbound.end.is_none() && socket.is_quiet()
    }

    pub fn may_be_truncated(&self) -> bool {
        let inbound = &self.state.borrow().inbound;
        inbound.end.is_some() && !inbound.got_close_notify
    }

    #[inline]
    pub fn write(self: &Rc<Self>, socket: &Socket, bytes: &[u8]) {
        let state = &mut *self.state.borrow_mut();
        if state.ending != Ending::Open {
            return;
        }
        self.attempt(state, socket, |state| match &mut state.keys {
            Keys::Records(records) => state.outbound.write(records, socket, bytes),
            Keys::Early(early) => {
                early.write(bytes);
                Ok(())
            }
            Keys::Lost => Ok(()),
        });
        if !std::mem::replace(&mut state.is_deferred, true) {
            socket.defer(self.clone());
        }
    }

    pub fn shutdown(&self, socket: &Socket) {
        self.end(socket, Ending::Shutdown);
    }

    pub fn prepare_to_close(&self, socket: &Socket) {
        self.end(socket, Ending::PrepareToClose);
    }

    pub fn take_leave(&self, socket: &Socket) {
        let state = &mut *self.state.borrow_mut();
        if let (Keys::Records(records), Ending::Open) = (&mut state.keys, state.ending)
            && state.outbound.is_empty()
        {
            send_at_once(socket, &records.close_notify());
            state.ending = Ending::Ended;
        }
    }

    #[inline]
    pub fn poll_writable(&self, socket: &Socket) -> Poll<Result<(), Errno>> {
        match &mut self.state.borrow_mut().keys {
            Keys::Lost => Poll::Ready(Err(Errno::PROTO)),
            Keys::Early(early) if early.is_full() => {
                early.writer = TaskId::current();
                Poll::Pending
            }
            _ => socket.poll_writable(),
        }
    }

    /// A close waits for the handshake, so that the client gets its tickets and close_notify.
    #[inline]
    pub fn poll_flushed(&self, socket: &Socket) -> Poll<Result<(), Errno>> {
        let state = &mut *self.state.borrow_mut();
        self.attempt(state, socket, |state| state.flush(socket));
        while let Keys::Early(early) = &mut state.keys
            && (state.ending != Ending::Open || !early.is_empty())
        {
            early.writer = TaskId::current();
            if state.ending == Ending::Open {
                return Poll::Pending;
            }
            ready!(self.pull(state, socket));
        }
        if let Keys::Lost = state.keys {
            Poll::Ready(Err(Errno::PROTO))
        } else {
            socket.poll_flushed()
        }
    }

    #[inline]
    pub fn watch_output(&self, socket: &Socket) -> Result<(), Errno> {
        if let Keys::Lost = self.state.borrow().keys {
            Err(Errno::PROTO)
        } else {
            socket.watch_output()
        }
    }

    #[inline]
    pub fn is_flushed(&self, socket: &Socket) -> bool {
        let state = self.state.borrow();
        let waits = matches!(&state.keys, Keys::Early(early) if !early.is_empty());
        !waits && state.outbound.is_empty() && socket.is_flushed()
    }

    fn end(&self, socket: &Socket, ending: Ending) {
        let state = &mut *self.state.borrow_mut();
        if state.ending == Ending::Open {
            state.ending = ending;
            self.attempt(state, socket, |state| state.flush(socket));
        } else if (state.ending, ending) == (Ending::Ended, Ending::PrepareToClose) {
            socket.prepare_to_close();
        }
    }

    /// Takes the next slice from the socket, or its end.
    #[inline]
    fn pull(&self, state: &mut State, socket: &Socket) -> Poll<()> {
        match ready!(socket.poll_receive()) {
            Ok(Some(buf)) => self.attempt(state, socket, |state| match &mut state.keys {
                Keys::Records(records) => state.inbound.take_in(records, buf),
                _ => state.shake(socket, &buf),
            }),
            Ok(None) if state.inbound.is_inside_record() => {
                self.fail(state, socket, Error::truncated())
            }
            _ if matches!(state.keys, Keys::Early(_)) => {
                self.fail(state, socket, Error::truncated())
            }
            end => state.inbound.end = Some(end.map(drop)),
        }
        Poll::Ready(())
    }

    #[inline]
    fn attempt(
        &self,
        state: &mut State,
        socket: &Socket,
        step: impl FnOnce(&mut State) -> Result<(), Error>,
    ) {
        if let Err(error) = step(state) {
            self.fail(state, socket, error);
        }
    }

    /// Plaintext that came before the error can still be read.
    #[cold]
    fn fail(&self, state: &mut State, socket: &Socket, error: Error) {
        match std::mem::replace(&mut state.keys, Keys::Lost) {
            Keys::Records(mut records)
                if state.outbound.is_empty() && state.ending == Ending::Open =>
            {
                send_at_once(socket, &records.fatal_alert(&error));
            }
            Keys::Early(early) => early.writer.wake(),
            _ => {}
        }
        state.inbound.end.get_or_insert(Err(Errno::PROTO));
        self.facts.fail(&error);
    }
}

impl BeforeSend for Layer {
    fn before_send(&self, socket: &Socket) {
        let state = &mut *self.state.borrow_mut();
        state.is_deferred = false;
        self.attempt(state, socket, |state| state.flush(socket));
    }
}

impl State {
    /// Gives the socket all that was written, and the end if that is due.
    #[inline]
    fn flush(&mut self, socket: &Socket) -> Result<(), Error> {
        match &mut self.keys {
            Keys::Records(records) => {
                self.outbound.flush(records, socket)?;
                if let ending @ (Ending::Shutdown | Ending::PrepareToClose) = self.ending {
                    socket.write(&records.close_notify());
                    self.ending = Ending::Ended;
                    if ending == Ending::Shutdown {
                        socket.shutdown()
                    } else {
                        socket.prepare_to_close()
                    }
                }
            }
            Keys::Early(early) => early.flush(socket),
            Keys::Lost => {}
        }
        Ok(())
    }
}

/// Sends a last record without the ring, for a socket that will be dropped in this turn. If
/// earlier bytes still wait, or the kernel has no room, the peer goes without.
pub(super) fn send_at_once(socket: &Socket, bytes: &[u8]) {
    if !bytes.is_empty() && socket.is_flushed() {
        let _ = rustix::net::send(socket, bytes, SendFlags::DONTWAIT | SendFlags::NOSIGNAL);
    }
}
