use std::io::{Read, Write};
use std::time::{Duration, Instant};

use crate::support::{ORIGIN, Origin, read_head, run};

const OK: &str = "HTTP/1.1 200 OK\r\ncontent-type: text/plain\r\n";

#[test]
fn the_url_sets_status_size_and_framing() {
    let origin = Origin::start(&[]);
    assert_eq!(origin.get("/"), format!("{OK}content-length: 0\r\n\r\n"));
    assert_eq!(
        origin.get("/?s=3;c=0"),
        format!("{OK}cache-control: no-cache\r\ncontent-length: 3\r\n\r\n012")
    );
    assert_eq!(
        origin.get("/?s=3&k=1"),
        format!("{OK}transfer-encoding: chunked\r\n\r\n3\r\n012\r\n0\r\n\r\n")
    );
    assert_eq!(origin.get("/?k=1"), format!("{OK}transfer-encoding: chunked\r\n\r\n0\r\n\r\n"));
    assert_eq!(
        origin.get("/?r=204&s=3"),
        "HTTP/1.1 204 No Content\r\ncontent-type: text/plain\r\n\r\n"
    );
    assert_eq!(
        origin.ask("HEAD /?s=5g HTTP/1.1\r\n\r\n"),
        format!("{OK}content-length: 5368709120\r\n\r\n")
    );
    assert_ne!(origin.get("/?s=1k&R=1"), origin.get("/?s=1k"));
    assert!(origin.get("/?").contains("s=SIZE"));
}

#[test]
fn the_name_shows_in_a_field_and_as_the_default_body() {
    let origin = Origin::start(&["--name", "one", "--threads", "2"]);
    assert_eq!(origin.get("/"), format!("{OK}x-origin: one\r\ncontent-length: 4\r\n\r\none\n"));
}

#[test]
fn pipelined_requests_are_answered_in_order_until_one_closes() {
    let start = Instant::now();
    let answer = Origin::start(&[]).ask(
        "POST /?r=201&t=50 HTTP/1.1\r\ncontent-length: 2\r\n\r\nhi\
         POST /?r=202 HTTP/1.1\r\ntransfer-encoding: chunked\r\n\r\n1\r\nx\r\n0\r\n\r\n\
         GET /?r=203&K=1 HTTP/1.0\r\n\r\nGET /?r=404&C=1 HTTP/1.1\r\n\r\nGET /?r=500 HTTP/1.1\r\n\r\n",
    );
    let statuses: Vec<_> =
        answer.split("HTTP/1.1 ").skip(1).map(|response| &response[..3]).collect();
    assert_eq!(statuses, ["201", "202", "203", "404"]);
    assert!(
        answer.contains("connection: keep-alive") && answer.ends_with("connection: close\r\n\r\n")
    );
    assert!(start.elapsed() >= Duration::from_millis(50));
}

#[test]
fn an_upload_is_invited_once_and_can_be_answered_before_it_ends() {
    let origin = Origin::start(&[]);
    let mut stream = origin.connect();
    stream
        .write_all(b"PUT /?A=1 HTTP/1.1\r\nexpect: 100-continue\r\ncontent-length: 2\r\n\r\n")
        .unwrap();
    assert!(read_head(&mut stream).starts_with("HTTP/1.1 100"));
    assert!(read_head(&mut stream).starts_with(OK));
    stream.write_all(b"hiGET /?r=404 HTTP/1.1\r\n\r\n").unwrap();
    assert!(read_head(&mut stream).starts_with("HTTP/1.1 404"));
}

#[test]
fn a_head_larger_than_a_receive_buffer_is_gathered() {
    let request = format!("GET /?s=1 HTTP/1.1\r\na: {}\r\n\r\n", "b".repeat(100_000));
    assert_eq!(
        Origin::start(&[]).ask(&request.repeat(2)),
        format!("{OK}content-length: 1\r\n\r\n0").repeat(2)
    );
}

#[test]
fn a_huge_body_is_streamed_and_its_stalled_reader_blocks_nobody() {
    let origin = Origin::start(&[]);
    let mut stream = origin.connect();
    stream.write_all(b"GET /?s=1000g HTTP/1.1\r\n\r\n").unwrap();
    read_head(&mut stream);
    let mut body = vec![0; 3 << 20];
    stream.read_exact(&mut body).unwrap();
    assert!(body.chunks(64).all(|line| line == &body[..64]));
    assert!(origin.get("/").starts_with(OK));
}

#[test]
fn bad_requests_and_bad_flags_are_told_the_cause() {
    let origin = Origin::start(&[]);
    for (answer, cause) in [
        (origin.get("/?s=big"), "s=big: expected a whole number"),
        (origin.get("/?r=99"), "expected a status"),
        (origin.ask("GET / HTTP/1.1\r\ncontent-length: x\r\n\r\n"), "Content-Length is malformed"),
    ] {
        assert!(answer.starts_with("HTTP/1.1 400") && answer.contains(cause), "{answer}");
    }
    let second = run(ORIGIN, ["--listen", &origin.address.to_string(), "--threads", "2"]);
    assert!(second.code == 2 && second.stderr.contains("in use"), "{}", second.stderr);
}
