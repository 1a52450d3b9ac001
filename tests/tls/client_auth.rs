//! Verifying clients.

use rcgen::{BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, SanType};

use super::{LOGGED, assert_has};
use crate::support::{
    Holder, Origin, Pki, Ringway, Secure, TLS12, TLS13, as_authority, as_expired, fetch,
};

const VERIFIED: &str = "LISTEN BIND crt a.pem ca-file ca.pem";
const LENIENT: &str = "verify required crt-ignore-err all ca-ignore-err all";
const ERRORS: &str = "%[ssl_c_err]/%[ssl_c_ca_err]/%[ssl_c_ca_err_depth]";

fn present(pki: &Pki, ringway: &Ringway, bind: usize, holder: &Holder) -> String {
    fetch(ringway.addresses()[bind], &pki.client_with(TLS13, Some(holder), |_| ()))
}

#[test]
fn required_wants_a_certificate_and_optional_wants_only_that_one_verifies() {
    let pki = Pki::new();
    let text =
        format!("{VERIFIED} verify required BIND crt a.pem ca-file ca.pem verify optional{LOGGED}");
    let ringway = pki.answer(&text, "%[ssl_c_used] %[ssl_c_s_dn(CN)]");
    let (good, stranger) = (pki.root.issue("alice"), Holder::root("other").issue("mallory"));
    for version in [TLS12, TLS13] {
        let ask = |bind: usize, holder| {
            fetch(ringway.addresses()[bind], &pki.client_with(version, holder, |_| ()))
        };
        assert_eq!(
            [ask(0, Some(&good)), ask(1, Some(&good)), ask(1, None)],
            ["1 alice", "1 alice", "0 "]
        );
        assert_has(ask(0, None), "CertificateRequired");
        assert_has(ask(1, Some(&stranger)), "UnknownCA");
    }
    ringway.await_log("web/2: SSL client certificate not trusted");
    ringway.await_log(
        "web/1: SSL handshake failure (error:0A0000C7:SSL routines::peer did not return a",
    );
}

#[test]
fn each_fault_of_a_chain_refuses_it_and_has_openssls_number_and_depth() {
    let pki = Pki::new();
    let (root, stranger) = (&pki.root, Holder::root("other"));
    let limited =
        root.issue_with("limited", |own| own.is_ca = IsCa::Ca(BasicConstraints::Constrained(0)));
    let fenced = root.issue_with("fenced", |own| {
        as_authority(own);
        let permitted_subtrees = vec![rcgen::GeneralSubtree::DnsName("in.test".into())];
        own.name_constraints =
            Some(rcgen::NameConstraints { permitted_subtrees, excluded_subtrees: Vec::new() });
    });
    let old = root.issue_with("old", |own| {
        as_authority(own);
        as_expired(own);
    });
    let for_servers = |own: &mut CertificateParams| {
        own.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth]
    };
    let cases = [
        (limited.issue("x"), "0/0/0"),
        (fenced.issue("www.in.test"), "0/0/0"),
        (root.issue_with("x", as_authority), "0/0/0"),
        (root.issue_with("x", as_expired), "10/0/0"),
        (root.issue_with("x", |own| own.not_before = rcgen::date_time_ymd(2140, 1, 1)), "9/0/0"),
        (root.issue_with("x", for_servers), "26/0/0"),
        (Holder::new("x", |_| ()), "18/0/0"),
        (stranger.issue("x"), "20/0/0"),
        (Holder::root("root").issue("x"), "7/0/0"),
        (fenced.issue("out.test"), "47/0/0"),
        (fenced.issue_with("out.test", as_authority), "51/0/0"),
        (old.issue("x"), "0/10/1"),
        (stranger.issue_with("sub", as_authority).issue("x"), "0/20/1"),
        (root.issue("leaf").issue("x"), "0/79/1"),
        (root.issue("leaf").issue_with("x", as_authority), "0/79/1"),
        (limited.issue_with("sub", as_authority).issue("x"), "0/25/2"),
    ];
    let text = format!("{VERIFIED} {LENIENT} BIND crt a.pem ca-file ca.pem verify required");
    let ringway = pki.answer(&text, ERRORS);
    for (holder, errors) in cases {
        assert_eq!(present(&pki, &ringway, 0, &holder), errors);
        assert_has(
            present(&pki, &ringway, 1, &holder),
            if errors == "0/0/0" { errors } else { "fatal alert" },
        );
    }
}

#[test]
fn an_ignore_list_lets_only_its_errors_pass_and_only_at_its_depth() {
    let pki = Pki::new();
    let text =
        format!("{VERIFIED} verify required crt-ignore-err 9,X509_V_ERR_CERT_HAS_EXPIRED{LOGGED}");
    let ringway = pki.answer(&text, "%[ssl_c_verify,x509_v_err_str] %[ssl_c_r_dn]");
    let ask = |holder| present(&pki, &ringway, 0, &holder);
    assert_eq!(ask(pki.root.issue("x")), "X509_V_OK /CN=root");
    assert_eq!(ask(pki.root.issue_with("x", as_expired)), "X509_V_ERR_CERT_HAS_EXPIRED ");
    assert_has(ask(Holder::root("root").issue_with("x", as_expired)), "fatal alert");
    let old = pki.root.issue_with("old", |own| {
        as_authority(own);
        as_expired(own);
    });
    assert_has(ask(old.issue("x")), "CertificateExpired");
    ringway.await_log("SSL client CA chain cannot be verified");
}

#[test]
fn every_authority_of_a_chain_needs_a_current_revocation_list() {
    let pki = Pki::new();
    let [kept, fallen, stale, listless] =
        ["kept", "fallen", "stale", "listless"].map(|name| pki.root.issue_with(name, as_authority));
    let (good, revoked) = (kept.issue("good"), kept.issue("revoked"));
    let lists = [
        pki.root.revoke(&[&fallen], 2149),
        kept.revoke(&[&revoked], 2149),
        fallen.revoke(&[], 2149),
        stale.revoke(&[], 2001),
        Holder::root("forged").revoke(&[], 2149),
    ];
    pki.write("crl.pem", lists.concat());
    let ringway = pki.answer(&format!("{VERIFIED} crl-file crl.pem {LENIENT}"), ERRORS);
    let forged = pki.root.issue_with("forged", as_authority);
    let holders = [
        good,
        revoked,
        fallen.issue("x"),
        stale.issue("x"),
        listless.issue("x"),
        forged.issue("x"),
    ];
    let errors = holders.map(|holder| present(&pki, &ringway, 0, &holder));
    assert_eq!(errors, ["0/0/0", "23/0/0", "0/23/1", "12/0/0", "3/0/0", "8/0/0"]);
}

#[test]
fn a_trusted_self_signed_leaf_verifies_itself_and_nothing_else() {
    let pki = Pki::new();
    let (own, middle) = (Holder::new("own", |_| ()), pki.root.issue_with("middle", as_authority));
    pki.write("trusted/own.crt", &own.pem)
        .write("trusted/middle.pem", &middle.pem)
        .write("trusted/x.txt", &pki.root.pem);
    let text = format!(
        "LISTEN BIND crt a.pem ca-file trusted {LENIENT} BIND crt a.pem ca-file trusted ca-verify-file ca.pem {LENIENT}"
    );
    let ringway = pki.answer(&text, ERRORS);
    assert_eq!(present(&pki, &ringway, 0, &own), "0/0/0");
    assert_eq!(present(&pki, &ringway, 0, &own.issue("x")), "0/79/1");
    // As in OpenSSL, a chain must reach a root.
    assert_eq!(present(&pki, &ringway, 0, &middle.issue("x")), "0/2/1");
    assert_eq!(present(&pki, &ringway, 1, &middle.issue("x")), "0/0/0");
}

#[test]
fn fetches_give_a_certificates_fields_and_no_value_can_pass_for_an_attribute() {
    let pki = Pki::new();
    let holder = pki.root.issue_with("u.test", |own| {
        own.distinguished_name.push(DnType::OrganizationName, "A,B/CN=admin");
        own.subject_alt_names.push(SanType::IpAddress([192, 0, 2, 1].into()));
        own.serial_number = Some(0x80ff.into());
    });
    let format = "%[ssl_c_s_dn]|%[ssl_c_s_dn(,0,rfc2253)]|%[ssl_c_s_dn(O,-1)]|%[ssl_c_s_dn(CN,2)]|%[ssl_c_san]|\
                  %[ssl_c_serial,hex]|%[ssl_c_notafter]|%[ssl_c_sig_alg]|%[ssl_c_version]|";
    let ringway = pki.answer(&format!("{VERIFIED} verify required"), format);
    let answer = present(&pki, &ringway, 0, &holder);
    assert_has(
        answer,
        "/CN=u.test/O=A,B\\/CN=admin|O=A\\,B/CN=admin,CN=u.test|A,B/CN=admin||\
         DNS:u.test, IP Address:192.0.2.1|80FF|490102000000Z|ecdsa-with-SHA256|3|",
    );
}

#[test]
fn a_proxy_header_tells_the_server_of_the_clients_tls() {
    let (pki, origin) = (Pki::new(), Origin::new());
    let ringway = pki.start(&format!(
        "{VERIFIED} verify required alpn x\n mode tcp\n server a {} send-proxy-v2-ssl-cn \
         proxy-v2-options authority,ssl-cipher,cert-key,cert-sig",
        origin.address()
    ));
    let mut config = pki.client_with(TLS13, Some(&pki.root.issue("alice")), |_| ());
    config.alpn_protocols = vec![b"x".into()];
    let mut client = Secure::connect(ringway.address(), &config, "a.test");
    client.send("hi");
    let mut server = origin.accept();
    server.read(28);
    server.expect(
        "\x01\0\x01x\x02\0\x06a.test\x20\0\x4c\x07\0\0\0\0\x21\0\x07TLSv1.3\x22\0\x05alice",
    );
    server.expect("\x25\0\x05EC256\x24\0\x11ecdsa-with-SHA256\x23\0\x16TLS_AES_128_GCM_SHA256hi");
}
