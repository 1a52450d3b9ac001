//! Syslog's headers and framings.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use ringway_protocols::syslog::{BadLength, Deframer, Message, Stamp};

fn split(bytes: &[u8], step: usize, max_bytes: usize) -> (Vec<Vec<u8>>, Result<(), BadLength>) {
    let (mut frames, mut all) = (Deframer::new(max_bytes, false), Vec::new());
    let outcome =
        bytes.chunks(step).try_for_each(|piece| frames.feed(piece, |it| all.push(it.to_vec())));
    (all, outcome)
}

#[test]
fn a_header_is_read_as_far_as_it_is_one() {
    for (bytes, wanted) in [
        ("<34>Oct 11 22:14:15 db su[7]: a: b", "34|db|su|7|||a: b"),
        ("<34>Oct  1 22:14:15 su: a", "34||su||||a"),
        ("<34>2026-03-04T09:05:01+01:00 ::1 su: a", "34|::1|su||||a"),
        ("<34>Oct 11 22:14:15 db no tag", "34|db|||||no tag"),
        (r#"<0>1 - db su 7 ID [a b="\"]"][c] a"#, r#"0|db|su|7|ID|[a b="\"]"][c]|a"#),
        ("<191>1 2026-03-04T09:05:01Z - - - - -", "191||||||"),
        ("<34>1 - db su 7 ID [open a", "34||||||1 - db su 7 ID [open a"),
        ("<34>Oct 11 22:14 a", "34||||||Oct 11 22:14 a"),
        ("<192>a", "||||||<192>a"),
        ("<>a", "||||||<>a"),
    ] {
        let it = Message::parse(bytes.as_bytes());
        let parts = [it.host, it.tag, it.pid, it.id, it.structured_data, it.text].join(&b'|');
        let priority = it.priority.map(|number| number.to_string()).unwrap_or_default();
        assert_eq!(format!("{priority}|{}", str::from_utf8(&parts).unwrap()), wanted);
    }
}

#[test]
fn a_length_must_be_a_number_and_a_space() {
    for bytes in ["12x", "1234567890 a", "3\nabc"] {
        assert_eq!(split(bytes.as_bytes(), 1, 100), (Vec::new(), Err(BadLength)));
    }
    assert_eq!(
        split(b"0 \n\n2 ab\ncd\n999999999 e", 3, 100),
        (vec![b"ab".into(), b"cd".into()], Ok(()))
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(11), ..ProptestConfig::default() })]

    #[test]
    fn messages_come_out_whole_or_cut_however_they_arrive(
        messages in prop::collection::vec(("<[ -~]{0,40}", any::<bool>()), 0..8),
        step in 1..50usize,
        max_bytes in 1..50usize,
    ) {
        let frame = |(text, counts): &(String, bool)| match counts {
            true => format!("{} {text}", text.len()),
            false => format!("{text}\n"),
        };
        let bytes: String = messages.iter().map(frame).collect();
        let cut = messages.iter().map(|(text, _)| text.bytes().take(max_bytes).collect());
        prop_assert_eq!(split(bytes.as_bytes(), step, max_bytes), (cut.collect(), Ok(())));
    }

    #[test]
    fn any_stream_splits_the_same_in_any_pieces(bytes in "[0-3 \na<]{0,60}", step in 1..9usize) {
        prop_assert_eq!(split(bytes.as_bytes(), step, 12), split(bytes.as_bytes(), 99, 12));
    }

    #[test]
    fn a_damaged_header_leaves_the_rest_as_text_and_no_blank_in_a_field(
        start in prop::sample::select(&["<34>Oct 11 22:14:15 db su[7]: a", r#"<1>1 2026-03-04T09:05:01Z db su 7 ID [a b="\]"] a"#][..]),
        changes in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 0..3),
        len in 0..70usize,
    ) {
        let mut bytes = start.as_bytes().to_vec();
        changes.into_iter().for_each(|(index, byte)| *index.get_mut(&mut bytes) = byte);
        bytes.truncate(len);
        let it = Message::parse(&bytes);
        prop_assert!(bytes.ends_with(it.text));
        prop_assert!([it.host, it.tag, it.pid, it.id].concat().iter().all(u8::is_ascii_graphic));
        let mut stamp = Vec::new();
        prop_assert_eq!(it.stamp.is_some_and(|own: Stamp| own.write_bsd(&mut stamp)), stamp.len() == 15);
    }
}
