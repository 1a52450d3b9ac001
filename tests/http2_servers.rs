//! HTTP/2 towards servers.

use ringway_protocols::h2::frame::{GOAWAY, PING};

use crate::support::h2::{H2, STREAMS_SETTING, request};
use crate::support::{GET, OK, Origin, Peer, Ringway, listen, ruled};

/// Ringway in front of an HTTP/2 origin with these server `options`.
pub fn h2_proxy(options: &str, settings: &str) -> (Ringway, Origin) {
    let origin = Origin::new();
    let server =
        format!("server.a = {{ address = '{}', proto = 'h2', {options} }}", origin.address());
    (
        Ringway::start(&listen(
            "http",
            1,
            &format!("{}\n{settings}", server.replace(",  }", " }")),
        )),
        origin,
    )
}

fn get(stream: u32) -> String {
    format!("{stream} {} END", request("GET /", ""))
}

/// An HTTP/1 client that has sent a request.
fn asking(ringway: &Ringway) -> Peer {
    let mut client = ringway.connect();
    client.send(GET);
    client
}

#[test]
fn an_http1_client_reaches_an_http2_server_and_its_connection_is_used_again() {
    let (ringway, origin) = h2_proxy(
        "",
        "http-response = ['set-header x %[bc_http_major]/%[bs.id] if { status 404 }']",
    );
    let mut client = ringway.connect();
    client.send("POST /p HTTP/1.1\r\nhost: a\r\nconnection: keep-alive\r\nte: trailers, gzip\r\ntransfer-encoding: chunked\r\n\r\n2\r\nup\r\n0\r\nsum: 1\r\n\r\n");
    let mut server = H2::accept(&origin, &[]);
    server
        .expect(&format!("1 {}", request("POST /p", "te: trailers")))
        .expect("1 DATA up")
        .expect("1 sum: 1 END");
    server
        .headers(1, ":status: 103", false)
        .headers(1, ":status: 200", false)
        .data(1, "d", false)
        .headers(1, "sum: 2", true);
    client.expect(
        "HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n",
    );
    assert_eq!(client.chunked_body(), (b"d".to_vec(), "sum: 2\r\n".into()));
    client.send(GET);
    server.expect(&get(3)).headers(3, ":status: 404", true);
    client.expect("HTTP/1.1 404 Not Found\r\nx: 2/3\r\ncontent-length: 0\r\n\r\n");
}

#[test]
fn a_response_of_trailers_only_stays_one_frame() {
    let (ringway, origin) = h2_proxy("", "");
    let mut client = H2::connect(&ringway);
    client.request(1, "POST /call", "te: trailers", false);
    H2::accept(&origin, &[])
        .expect_start("1 :method: POST")
        .headers(1, ":status: 200|grpc-status: 5", true)
        .reset(1, 0)
        .sync();
    client.expect("1 :status: 200|grpc-status: 5 END");
}

#[test]
fn with_reuse_always_many_clients_share_a_connection_up_to_its_limit() {
    let (ringway, origin) = h2_proxy("", "http-reuse = 'always'");
    let mut clients = [(); 3].map(|()| asking(&ringway));
    ringway.await_counter("backend web", "active", 3);
    let mut first = H2::accept(&origin, &[(STREAMS_SETTING, 2)]);
    first.expect(&get(1)).expect(&get(3)).ok(3).ok(1);
    H2::accept(&origin, &[]).expect(&get(1)).ok(1).sync();
    clients.iter_mut().for_each(|client| _ = client.expect(OK));
    assert!(!origin.was_reached());
}

#[test]
fn with_reuse_safe_a_busy_connection_serves_one_client_and_an_idle_one_any() {
    let (ringway, origin) = h2_proxy("", "");
    let mut client = H2::connect(&ringway);
    client.get(1, "/").get(3, "/").sync();
    let mut server = H2::accept(&origin, &[]);
    server.expect(&get(1)).expect(&get(3));

    let mut other = asking(&ringway);
    H2::accept(&origin, &[])
        .expect(&get(1))
        .ok(1)
        .frame(GOAWAY, 0, 0, &[0, 0, 0, 1, 0, 0, 0, 0])
        .expect_start("GOAWAY");
    other.expect(OK).send(GET);
    let mut second = H2::accept(&origin, &[]);
    second.expect(&get(1)).ok(1);
    other.expect(OK);

    server.ok(1).ok(3);
    client.expect_ok(1).expect_ok(3);
    other.send(GET);
    server.expect(&get(5)).ok(5);
    other.expect(OK);
}

#[test]
fn a_connection_with_a_proxy_header_serves_its_own_client_and_closes_with_it() {
    let (ringway, origin) = h2_proxy("send-proxy = true", "http-reuse = 'always'");
    let accept = || {
        let mut peer = origin.accept();
        assert!(peer.head().starts_with("PROXY TCP4 "));
        peer.expect("SM\r\n\r\n");
        H2::begin(peer, &[])
    };
    let (mut client, mut server) = (asking(&ringway), accept());
    server.expect(&get(1));
    let _other = asking(&ringway);
    accept().expect(&get(1));
    server.ok(1);
    client.expect(OK).send(GET);
    server.expect(&get(3)).ok(3);
    client.expect(OK);
    drop(client);
    server.expect("GOAWAY 0 0");
}

#[test]
fn a_post_that_the_server_did_not_process_is_sent_again() {
    let refusals: [fn(&mut H2) -> &mut H2; 2] =
        [|server| server.reset(1, 7), |server| server.frame(GOAWAY, 0, 0, &[0; 8])];
    for refuse in refusals {
        let (ringway, origin) = h2_proxy("", "");
        let mut client = ringway.connect();
        client.send("POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 2\r\n\r\nup");
        let mut first = H2::accept(&origin, &[]);
        refuse(first.expect_start("1 :method: POST").expect("1 DATA up END"));
        H2::accept(&origin, &[])
            .expect_start("1 :method: POST")
            .expect("1 DATA up END")
            .ok(1)
            .sync();
        client.expect(OK);
        assert_eq!(ringway.counter("backend web", "retries"), 1);
    }
}

#[test]
fn a_server_that_refuses_everything_is_asked_four_times() {
    let (ringway, origin) = h2_proxy("", "");
    let mut client = asking(&ringway);
    (0..4).for_each(|_| {
        _ = H2::accept(&origin, &[]).expect(&get(1)).reset(1, 7).expect("GOAWAY 0 0")
    });
    client.expect_refusal(502);
    assert!(!origin.was_reached());
}

#[test]
fn any_other_reset_fails_its_own_request_and_is_not_repeated() {
    let (ringway, origin) = h2_proxy("", "");
    let mut client = H2::connect(&ringway);
    client.get(1, "/").get(3, "/").get(5, "/").get(7, "/").sync();
    let mut server = H2::accept(&origin, &[]);
    server.expect(&get(1)).expect(&get(3)).expect(&get(5)).expect(&get(7)).reset(3, 2);
    client.expect_page(3, 502);
    server.headers(5, ":status: 20", true).expect("5 RESET 1");
    client.expect_page(5, 502);
    server.headers(7, ":status: 200|content-length: 9", false).data(7, "ab", false);
    client.expect_start("7 :status: 200").expect("7 DATA ab");
    server.data(7, "", true).ok(1);
    let mut rest = [(); 2].map(|()| client.next());
    rest.sort();
    assert!(rest[0].starts_with("1 :status: 200"), "{rest:?}");
    assert!(
        rest[1] == "7 RESET 2"
            || std::iter::repeat_with(|| client.next()).any(|frame| frame == "7 RESET 2")
    );
}

#[test]
fn a_pooled_connection_that_closes_as_it_is_used_causes_no_502() {
    let (ringway, origin) = h2_proxy("", "");
    let mut client = asking(&ringway);
    let mut stale = H2::accept(&origin, &[]);
    stale.expect(&get(1)).ok(1);
    client.expect(OK).send(GET);
    stale.expect(&get(3));
    drop(stale);
    H2::accept(&origin, &[]).expect(&get(1)).ok(1).sync();
    client.expect(OK);
}

#[test]
fn a_client_that_leaves_cancels_its_stream_and_the_connection_stays() {
    let (ringway, origin) = h2_proxy("", "http-reuse = 'always'");
    let client = asking(&ringway);
    let mut server = H2::accept(&origin, &[]);
    server.expect(&get(1));
    drop(client);
    server.expect("1 RESET 8").ok(1).sync();
    let mut next = asking(&ringway);
    server.expect(&get(3)).ok(3);
    next.expect(OK);
}

#[test]
fn a_connection_that_is_silent_for_a_whole_timeout_is_given_up() {
    let (ringway, origin) = h2_proxy("", "http-reuse = 'always'\ntimeout.server = '300ms'");
    let mut client = asking(&ringway);
    let mut server = H2::accept(&origin, &[]);
    server.expect(&get(1)).ok(1);
    client.expect(OK).send(GET).expect_refusal(504);
    server.expect(&get(3)).expect("3 RESET 8").expect("GOAWAY 0 0");
}

#[test]
fn a_server_that_speaks_only_http1_is_a_502() {
    let (ringway, origin) = h2_proxy("", "");
    let mut client = asking(&ringway);
    let mut server = origin.accept();
    server.send("HTTP/1.1 400 Bad Request\r\n\r\n");
    client.expect_refusal(502);
}

#[test]
fn idle_ping_drops_a_pooled_connection_that_does_not_answer() {
    let (ringway, origin) = h2_proxy("idle-ping = '200ms'", "");
    let mut client = asking(&ringway);
    let mut server = H2::accept(&origin, &[]);
    server.expect(&get(1)).ok(1).expect("PING").expect("PING");
    client.expect(OK);
    assert_eq!(server.next_frame().0.kind, PING);
    server.peer.expect_gone();
    ringway.await_counter("server web/a", "idle", 0);
}

#[test]
fn checks_speak_http2_by_proto_or_check_proto() {
    for option in ["proto h2", "check-proto h2"] {
        let text = format!(
            "option httpchk GET /health\n http-check expect string ready\n server b ORIGIN check inter 1s fastinter 1ms downinter 1ms rise 1 fall 1 {option}"
        );
        let (ringway, origin) = ruled("http", &text);
        let check = format!(
            "1 :method: GET|:scheme: https|:authority: {}|:path: /health END",
            origin.address()
        );
        for (body, verdict) in [("busy", "web/b is DOWN"), ("ready", "web/b is UP")] {
            let mut server = H2::accept(&origin, &[]);
            server
                .expect(&check)
                .headers(1, ":status: 200", false)
                .data(1, body, true)
                .expect("GOAWAY 0 0");
            ringway.await_log(verdict);
        }
    }
}

#[test]
fn a_protocol_must_suit_the_mode() {
    let failure = |mode, settings| {
        Ringway::failure(std::process::Command::new(Ringway::BINARY), &listen(mode, 1, settings))
    };
    let server = "server.a = { address = '127.0.0.1:1', proto = 'h2' }";
    assert!(failure("tcp", server).contains("the protocol `h2` of server `a` needs http mode"));
}

#[test]
fn one_client_keeps_few_idle_connections_of_its_own() {
    let (ringway, origin) = h2_proxy("", "http-reuse = 'never'\noption.http-server-close = true");
    let mut client = H2::connect(&ringway);
    let mut servers = [1, 3, 5, 7, 9, 11, 13, 15, 17].map(|stream| {
        client.get(stream, "/");
        let mut server = H2::accept(&origin, &[(STREAMS_SETTING, 1)]);
        server.expect(&get(1));
        (stream, server)
    });
    for (stream, server) in &mut servers {
        server.ok(1);
        client.expect_ok(*stream);
    }
    servers[0].1.expect("GOAWAY 0 0");
    client.get(19, "/");
    servers[1].1.expect(&get(3));
}

#[test]
fn no_field_of_the_connection_reaches_an_http2_server() {
    let (ringway, origin) = h2_proxy("", "");
    let mut client = ringway.connect();
    client.send("GET / HTTP/1.1\r\nhost: a\r\nconnection: hop\r\nhop: 1\r\nkeep-alive: 5\r\nproxy-connection: a\r\nupgrade: a\r\nte: gzip\r\nx: \t y \r\n\r\n");
    H2::accept(&origin, &[]).expect(&format!("1 {} END", request("GET /", "x: y")));
}

#[test]
fn a_response_that_belies_its_length_ends_in_a_reset() {
    let (ringway, origin) = h2_proxy("", "http-reuse = 'always'");
    let (mut client, mut server) = (H2::connect(&ringway), None);
    for (stream, rest) in [(1, "c"), (3, "cdef")] {
        client.get(stream, "/");
        let server = server.get_or_insert_with(|| H2::accept(&origin, &[]));
        server.expect(&get(stream)).headers(stream, ":status: 200|content-length: 4", false);
        server.data(stream, "ab", false);
        client.expect_start(&format!("{stream} :status: 200")).expect(&format!("{stream} DATA ab"));
        server.data(stream, rest, true).expect(&format!("{stream} RESET 1"));
        client.expect(&format!("{stream} RESET 2"));
    }
}
