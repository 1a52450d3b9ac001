//! The PROXY protocol in both directions, and SOCKS4.

use ringway_protocols::proxy::{self, Builder, Endpoints, tlv};

use crate::support::{GET, OK, Origin, Peer, Ringway, ruled};

const LINE: &str = "PROXY TCP4 192.0.2.1 192.0.2.2 4000 443\r\n";

/// A listener that answers with `format`.
fn receiver(bind: &str, format: &str, settings: &str) -> Ringway {
    Ringway::start(&format!(
        "global\n nbthread 1\nfrontend web\n mode http\n timeout client 30s
         bind 127.0.0.1:0 {bind}
         log stderr format short local0
         option httplog
         http-request return status 200 content-type text/plain lf-string '{format}'
         {settings}\n"
    ))
}

fn sender(mode: &str, settings: &str) -> (Ringway, Origin) {
    ruled(mode, &format!("default_backend b\nbackend b\n{settings}"))
}

/// The addresses and the extensions of the version 2 header that comes next.
fn read_v2(peer: &mut Peer) -> (Option<Endpoints>, Vec<(u8, String)>) {
    let mut bytes = peer.read(16);
    bytes.extend(peer.read(u16::from_be_bytes([bytes[14], bytes[15]]).into()));
    let header = proxy::parse(&bytes).unwrap().unwrap();
    let text = |(kind, value): (u8, &[u8])| (kind, value.escape_ascii().to_string());
    (header.endpoints, tlv::iter(header.tlvs).map(text).collect())
}

#[test]
fn a_header_gives_the_addresses_of_every_request_however_it_is_split() {
    let format = "%[src]:%[src_port] %[dst]:%[dst_port] %[fc_src] %[fc_rcvd_proxy]";
    let ringway = receiver("accept-proxy", format, "");
    let mut client = ringway.connect();
    LINE.bytes().for_each(|byte| _ = client.send([byte]));
    for _ in 0..2 {
        assert_eq!(client.get(), "192.0.2.1:4000 192.0.2.2:443 127.0.0.1 1");
        ringway.await_line(|line| line.starts_with("<6>192.0.2.1:4000 "));
    }
    let own = ringway.connect().send(format!("PROXY UNKNOWN\r\n{GET}")).response().1;
    assert!(own.starts_with("127.0.0.1:"), "{own}");
}

#[test]
fn extensions_are_fetched_and_a_wrong_checksum_is_refused() {
    let format = "%[src] %[fc_pp_authority] %[fc_pp_unique_id] %[fc_pp_tlv(0xE0)]";
    let rule = "http-request deny unless { fc_pp_tlv(224) -m str second }";
    let ringway = receiver("accept-proxy", format, rule);
    let (source, destination) = ("[2001:db8::1]:1".parse().unwrap(), "[::1]:2".parse().unwrap());
    let mut bytes = Vec::new();
    let mut header = Builder::new(Some(Endpoints { source, destination }), &mut bytes);
    for (kind, value) in
        [(tlv::AUTHORITY, "a.test"), (tlv::UNIQUE_ID, "id"), (0xe0, "first"), (0xe0, "second")]
    {
        header.add(kind, value.as_bytes());
    }
    header.finish(true).unwrap();
    assert_eq!(ringway.connect().send(&bytes).get(), "2001:db8::1 a.test id first");
    bytes[20] ^= 1;
    ringway.connect().send(&bytes).expect_gone();
    ringway.await_log("web/1: Received an invalid PROXY protocol header");
}

#[test]
fn each_kind_of_bad_start_is_logged_and_counted() {
    let settings = "error-log-format 'failed %[fc_err] %[fc_err_name]'\n timeout client-hs 500ms";
    let ringway = receiver("accept-proxy", "", settings);
    let huge = [&b"\r\n\r\n\0\r\nQUIT\n\x21\x11\xff\xff"[..], &[0; 20_000]].concat();
    for (bytes, line) in [
        (&b""[..], "failed 11 PRX_EMPTY"),
        (b"PROXY TCP4", "failed 14 PRX_TRUNCATED"),
        (GET.as_bytes(), "failed 15 PRX_NOT_HDR"),
        (&huge, "failed 16 PRX_BAD_HDR"),
        (b"PROXY SCTP\r\n", "failed 17 PRX_BAD_PROTO"),
    ] {
        let _ = ringway.connect().try_send(bytes);
        ringway.await_log(line);
    }
    ringway.connect().send("PROXY ").expect_gone();
    ringway.await_log("failed 13 PRX_TIMEOUT");
    ringway.await_counter("frontend web", "handshake-errors", 6);
}

#[test]
fn expect_proxy_trusts_only_the_peers_that_it_names() {
    let rules = "tcp-request connection expect-proxy layer4 if { src 127.0.0.2 }
                 tcp-request session reject if { src 192.0.2.9 }";
    let ringway = receiver("", "%[src]", rules);
    let trusted = || {
        let source = std::net::SocketAddr::from(([127, 0, 0, 2], 0));
        Peer::connect_with(ringway.address(), |socket| socket.bind(&source.into()).unwrap())
    };
    assert_eq!(trusted().send(LINE).get(), "192.0.2.1");
    trusted().send(LINE.replace("2.1", "2.9")).expect_gone();
    assert_eq!(ringway.connect().get(), "127.0.0.1");
    ringway.connect().send(LINE).expect_refusal(400);
}

#[test]
fn a_server_that_speaks_first_gets_its_header_at_once() {
    let (ringway, origin) = sender("tcp", "server s ORIGIN send-proxy");
    let client = ringway.connect();
    let from = client.socket().local_addr().unwrap().as_socket().unwrap().port();
    let to = ringway.address().port();
    origin.accept().expect(&format!("PROXY TCP4 127.0.0.1 127.0.0.1 {from} {to}\r\n"));
}

#[test]
fn a_connection_is_reused_only_for_the_same_header() {
    let settings =
        "http-reuse always\n http-request set-src hdr(x)\n server s ORIGIN send-proxy-v2";
    let (ringway, origin) = sender("http", settings);
    let (mut client, mut other) = (ringway.connect(), ringway.connect());
    client.send(GET);
    let mut server = origin.accept();
    let first = read_v2(&mut server).0.unwrap();
    server.expect(GET).send(OK);
    client.expect(OK).send(GET);
    server.expect(GET).send(OK);
    client.expect(OK);
    other.send(GET);
    assert_ne!(read_v2(&mut origin.accept()).0.unwrap().source, first.source);
    client.send("GET / HTTP/1.1\r\nhost: a\r\nx: 192.0.2.7\r\n\r\n");
    assert_eq!(read_v2(&mut origin.accept()).0.unwrap().source.ip().to_string(), "192.0.2.7");
}

#[test]
fn extensions_come_through_default_server_and_a_reset_sends_no_header() {
    let (ringway, origin) = ruled(
        "http",
        "unique-id-format id-%[path]
         default-server send-proxy-v2 set-proxy-v2-tlv-fmt(0xE0) %[path] set-proxy-v2-tlv-fmt(0xE1) x
         server with ORIGIN proxy-v2-options unique-id,crc32c set-proxy-v2-tlv-fmt(0xE1) y
         server without ORIGIN no-send-proxy-v2
         use-server with if { path /with }
         use-server without",
    );
    let mut client = ringway.connect();
    client.send("GET /with HTTP/1.1\r\nhost: a\r\n\r\n");
    let tlvs = read_v2(&mut origin.accept()).1;
    let expected = [(tlv::UNIQUE_ID, "id-/with"), (0xe0, "/with"), (0xe1, "y")];
    assert_eq!(tlvs[..3], expected.map(|(kind, value)| (kind, value.to_owned())));
    assert_eq!(tlvs[3].0, tlv::CRC32C);
    let mut client = ringway.connect();
    client.send(GET);
    origin.accept().expect(GET);
}

#[test]
fn every_server_of_a_template_sends_its_tlvs() {
    let (ringway, origin) = ruled(
        "http",
        "default-server send-proxy-v2 set-proxy-v2-tlv-fmt(0xE0) %[path]
         server-template t 3 ORIGIN set-proxy-v2-tlv-fmt(0xE1) %[srv_name]
         use-server %[path,bytes(1)]",
    );
    for name in ["t1", "t2", "t3"] {
        let mut client = ringway.connect();
        client.send(format!("GET /{name} HTTP/1.1\r\nhost: a\r\n\r\n"));
        assert_eq!(
            read_v2(&mut origin.accept()).1,
            [(0xe0, format!("/{name}")), (0xe1, name.into())]
        );
    }
}

#[test]
fn checks_send_a_header_unless_they_go_elsewhere() {
    let (_ringway, origin) = sender("tcp", "server s ORIGIN check inter 50ms send-proxy");
    origin.accept().expect("PROXY TCP4 127.0.0.1 127.0.0.1 ");
    let (_ringway, origin) = sender("tcp", "server s ORIGIN check inter 50ms send-proxy-v2");
    assert_eq!(origin.accept().read(16)[12..], [0x20, 0, 0, 0]);
    let elsewhere = "server s ORIGIN check inter 50ms send-proxy addr 127.0.0.1";
    let (_ringway, origin) = sender("tcp", elsewhere);
    origin.accept().expect_gone();
    let (_ringway, origin) = sender("tcp", &format!("{elsewhere} check-send-proxy"));
    origin.accept().expect("PROXY TCP4 ");
}

#[test]
fn socks4_comes_first_and_a_refusal_is_a_503() {
    let settings = "log stderr format short local0\n log-format 'ended %ST %[bc_err_name]'
                    default_backend b\nbackend b\n retries 0
                    server s 127.0.0.9:258 socks4 ORIGIN send-proxy";
    let (ringway, origin) = ruled("http", settings);
    let ask = || {
        let mut client = ringway.connect();
        client.send(GET);
        let mut relay = origin.accept();
        assert_eq!(relay.read(16), b"\x04\x01\x01\x02\x7f\0\0\x09HAProxy\0");
        (client, relay)
    };
    let (mut client, mut relay) = ask();
    relay.send(b"\0\x5a\0").send([0; 5]);
    assert!(relay.head().starts_with("PROXY TCP4 "));
    relay.send(OK);
    client.expect(OK);
    let (mut client, mut relay) = ask();
    relay.send(b"\0\x5b\0\0\0\0\0\0");
    client.expect_refusal(503);
    ringway.await_log("ended 503 SOCKS4_DENY");
}

#[test]
fn a_check_goes_through_socks4_when_told_to() {
    let server = "server s 127.0.0.9:258 socks4 ORIGIN check check-via-socks4 fall 1";
    let (ringway, origin) = sender("tcp", server);
    let mut relay = origin.accept();
    assert_eq!(relay.read(16)[..8], *b"\x04\x01\x01\x02\x7f\0\0\x09");
    relay.send(b"\0\x5b\0\0\0\0\0\0");
    ringway.await_log("the SOCKS4 proxy refused the request");
}
