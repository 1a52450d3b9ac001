//! Heads, into and out of HTTP/2.

use ringway_protocols::h1::{self, Framing};
use ringway_protocols::h2::frame::RST_STREAM;
use ringway_protocols::h2::{Code, Event, Reset};
use ringway_protocols::message::{BodySize, Head, Method};

use crate::h2_pair::{GET, Pair};
use crate::support::{request, response};

/// What a server makes of a plain request in which `changes` replace or follow the usual fields.
fn received(changes: &[(&str, &str)]) -> Result<Head, Option<u16>> {
    let is_changed = |name: &str| changes.iter().any(|change| change.0 == name);
    let kept = GET.iter().filter(|(name, _)| !is_changed(name));
    let fields: Vec<_> = kept.chain(changes).copied().filter(|field| field.1 != "absent").collect();
    let mut server = Pair::new().server;
    match server.block(1, true, &fields) {
        Some(Event::Head { .. }) => Ok(server.heads.remove(0)),
        Some(Event::Rejected { status, .. }) => Err(Some(status)),
        event => {
            assert_eq!(event, Some(Event::Malformed));
            assert_eq!(server.sent(RST_STREAM), [(1, vec![0, 0, 0, 1])]);
            Err(None)
        }
    }
}

fn shown(changes: &[(&str, &str)]) -> String {
    format!("{:?}", received(changes).unwrap())
}

#[test]
fn the_target_is_absolute_for_rules_and_a_path_for_http1() {
    let head = received(&[(":authority", "a:443"), (":path", "/p?q"), ("host", "b")]).unwrap();
    assert_eq!(format!("{head:?}"), "GET https://a/p?q HTTP/2.0 | host: a");
    let mut out = Vec::new();
    h1::encode_request(&head, Framing::None, h1::Connection::Omit, &mut out);
    assert_eq!(out, b"GET /p?q HTTP/1.1\r\nhost: a\r\n\r\n");
    assert_eq!(shown(&[(":authority", "a:80")]), "GET https://a:80/ HTTP/2.0 | host: a:80");
    assert_eq!(shown(&[(":authority", "absent"), ("host", "b")]), "GET / HTTP/2.0 | host: b");
    assert_eq!(shown(&[(":method", "OPTIONS"), (":path", "*")]), "OPTIONS * HTTP/2.0 | host: a");
}

#[test]
fn no_pseudo_field_can_spill_into_another() {
    for change in [
        (":scheme", "http://evil/?"),
        (":scheme", ""),
        (":authority", "evil/"),
        (":authority", "u@evil"),
        (":authority", "a b"),
        (":authority", ""),
        (":method", "GET /evil"),
        (":method", ""),
        (":path", "/ HTTP/1.1"),
        (":path", "/#"),
        (":path", "*"),
    ] {
        assert_eq!(received(&[change]).err(), Some(Some(400)), "{change:?}");
    }
    let two_hosts = [(":authority", "absent"), ("host", "a"), ("host", "b")];
    assert_eq!(received(&two_hosts).err(), Some(Some(400)));
}

#[test]
fn a_malformed_request_is_reset() {
    for changes in [
        &[(":path", ".evil/")][..],
        &[(":path", "")],
        &[(":path", "/\r\nx: y")],
        &[(":path", "absent")],
        &[(":method", "absent")],
        &[(":path", "/"), (":path", "/")],
        &[("a", "b"), (":path", "/")],
        &[(":status", "200")],
        &[(":other", "x")],
        &[(":protocol", "websocket")],
        &[(":method", "CONNECT")],
        &[(":method", "CONNECT"), (":protocol", "h2c")],
        &[("Upper", "x")],
        &[("a b", "x")],
        &[("", "x")],
        &[("a", "x\r\ny: z")],
        &[("a", "\0")],
        &[("connection", "close")],
        &[("transfer-encoding", "chunked")],
        &[("te", "gzip")],
        &[("content-length", "1")],
        &[("content-length", "0,")],
        &[("content-length", "0"), ("content-length", "1")],
    ] {
        assert_eq!(received(changes).err(), Some(None), "{changes:?}");
    }
}

#[test]
fn values_are_trimmed_and_cookies_are_joined() {
    let fields = [("cookie", "a=1"), ("x", " \ty "), ("cookie", ""), ("cookie", "b=2")];
    assert_eq!(shown(&fields), "GET https://a/ HTTP/2.0 | host: a | cookie: a=1; b=2 | x: y");
    assert_eq!(received(&[("cookie", "a=1"); 300]).unwrap().field_count(), 2);
}

#[test]
fn a_head_beyond_the_limits_is_a_431() {
    assert_eq!(received(&[("a", "b"); 102]).err(), Some(Some(431)));
    assert_eq!(received(&[("a", &"b".repeat(16_350))]).err(), Some(Some(431)));
}

#[test]
fn connection_fields_never_cross_and_cannot_name_what_a_rule_added() {
    let text = "GET /p HTTP/1.1\r\nhost: a\r\nconnection: hop, added, te\r\nhop: 1\r\n\
                keep-alive: 5\r\nproxy-connection: x\r\nte: trailers\r\n\r\n";
    let (mut head, mut pair) = (request(text).unwrap().0, Pair::new());
    head.append_padded(b"added", b"x ").unwrap();
    pair.client.connection.send_request(&head).unwrap();
    assert!(pair.client.connection.output().ends_with(b"\x01x"));
    pair.settle();
    assert_eq!(pair.server.head(), "GET https://a/p HTTP/2.0 | host: a | te: trailers | added: x");
}

#[test]
fn an_upgrade_travels_as_extended_connect_and_its_101_as_200() {
    let mut pair = Pair::new();
    assert!(pair.client.connection.peer_takes_upgrades());
    let (_, far) =
        pair.open("GET / HTTP/1.1\r\nhost: a\r\nconnection: upgrade\r\nupgrade: irc\r\n\r\n");
    assert_eq!(
        pair.server.head(),
        "GET https://a/ HTTP/2.0 | host: a | connection: upgrade | upgrade: irc"
    );
    let text = "HTTP/1.1 101 \r\nconnection: upgrade\r\nupgrade: irc\r\n\r\n";
    pair.server.connection.send_response(far, &response(Method::Get, text).unwrap().0);
    pair.settle();
    assert_eq!(pair.client.head(), "HTTP/2.0 200 ");
    assert!(pair.server.connection.sends_body(far));
}

#[test]
fn connect_names_only_an_authority() {
    let mut pair = Pair::new();
    pair.open("CONNECT a:443 HTTP/1.1\r\n\r\n");
    assert_eq!(pair.server.head(), "CONNECT a:443 HTTP/2.0 | host: a");
}

#[test]
fn the_answer_to_head_keeps_its_length_and_ends_the_stream() {
    let mut pair = Pair::new();
    let (near, far) = pair.open("HEAD / HTTP/1.1\r\n\r\n");
    let head = response(Method::Head, "HTTP/1.1 200 \r\ncontent-length: 5\r\n\r\n").unwrap().0;
    pair.server.connection.send_response(far, &head);
    assert_eq!(pair.server.connection.send_data(far, b"hello"), 0);
    pair.settle();
    assert_eq!(pair.client.head(), "HTTP/2.0 200  | content-length: 5");
    assert_eq!(pair.client.heads[0].body, BodySize::None);
    assert!(pair.client.connection.has_received_end(near));
}

#[test]
fn a_malformed_response_resets_its_stream() {
    for (fields, end) in [
        (&[(":status", "20")][..], false),
        (&[(":status", "0200")], false),
        (&[(":status", "099")], false),
        (&[(":status", "101")], false),
        (&[(":status", "103")], true),
        (&[("a", "b")], false),
        (&[(":status", "200"), (":path", "/")], false),
        (&[(":status", "200"), ("content-length", "1")], true),
    ] {
        let mut pair = Pair::new();
        let (near, _) = pair.open_upload();
        pair.client.block(1, end, fields);
        let reset = pair.client.connection.reset_of(near);
        assert_eq!(reset, Some(Reset::Violation(Code::PROTOCOL_ERROR)), "{fields:?}");
    }
}
