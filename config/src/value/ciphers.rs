//! OpenSSL's lists of ciphers, curves and signature algorithms, read against what Ringway has.
//!
//! A name that Ringway lacks selects nothing, so that lists written for OpenSSL load. A list that
//! leaves nothing is an error.

use std::sync::Arc;

use crate::problem::{Invalid, alternatives};

/// A cipher suite.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Suite {
    /// IANA's number.
    pub id: u16,
    /// OpenSSL's name.
    pub name: &'static str,
    pub key_bits: u16,
}

const fn suite(id: u16, name: &'static str, key_bits: u16) -> Suite {
    Suite { id, name, key_bits }
}

/// The suites of TLS 1.3, in the default order.
pub const TLS13_SUITES: [Suite; 3] = [
    suite(0x1301, "TLS_AES_128_GCM_SHA256", 128),
    suite(0x1302, "TLS_AES_256_GCM_SHA384", 256),
    suite(0x1303, "TLS_CHACHA20_POLY1305_SHA256", 256),
];

/// The suites of TLS 1.2, in the default order.
pub const TLS12_SUITES: [Suite; 6] = [
    suite(0xc02b, "ECDHE-ECDSA-AES128-GCM-SHA256", 128),
    suite(0xc02f, "ECDHE-RSA-AES128-GCM-SHA256", 128),
    suite(0xc02c, "ECDHE-ECDSA-AES256-GCM-SHA384", 256),
    suite(0xc030, "ECDHE-RSA-AES256-GCM-SHA384", 256),
    suite(0xcca9, "ECDHE-ECDSA-CHACHA20-POLY1305", 256),
    suite(0xcca8, "ECDHE-RSA-CHACHA20-POLY1305", 256),
];

/// The key exchange groups, each with its names. The first name is the one that fetches give.
pub const CURVES: [(u16, &[&str]); 7] = [
    (0x11ec, &["X25519MLKEM768"]),
    (0x001d, &["X25519"]),
    (0x0017, &["SECP256R1", "P-256", "prime256v1"]),
    (0x0018, &["SECP384R1", "P-384"]),
    (0x0019, &["SECP521R1", "P-521"]),
    (0x11eb, &["SecP256r1MLKEM768"]),
    (0x11ed, &["SecP384r1MLKEM1024"]),
];

/// The signature schemes, each with its names, in the default order.
pub const SIGNATURE_SCHEMES: [(u16, &[&str]); 10] = [
    (0x0403, &["ecdsa_secp256r1_sha256", "ECDSA+SHA256"]),
    (0x0503, &["ecdsa_secp384r1_sha384", "ECDSA+SHA384"]),
    (0x0603, &["ecdsa_secp521r1_sha512", "ECDSA+SHA512"]),
    (0x0807, &["ed25519"]),
    (0x0804, &["rsa_pss_rsae_sha256", "RSA-PSS+SHA256", "PSS+SHA256"]),
    (0x0805, &["rsa_pss_rsae_sha384", "RSA-PSS+SHA384", "PSS+SHA384"]),
    (0x0806, &["rsa_pss_rsae_sha512", "RSA-PSS+SHA512", "PSS+SHA512"]),
    (0x0401, &["rsa_pkcs1_sha256", "RSA+SHA256"]),
    (0x0501, &["rsa_pkcs1_sha384", "RSA+SHA384"]),
    (0x0601, &["rsa_pkcs1_sha512", "RSA+SHA512"]),
];

const MAX_PROTOCOLS: usize = 32;

/// A `ciphers` list, in the language of `openssl-ciphers(1)`.
pub(crate) fn ciphers(text: &str) -> Result<Arc<[u16]>, Invalid> {
    let mut available = TLS12_SUITES.to_vec();
    let mut chosen: Vec<Suite> = Vec::new();
    for item in text.split([':', ',', ' ', ';']).filter(|item| !item.is_empty()) {
        let (item, command) = item.split_once('@').unwrap_or((item, ""));
        let terms = item.trim_start_matches(['!', '-', '+']);
        let matches = |suite: &Suite| terms.split('+').all(|term| selects(term, suite));
        match item.chars().next() {
            Some('!') => {
                available.retain(|suite| !matches(suite));
                chosen.retain(|suite| !matches(suite));
            }
            Some('-') => chosen.retain(|suite| !matches(suite)),
            Some('+') => chosen.sort_by_key(matches),
            _ => {
                let new = available.iter().filter(|s| matches(s) && !chosen.contains(s));
                chosen.extend(new.copied().collect::<Vec<_>>());
            }
        }
        match command {
            "STRENGTH" => chosen.sort_by_key(|suite| std::cmp::Reverse(suite.key_bits)),
            "" | "SECLEVEL=0" | "SECLEVEL=1" | "SECLEVEL=2" => {}
            _ => {
                return Err(Invalid::new(format!(
                    "`@{command}` is not supported in a cipher list"
                ))
                .help("Ringway keeps to OpenSSL's security level 2"));
            }
        }
    }
    let ids = chosen.iter().map(|suite| suite.id).collect();
    some(ids, "TLS 1.2 cipher", TLS12_SUITES.iter().map(|suite| suite.name))
}

/// Whether one name or keyword covers `suite`. `RSA` and `SHA256` cover none: they stand for RSA
/// key exchange and for a MAC, which these suites do not use.
fn selects(term: &str, suite: &Suite) -> bool {
    let has = |part| suite.name.contains(part);
    match term {
        "ALL" | "DEFAULT" | "HIGH" | "TLSv1.2" => true,
        "ECDHE" | "EECDH" | "kECDHE" | "kEECDH" | "ECDH" => true,
        "PROFILE=SYSTEM" => true,
        "aRSA" => has("-RSA-"),
        "ECDSA" | "aECDSA" => has("ECDSA"),
        "AES" | "AESGCM" | "FIPS" => has("AES"),
        "AES128" | "AES256" | "CHACHA20" => has(term),
        _ => term == suite.name,
    }
}

/// A `ciphersuites` list.
pub(crate) fn ciphersuites(text: &str) -> Result<Arc<[u16]>, Invalid> {
    let find = |name: &str| TLS13_SUITES.iter().find(|suite| suite.name == name).map(|s| s.id);
    some(listed(text, find), "TLS 1.3 cipher suite", TLS13_SUITES.iter().map(|suite| suite.name))
}

/// A `curves` list.
pub(crate) fn curves(text: &str) -> Result<Arc<[u16]>, Invalid> {
    named(text, &CURVES, "curve")
}

/// A `sigalgs` list.
pub(crate) fn sigalgs(text: &str) -> Result<Arc<[u16]>, Invalid> {
    named(text, &SIGNATURE_SCHEMES, "signature algorithm")
}

fn named(text: &str, table: &[(u16, &[&str])], what: &str) -> Result<Arc<[u16]>, Invalid> {
    let find = |name: &str| {
        let is_named = |names: &[&str]| names.iter().any(|own| own.eq_ignore_ascii_case(name));
        table.iter().find(|(_, names)| is_named(names)).map(|&(id, _)| id)
    };
    some(listed(text, find), what, table.iter().map(|(_, names)| names[0]))
}

/// Names with `:` between. OpenSSL's marks `?` and `*` are passed over, and `-` takes a name out.
fn listed(text: &str, find: impl Fn(&str) -> Option<u16>) -> Vec<u16> {
    let mut ids = Vec::new();
    for item in text.split([':', '/']).map(str::trim) {
        match find(item.trim_start_matches(['?', '*', '-'])) {
            Some(id) if item.starts_with('-') => ids.retain(|&other| other != id),
            Some(id) if !ids.contains(&id) => ids.push(id),
            _ => {}
        }
    }
    ids
}

fn some<'a>(
    ids: Vec<u16>,
    what: &str,
    names: impl Iterator<Item = &'a str>,
) -> Result<Arc<[u16]>, Invalid> {
    if ids.is_empty() {
        return Err(Invalid::new(format!("this list leaves no {what} that Ringway has"))
            .help(format!("include {}", alternatives(names))));
    }
    Ok(ids.into())
}

/// An `alpn` list.
pub(crate) fn protocols(text: &str) -> Result<Arc<[String]>, Invalid> {
    if text.split(',').count() > MAX_PROTOCOLS {
        return Err(Invalid::new(format!("a list has at most {MAX_PROTOCOLS} protocols")));
    }
    text.split(',').map(|name| super::bounded(name.trim(), "a protocol's name", 255)).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn keywords_add_move_and_exclude_ciphers() {
        let cases: [(&str, &[u16]); 7] = [
            ("EECDH+AESGCM:EDH+AESGCM", &[0xc02b, 0xc02f, 0xc02c, 0xc030]),
            ("HIGH:!aNULL:!MD5:!RSA:!SHA256:!AES", &[0xcca9, 0xcca8]),
            ("!aRSA:ALL:aRSA", &[0xc02b, 0xc02c, 0xcca9]),
            ("aRSA:-AES128:ECDHE-RSA-AES128-GCM-SHA256", &[0xc030, 0xcca8, 0xc02f]),
            ("ECDSA +AES", &[0xcca9, 0xc02b, 0xc02c]),
            ("aRSA:@STRENGTH", &[0xc030, 0xcca8, 0xc02f]),
            ("DEFAULT@SECLEVEL=1:!AES:!ECDSA", &[0xcca8]),
        ];
        for (text, expected) in cases {
            assert_eq!(&*ciphers(text).unwrap(), expected, "{text}");
        }
    }

    #[test]
    fn a_list_that_leaves_nothing_is_an_error() {
        for text in ["", "kRSA", "AES128-SHA:RC4", "ALL:!ECDHE", "@STRENGTH"] {
            assert!(ciphers(text).unwrap_err().message.contains("leaves no"), "{text}");
        }
        assert!(ciphersuites("TLS_AES_128_CCM_SHA256").is_err());
        assert!(curves("X448:brainpoolP256r1").is_err());
        assert!(sigalgs("RSA+SHA1").is_err());
    }

    #[test]
    fn curves_and_signatures_have_several_names() {
        assert_eq!(*curves("x25519:X448:prime256v1:P-256:?secp384r1").unwrap(), [29, 23, 24]);
        assert_eq!(*sigalgs("ECDSA+SHA256:rsa_pss_rsae_sha256").unwrap(), [0x0403, 0x0804]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn an_excluded_cipher_never_comes_back(
            items in prop::collection::vec(
                prop::sample::select(&["ALL", "+AES", "-aRSA", "CHACHA20", "é+", "!", "-"][..]),
                0..8,
            ),
            at in 0..8_usize,
        ) {
            let mut items = items;
            items.insert(at.min(items.len()), "!CHACHA20");
            let ids = ciphers(&items.join(":")).unwrap_or_default();
            prop_assert!(!ids.contains(&0xcca8) && !ids.contains(&0xcca9));
        }
    }
}
