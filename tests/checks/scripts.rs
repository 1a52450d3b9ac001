//! `tcp-check` and `http-check` rules, and `healthcheck` sections.

use std::process::Command;

use super::{EAGER, assert_result, cell, checking, config, start};
use crate::support::{OK, Origin, Pki, Ringway, Secure, listen};

#[test]
fn a_tcp_script_carries_what_it_hears_into_what_it_says() {
    let other = Origin::new();
    let (ringway, origin) = checking(
        "option tcp-check\n tcp-check expect rstring '^port \\d+;'\n \
         tcp-check set-var-fmt(check.port) %[res.payload(5,5)]\n tcp-check send-binary 0aFF\n \
         tcp-check send-lf %[be_name]/%[srv_name]\n tcp-check expect rbinary ^00ab\n \
         tcp-check connect port var(check.port) linger\n tcp-check send-binary-lf %[str(hi),hex]\n \
         tcp-check expect on-success 'at %[res.payload(0,2)]' status-code int(7) string-lf %[srv_name]!",
        "",
    );
    let mut first = origin.accept();
    first.send("port ").send(format!("{:05};", other.address().port()));
    assert_eq!(first.read(7), b"\n\xffweb/a");
    first.send(b"\0\xab");
    assert_eq!(first.rest(), (Vec::new(), true), "without `linger` it resets");
    other.accept().expect("hi").send("a!").expect_end();
    assert_result(&ringway, "succeeded, reason: Layer7 check passed, code: 7, info: \"at a!\"");
}

#[test]
fn an_expect_rule_judges_what_has_come_since_the_last_send() {
    for (rule, answer, expected) in [
        ("string hello", "no", "lacks the expected content at step 3 of tcp-check (expect)"),
        (
            "! string err comment 'it errs'",
            "an err",
            "unwanted content at step 3 of tcp-check (expect) comment: it errs",
        ),
        ("! string err", "fine", "Layer7 check passed"),
        ("! string err", "", "empty response"),
        (
            "error-status L7STS on-error '%[res.payload(0,0)]' binary 00",
            "a\"\nb",
            "wrong status, info: \"a\\\"\\nb\"",
        ),
        ("error-status L7OKC string x", "y", "conditionally succeeded"),
        ("ok-status L4OK string x", "x", "Layer4 check passed"),
    ] {
        let rules = format!(
            "option tcp-check\n tcp-check expect string hello\n tcp-check send ?\n tcp-check expect {rule}"
        );
        let (ringway, origin) = checking(&rules, "");
        origin.accept().send("hello").expect("?").send(answer).half_close();
        assert_result(&ringway, expected);
    }
}

#[test]
fn a_miss_waits_for_more_unless_min_recv_has_come_or_the_buffer_is_full() {
    let flood = "x".repeat(16384);
    for (rule, answer, expected) in [
        (
            "timeout check 200ms\n tcp-check expect tout-status L6TOUT ! rstring ^err",
            "fine",
            "Layer6 timeout",
        ),
        ("tcp-check expect min-recv 4 ! rstring ^err", "fine", "Layer7 check passed"),
        ("tcp-check expect string ready", &flood, "lacks the expected content"),
    ] {
        let (ringway, origin) = checking(&format!("option tcp-check\n {rule}"), "");
        let mut server = origin.accept();
        server.send(answer);
        assert_result(&ringway, expected);
    }
}

#[test]
fn an_http_script_makes_one_request_on_each_connection() {
    let (ringway, origin) = checking(
        "option httpchk POST /login HTTP/1.1 %[srv_name].test\n http-check send body-lf u=%[be_name]\n \
         http-check expect hdr name x-token\n http-check set-var(check.token) res.fhdr(x-token)\n \
         http-check set-var-fmt(check.path) /%[res.body]\n http-check connect\n \
         http-check send meth GET uri-lf %[var(check.path)] hdr X-Token %[var(check.token)]",
        "",
    );
    origin
        .accept()
        .expect("POST /login HTTP/1.1\r\nhost: a.test\r\ncontent-length: 5\r\nconnection: close\r\n\r\nu=web")
        .send("HTTP/1.1 200 OK\r\nx-token: t, 1\r\ncontent-length: 5\r\n\r\n")
        .send("a\r\n b");
    origin
        .accept()
        .expect("GET /a%0D%0A%20b HTTP/1.0\r\nX-Token: t, 1\r\nconnection: close\r\n\r\n")
        .send("HTTP/1.1 503 Too \"busy\"\r\n\r\n");
    assert_result(
        &ringway,
        r#"failed, reason: Layer7 wrong status, code: 503, info: "Too \"busy\"""#,
    );
}

#[test]
fn http_expect_rules_read_the_status_the_fields_and_the_body() {
    let response = "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 404 No\r\nX-Role: main, \"a,b\"\r\n\
                    transfer-encoding: chunked\r\n\r\n2\r\nre\r\n3\r\nady\r\n0\r\n\r\n";
    let cases = [
        ("status 200,400-404", "L7OK"),
        ("status 200-399", "L7STS"),
        ("! rstatus ^4", "L7STS"),
        ("string ready", "L7OK"),
        ("!rstring ^re.dy$", "L7RSP"),
        ("rstring ^re$", "L7RSP"),
        ("string-lf %[str(EADY),lower]", "L7OK"),
        ("hdr name X-ROLE value main", "L7OK"),
        ("hdr name x-role value -m end b", "L7STS"),
        ("hdr name -m reg ^X-r value -m sub a,b", "L7OK"),
        ("fhdr name x-role value main", "L7STS"),
        ("fhdr name-lf -m beg x-%[str(ro)] value-lf -m beg %[str(main)],", "L7OK"),
        ("! hdr name -m end role", "L7STS"),
    ];
    let (mut servers, mut sections) = (String::new(), String::new());
    let origins = cases.map(|_| Origin::new());
    for (index, ((rule, _), origin)) in cases.iter().zip(&origins).enumerate() {
        servers +=
            &format!(" server s{index} {} check inter 1h healthcheck h{index}\n", origin.address());
        sections += &format!("healthcheck h{index}\n http-check expect {rule}\n type httpchk\n");
    }
    let ringway = start(&format!("option redis-check\n{servers}{sections}"));
    for (index, ((rule, status), origin)) in cases.iter().zip(&origins).enumerate() {
        let mut server = origin.accept();
        server.expect("OPTIONS / HTTP/1.0\r\nconnection: close\r\n\r\n").send(response);
        ringway.await_log(&format!("check for server web/s{index} "));
        assert_eq!(cell(&ringway, &format!("web,s{index}"), "check_status"), *status, "{rule}");
    }
}

#[test]
fn send_state_tells_the_server_how_it_is_seen() {
    let (_ringway, origin) = checking(
        "global\n node lb1\nbackend b\n option httpchk\n http-check send-state",
        "fall 3 weight 4",
    );
    let port = origin.address().port();
    for standing in ["UP 1/3", "UP"] {
        let mut server = origin.accept();
        let field = format!(
            "x-haproxy-server-state: {standing}; address=127.0.0.1; port={port}; name=b/a; node=lb1; weight=4/4; scur=0/0; qcur=0\r\n"
        );
        let head = server.head();
        assert!(head.contains(&field), "{head}");
        server.send(OK);
    }
}

#[test]
fn a_connect_rule_brings_its_own_tls_and_proxy_header() {
    let (pki, secure, proxied) = (Pki::new(), Origin::new(), Origin::new());
    let ringway = start(&format!(
        "option tcp-check\n tcp-check connect addr {} send-proxy\n tcp-check expect string hi\n \
         tcp-check connect port {} ssl sni a.test alpn x\n tcp-check send-lf %[ssl_bc_alpn]\\r\\n\\r\\n\n \
         server a 127.0.0.1 check inter 30s ca-file {}/ca.pem",
        proxied.address(),
        secure.address().port(),
        pki.path().display()
    ));
    proxied.accept().expect("PROXY TCP4 127.0.0.1 127.0.0.1 ").send("hi").rest();
    let mut config = pki.site.server();
    config.alpn_protocols = vec![b"x".into()];
    assert_eq!(Secure::accept(&secure, &config.into()).head(), "x\r\n\r\n");
    assert_result(&ringway, "succeeded, reason: Layer6 check passed");
}

#[test]
fn a_healthcheck_section_serves_in_toml_and_for_a_server_that_is_added() {
    let (origin, added) = (Origin::new(), Origin::new());
    let ringway = Ringway::start(&format!(
        "{}server.a = {{ address = '{}', check = true, inter = '1h', healthcheck = 'ping' }}\n\
         [healthcheck.ping]\ntype = 'tcp-check'\ntcp-check = ['send-lf %[srv_name]?', 'expect string !']",
        listen("tcp", 1, "").replace(
            "[listen",
            "stats-socket = { address = 'FOLDER/admin', level = 'admin' }\n[listen"
        ),
        origin.address()
    ));
    origin.accept().expect("a?").send("no").half_close();
    ringway.await_log("web/a is DOWN");
    assert!(
        ringway
            .ask(&format!("add server web/b {} check healthcheck pong", added.address()))
            .contains("`ping`")
    );
    ringway.ask(&format!(
        "add server web/b {} check healthcheck ping;enable health web/b;enable server web/b",
        added.address()
    ));
    added.accept().expect("b?");
}

#[test]
fn a_reload_changes_what_the_next_check_asks() {
    let origin = Origin::new();
    let lines = |text| {
        config(
            1,
            &format!(
                "option tcp-check\n tcp-check send-lf %[str({text})]\n tcp-check expect string-lf %[srv_name]\n server a {} {EAGER}",
                origin.address()
            ),
        )
    };
    let ringway = Ringway::start(&lines("old"));
    let mut open = origin.accept();
    assert!(
        ringway
            .reload(&lines("new").replace("listen web", "backend first\nlisten web"))
            .contains("checks")
    );
    open.expect("old").send("a");
    assert_result(&ringway, "succeeded");
    origin.accept().expect("new");
}

#[test]
fn faults_in_the_operands_of_rules_stop_the_start() {
    for (rule, expected) in [
        ("http-check expect rstring (", "regular expression"),
        ("http-check send hdr a %[nope]", "`nope`"),
        ("http-check set-var(txn.a) int(1)", "only `check.`, `sess.` and `proc.`"),
        ("http-check set-var(check.a)", "takes one value"),
        ("http-check connect ssl\n server a /a check", "no authority is trusted"),
    ] {
        let told = Ringway::failure(Command::new(Ringway::BINARY), &config(1, rule));
        assert!(told.contains(expected), "{told}");
    }
}
