//! What a hostile peer can make a connection do.

use std::time::Duration;

use ringway_protocols::h2::frame::*;
use ringway_protocols::h2::{Code, Config, Error, Event};
use ringway_protocols::message::Head;

use crate::h2_pair::{End, GET, Pair, encode};

/// Repeats `step`, which is given a new stream number each time, and expects the connection to end.
fn assert_cut_off(mut server: End, mut step: impl FnMut(&mut End, u32) -> Result<(), Error>) {
    let error = (1..1100).find_map(|round| step(&mut server, 2 * round + 1).err());
    assert_eq!(error.map(|error| error.code), Some(Code::ENHANCE_YOUR_CALM));
    assert!(server.connection.stream_count() <= 200);
    assert!(server.connection.output().len() < 32 << 10);
    assert_eq!(server.sent(GOAWAY).len(), 1);
}

fn busy_server() -> End {
    let mut pair = Pair::new();
    pair.open_upload();
    pair.server
}

#[test]
fn a_flood_of_frames_that_carry_nothing_ends_the_connection() {
    for (kind, stream, payload) in [
        (PING, 0, &[0; 8][..]),
        (SETTINGS, 0, &[]),
        (DATA, 1, &[]),
        (PRIORITY, 1, &[0; 5]),
        (WINDOW_UPDATE, 0, &[0, 0, 0, 1]),
        (GOAWAY, 0, &[0; 8]),
        (0xee, 0, &[]),
    ] {
        assert_cut_off(busy_server(), |server, _| server.frame(kind, 0, stream, payload));
    }
}

#[test]
fn rapid_resets_end_the_connection_whoever_sends_them() {
    for (kind, payload) in [(RST_STREAM, [0, 0, 0, 8]), (WINDOW_UPDATE, [0; 4])] {
        assert_cut_off(busy_server(), |server, id| {
            server.frame(HEADERS, END_HEADERS | END_STREAM, id, &encode(&GET))?;
            server.frame(kind, 0, id, &payload)
        });
    }
}

#[test]
fn endless_continuation_ends_the_connection() {
    for fragment in [&[][..], &[0x82], &[0x82; 16_384]] {
        let mut server = busy_server();
        server.frame(HEADERS, 0, 3, &[]).unwrap();
        assert_cut_off(server, |server, _| server.frame(CONTINUATION, 0, 3, fragment));
    }
}

#[test]
fn a_small_block_cannot_expand_without_bound() {
    let bomb = [&b"\x40\x01a\x7f\xa1\x1e"[..], &[b'x'; 4000], &[0xbe; 10_000]].concat();
    assert_cut_off(busy_server(), |server, id| server.frame(HEADERS, END_HEADERS, id, &bomb));
}

#[test]
fn a_window_that_opens_a_byte_at_a_time_ends_the_connection() {
    let mut server = busy_server();
    let stream = server.stream();
    server.frame(SETTINGS, 0, 0, &[0, 4, 0, 0, 0, 0]).unwrap();
    server.connection.send_response(stream, &Head::new());
    assert_cut_off(server, |server, _| {
        server.frame(WINDOW_UPDATE, 0, 1, &[0, 0, 0, 1])?;
        server.connection.send_data(stream, b"a long body");
        Ok(())
    });
}

#[test]
fn pings_may_go_on_for_ever_beside_real_work_or_over_time() {
    let mut server = Pair::new().server;
    for round in 0..3000 {
        server.frame(PING, 0, 0, &[0; 8]).unwrap();
        server.block(2 * round + 1, true, &GET);
        let stream = server.stream();
        server.connection.send_response(stream, &Head::new());
        server.connection.release(stream);
    }
    for _ in 0..3000 {
        server.frame(PING, 0, 0, &[0; 8]).unwrap();
        server.connection.time_passed(Duration::from_millis(10));
    }
    assert_eq!(server.sent(PING).len(), 6000);
}

#[test]
fn glitches_first_drain_the_connection_and_then_end_it() {
    let mut server = Pair::with(Config { glitch_limit: Some(4), ..Config::default() }).server;
    for (id, drains) in [(1, false), (3, false), (5, true), (7, true)] {
        assert_eq!(server.block(id, true, &[("a", "b")]), Some(Event::Malformed));
        assert_eq!(server.connection.is_draining(), drains);
    }
    assert!(server.connection.is_abused());
    assert_eq!(server.frame(PING, 0, 0, &[0; 8]).unwrap_err().code, Code::ENHANCE_YOUR_CALM);
}
