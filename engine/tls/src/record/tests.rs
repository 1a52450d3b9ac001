//! Holds the record layer to rustls's own, and to what a hostile peer could send.

use std::io::{Read, Write};
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::crypto::aws_lc_rs::{ALL_CIPHER_SUITES, cipher_suite, default_provider};
use rustls::{ClientConfig, ClientConnection, RootCertStore, ServerConfig, SignatureAlgorithm};

use super::*;
use crate::{Handshake, Session};

const TLS13: SupportedCipherSuite = cipher_suite::TLS13_AES_128_GCM_SHA256;
const TLS12: SupportedCipherSuite = cipher_suite::TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256;

fn configs(suite: SupportedCipherSuite) -> (Arc<ClientConfig>, Arc<ServerConfig>) {
    let made = rcgen::generate_simple_self_signed(["a".to_owned()]).unwrap();
    let provider = Arc::new(CryptoProvider { cipher_suites: vec![suite], ..default_provider() });
    let (mut roots, versions) = (RootCertStore::empty(), [suite.version()]);
    roots.add(made.cert.der().clone()).unwrap();
    let client = ClientConfig::builder_with_provider(provider.clone());
    let client = client.with_protocol_versions(&versions).unwrap().with_root_certificates(roots);
    let mut client = client.with_no_client_auth();
    let key = made.signing_key.serialize_der().try_into().unwrap();
    let server = ServerConfig::builder_with_provider(provider).with_protocol_versions(&versions);
    let server = server.unwrap().with_no_client_auth();
    let mut server = server.with_single_cert(vec![made.cert.der().clone()], key).unwrap();
    server.send_tls13_tickets = 0;
    (client.enable_secret_extraction, server.enable_secret_extraction) = (true, true);
    (client.into(), server.into())
}

/// The keys of a client and of its server.
fn pair(suite: SupportedCipherSuite) -> (Records, Records) {
    let (client, server) = configs(suite);
    let mut client = Handshake::client(client, "a".try_into().unwrap()).unwrap();
    let mut server = Handshake::server(server).unwrap();
    while !(client.is_complete() && server.is_complete()) {
        server.receive(&client.take_output()).unwrap();
        client.receive(&server.take_output()).unwrap();
    }
    (client.finish().unwrap().0, server.finish().unwrap().0)
}

#[test]
fn every_suite_carries_data_to_and_from_rustls_in_any_pieces() {
    let usable = |suite: &&SupportedCipherSuite| {
        suite.usable_for_signature_algorithm(SignatureAlgorithm::ECDSA)
    };
    for (seed, &suite) in ALL_CIPHER_SUITES.iter().filter(usable).enumerate() {
        let (mut random, (client, server)) =
            (fastrand::Rng::with_seed(seed as u64), configs(suite));
        let mut client = ClientConnection::new(client, "a".try_into().unwrap()).unwrap();
        let mut server = Session::new(Handshake::server(server).unwrap());
        let (mut sent, mut echoed) = (Vec::new(), Vec::new());
        for round in 0..24 {
            if round < 20 {
                let data: Vec<_> = (0..random.usize(..20_000)).map(|_| random.u8(..2)).collect();
                client.writer().write_all(&data).unwrap();
                sent.extend(data);
            }
            if round % 5 == 4 && suite.tls13().is_some() {
                client.refresh_traffic_keys().unwrap();
            }
            let (mut wire, mut plaintext) = (Vec::new(), Vec::new());
            while client.write_tls(&mut wire).unwrap() > 0 {}
            for piece in wire.chunks(random.usize(1..3000)) {
                server.receive(piece, &mut plaintext).unwrap();
            }
            server.send(&plaintext).unwrap();
            let output = std::mem::take(&mut server.output);
            for mut piece in output.chunks(1000) {
                while !piece.is_empty() {
                    client.read_tls(&mut piece).unwrap();
                    client.process_new_packets().unwrap();
                    _ = client.reader().read_to_end(&mut echoed);
                }
            }
        }
        assert!(sent == echoed, "{suite:?}");
    }
}

#[test]
fn a_record_changed_in_any_byte_cut_short_or_replayed_does_not_open() {
    for suite in [TLS12, TLS13] {
        let (mut client, mut server) = pair(suite);
        let (record, sequence) =
            (client.record(APPLICATION_DATA, b"x").unwrap(), server.opening.sequence);
        let mut open = |mut bytes: Vec<u8>, sequence| {
            server.opening.sequence = sequence;
            let len = Records::record_len(&bytes).ok()??;
            server.open(bytes.get_mut(..len)?).ok()
        };
        assert!(matches!(open(record.clone(), sequence), Some(Opened::Data(_))));
        assert_eq!(open(record.clone(), sequence + 1), None);
        for at in 0..record.len() {
            let mut changed = record.clone();
            changed[at] ^= 1;
            assert_eq!(open(changed, sequence), None, "{suite:?} {at}");
            let mut short = record.clone();
            short[4] = at.saturating_sub(HEADER_BYTES) as u8;
            assert_eq!(open(short, sequence), None, "{suite:?} {at}");
        }
    }
}

#[test]
fn a_flood_of_empty_records_or_key_updates_ends_the_connection() {
    for (kind, content) in [(APPLICATION_DATA, &[][..]), (HANDSHAKE, &[KEY_UPDATE, 0, 0, 1, 1])] {
        let (mut client, mut server) = pair(TLS13);
        let accepted = (0..1000).take_while(|_| {
            let mut record = client.record(kind, content).unwrap();
            if kind == HANDSHAKE {
                client.sealing =
                    Keys::new(client.schedule.next_secrets(true).unwrap(), true).unwrap();
            }
            server.open(&mut record).is_ok()
        });
        assert_eq!(accepted.count(), usize::from(MAX_IDLE_RECORDS));
    }
}

#[test]
fn messages_that_have_no_place_after_the_handshake_are_refused() {
    let cases: [(_, &[u8], _); 5] = [
        (TLS12, &[CLIENT_HELLO, 0, 0, 0], Failure::Renegotiation),
        (TLS12, &[KEY_UPDATE, 0, 0, 1, 0], Failure::Protocol),
        (TLS13, &[KEY_UPDATE, 0, 0, 1, 0, KEY_UPDATE], Failure::Protocol),
        (TLS13, &[NEW_SESSION_TICKET, 0, 0, 0], Failure::Protocol),
        (TLS13, &[KEY_UPDATE, 255, 255, 255], Failure::Protocol),
    ];
    for (suite, message, failure) in cases {
        let (mut client, mut server) = pair(suite);
        let error = server.open(&mut client.record(HANDSHAKE, message).unwrap()).unwrap_err();
        assert_eq!(error.failure, failure, "{message:?}");
    }
}

#[test]
fn worn_keys_are_replaced_in_tls13_and_end_the_connection_in_tls12() {
    let (mut client, mut server) = pair(TLS13);
    (client.sealing.sequence, server.opening.sequence) = (client.limit - 1, client.limit - 1);
    assert_eq!(server.open(&mut client.preface().unwrap().unwrap()), Ok(Opened::Nothing));
    assert_eq!((client.sealing.sequence, client.preface()), (0, Ok(None)));
    let mut record = client.record(APPLICATION_DATA, b"x").unwrap();
    assert_eq!(server.open(&mut record), Ok(Opened::Data(5..6)));

    let (mut client, _) = pair(TLS12);
    client.sealing.sequence = client.limit;
    assert!(client.preface().is_err());
}
