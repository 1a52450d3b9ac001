//! SPOP frames.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use ringway_protocols::spop::{Action, Datum, Frame, Status, actions, put_item, take_frame};

fn frame(content: &[u8]) -> Vec<u8> {
    [&(content.len() as u32).to_be_bytes()[..], content].concat()
}

#[test]
fn each_fault_of_a_hello_has_its_status() {
    let (version, size, list) = (
        &b"\x07version\x08\x032.0"[..],
        &b"\x0emax-frame-size\x03\xf0\x01"[..],
        &b"\x0ccapabilities\x08\x0da, pipelining"[..],
    );
    for (flags, items, wanted) in [
        (
            1,
            vec![list, size, version],
            Ok(Some(Frame::Hello { max_frame_bytes: 256, pipelines: true })),
        ),
        (0, vec![version, size, list], Err(Status::FRAGMENTED)),
        (1, vec![size, list], Err(Status::NO_VERSION)),
        (1, vec![version, list], Err(Status::NO_FRAME_SIZE)),
        (1, vec![version, size], Err(Status::NO_CAPABILITIES)),
        (1, vec![b"\x07version\x08\x031.0", size, list], Err(Status::BAD_VERSION)),
        (1, vec![version, b"\x0emax-frame-size\x03\xff\x00", list], Err(Status::BAD_FRAME_SIZE)),
        (1, vec![&version[..10]], Err(Status::INVALID)),
        (1, vec![&[0; 1000]], Err(Status::TOO_BIG)),
    ] {
        let bytes = frame(&[&[101, 0, 0, 0, flags, 0, 0][..], &items.concat()].concat());
        assert_eq!(take_frame(&mut &bytes[..], 1000), wanted);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_value_comes_back_once_its_frame_is_whole(number: i64, ip: std::net::IpAddr, flag: bool, bytes: Vec<u8>) {
        for value in [Datum::Null, Datum::Int(number), Datum::Ip(ip), Datum::Bool(flag), Datum::Str(&bytes), Datum::Bin(&bytes)] {
            let mut content = vec![103, 0, 0, 0, 1, 7, 9, 1, 3, 2];
            put_item(&mut content, b"name", value);
            let whole = frame(&content);
            prop_assert_eq!(take_frame(&mut &whole[..whole.len() - 1], 1000), Ok(None));
            let Ok(Some(Frame::Ack { stream: 7, frame: 9, actions: Some(list) })) = take_frame(&mut &whole[..], 1000) else {
                panic!("{whole:?}");
            };
            prop_assert_eq!(Vec::from_iter(actions(list)), [Action { scope: "txn", name: b"name", value }]);
        }
    }

    #[test]
    fn any_whole_frame_is_taken_or_refused(kind in 101u8..105, rest in prop::collection::vec(prop_oneof![0u8..10, any::<u8>()], 0..40)) {
        let whole = frame(&[&[kind, 0, 0, 0, 1][..], &rest].concat());
        let mut input = &whole[..];
        prop_assert_ne!(take_frame(&mut input, 1000), Ok(None));
        prop_assert!(input.is_empty());
    }
}
