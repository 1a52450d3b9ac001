//! The life of streams and of their connection.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use ringway_protocols::h1::Limits;
use ringway_protocols::h2::frame::{DATA, END_STREAM, GOAWAY, PADDED, RST_STREAM};
use ringway_protocols::h2::{Code, Config, Event, Reset};
use ringway_protocols::message::Head;

use crate::h2_pair::{GET, Pair, encode};

#[test]
fn a_whole_exchange_arrives_however_it_is_split() {
    for piece in [1, 2, 7, 9, 10, 4096, usize::MAX] {
        let limits = Limits { max_head_bytes: 50_000, max_fields: 10 };
        let mut pair = Pair::with(Config { limits, ..Config::default() });
        (pair.client.piece, pair.server.piece) = (piece, piece);
        let (near, far) = pair.open_upload();
        pair.server.frame(DATA, PADDED, 1, b"\x03abc\0\0\0").unwrap();
        pair.client.connection.send_data(near, b"def");
        pair.client.connection.send_end(near);

        let (mut hints, mut large, mut trailers) = (Head::new(), Head::new(), Head::new());
        hints.set_status(103).unwrap();
        large.append("large", "x".repeat(40_000)).unwrap();
        trailers.append("sum", "1").unwrap();
        let server = &mut pair.server.connection;
        server.send_response(far, &hints);
        server.send_response(far, &large);
        server.send_data(far, b"answer");
        server.send_trailers(far, &trailers);
        pair.settle();

        assert_eq!(pair.server.connection.attached(far), b"abcdef");
        assert_eq!(pair.client.connection.attached(near), b"answer");
        let [hints, response, trailers] = &pair.client.heads[..] else { panic!("three heads") };
        assert_eq!((hints.status(), response.get("large")), (103, large.get("large")));
        assert_eq!(trailers.get("sum"), Some(&b"1"[..]));
        assert!(pair.server.connection.has_received_end(far));
        assert!(pair.client.connection.has_received_end(near));
    }
}

#[test]
fn the_end_rides_on_the_last_frame_while_that_is_unsent() {
    let mut pair = Pair::new();
    let (_, far) = pair.open_upload();
    pair.server.connection.send_response(far, &Head::new());
    pair.server.connection.send_end(far);
    pair.settle();
    assert!(matches!(pair.client.events.last(), Some(Event::Head { end: true, .. })));
}

#[test]
fn a_body_that_differs_from_its_length_resets_only_its_stream() {
    for (body, flags) in [(&b"abc"[..], 0), (b"a", END_STREAM), (b"", END_STREAM)] {
        let mut pair = Pair::new();
        let (near, far) = pair.open("POST / HTTP/1.1\r\ncontent-length: 2\r\n\r\n");
        let (_, other) = pair.open_upload();
        pair.server.frame(DATA, flags, 1, body).unwrap();
        pair.server.frame(DATA, END_STREAM, 3, b"fine").unwrap();
        pair.settle();
        assert_eq!(
            pair.client.connection.reset_of(near),
            Some(Reset::ByPeer(Code::PROTOCOL_ERROR))
        );
        assert!(pair.server.connection.attached(far).is_empty());
        assert!(!pair.server.connection.has_received_end(far));
        assert_eq!(pair.server.connection.attached(other), b"fine");
    }
}

#[test]
fn trailers_cannot_cut_a_body_short() {
    let mut pair = Pair::new();
    let (_, stream) = pair.open("POST / HTTP/1.1\r\ncontent-length: 2\r\n\r\n");
    assert_eq!(pair.server.block(1, true, &[("a", "b")]), Some(Event::Reset { stream }));
}

#[test]
fn frames_that_cross_a_reset_are_dropped_without_complaint() {
    let mut pair = Pair::new();
    let (_, far) = pair.open_upload();
    pair.server.connection.release(far);
    pair.server.events.clear();
    (0..5000).for_each(|_| pair.server.frame(DATA, 0, 1, b"late").unwrap());
    assert_eq!(pair.server.events, []);
    assert_eq!(pair.server.block(1, true, &[("a", "b")]), None);
    assert_eq!(pair.server.sent(RST_STREAM), [(1, vec![0, 0, 0, 8])]);
    assert_eq!(pair.server.connection.glitches(), 0);
}

#[test]
fn a_stream_beyond_the_limit_is_refused() {
    let mut pair = Pair::with(Config { max_streams: 1, ..Config::default() });
    pair.open_upload();
    assert!(!pair.client.connection.has_room());
    assert_eq!(pair.server.block(3, true, &GET), None);
    assert_eq!(pair.server.sent(RST_STREAM), [(3, vec![0, 0, 0, 7])]);
}

#[test]
fn draining_admits_a_request_on_its_way_and_then_closes_the_door() {
    let mut pair = Pair::new();
    pair.server.connection.drain();
    assert!(!pair.server.connection.is_drained());
    let (near, far) = pair.open_upload();
    assert_eq!(pair.client.connection.reset_of(near), None);
    assert!(!pair.client.connection.has_room());
    assert_eq!(pair.server.block(3, true, &GET), None);
    pair.server.connection.release(far);
    assert!(pair.server.connection.is_drained());
}

#[test]
fn streams_that_a_goaway_leaves_out_count_as_refused() {
    let mut pair = Pair::new();
    let (first, second) = (pair.open_upload().0, pair.open_upload().0);
    pair.client.frame(GOAWAY, 0, 0, &[0, 0, 0, 1, 0, 0, 0, 0]).unwrap();
    assert_eq!(pair.client.connection.reset_of(first), None);
    assert_eq!(pair.client.connection.reset_of(second), Some(Reset::ByPeer(Code::REFUSED_STREAM)));
}

fn payloads() -> impl Strategy<Value = Vec<u8>> {
    prop_oneof![
        Just(encode(&GET)),
        Just(encode(&[(":status", "200"), ("content-length", "4")])),
        Just(encode(&[("a", "b")])),
        vec(0..5_u8, 4),
        vec(prop_oneof![0..9_u8, any::<u8>()], 0..13),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1500,
        rng_seed: RngSeed::Fixed(9113),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_frames_mean_the_same_however_they_are_split(
        frames in vec((prop_oneof![0..2_u8, 0..11_u8], prop_oneof![4..6_u8, any::<u8>()], prop_oneof![Just(1), Just(3), 0..8_u32], payloads()), 0..8),
        piece in 1..12_usize,
        to_client: bool,
    ) {
        let run = |piece| {
            let mut pair = Pair::new();
            let (near, far) = pair.open_upload();
            let (mut end, key) = if to_client { (pair.client, near) } else { (pair.server, far) };
            end.piece = piece;
            let outcome = frames.iter().try_for_each(|(kind, flags, stream, payload)| end.frame(*kind, *flags, *stream, payload));
            (outcome, format!("{:?}", end.heads), end.connection.attached(key).clone(), end.take_output())
        };
        prop_assert_eq!(run(piece), run(usize::MAX));
    }
}
