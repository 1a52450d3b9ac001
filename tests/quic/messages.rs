//! Requests and responses between an HTTP/3 client and an HTTP/1 origin.

use super::{config, proxy, says};
use crate::support::h3::{H3, frame};
use crate::support::{GET, OK, Pki, Ringway, noise};

const CHUNKED: &str = "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n";
const CANCELLED: u64 = 0x10c;

#[test]
fn a_request_passes_the_rules_and_is_logged_as_http3() {
    let rules = "\n log stderr format raw local0\n log-format '%HV %ST %[fc_http_major] %[fs.id] %[ssl_fc_alpn] \
                 %[ssl_fc_sni] %[ssl_fc_protocol] %fi %[fc_rtt(us),bool]'\n http-request del-header x";
    let (ringway, origin) = proxy("", rules);
    let mut client = H3::connect(&ringway);
    client.request(4, "GET /", "cookie a=1\nx y\ncookie b=2", true);
    origin.accept().expect("GET / HTTP/1.1\r\nhost: a\r\ncookie: a=1; b=2\r\n\r\n").send(OK);
    client.expect_ok(4);
    ringway.await_log("HTTP/3.0 200 3 4 h3 a.test TLSv1.3 127.0.0.1 1");
    assert_eq!(ringway.counter("frontend web", "h3-streams"), 1);
    assert!(ringway.ask("show quic").contains("/web ESTAB "));
    assert!(ringway.ask("show quic full").contains(" cwnd="));
    assert_eq!(ringway.ask("show quic be").lines().count(), 1);
}

#[test]
fn an_empty_frame_with_fin_ends_a_request() {
    let (ringway, origin) = proxy("", "");
    let mut client = H3::connect(&ringway);
    for (stream, last) in [(0, &[][..]), (4, &frame(0, b"")), (8, &frame(0x21, b"reserved"))] {
        client.request(stream, "POST /", "", false).data(stream, "hi", false);
        let mut server = origin.accept();
        server
            .expect("POST / HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n2\r\nhi\r\n");
        client.send(stream, last, true);
        server.expect("0\r\n\r\n").send(OK.replace("OK\r\n", "OK\r\nconnection: close\r\n"));
        client.expect_ok(stream);
    }
}

#[test]
fn a_response_of_unknown_length_ends_with_fin_and_a_truncated_one_with_a_reset() {
    let (ringway, origin) = proxy("", "");
    let mut client = H3::connect(&ringway);
    let cases = [
        ("HTTP/1.1 200 OK\r\n\r\nab".to_owned(), "", "END"),
        (format!("{CHUNKED}2\r\nab\r\n"), "0\r\n\r\n", "END"),
        (format!("{CHUNKED}2\r\nab\r\n"), "", "RESET 0x102"),
    ];
    for (stream, (start, rest, end)) in (0..).step_by(4).zip(cases) {
        let mut client = if stream == 8 { &mut H3::connect(&ringway) } else { &mut client };
        client = client.get(stream, "/");
        let mut server = origin.accept();
        server.expect(GET).send(start);
        client.expect(stream, &[":status 200", "ab"]).flush();
        server.send(rest).half_close();
        client.expect(stream, &[end]);
    }
}

#[test]
fn interim_responses_and_trailers_cross_in_order() {
    let (ringway, origin) = proxy("", "");
    let mut client = H3::connect(&ringway);
    client.request(0, "POST /", "", false).data(0, "up", false).headers(0, "sum 1", true);
    let mut server = origin.accept();
    server.head();
    assert_eq!(server.chunked_body(), (b"up".to_vec(), "sum: 1\r\n".into()));
    server.send(format!(
        "HTTP/1.1 103 Early Hints\r\nlink: </a>\r\n\r\n{CHUNKED}2\r\nok\r\n0\r\nsum: 2\r\n\r\n"
    ));
    client.expect(0, &[":status 103, link </a>", ":status 200", "ok", "sum 2", "END"]);
    client.request(4, "HEAD /", "", true);
    server.head();
    server.send("HTTP/1.1 200 OK\r\ncontent-length: 9\r\nconnection: keep-alive\r\n\r\n");
    client.expect(4, &[":status 200, content-length 9", "END"]);
}

#[test]
fn a_body_that_differs_from_its_length_never_reaches_the_server_whole() {
    let (ringway, origin) = proxy("", "");
    for (rest, end) in [(&b""[..], true), (&frame(0, b"toolong"), false)] {
        let mut client = H3::connect(&ringway);
        client.request(0, "POST /", "content-length 5", false).data(0, "ab", false);
        let mut server = origin.accept();
        server.expect("POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 5\r\n\r\nab");
        client.send(0, rest, end).expect(0, &["RESET 0x10e"]);
        assert_eq!(server.rest().0, b"");
    }
}

#[test]
fn a_malformed_request_costs_only_its_stream() {
    let (ringway, origin) = proxy("", "\n timeout http-request 500ms");
    let mut client = H3::connect(&ringway);
    for (stream, field) in [(0, "connection close"), (4, "content-length 3"), (8, ":status 200")] {
        client.request(stream, "GET /", field, true).expect(stream, &["RESET 0x10e"]);
    }
    client.headers(12, ":method GET\n:scheme http://b/\n:authority a\n:path /", true);
    client.headers(16, ":method GET\n:scheme https\n:authority a/b\n:path /", true);
    client.request(20, "GET /", &format!("x {}", "~".repeat(20_000)), true).send(
        24,
        &[1, 50, 0],
        false,
    );
    assert_eq!([12, 16, 20, 24].map(|stream| client.response(stream).0), [400, 400, 431, 408]);
    assert!(!origin.was_reached());
    client.get(28, "/");
    origin.accept().expect(GET).send(OK);
    client.expect_ok(28);
    assert_eq!(ringway.counter("frontend web", "glitches"), 3);
}

#[test]
fn a_fault_of_framing_ends_the_connection_and_no_other() {
    let ringway = Ringway::start(&config(&Pki::new(), "", &says("ok")));
    let mut other = H3::connect(&ringway);
    let cases: [(u64, &[u8], bool, u64); 8] = [
        (0, &[0, 1, 0], false, 0x105),
        // A varint that the stream's end cuts short.
        (0, &[1, 0xc0, 0], true, 0x106),
        (0, &[1, 3, 1, 0, 0x80], false, 0x200),
        (0, &[4, 0], false, 0x105),
        (2, &[4, 0], false, 0x105),
        (2, &[], true, 0x104),
        (6, &[0], false, 0x103),
        (6, &[2, 0x3f, 0xe1, 0x1f], false, 0x201),
    ];
    for (stream, bytes, end, code) in cases {
        assert_eq!(
            H3::connect(&ringway).send(stream, bytes, end).closing_code(),
            code,
            "{bytes:?}"
        );
    }
    assert_eq!(other.fetch(0), "ok");
    assert_eq!(ringway.counter("frontend web", "quic-errors"), 8);
}

#[test]
fn too_many_glitches_end_the_connection() {
    let (ringway, _origin) = proxy("tune.quic.fe.sec.glitches-threshold 2", "");
    let mut client = H3::connect(&ringway);
    client.request(0, "GET /", "upgrade x", true).expect(0, &["RESET 0x10e"]);
    assert_eq!(client.request(4, "GET /", "upgrade x", true).closing_code(), 0x107);
}

#[test]
fn a_stalled_stream_holds_little_and_blocks_no_other() {
    let (ringway, origin) = proxy("", "");
    let (mut client, body) = (H3::connect(&ringway), noise(1, 24 << 20));
    client.get(0, "/").stalled = Some(0);
    let (mut server, before) = (origin.accept(), ringway.peak_memory_kib());
    server.expect(GET).send(format!("HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n", body.len()));
    std::thread::scope(|scope| {
        scope.spawn(|| _ = server.send(&body));
        client.until("the window is full", |own| own.received_bytes > 1 << 20).get(4, "/");
        origin.accept().expect(GET).send(OK);
        client.expect_ok(4);
        assert!(ringway.peak_memory_kib() < before + 8000);
        client.stalled = None;
        assert!(client.body(0) == (body.clone(), "END".into()));
    });
}

#[test]
fn a_client_that_gives_up_frees_its_server_and_its_stream() {
    let (ringway, origin) = proxy("tune.quic.fe.stream.max-concurrent 2", "");
    let mut client = H3::connect(&ringway);
    for (round, stream) in (0..24).zip((0..).step_by(4)) {
        let has_sent_all = round % 4 == 0;
        client.request(stream, "POST /", "", has_sent_all);
        let mut server = origin.accept();
        server.head();
        let halves = [
            (round % 4 != 1, quiche::Shutdown::Read),
            (round % 4 % 3 != 0, quiche::Shutdown::Write),
        ];
        for (_, half) in halves.into_iter().filter(|(is_shut, _)| *is_shut) {
            client.quic.stream_shutdown(stream, half, CANCELLED).unwrap();
        }
        client.flush();
        server.rest();
    }
    ringway.await_counter("frontend web", "h3-resets", 24);
}

#[test]
fn an_early_answer_arrives_whole_and_stops_the_upload() {
    let ringway =
        Ringway::start(&config(&Pki::new(), "tune.quic.fe.stream.max-concurrent 2", &says("no")));
    let mut client = H3::connect(&ringway);
    for stream in (0..40).step_by(4) {
        assert_eq!(
            client.request(stream, "POST /", "", false).response(stream),
            (200, "no".into())
        );
        client.until("it is stopped", |own| own.quic.stream_capacity(stream).is_err());
    }
}

#[test]
fn websocket_works_by_extended_connect() {
    let (ringway, origin) = proxy("", "");
    let mut client = H3::connect(&ringway);
    client.request(0, "CONNECT /chat", ":protocol websocket", false);
    let mut server = origin.accept();
    let head = server.head();
    let key = head.lines().find_map(|line| line.strip_prefix("sec-websocket-key: ")).unwrap();
    let accept = ringway_protocols::websocket::accept(key.as_bytes());
    server.send(format!(
        "HTTP/1.1 101 x\r\nconnection: upgrade\r\nupgrade: websocket\r\nsec-websocket-accept: {accept}\r\n\r\nhi"
    ));
    client.expect(0, &[":status 200", "hi"]).data(0, "bye", true);
    server.expect("bye").half_close();
    client.expect(0, &["END"]);
}

#[test]
fn white_space_and_fields_of_the_connection_do_not_cross() {
    let (ringway, origin) = proxy("", "");
    let mut client = H3::connect(&ringway);
    client.request(0, "GET /", "x  \ty ", true);
    let mut server = origin.accept();
    server.expect("GET / HTTP/1.1\r\nhost: a\r\nx: y\r\n\r\n");
    server.send(OK.replace(
        "OK\r\n",
        "OK\r\nconnection: hop\r\nhop: 1\r\nkeep-alive: 5\r\nproxy-connection: a\r\nupgrade: a\r\n",
    ));
    client.expect_ok(0);
    client.headers(4, ":method GET /b\n:scheme https\n:authority a\n:path /", true);
    client.headers(8, ":method GET\n:scheme https\n:authority a\n:path .b/", true);
    for stream in [4, 8] {
        let answer = client.next(stream);
        assert!(answer == "RESET 0x10e" || answer.starts_with(":status 400"), "{answer}");
    }
    assert!(!server.has_news() && !origin.was_reached());
}
