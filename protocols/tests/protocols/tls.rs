//! Reading hellos.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use ringway_protocols::tls::{ClientHello, NoMessage, first_message, is_grease, numbers};

fn vector(width: usize, bytes: &[u8]) -> Vec<u8> {
    [&bytes.len().to_be_bytes()[8 - width..], bytes].concat()
}

fn hello() -> Vec<u8> {
    let extension = |number: u8, data: Vec<u8>| [vec![0, number], vector(2, &data)].concat();
    let extensions = [
        extension(0, vector(2, &[vec![0], vector(2, b"a.test")].concat())),
        extension(16, vector(2, b"\x02h2\x01x")),
        extension(51, vector(2, b"\0\x1d\0\x01k\0\x17\0\0")),
    ];
    let parts =
        [vec![3, 3], vec![7; 32], vector(1, b"id"), vector(2, b"\x2a\x2a\x13\x01"), vec![1, 0]];
    [vec![1], vector(3, &[parts.concat(), vector(2, &extensions.concat())].concat())].concat()
}

fn records(message: &[u8], size: usize) -> Vec<u8> {
    message.chunks(size).flat_map(|part| [vec![22, 3, 1], vector(2, part)].concat()).collect()
}

#[test]
fn a_client_hello_gives_its_name_and_its_lists() {
    let message = hello();
    let hello = ClientHello::parse(&message).unwrap();
    assert_eq!((hello.version, hello.session_id), (0x0303, &b"id"[..]));
    assert_eq!((hello.server_name(), hello.groups()), (Some(&b"a.test"[..]), None));
    assert_eq!(hello.protocols().collect::<Vec<_>>(), [&b"h2"[..], b"x"]);
    assert_eq!(hello.key_share_groups().unwrap().collect::<Vec<_>>(), [0x1d, 0x17]);
    assert_eq!(numbers(hello.cipher_suites).map(is_grease).collect::<Vec<_>>(), [true, false]);
}

#[test]
fn a_hello_in_records_of_any_size_is_incomplete_until_its_last_byte() {
    let message = hello();
    for size in 1..=message.len() {
        let stream = records(&message, size);
        assert!(
            (0..stream.len())
                .all(|len| first_message(&stream[..len]) == Err(NoMessage::Incomplete))
        );
        assert_eq!(*first_message(&[&stream[..], b"more"].concat()).unwrap(), message);
    }
}

#[test]
fn what_cannot_become_a_message_is_invalid_at_once() {
    let endless = records(&[&[1, 0, 255, 0], &[0; 300][..]].concat(), 1);
    let huge = records(&[1, 1, 0, 0], 4);
    for stream in [&b"G"[..], &[22, 2], &[22, 3, 1, 0, 0], &[22, 3, 1, 64, 1], &huge, &endless] {
        assert_eq!(first_message(stream), Err(NoMessage::Invalid), "{stream:?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_damaged_hello_gives_only_its_own_bytes(
        changes in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..4),
        size in 1..100_usize,
    ) {
        let mut stream = records(&hello(), size);
        changes.iter().for_each(|(at, byte)| *at.get_mut(&mut stream) = *byte);
        let message = first_message(&stream).unwrap_or_default();
        if let Some(hello) = ClientHello::parse(&message) {
            let parts = hello.protocols().chain(hello.server_name()).chain(hello.versions());
            prop_assert!(parts.map(<[u8]>::len).sum::<usize>() < message.len());
        }
    }
}
