//! `traceparent`, and OTLP's encoding.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use ringway_protocols::otlp::{TraceParent, Value, attribute, rejected_spans};

#[test]
fn a_parent_with_a_zero_id_or_a_forbidden_version_is_none() {
    let (trace, span) = ("1".repeat(32), "2".repeat(16));
    assert!(TraceParent::parse(format!("00-{trace}-{span}-01").as_bytes()).is_some());
    for text in [
        format!("ff-{trace}-{span}-01"),
        format!("00-{:032}-{span}-01", 0),
        format!("00-{trace}-{:016}-01", 0),
        format!("01-{trace}-{span}-01x"),
        format!("00-{trace}-{span}-1"),
    ] {
        assert_eq!(TraceParent::parse(text.as_bytes()), None, "{text}");
    }
}

#[test]
fn a_value_is_cut_between_characters_and_long_ones_get_long_lengths() {
    let encode = |text: &str, max_bytes| {
        let mut out = Vec::new();
        attribute(&mut out, "k", Value::Text(text.as_bytes()), max_bytes);
        out
    };
    assert_eq!(encode("a\u{e9}", 2), b"\x4a\x08\x0a\x01k\x12\x03\x0a\x01a");
    assert!(
        encode(&"a".repeat(200), 999)
            .starts_with(b"\x4a\xd1\x01\x0a\x01k\x12\xcb\x01\x0a\xc8\x01a")
    );
    assert_eq!(
        [&b"\x0a\x03\x08\xac\x02"[..], b"", b"\x0a\x00", b"{}"].map(rejected_spans),
        [300, 0, 0, 0]
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(11), ..ProptestConfig::default() })]

    #[test]
    fn a_parent_survives_being_written_and_a_changed_one_never_reads_as_the_same(
        trace in 1..u128::MAX,
        span in 1..u64::MAX,
        flags in 0..4u8,
        (at, byte) in (2..53usize, any::<u8>()),
    ) {
        let parent = TraceParent { trace, span, flags };
        let mut text = parent.to_bytes();
        prop_assert_eq!(&text[..], format!("00-{trace:032x}-{span:016x}-{flags:02x}").into_bytes());
        prop_assert_eq!(TraceParent::parse(&text), Some(parent));
        let is_same = std::mem::replace(&mut text[at], byte) == byte;
        prop_assert_eq!(TraceParent::parse(&text) == Some(parent), is_same);
    }

    #[test]
    fn any_response_gives_a_count_that_fits(rest in prop::collection::vec(any::<u8>(), 0..14)) {
        prop_assert!(rejected_spans(&[b"\x0a\x0c\x08", &rest[..]].concat()) < 1 << 63);
    }
}
