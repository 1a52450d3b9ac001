//! Resuming clients' sessions.

use base64::Engine;

use super::assert_has;
use crate::support::{Holder, Pki, TLS12, TLS13, as_expired, eventually, fetch, noise};

const RESUMED: &str = "%[ssl_fc_is_resumed]";

#[test]
fn a_session_from_one_core_resumes_on_another_by_ticket_or_by_cache() {
    let pki = Pki::new();
    for (global, options, expected) in [
        ("tune.ssl.cachesize 0", "", "1"),
        ("", "no-tls-tickets", "1"),
        ("tune.ssl.cachesize 0", "no-tls-tickets", "0"),
    ] {
        let binds = format!("BIND crt a.pem thread 1 {options} BIND crt a.pem thread 2 {options}");
        let ringway = pki.answer(&format!("nbthread 2\n {global} LISTEN {binds}"), RESUMED);
        for version in [TLS12, TLS13] {
            let config = pki.client(version);
            let answers = [0, 1, 0].map(|bind| fetch(ringway.addresses()[bind], &config));
            assert_eq!(answers, ["0", expected, expected], "{global} {options} {version:?}");
        }
        assert_eq!(
            ringway.counter("frontend web", "tls-resumptions"),
            4 * expected.parse::<u64>().unwrap()
        );
    }
}

#[test]
fn a_session_does_not_carry_a_client_to_a_bind_that_verifies_otherwise() {
    let (pki, other) = (Pki::new(), Holder::root("other"));
    pki.write("other.pem", &other.pem);
    for tickets in ["tls-tickets", "no-tls-tickets"] {
        let lenient = [
            "",
            "ca-file other.pem verify required",
            "ca-file ca.pem verify required crt-ignore-err all",
        ];
        let binds = lenient.map(|own| format!("BIND crt a.pem {tickets} {own}")).concat();
        let text =
            format!("LISTEN BIND crt a.pem {tickets} ca-file ca.pem verify required {binds}");
        let ringway = pki.answer(&text, RESUMED);
        for (version, bind) in
            [TLS12, TLS13].into_iter().flat_map(|own| [(own, 1), (own, 2), (own, 3)])
        {
            let config = pki.client_with(version, Some(&other.issue("x")), |_| ());
            assert_eq!(
                [bind, bind].map(|bind| fetch(ringway.addresses()[bind], &config)),
                ["0", "1"]
            );
            assert_has(fetch(ringway.addresses()[0], &config), "UnknownCA");
        }
    }
}

#[test]
fn a_resumed_session_keeps_its_certificate_and_its_verdict_but_only_for_its_lifetime() {
    let pki = Pki::new();
    let text = "LISTEN BIND crt a.pem ca-file ca.pem verify required crt-ignore-err all";
    let format = "%[ssl_fc_is_resumed] %[ssl_fc_has_crt] %[ssl_c_s_dn] %[ssl_c_verify]";
    let (ringway, holder) = (pki.answer(text, format), pki.root.issue_with("x", as_expired));
    for version in [TLS12, TLS13] {
        let config = pki.client_with(version, Some(&holder), |_| ());
        let answers = [(); 3].map(|()| fetch(ringway.address(), &config));
        assert_eq!(answers, ["0 1 /CN=x 10", "1 0 /CN=x 10", "1 0 /CN=x 10"]);
    }
    // Each resumption gives new tickets, which must not renew the verification.
    let ringway = pki.answer(&format!("tune.ssl.lifetime 1 {text}"), RESUMED);
    let config = pki.client_with(TLS13, Some(&holder), |_| ());
    fetch(ringway.address(), &config);
    eventually("the client is verified again", || fetch(ringway.address(), &config) == "0");
}

fn key(seed: u64, len: usize) -> String {
    base64::engine::general_purpose::STANDARD.encode(noise(seed, len)) + "\n"
}

#[test]
fn processes_with_the_same_ticket_keys_share_sessions_while_the_keys_rotate() {
    let pki = Pki::new();
    let start = |count: u64| {
        pki.write("keys", (0..count).map(|seed| key(seed, 80)).collect::<String>());
        pki.answer("LISTEN BIND crt a.pem tls-ticket-keys keys", RESUMED)
    };
    let (first, rotated, twice) = (start(3), start(4), start(5));
    for version in [TLS12, TLS13] {
        for (other, expected) in [(&rotated, "1"), (&twice, "0")] {
            let config = pki.client(version);
            assert_eq!(fetch(first.address(), &config), "0");
            assert_eq!(fetch(other.address(), &config), expected);
        }
    }
}

#[test]
fn a_wrong_file_of_ticket_keys_is_named_with_its_line() {
    let pki = Pki::new();
    for (text, message) in [
        (key(0, 48) + &key(1, 48), "has 2 ticket key(s), but needs 3"),
        (key(0, 48) + &key(1, 80), "keys:2: this key is not as long as the first"),
        (key(0, 32), "keys:1: a key has 48 or 80 bytes, but this has 32"),
        ("\n!".into(), "keys:2: this key is not valid Base64"),
    ] {
        assert_has(
            pki.write("keys", text).failure("LISTEN BIND crt a.pem tls-ticket-keys keys"),
            message,
        );
    }
}
