//! crt-store, crt-list, ssl-f-use, and certificates that Ringway makes.

use super::{assert_has, served};
use crate::support::{ADMIN, Holder, Pki, Ringway, Secure, TLS12, TLS13, as_authority, as_expired};

#[test]
fn a_store_names_its_certificates_by_path_alias_or_section_in_both_syntaxes() {
    let pki = Pki::new();
    let [b, c] = ["b.test", "c.test"].map(|name| pki.root.issue(name));
    pki.write("b.crt", &b.pem).write("keys/b.key", b.key_pem()).write("web/c.pem", c.bundle());
    let cfg = pki.start(
        "key-base keys\ncrt-store\n load crt a.pem\n load crt b.crt key b.key alias b\n\
         crt-store web\n crt-base web\n load crt c.pem\n\
         LISTEN BIND crt a.pem crt @/b\n ssl-f-use crt @web/c.pem",
    );
    let toml = Ringway::start(&format!(
        "[global]\ndefault-path = 'origin {}'\nkey-base = 'keys'\n\
         [crt-store]\nload = ['crt a.pem', 'crt b.crt key b.key alias b']\n\
         [crt-store.web]\nload = 'crt c.pem'\ncrt-base = 'web'\n\
         [frontend.web]\nbind = {{ address = '127.0.0.1:0', ssl = true, crt = ['a.pem', '@/b'] }}\n\
         ssl-f-use = 'crt @web/c.pem'\nmode = 'http'",
        pki.path().display()
    ));
    for ringway in [cfg, toml] {
        for (name, holder) in [("a.test", &pki.site), ("b.test", &b), ("c.test", &c)] {
            assert_eq!(served(&pki, ringway.address(), name), Some(holder.der.clone()), "{name}");
        }
    }
}

#[test]
fn filters_replace_a_certificate_s_names_and_a_negative_one_cuts_a_wildcard() {
    let pki = Pki::new();
    let [wide, narrow] = [(); 2].map(|()| pki.root.issue("*.b.test"));
    pki.write("wide.pem", wide.bundle()).write("narrow.pem", narrow.bundle());
    let list = "\u{feff}# sites\r\nwide.pem *.B.test !no.b.test # wide\r\n\r\nnarrow.pem one.b.test\r\na.pem";
    pki.write("list", list);
    let ringway = pki.start(&format!("{ADMIN} LISTEN BIND strict-sni crt-list list"));
    let of = |name| served(&pki, ringway.address(), name);
    assert_eq!(of("two.b.test"), Some(wide.der));
    assert_eq!(of("one.b.test"), Some(narrow.der));
    assert_eq!(of("a.test"), Some(pki.site.der.clone()));
    assert_eq!(of("no.b.test"), None);
    assert_has(ringway.ask("show ssl sni -f web"), "\t*.b.test\t!no.b.test\tecdsa\t");
    assert_eq!(ringway.ask("show ssl sni -A -t 90d").lines().count(), 1);
}

#[test]
fn a_line_s_options_apply_to_its_names_alone() {
    let pki = Pki::new();
    pki.write("b.pem", pki.root.issue("b.test").bundle());
    pki.write("list", "a.pem\nb.pem [verify required ca-file ca.pem ssl-min-ver TLSv1.3]");
    let ringway = pki.answer("LISTEN BIND crt-list list", "%[ssl_c_used]");
    let get = |config, name| Secure::connect(ringway.address(), &config, name).try_get();
    let holder = pki.root.issue("client");
    assert_eq!(get(pki.client(TLS12), "a.test").as_deref(), Some("0"));
    assert_eq!(get(pki.client_with(TLS13, Some(&holder), |_| ()), "b.test").as_deref(), Some("1"));
    assert_eq!(get(pki.client(TLS13), "b.test"), None);
    assert_eq!(get(pki.client_with(TLS12, Some(&holder), |_| ()), "b.test"), None);
}

#[test]
fn what_is_wrong_in_a_list_or_a_store_is_named_with_its_place() {
    let pki = Pki::new();
    pki.write("other.key", Holder::root("other").key_pem());
    let list =
        "a.pem\ngone.pem\na.pem [alpn\na.pem [verfy none]\na.pem [ocsp-update on]\na.pem a/b";
    let log = pki.write("list", list).failure("LISTEN BIND crt-list list").replace(' ', "");
    for part in [
        "list:2: cannot read",
        "list:3: this `[` is not closed",
        "list:4: unknown option `verfy`",
        "different parameter 'ocsp-update'",
        "list:6: `a/b` is not a DNS name",
    ] {
        assert_has(&log, &part.replace(' ', ""));
    }
    for (text, part) in [
        ("crt-store\n load crt a.pem key other.key LISTEN BIND crt a.pem", "does not match"),
        ("crt-store s\n load crt a.pem alias one LISTEN BIND crt @s/oen", "`@s/one`"),
        ("crt-store\n load crt a.pem\n load crt a.pem LISTEN BIND crt a.pem", "already has"),
        ("LISTEN BIND crt a.pem generate-certificates ca-sign-file a.pem", "an authority's"),
        ("LISTEN BIND\n ssl-f-use crt a.pem verify required", "line 1,"),
        ("LISTEN BIND", "has `ssl` but no certificate"),
        ("LISTEN BIND\n ssl-f-use crt a.pem verify required", "trusts no authority"),
    ] {
        assert_has(pki.failure(text), part);
    }
}

#[test]
fn a_chain_is_completed_by_the_issuer_that_signed_it() {
    let pki = Pki::new();
    let [twin, issuer] = [(); 2].map(|()| pki.root.issue_with("issuer", as_authority));
    let site = issuer.issue("b.test");
    pki.write("chains/1.pem", &twin.pem).write("chains/2.pem", &issuer.pem);
    pki.write("b.pem", site.pem.clone() + &site.key_pem());
    let ringway = pki.start("issuers-chain-path chains LISTEN BIND crt b.pem");
    assert_eq!(served(&pki, ringway.address(), "b.test"), Some(site.der));
}

#[test]
fn a_dummy_stands_in_for_a_missing_file_and_stays_over_a_reload() {
    let pki = Pki::new();
    let text = format!(
        "{ADMIN}\ncrt-store\n load crt x.pem alias x generate-dummy on keytype ECDSA\n \
         load crt y.pem alias y generate-dummy on LISTEN BIND crt @/x"
    );
    let ringway = pki.start(&text);
    let before = ringway.ask("show ssl cert @/x");
    assert_has(&before, "Status: Used\n");
    assert_has(&before, "Algorithm: EC384\n");
    assert_has(ringway.ask("show ssl cert @/y"), "Algorithm: RSA2048\n");
    ringway.reload(&pki.config(&text));
    assert_eq!(ringway.ask("show ssl cert @/x"), before);
    pki.write("x.pem", pki.site.bundle());
    ringway.reload(&pki.config(&text));
    assert_eq!(served(&pki, ringway.address(), "a.test"), Some(pki.site.der.clone()));
}

#[test]
fn a_generated_certificate_verifies_and_is_made_once() {
    let pki = Pki::new();
    pki.write("signer.pem", pki.root.issue_with("signer", as_authority).bundle());
    let ringway = pki.start("LISTEN BIND crt a.pem generate-certificates ca-sign-file signer.pem");
    let of = |name: &str| served(&pki, ringway.address(), name).unwrap();
    assert_eq!(of("a.test"), pki.site.der);
    assert_eq!(of("new.test"), of("new.test"));
    assert_ne!(of("new.test"), of(&format!("{0}.{0}.test", "n".repeat(60))));
}

#[test]
fn an_expired_certificate_loads_with_a_warning_and_shows_in_the_metrics() {
    let pki = Pki::new();
    pki.write("old.pem", pki.root.issue_with("old.test", as_expired).bundle());
    let ringway = pki.start(&format!(
        "{ADMIN} crt-store\n load crt old.pem alias old LISTEN BIND crt a.pem crt @/old\n \
         http-request use-service prometheus-exporter"
    ));
    assert_has(ringway.log(), "has expired");
    assert_has(
        ringway.ask("show ssl sni -A"),
        "\told.test\t-\tecdsa\t@/old\tJan  1 00:00:00 2001 GMT",
    );
    let mut client = Secure::connect(ringway.address(), &pki.client(TLS13), "a.test");
    let (metrics, _) = client.send("GET /?scope=certificate HTTP/1.0\r\n\r\n").rest();
    let metrics = String::from_utf8(metrics).unwrap();
    assert_has(
        &metrics,
        "ringway_certificate_expiry_timestamp_seconds{certificate=\"@/old\"} 978307200\n",
    );
    assert_has(&metrics, "ringway_certificate_daysleft{certificate=\"@/old\"} -");
}

#[test]
fn a_client_that_asks_for_another_kind_of_key_is_still_verified_as_its_name_demands() {
    let pki = Pki::new();
    pki.write("rsa.pem", pki.root.issue_rsa("*.b.test").bundle());
    pki.write("admin.pem", pki.root.issue("admin.b.test").bundle());
    let rsa_only = |provider: &mut ringway_tls::rustls::crypto::CryptoProvider| {
        let rsa = ringway_tls::rustls::SignatureAlgorithm::RSA;
        provider.cipher_suites.retain(|suite| suite.usable_for_signature_algorithm(rsa));
    };
    let holder = pki.root.issue("client");
    for other in ["rsa.pem", "rsa.pem other.test"] {
        pki.write("list", format!("{other}\nadmin.pem [verify required ca-file ca.pem]"));
        let ringway = pki.answer("LISTEN BIND crt-list list", "%[ssl_c_used]");
        let get = |holder| {
            let config = pki.client_with(TLS12, holder, rsa_only);
            Secure::connect(ringway.address(), &config, "admin.b.test").try_get()
        };
        assert_eq!([get(None), get(Some(&holder))], [None, Some("1".into())]);
    }
}

#[test]
fn a_placeholder_yields_to_a_real_certificate_and_acme_shares_no_file() {
    let pki = Pki::new();
    let wide = pki.root.issue_rsa("*.b.test");
    pki.write("wide.pem", wide.bundle()).write("a.key", pki.site.key_pem());
    let start =
        "acme.scheduler off\nacme ca\n directory http://127.0.0.1:1/\n LISTEN BIND crt wide.pem";
    let ringway = pki.start(&format!("{start}\n ssl-f-use crt new.pem acme ca domains www.b.test"));
    assert_eq!(served(&pki, ringway.address(), "www.b.test"), Some(wide.der));
    for other in ["crt a.pem key a.key", "crt other.pem key a.key acme ca domains c.test"] {
        let lines = format!(
            "{start}\n ssl-f-use crt new.pem key a.key acme ca domains b.test\n ssl-f-use {other}"
        );
        assert_has(pki.failure(&lines), "ACME would overwrite");
    }
}
