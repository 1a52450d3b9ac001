//! Responses that Ringway gives by itself, and rules that end a connection.

use std::process::Command;

use crate::support::{GET, OK, Ringway, ruled};

#[test]
fn deny_and_return_keep_the_connection_unless_a_body_is_unread() {
    let (ringway, origin) = ruled(
        "http",
        r#"http-request allow if { path /open }
           http-request return status 201 content-type text/plain lf-string "%[method]" hdr x-a %[query] if { path /r }
           http-request auth realm 'a"b' if { path /login }
           http-request deny
           http-after-response set-header x-after 1"#,
    );
    let mut client = ringway.connect();
    client.send("GET /r?q HTTP/1.1\r\n\r\n");
    client.expect("HTTP/1.1 201 Created\r\nx-a: q\r\ncontent-type: text/plain\r\nx-after: 1\r\ncontent-length: 3\r\n\r\nGET");
    assert_eq!(client.send(GET).response().0, 403);
    assert!(
        client
            .send("HEAD /login HTTP/1.1\r\n\r\n")
            .head()
            .contains(r#"www-authenticate: Basic realm="a\"b""#)
    );
    client
        .send(format!("POST / HTTP/1.1\r\ncontent-length: {}\r\n\r\n{GET}", GET.len()))
        .expect_refusal(403);
    assert!(!origin.was_reached());
    let counts =
        ["denied-requests", "intercepted"].map(|name| ringway.counter("frontend web", name));
    assert_eq!(counts, [2, 2]);
    let (mut client, request) = (ringway.connect(), "GET /open HTTP/1.1\r\n\r\n");
    client.send(request);
    origin.accept().expect(request);
}

#[test]
fn redirects_build_their_location() {
    for (rule, target, expected) in [
        (
            "http-request redirect scheme https code 301",
            "/a?q",
            "301 Moved Permanently\r\nlocation: https://h/a?q\r\ncontent",
        ),
        (
            "http-request redirect prefix /p drop-query append-slash",
            "/a?q",
            "location: /p/a/\r\ncache-control: no-cache",
        ),
        (
            "http-request redirect location /l?%[method] keep-query",
            "/a?q",
            "location: /l?GET&q\r\n",
        ),
        (
            "redirect location /100% set-cookie seen=1",
            "/",
            "location: /100%\r\ncache-control: no-cache\r\nset-cookie: seen=1; path=/;",
        ),
        ("http-request redirect prefix / append-slash", "//evil.test", "location: /evil.test/\r\n"),
    ] {
        let (ringway, _origin) = ruled("http", rule);
        let head =
            ringway.connect().send(format!("GET {target} HTTP/1.1\r\nhost: h\r\n\r\n")).head();
        assert!(head.contains(expected), "{rule}: {head}");
    }
}

#[test]
fn a_denied_response_never_reaches_the_client() {
    let (ringway, origin) = ruled("http", "http-response deny if { res.hdr(x-private) -m found }");
    let mut client = ringway.connect();
    client.send(GET);
    origin
        .accept()
        .expect(GET)
        .send("HTTP/1.1 200 OK\r\nx-private: 1\r\ncontent-length: 6\r\n\r\nsecret");
    let (status, body) = client.response();
    assert!(status == 502 && !body.contains("secret"));
    client.send(GET);
    origin.accept().expect(GET).send(OK);
    client.expect(OK);
}

#[test]
fn the_backends_page_outranks_the_frontends_and_an_empty_file_closes() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "\u{feff}HTTP/1.0 503 Sorry\r\nContent-Length: 999\r\n\r\nback soon\n")
        .unwrap();
    let (ringway, _origin) = ruled(
        "http",
        &format!(
            "errorfile 503 {}\n errorfile 400 /dev/null\n use_backend own if {{ path /own }}\n default_backend bare\n\
             backend bare\nbackend own\n errorloc303 503 /status",
            file.path().display()
        ),
    );
    assert_eq!(ringway.connect().send(GET).response(), (503, "back soon\n".into()));
    assert!(
        ringway
            .connect()
            .send("GET /own HTTP/1.1\r\n\r\n")
            .head()
            .contains("location: /status\r\n")
    );
    ringway.connect().send("not http\r\n\r\n").expect_end();
}

#[test]
fn monitor_uri_reports_on_the_servers() {
    let (ringway, _origin) = ruled(
        "http",
        "monitor-uri /up\n monitor fail if { nbsrv(web) lt 2 } { req.hdr(strict) -m found }\n http-request deny",
    );
    assert_eq!(ringway.connect().send("GET /up HTTP/1.1\r\n\r\n").response().0, 200);
    assert_eq!(ringway.connect().send("GET /up HTTP/1.1\r\nstrict: 1\r\n\r\n").response().0, 503);
}

#[test]
fn early_hints_precede_the_response() {
    let (ringway, origin) = ruled("http", "http-request early-hint link </a.css>");
    let mut client = ringway.connect();
    client.send(GET).expect("HTTP/1.1 103 Early Hints\r\nlink: </a.css>\r\n\r\n");
    origin.accept().expect(GET).send(OK);
    client.expect(OK);
}

#[test]
fn rejected_connections_get_no_byte() {
    let (ringway, origin) = ruled("http", "tcp-request connection reject if { src 127.0.0.0/8 }");
    ringway.connect().expect_gone();
    ringway.await_counter("frontend web", "denied-connections", 1);
    assert!(!origin.was_reached());

    let (ringway, _origin) =
        ruled("http", "http-request reject if { path /r }\n http-request silent-drop rst-ttl 9");
    ringway.connect().send("GET /r HTTP/1.1\r\n\r\n").expect_end();
    assert_eq!(ringway.connect().send(GET).rest(), (Vec::new(), true));
}

#[test]
fn every_faulty_rule_is_shown_with_its_line_and_the_likely_word() {
    let config = "listen web\n mode http\n bind :0\n acl api path_beg /api\n http-request set-heder a b\n \
                  http-request deny if apo\n http-request set-header a %[pth]\n http-response tarpit\n \
                  use_backend nowhere\n http-request track-sc0 src\n acl bad src -f /nonexistent.lst\n";
    let log = Ringway::failure(Command::new(Ringway::BINARY), config);
    for expected in [
        "haproxy.cfg:5",
        "`set-header`",
        "`api`",
        "`path`",
        "`tarpit` cannot be used in `http-response`",
        "no backend `nowhere`",
        "names no table",
        "/nonexistent.lst",
        "7 errors",
    ] {
        assert!(log.contains(expected), "{expected} in {log}");
    }
}
