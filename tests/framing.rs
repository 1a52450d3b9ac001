//! HTTP/1 messages that are ambiguous, malformed or cut short.

use crate::support::{GET, OK, Ringway, http_proxy, listen, warm_pair};

#[test]
fn an_ambiguous_request_gets_400_and_nothing_is_forwarded() {
    let (ringway, origin) = http_proxy("");
    let faults = [
        "content-length: 1\r\ncontent-length: 2",
        "content-length: +1",
        "content-length: 1 2",
        "content-length:",
        "content-length: 99999999999999999999",
        "transfer-encoding: chunked, gzip",
        "transfer-encoding: identity",
        "transfer-encoding: chunked\r\ntransfer-encoding: chunked",
        "content-length : 1",
        "x: a\rb",
        "x: a\0b",
        "host: b",
        ": empty",
    ];
    for fault in faults {
        let request = format!("POST / HTTP/1.1\r\nhost: a\r\n{fault}\r\n\r\n0\r\n\r\n{GET}");
        ringway.connect().send(request).expect_refusal(400);
    }
    assert!(!origin.was_reached());
    assert_eq!(ringway.counter("frontend web", "request-errors"), faults.len() as u64);
}

#[test]
fn a_head_past_its_limit_is_refused_and_one_within_it_is_not() {
    let (ringway, origin) = http_proxy("");
    let with_field = |len| format!("GET / HTTP/1.1\r\nhost: a\r\nx: {}\r\n\r\n", "v".repeat(len));
    ringway.connect().send(with_field(1 << 20)).expect_refusal(431);
    ringway.connect().send(format!("GET /{}", "p".repeat(20_000))).expect_refusal(414);
    ringway
        .connect()
        .send(format!("GET / HTTP/1.1\r\n{}\r\n", "x: y\r\n".repeat(200)))
        .expect_refusal(400);
    assert!(!origin.was_reached());
    let mut client = ringway.connect();
    client.send(with_field(16_000));
    origin.accept().expect(&with_field(16_000)).send(OK);
    client.expect(OK);
}

#[test]
fn a_length_beside_chunks_is_dropped_and_ends_the_connection() {
    let (ringway, origin) = http_proxy("");
    let mut client = ringway.connect();
    client.send(format!("POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 40\r\ntransfer-encoding: chunked\r\n\r\n0\r\n\r\n{GET}"));
    let mut server = origin.accept();
    server
        .expect("POST / HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n0\r\n\r\n")
        .send(OK);
    assert_eq!(client.response(), (200, "ok".into()));
    client.expect_end();
    assert!(!server.has_news());
}

#[test]
fn a_bad_chunk_fails_the_request_and_the_server_sees_no_end() {
    let (ringway, origin) = http_proxy("");
    let start = "POST / HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n1\r\na\r\n";
    for rest in
        ["1;x=\"open\r\nb\r\n0\r\n\r\n", "1;x=\"a\nb\"\r\nb\r\n0\r\n\r\n", "zz\r\n", "0\n\n"]
    {
        let mut client = ringway.connect();
        client.send(start);
        let mut server = origin.accept();
        server.expect(start);
        client.send(rest).expect_refusal(400);
        server.expect_gone();
    }
}

#[test]
fn a_request_cut_short_is_cut_short_for_the_server() {
    let (ringway, origin) = http_proxy("");
    let start = "POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 9\r\n\r\nabc";
    let mut client = ringway.connect();
    client.send(start);
    let mut server = origin.accept();
    server.expect(start);
    client.half_close().expect_refusal(400);
    server.expect_gone();
    ringway.connect().send("GET / HT").half_close().expect_refusal(400);
}

#[test]
fn a_response_cut_short_gets_no_last_chunk_and_no_page() {
    let (ringway, origin) = http_proxy("");
    for (start, then) in [
        ("HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n2\r\nab\r\n", ""),
        ("HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n2\r\nab\r\n", "junk\r\n"),
        ("HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nab", ""),
    ] {
        let mut client = ringway.connect();
        client.send(GET);
        origin.accept().expect(GET).send(start).send(then);
        client.expect(start).expect_end();
    }
    ringway.await_counter("server web/a", "response-errors", 3);
}

#[test]
fn a_cut_that_the_framing_cannot_show_resets_the_client() {
    let (ringway, origin) = http_proxy("");
    let mut client = ringway.connect();
    client.send("GET / HTTP/1.0\r\n\r\n");
    let mut server = origin.accept();
    server.head();
    server.send("HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n2\r\nab\r\n");
    client.expect("HTTP/1.1 200 OK\r\nconnection: close\r\n\r\nab");
    drop(server);
    assert_eq!(client.rest(), (Vec::new(), true));
}

#[test]
fn a_missing_or_malformed_response_is_a_502() {
    let (ringway, origin) = http_proxy("");
    let oversized = format!("HTTP/1.1 200 OK\r\nx: {}\r\n\r\n", "v".repeat(20_000));
    for response in [
        "",
        "HTTP/1.1 200 OK\r\ncontent-",
        "HTTP/1.1 20 OK\r\n\r\n",
        "HTTP/1.1 2000 OK\r\n\r\n",
        "SSH-2.0-OpenSSH\r\n",
        "HTTP/1.1 200 OK\r\ncontent-length: 1\r\ncontent-length: 2\r\n\r\nab",
        "HTTP/1.1 101 Unasked\r\nconnection: upgrade\r\nupgrade: echo\r\n\r\n",
        &oversized,
    ] {
        let mut client = ringway.connect();
        client.send(GET);
        origin.accept().expect(GET).send(response);
        client.expect_refusal(502);
    }
}

#[test]
fn bytes_behind_a_response_never_answer_another_request() {
    let (ringway, origin) = http_proxy("");
    let (mut client, mut server) = warm_pair(&ringway, &origin);
    client.send(GET);
    server.expect(GET).send(format!("{OK}HTTP/1.1 200 OK\r\ncontent-length: 6\r\n\r\nplanted"));
    client.expect(OK).send(GET);
    origin.accept().expect(GET).send(OK);
    client.expect(OK);
    server.expect_gone();
}

#[test]
fn a_backend_without_servers_is_a_503_and_head_gets_no_body() {
    let ringway = Ringway::start(&listen("http", 1, ""));
    let mut client = ringway.connect();
    assert_eq!(client.send(GET).response().0, 503);
    client.send("HEAD / HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n");
    assert!(client.head().starts_with("HTTP/1.1 503 "));
    client.expect_end();
}
