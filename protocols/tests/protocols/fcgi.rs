//! FastCGI records and CGI heads.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use ringway_protocols::fcgi::{Decoder, Error, Piece, parse_head, put_parameter, put_request};
use ringway_protocols::h1::Limits;
use ringway_protocols::message::{Head, Method};

fn record(kind: u8, content: &[u8], padding: u8) -> Vec<u8> {
    let [high, low] = (content.len() as u16).to_be_bytes();
    [&[1, kind, 0, 1, high, low, padding, 0], content, &vec![0; padding.into()]].concat()
}

/// Stdout, stderr, and whether the response has ended.
fn decode(bytes: &[u8], step: usize) -> Result<(Vec<u8>, Vec<u8>, bool), Error> {
    let (mut decoder, mut outcome) = (Decoder::default(), (Vec::new(), Vec::new(), false));
    for mut input in bytes.chunks(step) {
        while !input.is_empty() {
            let (len, piece) = decoder.decode(input)?;
            match (piece, input.split_off(..len).unwrap()) {
                (Piece::Output, data) => outcome.0.extend(data),
                (Piece::Errors, data) => outcome.1.extend(data),
                (piece, _) => outcome.2 |= piece == Piece::End,
            }
        }
    }
    Ok(outcome)
}

#[test]
fn a_location_means_302_only_where_no_status_is_set() {
    for (text, status) in [
        ("a: b\n\n", Ok(200)),
        ("\r\n", Ok(200)),
        ("Location: /a\r\n\r\n", Ok(302)),
        ("Location: /a\r\nStatus: 201 Created\r\n\r\n", Ok(201)),
        ("status:200\nlocation: /a\n\n", Ok(200)),
        ("Status: 101\n\n", Err(Error::Head)),
        ("Status: 20\n\n", Err(Error::Head)),
        ("no colon\n\n", Err(Error::Head)),
        ("a: b\rc: d\n\n", Err(Error::Head)),
    ] {
        let (mut head, input) = (Head::new(), format!("{text}body\n\n"));
        let parsed = parse_head((input.as_bytes(), 0), Method::Get, &mut head, Limits::default());
        assert_eq!(
            parsed.map(|it| (it.unwrap().consumed, head.status())),
            status.map(|it| (text.len(), it)),
            "{text}"
        );
    }
}

#[test]
fn no_parameter_spans_two_records() {
    let (mut parameters, mut ends, mut records) = (Vec::new(), Vec::new(), Vec::new());
    for name in [b"a", b"b"] {
        put_parameter(&mut parameters, name, &[7; 40_000]);
        ends.push(parameters.len());
    }
    put_request(&mut records, true, &parameters, &ends);
    let (first, second) = parameters.split_at(ends[0]);
    assert!(
        records[16..] == [record(4, first, 0), record(4, second, 0), record(4, b"", 0)].concat()
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_response_is_the_same_however_it_is_split_and_no_damage_panics(
        parts in prop::collection::vec((6..=7u8, prop::collection::vec(any::<u8>(), 0..40), 0..9u8), 0..6),
        (step, padding, status) in (1..50usize, 0..9u8, 0..3u8),
        (place, byte) in (any::<prop::sample::Index>(), any::<u8>()),
    ) {
        let mut bytes: Vec<_> = parts.iter().flat_map(|(kind, content, padding)| record(*kind, content, *padding)).collect();
        bytes.extend(record(3, &[9, 9, 9, 9, status, 9, 9, 9], padding));
        let of = |kind| parts.iter().filter(|part| part.0 == kind).flat_map(|part| part.1.clone()).collect();
        prop_assert_eq!(decode(&bytes, step), if status == 0 { Ok((of(6), of(7), true)) } else { Err(Error::Refused) });
        prop_assert!(!decode(&bytes[..bytes.len() - 1], step).is_ok_and(|outcome| outcome.2));
        *place.get_mut(&mut bytes) = byte;
        let _ = (decode(&bytes, step), parse_head((&bytes, 0), Method::Get, &mut Head::new(), Limits::default()));
    }
}
