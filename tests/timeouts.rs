//! Each timeout, and whom it is held against.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use socket2::Socket;

use crate::support::{
    GET, OK, Origin, Peer, Ringway, eventually, http_proxy, listen, proxy, refusing_address,
    warm_pair,
};

/// An address that neither accepts nor refuses, because its backlog is full.
fn silent_address() -> ((Socket, Peer), SocketAddr) {
    let (socket, address) = refusing_address();
    socket.listen(0).unwrap();
    ((socket, Peer::connect(address)), address)
}

#[test]
fn a_head_that_keeps_dripping_gets_408() {
    let (ringway, _origin) = http_proxy("timeout.http-request = '200ms'");
    let start = Instant::now();
    let mut client = ringway.connect();
    client.send("GET / HTTP/1.1\r\nx: ");
    let mut dripped = 0;
    eventually("the request times out", || {
        if start.elapsed() > Duration::from_millis(10) * dripped {
            dripped += 1;
            client.send("y");
        }
        client.has_news()
    });
    assert!(start.elapsed() >= Duration::from_millis(200));
    client.expect_refusal(408);
}

#[test]
fn a_silent_connection_gets_408_unless_probes_are_ignored() {
    let (ringway, _origin) = http_proxy("timeout.client = '50ms'");
    ringway.connect().expect_refusal(408);
    let (ringway, _origin) =
        http_proxy("timeout.client = '50ms'\noption.http-ignore-probes = true");
    ringway.connect().expect_end();
    ringway.connect().half_close().expect_end();
    assert_eq!(ringway.counter("frontend web", "request-errors"), 0);
}

#[test]
fn an_idle_keep_alive_connection_closes_without_a_page() {
    let (ringway, origin) = http_proxy("timeout.http-keep-alive = '300ms'");
    let (mut client, _server) = warm_pair(&ringway, &origin);
    client.send("\r\n").expect_end();
}

#[test]
fn a_body_that_stops_gets_408() {
    let (ringway, origin) = http_proxy("timeout.client = '500ms'\ntimeout.server = '20ms'");
    let start = "POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 9\r\n\r\nabc";
    // A 504 here would mean that the server's timeout ran while the client uploaded.
    ringway.connect().send(start).expect_refusal(408);
    origin.accept().expect(start).expect_gone();
}

#[test]
fn a_server_that_does_not_answer_is_a_504_and_the_client_is_not_blamed() {
    let (ringway, origin) = http_proxy("timeout.client = '500ms'\ntimeout.server = '700ms'");
    let expecting =
        "POST / HTTP/1.1\r\nhost: a\r\nexpect: 100-continue\r\ncontent-length: 9\r\n\r\n";
    for request in [GET, expecting] {
        let start = Instant::now();
        ringway.connect().send(request).expect_refusal(504);
        assert!(start.elapsed() >= Duration::from_millis(700));
        origin.accept().expect(request).expect_gone();
    }
}

#[test]
fn a_response_that_stalls_is_cut() {
    let (ringway, origin) = http_proxy("timeout.server = '500ms'");
    let start = "HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nabc";
    let mut client = ringway.connect();
    client.send(GET);
    let mut server = origin.accept();
    server.expect(GET).send(start);
    client.expect(start).expect_end();
}

#[test]
fn a_client_that_stops_reading_is_dropped_and_frees_its_server() {
    let (ringway, origin) = http_proxy("timeout.client = '300ms'");
    let mut client = ringway.connect();
    client.send(GET);
    let mut server = origin.accept();
    server.expect(GET).send("HTTP/1.1 200 OK\r\ncontent-length: 9999999999\r\n\r\n");
    while server.try_send([0; 1 << 16]).is_ok() {}
    ringway.await_counter("frontend web", "active", 0);
    assert_eq!(ringway.counter("frontend web", "client-aborts"), 1);
}

#[test]
fn a_server_that_stops_reading_is_a_504() {
    let (ringway, _origin) = http_proxy("timeout.server = '200ms'");
    let mut client = ringway.connect();
    client.send("POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 99000000\r\n\r\n");
    while !client.has_news() {
        client.send([0; 1 << 16]);
    }
    client.expect_refusal(504);
}

#[test]
fn a_connect_that_hangs_is_retried_and_then_a_503() {
    let (_held, address) = silent_address();
    let settings = format!("timeout.connect = '50ms'\nretries = 2\nserver.a = '{address}'");
    let ringway = Ringway::start(&listen("http", 1, &settings));
    ringway.connect().send(GET).expect_refusal(503);
    assert_eq!(ringway.counter("server web/a", "connects"), 3);
    assert_eq!(ringway.counter("server web/a", "retries"), 2);
}

#[test]
fn a_client_that_leaves_ends_a_wait_for_a_connect() {
    let (_held, address) = silent_address();
    let ringway = Ringway::start(&listen("http", 1, &format!("server.a = '{address}'")));
    let mut client = ringway.connect();
    client.send(GET);
    ringway.await_counter("server web/a", "connects", 1);
    drop(client);
    ringway.await_counter("server web/a", "active", 0);
}

#[test]
fn a_half_close_reaches_the_server_unless_abortonclose_is_off() {
    let (ringway, origin) = http_proxy("");
    let (mut client, mut server) = warm_pair(&ringway, &origin);
    client.send(GET).half_close();
    server.expect(GET).expect_end();
    server.send(OK);
    client.expect(OK).expect_end();

    let (ringway, origin) = http_proxy("option.abortonclose = false");
    let mut client = ringway.connect();
    client.send(GET).half_close();
    origin.accept().expect(GET).send(OK);
    client.expect(OK).expect_end();
}

#[test]
fn the_tunnel_timeout_replaces_the_client_and_server_ones() {
    let (ringway, origin) =
        proxy("tcp", "timeout = { client = '10ms', server = '10ms', tunnel = '400ms' }");
    let start = Instant::now();
    let mut client = ringway.connect();
    origin.accept().expect_end();
    client.expect_end();
    assert!(start.elapsed() >= Duration::from_millis(400));
}

#[test]
fn the_fin_timeouts_end_a_half_closed_tunnel() {
    let (ringway, origin) =
        proxy("tcp", "timeout = { tunnel = '1h', client-fin = '50ms', server-fin = '50ms' }");
    let mut client = ringway.connect();
    let _lingering = origin.accept();
    client.half_close().expect_end();
    let _lingering = ringway.connect();
    origin.accept().half_close().expect_end();
}

#[test]
#[ignore = "needs a C compiler"]
fn timeouts_take_no_notice_of_the_time_of_day() {
    let folder = tempfile::tempdir().unwrap();
    for step in ["-86400", "86400"] {
        let (library, mut cc) = (folder.path().join(step), std::process::Command::new("cc"));
        cc.args(["-shared", "-fPIC", &format!("-DSTEP={step}"), "-o"]).arg(&library);
        assert!(
            cc.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/peers/jumping_clock.c"))
                .status()
                .unwrap()
                .success()
        );
        let (origin, mut command) = (Origin::new(), std::process::Command::new(Ringway::BINARY));
        command.env("LD_PRELOAD", library);
        let settings = format!(
            "timeout.server = '200ms'\nhttp-after-response = ['set-header x %[date]']\nserver.a = '{}'",
            origin.address()
        );
        let ringway = Ringway::start_with(command, &listen("http", 1, &settings));
        let start = Instant::now();
        let head = ringway.connect().send(GET).head();
        assert!(head.starts_with("HTTP/1.1 504 ") && start.elapsed() >= Duration::from_millis(200));
        let date: u64 =
            head.lines().find_map(|line| line.strip_prefix("x: ")?.parse().ok()).unwrap();
        assert!(date.abs_diff(std::time::UNIX_EPOCH.elapsed().unwrap().as_secs()) > 80_000);
    }
}
