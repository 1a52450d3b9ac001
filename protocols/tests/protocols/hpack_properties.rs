//! HPACK, against the examples of RFC 7541 and against the `hpack` crate.

use std::panic::catch_unwind;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use ringway_protocols::hpack::{Decoder, Error, encode_field, encode_status, huffman};

type Fields = Vec<(Vec<u8>, Vec<u8>)>;

fn decode(decoder: &mut Decoder, block: &[u8]) -> Result<Fields, Error> {
    let mut fields = Vec::new();
    decoder.decode(block, &mut Vec::new(), |text, field| {
        fields.push((text[field.name].to_vec(), text[field.value].to_vec()));
        Ok(())
    })?;
    Ok(fields)
}

fn fields() -> impl Strategy<Value = Fields> {
    let known = [":method", ":path", ":scheme", "cookie", "accept", "via", "x-a", "set-cookie"];
    let name = prop_oneof![select(known.to_vec()).prop_map(Vec::from), vec(any::<u8>(), 0..9)];
    let usual = select(&["GET", "POST", "/", "https", "a", ""][..]).prop_map(Vec::from);
    vec((name, prop_oneof![usual, vec(any::<u8>(), 0..40), vec(any::<u8>(), 120..900)]), 0..8)
}

#[test]
fn the_huffman_example_of_the_rfc_decodes() {
    let block = b"\x82\x86\x84\x41\x8c\xf1\xe3\xc2\xe5\xf2\x3a\x6b\xa0\xab\x90\xf4\xff";
    let mut decoder = Decoder::new(4096);
    let authority = (b":authority".to_vec(), b"www.example.com".to_vec());
    assert_eq!(decode(&mut decoder, block).unwrap()[3], authority);
    assert_eq!(decode(&mut decoder, b"\xbe").unwrap(), [authority]);
}

#[test]
fn every_static_entry_and_status_agrees_with_the_other_decoder() {
    let block: Vec<u8> = (0x81..=0x80 + 61).collect();
    let mut theirs = hpack::Decoder::new().decode(&block).unwrap();
    // That crate misspells this entry.
    theirs[14].0 = b"accept-charset".to_vec();
    assert_eq!(decode(&mut Decoder::new(4096), &block).unwrap(), theirs);
    let mut block = Vec::new();
    theirs.iter().for_each(|(name, value)| encode_field(name, value, &mut block));
    assert_eq!(decode(&mut Decoder::new(4096), &block).unwrap(), theirs);
    for status in 100..1000 {
        let mut block = Vec::new();
        encode_status(status, &mut block);
        let field = (b":status".to_vec(), status.to_string().into_bytes());
        assert_eq!(hpack::Decoder::new().decode(&block).unwrap(), [field]);
    }
}

#[test]
fn each_fault_in_a_block_is_named() {
    for (block, error) in [
        (&b"\x3f"[..], Error::Truncated),
        (b"\x00\x05ab", Error::Truncated),
        (b"\x80", Error::Index),
        (b"\xbe", Error::Index),
        (b"\xff\xff\xff\xff\xff\x01", Error::Integer),
        (b"\x3f\xe2\x1f", Error::TableSize),
        (b"\x82\x20", Error::TableSize),
        (b"\x01\x81\x00", Error::Huffman),
        (b"\x01\x82\x1f\xff", Error::Huffman),
        (b"\x01\x84\xff\xff\xff\xff", Error::Huffman),
    ] {
        assert_eq!(decode(&mut Decoder::new(4096), block), Err(error), "{block:x?}");
    }
}

#[test]
fn huffman_strings_of_every_length_and_mix_come_back() {
    let mut seed = 1_u32;
    for round in 0..20_000 {
        let mut byte = || {
            seed = seed.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            let [byte, ..] = seed.to_be_bytes();
            [byte, b'0' + byte % 3, b' ' + byte % 95][round % 3]
        };
        let (text, mut coded, mut out): (Vec<_>, _, _) =
            ((0..round % 41).map(|_| byte()).collect(), Vec::new(), Vec::new());
        huffman::encode(&text, &mut coded);
        assert_eq!(huffman::decode(&coded, &mut out).map(|()| out), Ok(text));
    }
}

#[test]
fn credentials_and_cookies_are_never_indexed() {
    for name in ["authorization", "proxy-authorization", "cookie", "set-cookie"] {
        let mut block = Vec::new();
        encode_field(name.as_bytes(), b"secret", &mut block);
        assert_eq!(block[0] >> 4, 1, "{name}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 200,
        rng_seed: RngSeed::Fixed(7541),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn blocks_of_the_other_encoder_decode_through_evictions(blocks in vec(fields(), 1..24)) {
        let (mut encoder, mut decoder) = (hpack::Encoder::new(), Decoder::new(4096));
        for fields in blocks {
            let block = encoder.encode(fields.iter().map(|(name, value)| (&name[..], &value[..])));
            prop_assert_eq!(decode(&mut decoder, &block), Ok(fields));
        }
    }

    #[test]
    fn both_decoders_keep_the_same_table(steps in vec((0..3_u8, 0..2000_usize), 0..200)) {
        let (mut ours, mut theirs) = (Decoder::new(4096), hpack::Decoder::new());
        for (serial, (kind, size)) in steps.into_iter().enumerate() {
            let integer = hpack::encoder::encode_integer;
            let block = match kind {
                0 => [vec![0x41], integer(size / 4, 7), vec![serial as u8; size / 4]].concat(),
                1 if size % 8 == 0 => {
                    let mut block = integer(size, 5);
                    block[0] |= 0x20;
                    block
                }
                _ => vec![0x80 + 62 + (size % 12) as u8],
            };
            prop_assert_eq!(decode(&mut ours, &block).ok(), theirs.decode(&block).ok());
        }
    }

    #[test]
    fn our_blocks_decode_in_the_other_decoder(fields in fields()) {
        let mut block = Vec::new();
        fields.iter().for_each(|(name, value)| encode_field(name, value, &mut block));
        prop_assert_eq!(hpack::Decoder::new().decode(&block), Ok(fields));
    }

    #[test]
    fn huffman_strings_mean_the_same_to_both(
        text in vec(prop_oneof![9 => 32..127_u8, 1 => any::<u8>()], 0..80),
        noise in vec(prop_oneof![any::<u8>(), Just(0xff)], 0..20),
    ) {
        let mut coded = Vec::new();
        huffman::encode(&text, &mut coded);
        let mut theirs = hpack::huffman::HuffmanDecoder::new();
        prop_assert_eq!(theirs.decode(&coded), Ok(text));
        for input in [coded, noise] {
            let mut out = Vec::new();
            let ours = huffman::decode(&input, &mut out).map(|()| out);
            prop_assert_eq!(ours.ok(), theirs.decode(&input).ok());
        }
    }

    #[test]
    fn noise_is_refused_or_means_the_same_to_both(blocks in vec(vec(any::<u8>(), 0..6), 20)) {
        for block in blocks {
            if let Ok(ours) = decode(&mut Decoder::new(4096), &block)
                && !ours.iter().any(|(name, _)| name == b"accept-charset")
                && let Ok(theirs) = catch_unwind(|| hpack::Decoder::new().decode(&block))
            {
                prop_assert_eq!(theirs, Ok(ours));
            }
        }
    }
}
