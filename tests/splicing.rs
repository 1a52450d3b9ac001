//! Bodies and tunnels that pass from socket to socket in the kernel.

use std::process::Command;
use std::thread;

use crate::support::{GET, OK, Origin, Peer, Ringway, listen, noise, proxy, ruled};

const LEN: usize = 8 << 20;
const BOTH: &str = " option splice-request\n option splice-response";

fn ask(ringway: &Ringway, origin: &Origin) -> (Peer, Peer) {
    let mut client = ringway.connect();
    client.send(GET);
    let mut server = origin.accept();
    server.expect(GET);
    (client, server)
}

fn length_head(len: usize) -> String {
    format!("HTTP/1.1 200 OK\r\ncontent-length: {len}\r\n\r\n")
}

/// Sends `bytes` while `receive` runs.
fn pass<T>(from: &Peer, bytes: &[u8], receive: impl FnOnce() -> T) -> T {
    let mut writer = from.writer();
    thread::scope(|scope| {
        scope.spawn(move || _ = writer.send(bytes));
        receive()
    })
}

#[test]
fn counted_bodies_arrive_whole_and_both_connections_go_on() {
    for (options, is_spliced) in [
        (BOTH, true),
        (" option splice-auto", true),
        (" option splice-auto\nglobal\n maxpipes 1\n tune.pipesize 4096", true),
        (" option splice-auto\nglobal\n nosplice", false),
    ] {
        let ((ringway, origin), body) = (ruled("http", options), noise(1, LEN));
        let head = format!("POST / HTTP/1.1\r\nhost: a\r\ncontent-length: {LEN}\r\n\r\n");
        let mut client = ringway.connect();
        let mut server = pass(&client, &[head.as_bytes(), &body, GET.as_bytes()].concat(), || {
            let mut server = origin.accept();
            assert!(server.expect(&head).read(LEN) == body);
            server
        });
        server.send(length_head(LEN));
        assert!(pass(&server, &body, || client.expect(&length_head(LEN)).read(LEN)) == body);
        server.expect(GET).send(OK);
        client.expect(OK);
        for counter in ["spliced-in", "spliced-out"] {
            assert_eq!(ringway.counter("frontend web", counter) > 0, is_spliced, "{options}");
        }
    }
}

#[test]
fn chunks_keep_their_framing_and_their_trailers() {
    let ((ringway, origin), body) = (ruled("http", BOTH), noise(2, LEN));
    let (mut client, server) = ask(&ringway, &origin);
    let mut wire = b"HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n".to_vec();
    for chunk in body.chunks(700_001) {
        wire.extend([format!("{:x}\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat());
    }
    wire.extend(b"0\r\nsum: 1\r\n\r\n");
    let (received, trailers) = pass(&server, &wire, || (client.head(), client.chunked_body()).1);
    assert!(received == body && trailers.contains("sum: 1"));
    assert!(ringway.counter("backend web", "spliced-in") > 0);
}

#[test]
fn a_body_that_is_cut_short_is_seen_so() {
    let ((ringway, origin), body) = (ruled("http", BOTH), noise(3, LEN));
    for head in [
        length_head(LEN + 1),
        "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\nfffffff\r\n".into(),
    ] {
        let (mut client, mut server) = ask(&ringway, &origin);
        let rest = thread::scope(|scope| {
            scope.spawn(|| _ = server.send(&head).send(&body).half_close());
            (client.head(), client.rest().0).1
        });
        assert!(rest.len() == LEN || !rest.ends_with(b"\r\n0\r\n\r\n") && rest.len() > LEN);
    }
    ringway.await_counter("backend web", "response-errors", 2);
}

#[test]
fn a_client_that_takes_nothing_holds_the_server_back_and_times_out() {
    let (ringway, origin) = ruled("http", &format!("{BOTH}\n timeout client 200ms"));
    let ((_client, mut server), block) = (ask(&ringway, &origin), noise(4, 1 << 20));
    server.send(length_head(1 << 30));
    assert!((0..1024).take_while(|_| server.try_send(&block).is_ok()).count() < 128);
    ringway.await_counter("frontend web", "client-aborts", 1);
}

#[test]
fn a_tunnel_passes_all_bytes_around_urgent_data_and_then_the_close() {
    let (ringway, origin) =
        proxy("tcp", "option.splice-request = true\noption.splice-response = true");
    let (mut client, body) = (ringway.connect(), noise(5, LEN));
    let mut server = origin.accept();
    assert!(pass(&client, &body, || server.read(LEN)) == body);
    client.socket().send_out_of_band(b"!").unwrap();
    client.send("after");
    server.expect("after");
    client.half_close();
    server.expect_end();
    assert!(pass(&server, &body, || client.read(LEN)) == body);
    assert!(ringway.counter("frontend web", "spliced-out") > LEN as u64 / 2);
}

#[test]
fn a_flag_forbids_splicing() {
    let (origin, body) = (Origin::new(), noise(9, LEN));
    let mut command = Command::new(Ringway::BINARY);
    command.arg("-dS");
    let settings = format!("server.a = '{}'\noption.splice-auto = true", origin.address());
    let ringway = Ringway::start_with(command, &listen("http", 1, &settings));
    let (mut client, mut server) = ask(&ringway, &origin);
    server.send(length_head(LEN));
    assert!(pass(&server, &body, || client.expect(&length_head(LEN)).read(LEN)) == body);
    assert_eq!(ringway.counter("frontend web", "spliced-out"), 0);
}
