//! Signed tokens, with secrets, key files and certificates.

use super::{CLAIMS, Issuer, UNSIGNED, convert, tampered};
use crate::support::Ringway;

const KINDS: [&str; 5] = ["RSA-2048", "P-256", "P-384", "P-521", "Ed25519"];
/// For each of those.
const ALGORITHMS: [&str; 5] =
    ["RS256 RS384 RS512 PS256 PS384 PS512", "ES256", "ES384", "ES512", "EdDSA"];

#[test]
#[ignore = "needs python3-jwcrypto"]
fn each_algorithm_verifies_with_its_kind_of_key_and_no_other() {
    let issuer = Issuer::with(&KINDS);
    let files = KINDS.map(|kind| format!("jwt_verify(txn.alg,{kind}.pub)"));
    let certificates = KINDS.map(|kind| format!("jwt_verify_cert(txn.alg,{kind}.crt)"));
    let converters: Vec<_> = files.iter().chain(&certificates).map(String::as_str).collect();
    let ringway = issuer.start("", &converters);
    for (own, kind) in KINDS.into_iter().enumerate() {
        for algorithm in ALGORITHMS[own].split(' ') {
            let token = issuer.sign(kind, algorithm);
            for (index, converter) in converters.iter().enumerate() {
                let expected = if index % KINDS.len() == own { "1" } else { "0" };
                assert_eq!(
                    convert(&ringway, index, &token, ""),
                    expected,
                    "{algorithm} {converter}"
                );
            }
            for part in [1, 2] {
                assert_eq!(convert(&ringway, own, &tampered(&token, part), ""), "0", "{algorithm}");
            }
        }
    }
}

#[test]
#[ignore = "needs python3-jwcrypto"]
fn a_secret_verifies_in_place_or_from_a_variable() {
    let issuer = Issuer::new();
    let converters =
        ["jwt_verify(txn.alg,s3.cret)", "jwt_verify(txn.alg,txn.key)", "jwt_verify(HS384,s3.cret)"];
    let ringway = issuer.start("", &converters);
    for algorithm in ["HS256", "HS384", "HS512"] {
        let token = issuer.sign("=s3.cret", algorithm);
        assert_eq!(convert(&ringway, 0, &token, ""), "1");
        assert_eq!(convert(&ringway, 1, &token, "s3.cret"), "1");
        assert_eq!(convert(&ringway, 1, &token, "s3.cre"), "0");
        assert_eq!(convert(&ringway, 2, &token, "") == "1", algorithm == "HS384");
        // The start of the right tag.
        let short = &token[..token.rfind('.').unwrap() + 9];
        assert_eq!(convert(&ringway, 0, short, ""), "0");
    }
}

#[test]
#[ignore = "needs python3-jwcrypto"]
fn nothing_that_is_public_serves_as_a_secret() {
    let issuer = Issuer::with(&["RSA-2048"]);
    let converters = [
        "jwt_verify(txn.alg,RSA-2048.pkcs1)",
        "jwt_verify(txn.alg,txn.key)",
        "jwt_verify(txn.alg,lost.pem)",
        "jwt_verify_cert(txn.alg,RSA-2048.crt)",
        "jwt_verify(txn.alg,./lost)",
    ];
    let ringway = issuer.start("", &converters);
    ringway.await_log("no token verifies with this key");
    let sound = issuer.sign("RSA-2048", "RS256");
    assert_eq!(convert(&ringway, 0, &sound, ""), "1");
    assert_eq!(convert(&ringway, 1, &sound, "RSA-2048.pkcs1"), "1");
    assert_eq!(convert(&ringway, 1, &sound, "RSA-2048.pub"), "-5", "no rule has loaded that");
    for (index, secret, key, expected) in [
        (0, "@RSA-2048.pkcs1", "", "0"),
        (0, "=RSA-2048.pkcs1", "", "0"),
        (1, "=RSA-2048.pkcs1", "RSA-2048.pkcs1", "0"),
        (1, "=lost.pem", "lost.pem", "-5"),
        (1, "=-----BEGIN PUBLIC KEY", "-----BEGIN PUBLIC KEY", "0"),
        (2, "=lost.pem", "", "-5"),
        (3, "@RSA-2048.crt", "", "-2"),
        (4, "=./lost", "", "-5"),
    ] {
        assert_eq!(
            convert(&ringway, index, &issuer.sign(secret, "HS256"), key),
            expected,
            "{secret}"
        );
    }
    for index in 0..converters.len() {
        assert_eq!(convert(&ringway, index, UNSIGNED, "a"), "-2");
    }
}

#[test]
#[ignore = "needs python3-jwcrypto"]
fn each_fault_of_a_token_has_its_number() {
    let issuer = Issuer::with(&["P-256"]);
    let converters = [
        "jwt_verify(ES256,P-256.pub)",
        "jwt_verify(txn.key,P-256.pub)",
        "jwt_payload_query",
        "jwt_payload_query($.level,int),add(1)",
    ];
    let (ringway, token) = (issuer.start("", &converters), issuer.sign("P-256", "ES256"));
    let (message, _) = token.rsplit_once('.').unwrap();
    for tail in ["", ".", ".AAAA", ".!", ".AAAA.AAAA"] {
        assert_eq!(convert(&ringway, 0, &format!("{message}{tail}"), ""), "-3", "{tail}");
    }
    assert_eq!(convert(&ringway, 1, &token, "es256"), "-1");
    assert_eq!(convert(&ringway, 2, &token, ""), CLAIMS);
    assert_eq!(convert(&ringway, 3, &token, ""), "4");
}

#[test]
#[ignore = "needs python3-jwcrypto"]
fn a_certificate_serves_tokens_only_if_it_is_marked() {
    let issuer = Issuer::with(&["P-256"]);
    let store = "crt-store s\n load crt P-256.crt alias on jwt on\n \
                 load crt P-256.crt key P-256.pkcs8 alias off";
    let converters = ["jwt_verify_cert(ES256,txn.key)", "jwt_verify_cert(ES256,@s/on)"];
    let (ringway, token) = (issuer.start(store, &converters), issuer.sign("P-256", "ES256"));
    assert_eq!(convert(&ringway, 1, &token, ""), "1");
    for (name, expected) in [("@s/on", "1"), ("@s/off", "-7"), ("@s/other", "-5")] {
        assert_eq!(convert(&ringway, 0, &token, name), expected);
    }
}

#[test]
#[ignore = "needs python3-jwcrypto"]
fn commands_add_replace_and_withdraw_a_certificate_without_a_key() {
    let issuer = Issuer::with(&["P-256", "P-384"]);
    let ringway = issuer.start("", &["jwt_verify_cert(txn.alg,txn.key)"]);
    let tokens = [issuer.sign("P-256", "ES256"), issuer.sign("P-384", "ES384")];
    let results = || tokens.each_ref().map(|token| convert(&ringway, 0, token, "idp.crt"));
    let commit = |file| {
        ringway.ask(&format!("set ssl cert idp.crt <<\n{}", issuer.read(file)));
        ringway.ask("commit ssl cert idp.crt")
    };
    ringway.ask("new ssl cert idp.crt");
    assert!(commit("P-256.crt").contains("Success"));
    assert_eq!(results(), ["-7", "-7"]);
    ringway.ask("add ssl jwt idp.crt");
    assert_eq!(results(), ["1", "0"]);
    assert!(commit("P-384.crt").contains("Success"));
    assert_eq!(results(), ["0", "1"]);
    ringway.ask("del ssl jwt idp.crt");
    assert_eq!(results(), ["-7", "-7"]);
}

#[test]
#[ignore = "needs python3-jwcrypto"]
fn a_reload_reads_the_keys_again_from_inside_a_chroot() {
    let (issuer, is_root) = (Issuer::new(), rustix::process::geteuid().is_root());
    let jail = if is_root { "chroot auto\n uid 65534" } else { "master-worker" };
    let config = issuer.config(jail, &["jwt_verify(ES256,k.pub)", "jwt_verify_cert(ES256,k.crt)"]);
    issuer.key("k", "P-256");
    let (ringway, old) = (Ringway::start(&config), issuer.sign("k", "ES256"));
    let results = |token: &str| [0, 1].map(|index| convert(&ringway, index, token, ""));
    assert_eq!(results(&old), ["1"; 2]);
    issuer.key("k", "P-256");
    ringway.reload(&config);
    assert_eq!(results(&old), ["0"; 2]);
    assert_eq!(results(&issuer.sign("k", "ES256")), ["1"; 2]);
}

#[test]
#[ignore = "needs python3-jwcrypto"]
fn a_key_that_cannot_work_fails_the_load() {
    let issuer = Issuer::with(&["P-256", "RSA-1024"]);
    issuer.pki.write("cut.pub", &issuer.read("P-256.pub")[..80]);
    for (converter, cause) in [
        ("jwt_verify(none,a)", "must be a variable, or `HS256`"),
        ("jwt_verify(HS256,)", "is empty"),
        ("jwt_verify(HS256,P-256.pub)", "the secret itself"),
        ("jwt_verify(ES384,P-256.pub)", "is P-256, which cannot verify ES384"),
        ("jwt_verify(RS256,RSA-1024.pub)", "is not RSA of 2048"),
        ("jwt_verify(RS256,lost)", "cannot read"),
        ("jwt_verify(txn.alg,P-256.crt)", "holds a certificate"),
        ("jwt_verify(txn.alg,P-256.pkcs8)", "holds a private key"),
        ("jwt_verify(txn.alg,cut.pub)", "damaged PEM"),
        ("jwt_verify_cert(HS256,P-256.crt)", "must be a variable, or `RS256`"),
        ("jwt_verify_cert(ES256,lost.crt)", "cannot read"),
        ("jwt_verify_cert(ES256,P-256.pub)", "holds no certificate"),
        ("jwt_verify_cert(ES256,@s/a)", "no `crt-store` has"),
        ("jwt_payload_query(sub)", "must be a path"),
    ] {
        issuer.expect_failure("", converter, cause);
    }
    let keyless = "crt-store s\n load crt P-256.crt alias a jwt on\nlisten tls\n";
    for line in ["bind 127.0.0.1:0 ssl crt @s/a", "server a 127.0.0.1:1 ssl verify none crt @s/a"] {
        issuer.expect_failure(&format!("{keyless} {line}"), "lower", "no private key");
    }
}
