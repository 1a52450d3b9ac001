//! HTTP/2 clients, in front of an HTTP/1 origin.

use ringway_protocols::h2::PREFACE;
use ringway_protocols::h2::frame::{HEADERS, PING};
use rustix::process::Signal;

use crate::support::h2::{H2, STREAMS_SETTING, WINDOW_SETTING};
use crate::support::{GET, OK, Origin, Peer, Ringway, http_proxy, noise, ruled};

const CHUNKED: &str = "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n";

/// The origin's side of the next connection, once a request's head has come on it.
fn asked(origin: &Origin) -> Peer {
    let mut server = origin.accept();
    server.head();
    server
}

#[test]
fn a_request_reaches_http1_with_one_cookie_and_its_authority_as_host() {
    let (ringway, origin) = http_proxy("");
    let mut client = H2::connect(&ringway);
    client.request(1, "GET /p?q", "host: other|cookie: a=1|x:  y |cookie: b=2", true);
    let mut server = origin.accept();
    server.expect("GET /p?q HTTP/1.1\r\nhost: a\r\ncookie: a=1; b=2\r\nx: y\r\n\r\n");
    server.send("HTTP/1.1 200 OK\r\nConnection: keep-alive, Hop\r\nKeep-Alive: 5\r\nHop: 1\r\nX: y\r\nContent-Length: 2\r\n\r\nok");
    client.expect("1 :status: 200|x: y|content-length: 2").expect("1 DATA ok END").get(3, "/");
    server.expect(GET).send(OK);
    client.expect_ok(3);
    assert_eq!(ringway.counter("frontend web", "h2-streams"), 2);
}

#[test]
fn the_preface_is_recognised_in_pieces_and_after_a_tcp_inspection() {
    let inspected = "tcp-request inspect-delay 30s\n tcp-request content switch-mode http if HTTP\n use_backend b\nbackend b\n mode http\n server a ORIGIN";
    for (ringway, origin) in [ruled("http", ""), ruled("tcp", inspected)] {
        let mut peer = ringway.connect();
        PREFACE.chunks(5).for_each(|piece| _ = peer.send(piece));
        let mut client = H2::begin(peer, &[]);
        client.get(1, "/");
        origin.accept().expect(GET).send(OK);
        client.expect_ok(1);
    }
}

#[test]
fn proto_and_disable_h2_upgrade_admit_one_version() {
    let (ringway, _origin) = ruled(
        "http",
        "option disable-h2-upgrade\n bind 127.0.0.1:0 proto h2\nlisten b\n bind 127.0.0.1:0 proto h1",
    );
    let [disabled, forced, only_http1] = ringway.addresses()[..] else { panic!("three binds") };
    for address in [disabled, only_http1] {
        Peer::connect(address).send(PREFACE).expect_refusal(405);
    }
    H2::client(Peer::connect(forced), &[]).sync();
    let (answer, _) = Peer::connect(forced).send(GET).rest();
    assert!(answer.ends_with(&[0, 0, 8, 7, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1]), "{answer:?}");
}

#[test]
fn bad_requests_reach_no_server_and_spoil_no_other_stream() {
    let (ringway, origin) = http_proxy("");
    let mut client = H2::connect(&ringway);
    client.get(1, "/");
    let mut server = asked(&origin);
    client
        .headers(3, ":method: GET|:scheme: http://evil/?|:authority: a|:path: /", true)
        .expect_page(3, 400);
    client
        .headers(5, ":method: GET|:scheme: http|:authority: evil/|:path: /", true)
        .expect_page(5, 400);
    client.request(7, "POST /", "transfer-encoding: chunked", true).expect("7 RESET 1");
    client.request(9, "GET /", &format!("x: {}", "y".repeat(16_340)), true).expect_page(9, 431);
    server.send(OK);
    client.expect_ok(1);
    assert!(!origin.was_reached());
    assert_eq!(ringway.counter("frontend web", "glitches"), 1);
}

#[test]
fn a_request_body_that_belies_its_length_never_ends_at_the_origin() {
    for rest in ["c", "cdef"] {
        let (ringway, origin) = http_proxy("");
        let mut client = H2::connect(&ringway);
        client.request(1, "POST /", "content-length: 4", false).data(1, "ab", false);
        let mut server = asked(&origin);
        server.expect("ab");
        client.data(1, rest, true).expect("1 RESET 1").data(1, "dropped", false).sync();
        server.expect_gone();
    }
}

#[test]
fn a_truncated_response_ends_in_a_reset() {
    for start in
        ["HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nab".into(), format!("{CHUNKED}2\r\nab\r\n")]
    {
        let (ringway, origin) = http_proxy("");
        let mut client = H2::connect(&ringway);
        client.get(1, "/");
        asked(&origin).send(&start);
        client.expect_start("1 :status: 200").expect("1 DATA ab").expect("1 RESET 2");
    }
}

#[test]
fn trailers_cross_in_both_directions_and_interim_responses_come_first() {
    let (ringway, origin) = http_proxy("");
    let mut client = H2::connect(&ringway);
    client.request(1, "POST /", "expect: 100-continue", false);
    let mut server = asked(&origin);
    server.send("HTTP/1.1 100 Continue\r\n\r\n");
    client.expect("1 :status: 100").data(1, "up", false).headers(1, "sum: 1", true);
    assert_eq!(server.chunked_body(), (b"up".to_vec(), "sum: 1\r\n".into()));
    server.send(format!(
        "HTTP/1.1 103 Hints\r\nlink: x\r\n\r\n{CHUNKED}1\r\nd\r\n0\r\nsum: 2\r\n\r\n"
    ));
    client
        .expect("1 :status: 103|link: x")
        .expect("1 :status: 200")
        .expect("1 DATA d")
        .expect("1 sum: 2 END");
}

#[test]
fn trailers_arrive_when_the_body_ends_exactly_on_the_window() {
    let (ringway, origin) = http_proxy("");
    let (mut client, body) = (H2::connect(&ringway), noise(1, 65_535));
    client.get(1, "/");
    let mut server = asked(&origin);
    server.send(CHUNKED).send("ffff\r\n").send(&body);
    assert_eq!(client.expect("1 :status: 200").body(1, body.len()), body);
    server.send("\r\n0\r\nsum: 1\r\n\r\n");
    client.expect("1 sum: 1 END");
}

#[test]
fn a_stream_without_a_window_blocks_no_other_and_goes_on_when_it_gets_one() {
    let (ringway, origin) = http_proxy("");
    let mut client = H2::client(ringway.connect(), &[(WINDOW_SETTING, 2)]);
    let body = noise(2, 50_000);
    client.get(1, "/");
    let mut slow = asked(&origin);
    slow.send("HTTP/1.1 200 OK\r\ncontent-length: 50000\r\n\r\n").send(&body);
    assert_eq!(client.expect_start("1 :status: 200").body(1, 2), body[..2]);
    client.get(3, "/");
    asked(&origin).send(OK);
    assert_eq!(client.expect_ok(3).widen(1, 49_998).body(1, usize::MAX), body[2..]);
}

#[test]
fn an_upload_that_its_server_does_not_read_is_bounded_and_blocks_no_other() {
    let (ringway, origin) =
        ruled("http", "global\n tune.sndbuf.server 16384\n tune.h2.fe.rxbuf 1m");
    let mut client = H2::connect(&ringway);
    client.request(1, "POST /", "content-length: 999999999", false).sync();
    let _unread = asked(&origin);
    assert!(client.granted(1) > 800_000, "the window fills a long link at once");
    let mut sent = 0;
    while client.sync().granted(1) >= sent {
        client.data(1, [0; 16_384], false);
        sent += 16_384;
    }
    assert!(sent < 8 << 20, "{sent}");
    client.request(3, "POST /", "content-length: 2", false).data(3, "up", true);
    asked(&origin).expect("up").send(OK);
    client.expect_ok(3);
}

#[test]
fn a_reset_from_the_client_ends_its_request_at_the_origin() {
    let (ringway, origin) =
        ruled("http", "log stderr format raw local0\n log-format '%ts %[fs.id] %[fs.rst_code] %r'");
    let mut client = H2::connect(&ringway);
    client.get(1, "/");
    let mut server = asked(&origin);
    client.reset(1, 8).sync();
    server.expect_gone();
    ringway.await_log("CH 1 8 GET https://a/ HTTP/2.0");
}

#[test]
fn an_early_answer_tells_the_client_to_stop_its_upload() {
    let (ringway, _origin) = ruled("http", "http-request deny");
    let mut client = H2::connect(&ringway);
    client.request(1, "POST /", "", false).expect_page(1, 403).expect("1 RESET 0").sync();
}

#[test]
fn reject_closes_the_whole_connection() {
    let (ringway, _origin) = ruled("http", "http-request reject");
    H2::connect(&ringway).get(1, "/").expect("1 RESET 8").expect("GOAWAY 1 0").peer.expect_end();
}

#[test]
fn connect_opens_a_tunnel_whose_directions_end_apart() {
    let (ringway, origin) = http_proxy("");
    let mut client = H2::connect(&ringway);
    client.headers(1, ":method: CONNECT|:authority: b:22", false).data(1, "early", false);
    let mut server = origin.accept();
    server
        .expect("CONNECT b:22 HTTP/1.1\r\nhost: b:22\r\n\r\n")
        .send("HTTP/1.1 200 OK\r\n\r\n")
        .expect("early");
    client.expect("1 :status: 200").data(1, "", true);
    server.expect_end();
    server.send("late").half_close();
    assert_eq!(client.body(1, usize::MAX), b"late");
}

#[test]
fn fetches_describe_the_connection() {
    let rule = "http-request return hdr x '%[fc_http_major] %[fc_nb_streams] %[fc_settings_streams_limit] %[fc_glitches] %[http_first_req] %HV' if { path /x }";
    let (ringway, origin) =
        ruled("http", &format!("{rule}\nglobal\n tune.h2.fe.max-concurrent-streams 7"));
    let mut client = H2::connect(&ringway);
    assert!(client.settings.contains(&(STREAMS_SETTING, 7)));
    client.get(1, "/");
    let _waiting = asked(&origin);
    client.request(3, "GET /", "Upper: x", true).expect("3 RESET 1");
    assert!(client.get(5, "/x").next().contains("x: 2 2 7 1 0 HTTP/2.0"));
}

#[test]
fn each_wait_on_a_client_has_its_timeout() {
    let (ringway, origin) = http_proxy("timeout = { client = '100ms', http-request = '50ms' }");
    H2::connect(&ringway).expect("GOAWAY 0 0").peer.expect_end();

    let mut client = H2::client(ringway.connect(), &[(WINDOW_SETTING, 0)]);
    client.get(1, "/");
    let _unread = asked(&origin).send(OK).writer();
    client.expect_start("1 :status: 200").expect("1 RESET 8").expect("GOAWAY 1 0");

    let (ringway, origin) = http_proxy("timeout.client = '200ms'");
    H2::connect(&ringway).request(1, "POST /", "", false).expect_page(1, 408);
    let mut client = H2::connect(&ringway);
    client.get(1, "/").frame(HEADERS, 0, 3, &[0x82]).expect("GOAWAY 1 0");
    drop(origin);
}

#[test]
fn a_clients_pings_do_not_keep_an_idle_connection() {
    let (ringway, _origin) = http_proxy("timeout.http-request = '20ms'");
    let mut client = H2::connect(&ringway);
    let last = std::iter::repeat_with(|| client.frame(PING, 0, 0, &[0; 8]).next())
        .find(|frame| frame != "PONG");
    assert!(last.unwrap().starts_with("GOAWAY 0 "));
}

#[test]
fn idle_ping_keeps_a_client_that_answers_and_drops_one_that_does_not() {
    let (ringway, _origin) =
        ruled("http", "bind 127.0.0.1:0 idle-ping 200ms\n timeout client 500ms");
    let mut client = H2::client(Peer::connect(ringway.addresses()[1]), &[]);
    (0..4).for_each(|_| _ = client.expect("PING"));
    assert_eq!(client.next_frame().0.kind, PING);
    client.peer.expect_gone();
}

#[test]
fn a_soft_stop_finishes_streams_and_admits_those_on_their_way() {
    let (mut ringway, origin) = http_proxy("");
    let mut client = H2::connect(&ringway);
    client.get(1, "/");
    let mut first = asked(&origin);
    ringway.signal(Signal::USR1);
    client.expect("GOAWAY 201 0").get(3, "/").expect("PING").expect("GOAWAY 3 0");
    asked(&origin).send(OK);
    client.expect_ok(3).get(5, "/").expect("5 RESET 7");
    first.send(OK);
    client.expect_ok(1).peer.expect_end();
    drop(client);
    assert!(ringway.wait().success());
}

#[test]
fn max_total_streams_asks_the_client_to_reconnect() {
    let config = "[global]\ntune.h2.fe.max-total-streams = 2\n[frontend.web]\nmode = 'http'\n\
                  bind = { address = '127.0.0.1:0', proto = 'h2' }\nhttp-request = ['return status 204']";
    let ringway = Ringway::start(config);
    let mut client = H2::connect(&ringway);
    client.get(1, "/").expect("1 :status: 204 END").get(3, "/");
    let mut frames = [(); 4].map(|()| client.next());
    frames.sort();
    assert_eq!(frames, ["3 :status: 204 END", "GOAWAY 203 0", "GOAWAY 3 0", "PING"]);
    client.peer.expect_end();
}

#[test]
fn each_pseudo_field_is_valid_by_itself_or_the_request_goes_nowhere() {
    let (ringway, origin) = http_proxy("");
    let mut client = H2::connect(&ringway);
    let faults = [
        (":method: GET", ":method: GET /other"),
        (":method: GET", ":method: "),
        (":scheme: https", ":scheme: https://b/#"),
        (":authority: a", ":authority: a b"),
        (":authority: a", ":authority: a?"),
        (":authority: a", ":authority: a@b"),
        (":path: /", ":path: .b/"),
        (":path: /", ":path: @b/"),
        (":path: /", ":path: http://b/"),
        (":path: /", ":path: / HTTP/1.1"),
        (":path: /", ":path: /\r\nhost: b"),
    ];
    for (stream, (good, bad)) in (1..).step_by(2).zip(faults) {
        let fields = crate::support::h2::request("GET /", "").replace(good, bad);
        let answer = client.headers(stream, &fields, true).next();
        if answer != format!("{stream} RESET 1") {
            assert!(answer.starts_with(&format!("{stream} :status: 400")), "{bad}: {answer}");
            client.body(stream, usize::MAX);
        }
    }
    assert!(!origin.was_reached());
}
