//! Damaged certificates and lists, against both ways of finding a path.

use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, Issuer, KeyPair};

use super::*;

fn params(name: &str, is_authority: bool) -> CertificateParams {
    let mut params = CertificateParams::new([format!("{name}.test")]).unwrap();
    params.distinguished_name.push(DnType::CommonName, name);
    if is_authority {
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    }
    params
}

fn root() -> (Issuer<'static, KeyPair>, Trust) {
    let (params, key) =
        (params("root", true), KeyPair::generate_for(&rcgen::PKCS_ED25519).unwrap());
    let mut trust = Trust::default();
    trust
        .add_authority(&Certificate::parse(params.self_signed(&key).unwrap().der()).unwrap(), true);
    (Issuer::new(params, key), trust)
}

fn damaged(der: &[u8], seed: u64) -> Vec<u8> {
    let (mut random, mut der) = (fastrand::Rng::with_seed(seed), der.to_vec());
    for _ in 0..random.usize(1..3) {
        let at = random.usize(..der.len());
        der[at] ^= 1 << random.u32(..8);
    }
    der
}

#[test]
fn a_certificate_whose_signed_part_was_changed_never_verifies() {
    let (issuer, trust) = root();
    // webpki passes the first, and only the walk passes the second.
    for is_authority in [false, true] {
        let made =
            params("leaf", is_authority).signed_by(&KeyPair::generate().unwrap(), &issuer).unwrap();
        let verifies = |leaf: Certificate| {
            trust.verify(leaf, &[], Peer::Client, UnixTime::now()).faults.is_empty()
        };
        let parse = || Certificate::parse(made.der()).unwrap();
        assert!(verifies(parse()));
        for seed in 0..2000 {
            let der = damaged(made.der(), seed);
            let Some(leaf) = Certificate::parse(&der) else { continue };
            let texts = [leaf.subject().one_line(), leaf.issuer().rfc2253(), leaf.not_after()];
            let mut texts =
                texts.into_iter().chain(leaf.alternative_names()).chain(leaf.key_description());
            assert!(!texts.any(|text| text.contains(char::is_control)), "seed {seed}");
            let is_same =
                leaf.x509.tbs_certificate.as_ref() == parse().x509.tbs_certificate.as_ref();
            assert!(is_same || !verifies(leaf), "seed {seed}");
        }
    }
}

#[test]
fn no_damage_to_a_list_clears_a_certificate_that_it_revokes() {
    let ((issuer, mut trust), mut leaf) = (root(), params("leaf", false));
    leaf.serial_number = Some(7.into());
    let made = leaf.signed_by(&KeyPair::generate().unwrap(), &issuer).unwrap();
    let this_update = rcgen::date_time_ymd(2000, 1, 1);
    let list = rcgen::CertificateRevocationListParams {
        this_update,
        next_update: rcgen::date_time_ymd(2149, 1, 1),
        crl_number: 1.into(),
        issuing_distribution_point: None,
        revoked_certs: vec![rcgen::RevokedCertParams {
            serial_number: 7.into(),
            revocation_time: this_update,
            reason_code: None,
            invalidity_date: None,
        }],
        key_identifier_method: rcgen::KeyIdMethod::Sha256,
    };
    let list = list.signed_by(&issuer).unwrap();
    for seed in 0..500 {
        let der = damaged(list.der(), seed);
        let Ok(parsed) = Crl::parse(&der) else { continue };
        trust.lists.clear();
        trust.add_list(parsed, &der);
        let leaf = Certificate::parse(made.der()).unwrap();
        assert_ne!(
            trust.verify(leaf, &[], Peer::Client, UnixTime::now()).faults,
            [],
            "seed {seed}"
        );
    }
}
