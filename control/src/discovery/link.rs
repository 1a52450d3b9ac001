//! One socket to a name server, and the queries that wait on it.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::{Duration, Instant};

use socket2::{Domain, Socket, Type};

use super::counters::{Count, Counters};
use super::message::{Question, Reply};
use crate::executor::{self, Signal, Stream, Task};

/// A connection closes when it has had no query for this long.
const IDLE_TIME: Duration = Duration::from_secs(5);

/// Dropping it closes the socket.
pub struct Link {
    shared: Rc<Shared>,
    pub opened_at: Instant,
    /// How many queries it has been given.
    pub queries: Cell<usize>,
    _reader: Task,
}

struct Shared {
    is_stream: bool,
    payload_bytes: u16,
    /// For sending. `None` once the link has closed.
    socket: RefCell<Option<Socket>>,
    /// What is to be sent once the connection is open.
    backlog: RefCell<Option<Vec<u8>>>,
    waiting: RefCell<HashMap<u16, Rc<Waiter>>>,
    replies: Cell<u64>,
    counters: Rc<Counters>,
}

struct Waiter {
    question: Question,
    reply: Cell<Option<Reply>>,
    ended: Signal,
}

impl Link {
    /// The socket is connected, so the kernel picks its port at random and drops what others send.
    pub fn open(
        (address, is_stream): (SocketAddr, bool),
        payload_bytes: u16,
        counters: &Rc<Counters>,
    ) -> io::Result<Self> {
        let kind = if is_stream { Type::STREAM } else { Type::DGRAM };
        let socket = Socket::new(Domain::for_address(address), kind.nonblocking(), None)?;
        if is_stream {
            socket.set_tcp_nodelay(true)?;
        } else {
            socket.connect(&address.into())?;
        }
        let shared = Rc::new(Shared {
            is_stream,
            payload_bytes,
            socket: Some(socket.try_clone()?).into(),
            backlog: is_stream.then(Vec::new).into(),
            waiting: RefCell::default(),
            replies: Cell::new(0),
            counters: counters.clone(),
        });
        let reading = shared.clone();
        let reader = executor::spawn(async move {
            // Whatever ends the link, its queries fail and are counted.
            let _ = match is_stream {
                true => reading.read_stream(socket, address).await,
                false => reading.read_datagrams(socket).await,
            };
            reading.close();
        });
        Ok(Self { shared, opened_at: Instant::now(), queries: Cell::new(0), _reader: reader })
    }

    pub fn is_open(&self) -> bool {
        self.shared.socket.borrow().is_some()
    }

    pub fn has_answered(&self) -> bool {
        self.shared.replies.get() > 0
    }

    /// Asks, and waits for the answer. An error is the count that it belongs to.
    pub async fn ask(&self, question: &Question, deadline: Instant) -> Result<Reply, Count> {
        let (shared, replies) = (&self.shared, self.shared.replies.get());
        let id = shared.free_id().ok_or(Count::SendError)?;
        let query = question.encode(id, shared.payload_bytes).ok_or(Count::SendError)?;
        self.queries.update(|count| count + 1);
        shared.send(&query).inspect_err(|_| shared.close()).map_err(|_| Count::SendError)?;
        shared.counters.increment(Count::Sent);
        let waiter = Rc::new(Waiter {
            question: question.clone(),
            reply: None.into(),
            ended: <_>::default(),
        });
        shared.waiting.borrow_mut().insert(id, waiter.clone());
        let limit = deadline.saturating_duration_since(Instant::now());
        let has_ended = executor::timeout(Some(limit), waiter.ended.wait()).await.is_some();
        shared.waiting.borrow_mut().remove(&id);
        // A connection that has fallen silent may be dead without anyone having said so.
        if !has_ended && shared.is_stream && shared.replies.get() == replies {
            shared.close();
        }
        waiter.reply.take().ok_or(if has_ended { Count::SendError } else { Count::Timeout })
    }
}

impl Shared {
    /// Far fewer queries wait than there are IDs, so this takes few draws.
    fn free_id(&self) -> Option<u16> {
        let mut draws = std::iter::from_fn(|| getrandom::u32().ok().map(|bits| bits as u16));
        draws.find(|id| !self.waiting.borrow().contains_key(id))
    }

    fn send(&self, query: &[u8]) -> io::Result<()> {
        let length = (query.len() as u16).to_be_bytes();
        let bytes = [if self.is_stream { &length[..] } else { &[] }, query].concat();
        match &mut *self.backlog.borrow_mut() {
            Some(backlog) => backlog.extend(bytes),
            None => self.write(&bytes)?,
        }
        Ok(())
    }

    /// Queries are small, so a socket without room for one is not being read.
    fn write(&self, bytes: &[u8]) -> io::Result<()> {
        match self.socket.borrow().as_ref().ok_or(io::ErrorKind::NotConnected)?.send(bytes)? {
            sent if sent == bytes.len() => Ok(()),
            _ => Err(io::ErrorKind::WriteZero.into()),
        }
    }

    async fn read_datagrams(&self, socket: Socket) -> io::Result<()> {
        let (mut stream, limit) = (Stream::accepted(socket)?, usize::from(self.payload_bytes));
        let mut buffer = vec![0; limit + 1];
        loop {
            match stream.read(&mut buffer).await? {
                len if len > limit => self.counters.increment(Count::TooBig),
                len => self.deliver(&buffer[..len]),
            }
            executor::yield_turn().await;
        }
    }

    async fn read_stream(&self, socket: Socket, address: SocketAddr) -> io::Result<()> {
        let mut stream = Stream::connect(socket, &address.into()).await?;
        self.write(&self.backlog.take().unwrap_or_default())?;
        loop {
            let mut length = [0; 2];
            match executor::timeout(Some(IDLE_TIME), stream.read_exact(&mut length[..1])).await {
                Some(read) => read?,
                None if self.waiting.borrow().is_empty() => return Ok(()),
                None => continue,
            }
            stream.read_exact(&mut length[1..]).await?;
            let mut message = vec![0; u16::from_be_bytes(length).into()];
            stream.read_exact(&mut message).await?;
            self.deliver(&message);
            executor::yield_turn().await;
        }
    }

    /// A message that is not the answer leaves its query waiting for the one that is.
    fn deliver(&self, message: &[u8]) {
        let Some(&id) = message.first_chunk() else {
            return self.counters.increment(Count::Invalid);
        };
        let Some(waiter) = self.waiting.borrow().get(&u16::from_be_bytes(id)).cloned() else {
            return self.counters.increment(Count::Outdated);
        };
        let Some(reply) = waiter.question.decode(message) else {
            return self.counters.increment(Count::Invalid);
        };
        self.replies.update(|count| count + 1);
        waiter.reply.set(waiter.reply.take().or(Some(reply)));
        waiter.ended.raise();
    }

    fn close(&self) {
        self.backlog.take();
        // The reader has a descriptor of its own, so dropping this one would tell the peer nothing.
        self.socket.take().inspect(|socket| _ = socket.shutdown(std::net::Shutdown::Write));
        self.waiting.borrow().values().for_each(|waiter| waiter.ended.raise());
    }
}
