use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use ringway_protocols::h1::{self, BodyDecoder, Connection, Framing, Limits};
use ringway_protocols::message::{Head, Method};

use crate::support::{decode, fields};

const REQUEST_LINES: &[&str] = &[
    "GET / HTTP/1.1",
    "\r\nPOST /a HTTP/1.0",
    "OPTIONS * HTTP/1.1",
    "CONNECT a:80 HTTP/1.1",
    "PUT http://u@a:80?q HTTP/1.1",
    "X https://a: HTTP/1.1",
];
const STATUS_LINES: &[&str] =
    &["HTTP/1.1 200 OK", "HTTP/1.0 404", "HTTP/1.1 101 S", "HTTP/1.1 304 "];
const FIELD_LINES: &[&str] = &[
    "Host: a",
    "host: a:80",
    "Content-Length: 1",
    "content-length: 01,1",
    "Transfer-Encoding: chunked",
    "Connection: close, x ,, Upgrade",
    "connection: keep-alive",
    "Upgrade: h2c,irc",
    "upgrade: h2",
    "TE: gzip, trailers",
    "Expect: 100-continue",
    "A:",
    " folded",
    "b: c",
];
const CHUNK_PIECES: &[&str] = &["1\r\nx\r\n", "2;a=\"b\"\r\nxy\r\n", "0\r\n", "a: b\r\n", "\r\n"];

/// Text with up to two bytes overwritten: unlike plain noise, it reaches deep into the parsers.
fn damaged(text: impl Strategy<Value = String>) -> impl Strategy<Value = Vec<u8>> {
    let byte = prop_oneof![any::<u8>(), select(&b"\r\n\0 \t:,;\"@/["[..])];
    (text, vec((any::<usize>(), byte), 0..3)).prop_map(|(text, edits)| {
        let mut bytes = text.into_bytes();
        let len = bytes.len();
        edits.into_iter().for_each(|(at, byte)| bytes[at % len] = byte);
        bytes
    })
}

fn heads(start_lines: &'static [&'static str]) -> impl Strategy<Value = Vec<u8>> {
    damaged((select(start_lines), vec(select(FIELD_LINES), 0..6)).prop_map(|(start, fields)| {
        [start].iter().chain(&fields).chain(&[""]).flat_map(|line| [line, "\r\n"]).collect()
    }))
}

/// The fields that an encoder passes through as they are.
fn plain_fields(head: &Head) -> Vec<String> {
    let mut head = head.clone();
    head.retain(|name, _| name != b"content-length" && name != b"transfer-encoding");
    fields(&head)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(9112),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn noise_never_panics(input in vec(any::<u8>(), 0..64), max_head_bytes in 0..80_usize, max_fields in 0..3_usize) {
        let limits = Limits { max_head_bytes, max_fields };
        let _ = h1::parse_request(&input, &mut Head::new(), limits);
        let _ = h1::parse_response(&input, Method::Get, &mut Head::new(), limits);
        let _ = decode(BodyDecoder::with_limits(Framing::Chunked, limits), &input, 7);
    }

    #[test]
    fn an_accepted_request_means_the_same_to_the_next_hop(input in heads(REQUEST_LINES)) {
        let (mut first, mut second, mut wire) = (Head::new(), Head::new(), Vec::new());
        if let Ok(Some(parsed)) = h1::parse_request(&input, &mut first, Limits::default()) {
            h1::encode_request(&first, parsed.framing, Connection::Omit, &mut wire);
            let again = h1::parse_request(&wire, &mut second, Limits::default()).unwrap().unwrap();
            prop_assert_eq!((again.consumed, again.framing), (wire.len(), parsed.framing));
            prop_assert_eq!((first.method_bytes(), first.target()), (second.method_bytes(), second.target()));
            prop_assert_eq!((plain_fields(&first), first.upgrade), (plain_fields(&second), second.upgrade));
        }
    }

    #[test]
    fn an_accepted_response_means_the_same_to_the_next_hop(
        input in heads(STATUS_LINES),
        method in select(&[Method::Get, Method::Head, Method::Connect][..]),
    ) {
        let (mut first, mut second, mut wire) = (Head::new(), Head::new(), Vec::new());
        if let Ok(Some(parsed)) = h1::parse_response(&input, method, &mut first, Limits::default()) {
            h1::encode_response(&first, parsed.framing, Connection::Omit, &mut wire);
            let again = h1::parse_response(&wire, method, &mut second, Limits::default()).unwrap().unwrap();
            prop_assert_eq!((again.consumed, again.framing), (wire.len(), parsed.framing));
            prop_assert_eq!((first.status(), first.reason()), (second.status(), second.reason()));
            prop_assert_eq!(plain_fields(&first), plain_fields(&second));
        }
    }

    #[test]
    fn a_head_is_accepted_in_pieces_exactly_when_it_is_whole(input in heads(REQUEST_LINES), piece in 1..20_usize) {
        let limits = Limits::default();
        let parse = |input| h1::parse_request(input, &mut Head::new(), limits);
        let in_pieces = (0..input.len()).step_by(piece).find_map(|seen| {
            let arrived = &input[..input.len().min(seen + piece)];
            h1::worth_parsing(arrived, seen, limits).then(|| parse(arrived).transpose())?
        });
        prop_assert_eq!(in_pieces.and_then(Result::ok), parse(&input).ok().flatten());
    }

    #[test]
    fn chunks_survive_a_round_trip_at_any_split(
        chunks in vec(vec(any::<u8>(), 1..40), 0..4),
        trailer_fields in vec(("x[a-zA-Z-]{0,5}", "[ -~]{0,9}"), 0..3),
        piece in 1..50_usize,
    ) {
        let (mut wire, mut trailers) = (Vec::new(), Head::new());
        for chunk in &chunks {
            h1::encode_chunk_header(chunk.len(), &mut wire);
            wire.extend_from_slice(chunk);
            h1::encode_chunk_end(&mut wire);
        }
        for (name, value) in trailer_fields {
            trailers.append(name, value).unwrap();
        }
        h1::encode_last_chunk(Some(&trailers), &mut wire);

        let decoded = decode(BodyDecoder::new(Framing::Chunked), &wire, piece).unwrap();
        prop_assert_eq!((decoded.consumed, decoded.ended), (wire.len(), true));
        prop_assert_eq!((decoded.data, decoded.trailers), (chunks.concat(), fields(&trailers)));
    }

    #[test]
    fn damaged_chunks_decode_alike_at_any_split(
        input in damaged(vec(select(CHUNK_PIECES), 1..6).prop_map(|pieces| pieces.concat())),
        piece in 1..9_usize,
    ) {
        let run = |piece| decode(BodyDecoder::new(Framing::Chunked), &input, piece);
        prop_assert_eq!(run(piece), run(usize::MAX));
    }
}
