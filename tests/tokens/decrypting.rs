//! Encrypted tokens, with secrets, certificates and JWKs.

use super::{CLAIMS, Issuer, convert, tampered};

/// Each with the bits of its key.
const ENCRYPTIONS: [(&str, u32); 6] = [
    ("A128GCM", 128),
    ("A192GCM", 192),
    ("A256GCM", 256),
    ("A128CBC-HS256", 256),
    ("A192CBC-HS384", 384),
    ("A256CBC-HS512", 512),
];
const BY_VARIABLE: [&str; 3] =
    ["jwt_decrypt_jwk(txn.key)", "jwt_decrypt_secret(txn.key)", "jwt_decrypt_cert(txn.key)"];

fn secret(jwk: &str) -> String {
    serde_json::from_str::<serde_json::Value>(jwk).unwrap()["k"].as_str().unwrap().into()
}

#[test]
#[ignore = "needs python3-jwcrypto"]
fn a_secret_decrypts_with_each_algorithm_and_cipher() {
    let issuer = Issuer::new();
    let ringway = issuer.start("", &BY_VARIABLE);
    for algorithm in ["dir", "A128KW", "A192KW", "A256KW", "A128GCMKW", "A192GCMKW", "A256GCMKW"] {
        for (encryption, bits) in ENCRYPTIONS {
            let kind = format!("oct-{}", algorithm.get(1..4).map_or(bits.to_string(), Into::into));
            let (other, jwk) = (issuer.key("other", &kind), issuer.key("k", &kind));
            let token = issuer.encrypt("k", algorithm, encryption);
            assert_eq!(convert(&ringway, 0, &token, &jwk), CLAIMS, "{algorithm} {encryption}");
            assert_eq!(convert(&ringway, 1, &token, &secret(&jwk)), CLAIMS);
            assert_eq!(convert(&ringway, 0, &token, &other), "");
            for part in 0..5 {
                assert_eq!(convert(&ringway, 0, &tampered(&token, part), &jwk), "");
            }
            for kept in [1, 17] {
                let short = &token[..token.rfind('.').unwrap() + kept];
                assert_eq!(convert(&ringway, 0, short, &jwk), "", "the start of the right tag");
            }
        }
    }
}

#[test]
#[ignore = "needs python3-jwcrypto"]
fn a_private_key_decrypts_with_each_algorithm_and_cipher() {
    let (issuer, kinds) = (Issuer::new(), ["RSA-2048", "P-256", "P-384", "P-521"]);
    let (jwks, mut store) = (kinds.map(|kind| issuer.key(kind, kind)), String::new());
    for (kind, form) in kinds.iter().flat_map(|kind| [(kind, "pkcs8"), (kind, "traditional")]) {
        store += &format!(" load crt {kind}.crt key {kind}.{form} alias {kind}-{form} jwt on\n");
    }
    let ringway =
        issuer.start(&format!("jwt.decrypt_alg_list ALL\ncrt-store s\n{store}"), &BY_VARIABLE);
    for (own, kind) in kinds.into_iter().enumerate() {
        let algorithms = match kind {
            "RSA-2048" => "RSA1_5 RSA-OAEP RSA-OAEP-256",
            _ => "ECDH-ES ECDH-ES+A128KW ECDH-ES+A192KW ECDH-ES+A256KW",
        };
        for (algorithm, (encryption, _)) in
            algorithms.split(' ').flat_map(|algorithm| ENCRYPTIONS.map(|each| (algorithm, each)))
        {
            let token = issuer.encrypt(kind, algorithm, encryption);
            for (index, jwk) in jwks.iter().enumerate() {
                let expected = if index == own { CLAIMS } else { "" };
                assert_eq!(convert(&ringway, 0, &token, jwk), expected, "{algorithm} {encryption}");
            }
            for form in ["pkcs8", "traditional"] {
                assert_eq!(convert(&ringway, 2, &token, &format!("@s/{kind}-{form}")), CLAIMS);
            }
            assert_eq!(convert(&ringway, 0, &tampered(&token, 1), &jwks[own]), "");
        }
    }
    let header = r#"{"alg":"ECDH-ES","enc":"A128GCM","apu":"b25l","apv":"dHdv"}"#;
    let token = issuer.order(&["encrypt", "P-256", header, "parties"]);
    assert_eq!(convert(&ringway, 0, &token, &jwks[1]), "parties");
}

#[test]
#[ignore = "needs python3-jwcrypto"]
fn the_lists_and_a_key_s_own_algorithm_narrow_what_decrypts() {
    let issuer = Issuer::new();
    let jwk = issuer.key("k", "RSA-2048");
    let tokens = [("RSA1_5", "A128GCM"), ("RSA-OAEP", "A128GCM"), ("RSA-OAEP-256", "A256GCM")]
        .map(|(algorithm, encryption)| issuer.encrypt("k", algorithm, encryption));
    let narrowed = jwk.replacen('{', r#"{"alg":"RSA-OAEP","#, 1);
    for (setting, jwk, expected) in [
        ("", &jwk, [false, true, true]),
        ("", &narrowed, [false, true, false]),
        ("jwt.decrypt_alg_list ALL:!RSA-OAEP", &jwk, [true, false, true]),
        ("jwt.decrypt_alg_list dir:RSA-OAEP", &jwk, [false, true, false]),
        ("jwt.decrypt_enc_list !A128GCM:ALL", &jwk, [false, false, true]),
    ] {
        let ringway = issuer.start(setting, &BY_VARIABLE);
        let results = tokens.each_ref().map(|token| convert(&ringway, 0, token, jwk) == CLAIMS);
        assert_eq!(results, expected, "{setting}");
    }
}

#[test]
#[ignore = "needs python3-jwcrypto"]
fn keys_in_place_open_a_token_that_holds_a_signed_one() {
    let issuer = Issuer::with(&["P-256"]);
    let jwk = issuer.key("k", "oct-256");
    let by_secret = format!("jwt_decrypt_secret({}),jwt_verify(ES256,P-256.pub)", secret(&jwk));
    let by_jwk = format!("jwt_decrypt_jwk(\"{}\"),jwt_payload_query", jwk.replace('"', "\\\""));
    let store = "crt-store s\n load crt P-256.crt key P-256.pkcs8 jwt on alias on\n \
                 load crt P-256.crt key P-256.pkcs8 alias off";
    let converters = [&by_secret, &by_jwk, "jwt_decrypt_cert(@s/on)", "jwt_decrypt_cert(@s/off)"];
    let (ringway, inner) = (issuer.start(store, &converters), issuer.sign("P-256", "ES256"));
    let token = issuer.order(&["encrypt", "k", r#"{"alg":"dir","enc":"A256GCM"}"#, &inner]);
    assert_eq!(convert(&ringway, 0, &token, ""), "1");
    assert_eq!(convert(&ringway, 1, &token, ""), CLAIMS);
    let token = issuer.encrypt("P-256", "ECDH-ES", "A128GCM");
    assert_eq!([2, 3].map(|index| convert(&ringway, index, &token, "")), [CLAIMS, ""]);
    ringway.await_log("serves no token");
}

#[test]
#[ignore = "needs python3-jwcrypto"]
fn a_key_or_a_list_that_cannot_work_fails_the_load() {
    let issuer = Issuer::with(&["P-256"]);
    let keyless = "crt-store s\n load crt P-256.crt jwt on alias a";
    for (more, converter, cause) in [
        ("", "jwt_decrypt_secret(AAAA)", "Base64 of 16"),
        ("", "jwt_decrypt_jwk(key.json)", "it is not JSON"),
        ("", "jwt_decrypt_jwk({})", "it has no `kty`"),
        ("", "jwt_decrypt_cert(P-256.crt)", "is not loaded"),
        (keyless, "jwt_decrypt_cert(@s/a)", "no RSA or ECDSA private key"),
        ("jwt.decrypt_alg_list ALL:!RSA15", "lower", "`RSA15` is no algorithm"),
        ("jwt.decrypt_enc_list !A128GCM", "lower", "allows no algorithm"),
    ] {
        issuer.expect_failure(more, converter, cause);
    }
}
