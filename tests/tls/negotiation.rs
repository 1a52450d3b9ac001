//! Versions, algorithms and protocols, and what rules and logs see of them.

use std::process::Command;
use std::sync::{Arc, Mutex};

use ringway_tls::rustls::crypto::aws_lc_rs::kx_group;
use ringway_tls::rustls::{HandshakeKind, KeyLog};

use super::{LOGGED, assert_has};
use crate::support::{GET, Pki, Ringway, Secure, TLS12, TLS13, fetch};

#[test]
fn defaults_reach_later_binds_and_their_own_options_win() {
    let pki = Pki::new();
    let text = "ssl-default-bind-ciphers EECDH+CHACHA20:DHE-RSA-AES128-GCM-SHA256:!aNULL\n \
        ssl-default-bind-ciphersuites TLS_CHACHA20_POLY1305_SHA256\n ssl-default-bind-curves P-384\n \
        ssl-default-bind-options ssl-min-ver TLSv1.3 LISTEN BIND crt a.pem BIND crt a.pem force-tlsv12 \
        BIND crt a.pem ssl-min-ver TLSv1.2 ciphers AES256:AES128 ciphersuites TLS_AES_128_GCM_SHA256 curves X25519:P-256";
    let ringway = pki.answer(text, "%sslv %sslc %[ssl_fc_use_keysize] %[ssl_fc_curve]");
    let ask = |bind: usize, version| fetch(ringway.addresses()[bind], &pki.client(version));
    assert_eq!(ask(0, TLS13), "TLSv1.3 TLS_CHACHA20_POLY1305_SHA256 256 SECP384R1");
    assert_eq!(ask(1, TLS12), "TLSv1.2 ECDHE-ECDSA-CHACHA20-POLY1305 256 SECP384R1");
    assert_eq!(ask(2, TLS12), "TLSv1.2 ECDHE-ECDSA-AES256-GCM-SHA384 256 X25519");
    assert_eq!(ask(2, TLS13), "TLSv1.3 TLS_AES_128_GCM_SHA256 128 X25519");
    assert_has(ask(0, TLS12), "ProtocolVersion");
    assert_has(ask(1, TLS13), "ProtocolVersion");
}

#[test]
fn the_binds_order_of_ciphers_wins_unless_told_otherwise_or_the_client_wants_chacha() {
    let pki = Pki::new();
    let ringway = pki.answer("LISTEN BIND crt a.pem BIND crt a.pem prefer-client-ciphers", "%sslc");
    let ask = |bind: usize, first: u16| {
        let config = pki.client_with(TLS13, None, |own| {
            own.cipher_suites.sort_by_key(|own| u16::from(own.suite()) != first)
        });
        fetch(ringway.addresses()[bind], &config)
    };
    assert_eq!(ask(0, 0x1302), "TLS_AES_128_GCM_SHA256");
    assert_eq!(ask(1, 0x1302), "TLS_AES_256_GCM_SHA384");
    assert_eq!(ask(0, 0x1303), "TLS_CHACHA20_POLY1305_SHA256");
}

#[test]
fn a_client_is_asked_for_another_key_only_if_that_resists_quantum_computers() {
    use kx_group::{SECP256R1, SECP384R1, X25519, X25519MLKEM768};
    let pki = Pki::new();
    let ringway = pki.answer("LISTEN BIND crt a.pem", "%[ssl_fc_curve]");
    for (version, groups, expected) in [
        (TLS13, vec![X25519, SECP256R1, SECP384R1], "X25519"),
        (TLS13, vec![SECP256R1, X25519, SECP384R1], "SECP256R1"),
        (TLS13, vec![X25519MLKEM768, X25519], "X25519MLKEM768"),
        (TLS12, vec![X25519MLKEM768, SECP384R1, X25519], "X25519"),
    ] {
        let config = pki.client_with(version, None, |own| own.kx_groups = groups);
        let mut client = Secure::connect(ringway.address(), &config, "a.test");
        assert_eq!(
            (&*client.get(), client.tls.handshake_kind()),
            (expected, Some(HandshakeKind::Full))
        );
    }
    let late = pki.client_with(TLS13, None, |own| own.kx_groups = vec![SECP256R1, X25519MLKEM768]);
    assert_eq!(fetch(ringway.address(), &late), "X25519MLKEM768");
}

#[test]
fn sigalgs_limit_what_each_end_signs_with() {
    let pki = Pki::new();
    let text = "LISTEN BIND crt a.pem sigalgs ECDSA+SHA256 BIND crt a.pem sigalgs RSA-PSS+SHA256 \
                BIND crt a.pem ca-file ca.pem verify required client-sigalgs ed25519";
    let (ringway, holder) = (pki.answer(text, "x"), pki.root.issue("x"));
    let ask = |bind: usize| {
        fetch(ringway.addresses()[bind], &pki.client_with(TLS13, Some(&holder), |_| ()))
    };
    assert_eq!(ask(0), "x");
    assert_has(ask(1), "HandshakeFailure");
    assert_has(ask(2), "CertificateRequired");
}

#[test]
fn alpn_follows_the_binds_order_and_no_overlap_is_no_error() {
    let pki = Pki::new();
    let text = "LISTEN BIND crt a.pem BIND crt a.pem alpn http/1.0,http/1.1 BIND crt a.pem no-alpn";
    let ringway = pki.answer(text, "<%[ssl_fc_alpn]>");
    let ask = |bind: usize, offered: &[&str]| {
        let mut config = pki.client(TLS13);
        config.alpn_protocols = offered.iter().map(|&name| name.into()).collect();
        fetch(ringway.addresses()[bind], &config)
    };
    let both = ["http/1.1", "http/1.0"];
    assert_eq!([ask(0, &both), ask(1, &both), ask(2, &both)], ["<http/1.1>", "<http/1.0>", "<>"]);
    assert_eq!([ask(0, &["spdy/3"]), ask(0, &[])], ["<>", "<>"]);
}

#[derive(Debug, Default)]
struct Secrets(Mutex<Vec<String>>);

impl KeyLog for Secrets {
    fn log(&self, label: &str, random: &[u8], secret: &[u8]) {
        let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02X}")).collect::<String>();
        self.0.lock().unwrap().push(format!("{label} {} {}", hex(random), hex(secret)));
    }
}

#[test]
fn the_key_log_has_the_clients_secrets_and_only_when_asked_for() {
    let pki = Pki::new();
    let rule = "LISTEN BIND crt a.pem\n http-request return content-type text/plain lf-string \
        \"${HAPROXY_KEYLOG_FC_LOG_FMT} CLIENT_RANDOM %[ssl_fc_client_random,hex] %[ssl_fc_session_key,hex]\"";
    for (switch, version) in [("on", TLS12), ("on", TLS13), ("off", TLS13)] {
        let ringway = pki.start(&format!("tune.ssl.keylog {switch} {rule}"));
        let (mut config, secrets) = (pki.client(version), Arc::new(Secrets::default()));
        config.key_log = secrets.clone();
        let (logged, secrets) =
            (fetch(ringway.address(), &config).to_uppercase(), secrets.0.lock().unwrap());
        assert!(!secrets.is_empty());
        assert!(secrets.iter().all(|line| logged.contains(line) == (switch == "on")), "{logged}");
    }
}

#[test]
fn a_captured_hello_gives_its_lists_up_to_the_buffers_size() {
    let pki = Pki::new();
    let format = "%[ssl_fc_protocol_hello_id] %[ssl_fc_cipherlist_hex(1)] %[ssl_fc_cipherlist_str] \
                  %[ssl_fc_supported_versions_bin,hex] %[ssl_fc_ecformats_bin,hex] %[ssl_fc_server_random,hex,length]";
    let ringway = pki.answer("tune.ssl.capture-buffer-size 4 LISTEN BIND crt a.pem", format);
    let expected = "771 13021301 TLS_AES_256_GCM_SHA384,TLS_AES_128_GCM_SHA256 0304 00 64";
    assert_eq!(fetch(ringway.address(), &pki.client(TLS13)), expected);
}

#[test]
fn httpslog_marks_tls_and_failed_handshakes_say_why() {
    let pki = Pki::new();
    let text =
        format!("LISTEN BIND crt a.pem name tls\n timeout client-hs 2s{LOGGED}\n option httpslog");
    let ringway = pki.answer(&text, "x");
    let line = || ringway.await_line(|line| line.starts_with('<'));
    fetch(ringway.address(), &pki.client(TLS13));
    let logged = line();
    assert_has(&logged, "] web~ web/<NOSRV> ");
    assert_has(
        &logged,
        "\"GET / HTTP/1.1\" 0/0000000000000000/0/0/0 a.test/TLSv1.3/TLS_AES_128_GCM_SHA256",
    );
    ringway.connect().send(GET).expect_gone();
    assert_has(
        line(),
        "] web/tls: SSL handshake failure (error:0A00009C:SSL routines::http request)",
    );
    drop(ringway.connect());
    assert_has(line(), "] web/tls: Connection closed during SSL handshake");
    ringway.connect().send([22, 3, 1, 0]).expect_gone();
    assert_has(line(), "] web/tls: Timeout during SSL handshake");
    assert_eq!(ringway.counter("frontend web", "handshake-errors"), 3);
    assert_eq!(ringway.counter("frontend web", "tls-handshakes"), 1);
}

#[test]
fn error_log_format_sees_how_far_a_handshake_got() {
    let pki = Pki::new();
    let text = format!(
        "LISTEN BIND crt a.pem ciphers aRSA{LOGGED}\n \
         error-log-format '%[fc_err] %[ssl_fc_err_str] %[ssl_fc_sni]/%sslv/%sslc'"
    );
    let ringway = pki.answer(&text, "x");
    assert_has(fetch(ringway.address(), &pki.client(TLS12)), "HandshakeFailure");
    ringway.await_log("34 error:0A0000C1:SSL routines::no shared cipher a.test/TLSv1.2/(NONE)");
}

#[test]
fn a_proxy_header_comes_before_the_handshake_and_session_rules_after() {
    let pki = Pki::new();
    let text = "LISTEN BIND crt a.pem accept-proxy\n tcp-request session reject unless { ssl_fc_sni_end .test }";
    let ringway = pki.answer(text, "%[src]");
    for (sends_name, answer) in [(true, true), (false, false)] {
        let mut config = pki.client(TLS13);
        config.enable_sni = sends_name;
        let mut client = Secure::connect(ringway.address(), &config, "a.test");
        let hello = client.take_output();
        client
            .socket
            .send(&[b"PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n", &hello[..]].concat())
            .unwrap();
        assert_eq!(client.get() == "192.0.2.1", answer);
    }
}

#[test]
fn explain_takes_an_https_url_for_tls() {
    let pki = Pki::new();
    let text = "LISTEN BIND crt a.pem\n http-request deny deny_status 410 if { ssl_fc } { ssl_fc_sni a.test }";
    pki.write("haproxy.cfg", pki.config(text));
    let explain = |url| {
        let mut command = Command::new(Ringway::BINARY);
        command.current_dir(pki.path()).args(["explain", "-f", "haproxy.cfg", "GET", url]);
        String::from_utf8(command.output().unwrap().stdout).unwrap()
    };
    assert_has(explain("https://a.test:8443/"), "410");
    assert!(!explain("http://a.test/").contains("deny_status"));
}
