//! Stapling, with responses that OpenSSL makes and reads.

use base64::prelude::{BASE64_STANDARD, Engine};
use rcgen::{CustomExtension, ExtendedKeyUsagePurpose};

use super::assert_has;
use super::openssl::{s_client, shell};
use crate::support::{ADMIN, Holder, Origin, Pki, Ringway};

/// A response about the certificate in `site`, from the signer in `signer`.
fn response(pki: &Pki, site: &str, signer: &str, status: char, options: &str) -> Vec<u8> {
    let revoked = if status == 'R' { "200101000000Z" } else { "" };
    pki.write("root.pem", pki.root.bundle());
    shell(
        pki,
        &format!(
            "serial=$(openssl x509 -in {site} -noout -serial | cut -d= -f2)
             printf '{status}\\t491231000000Z\\t{revoked}\\t%s\\tunknown\\t/CN=x\\n' $serial > index
             openssl ocsp -index index -CA ca.pem -rsigner {signer} -issuer ca.pem {options} \
               -cert {site} -ndays 1 -noverify -no_nonce -respout response"
        ),
    );
    std::fs::read(pki.path().join("response")).unwrap()
}

/// The status that a client is sent, by each version of TLS.
fn stapled(pki: &Pki, ringway: &Ringway, name: &str) -> Option<String> {
    let [old, new] = ["-tls1_2", "-tls1_3"].map(|version| {
        let text = s_client(pki, ringway, 0, &format!("-status -servername {name} {version}"));
        assert_has(&text, "OCSP response:");
        text.lines().find_map(|line| Some(line.trim().strip_prefix("Cert Status: ")?.to_owned()))
    });
    assert_eq!(old, new);
    new
}

/// A certificate with its key and its issuer.
fn with_responder(pki: &Pki, name: &str, responder: &Origin) -> String {
    let url = format!("http://{}/ocsp", responder.address());
    let wrap = |tag, content: &[u8]| [&[tag, content.len() as u8], content].concat();
    let access =
        [wrap(6, b"\x2b\x06\x01\x05\x05\x07\x30\x01"), wrap(0x86, url.as_bytes())].concat();
    let value = wrap(0x30, &wrap(0x30, &access));
    let extension = CustomExtension::from_oid_content(&[1, 3, 6, 1, 5, 5, 7, 1, 1], value);
    pki.root.issue_with(name, |params| params.custom_extensions.push(extension)).bundle()
        + &pki.root.pem
}

/// Answers the next request, and returns its head.
fn respond(responder: &Origin, status: u16, body: &[u8]) -> String {
    let mut peer = responder.accept();
    let head = peer.head();
    peer.send(format!("HTTP/1.1 {status} -\r\ncontent-length: {}\r\n\r\n", body.len())).send(body);
    head
}

#[test]
#[ignore = "needs openssl"]
fn a_file_s_response_is_stapled_and_a_command_replaces_it_only_with_one_that_verifies() {
    let pki = Pki::new();
    let delegate = pki.root.issue_with("responder", |params| {
        params.extended_key_usages.push(ExtendedKeyUsagePurpose::OcspSigning);
    });
    let impostor = Holder::root("root").issue_with("responder", |params| {
        params.extended_key_usages.push(ExtendedKeyUsagePurpose::OcspSigning);
    });
    pki.write("delegate.pem", delegate.bundle()).write("impostor.pem", impostor.bundle());
    pki.write("b.pem", pki.root.issue("b.test").bundle());
    pki.write("a.pem", pki.site.pem.clone() + &pki.site.key_pem())
        .write("a.pem.issuer", &pki.root.pem);
    pki.write("a.pem.ocsp", response(&pki, "a.pem", "root.pem", 'V', ""));
    let ringway = pki.start(&format!("master-worker\n{ADMIN} LISTEN BIND crt a.pem"));
    assert_eq!(stapled(&pki, &ringway, "a.test").unwrap(), "good");
    let set =
        |der: &[u8]| ringway.ask(&format!("set ssl ocsp-response {}", BASE64_STANDARD.encode(der)));
    for (site, signer, cause) in [
        ("a.pem", "impostor.pem", "signed neither"),
        ("a.pem", "b.pem", "signed neither"),
        ("b.pem", "root.pem", "no certificate"),
    ] {
        assert_has(set(&response(&pki, site, signer, 'R', "")), cause);
    }
    let revoked = response(&pki, "a.pem", "root.pem -resp_no_certs", 'R', "-sha256");
    for at in 0..revoked.len() {
        let mut changed = revoked.clone();
        changed[at] ^= 0x04;
        assert_has(set(&changed), "Can't update");
        assert_has(set(&revoked[..=at.saturating_sub(1)]), "Can't update");
    }
    assert_eq!(stapled(&pki, &ringway, "a.test").unwrap(), "good");
    assert_eq!(set(&revoked), "OCSP Response updated!");
    assert_eq!(stapled(&pki, &ringway, "a.test").unwrap(), "revoked");
    assert_eq!(set(&response(&pki, "a.pem", "delegate.pem", 'V', "")), "OCSP Response updated!");
    let old = ringway.worker();
    ringway.ask("reload upgrade");
    crate::support::eventually("the old process stops", || {
        (0..20).all(|_| ringway.worker() != old)
    });
    let name = pki.path().join("a.pem").display().to_string();
    assert_has(
        ringway.ask(&format!("show ssl ocsp-response {name}")),
        "Responder Id: CN = responder",
    );
}

#[test]
#[ignore = "needs openssl"]
fn a_file_that_does_not_verify_is_a_warning_and_is_not_stapled() {
    let pki = Pki::new();
    pki.write("a.pem.issuer", &pki.root.pem);
    pki.write("a.pem.ocsp", response(&pki, "a.pem", "a.pem", 'V', ""));
    let ringway = pki.start("LISTEN BIND crt a.pem");
    assert_has(ringway.log(), "is not stapled");
    assert_eq!(stapled(&pki, &ringway, "a.test"), None);
}

#[test]
#[ignore = "needs openssl"]
fn a_response_is_fetched_again_after_failures_and_outlasts_a_reload() {
    let (pki, responder) = (Pki::new(), Origin::new());
    pki.write("b.pem", with_responder(&pki, "b.test", &responder));
    let [forged, good] =
        ["a.pem", "root.pem"].map(|signer| response(&pki, "b.pem", signer, 'V', ""));
    let text = |delay| {
        format!(
            "log stderr local0\n ocsp-update.mindelay {delay}\n{ADMIN} \
             crt-store\n load crt b.pem alias b ocsp-update on LISTEN BIND crt @/b"
        )
    };
    let ringway = pki.start(&text(1));
    assert_has(respond(&responder, 503, b""), "GET /ocsp/M");
    ringway.await_log("<OCSP-UPDATE> @/b 2 \"HTTP error (status 503)\" 1 0");
    respond(&responder, 200, &forged);
    ringway.await_log("@/b 4 \"OCSP response check failure (the response is signed neither");
    assert_eq!(stapled(&pki, &ringway, "b.test"), None);
    respond(&responder, 200, &good);
    ringway.await_log("<OCSP-UPDATE> @/b 1 \"Update successful\" 2 1");
    ringway.reload(&pki.config(&text(2)));
    assert_eq!(stapled(&pki, &ringway, "b.test").unwrap(), "good");
    assert_has(ringway.ask("show ssl ocsp-updates"), " | 1 | 2 | 1 | Update successful");
    assert!(!responder.was_reached());
}

#[test]
#[ignore = "needs openssl"]
fn a_certificate_that_is_added_at_run_time_joins_the_updates_through_the_proxy() {
    let (pki, responder, proxy) = (Pki::new(), Origin::new(), Origin::new());
    let site = with_responder(&pki, "b.test", &responder);
    pki.write("b.pem", &site).write("list", "a.pem");
    let ringway = pki.start(&format!(
        "log stderr local0\n ocsp-update.httpproxy {}\n{ADMIN} LISTEN BIND crt-list list",
        proxy.address()
    ));
    let (list, good) =
        (ringway.ask("show ssl crt-list"), response(&pki, "b.pem", "root.pem", 'V', ""));
    ringway.ask(&format!("new ssl cert b; set ssl cert b <<\n{site}"));
    ringway.ask(&format!("commit ssl cert b; add ssl crt-list {list} <<\nb [ocsp-update on]\n"));
    assert_has(respond(&proxy, 200, &good), &format!("GET http://{}/ocsp/", responder.address()));
    ringway.await_log("<OCSP-UPDATE> b 1");
    assert_eq!(stapled(&pki, &ringway, "b.test").unwrap(), "good");
    ringway.ask(&format!("del ssl crt-list {list} b"));
    assert_eq!(ringway.ask("show ssl ocsp-updates").lines().count(), 1);
}
