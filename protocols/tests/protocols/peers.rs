//! The peers protocol.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use ringway_protocols::peers::{
    Column, Cursor, Definition, Error, Hello, Message, Reader, Update, Value, put_number,
};

/// The messages of `bytes`, as far as they are whole.
fn read(mut bytes: &[u8]) -> Result<Vec<Message>, Error> {
    let (mut reader, mut messages) = (Reader::default(), Vec::new());
    while let Some((message, len)) = reader.read(bytes)? {
        messages.push(message);
        bytes = &bytes[len..];
    }
    Ok(messages)
}

#[test]
fn an_update_may_leave_out_its_id_and_a_name_that_has_come_before() {
    let definition = [10, 130, 10, 3, 1, b'w', 2, 4, 0xf1, 0xf1, 0xfe, 0, 0];
    let first = [10, 128, 15, 0, 0, 0, 9, 0, 0, 0, 5, 1, 5, 1, 3, b's', b'r', b'v'];
    let next = [10, 129, 7, 0, 0, 0, 6, 1, 1, 1];
    let values = vec![Value::Number(1), Value::Name(b"srv".into())];
    let update = Update { id: 10, expires_in_ms: None, key: vec![0, 0, 0, 6], values };
    assert_eq!(
        read(&[&definition[..], &first, &next].concat()).unwrap()[2],
        Message::Update(update)
    );
}

#[test]
fn at_the_limit_of_tables_only_a_known_one_may_be_defined() {
    let define = |ids: &mut dyn Iterator<Item = u64>| {
        let mut bytes = Vec::new();
        for id in ids {
            let (name, columns) = ("t".into(), Vec::new());
            Definition { id, name, key_type: 2, key_bytes: 4, expire_ms: 0, columns }
                .write(&mut bytes);
        }
        read(&bytes).map(|messages| messages.len())
    };
    assert_eq!(define(&mut (0..16384).chain([7])).unwrap(), 16385);
    assert!(define(&mut (0..=16384)).is_err());
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_number_comes_back(number: u64, shift in 0..64) {
        for number in [number >> shift, u64::MAX >> shift] {
            let mut bytes = Vec::new();
            put_number(&mut bytes, number);
            prop_assert_eq!(Cursor(&bytes).number(), Some(number));
            prop_assert_eq!(Cursor(&bytes[..bytes.len() - 1]).number::<u64>(), None);
        }
    }

    #[test]
    fn messages_come_back_once_they_are_whole_and_no_damage_panics(
        key in prop::collection::vec(any::<u8>(), 0..400),
        name in prop::collection::vec(any::<u8>(), 0..300),
        (count, number, age_ms, expires_in_ms) in (1..=100u8, any::<u64>(), any::<u32>(), any::<Option<u32>>()),
        (place, byte) in (any::<prop::sample::Index>(), any::<u8>()),
    ) {
        let columns = [(13, 1, 0), (19, 1, 0), (24, count, 500)];
        let columns = columns.map(|(bit, count, period_ms)| Column { bit, count, period_ms }).into();
        let definition = Definition { id: number, name: name.clone(), key_type: 6, key_bytes: 401, expire_ms: age_ms, columns };
        let rates = (0..count).map(|index| Value::Rate { age_ms, current: index.into(), previous: 7 });
        let values = [Value::Number(number), Value::Name(name)].into_iter().chain(rates).collect();
        let (update, mut bytes) = (Update { id: age_ms, expires_in_ms, key, values }, Vec::new());
        definition.write(&mut bytes);
        definition.write_update(&update, &mut bytes);
        let (messages, at) = ([Message::Definition(definition), Message::Update(update)], place.index(bytes.len()));
        prop_assert_eq!(read(&bytes).unwrap(), &messages);
        prop_assert!(messages[..1].starts_with(&read(&bytes[..at]).unwrap()));
        bytes[at] = byte;
        let _ = (read(&bytes), Hello::parse(&bytes));
    }
}
