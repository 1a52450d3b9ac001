//! Clients in each version, and origins that send each message back.

use std::collections::HashMap;
use std::net::{SocketAddr, TcpListener};
use std::time::Duration;

use fastrand::Rng;
use quiche::h3::{NameValue, qpack};
use ringway_protocols::h2::PREFACE;
use ringway_protocols::h2::frame::*;
use ringway_protocols::hpack;

use super::message::{Message, read, shuffle, split};
use crate::support::Peer;
use crate::support::h2::{H2, WINDOW_SETTING, encode_frame};
use crate::support::h3::H3;

const START: [(&str, &str); 4] =
    [(":method", "POST"), (":scheme", "https"), (":authority", "a"), (":path", "/")];
const WIDE: u32 = 1 << 30;

pub enum Client {
    Http1(Vec<Peer>),
    /// With its next stream.
    Http2(Box<Frames>, u32),
    Http3(Box<H3>, u64),
}

impl Client {
    pub const AT_ONCE: usize = 4;

    pub fn connect(version: usize, (tcp, quic): (SocketAddr, SocketAddr)) -> Self {
        match version {
            1 => Self::Http1((0..Self::AT_ONCE).map(|_| Peer::connect(tcp)).collect()),
            2 => Self::Http2(
                Frames::new(H2::client(Peer::connect(tcp), &[(WINDOW_SETTING, WIDE)])).into(),
                1,
            ),
            _ => {
                let mut client = H3::begin(quic, "a.test", |_| ());
                client.shake();
                Self::Http3(client.into(), 0)
            }
        }
    }

    /// Sends them all at once, in mixed pieces. With `is_cut`, the last few pieces are left out.
    pub fn send(&mut self, messages: &[Message], is_cut: bool, random: &mut Rng) {
        let wires: Vec<Vec<Vec<u8>>> = (0..)
            .zip(messages)
            .map(|(index, message)| {
                let whole = match self {
                    Self::Http1(_) => message.as_http1("POST / HTTP/1.1\r\nhost: a", random),
                    Self::Http2(_, next) => {
                        return message.as_http2(*next + 2 * index, &START, random);
                    }
                    Self::Http3(..) => message.as_http3(&START, random),
                };
                split(&whole, random).into_iter().map(Vec::from).collect()
            })
            .collect();
        let mut left: Vec<_> = wires.iter().map(Vec::len).collect();
        let mut pieces = match self {
            // Streams must open in order.
            Self::Http2(..) => {
                let (heads, rests): (Vec<_>, _) =
                    wires.into_iter().map(|mut all| (all.remove(0), all)).unzip();
                heads.into_iter().enumerate().chain(shuffle(rests, random)).collect()
            }
            _ => shuffle(wires, random),
        };
        if is_cut {
            pieces.truncate(random.usize(..pieces.len()));
        }
        for (index, piece) in pieces {
            left[index] -= 1;
            match self {
                Self::Http1(peers) => _ = peers[index].send(piece),
                Self::Http2(frames, _) => send_split(&mut frames.peer, &piece, random),
                Self::Http3(own, next) => {
                    _ = own.send(*next + 4 * index as u64, &piece, left[index] == 0)
                }
            }
        }
    }

    /// The answers to what was last sent, in its order.
    pub fn receive(&mut self) -> Vec<Message> {
        match self {
            Self::Http1(peers) => {
                peers.iter_mut().map(|peer| Message::read_http1(peer).unwrap().1).collect()
            }
            Self::Http2(frames, next) => {
                *next += 2 * Self::AT_ONCE as u32;
                let mut all: Vec<_> = (0..Self::AT_ONCE).map(|_| frames.next().unwrap()).collect();
                all.sort_by_key(|(stream, _)| *stream);
                all.into_iter().map(|(_, message)| message.expect("no reset")).collect()
            }
            Self::Http3(own, next) => {
                let mut one = |_| read_http3(own, std::mem::replace(next, *next + 4));
                (0..Self::AT_ONCE).map(&mut one).collect()
            }
        }
    }
}

fn read_http3(client: &mut H3, stream: u64) -> Message {
    let mut message = Message::default();
    loop {
        match client.next_frame(stream) {
            Ok((0, data)) => message.body.extend(data),
            Ok((_, block)) => {
                let fields = qpack::Decoder::new().decode(&block, u64::MAX).unwrap();
                message.take(fields.iter().map(|own| (text(own.name()), text(own.value()))));
            }
            Err(end) => {
                assert_eq!(end, "END");
                return message;
            }
        }
    }
}

/// Puts an HTTP/2 connection's frames together.
pub struct Frames {
    peer: Peer,
    decoder: hpack::Decoder,
    open: HashMap<u32, Message>,
}

impl Frames {
    fn new(mut end: H2) -> Self {
        end.widen(0, WIDE);
        Self { peer: end.peer, decoder: hpack::Decoder::new(4096), open: HashMap::new() }
    }

    /// The next stream to end, with its message unless it was reset. `None` if the connection ends.
    fn next(&mut self) -> Option<(u32, Option<Message>)> {
        loop {
            let header = Header::parse(&read(&mut self.peer, Header::BYTES)?.try_into().unwrap());
            let (payload, stream) = (read(&mut self.peer, header.len as usize)?, header.stream);
            match header.kind {
                DATA => self.open.get_mut(&stream).unwrap().body.extend(&payload),
                HEADERS => {
                    let mut fields = Vec::new();
                    let outcome = self.decoder.decode(&payload, &mut Vec::new(), |all, field| {
                        fields.push((text(&all[field.name]), text(&all[field.value])));
                        Ok(())
                    });
                    outcome.unwrap();
                    self.open.entry(stream).or_default().take(fields.into_iter());
                }
                RST_STREAM => {
                    self.open.remove(&stream);
                    return Some((stream, None));
                }
                _ => continue,
            }
            if header.kind == DATA && header.len > 0 {
                let _ = self.peer.try_send(encode_frame(
                    WINDOW_UPDATE,
                    0,
                    0,
                    &header.len.to_be_bytes(),
                ));
            }
            if header.has(END_STREAM) {
                return Some((stream, self.open.remove(&stream)));
            }
        }
    }
}

/// An origin for the backend of this name. A request with `x-fault` has it `hang`, `die`, or `cut` its answer.
pub fn echo(backend: &'static str, seed: u64) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        for (socket, seed) in listener.incoming().zip(seed..) {
            let (peer, mut random) = (Peer::new(socket.unwrap().into()), Rng::with_seed(seed));
            let serve = match backend {
                "h1" => echo_http1,
                "h2" => echo_http2,
                _ => echo_fcgi,
            };
            std::thread::spawn(move || serve(peer, &mut random));
        }
    });
    address
}

fn echo_http1(mut peer: Peer, random: &mut Rng) {
    while let Some((line, message)) = Message::read_http1(&mut peer) {
        assert_eq!(line, "POST / HTTP/1.1");
        let wire = message.as_http1("HTTP/1.1 200 OK", random);
        if !answer(&mut peer, &message, &wire, random) {
            return;
        }
    }
}

fn echo_fcgi(mut peer: Peer, random: &mut Rng) {
    while let Some(message) = Message::read_fcgi(&mut peer) {
        let wire = message.as_fcgi(random);
        if !answer(&mut peer, &message, &wire, random) {
            return;
        }
    }
}

/// Says whether the connection goes on.
fn answer(peer: &mut Peer, request: &Message, wire: &[u8], random: &mut Rng) -> bool {
    match request.get("x-fault") {
        None => send_split(peer, wire, random),
        Some("hang") => {}
        Some("die") => peer.socket().set_linger(Some(Duration::ZERO)).unwrap(),
        Some(_) => send_split(peer, &wire[..random.usize(..wire.len())], random),
    }
    matches!(request.get("x-fault"), None | Some("hang"))
}

/// Other clients share the connection, so a fault costs only its stream.
fn echo_http2(mut peer: Peer, random: &mut Rng) {
    assert_eq!(peer.read(PREFACE.len()), PREFACE);
    let mut frames = Frames::new(H2::begin(peer, &[(WINDOW_SETTING, WIDE)]));
    while let Some((stream, message)) = frames.next() {
        let Some(message) = message else { continue };
        let mut wire = message.as_http2(stream, &[(":status", "200")], random);
        match message.get("x-fault") {
            None => {}
            Some("hang") => continue,
            Some(_) => {
                wire.truncate(random.usize(..wire.len()));
                wire.push(encode_frame(RST_STREAM, 0, stream, &[0, 0, 0, 2]));
            }
        }
        send_split(&mut frames.peer, &wire.concat(), random);
    }
}

/// Whoever reads finds out if the connection has failed.
fn send_split(peer: &mut Peer, bytes: &[u8], random: &mut Rng) {
    let _ = split(bytes, random).into_iter().try_for_each(|piece| peer.try_send(piece));
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8(bytes.into()).unwrap()
}
