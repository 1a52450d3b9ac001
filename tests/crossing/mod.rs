//! Random messages, in random pieces, through every pair of client and server protocols and back.

mod ends;
mod message;
mod soak;

use std::net::SocketAddr;

use ends::{Client, echo};
use fastrand::Rng;
use message::Message;

use crate::support::{Pki, Ringway};

const BACKENDS: [&str; 4] = ["h1", "h2", "h3", "fcgi"];

/// Ringway before an origin of each protocol. That of HTTP/3 is another Ringway before the first.
struct Rig {
    near: Ringway,
    far: Ringway,
    config: String,
    _pki: Pki,
}

impl Rig {
    fn start(seed: u64) -> Self {
        let (pki, [first, second, app]) =
            (Pki::new(), ["h1", "h2", "fcgi"].map(|name| echo(name, seed)));
        // The ends of the test do not wait for windows, so each body must fit the first.
        let start = "nbthread 2\n stats socket FOLDER/admin level admin\n tune.h2.initial-window-size 65535\n tune.quic.fe.max-idle-timeout 8s\n LISTEN bind quic4@127.0.0.1:0 ssl crt a.pem\n";
        let far = pki.start(&format!("{start} server a {first} pool-purge-delay 100ms"));
        let addresses = [
            first.to_string(),
            format!("{second} proto h2"),
            format!("quic4@{} verify none", far.quic()),
            format!("{app} proto fcgi"),
        ];
        let backend = |(name, address)| {
            format!(
                "backend {name}\n http-reuse always\n default-server pool-purge-delay 100ms\n \
                 http-request set-timeout server 200ms if {{ req.hdr(x-fault) -m found }}\n \
                 server a {address}\n server b {address}\n"
            )
        };
        let backends: String = BACKENDS.into_iter().zip(addresses).map(backend).collect();
        let config = pki.config(&format!(
            "{start} bind 127.0.0.1:0\n use_backend %[req.hdr(x-via)]\n{backends} use-fcgi-app app\nfcgi-app app\n docroot /\nbackend spare\n"
        ));
        Self { near: Ringway::start(&config), far, config, _pki: pki }
    }

    fn addresses(&self) -> (SocketAddr, SocketAddr) {
        (self.near.address(), self.near.quic())
    }
}

/// Sends several messages at once, each to one of `backends`. Each must come back as it was.
fn cross(client: &mut Client, backends: &[&str], seed: u64) {
    let random = &mut Rng::with_seed(seed);
    let one = |_| {
        let via = backends[random.usize(..backends.len())];
        Message::random(random, via)
    };
    let sent: Vec<_> = (0..Client::AT_ONCE).map(one).collect();
    client.send(&sent, false, random);
    for (sent, received) in sent.iter().zip(client.receive()) {
        let shown = |own: &Message| {
            format!("{:?}, {} bytes, {:?}", own.fields, own.body.len(), own.trailers)
        };
        assert!(
            *sent == received,
            "seed {seed}: sent {}, and got {}",
            shown(sent),
            shown(&received)
        );
    }
}

#[test]
fn every_pair_of_protocols_carries_messages_unchanged_and_apart() {
    let rig = Rig::start(1);
    for version in 1..=3 {
        let mut client = Client::connect(version, rig.addresses());
        for backends in BACKENDS.chunks(1).chain([&BACKENDS[..]]) {
            (0..15).for_each(|seed| cross(&mut client, backends, 100 * version as u64 + seed));
        }
    }
    assert_eq!(rig.near.counter("frontend web", "requests"), 3 * 5 * 15 * 4);
    assert!(rig.far.counter("frontend web", "h3-streams") > 3 * 15 * 4);
}
