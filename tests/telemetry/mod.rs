//! Rings, log routing, traces, tails and OpenTelemetry.

mod backends;
mod forwarding;
mod profiles;
mod rings;
mod rsyslog;
mod sampling;
mod spans;
mod tail;
mod traces;

use std::net::{SocketAddr, UdpSocket};

use socket2::SockAddr;

use crate::support::{ADMIN, DEADLINE, Peer, Ringway, eventually};

/// A frontend that answers by itself, and logs each path. Its `log` lines may follow.
const WEB: &str =
    "frontend web\n bind 127.0.0.1:0\n log-format %HP\n http-request return status 204\n";

/// A haproxy.cfg for one core, with a command socket.
fn config(text: &str) -> String {
    format!("{}{text}\n", ADMIN.replace("nbthread 2", "nbthread 1"))
}

#[track_caller]
fn start(text: &str) -> Ringway {
    Ringway::start(&config(text))
}

/// The status of the answer to a GET.
#[track_caller]
fn get(client: &mut Peer, path: impl std::fmt::Display, fields: &str) -> u16 {
    client.send(format!("GET /{path} HTTP/1.1\r\nhost: a\r\n{fields}\r\n"));
    let head = client.head();
    let length = field(&head, "content-length").map_or(0, |text| text.parse().unwrap());
    client.read(length);
    head[9..12].parse().unwrap()
}

fn field<'a>(head: &'a str, name: &str) -> Option<&'a str> {
    head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
}

#[track_caller]
fn line(peer: &mut Peer) -> String {
    let bytes = std::iter::repeat_with(|| peer.read(1)[0]).take_while(|&byte| byte != b'\n');
    String::from_utf8(bytes.collect()).unwrap()
}

/// A command whose answer goes on.
fn command(ringway: &Ringway, text: &str) -> Peer {
    let mut peer = Peer::connect(SockAddr::unix(ringway.folder().join("admin")).unwrap());
    peer.send(format!("{text}\n"));
    peer
}

/// A figure of `show info`.
#[track_caller]
fn info(ringway: &Ringway, name: &str) -> u64 {
    field(&ringway.ask("show info"), name).unwrap().parse().unwrap()
}

/// The events of `ring`, once they hold `text`.
#[track_caller]
fn await_events(ringway: &Ringway, ring: &str, text: &str) -> String {
    let mut events = String::new();
    eventually(&format!("{ring} has {text}"), || {
        events = ringway.ask(&format!("show events {ring}"));
        events.contains(text)
    });
    events
}

/// A syslog server on UDP.
struct Syslog(UdpSocket);

impl Syslog {
    fn new() -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(DEADLINE)).unwrap();
        Self(socket)
    }

    fn address(&self) -> SocketAddr {
        self.0.local_addr().unwrap()
    }

    /// Without its last newline.
    #[track_caller]
    fn next(&self) -> String {
        let mut buffer = [0; 4096];
        let len = self.0.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(buffer[..len].strip_suffix(b"\n").unwrap()).into()
    }
}
