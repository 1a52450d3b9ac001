//! One end of a connection, driven by the test.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::Shutdown;
use std::time::Duration;

use socket2::{SockAddr, Socket, Type};

use super::{DEADLINE, GET};

/// Every read and write fails the test after [`DEADLINE`].
pub struct Peer(BufReader<Socket>);

impl Peer {
    pub fn new(socket: Socket) -> Self {
        socket.set_read_timeout(Some(DEADLINE)).unwrap();
        socket.set_write_timeout(Some(DEADLINE)).unwrap();
        // A Unix socket has no such option.
        let _ = socket.set_tcp_nodelay(true);
        Self(BufReader::new(socket))
    }

    pub fn connect(address: impl Into<SockAddr>) -> Self {
        Self::connect_with(address, |_| ())
    }

    /// Connects a socket that `prepare` has set options on.
    pub fn connect_with(address: impl Into<SockAddr>, prepare: impl FnOnce(&Socket)) -> Self {
        let address = address.into();
        let socket = Socket::new(address.domain(), Type::STREAM, None).unwrap();
        prepare(&socket);
        socket.connect_timeout(&address, DEADLINE).unwrap();
        Self::new(socket)
    }

    pub fn socket(&self) -> &Socket {
        self.0.get_ref()
    }

    /// A second handle on the connection, for another thread to write with.
    pub fn writer(&self) -> Self {
        Self::new(self.socket().try_clone().unwrap())
    }

    #[track_caller]
    pub fn send(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.try_send(bytes).unwrap();
        self
    }

    pub fn try_send(&mut self, bytes: impl AsRef<[u8]>) -> io::Result<()> {
        self.0.get_mut().write_all(bytes.as_ref())
    }

    pub fn half_close(&mut self) -> &mut Self {
        self.socket().shutdown(Shutdown::Write).unwrap();
        self
    }

    /// Closes with a reset.
    pub fn reset(self) {
        self.socket().set_linger(Some(Duration::ZERO)).unwrap();
    }

    #[track_caller]
    pub fn read(&mut self, len: usize) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(len);
        let outcome = self.0.by_ref().take(len as u64).read_to_end(&mut bytes);
        let shown = &bytes[..bytes.len().min(300)];
        assert!(bytes.len() == len, "{outcome:?} after \"{}\"", shown.escape_ascii());
        bytes
    }

    /// The next bytes are exactly these.
    #[track_caller]
    pub fn expect(&mut self, text: &str) -> &mut Self {
        for line in text.split_inclusive('\n') {
            assert_eq!(String::from_utf8_lossy(&self.read(line.len())), line, "in {text:?}");
        }
        self
    }

    /// For a reader to which an early end is no failure.
    #[cfg(feature = "http3")]
    pub fn input(&mut self) -> &mut impl BufRead {
        &mut self.0
    }

    /// The next message head, or `None` if the connection ends first.
    pub fn try_head(&mut self) -> Option<String> {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            self.0.read_line(&mut head).ok().filter(|&len| len > 0)?;
        }
        Some(head)
    }

    #[track_caller]
    pub fn head(&mut self) -> String {
        self.try_head().expect("a message head")
    }

    /// The status and body of the next response, which has a `content-length`.
    #[track_caller]
    pub fn response(&mut self) -> (u16, String) {
        let head = self.head();
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
        let body = self.read(length.expect("a length").parse().unwrap());
        (head[9..12].parse().unwrap(), String::from_utf8(body).unwrap())
    }

    /// The body of the 200 that answers a plain GET.
    #[track_caller]
    pub fn get(&mut self) -> String {
        let (status, body) = self.send(GET).response();
        assert_eq!(status, 200, "{body}");
        body
    }

    /// The next response is Ringway's page for `status`, and the connection then closes.
    #[track_caller]
    pub fn expect_refusal(&mut self, status: u16) {
        let (found, body) = self.response();
        assert_eq!(found, status);
        assert!(body.contains(&format!("<h1>{status} ")), "{body}");
        self.expect_end();
    }

    /// The data and the trailer lines of a chunked body.
    #[track_caller]
    pub fn chunked_body(&mut self) -> (Vec<u8>, String) {
        let mut data = Vec::new();
        loop {
            let size = usize::from_str_radix(self.line().trim_end(), 16).unwrap();
            if size == 0 {
                let lines = std::iter::repeat_with(|| self.line());
                return (
                    data,
                    lines.take_while(|line| line != "\r\n" && !line.is_empty()).collect(),
                );
            }
            data.extend(self.read(size));
            self.expect("\r\n");
        }
    }

    fn line(&mut self) -> String {
        let mut line = String::new();
        self.0.read_line(&mut line).unwrap();
        line
    }

    /// All that remains, and whether it ended in a reset.
    #[track_caller]
    pub fn rest(&mut self) -> (Vec<u8>, bool) {
        let mut bytes = Vec::new();
        match self.0.read_to_end(&mut bytes).map_err(|error| error.kind()) {
            Ok(_) => (bytes, false),
            Err(io::ErrorKind::ConnectionReset) => (bytes, true),
            Err(kind) => panic!("still open ({kind}) after \"{}\"", bytes.escape_ascii()),
        }
    }

    /// No more bytes come, and the stream ends cleanly.
    #[track_caller]
    pub fn expect_end(&mut self) {
        let (bytes, was_reset) = self.rest();
        assert_eq!((&*String::from_utf8_lossy(&bytes), was_reset), ("", false));
    }

    /// No more bytes come, and the connection is closed or reset.
    #[track_caller]
    pub fn expect_gone(&mut self) {
        assert_eq!(String::from_utf8_lossy(&self.rest().0), "");
    }

    /// Whether anything has arrived, or the connection has ended.
    pub fn has_news(&mut self) -> bool {
        self.socket().set_nonblocking(true).unwrap();
        let waits = self.0.fill_buf().is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock);
        self.socket().set_nonblocking(false).unwrap();
        !waits
    }
}
