//! Data on an established connection, and how it ends.

use std::io::{Read, Write};

use super::assert_has;
use crate::support::{GET, OK, Origin, Pki, Ringway, Secure, TLS12, TLS13, noise};

fn proxy(pki: &Pki, global: &str, mode: &str) -> (Ringway, Origin) {
    let origin = Origin::new();
    let text =
        format!("{global} LISTEN mode {mode} BIND crt a.pem\n server a {}", origin.address());
    (pki.start(&text), origin)
}

/// The length of the next record's plaintext, read from the wire in TLS 1.3.
fn record_len(client: &mut Secure) -> usize {
    let mut header = [0; 5];
    client.socket.read_exact(&mut header).unwrap();
    let mut sealed = vec![0; usize::from(u16::from_be_bytes([header[3], header[4]]))];
    client.socket.read_exact(&mut sealed).unwrap();
    sealed.len() - 17
}

#[test]
fn megabytes_pass_both_ways_and_each_close_is_passed_on() {
    let pki = Pki::new();
    let (ringway, origin) = proxy(&pki, "", "tcp");
    for version in [TLS12, TLS13] {
        let (up, down) = (noise(1, 3 << 20), noise(2, 3 << 20));
        let mut client = Secure::connect(ringway.address(), &pki.client(version), "a.test");
        client.shake().unwrap();
        let mut server = origin.accept();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                assert!(server.rest() == (up.clone(), false));
                server.send(&down).half_close();
            });
            assert!(client.send(&up).close_notify().rest() == (down.clone(), true));
        });
    }
}

#[test]
fn records_and_hellos_may_arrive_in_any_pieces() {
    let pki = Pki::new();
    let (ringway, origin) = proxy(&pki, "", "tcp");
    for seed in 0..8 {
        let (mut random, mut config) = (fastrand::Rng::with_seed(seed), pki.client(TLS13));
        config.max_fragment_size = (seed % 2 == 0).then_some(40);
        let mut client = Secure::connect(ringway.address(), &config, "a.test");
        let data = noise(seed, 40_000);
        client.tls.writer().write_all(&data).unwrap();
        loop {
            for piece in client.take_output().chunks(1 << random.u32(1..14) | 1) {
                client.socket.write_all(piece).unwrap();
            }
            if !client.tls.is_handshaking() {
                break;
            }
            client.pull().unwrap();
        }
        assert!(origin.accept().read(data.len()) == data, "seed {seed}");
    }
}

#[test]
fn a_head_and_its_body_share_a_record_unless_records_are_limited() {
    let pki = Pki::new();
    let response = format!("HTTP/1.1 200 OK\r\ncontent-length: 300\r\n\r\n{}", "x".repeat(300));
    let limits = [
        ("", response.len()),
        ("tune.ssl.hard-maxrecord 100", 100),
        ("tune.ssl.maxrecord 200", 200),
    ];
    for (global, expected) in limits {
        let (ringway, origin) = proxy(&pki, global, "http");
        let mut client = Secure::connect(ringway.address(), &pki.client(TLS13), "a.test");
        client.send(GET);
        let mut server = origin.accept();
        server.expect(GET).send(OK);
        client.response().unwrap();
        client.send(GET);
        server.expect(GET).send(&response);
        assert_eq!(record_len(&mut client), expected);
    }
}

#[test]
fn close_notify_follows_a_whole_response_and_not_one_cut_short() {
    let pki = Pki::new();
    let (ringway, origin) = proxy(&pki, "", "http");
    for is_whole in [true, false] {
        let mut client = Secure::connect(ringway.address(), &pki.client(TLS13), "a.test");
        client.send("GET / HTTP/1.0\r\n\r\n");
        let mut server = origin.accept();
        server.head();
        server.send("HTTP/1.1 200 OK\r\n\r\nsome");
        client.head();
        if is_whole {
            drop(server)
        } else {
            server.reset()
        }
        assert_eq!(client.rest().1, is_whole);
    }
}

#[test]
fn a_forged_record_draws_an_alert_and_reaches_no_server() {
    let pki = Pki::new();
    let (ringway, origin) = proxy(&pki, "", "tcp");
    let mut client = Secure::connect(ringway.address(), &pki.client(TLS13), "a.test");
    client.send("good");
    let mut server = origin.accept();
    server.expect("good");
    client.tls.writer().write_all(b"evil").unwrap();
    let mut record = client.take_output();
    record[6] ^= 1;
    client.socket.write_all(&record).unwrap();
    assert_has(client.read(&mut [0]).unwrap_err().to_string(), "BadRecordMac");
    server.expect_gone();
}

#[test]
fn keys_can_be_updated_between_requests() {
    let pki = Pki::new();
    let ringway = pki.answer("LISTEN BIND crt a.pem", "x");
    let mut client = Secure::connect(ringway.address(), &pki.client(TLS13), "a.test");
    for _ in 0..100 {
        assert_eq!(client.get(), "x");
        client.tls.refresh_traffic_keys().unwrap();
    }
}

#[test]
fn a_client_that_does_not_read_holds_little_memory() {
    let pki = Pki::new();
    let (ringway, origin) = proxy(&pki, "", "tcp");
    let mut client = Secure::connect(ringway.address(), &pki.client(TLS13), "a.test");
    client.send("x");
    let (mut server, before) = (origin.accept(), ringway.peak_memory_kib());
    server.socket().set_write_timeout(Some(std::time::Duration::from_millis(300))).unwrap();
    let block = noise(3, 1 << 20);
    assert!((0..256).any(|_| server.try_send(&block).is_err()));
    assert!(ringway.peak_memory_kib() < before + 4096);
}

#[test]
fn damaged_hellos_end_their_connections_and_nothing_else() {
    let pki = Pki::new();
    let ringway = pki.answer("tune.ssl.capture-buffer-size 64 LISTEN BIND crt a.pem", "x");
    let mut client = Secure::connect(ringway.address(), &pki.client(TLS13), "a.test");
    let hello = client.take_output();
    for seed in 0..300 {
        let (mut random, mut damaged) = (fastrand::Rng::with_seed(seed), hello.clone());
        (0..random.usize(1..4)).for_each(|_| damaged[random.usize(..hello.len())] = random.u8(..));
        ringway.connect().send(damaged).half_close().rest();
    }
    client.socket.write_all(&hello).unwrap();
    assert_eq!(client.get(), "x");
    assert_eq!(ringway.counter("frontend web", "handshake-errors"), 300);
}
