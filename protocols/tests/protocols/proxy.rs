use std::net::{IpAddr, SocketAddr};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use ringway_protocols::proxy::{self, Builder, Endpoints, Error, tlv};

fn endpoints() -> impl Strategy<Value = Endpoints> {
    let ips = prop_oneof![
        any::<[[u8; 4]; 2]>().prop_map(|pair| pair.map(IpAddr::from)),
        any::<[[u8; 16]; 2]>().prop_map(|pair| pair.map(IpAddr::from)),
    ];
    (ips, any::<[u16; 2]>()).prop_map(|(ips, ports)| Endpoints {
        source: SocketAddr::new(ips[0], ports[0]),
        destination: SocketAddr::new(ips[1], ports[1]),
    })
}

fn v2(endpoints: Option<Endpoints>, tlvs: &[(u8, Vec<u8>)], with_checksum: bool) -> Vec<u8> {
    let mut out = Vec::new();
    let mut builder = Builder::new(endpoints, &mut out);
    tlvs.iter().for_each(|(kind, value)| builder.add(*kind, value));
    builder.finish(with_checksum).unwrap();
    out
}

fn sample() -> Endpoints {
    Endpoints { source: ([1, 2, 3, 4], 5).into(), destination: ([6, 7, 8, 9], 10).into() }
}

#[test]
fn version_1_is_read_strictly() {
    let long = format!("PROXY UNKNOWN {}\r\n", "x".repeat(92));
    for (line, error) in [
        ("GET / HTTP/1.1\r\n", Error::NotAHeader),
        ("PROXY UDP4 1.1.1.1 2.2.2.2 1 2\r\n", Error::UnknownProtocol),
        ("PROXY TCP4 1.1.1.1 2.2.2.2 1 2\n", Error::Malformed),
        ("PROXY TCP4 1.1.1.1 2.2.2.2 1\r\n", Error::Malformed),
        ("PROXY TCP4 1.1.1.1 2.2.2.2 1 2 3\r\n", Error::Malformed),
        ("PROXY TCP4 1.1.1.01 2.2.2.2 1 2\r\n", Error::Malformed),
        ("PROXY TCP4 1.1.1.1 2.2.2.2 01 2\r\n", Error::Malformed),
        ("PROXY TCP4 1.1.1.1 2.2.2.2 +1 2\r\n", Error::Malformed),
        ("PROXY TCP4 1.1.1.1 2.2.2.2 1 65536\r\n", Error::Malformed),
        ("PROXY TCP6 1.1.1.1 ::1 1 2\r\n", Error::Malformed),
        (&long, Error::Malformed),
    ] {
        assert_eq!(proxy::parse(line.as_bytes()), Err(error), "{line:?}");
    }
    let unknown = proxy::parse(b"PROXY UNKNOWN any thing\r\nGET").unwrap().unwrap();
    assert_eq!((unknown.len, unknown.endpoints), (25, None));
}

#[test]
fn mixed_families_are_sent_as_ipv6() {
    let mut out = Vec::new();
    let destination = "[2001:db8::1]:80".parse().unwrap();
    proxy::encode_v1(Some(Endpoints { destination, ..sample() }), &mut out);
    assert_eq!(out, b"PROXY TCP6 ::ffff:1.2.3.4 2001:db8::1 5 80\r\n");
}

#[test]
fn extensions_have_limits() {
    for (kind, most) in [(tlv::UNIQUE_ID, 128), (tlv::AUTHORITY, 255)] {
        assert!(proxy::parse(&v2(Some(sample()), &[(kind, vec![0; most])], false)).is_ok());
        let long = v2(Some(sample()), &[(kind, vec![0; most + 1])], false);
        assert_eq!(proxy::parse(&long), Err(Error::Malformed));
    }
    let mut out = Vec::new();
    let mut builder = Builder::local(&mut out);
    builder.add(0xe0, &[0; 65_533]);
    assert_eq!(builder.finish(false), None);
}

#[test]
fn extensions_inside_the_ssl_extension_are_found() {
    let ssl = [&[1, 0, 0, 0, 0, tlv::SSL_CN, 0, 2][..], b"me", &[tlv::AUTHORITY, 0, 1, b'x']];
    let bytes = v2(Some(sample()), &[(tlv::SSL, ssl.concat())], false);
    let tlvs = proxy::parse(&bytes).unwrap().unwrap().tlvs;
    assert_eq!(tlv::find(tlvs, tlv::SSL_CN).collect::<Vec<_>>(), [b"me"]);
    assert_eq!(tlv::find(tlvs, tlv::AUTHORITY).count(), 0);
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn what_is_written_is_read_once_it_is_whole(
        endpoints in proptest::option::of(endpoints()),
        tlvs in vec((0xe0..=0xffu8, vec(any::<u8>(), 0..20)), 0..4),
        is_text: bool,
    ) {
        let (mut bytes, tlvs) = (Vec::new(), if is_text { Vec::new() } else { tlvs });
        match is_text {
            true => proxy::encode_v1(endpoints, &mut bytes),
            false => bytes = v2(endpoints, &tlvs, true),
        }
        let len = bytes.len();
        for cut in 0..len {
            prop_assert_eq!(proxy::parse(&bytes[..cut]), Ok(None));
        }
        bytes.extend(b"more\r\n");
        let header = proxy::parse(&bytes).unwrap().unwrap();
        prop_assert_eq!((header.len, header.endpoints), (len, endpoints));
        let own = tlv::iter(header.tlvs).filter(|&(kind, _)| kind != tlv::CRC32C);
        prop_assert_eq!(own.map(|(kind, value)| (kind, value.to_vec())).collect::<Vec<_>>(), tlvs);
    }

    #[test]
    fn a_damaged_header_with_a_checksum_gives_no_other_address(
        endpoints in endpoints(),
        (place, change) in (any::<prop::sample::Index>(), 1..=255u8),
    ) {
        let mut bytes = v2(Some(endpoints), &[(0xe0, vec![1, 2, 3])], true);
        *place.get_mut(&mut bytes) ^= change;
        let found = proxy::parse(&bytes).ok().flatten().and_then(|header| header.endpoints);
        prop_assert!(found.is_none_or(|found| found == endpoints));
    }
}
