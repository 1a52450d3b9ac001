//! WebSocket, across all four pairs of HTTP/1 and HTTP/2.

use ringway_protocols::websocket::accept;

use crate::http2_servers::h2_proxy;
use crate::support::h2::{CONNECT_SETTING, H2, request};
use crate::support::{GET, OK, Origin, Peer, Python, Ringway, http_proxy, listen, ruled};

pub const UPGRADE: &str = "GET /chat HTTP/1.1\r\nhost: a\r\nconnection: upgrade\r\nupgrade: websocket\r\nsec-websocket-key: dGhlIHNhbXBsZSBub25jZQ==\r\n\r\n";
pub const ACCEPT: &str = "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=";
const OFFERS: &[(u16, u32)] = &[(CONNECT_SETTING, 1)];

pub fn switching(accept: &str) -> String {
    format!(
        "HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: websocket\r\nsec-websocket-accept: {accept}\r\n\r\n"
    )
}

fn connect() -> String {
    request("CONNECT /chat", ":protocol: websocket")
}

/// An HTTP/1 origin's side of an upgrade, and the key that it was sent.
fn upgraded(origin: &Origin) -> (Peer, String) {
    let mut server = origin.accept();
    let head = server.head();
    let (start, key) = head.trim_end().split_once("sec-websocket-key: ").expect("a key");
    assert!(UPGRADE.starts_with(start), "{head}");
    (server, key.into())
}

#[test]
fn http1_to_http1_needs_an_accept_field() {
    let (ringway, origin) = http_proxy("");
    let mut client = ringway.connect();
    client.send(UPGRADE);
    let mut server = upgraded(&origin).0;
    server.send(switching(ACCEPT));
    client.expect(&switching(ACCEPT)).send("ping");
    server.expect("ping");

    let mut client = ringway.connect();
    client.send(UPGRADE);
    upgraded(&origin).0.send("HTTP/1.1 101 \r\nconnection: upgrade\r\nupgrade: websocket\r\n\r\n");
    client.expect_refusal(502);
}

#[test]
fn http2_to_http1_makes_a_key_though_the_client_announced_nothing() {
    let (ringway, origin) = http_proxy("");
    let mut client = H2::connect(&ringway);
    assert!(client.settings.contains(&OFFERS[0]));
    client.headers(1, &connect(), false).data(1, "ping", false);
    let (mut server, key) = upgraded(&origin);
    assert_eq!(key.len(), 24);
    server.send(switching(&accept(key.as_bytes()))).expect("ping").send("pong");
    client.expect("1 :status: 200").expect("1 DATA pong").reset(1, 8);
    server.expect_gone();
}

#[test]
fn an_http2_client_never_sees_200_unless_the_server_truly_switched() {
    let (ringway, origin) = http_proxy("");
    let mut client = H2::connect(&ringway);
    for (stream, answer) in [(1, switching(ACCEPT)), (3, OK.into())] {
        client.headers(stream, &connect(), false);
        upgraded(&origin).0.send(answer);
        client.expect_page(stream, 502).expect(&format!("{stream} RESET 0"));
    }
}

#[test]
fn http1_to_http2_makes_the_accept_field() {
    let (ringway, origin) = h2_proxy("", "");
    let mut client = ringway.connect();
    client.send(UPGRADE);
    let mut server = H2::accept(&origin, OFFERS);
    server
        .expect(&format!("1 {}", connect()))
        .headers(1, ":status: 200", false)
        .data(1, "pong", false);
    client.expect(&switching(ACCEPT)).expect("pong").send("ping").half_close();
    assert_eq!(server.body(1, usize::MAX), b"ping");
    server.data(1, "", true);
    client.expect_end();
}

#[test]
fn http2_to_http2_passes_a_refusal_on_and_then_a_tunnel() {
    let (ringway, origin) = h2_proxy("", "");
    let mut client = H2::connect(&ringway);
    client.headers(1, &connect(), false);
    let mut server = H2::accept(&origin, OFFERS);
    server.expect(&format!("1 {}", connect())).headers(1, ":status: 403", true).expect("1 RESET 8");
    client.expect("1 :status: 403 END").expect("1 RESET 0").headers(3, &connect(), false);
    server.expect(&format!("3 {}", connect())).headers(3, ":status: 200", false);
    client.expect("3 :status: 200").data(3, "ping", false);
    server.expect("3 DATA ping");
}

#[test]
fn a_server_whose_http2_cannot_is_asked_in_http1_unless_ws_insists() {
    let (ringway, origin) = h2_proxy("", "");
    let mut client = ringway.connect();
    client.send(UPGRADE);
    let _unable = H2::accept(&origin, &[]);
    upgraded(&origin).0.send(switching(ACCEPT));
    client.expect(&switching(ACCEPT));

    let (ringway, origin) = h2_proxy("ws = 'h2'", "");
    let mut client = ringway.connect();
    client.send(UPGRADE);
    let _unable = H2::accept(&origin, &[]);
    client.expect_refusal(502);
}

#[test]
fn a_pool_keeps_the_two_versions_of_one_server_apart() {
    let (ringway, origin) = h2_proxy("ws = 'h1'", "http-reuse = 'always'");
    let mut client = ringway.connect();
    client.send(GET);
    let mut http2 = H2::accept(&origin, OFFERS);
    http2.expect_start("1 :method: GET").ok(1);
    client.expect(OK).send(UPGRADE);
    let mut http1 = upgraded(&origin).0;
    http1.send(OK);
    client.expect(OK).send(GET);
    http2.expect_start("3 :method: GET").ok(3);
    client.expect(OK);
}

#[test]
fn the_workaround_hides_extended_connect() {
    let (ringway, _origin) = ruled("http", "global\n h2-workaround-bogus-websocket-clients");
    assert!(!H2::connect(&ringway).settings.contains(&OFFERS[0]));
}

#[test]
#[ignore = "needs python3-websockets"]
fn a_real_client_and_server_talk_through_all_four_pairs() {
    let peer = Python::serve("websocket_peer.py");
    let hop = |address, protocol| {
        let server = format!(
            "server.a = {{ address = '{address}', proto = '{protocol}', ws = '{protocol}' }}"
        );
        Ringway::start(&listen("http", 1, &server))
    };
    let last = hop(peer.address, "h1");
    assert_eq!(peer.call(last.address()), "chat 1000\n");
    let middle = hop(last.address(), "h2");
    let first = hop(middle.address(), "h2");
    assert_eq!(peer.call(first.address()), "chat 1000\n");
    assert_eq!(last.counter("frontend web", "h2-streams"), 1);
}

#[test]
fn a_client_may_announce_extended_connect_itself() {
    let (ringway, origin) = http_proxy("");
    let mut client = H2::client(ringway.connect(), OFFERS);
    client.headers(1, &connect(), false);
    let (mut server, key) = upgraded(&origin);
    server.send(switching(&accept(key.as_bytes()))).send("pong");
    client.expect("1 :status: 200").expect("1 DATA pong");
}
