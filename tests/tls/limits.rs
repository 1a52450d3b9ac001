//! What handshakes may take of a core and of the process.

use std::io::Write;
use std::time::{Duration, Instant};

use rustix::process::Signal;

use super::LOGGED;
use crate::support::{GET, Pki, Secure, TLS13, eventually, fetch};

#[test]
fn a_burst_of_handshakes_does_not_stall_an_established_connection() {
    const BURST: u64 = 300;
    let pki = Pki::new();
    pki.write("r.pem", pki.root.issue_rsa("a.test").bundle());
    let (ringway, config) = (pki.answer("LISTEN BIND crt r.pem", "%[fe_conn]"), pki.client(TLS13));
    let mut established = Secure::connect(ringway.address(), &config, "a.test");
    // Each hello costs a signature, and the bad record behind it then ends its connection. So the
    // count of connections shows how many signatures were made before the request was served.
    let hello = [&established.take_output()[..], &[23, 3, 3, 0, 1, 0]].concat();
    established.socket.write_all(&hello[..hello.len() - 6]).unwrap();
    assert_eq!(established.get(), "1");
    let mut burst: Vec<_> = (0..BURST).map(|_| ringway.connect()).collect();
    ringway.await_counter("frontend web", "active", BURST + 1);

    ringway.signal(Signal::STOP);
    let threads = || std::fs::read_dir(format!("/proc/{}/task", ringway.pid())).unwrap().flatten();
    let state = |thread: std::fs::DirEntry| {
        std::fs::read_to_string(thread.path().join("stat")).unwrap_or_default()
    };
    eventually("it has stopped", || threads().map(state).all(|state| state.contains(") T ")));
    burst.iter_mut().for_each(|client| _ = client.send(&hello));
    established.send(GET);
    ringway.signal(Signal::CONT);
    let waiting: u64 = established.response().unwrap().1.parse().unwrap();
    assert!(waiting > BURST * 9 / 10, "{waiting}");
    ringway.await_counter("frontend web", "handshake-errors", BURST);
}

#[test]
fn maxsslconn_refuses_a_further_connection_until_one_ends() {
    let pki = Pki::new();
    let ringway = pki.answer(&format!("maxsslconn 1 LISTEN BIND crt a.pem{LOGGED}"), "x");
    let mut first = Secure::connect(ringway.address(), &pki.client(TLS13), "a.test");
    assert_eq!(first.get(), "x");
    assert_ne!(fetch(ringway.address(), &pki.client(TLS13)), "x");
    ringway.await_log("Too many SSL connections");
    drop(first);
    eventually("there is room", || fetch(ringway.address(), &pki.client(TLS13)) == "x");
}

#[test]
fn maxsslrate_makes_clients_wait_and_refuses_none() {
    let pki = Pki::new();
    let (ringway, config) =
        (pki.answer("maxsslrate 20 LISTEN BIND crt a.pem", "x"), pki.client(TLS13));
    let start = Instant::now();
    assert_eq!([(); 13].map(|()| fetch(ringway.address(), &config)), ["x"; 13]);
    assert!(start.elapsed() >= Duration::from_millis(490), "{:?}", start.elapsed());
}

#[test]
fn an_endless_hello_is_cut_off() {
    let pki = Pki::new();
    let ringway = pki.answer(&format!("LISTEN BIND crt a.pem{LOGGED}"), "x");
    let mut client = ringway.connect();
    client.send([22, 3, 1, 0, 4, 1, 0, 255, 0]);
    eventually("it is cut off", || client.try_send([22, 3, 1, 0, 1, 0].repeat(100)).is_err());
    ringway.await_log("excessive message size");
}

#[test]
fn key_updates_without_data_end_a_connection() {
    let pki = Pki::new();
    let ringway = pki.answer("LISTEN BIND crt a.pem", "x");
    for (updates, answer) in [(100, None), (20, Some("x".into()))] {
        let mut client = Secure::connect(ringway.address(), &pki.client(TLS13), "a.test");
        assert_eq!(client.get(), "x");
        (0..updates).for_each(|_| client.tls.refresh_traffic_keys().unwrap());
        assert_eq!(client.try_get(), answer);
    }
}
