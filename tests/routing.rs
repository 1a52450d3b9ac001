//! `use_backend` and `use-server`.

use crate::support::{GET, OK, Origin, Responder, Ringway, ruled};

/// Backends that each answer with their own name.
fn named(names: &[&str]) -> String {
    names
        .iter()
        .map(|name| {
            format!("\nbackend {name}\n http-request return content-type text/plain string {name}")
        })
        .collect()
}

fn route(ringway: &Ringway, host: &str, path: &str) -> String {
    ringway.connect().send(format!("GET {path} HTTP/1.1\r\nhost: {host}\r\n\r\n")).response().1
}

#[test]
fn the_first_route_that_holds_wins_also_in_a_run_that_is_indexed() {
    let routes = "use_backend off if { hdr(host) -i a.test }
         use_backend p1 if { path_beg /x }
         use_backend h1 if { hdr(Host) -i a.test b.test } || { path /exact }
         use_backend p2 if { path_beg /x/y /z }
         use_backend h2 if { hdr(host) b.test C.test }
         use_backend p1 if { path_end .css } !{ hdr(host) d.test }
         use_backend %[req.hdr(host)] if { path /by-name }
         default_backend rest
         backend off\n disabled";
    let (ringway, _origin) =
        ruled("http", &(routes.to_owned() + &named(&["p1", "p2", "h1", "h2", "rest"])));
    for (host, path, backend) in [
        ("A.test", "/", "h1"),
        ("a.test", "/x/y", "p1"),
        ("b.test", "/z", "h1"),
        ("x,b.test", "/", "h1"),
        ("C.test", "/z", "p2"),
        ("C.test", "/", "h2"),
        ("c.test", "/exact", "h1"),
        ("c.test", "/a.css", "p1"),
        ("d.test", "/a.css", "rest"),
        ("p2", "/by-name", "p2"),
        ("nonesuch", "/by-name", "rest"),
    ] {
        assert_eq!(route(&ringway, host, path), backend, "{host} {path}");
    }
}

#[test]
fn a_map_routes_by_host_whatever_way_its_file_was_saved() {
    let clean = "# hosts\n  a.test\tone\nb.test two\n";
    let windows = clean.replace('\n', "\r\n");
    let utf16: Vec<u8> =
        format!("\u{feff}{windows}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin1 = [&b"# caf\xe9\n"[..], clean.trim_end().as_bytes()].concat();
    let pasted = format!("\u{feff}{}", clean.replace("  ", "\u{a0}\u{a0}"));
    for bytes in [clean.into(), windows.into(), utf16, latin1, pasted.into()] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        let rule = format!("use_backend %[req.hdr(host),map({},rest)]", file.path().display());
        let (ringway, _origin) = ruled("http", &(rule + &named(&["one", "two", "rest"])));
        assert_eq!(
            ["a.test", "b.test", "#"].map(|host| route(&ringway, host.trim_matches('#'), "/")),
            ["one", "two", "rest"]
        );
    }
}

#[test]
fn use_server_reaches_a_server_without_weight_and_waits_for_its_slot() {
    let (other, special) = (Responder::new("other"), Origin::new());
    let (ringway, _origin) = ruled(
        "http",
        &format!(
            "default_backend app\nbackend app\n use-server off if TRUE\n use-server special if {{ req.hdr(host) -m found }}\n\
             server off {0} disabled\n server other {0}\n server special {1} weight 0 maxconn 1",
            other.address,
            special.address()
        ),
    );
    let mut clients = [ringway.connect(), ringway.connect()];
    clients[0].send(GET);
    let mut server = special.accept();
    clients[1].send(GET);
    ringway.await_counter("backend app", "queued", 1);
    assert_eq!(ringway.connect().send("GET / HTTP/1.1\r\n\r\n").response().1, "other");
    server.expect(GET).send(OK);
    special.accept().expect(GET).send(OK);
    clients.iter_mut().for_each(|client| _ = client.expect(OK));
}

#[test]
fn one_tcp_port_serves_several_protocols() {
    let routes = "tcp-request inspect-delay 30s
         tcp-request content accept if { req.payload(0,4) -m str SSH- } || HTTP
         tcp-request content reject
         use_backend site if HTTP { path /a }
         use_backend other if HTTP
         defaults\n mode http";
    let (ringway, origin) = ruled("tcp", &(routes.to_owned() + &named(&["site", "other"])));
    let mut client = ringway.connect();
    client.send("SS").send("H-2.0\r\n");
    origin.accept().expect("SSH-2.0\r\n").send("hello");
    client.expect("hello");

    let mut client = ringway.connect();
    assert_eq!(client.send("GET /a HT").send("TP/1.1\r\n\r\n").response().1, "site");
    ringway.connect().send("\x16\x03\x01\x02\x00").expect_gone();
}

#[test]
fn switch_mode_brings_the_http_rules_into_play() {
    let rules = "tcp-request content switch-mode http\n http-request return content-type text/plain lf-string %[path]";
    let (ringway, _origin) = ruled("tcp", rules);
    let mut client = ringway.connect();
    (0..2).for_each(|_| assert_eq!(client.get(), "/"));
}

#[test]
fn default_path_applies_to_maps_in_formats_and_to_lists_and_pages() {
    let pki = crate::support::Pki::new();
    pki.write("m", "/ mapped").write("list", "/").write("page", "%[path,map(m)]");
    let ringway = pki.start(
        "LISTEN bind 127.0.0.1:0\n log stderr format raw user\n log-format 'logged %[str(/),map(m)]'\n \
         http-request return content-type text/plain lf-file page if { path -f list }",
    );
    assert_eq!(ringway.connect().get(), "mapped");
    ringway.await_log("logged mapped");
}
