//! What happens before a connection exists.

use std::net::UdpSocket;

use super::{config, says};
use crate::support::h3::{H3, connected};
use crate::support::{Pki, Ringway, noise};

const CONNECTION_REFUSED: u64 = 2;

fn start(global: &str, rest: &str) -> Ringway {
    Ringway::start(&config(&Pki::new(), global, &format!("{rest}{}", says("ok"))))
}

fn receive(socket: &UdpSocket) -> Vec<u8> {
    let mut buffer = [0; 2000];
    let len = socket.recv(&mut buffer).unwrap();
    buffer[..len].to_vec()
}

/// A client whose hello fits one datagram.
fn small(ringway: &Ringway) -> H3 {
    H3::begin(ringway.quic(), "a.test", |config| config.set_curves_list("X25519").unwrap())
}

#[test]
fn a_retry_comes_when_it_is_forced_ruled_or_needed() {
    for rest in ["quic-force-retry", "\n quic-initial send-retry if { src 127.0.0.1 }"] {
        let ringway = start("", rest);
        assert_eq!(small(&ringway).shake().fetch(0), "ok");
        assert_eq!(ringway.counter("frontend web", "quic-retries"), 1);
    }
    let ringway = start("tune.quic.fe.sec.retry-threshold 2", "");
    let mut silent = [small(&ringway), small(&ringway)];
    for client in &mut silent {
        assert_eq!(H3::connect(&ringway).fetch(0), "ok");
        receive(&client.flush().socket);
    }
    assert_eq!(ringway.counter("frontend web", "quic-retries"), 0);
    assert_eq!(small(&ringway).shake().fetch(0), "ok");
    assert_eq!(ringway.counter("frontend web", "quic-retries"), 1);
}

#[test]
fn a_token_is_worthless_from_another_address() {
    let ringway = start("", "quic-force-retry");
    let mut client = small(&ringway);
    let mut retry = receive(&client.flush().socket);
    let (from, to) = (ringway.quic(), client.socket.local_addr().unwrap());
    let _ = client.quic.recv(&mut retry, quiche::RecvInfo { from, to });
    assert_eq!(client.rebind().closing_code(), 0xb);
    assert_eq!(ringway.counter("frontend web", "quic-connections"), 0);
}

#[test]
fn rules_refuse_or_ignore_a_client() {
    let rules = "\n quic-initial accept if { src 127.0.0.2 }\n quic-initial dgram-drop if { src 127.0.0.3 }\n \
                 log stderr format raw user\n log-format '%OG of %ci'\n quic-initial do-log\n \
                 quic-initial reject if { src 127.0.0.1 } { dst 127.0.0.1 }\n \
                 tcp-request connection reject if { src 127.0.0.4 }";
    let ringway = start("", rules);
    let from = |ip: &str| {
        let mut client = small(&ringway);
        client.socket = UdpSocket::bind((ip, 0)).unwrap();
        client.socket.connect(ringway.quic()).unwrap();
        client
    };
    from("127.0.0.3").flush();
    ringway.await_counter("frontend web", "datagrams-dropped", 1);
    assert_eq!(from("127.0.0.1").closing_code(), CONNECTION_REFUSED);
    assert_eq!(ringway.counter("frontend web", "quic-connections"), 0);
    assert_eq!(from("127.0.0.2").shake().fetch(0), "ok");
    assert_eq!(from("127.0.0.4").closing_code(), 0x100);
    ringway.await_log("quic-init of 127.0.0.1");
}

#[test]
fn an_address_that_is_not_proven_gets_at_most_three_times_what_it_sent() {
    let pki = Pki::new();
    let names = |params: &mut rcgen::CertificateParams| {
        let more = (0..400).map(|number| format!("name-{number}.a.test").try_into().unwrap());
        params.subject_alt_names.extend(more.map(rcgen::SanType::DnsName));
    };
    pki.write("a.pem", pki.root.issue_with("a.test", names).bundle());
    let ringway =
        Ringway::start(&config(&pki, "", &format!("\n timeout client-hs 1500ms{}", says("ok"))));
    let mut victim = small(&ringway);
    victim.flush();
    ringway.await_counter("frontend web", "handshake-errors", 1);
    victim.socket.set_nonblocking(true).unwrap();
    let received: usize = std::iter::from_fn(|| victim.socket.recv(&mut [0; 2000]).ok()).sum();
    assert!((2400..=3 * victim.sent.concat().len()).contains(&received), "{received}");
    assert_eq!(small(&ringway).shake().fetch(0), "ok");
}

#[test]
fn another_version_is_told_of_version_1() {
    let ringway = start("", "");
    let socket = connected(ringway.quic());
    let mut packet = b"\xd0\x6b\x33\x43\xcf\x08destinat\x03src".to_vec();
    socket.send(&packet).unwrap();
    packet.resize(1200, 0);
    socket.send(&packet).unwrap();
    assert_eq!(receive(&socket)[1..], *b"\0\0\0\0\x03src\x08destinat\0\0\0\x01");
    assert_eq!(ringway.counter("frontend web", "quic-negotiations"), 1);
}

#[test]
fn malformed_packets_and_tokens_cost_no_connection() {
    let ringway = start("nbthread 2", "");
    let (mut client, mut other) = (H3::connect(&ringway), small(&ringway));
    let (initial, short) = (other.flush().sent[0].clone(), client.sent.last().unwrap().clone());
    let (socket, mut random) = (connected(ringway.quic()), fastrand::Rng::with_seed(1));
    let header = &initial[..7 + usize::from(initial[5]) + 8];
    for round in 0..1200 {
        let mut packet = match round % 4 {
            0 => initial.clone(),
            1 => short.clone(),
            // A token of any length, which its varint may overstate.
            2 => [header, &noise(round, 8)[..random.usize(1..8)], &[0x9c], &noise(round, 1200)]
                .concat(),
            _ => noise(round, random.usize(..1400)),
        };
        for _ in 0..random.usize(1..4).min(packet.len()) {
            let at = random.usize(..packet.len().min(48));
            packet[at] = random.u8(..);
        }
        packet.truncate(if random.bool() { usize::MAX } else { random.usize(..60) });
        socket.send(&packet).unwrap();
        if round % 100 == 0 {
            assert_eq!(client.fetch(round / 25), "ok");
        }
    }
    assert_eq!(H3::connect(&ringway).fetch(0), "ok");
}

#[test]
fn a_client_at_maxconn_gets_in_once_there_is_room() {
    let ringway = start("", "maxconn 1");
    let (mut first, mut second) = (H3::connect(&ringway), small(&ringway));
    second.flush();
    ringway.await_counter("frontend web", "datagrams-dropped", 1);
    first.quic.close(true, 0x100, b"").unwrap();
    first.flush();
    assert_eq!(second.shake().fetch(0), "ok");
}

#[test]
fn a_wildcard_answers_from_the_address_that_was_asked() {
    let pki = Pki::new();
    for bind in ["quic4@0.0.0.0:0", "quic6@[::]:0 v4v6"] {
        let ringway =
            pki.answer(&format!("LISTEN bind {bind} ssl crt a.pem interface lo"), "%[src] %[dst]");
        let asked = ([127, 0, 0, 7], ringway.quic().port()).into();
        assert_eq!(H3::begin(asked, "a.test", |_| ()).shake().fetch(0), "127.0.0.1 127.0.0.7");
    }
}

#[test]
fn what_quic_cannot_do_is_an_error_at_load() {
    let pki = Pki::new();
    for (text, error) in [
        ("bind quic4@:0", "a QUIC bind needs `ssl`"),
        ("mode tcp\n bind quic4@:0 ssl crt a.pem", "a QUIC bind needs http mode"),
        ("bind quic4@:0 ssl crt a.pem alpn hq-interop", "its `alpn` must have `h3`"),
        ("bind quic4@:0 ssl crt a.pem accept-proxy", "cannot use the PROXY protocol"),
        ("bind quic4@:0 ssl crt a.pem quic-cc-algo nocc", "without congestion control"),
        ("bind quic4@:0 ssl crt a.pem ssl-max-ver TLSv1.2", "needs TLS 1.3"),
        ("bind :0,quic4@:0 ssl crt a.pem", "each need a `bind` of their own"),
        ("bind :0 http3", "`http3` needs `ssl`"),
        ("bind :0\n server a quic4@127.0.0.1:1 verify none send-proxy", "a QUIC server cannot use"),
        ("bind :0\n server a quic4@127.0.0.1:1", "no authority is trusted"),
    ] {
        let log = pki.failure(&format!("LISTEN {text}"));
        assert!(log.contains(error), "{log}");
    }
}
