//! An HTTP/3 connection in either role. It is quiche's own HTTP/3, and so a second opinion on Ringway's.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::net::SocketAddr;
use std::rc::Rc;
use std::task::Poll;

use quiche::h3::{self, Event, Header, NameValue};
use ringway_runtime::{
    Buf, Datagram, Datagrams, Instant, Route, TaskId, now, poll_deadline, until,
};

use crate::streams::MAX_STREAMS;
use crate::wire::ReadError;

const PACKET_BYTES: usize = 1350;
const WINDOW_BYTES: u64 = 16 << 20;
const IDLE_MS: u64 = 60_000;
const NO_ERROR: u64 = 0x100;
pub(crate) const REQUEST_REJECTED: u32 = 0x10b;
const REQUEST_CANCELLED: u64 = 0x10c;

pub(crate) struct Quic {
    state: RefCell<State>,
    socket: Rc<Datagrams>,
    local: SocketAddr,
    driver: Cell<TaskId>,
}

struct State {
    quic: quiche::Connection,
    http: Option<h3::Connection>,
    streams: HashMap<u64, Progress>,
    /// The tasks that wait for room to send.
    waiters: Vec<TaskId>,
    timer_at: Instant,
    is_draining: bool,
    is_closed: bool,
    scratch: Vec<u8>,
}

/// What has come of a message.
#[derive(Clone, Copy)]
pub(crate) struct Progress {
    pub status: u16,
    pub body_bytes: u64,
    promised: Option<u64>,
    outcome: Option<Result<(), ReadError>>,
    task: TaskId,
}

/// Dropping it resets what is not whole of the stream.
pub(crate) struct Stream {
    connection: Rc<Quic>,
    id: u64,
    has_sent_all: Cell<bool>,
}

/// All but the certificates.
pub(crate) fn configure(config: &mut quiche::Config) -> quiche::Result<()> {
    config.set_max_idle_timeout(IDLE_MS);
    config.set_max_send_udp_payload_size(PACKET_BYTES);
    config.set_initial_max_data(WINDOW_BYTES);
    config.set_initial_max_stream_data_bidi_local(WINDOW_BYTES);
    config.set_initial_max_stream_data_bidi_remote(WINDOW_BYTES);
    config.set_initial_max_stream_data_uni(WINDOW_BYTES);
    config.set_initial_max_streams_bidi(MAX_STREAMS.into());
    config.set_initial_max_streams_uni(8);
    config.set_application_protos(h3::APPLICATION_PROTOCOL)
}

impl Quic {
    pub fn new(quic: quiche::Connection, socket: Rc<Datagrams>, local: SocketAddr) -> Rc<Self> {
        let state = State {
            quic,
            http: None,
            streams: HashMap::new(),
            waiters: Vec::new(),
            timer_at: Instant::NEVER,
            is_draining: false,
            is_closed: false,
            scratch: vec![0; 32 << 10],
        };
        Rc::new(Self { state: state.into(), socket, local, driver: Cell::new(TaskId::NONE) })
    }

    pub fn receive(&self, mut datagram: Datagram) {
        let info = quiche::RecvInfo { from: datagram.peer, to: self.local };
        let _ = self.state.borrow_mut().quic.recv(&mut datagram.data, info);
        self.driver.get().wake();
    }

    /// Whether it takes more requests, now or later.
    pub fn is_open(&self) -> bool {
        let state = self.state.borrow();
        !state.is_draining && !state.is_closed
    }

    pub fn inspect<T>(&self, look: impl FnOnce(&quiche::Connection) -> T) -> T {
        look(&self.state.borrow().quic)
    }

    pub fn close(&self) {
        let _ = self.state.borrow_mut().quic.close(true, NO_ERROR, b"");
        self.driver.get().wake();
    }

    /// Ends all its streams.
    pub fn abandon(&self) {
        let state = &mut *self.state.borrow_mut();
        state.is_closed = true;
        state
            .streams
            .values()
            .map(|own| own.task)
            .chain(state.waiters.drain(..))
            .for_each(TaskId::wake);
    }

    /// Does what is due, and gives `answer` each new request. Ready when the connection has ended.
    pub fn poll(self: &Rc<Self>, mut answer: impl FnMut(Stream, Vec<Header>)) -> Poll<()> {
        self.driver.set(TaskId::current());
        let state = &mut *self.state.borrow_mut();
        if state.timer_at <= now() {
            state.quic.on_timeout();
        }
        if state.http.is_none() && state.quic.is_established() {
            let config = h3::Config::new();
            state.http =
                config.and_then(|own| h3::Connection::with_transport(&mut state.quic, &own)).ok();
        }
        while let Some((id, fields)) = state.next_request() {
            answer(Stream { connection: self.clone(), id, has_sent_all: false.into() }, fields);
        }
        while let Ok((len, path)) = state.quic.send(&mut state.scratch) {
            self.socket.send(&state.scratch[..len], Route { peer: Some(path.to), local: None });
        }
        if state.quic.is_closed() || state.quic.is_draining() {
            return Poll::Ready(());
        }
        state.timer_at = state.quic.timeout().map_or(Instant::NEVER, |left| Instant::read() + left);
        if poll_deadline(state.timer_at).is_ready() {
            TaskId::current().wake_next_turn();
        }
        Poll::Pending
    }

    /// Lets those try again who had no room.
    pub fn wake_waiters(&self) {
        self.state.borrow_mut().waiters.drain(..).for_each(TaskId::wake);
    }

    /// Sends a request's head. `None` if the connection takes no more.
    pub async fn open(
        self: &Rc<Self>,
        fields: &[Header],
        ends: bool,
    ) -> Result<Option<Stream>, ReadError> {
        let id = self.write(|http, quic| match http.send_request(quic, fields, ends) {
            Err(h3::Error::FrameUnexpected) => Ok(None),
            outcome => outcome.map(Some),
        });
        Ok(id.await?.map(|id| {
            self.state.borrow_mut().streams.insert(id, Progress::new());
            Stream { connection: self.clone(), id, has_sent_all: ends.into() }
        }))
    }

    /// Tries `attempt` until it finds room.
    async fn write<T>(
        &self,
        mut attempt: impl FnMut(&mut h3::Connection, &mut quiche::Connection) -> h3::Result<T>,
    ) -> Result<T, ReadError> {
        until(|| {
            let state = &mut *self.state.borrow_mut();
            let open = state.http.as_mut().filter(|_| !state.is_closed);
            match open.map(|http| attempt(http, &mut state.quic)) {
                None if state.is_closed => return Poll::Ready(Err(ReadError::Closed)),
                None | Some(Err(h3::Error::Done | h3::Error::StreamBlocked)) => {}
                Some(Err(h3::Error::TransportError(quiche::Error::StreamLimit))) => {}
                Some(outcome) => {
                    self.driver.get().wake();
                    return Poll::Ready(outcome.map_err(|error| match error {
                        h3::Error::TransportError(quiche::Error::StreamStopped(code)) => {
                            ReadError::Reset(code as u32)
                        }
                        _ => ReadError::Closed,
                    }));
                }
            }
            state.waiters.push(TaskId::current());
            Poll::Pending
        })
        .await
    }
}

impl State {
    /// Follows the events up to the next new request.
    fn next_request(&mut self) -> Option<(u64, Vec<Header>)> {
        let (http, quic) = (self.http.as_mut()?, &mut self.quic);
        loop {
            let (id, event) = http.poll(quic).ok()?;
            let mut unknown = Progress::new();
            let is_new = quic.is_server() && !self.streams.contains_key(&id);
            let progress = self.streams.get_mut(&id).unwrap_or(&mut unknown);
            match event {
                Event::Headers { list, .. } if is_new => {
                    self.streams.insert(id, unknown);
                    return Some((id, list));
                }
                Event::Headers { list, .. } if progress.status < 200 => {
                    let number = |name: &[u8]| {
                        let field = list.iter().find(|field| field.name() == name)?;
                        str::from_utf8(field.value()).ok()?.parse::<u64>().ok()
                    };
                    progress.status = number(b":status").unwrap_or_default() as u16;
                    progress.promised = number(b"content-length");
                }
                Event::Data => {
                    while let Ok(len) = http.recv_body(quic, id, &mut self.scratch) {
                        progress.body_bytes += len as u64;
                    }
                }
                Event::Finished => progress.end(Ok(())),
                Event::Reset(code) => progress.end(Err(ReadError::Reset(code as u32))),
                Event::GoAway => self.is_draining = true,
                Event::Headers { .. } | Event::PriorityUpdate => {}
            }
        }
    }
}

impl Progress {
    fn new() -> Self {
        Self { status: 0, body_bytes: 0, promised: None, outcome: None, task: TaskId::NONE }
    }

    fn end(&mut self, outcome: Result<(), ReadError>) {
        self.outcome.get_or_insert(outcome);
        self.task.wake();
    }

    /// Whether a body that has begun differs from its `content-length`.
    pub fn breaks_promise(&self) -> bool {
        self.body_bytes > 0 && self.promised.is_some_and(|length| length != self.body_bytes)
    }
}

impl Stream {
    pub async fn respond(&self, fields: &[Header], ends: bool) -> Result<(), ReadError> {
        self.connection.write(|http, quic| http.send_response(quic, self.id, fields, ends)).await?;
        self.has_sent_all.set(ends);
        Ok(())
    }

    /// Sends the pieces, none of which is empty, and ends the message with the last.
    pub async fn send_body(&self, pieces: impl IntoIterator<Item = Buf>) -> Result<(), ReadError> {
        let mut pieces = pieces.into_iter().peekable();
        while let Some(mut piece) = pieces.next() {
            let is_last = pieces.peek().is_none();
            while !piece.is_empty() {
                let send = self
                    .connection
                    .write(|http, quic| http.send_body(quic, self.id, &piece, is_last));
                let sent = send.await?;
                piece.advance(sent);
            }
        }
        self.has_sent_all.set(true);
        Ok(())
    }

    /// Asks the client to open another connection for the requests after this one.
    pub async fn drain_connection(&self) -> Result<(), ReadError> {
        const NO_STREAM_YET: u64 = (1 << 62) - 4;
        self.connection.write(|http, quic| http.send_goaway(quic, NO_STREAM_YET)).await
    }

    /// Waits for the end of the peer's message.
    pub async fn received(&self) -> Result<Progress, ReadError> {
        until(|| {
            let state = &mut *self.connection.state.borrow_mut();
            let progress = state.streams.get_mut(&self.id).ok_or(ReadError::Closed)?;
            progress.task = TaskId::current();
            match (progress.outcome, state.is_closed, progress.status) {
                (Some(outcome), ..) => Poll::Ready(outcome.map(|()| *progress)),
                (None, true, 0) => Poll::Ready(Err(ReadError::Closed)),
                (None, true, _) => Poll::Ready(Err(ReadError::Truncated)),
                (None, false, _) => Poll::Pending,
            }
        })
        .await
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        let state = &mut *self.connection.state.borrow_mut();
        let has_received_all =
            state.streams.remove(&self.id).is_some_and(|own| own.outcome.is_some());
        let halves = [
            (has_received_all, quiche::Shutdown::Read),
            (self.has_sent_all.get(), quiche::Shutdown::Write),
        ];
        for (_, half) in halves.into_iter().filter(|(is_whole, _)| !is_whole) {
            let _ = state.quic.stream_shutdown(self.id, half, REQUEST_CANCELLED);
            self.connection.driver.get().wake();
        }
    }
}
