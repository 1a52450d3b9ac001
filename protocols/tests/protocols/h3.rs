//! HTTP/3's frames, QPACK, and QUIC's invariants.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use ringway_protocols::h1::Limits;
use ringway_protocols::h2::Role;
use ringway_protocols::h3::{Asked, Code, Control, Error, Event, Incoming, qpack, write};
use ringway_protocols::message::{BodySize, Head};
use ringway_protocols::quic::{Header, Kind, read_varint, write_varint};

type Fields = Vec<(Vec<u8>, Vec<u8>)>;

/// The fields of each head, and the body, of a stream that comes in pieces of `step` bytes.
fn read(
    mut incoming: Incoming,
    stream: &[u8],
    step: usize,
) -> Result<(Vec<Fields>, Vec<u8>), Error> {
    let (mut heads, mut body, mut head) = (Vec::new(), Vec::new(), Head::new());
    for mut piece in stream.chunks(step) {
        while !piece.is_empty() {
            let (used, event) = incoming.receive(piece, false, &mut head)?;
            match event {
                Some(Event::Data(range)) => body.extend_from_slice(&piece[range]),
                Some(_) => heads.push(fields_of(&head)),
                None => assert_eq!(used, piece.len()),
            }
            piece = &piece[used..];
        }
    }
    incoming.end().map(|()| (heads, body))
}

fn fields_of(head: &Head) -> Fields {
    head.fields().map(|(name, value)| (name.into(), value.into())).collect()
}

fn decode(block: &[u8]) -> Option<Vec<String>> {
    let mut fields = Vec::new();
    let outcome = qpack::decode(block, &mut Vec::new(), |text, field| {
        fields.push(format!(
            "{} {}",
            text[field.name].escape_ascii(),
            text[field.value].escape_ascii()
        ));
        Ok(())
    });
    outcome.ok().map(|()| fields)
}

#[test]
fn qpack_reads_static_entries_and_refuses_dynamic_ones() {
    let fields = decode(b"\x00\x00\x51\x0b/index.html\xd1\xff\x23\x23abc\x01d").unwrap();
    assert_eq!(fields, [":path /index.html", ":method GET", "x-frame-options sameorigin", "abc d"]);
    for block in [
        &b"\x01\x00"[..],
        b"\x00\x80",
        b"\0\0\x80",
        b"\0\0\x10",
        b"\0\0\x40\0",
        b"\0\0\xff\x24",
        b"\0",
    ] {
        assert_eq!(decode(block), None, "{block:?}");
    }
}

#[test]
fn a_goaway_may_only_lower_its_id() {
    let (mut control, mut stream) = (Control::new(Role::Client), Vec::new());
    write::preface(Limits::default(), true, &mut stream);
    [400, 8].iter().for_each(|&id| write::goaway(id, &mut stream));
    stream.iter().try_for_each(|&byte| control.receive(3, &[byte])).unwrap();
    assert_eq!((control.takes_upgrades(), control.goaway()), (true, Some(8)));
    assert_eq!(control.receive(3, &[7, 1, 12]).unwrap_err().code, Code::ID_ERROR);
    assert_eq!(
        Control::new(Role::Server).receive(2, &[0, 7, 1, 0]).unwrap_err().code,
        Code::MISSING_SETTINGS
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_message_arrives_equal_however_it_is_split(
        fields in prop::collection::vec(("x-[a-z]{1,20}|accept|vary|content-type", "[!-~]{0,200}|origin|text/css"), 0..8),
        pieces in prop::collection::vec(prop::collection::vec(any::<u8>(), 0..300), 0..5),
        step in 1..400usize,
    ) {
        let (mut head, mut stream) = (Head::new(), Vec::new());
        fields.iter().for_each(|(name, value)| head.append(name, value).unwrap());
        head.body = BodySize::Unknown;
        write::response(&head, Asked::Plain, &mut stream);
        for piece in &pieces {
            write::data_header(piece.len(), &mut stream);
            stream.extend(piece.iter().chain(&[0x40, 0x21, 1, 0]));
        }
        let mut trailers = Head::new();
        trailers.append("sum", "1").unwrap();
        write::trailers(&trailers, &mut stream);
        let incoming = || Incoming::response(Asked::Plain, Limits::default());
        let whole = (vec![fields_of(&head), fields_of(&trailers)], pieces.concat());
        prop_assert_eq!(read(incoming(), &stream, step), Ok(whole));
        prop_assert!(read(incoming(), &stream[..stream.len() - 1], step).is_err());
    }

    #[test]
    fn any_bytes_get_the_same_verdict_however_they_are_split(
        bytes in prop::collection::vec(prop_oneof![0..8u8, any::<u8>()], 0..60),
        step in 1..9usize,
    ) {
        let mut stream = Vec::new();
        write::request(&Head::new(), &mut stream);
        stream.extend(&bytes);
        let request = |step| read(Incoming::request(Limits::default()), &stream, step);
        prop_assert_eq!(request(step), request(1000));
        let control = |step| {
            let mut control = Control::new(Role::Server);
            [&[0, 4, 0], &bytes[..]].concat().chunks(step).try_for_each(|piece| control.receive(2, piece))
        };
        prop_assert_eq!(control(step), control(1000));
    }

    #[test]
    fn a_varint_is_read_whole_or_not_at_all(value in any::<u64>(), shift in 2..64u32) {
        let mut bytes = Vec::new();
        write_varint(value >> shift, &mut bytes);
        prop_assert_eq!(read_varint(&mut &bytes[..]), Some(value >> shift));
        prop_assert_eq!(read_varint(&mut &bytes[..bytes.len() - 1]), None);
    }

    #[test]
    fn a_token_never_reaches_past_its_datagram(rest in prop::collection::vec(any::<u8>(), 0..80)) {
        let datagram = [b"\xc0\0\0\0\x01\x01d\x01s", &rest[..]].concat();
        let mut after = &rest[..];
        let token = read_varint(&mut after).and_then(|len| after.get(..len as usize));
        prop_assert_eq!(Header::parse(&datagram, 16).map(|own| own.kind), token.map(|token| Kind::Initial { token }));
    }
}
