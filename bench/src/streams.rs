//! An HTTP/2 connection, for both the origin and the load generator.
//!
//! One task drives it, and each stream has a task of its own. Bodies are counted and dropped.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::task::{Poll, ready};

use ringway_protocols::h2::{self, Event, Key, Reset, Role};
use ringway_protocols::message::Head;
use ringway_runtime::{Buf, TaskId, until};

use crate::link::Link;
use crate::wire::{LIMITS, ReadError};

/// The most streams at once.
pub(crate) const MAX_STREAMS: u32 = 1000;
/// Wide, so that a proxy's flow control is the one under test.
const WINDOW_BYTES: u32 = 1 << 20;
/// Bodies wait while this much output does.
const BATCH_BYTES: usize = 64 << 10;

pub(crate) struct Streams {
    pub link: Link,
    state: RefCell<h2::Connection<Progress>>,
    role: Role,
    driver: Cell<TaskId>,
    /// Tasks that wait for a stream to end, so that they can open one.
    waiting: RefCell<Vec<TaskId>>,
    /// Whether a stream waits for the output to drain.
    is_full: Cell<bool>,
    /// Why the connection has ended.
    end: Cell<Option<ReadError>>,
}

/// What has arrived on a stream.
#[derive(Clone, Copy, Default)]
pub(crate) struct Progress {
    task: Option<TaskId>,
    pub status: u16,
    pub body_bytes: u64,
}

/// One stream. Dropping it resets the stream, if that is still open.
pub(crate) struct Stream {
    streams: Rc<Streams>,
    key: Key,
}

impl Streams {
    pub fn new(link: Link, role: Role) -> Rc<Self> {
        let config = h2::Config {
            max_streams: MAX_STREAMS,
            initial_window: WINDOW_BYTES,
            receive_buffer: 16 * WINDOW_BYTES,
            extended_connect: false,
            limits: LIMITS,
            ..h2::Config::default()
        };
        let state = RefCell::new(h2::Connection::new(role, config));
        let (waiting, is_full, end) = Default::default();
        Rc::new(Self { link, state, driver: Cell::new(TaskId::NONE), role, waiting, is_full, end })
    }

    /// Runs the connection to its end. `serve` gets each request, or the status that refuses it.
    pub async fn drive(self: &Rc<Self>, mut serve: impl FnMut(Stream, Result<&Head, u16>)) {
        self.driver.set(TaskId::current());
        let mut head = Head::new();
        let end = until(|| {
            let outcome = self.poll_input(&mut head, &mut serve);
            self.flush();
            outcome
        });
        if let Err(error) = end.await {
            self.close(error);
        }
    }

    /// Ends the connection, and with it every stream.
    pub fn close(&self, cause: ReadError) {
        self.end.set(self.end.get().or(Some(cause)));
        self.driver.get().wake();
        self.wake_all();
    }

    /// Whether it could take another request, now or later.
    pub fn is_open(&self) -> bool {
        self.end.get().is_none() && !self.state.borrow().is_draining()
    }

    /// Sends a request's head, once the server allows another stream. `None` if it never will.
    pub fn poll_open(self: &Rc<Self>, head: &Head) -> Poll<Result<Option<Stream>, ReadError>> {
        self.end.get().map_or(Ok(()), Err)?;
        let mut state = self.state.borrow_mut();
        if state.is_established()
            && let Some(key) = state.send_request(head)
        {
            *state.attached(key) = Progress::default();
            return Poll::Ready(Ok(Some(Stream { streams: self.clone(), key })));
        }
        if state.is_draining() {
            return Poll::Ready(Ok(None));
        }
        self.waiting.borrow_mut().push(TaskId::current());
        Poll::Pending
    }

    fn poll_input(
        self: &Rc<Self>,
        head: &mut Head,
        serve: &mut impl FnMut(Stream, Result<&Head, u16>),
    ) -> Poll<Result<(), ReadError>> {
        while self.end.get().is_none() {
            let bytes = ready!(self.link.poll_receive())?.ok_or(ReadError::Closed)?;
            let mut input = &bytes[..];
            while !input.is_empty() {
                let (used, event) = self.state.borrow_mut().receive(input, head)?;
                input = &input[used..];
                match event {
                    Some(Event::Head { stream, .. }) if self.role == Role::Server => {
                        serve(self.adopt(stream), Ok(head));
                    }
                    Some(Event::Rejected { stream, status }) => {
                        serve(self.adopt(stream), Err(status))
                    }
                    Some(event) => self.note(event, head),
                    None => {}
                }
            }
        }
        Poll::Ready(Ok(()))
    }

    fn adopt(self: &Rc<Self>, key: Key) -> Stream {
        *self.state.borrow_mut().attached(key) = Progress::default();
        Stream { streams: self.clone(), key }
    }

    fn note(&self, event: Event, head: &Head) {
        let mut state = self.state.borrow_mut();
        let key = match event {
            Event::Head { stream, .. } => {
                state.attached(stream).status = head.status();
                stream
            }
            Event::Data { stream, range, .. } => {
                state.attached(stream).body_bytes += range.len() as u64;
                state.consume(stream, range.len());
                stream
            }
            Event::Trailers { stream } | Event::Reset { stream } => stream,
            Event::Window { stream: Some(stream) } => stream,
            _ => {
                drop(state);
                return self.wake_all();
            }
        };
        state.attached(key).task.into_iter().for_each(TaskId::wake);
    }

    fn wake_all(&self) {
        let mut state = self.state.borrow_mut();
        for key in state.streams().collect::<Vec<_>>() {
            state.attached(key).task.into_iter().for_each(TaskId::wake);
        }
        self.waiting.borrow_mut().drain(..).for_each(TaskId::wake);
    }

    fn flush(&self) {
        if self.link.socket.poll_writable().is_pending() {
            return;
        }
        let mut state = self.state.borrow_mut();
        if !state.output().is_empty() {
            self.link.write(state.output());
            state.clear_output();
        }
        drop(state);
        if self.is_full.take() {
            self.wake_all();
        }
    }
}

impl Stream {
    pub fn respond(&self, head: &Head) {
        self.streams.state.borrow_mut().send_response(self.key, head);
        self.streams.driver.get().wake();
    }

    /// Tells the peer to open no more streams.
    pub fn drain_connection(&self) {
        self.streams.state.borrow_mut().drain();
    }

    /// Sends a body, and its end. What the peer no longer wants is left out.
    pub async fn send_body(&self, slices: impl IntoIterator<Item = Buf>) -> Result<(), ReadError> {
        for mut slice in slices {
            if !until(|| self.poll_send(&mut slice)).await? {
                break;
            }
        }
        self.streams.state.borrow_mut().send_end(self.key);
        self.streams.driver.get().wake();
        Ok(())
    }

    /// Waits for the end of the peer's message.
    pub async fn received(&self) -> Result<Progress, ReadError> {
        until(|| {
            let mut state = self.streams.state.borrow_mut();
            state.attached(self.key).task = Some(TaskId::current());
            match (state.reset_of(self.key), self.streams.end.get()) {
                _ if state.has_received_end(self.key) => Poll::Ready(Ok(*state.attached(self.key))),
                (Some(Reset::ByPeer(code) | Reset::Violation(code)), _) => {
                    Poll::Ready(Err(ReadError::Reset(code.0)))
                }
                (_, Some(error)) => Poll::Ready(Err(error)),
                _ => Poll::Pending,
            }
        })
        .await
    }

    /// Says whether the stream still takes a body.
    fn poll_send(&self, slice: &mut Buf) -> Poll<Result<bool, ReadError>> {
        let (streams, mut state) = (&self.streams, self.streams.state.borrow_mut());
        streams.end.get().map_or(Ok(()), Err)?;
        state.attached(self.key).task = Some(TaskId::current());
        streams.driver.get().wake();
        while state.sends_body(self.key) && !slice.is_empty() {
            if state.output().len() >= BATCH_BYTES {
                streams.is_full.set(true);
                return Poll::Pending;
            }
            match state.send_data(self.key, &slice[..slice.len().min(BATCH_BYTES)]) {
                0 => return Poll::Pending,
                sent => slice.advance(sent),
            }
        }
        Poll::Ready(Ok(state.sends_body(self.key)))
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.streams.state.borrow_mut().release(self.key);
        self.streams.driver.get().wake();
        self.streams.waiting.borrow_mut().drain(..).for_each(TaskId::wake);
    }
}
