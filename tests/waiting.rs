//! Rules that wait: for a body, for a while, or to inspect a TCP stream.

use std::time::{Duration, Instant};

use crate::support::{GET, OK, Origin, Ringway, noise, ruled};

#[test]
fn a_buffered_body_is_invited_inspected_and_then_forwarded_whole() {
    let (ringway, origin) = ruled(
        "http",
        "option http-buffer-request\n http-request deny if { req.body_param(user) root }",
    );
    let head = "POST / HTTP/1.1\r\nexpect: 100-continue\r\ntransfer-encoding: chunked\r\n\r\n";
    let mut client = ringway.connect();
    client
        .send(head)
        .expect("HTTP/1.1 100 Continue\r\n\r\n")
        .send("7\r\nuser=ro\r\n")
        .send("2\r\not\r\n0\r\n\r\n");
    assert_eq!(client.response().0, 403);
    assert!(!origin.was_reached());

    let body = noise(1, 100_000);
    client.send("PUT / HTTP/1.1\r\ncontent-length: 100000\r\n\r\n").send(&body);
    assert!(
        origin.accept().expect("PUT / HTTP/1.1\r\ncontent-length: 100000\r\n\r\n").read(body.len())
            == body
    );
}

#[test]
fn a_large_buffer_lets_rules_see_a_large_body() {
    let origin = Origin::new();
    let ringway = Ringway::start(&format!(
        "global\n tune.bufsize.large 1m\nlisten web\n mode http\n bind 127.0.0.1:0\n server a {}\n\
         http-request wait-for-body time 30s use-large-buffer\n http-request deny if {{ req.body -m sub needle }}\n",
        origin.address()
    ));
    let mut client = ringway.connect();
    client
        .send("POST / HTTP/1.1\r\ncontent-length: 900006\r\n\r\n")
        .send("x".repeat(900_000))
        .send("needle");
    assert_eq!(client.response().0, 403);
}

#[test]
fn a_body_that_is_late_is_a_408_and_a_client_that_leaves_ends_the_wait() {
    let (ringway, origin) = ruled(
        "http",
        "http-request wait-for-body time 50ms if { path /short }\n http-request wait-for-body time 1h",
    );
    ringway
        .connect()
        .send("POST /short HTTP/1.1\r\ncontent-length: 9\r\n\r\nabc")
        .expect_refusal(408);
    ringway
        .connect()
        .send("POST / HTTP/1.1\r\ncontent-length: 9\r\n\r\nabc")
        .half_close()
        .expect_refusal(400);
    assert!(!origin.was_reached());
}

#[test]
fn a_response_body_can_be_inspected() {
    let (ringway, origin) = ruled(
        "http",
        "http-response wait-for-body time 30s\n http-response set-header x-len %[res.body_len]",
    );
    let mut client = ringway.connect();
    client.send(GET);
    origin.accept().expect(GET).send("HTTP/1.1 200 OK\r\ncontent-length: 4\r\n\r\nab").send("cd");
    client.expect("HTTP/1.1 200 OK\r\nx-len: 4\r\ncontent-length: 4\r\n\r\nabcd");
}

#[test]
fn pause_tarpit_and_set_timeout_take_their_time() {
    let (ringway, origin) = ruled(
        "http",
        "timeout tarpit 100ms
         http-request tarpit deny_status 429 if { path /trap }
         http-request pause 100ms if { path /pause }
         http-request set-timeout server 100ms if { path /slow }",
    );
    let timed = |action: &dyn Fn()| {
        let start = Instant::now();
        action();
        assert!(start.elapsed() >= Duration::from_millis(100));
    };
    timed(&|| ringway.connect().send("GET /trap HTTP/1.1\r\n\r\n").expect_refusal(429));
    timed(&|| {
        let mut client = ringway.connect();
        client.send("GET /pause HTTP/1.1\r\n\r\n");
        origin.accept().send(OK);
    });
    timed(&|| ringway.connect().send("GET /slow HTTP/1.1\r\n\r\n").expect_refusal(504));
}

#[test]
fn a_client_that_speaks_before_the_inspect_delay_ends_can_be_rejected() {
    let rules = "tcp-request inspect-delay 300ms\n tcp-request content reject if REQ_CONTENT";
    let (ringway, origin) = ruled("tcp", rules);
    ringway.connect().send("EHLO\r\n").expect_gone();
    assert!(!origin.was_reached());
    let mut patient = ringway.connect();
    origin.accept().send("220\r\n");
    patient.expect("220\r\n");
}

#[test]
fn a_tcp_response_is_inspected_while_the_request_flows() {
    let (ringway, origin) = ruled(
        "tcp",
        "tcp-response inspect-delay 30s
         tcp-response content reject if { res.payload(0,3) -m str ERR }
         tcp-response content close if { res.payload(0,3) -m str BYE }",
    );
    for (reply, delivered) in [("ERR secret", ""), ("BYE now", "BYE now")] {
        let mut client = ringway.connect();
        let mut server = origin.accept();
        client.send("ask");
        server.expect("ask").send(reply).expect_gone();
        client.expect(delivered).expect_gone();
    }
}
