//! The statistics page.

use super::{cell, exchange, get, many_backends};
use crate::reload::web;
use crate::support::{Ringway, eventually, listen};

const SERVERS: &str =
    " server a 127.0.0.1:1\nbackend other\n description <b>&\n server x 127.0.0.1:1\n";

fn start(settings: &str) -> Ringway {
    Ringway::start(&web(&format!(" stats uri /stats\n{settings}\n{SERVERS}")))
}

#[test]
fn the_page_escapes_text_and_has_its_other_forms() {
    let ringway =
        start(" stats refresh 5\n stats show-node <n>\n http-response set-header x-seen 1");
    let (head, page) = exchange(&ringway, "GET /stats?scope=%22%3E%3Cscript%3EOTH", "", "");
    assert!(
        head.contains("default-src 'none'")
            && head.contains("refresh: 5;")
            && head.contains("x-seen: 1"),
        "{head}"
    );
    assert!(
        !page.contains("<script")
            && page.contains("&#60;n&#62;")
            && page.contains("No proxy matches")
    );
    let page = get(&ringway, "/stats?scope=OTH");
    assert!(
        page.contains("&#60;b&#62;&#38;")
            && !page.contains("id=\"web\"")
            && !page.contains("version")
    );
    assert!(!page.contains("127.0.0.1") && !page.contains("method=\"post\""));
    assert!(!exchange(&ringway, "GET /stats;norefresh", "", "").0.contains("refresh:"));
    assert!(get(&ringway, "/stats;csv").contains("\nother,x,"));
    serde_json::from_str::<serde_json::Value>(&get(&ringway, "/stats;json")).unwrap();
    assert!(exchange(&ringway, "DELETE /stats", "", "").0.contains(" 405 "));
    let mut client = ringway.connect();
    client
        .send("HEAD /stats HTTP/1.1\r\nhost: a\r\n\r\nGET /stats;csv HTTP/1.1\r\nhost: a\r\n\r\n");
    assert!(client.head().contains("text/html") && client.head().contains("text/plain"));
}

#[test]
fn credentials_and_rules_guard_the_page() {
    let ringway = start(
        " stats auth a:b\n stats auth c:d:e\n stats realm Inner\n stats http-request deny if { hdr(x) -m found }",
    );
    let head = |fields| exchange(&ringway, "GET /stats", fields, "").0;
    assert!(head("").contains(" 401 ") && head("").contains("Basic realm=\"Inner\""));
    assert!(head("authorization: Basic YTpj\r\n").contains(" 401 "));
    assert!(head("authorization: Basic YTpi\r\n").contains(" 200 "));
    assert!(head("authorization: Basic YzpkOmU=\r\n").contains(" 200 "));
    assert!(head("authorization: Basic YTpi\r\nx: 1\r\n").contains(" 403 "));
}

#[test]
fn only_an_admin_on_the_same_site_changes_servers_and_only_in_scope() {
    let ringway = start(" stats scope .\n stats admin unless { hdr(x) -m found }");
    assert!(!get(&ringway, "/stats;csv").contains("\nother,"));
    let post = |fields: &str, form: &str| exchange(&ringway, "POST /stats", fields, form).0;
    let (drain, huge) = ("s=a&action=drain&b=web", "a".repeat(20_000));
    for (fields, form, answer) in [
        ("x: 1\r\n", drain, "st=DENY"),
        ("sec-fetch-site: same-site\r\norigin: http://lb\r\n", drain, " 403 "),
        ("origin: http://lb.example\r\n", drain, " 403 "),
        ("origin: null\r\n", drain, " 403 "),
        ("referer: http://elsewhere/lb\r\n", drain, " 403 "),
        ("", "s=x&action=maint&b=other", "st=ERRP"),
        ("", "s=a&action=explode&b=web", "st=ERRP"),
        ("", "s=z&action=drain&b=web", "st=NONE"),
        ("", &huge, " 413 "),
    ] {
        assert!(post(fields, form).contains(answer), "{fields}{answer}");
    }
    assert_eq!(
        ["web,a", "other,x"].map(|subject| cell(&ringway, subject, "status")),
        ["no check"; 2]
    );
    assert!(post("origin: http://lb\r\n", drain).contains("location: /stats;st=DONE"));
    assert_eq!(cell(&ringway, "web,a", "status"), "DRAIN");
}

#[test]
fn readers_that_stall_are_bounded_and_give_their_places_back() {
    let ringway = Ringway::start(&web(&format!(
        " stats uri /\n stats scope b1\nlisten all\n bind 127.0.0.1:0\n stats uri /\n{}",
        many_backends()
    )));
    let stall = |_| {
        let mut client = crate::support::Peer::connect(ringway.addresses()[1]);
        client.send("GET /;json HTTP/1.1\r\nhost: a\r\n\r\n").expect("HTTP/1.1 200");
        client
    };
    let stalled: Vec<_> = (0..32).map(stall).collect();
    assert!(exchange(&ringway, "GET /", "", "").0.contains(" 503 "));
    drop(stalled);
    eventually("there is room", || exchange(&ringway, "GET /", "", "").0.contains(" 200 "));
}

#[test]
fn toml_has_the_same_keywords() {
    let ringway = Ringway::start(&listen(
        "http",
        1,
        "stats = { enable = true, show-version = true, show-desc = 'Edge', admin = ['if TRUE'] }\nserver.a = '127.0.0.1:1'",
    ));
    let page = get(&ringway, "/haproxy?stats");
    assert!(page.contains("version ") && page.contains("Edge") && page.contains("method=\"post\""));
}

#[test]
#[ignore = "needs curl"]
fn every_version_of_http_gets_the_page() {
    let ringway = start("");
    let url = format!("http://{}/stats", ringway.address());
    for version in ["--http1.0", "--http1.1", "--http2-prior-knowledge"] {
        assert!(crate::peers::curl(&[version, &url]).ends_with(b"</html>\n"), "{version}");
    }
    super::await_cell(&ringway, "web,FRONTEND", "h2_open_connections", "0");
    let columns = ["h1_sess", "h2_sess", "h1req", "h2req", "intercepted"];
    let counts = columns.map(|column| cell(&ringway, "web,FRONTEND", column));
    assert_eq!(counts, ["2", "1", "2", "1", "3"]);
}
