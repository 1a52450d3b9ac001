//! Under each flood, memory stays bounded and another client is still served.

use std::thread;

use ringway_protocols::h2::frame::*;

use crate::support::h2::{H2, WINDOW_SETTING, encode_block, encode_frame, request};
use crate::support::{Peer, Responder, Ringway, http_proxy, listen, ruled};

/// Far more rounds than any limit allows.
const ROUNDS: u32 = 20_000;
const MAX_GROWTH_KIB: u64 = 12 << 10;

fn get(stream: u32) -> Vec<u8> {
    encode_frame(HEADERS, END_HEADERS | END_STREAM, stream, &encode_block(&request("GET /", "")))
}

/// Sends `start`, and then a `round` for each of many stream numbers. Ringway must end that.
fn survives(start: &[u8], round: impl Fn(u32) -> Vec<u8>) -> Ringway {
    let origin = Responder::new("fine");
    let ringway = Ringway::start(&listen("http", 1, &format!("server.a = '{}'", origin.address)));
    let (mut other, mut client) = (ringway.connect(), H2::connect(&ringway));
    other.get();
    let (before, mut writer) = (ringway.peak_memory_kib(), client.peer.writer());
    let flood: Vec<u8> =
        start.iter().copied().chain((1..ROUNDS).flat_map(|n| round(2 * n + 1))).collect();
    let flooding = thread::spawn(move || drop(writer.try_send(flood)));
    (0..20).for_each(|_| assert_eq!(other.get(), "fine"));
    ringway.await_counter("frontend web", "h2-errors", 1);
    client.peer.rest();
    flooding.join().unwrap();
    assert_eq!(other.get(), "fine");
    let growth = ringway.peak_memory_kib() - before;
    assert!(growth < MAX_GROWTH_KIB, "{growth} KiB");
    ringway
}

#[test]
fn rapid_resets_reach_few_servers() {
    for (kind, payload) in [(RST_STREAM, [0, 0, 0, 8]), (WINDOW_UPDATE, [0; 4])] {
        let ringway =
            survives(&[], |stream| [get(stream), encode_frame(kind, 0, stream, &payload)].concat());
        assert!(ringway.counter("frontend web", "h2-streams") < 1500);
        assert!(ringway.counter("backend web", "total") < 150);
    }
}

#[test]
fn endless_continuation() {
    for fragment in [&[][..], &[0x82; 1100]] {
        survives(&encode_frame(HEADERS, 0, 1, &[]), |_| encode_frame(CONTINUATION, 0, 1, fragment));
    }
}

#[test]
fn pings_settings_and_priorities() {
    for (kind, stream, payload) in
        [(PING, 0, &[0; 8][..]), (SETTINGS, 0, &[]), (PRIORITY, 1, &[0; 5])]
    {
        survives(&[], |_| encode_frame(kind, 0, stream, payload));
    }
}

#[test]
fn empty_data_frames() {
    let post = encode_frame(HEADERS, END_HEADERS, 1, &encode_block(&request("POST /", "")));
    survives(&post, |_| encode_frame(DATA, 0, 1, &[]));
}

#[test]
fn malformed_requests() {
    survives(&[], |stream| encode_frame(HEADERS, END_HEADERS, stream, &[0x82]));
}

#[test]
fn a_client_that_asks_and_never_reads_is_stopped_and_timed_out() {
    let rule = format!("http-request return status 200 hdr large {}", "x".repeat(1800));
    let (ringway, _origin) = ruled(
        "http",
        &format!(
            "{rule}\n timeout client 500ms\nglobal\n tune.sndbuf.client 16384\n tune.h2.fe.max-frames-at-once 50"
        ),
    );
    let before = ringway.peak_memory_kib();
    let peer = Peer::connect_with(ringway.address(), |socket| {
        socket.set_recv_buffer_size(16_384).unwrap()
    });
    let mut client = H2::client(peer, &[]);
    let _ = client.peer.try_send((0..ROUNDS).flat_map(|n| get(2 * n + 1)).collect::<Vec<_>>());
    ringway.await_counter("frontend web", "active", 0);
    assert!(ringway.counter("frontend web", "h2-streams") < 1000);
    assert!(ringway.peak_memory_kib() - before < MAX_GROWTH_KIB);
}

#[test]
fn streams_without_windows_hold_little_of_their_responses() {
    let (ringway, origin) = http_proxy("");
    let mut client = H2::client(ringway.connect(), &[(WINDOW_SETTING, 0)]);
    let before = ringway.peak_memory_kib();
    let servers = (0..40).map(|n| {
        client.peer.send(get(2 * n + 1));
        let mut server = origin.accept();
        server.head();
        server.send("HTTP/1.1 200 OK\r\ncontent-length: 999999999\r\n\r\n");
        client.expect_start(&format!("{} :status: 200", 2 * n + 1));
        server.socket().set_nonblocking(true).unwrap();
        while server.try_send([0; 65_536]).is_ok() {}
        server
    });
    let _servers: Vec<_> = servers.collect();
    client.sync();
    assert!(ringway.peak_memory_kib() - before < MAX_GROWTH_KIB);
}

#[test]
fn the_glitch_threshold_drains_a_connection_and_then_ends_it_with_a_log_line() {
    let text = "log stderr format raw local0\n log-format '%ts %[fc_glitches] %r'\nglobal\n tune.h2.fe.glitches-threshold 4\n tune.h2.log-errors connection";
    let (ringway, _origin) = ruled("http", text);
    let mut client = H2::connect(&ringway);
    for stream in [1, 3, 5] {
        client.headers(stream, "a: b", true).expect(&format!("{stream} RESET 1"));
    }
    assert_eq!(client.expect("GOAWAY 205 0").next_frame().0.kind, PING);
    client.headers(7, "a: b", true).expect("7 RESET 1").expect("GOAWAY 7 11").peer.expect_end();
    assert_eq!(ringway.await_line(|line| line.starts_with("PR")), "PR 5 <BADREQ>");
}
