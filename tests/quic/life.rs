//! A connection through changes of address, reloads, upgrades and stops.

use rustix::process::Signal;

use super::{config, proxy, says};
use crate::support::h3::H3;
use crate::support::{GET, OK, Origin, Pki, Ringway, eventually, noise};
use crate::upgrade::has_ended;

const NO_ERROR: u64 = 0x100;
const NO_STREAM_YET: u64 = (1 << 62) - 4;

#[test]
fn packets_find_their_core_after_the_client_changes_its_port() {
    // The kernel steers where each core has a socket. With one socket, the cores do.
    for (options, is_steered) in [("", true), ("shards 1", false)] {
        let rest = format!("{options}{}", says("%[thread]"));
        let ringway = Ringway::start(&config(&Pki::new(), "nbthread 4", &rest));
        let mut cores = std::collections::HashSet::new();
        let mut moves = 0;
        while cores.len() < 3 {
            let (mut client, mut streams) = (H3::connect(&ringway), (4..).step_by(4));
            let core = client.fetch(0);
            for _ in 0..6 {
                client.rebind();
                moves += 1;
                eventually("the new address is proven", || {
                    assert_eq!(client.fetch(streams.next().unwrap()), core);
                    ringway.counter("frontend web", "quic-migrations") == moves
                });
            }
            cores.insert(core);
        }
        assert_eq!(ringway.counter("frontend web", "quic-forwarded") == 0, is_steered);
    }
}

#[test]
fn what_was_on_its_way_to_the_old_port_is_sent_again() {
    let ((ringway, origin), body) = (proxy("nbthread 2", ""), noise(7, 300_000));
    let mut client = H3::connect(&ringway);
    let sent = || ringway.counter("frontend web", "quic-packets-out");
    client.get(0, "/");
    let (mut server, before) = (origin.accept(), sent());
    std::thread::scope(|scope| {
        scope.spawn(|| {
            _ = server.expect(GET).send("HTTP/1.1 200 OK\r\n\r\n").send(&body).half_close()
        });
        eventually("a window of packets waits unread", || sent() >= before + 9);
        client.rebind().quic.send_ack_eliciting().unwrap();
        assert!(client.body(0) == (body.clone(), "END".into()));
    });
}

#[test]
fn a_connection_lives_through_a_reload_and_takes_up_its_rules() {
    let pki = Pki::new();
    let ringway = Ringway::start(&config(&pki, "nbthread 2", &says("old")));
    let mut clients: Vec<_> = (0..6).map(|_| H3::connect(&ringway)).collect();
    ringway.reload(&config(&pki, "nbthread 2", &format!("thread 2{}", says("new"))));
    for client in &mut clients {
        let mut streams = (0..).step_by(4);
        eventually("the new rule answers", || client.fetch(streams.next().unwrap()) == "new");
    }
    assert_eq!(ringway.counter("frontend web", "quic-connections"), 6);
}

#[test]
fn a_soft_stop_finishes_transfers_and_refuses_new_clients() {
    let (mut ringway, origin) = proxy("nbthread 2", "");
    let (mut busy, mut idle, body) =
        (H3::connect(&ringway), H3::connect(&ringway), noise(2, 3 << 20));
    busy.get(0, "/");
    let mut server = origin.accept();
    server.expect(GET).send(format!("HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n", body.len()));
    ringway.signal(Signal::USR1);
    assert_eq!((idle.goaway(), idle.goaway(), idle.closing_code()), (NO_STREAM_YET, 0, NO_ERROR));
    assert_eq!((busy.goaway(), busy.goaway()), (NO_STREAM_YET, 4));
    busy.get(4, "/").expect(4, &["RESET 0x10b"]);
    assert_eq!(H3::begin(ringway.quic(), "a.test", |_| ()).closing_code(), 2);
    std::thread::scope(|scope| {
        scope.spawn(|| _ = server.send(&body));
        assert!(busy.body(0) == (body.clone(), "END".into()));
    });
    assert_eq!(busy.closing_code(), NO_ERROR);
    assert!(ringway.wait().success());
}

#[test]
fn a_transfer_goes_on_in_the_old_process_while_the_new_one_takes_clients() {
    upgrade_during_a_transfer(0);
}

#[test]
fn the_same_holds_when_old_processes_have_every_slot() {
    upgrade_during_a_transfer(14);
}

fn upgrade_during_a_transfer(others: u8) {
    let (pki, origin) = (Pki::new(), Origin::new());
    let rest = format!("{} if {{ path / }}\n server a {}", says("%pid"), origin.address());
    let ringway = Ringway::start(&config(&pki, "nbthread 2", &rest));
    let (old, mut client, body) = (ringway.worker(), H3::connect(&ringway), noise(3, 4 << 20));
    client.request(0, "POST /up", &format!("content-length {}", body.len()), false);
    let mut server = origin.accept();
    server.head();
    let take = |slot| {
        use std::os::linux::net::SocketAddrExt;
        use std::os::unix::net::{SocketAddr, UnixDatagram};
        let name =
            SocketAddr::from_abstract_name(format!("ringway-quic-1/{}/{slot}", ringway.quic()));
        UnixDatagram::bind_addr(&name.unwrap()).unwrap()
    };
    let _slots: Vec<_> = (1..=others).map(take).collect();
    let answer = ringway.ask("reload upgrade");
    assert!(answer.contains("has taken over"), "{answer}");
    assert_eq!((client.goaway(), client.goaway()), (NO_STREAM_YET, 4));
    for _ in 0..10 {
        assert_eq!(H3::connect(&ringway).fetch(0), ringway.worker().to_string());
    }
    std::thread::scope(|scope| {
        scope.spawn(|| {
            assert!(server.read(body.len()) == body);
            server.send(OK);
        });
        client.rebind().data(0, &body, true).expect_ok(0);
    });
    assert_eq!(client.closing_code(), NO_ERROR);
    eventually("the old process ends", || has_ended(old));
}

#[test]
fn a_restarted_process_resets_the_connections_that_it_has_lost() {
    let pki = Pki::new();
    let text = config(&pki, "cluster-secret s3cret", &says("ok"));
    // An address of its own keeps its port free while it restarts.
    let ip = format!("127.{}.{}.9", fastrand::u8(1..), fastrand::u8(..));
    let first = Ringway::start(&text.replace("127.0.0.1", &ip));
    let (mut client, address) = (H3::connect(&first), first.quic());
    assert_eq!(client.fetch(0), "ok");
    drop(first);
    let mut second = None;
    eventually("the kernel has closed the first one's socket", || {
        std::net::UdpSocket::bind(address).is_ok()
    });
    let second = second.insert(Ringway::start(&text.replace("127.0.0.1:0", &address.to_string())));
    client.get(4, "/").until("it is reset", |own| own.quic.is_closed());
    assert!(!client.quic.is_timed_out() && second.counter("frontend web", "quic-resets") > 0);
}

#[test]
fn an_idle_connection_is_closed_and_one_that_waits_is_kept_alive() {
    let (ringway, origin) =
        proxy("tune.quic.fe.max-idle-timeout 1500ms", "\n timeout http-keep-alive 100ms");
    let mut client = H3::connect(&ringway);
    let before = client.get(0, "/").quic.stats().recv;
    let mut server = origin.accept();
    client.until("pings have outlasted the timeout", |own| own.quic.stats().recv > before + 7);
    server.expect(GET).send(OK);
    assert_eq!(client.expect_ok(0).closing_code(), NO_ERROR);
    ringway.await_counter("frontend web", "quic-open", 0);
}

#[test]
fn a_client_that_has_gone_silent_is_forgotten() {
    let (ringway, origin) = proxy("tune.quic.fe.max-idle-timeout 1s", "");
    let mut client = H3::connect(&ringway);
    client.get(0, "/");
    origin.accept().expect(GET).expect_gone();
    ringway.await_counter("frontend web", "quic-open", 0);
}

#[test]
fn a_client_is_asked_to_reconnect_after_its_total() {
    let ringway =
        Ringway::start(&config(&Pki::new(), "tune.quic.fe.stream.max-total 2", &says("ok")));
    let mut client = H3::connect(&ringway);
    assert_eq!([client.fetch(0), client.fetch(4)], ["ok", "ok"]);
    assert_eq!((client.goaway(), client.closing_code()), (8, NO_ERROR));
}

#[test]
fn every_algorithm_and_the_tightest_limits_deliver_a_body_intact() {
    let tight =
        "tune.quic.mem.tx-max 10k\n tune.quic.fe.tx.udp-gso off\n tune.quic.fe.tx.pacing off";
    for (global, options) in
        [("", "quic-cc-algo bbr"), ("", "quic-cc-algo newreno(10k)"), (tight, "")]
    {
        let ((ringway, origin), body) = (proxy(global, options), noise(4, 1 << 20));
        let mut client = H3::connect(&ringway);
        client.get(0, "/");
        std::thread::scope(|scope| {
            scope.spawn(|| {
                _ = origin.accept().expect(GET).send("HTTP/1.1 200 OK\r\n\r\n").send(&body)
            });
            assert!(client.body(0) == (body.clone(), "END".into()), "{global}{options}");
        });
    }
}
