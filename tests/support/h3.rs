//! An HTTP/3 client that a test drives frame by frame, on quiche's transport and its QPACK.

use std::collections::HashMap;
use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use quiche::h3::{Header, NameValue, qpack};
use ringway_protocols::quic::{read_varint, write_varint};

use super::{DEADLINE, Ringway};

const CONTROL: u64 = 2;
const SERVER_CONTROL: u64 = 3;

pub struct H3 {
    pub quic: quiche::Connection,
    pub socket: UdpSocket,
    /// A stream that is left unread.
    pub stalled: Option<u64>,
    /// Every datagram that has been sent, and how many bytes have come.
    pub sent: Vec<Vec<u8>>,
    pub received_bytes: usize,
    /// Its address as it believes it to be, which a new socket does not change.
    local: SocketAddr,
    streams: HashMap<u64, Received>,
}

#[derive(Default)]
struct Received {
    bytes: Vec<u8>,
    /// `END`, or `RESET` and the code.
    end: Option<String>,
}

impl Ringway {
    /// The address of its first QUIC bind.
    pub fn quic(&self) -> SocketAddr {
        self.carried("quic+")[0]
    }
}

impl H3 {
    /// A connection to the first QUIC bind, with its handshake done.
    #[track_caller]
    pub fn connect(ringway: &Ringway) -> Self {
        let mut client = Self::begin(ringway.quic(), "a.test", |_| ());
        client.shake();
        client
    }

    /// One that has sent nothing.
    pub fn begin(
        address: SocketAddr,
        name: &str,
        change: impl FnOnce(&mut quiche::Config),
    ) -> Self {
        let mut config = quiche::Config::new(quiche::PROTOCOL_VERSION).unwrap();
        config.verify_peer(false);
        config.set_application_protos(&[b"h3"]).unwrap();
        config.set_initial_max_data(8 << 20);
        config.set_initial_max_stream_data_bidi_local(1 << 20);
        config.set_initial_max_stream_data_uni(1 << 16);
        config.set_initial_max_streams_uni(8);
        config.enable_early_data();
        change(&mut config);
        let socket = connected(address);
        let (local, id) = (socket.local_addr().unwrap(), fastrand::u64(..).to_be_bytes());
        let id = quiche::ConnectionId::from_ref(&id);
        let quic = quiche::connect(Some(name), &id, local, address, &mut config).unwrap();
        let (sent, streams) = Default::default();
        Self { quic, socket, stalled: None, sent, received_bytes: 0, local, streams }
    }

    /// Completes the handshake, and waits for the server's settings.
    #[track_caller]
    pub fn shake(&mut self) -> &mut Self {
        self.until("the handshake ends", |own| own.quic.is_established());
        self.open_control().until("settings come", |own| own.streams.contains_key(&SERVER_CONTROL))
    }

    pub fn open_control(&mut self) -> &mut Self {
        self.send(CONTROL, &[0, 4, 0], false)
    }

    /// Goes on from another port, as behind a NAT that has forgotten it.
    pub fn rebind(&mut self) -> &mut Self {
        self.socket = connected(self.socket.peer_addr().unwrap());
        self
    }

    /// Sends what is due.
    pub fn flush(&mut self) -> &mut Self {
        let mut packet = [0; 1500];
        while let Ok((len, _)) = self.quic.send(&mut packet) {
            // A refusal of an earlier one shows here.
            let _ = self.socket.send(&packet[..len]);
            self.sent.push(packet[..len].to_vec());
        }
        self
    }

    /// Sends and receives until `condition` holds.
    #[track_caller]
    pub fn until(&mut self, what: &str, mut condition: impl FnMut(&mut Self) -> bool) -> &mut Self {
        let (start, mut buffer) = (Instant::now(), vec![0; 1 << 16]);
        while !condition(self.flush()) {
            let (errors, is_closed) =
                ((self.quic.peer_error(), self.quic.local_error()), self.quic.is_closed());
            assert!(start.elapsed() < DEADLINE && !is_closed, "waiting until {what}: {errors:?}");
            let pause = self.flush().quic.timeout().unwrap_or(DEADLINE);
            let pause = pause.clamp(Duration::from_millis(1), Duration::from_millis(20));
            self.socket.set_read_timeout(Some(pause)).unwrap();
            if let Ok((len, from)) = self.socket.recv_from(&mut buffer) {
                self.received_bytes += len;
                let _ =
                    self.quic.recv(&mut buffer[..len], quiche::RecvInfo { from, to: self.local });
            }
            self.quic.on_timeout();
            for stream in self.quic.readable().filter(|&stream| Some(stream) != self.stalled) {
                let received = self.streams.entry(stream).or_default();
                while received.end.is_none() {
                    match self.quic.stream_recv(stream, &mut buffer) {
                        Ok((len, has_end)) => {
                            received.bytes.extend_from_slice(&buffer[..len]);
                            received.end = has_end.then(|| "END".into());
                        }
                        Err(quiche::Error::StreamReset(code)) => {
                            received.end = Some(format!("RESET {code:#x}"))
                        }
                        Err(_) => break,
                    }
                }
            }
        }
        self
    }

    /// Sends all of `bytes`, as the windows allow.
    #[track_caller]
    pub fn send(&mut self, stream: u64, mut bytes: &[u8], end: bool) -> &mut Self {
        self.until("all is sent", |own| match own.quic.stream_send(stream, bytes, end) {
            Ok(len) => bytes.split_off(..len).is_some() && bytes.is_empty(),
            Err(quiche::Error::Done | quiche::Error::StreamLimit) => false,
            // An early answer may overtake the rest of its request.
            Err(quiche::Error::StreamStopped(_)) => true,
            Err(error) => panic!("stream {stream}: {error}"),
        })
        .flush()
    }

    #[track_caller]
    pub fn frame(&mut self, stream: u64, kind: u64, payload: &[u8], end: bool) -> &mut Self {
        self.send(stream, &frame(kind, payload), end)
    }

    /// `fields` has one on each line, with a space behind its name.
    #[track_caller]
    pub fn headers(&mut self, stream: u64, fields: &str, end: bool) -> &mut Self {
        let fields = fields.lines().map(|line| line.split_once(' ').unwrap_or((line, "")));
        self.frame(stream, 1, &block(fields), end)
    }

    /// `line` is a method and a path.
    #[track_caller]
    pub fn request(&mut self, stream: u64, line: &str, fields: &str, end: bool) -> &mut Self {
        let (method, path) = line.split_once(' ').unwrap();
        let all = format!(":method {method}\n:scheme https\n:authority a\n:path {path}\n{fields}");
        self.headers(stream, &all, end)
    }

    #[track_caller]
    pub fn get(&mut self, stream: u64, path: &str) -> &mut Self {
        self.request(stream, &format!("GET {path}"), "", true)
    }

    #[track_caller]
    pub fn data(&mut self, stream: u64, data: impl AsRef<[u8]>, end: bool) -> &mut Self {
        self.frame(stream, 0, data.as_ref(), end)
    }

    /// The next frame; or the end of the stream, as `END` or `RESET 0x10c`.
    #[track_caller]
    pub fn next_frame(&mut self, stream: u64) -> Result<(u64, Vec<u8>), String> {
        let mut next = None;
        self.until(&format!("stream {stream} has news"), |own| {
            let received = own.streams.entry(stream).or_default();
            let mut rest = &received.bytes[..];
            let header = read_varint(&mut rest).zip(read_varint(&mut rest));
            next = match header
                .and_then(|(kind, len)| Some((kind, rest.split_off(..len as usize)?.to_vec())))
            {
                Some(frame) => {
                    received.bytes = rest.to_vec();
                    Some(Ok(frame))
                }
                None => received.end.clone().map(Err),
            };
            next.is_some()
        });
        next.unwrap()
    }

    /// The next head with its fields joined by `, `, the next text of the body, or the stream's end.
    #[track_caller]
    pub fn next(&mut self, stream: u64) -> String {
        loop {
            match self.next_frame(stream) {
                Ok((0, data)) if data.is_empty() => {}
                Ok((0, data)) => return String::from_utf8_lossy(&data).into(),
                Ok((_, block)) => {
                    let fields = qpack::Decoder::new().decode(&block, u64::MAX).unwrap();
                    let text = |own: &Header| {
                        format!(
                            "{} {}",
                            own.name().escape_ascii(),
                            str::from_utf8(own.value()).unwrap()
                        )
                    };
                    return fields.iter().map(text).collect::<Vec<_>>().join(", ");
                }
                Err(end) => return end,
            }
        }
    }

    #[track_caller]
    pub fn expect(&mut self, stream: u64, parts: &[&str]) -> &mut Self {
        for part in parts {
            assert_eq!(self.next(stream), *part);
        }
        self
    }

    #[track_caller]
    pub fn expect_ok(&mut self, stream: u64) -> &mut Self {
        self.expect(stream, &[":status 200, content-length 2", "ok", "END"])
    }

    /// The rest of the body, and how the stream ends.
    #[track_caller]
    pub fn body(&mut self, stream: u64) -> (Vec<u8>, String) {
        let mut body = Vec::new();
        loop {
            match self.next_frame(stream) {
                Ok((0, data)) => body.extend(data),
                Ok(_) => {}
                Err(end) => return (body, end),
            }
        }
    }

    /// The status and the body of a response that is whole.
    #[track_caller]
    pub fn response(&mut self, stream: u64) -> (u16, String) {
        let head = self.next(stream);
        let status = head.strip_prefix(":status ").unwrap_or_else(|| panic!("{head}"))[..3].parse();
        let (body, end) = self.body(stream);
        assert_eq!(end, "END");
        (status.unwrap(), String::from_utf8(body).unwrap())
    }

    /// The body of a 200 to a GET.
    #[track_caller]
    pub fn fetch(&mut self, stream: u64) -> String {
        let (status, body) = self.get(stream, "/").response(stream);
        assert_eq!(status, 200, "{body}");
        body
    }

    /// The ID in the next GOAWAY.
    #[track_caller]
    pub fn goaway(&mut self) -> u64 {
        let control = &mut self.streams.get_mut(&SERVER_CONTROL).unwrap().bytes;
        if control.first() == Some(&0) {
            control.remove(0);
        }
        loop {
            if let (7, id) = self.next_frame(SERVER_CONTROL).unwrap() {
                return read_varint(&mut &id[..]).unwrap();
            }
        }
    }

    /// The code with which the server closes the connection.
    #[track_caller]
    pub fn closing_code(&mut self) -> u64 {
        self.until("the server closes", |own| own.quic.peer_error().is_some());
        self.quic.peer_error().unwrap().error_code
    }

    /// Its ticket, once that has come.
    #[track_caller]
    pub fn session(&mut self) -> Vec<u8> {
        self.until("a ticket comes", |own| own.quic.session().is_some())
            .quic
            .session()
            .unwrap()
            .into()
    }
}

pub fn frame(kind: u64, payload: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    [kind, payload.len() as u64].iter().for_each(|&number| write_varint(number, &mut bytes));
    [&bytes, payload].concat()
}

pub fn connected(address: SocketAddr) -> UdpSocket {
    let socket =
        UdpSocket::bind(if address.is_ipv4() { "127.0.0.1:0" } else { "[::1]:0" }).unwrap();
    socket.connect(address).and_then(|()| socket.set_read_timeout(Some(DEADLINE))).unwrap();
    socket
}

pub fn block<'a>(fields: impl Iterator<Item = (&'a str, &'a str)>) -> Vec<u8> {
    let fields = fields.map(|(name, value)| Header::new(name.as_bytes(), value.as_bytes()));
    let mut block = vec![0; 1 << 17];
    let len = qpack::Encoder::new().encode(&fields.collect::<Vec<_>>(), &mut block).unwrap();
    block[..len].into()
}
