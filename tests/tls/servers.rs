//! TLS to servers, for traffic and for checks.

use std::process::Command;
use std::sync::Arc;

use ringway_tls::rustls::{Connection, HandshakeKind};

use super::assert_has;
use crate::support::{GET, Holder, OK, Origin, Pki, Ringway, Secure, as_expired};

const PLAIN: &str = "LISTEN bind 127.0.0.1:0\n retries 0\n http-reuse always\n";

fn get(host: &str) -> String {
    format!("GET / HTTP/1.1\r\nhost: {host}\r\n\r\n")
}

fn name(server: &mut Secure) -> Option<String> {
    let Connection::Server(server) = &server.shake().unwrap().tls else { panic!("a client") };
    server.server_name().map(str::to_owned)
}

/// `bc_err` of a request for `host`, to a server that has `holder`'s certificate.
fn outcome(pki: &Pki, options: &str, holder: &Holder, host: &str) -> String {
    let origin = Origin::new();
    let rule = "http-after-response set-header x %[bc_err]";
    let ringway =
        pki.start(&format!("{PLAIN} {rule}\n server a {} ssl {options}", origin.address()));
    let (mut client, config) = (ringway.connect(), holder.server().into());
    client.send(get(host));
    let mut server = Secure::accept(&origin, &config);
    if server.shake().is_ok() {
        server.head();
        server.send(OK);
    }
    client.head().lines().find_map(|line| line.strip_prefix("x: ")).unwrap().to_owned()
}

#[test]
fn a_server_must_have_a_trusted_certificate_for_the_name_that_was_sent() {
    let pki = Pki::new();
    let (root, site) = (&pki.root, &pki.site);
    let bare = |name| root.issue_with(name, |own| own.subject_alt_names.clear());
    let by_ip = root.issue_with("x", |own| {
        own.subject_alt_names = vec![rcgen::SanType::IpAddress([192, 0, 2, 1].into())]
    });
    let renamed = root.issue_with("a.test", |own| {
        own.distinguished_name.push(rcgen::DnType::CommonName, "b.test")
    });
    let cases: [(&str, &Holder, &str, &str); 15] = [
        ("", site, "A.test:443", "0"),
        ("", site, "b.test", "33"),
        ("", &root.issue("*.a.test"), "www.a.test", "0"),
        ("", &root.issue("*.a.test"), "deep.www.a.test", "33"),
        ("", &bare("a.test"), "a.test", "0"),
        ("", &renamed, "b.test", "33"),
        ("", &by_ip, "192.0.2.1", "0"),
        ("", site, "192.0.2.1", "32"),
        ("verifyhost a.test", site, "192.0.2.1", "0"),
        ("sni str(a.test)", site, "b.test", "0"),
        ("no-sni-auto", site, "b.test", "0"),
        ("no-sni-auto verifyhost b.test", site, "a.test", "32"),
        ("", &root.issue_with("a.test", as_expired), "a.test", "34"),
        ("", &Holder::root("root").issue("a.test"), "a.test", "34"),
        ("verify none", &Holder::new("b.test", as_expired), "a.test", "0"),
    ];
    for (options, holder, host, expected) in cases {
        assert_eq!(
            outcome(&pki, &format!("ca-file ca.pem {options}"), holder, host),
            expected,
            "{options} {host}"
        );
    }
    pki.write("crl.pem", root.revoke(&[site], 2149));
    assert_eq!(outcome(&pki, "ca-file ca.pem crl-file crl.pem", site, "a.test"), "34");
}

#[test]
fn a_host_that_is_no_name_cannot_switch_verification_off() {
    let (pki, origin) = (Pki::new(), Origin::new());
    let ringway = pki.start(&format!("{PLAIN} server a {} ssl ca-file ca.pem", origin.address()));
    for host in ["[::]", "a..test", "*.test", &"a".repeat(300)] {
        ringway.connect().send(get(host)).expect_refusal(503);
    }
}

#[test]
fn the_systems_authorities_are_those_of_ssl_cert_dir() {
    let (pki, origin) = (Pki::new(), Origin::new());
    pki.write("system/0123abcd.0", &pki.root.pem).write("system/broken.pem", "-----BEGIN X");
    let mut command = Command::new(Ringway::BINARY);
    command.env("SSL_CERT_DIR", pki.path().join("system"));
    let rule = "http-response set-header x '%[ssl_bc_protocol] %[ssl_bc_sni] %[ssl_s_i_dn]'";
    let text = format!("{PLAIN} {rule}\n server a {} ssl ca-file @system-ca", origin.address());
    let ringway = Ringway::start_with(command, &pki.config(&text));
    let mut client = ringway.connect();
    client.send(get("a.test"));
    let mut server = Secure::accept(&origin, &pki.site.server().into());
    server.head();
    server.send(OK);
    assert_has(client.head(), "x: TLSv1.3 a.test /CN=root");
}

#[test]
fn a_pooled_connection_serves_only_its_own_name_and_the_next_resumes() {
    for (options, resumed) in [("", HandshakeKind::Resumed), ("no-ssl-reuse", HandshakeKind::Full)]
    {
        let (pki, origin) = (Pki::new(), Origin::new());
        let text =
            format!("ssl-server-verify none {PLAIN} server a {} ssl {options}", origin.address());
        let (ringway, config) = (pki.start(&text), Arc::new(pki.site.server()));
        let mut client = ringway.connect();
        let mut exchange = |host: &str, server: Option<Secure>| {
            client.send(get(host));
            let mut server = server.unwrap_or_else(|| Secure::accept(&origin, &config));
            assert_eq!((server.head(), name(&mut server)), (get(host), Some(host.to_owned())));
            server.send(OK);
            client.expect(OK);
            server
        };
        let first = exchange("a.test", None);
        let mut first = exchange("a.test", Some(first));
        let second = exchange("b.test", None);
        assert_eq!(first.rest(), (Vec::new(), true));
        let third = exchange("a.test", None);
        assert_eq!(second.tls.handshake_kind(), Some(HandshakeKind::Full));
        assert_eq!(third.tls.handshake_kind(), Some(resumed));
        assert_eq!(ringway.counter("server web/a", "tls-handshakes"), 3);
    }
}

#[test]
fn a_response_that_only_the_close_ends_is_whole_only_with_close_notify() {
    let (pki, origin) = (Pki::new(), Origin::new());
    let ringway = pki.start(&format!("{PLAIN} server a {} ssl verify none", origin.address()));
    for is_whole in [true, false] {
        let mut client = ringway.connect();
        client.send(GET);
        let mut server = Secure::accept(&origin, &pki.site.server().into());
        server.head();
        server.send("HTTP/1.1 200 OK\r\n\r\nsome");
        client.head();
        if is_whole {
            server.close_notify();
        }
        drop(server);
        assert_eq!(client.rest().0.ends_with(b"\r\n0\r\n\r\n"), is_whole);
    }
}

#[test]
fn a_handshake_counts_against_timeout_connect_and_is_retried_as_retry_on_says() {
    for (conditions, attempts) in [("conn-failure", 3), ("none", 1)] {
        let (pki, origin) = (Pki::new(), Origin::new());
        let settings = format!("retries 2\n retry-on {conditions}\n timeout connect 50ms");
        let ringway = pki
            .start(&format!("{PLAIN} {settings}\n server a {} ssl verify none", origin.address()));
        ringway.connect().send(GET).expect_refusal(503);
        assert_eq!(ringway.counter("server web/a", "connects"), attempts);
    }
}

#[test]
fn a_server_gets_the_client_certificate_of_its_line_or_of_default_server() {
    let pki = Pki::new();
    pki.write("alice.pem", pki.root.issue("alice").bundle())
        .write("bob.pem", pki.root.issue("bob").bundle());
    let inner = pki.answer(
        "LISTEN BIND crt a.pem ca-file ca.pem verify required",
        "%[ssl_c_s_dn(CN)] %sslv %[ssl_fc_curve]",
    );
    let address = inner.address();
    let outer = pki.start(&format!(
        "ssl-default-server-options force-tlsv12 {PLAIN} balance roundrobin\n \
         default-server ssl ca-file ca.pem sni str(a.test) crt alice.pem\n server a {address}\n \
         server b {address} crt bob.pem force-tlsv13 curves P-521"
    ));
    assert_eq!(
        [(); 2].map(|()| outer.connect().get()),
        ["alice TLSv1.2 X25519", "bob TLSv1.3 SECP521R1"]
    );
}

#[test]
fn a_check_sends_its_own_name_and_protocols_and_ends_with_close_notify() {
    for (options, expected) in
        [("", Some("a.test")), ("check-sni b.test", Some("b.test")), ("no-check-sni-auto", None)]
    {
        let (pki, origin) = (Pki::new(), Origin::new());
        let ringway = pki.start(&format!(
            "{PLAIN} log stderr local0\n option log-health-checks\n option httpchk\n http-check send hdr host a.test:443\n \
             server a {} check inter 30s check-ssl verify none alpn x check-alpn http/1.1 {options}",
            origin.address()
        ));
        let mut config = pki.site.server();
        config.alpn_protocols = vec![b"http/1.1".into()];
        let mut server = Secure::accept(&origin, &config.into());
        assert_has(server.head(), "OPTIONS / ");
        assert_eq!(
            (name(&mut server).as_deref(), server.tls.alpn_protocol()),
            (expected, Some(&b"http/1.1"[..]))
        );
        assert_eq!(server.send(OK).rest(), (Vec::new(), true));
        ringway.await_log("Layer7 check passed");
    }
}

#[test]
fn a_check_verifies_and_says_why_it_failed_unless_it_is_plain() {
    let (pki, silent) = (Pki::new(), Origin::new());
    let inner = pki.answer("LISTEN BIND crt a.pem", "x");
    let (address, port, silent) = (inner.address(), inner.address().port(), silent.address());
    let ringway = pki.start(&format!(
        "{PLAIN} log stderr local0\n option log-health-checks\n default-server ssl ca-file ca.pem check inter 1s\n \
         server good {address} verifyhost a.test\n server wrong {address} verifyhost b.test\n server silent {silent}\n \
         server port {address} port {port}\n server plain {silent} no-check-ssl"
    ));
    for line in [
        "web/good succeeded, reason: Layer6 check passed",
        "web/wrong failed, reason: Layer6 invalid response, info: \"SSL handshake failure: certificate verify failed: the certificate is not for `b.test`",
        "web/silent failed, reason: Layer6 timeout",
        "web/port succeeded, reason: Layer4 check passed",
        "web/plain succeeded, reason: Layer4 check passed",
    ] {
        ringway.await_log(line);
    }
}

#[test]
fn an_http2_connection_serves_only_its_own_name_also_on_a_server_that_is_added() {
    let pki = Pki::new();
    let inner = pki.answer("LISTEN BIND crt a.pem", "%[ssl_fc_sni] %HV");
    for sni in ["", "sni req.hdr(host)"] {
        let server = format!("{} ssl verify none alpn h2 {sni}", inner.address());
        let start =
            |line| pki.start(&format!("stats socket FOLDER/admin level admin {PLAIN} {line}"));
        let (configured, added) = (start(format!("server a {server}")), start(String::new()));
        added.ask(&format!("add server web/a {server};enable server web/a"));
        crate::support::eventually("it is used", || {
            added.connect().send(get("a.test")).response().0 == 200
        });
        for mut client in [configured.connect(), added.connect()] {
            for host in ["a.test", "b.test", "a.test"] {
                assert_eq!(client.send(get(host)).response().1, format!("{host} HTTP/2.0"));
            }
        }
    }
}
