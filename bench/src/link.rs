//! A connection, with or without TLS.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io::{self, BufRead, Write};
use std::task::{Poll, ready};

use ringway_runtime::{Buf, Errno, Socket};

/// What a link fails with when the peer's certificate is not accepted,
pub(crate) const UNTRUSTED: Errno = Errno::KEYREJECTED;
/// and when TLS fails in any other way.
pub(crate) const BAD_TLS: Errno = Errno::PROTO;

/// Data goes through the methods here, which are those of [`Socket`]. All else is the socket's.
pub(crate) struct Link {
    pub socket: Socket,
    tls: Option<Box<RefCell<Tls>>>,
}

struct Tls {
    session: rustls::Connection,
    received: VecDeque<Buf>,
    has_ended: bool,
}

impl Link {
    pub fn new(socket: Socket, session: Option<rustls::Connection>) -> Self {
        let tls = session.map(|mut session| {
            session.set_buffer_limit(None);
            let mut tls = Tls { session, received: VecDeque::new(), has_ended: false };
            tls.flush(&socket);
            Box::new(RefCell::new(tls))
        });
        Self { socket, tls }
    }

    /// Ready when any handshake is over.
    pub fn poll_secured(&self) -> Poll<Result<(), Errno>> {
        let Some(mut tls) = self.tls.as_deref().map(RefCell::borrow_mut) else {
            return Poll::Ready(Ok(()));
        };
        while tls.session.is_handshaking() {
            if tls.has_ended {
                return Poll::Ready(Err(BAD_TLS));
            }
            ready!(tls.poll_input(&self.socket))?;
        }
        Poll::Ready(Ok(()))
    }

    /// Whether a handshake has agreed on something other than HTTP/2.
    pub fn excludes_http2(&self) -> bool {
        self.tls.as_ref().is_some_and(|tls| tls.borrow().session.alpn_protocol() != Some(b"h2"))
    }

    pub fn poll_receive(&self) -> Poll<Result<Option<Buf>, Errno>> {
        let Some(mut tls) = self.tls.as_deref().map(RefCell::borrow_mut) else {
            return self.socket.poll_receive();
        };
        while tls.received.is_empty() && !tls.has_ended {
            ready!(tls.poll_input(&self.socket))?;
        }
        Poll::Ready(Ok(tls.received.pop_front()))
    }

    pub fn unread(&self, buf: Buf) {
        match &self.tls {
            Some(tls) => tls.borrow_mut().received.push_front(buf),
            None => self.socket.unread(buf),
        }
    }

    pub fn write(&self, bytes: &[u8]) {
        let Some(mut tls) = self.tls.as_deref().map(RefCell::borrow_mut) else {
            return self.socket.write(bytes);
        };
        // With no buffer limit, the session takes everything.
        let _ = tls.session.writer().write_all(bytes);
        tls.flush(&self.socket);
    }

    pub fn send(&self, buf: Buf) {
        if self.tls.is_some() { self.write(&buf) } else { self.socket.send(buf) }
    }

    /// Tells a TLS peer that no more will be written.
    pub fn say_goodbye(&self) {
        if let Some(mut tls) = self.tls.as_deref().map(RefCell::borrow_mut) {
            tls.session.send_close_notify();
            tls.flush(&self.socket);
        }
    }
}

impl Tls {
    /// Takes in the socket's next bytes.
    fn poll_input(&mut self, socket: &Socket) -> Poll<Result<(), Errno>> {
        let received = ready!(socket.poll_receive())?;
        self.has_ended = received.is_none();
        let mut input = received.as_deref().unwrap_or_default();
        while !input.is_empty() && !self.has_ended {
            self.session.read_tls(&mut input).map_err(|_| BAD_TLS)?;
            let state = self.session.process_new_packets();
            self.flush(socket);
            self.has_ended = state.map_err(errno)?.peer_has_closed();
            let mut reader = self.session.reader();
            while let Ok(chunk @ [_, ..]) = reader.fill_buf() {
                let len = chunk.len();
                self.received.push_back(Buf::copy_from(chunk));
                reader.consume(len);
            }
        }
        Poll::Ready(Ok(()))
    }

    fn flush(&mut self, socket: &Socket) {
        while self.session.wants_write() && self.session.write_tls(&mut Queue(socket)).is_ok() {}
    }
}

fn errno(error: rustls::Error) -> Errno {
    if matches!(error, rustls::Error::InvalidCertificate(_)) { UNTRUSTED } else { BAD_TLS }
}

/// A socket's output, which takes any write.
struct Queue<'a>(&'a Socket);

impl Write for Queue<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
