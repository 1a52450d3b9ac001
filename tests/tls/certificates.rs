//! Reading certificates, and choosing one for each client.

use ringway_tls::rustls::SignatureAlgorithm;

use super::assert_has;
use crate::support::{Holder, Pki, Ringway, Secure, TLS12, TLS13, as_authority, as_expired, fetch};

#[test]
fn toml_turns_tls_on_with_two_keys() {
    let pki = Pki::new();
    let ringway = Ringway::start(&format!(
        "[frontend.web]\nmode = 'http'\ntimeout.client = '30s'\n\
         bind = {{ address = '127.0.0.1:0', ssl = true, crt = ['{}/a.pem'], tls-tickets = false }}\n\
         http-request = ['return content-type text/plain lf-string %[ssl_fc]']",
        pki.path().display()
    ));
    assert_eq!(fetch(ringway.address(), &pki.client(TLS13)), "1");
}

#[test]
fn a_pem_file_may_have_any_order_any_line_ends_and_text_between_blocks() {
    let pki = Pki::new();
    let upper = pki.root.issue_with("upper", as_authority);
    let lower = upper.issue_with("lower", as_authority);
    let site = lower.issue("a.test");
    let (key, chain) = (site.key_pem(), format!("{}{}{}", site.pem, lower.pem, upper.pem));
    let utf16 = format!("\u{feff}{chain}{key}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let layouts: [Vec<u8>; 6] = [
        format!("{key}{chain}").into(),
        format!("{}{key}{}{}{}", upper.pem, pki.root.pem, site.pem, lower.pem).into(),
        format!("\u{feff}{chain}{key}").replace('\n', "\r\n").into(),
        format!("Bag Attributes\n  name: é\n{}{}\n", chain.trim_end(), key.replace('\n', "\n  "))
            .into(),
        utf16,
        chain.into(),
    ];
    pki.write("5.key", &key);
    let mut binds = String::new();
    for (index, bytes) in layouts.iter().enumerate() {
        pki.write(&index.to_string(), bytes);
        binds += &format!("BIND crt {index}");
    }
    let ringway = pki.answer(&format!("LISTEN {binds}"), "%[ssl_f_s_dn] %[ssl_f_i_dn(cn)]");
    assert_eq!(ringway.addresses().len(), layouts.len());
    for address in ringway.addresses() {
        let mut client = Secure::connect(address, &pki.client(TLS13), "a.test");
        assert_eq!(client.get(), "/CN=a.test lower");
        let sent = &client.tls.peer_certificates().unwrap()[..3];
        assert_eq!(sent, [&site, &lower, &upper].map(|holder| holder.der.clone()));
    }
}

#[test]
fn a_wrong_file_is_named_with_its_line_and_the_cause() {
    let pki = Pki::new();
    let (site, other) = (&pki.site, pki.root.issue("b.test"));
    let encrypted = site.key_pem().replace("PRIVATE", "ENCRYPTED PRIVATE");
    let cases: [(Vec<u8>, &str); 8] = [
        (format!("{}{}", site.pem, other.key_pem()).into(), "does not match any certificate"),
        (site.pem.clone().into(), "there is no private key"),
        (site.key_pem().into(), "x.pem holds no certificate"),
        (format!("\n{encrypted}{}", site.pem).into(), "x.pem:2: this key is encrypted"),
        (site.pem[..200].into(), "x.pem:1: this block has no matching END"),
        (site.bundle().replacen("MI", "M!", 1).into(), "x.pem:1: this block is not valid Base64"),
        (
            site.bundle().replacen("MI", "AA", 1).into(),
            "x.pem:1: this certificate cannot be parsed",
        ),
        (site.der.to_vec(), "x.pem is binary DER"),
    ];
    for (bytes, message) in cases {
        let printed = pki.write("x.pem", bytes).failure("LISTEN BIND crt x.pem");
        assert_has(&printed, message);
        assert_has(&printed, "haproxy.cfg:12:");
    }
}

#[test]
fn settings_that_cannot_work_or_would_protect_nothing_are_refused() {
    let pki = Pki::new();
    pki.write("empty/.hidden", "");
    for (text, message) in [
        ("LISTEN BIND", "has `ssl` but no certificate"),
        ("LISTEN BIND crt missing.pem", "missing.pem: No such file"),
        ("LISTEN BIND crt empty", "hold no certificate"),
        ("LISTEN BIND crt a.pem verify required", "trusts no authority"),
        ("LISTEN bind :0 ca-file ca.pem verify required", "no `ssl`"),
        (
            "LISTEN BIND crt a.pem ca-file ca.pem verify optional crl-file ca.pem",
            "no revocation list",
        ),
        (
            "LISTEN BIND crt a.pem crt-ignore-err X509_V_ERR_CERT_EXPIRED",
            "X509_V_ERR_CERT_HAS_EXPIRED",
        ),
        ("LISTEN BIND crt a.pem ssl-max-ver TLSv1.1", "neither TLS 1.2 nor TLS 1.3"),
        ("LISTEN BIND crt a.pem ciphers RC4:kRSA", "leaves no TLS 1.2 cipher"),
        ("LISTEN BIND crt a.pem force-tlsv12 curves X25519MLKEM768", "need TLS 1.3"),
        ("tune.ssl.cachesize 0 LISTEN BIND crt a.pem allow-0rtt", "needs the session cache"),
        ("stats socket /x ssl crt a.pem", "not supported on a `stats socket`"),
        ("LISTEN server a 127.0.0.1:1 ssl", "no authority is trusted"),
        ("LISTEN retry-on 418", "`418` cannot be retried"),
    ] {
        assert_has(pki.failure(text), message);
    }
}

#[test]
fn an_expired_certificate_loads_with_a_warning() {
    let pki = Pki::new();
    pki.write("old.pem", pki.root.issue_with("a.test", as_expired).bundle());
    assert_has(pki.answer("LISTEN BIND crt old.pem", "x").log(), "expired");
}

#[test]
fn the_name_picks_its_own_certificate_then_a_wildcard_then_the_default() {
    let pki = Pki::new();
    for (file, name) in [("1.pem", "first.test"), ("2.pem", "*.b.test"), ("3.pem", "www.b.test")] {
        pki.write(&format!("certs/site/{file}"), pki.root.issue(name).bundle());
    }
    pki.write("certs/site/3.pem.issuer", &pki.root.pem).write("certs/site/.swap", "x");
    let text = "crt-base certs LISTEN BIND crt site BIND default-crt ../a.pem crt site BIND crt site strict-sni";
    let ringway = pki.answer(text, "x");
    // The name in the certificate that is sent shows in the client's complaint, if it has one.
    let ask = |bind: usize, name| {
        Secure::connect(ringway.addresses()[bind], &pki.client(TLS13), name).get()
    };
    for name in ["www.b.test", "WWW.B.test", "other.b.test", "first.test"] {
        assert_eq!([ask(0, name), ask(2, name)], ["x", "x"], "{name}");
    }
    for name in ["b.test", "deep.www.b.test", "127.0.0.1"] {
        assert_has(ask(0, name), "first.test\")");
        assert_has(ask(1, name), "a.test\")");
        assert_has(ask(2, name), "UnrecognisedName");
    }
}

#[test]
fn with_rsa_and_ecdsa_for_one_name_each_client_gets_one_that_it_can_verify() {
    let pki = Pki::new();
    let rsa = pki.root.issue_rsa("a.test").bundle();
    pki.write("r.pem", &rsa).write("both.pem.rsa", &rsa).write("both.pem.ecdsa", pki.site.bundle());
    let ringway =
        pki.answer("LISTEN BIND crt r.pem crt a.pem BIND crt both.pem", "%[ssl_f_key_alg]");
    let by_cipher = pki.client_with(TLS12, None, |provider| {
        provider
            .cipher_suites
            .retain(|own| own.usable_for_signature_algorithm(SignatureAlgorithm::RSA));
    });
    let by_signature = pki.client_with(TLS13, None, |provider| {
        let mapping = &mut provider.signature_verification_algorithms.mapping;
        let rsa = mapping.iter().filter(|(scheme, _)| format!("{scheme:?}").starts_with("RSA"));
        *mapping = rsa.copied().collect::<Vec<_>>().leak();
    });
    let mut nameless = by_signature.clone();
    nameless.enable_sni = false;
    for address in ringway.addresses() {
        for version in [TLS12, TLS13] {
            assert_eq!(fetch(address, &pki.client(version)), "id-ecPublicKey");
        }
        for config in [&by_cipher, &by_signature, &nameless] {
            assert_eq!(fetch(address, config), "rsaEncryption");
        }
    }
}

#[test]
fn a_key_beside_its_certificate_is_found_as_the_global_section_says() {
    let pki = Pki::new();
    let site = Holder::new("a.test", |_| ());
    pki.write("x.crt", &site.pem).write("x.key", site.key_pem());
    assert_has(pki.failure("LISTEN BIND crt x.crt"), "x.crt.key");
    assert_eq!(
        pki.answer("ssl-load-extra-del-ext LISTEN BIND crt x.crt", "x").addresses().len(),
        1
    );
    let without = "ssl-load-extra-del-ext\n ssl-load-extra-files none LISTEN BIND crt x.crt";
    assert_has(pki.failure(without), "no private key");
}

#[test]
#[ignore = "needs haproxy"]
fn the_stock_file_of_debians_package_loads() {
    let mut command = std::process::Command::new(Ringway::BINARY);
    let output = command.args(["-c", "-f", "/etc/haproxy/haproxy.cfg"]).output().unwrap();
    assert!(output.status.success(), "{output:?}");
}
