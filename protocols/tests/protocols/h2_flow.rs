//! Flow control.

use ringway_protocols::h2::frame::DATA;
use ringway_protocols::h2::{Code, Config, Key, Reset};
use ringway_protocols::message::Head;

use crate::h2_pair::Pair;

/// Sends all that the windows allow in one round trip, and says how much that was.
fn round_trip(pair: &mut Pair, stream: Key) -> usize {
    let sent = pair.client.connection.send_data(stream, &vec![0; 4 << 20]);
    pair.settle();
    sent
}

#[test]
fn one_upload_soon_has_most_of_the_buffer_in_flight() {
    let mut pair = Pair::new();
    let (near, far) = pair.open_upload();
    let rounds = [(); 6].map(|()| {
        let sent = round_trip(&mut pair, near);
        pair.server.connection.consume(far, sent);
        pair.settle();
        sent
    });
    assert!(rounds[5] > 1_400_000, "{rounds:?}");
}

#[test]
fn an_upload_of_known_length_gets_its_window_at_once() {
    let mut pair = Pair::new();
    let (near, _) = pair.open("POST / HTTP/1.1\r\ncontent-length: 1000000\r\n\r\n");
    assert_eq!(pair.client.connection.stream_window(near), 1_000_000);
}

#[test]
fn stalled_streams_hold_bounded_memory_and_never_block_another() {
    let (mut pair, config) = (Pair::new(), Config::default());
    let mut held = 0;
    for _ in 0..99 {
        let (near, _) = pair.open("POST / HTTP/1.1\r\ncontent-length: 99999999\r\n\r\n");
        held += round_trip(&mut pair, near);
    }
    assert!(held <= (config.receive_buffer + 99 * config.initial_window) as usize, "{held}");
    let (near, far) = pair.open_upload();
    for _ in 0..20 {
        let sent = round_trip(&mut pair, near);
        assert!(sent >= config.initial_window as usize);
        pair.server.connection.consume(far, sent);
        pair.settle();
    }
}

#[test]
fn a_released_stream_gives_its_share_back() {
    let mut pair = Pair::new();
    for _ in 0..3 {
        let (near, far) = pair.open("POST / HTTP/1.1\r\ncontent-length: 99999999\r\n\r\n");
        assert!(pair.client.connection.stream_window(near) > 1_400_000);
        pair.server.connection.release(far);
    }
}

#[test]
fn data_beyond_the_window_resets_the_stream() {
    let mut pair =
        Pair::with(Config { initial_window: 10, receive_buffer: 0, ..Config::default() });
    let (_, far) = pair.open_upload();
    pair.server.frame(DATA, 0, 1, &[0; 11]).unwrap();
    assert_eq!(
        pair.server.connection.reset_of(far),
        Some(Reset::Violation(Code::FLOW_CONTROL_ERROR))
    );
}

#[test]
fn trailers_follow_a_body_that_ends_exactly_on_the_window() {
    let config = Config { initial_window: 65_535, receive_buffer: 0, ..Config::default() };
    let (mut pair, mut trailers) = (Pair::with(config), Head::new());
    let (near, far) = pair.open_upload();
    assert_eq!(round_trip(&mut pair, near), 65_535);
    trailers.append("sum", "1").unwrap();
    pair.client.connection.send_trailers(near, &trailers);
    pair.settle();
    assert!(pair.server.connection.has_received_end(far));
    assert_eq!(pair.server.heads[1].get("sum"), Some(&b"1"[..]));
}
