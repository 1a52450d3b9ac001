//! Early data from clients and to servers.

use std::io::Read;
use std::sync::Arc;

use ringway_tls::rustls::{ClientConfig, Connection, ServerConfig};

use super::assert_has;
use crate::support::{GET, OK, Origin, Pki, Ringway, Secure, TLS13};

const CLOSING: &str = "HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 2\r\n\r\nok";

/// Ringway, and a client that has a session with it for early data.
fn start(pki: &Pki, settings: &str) -> (Ringway, ClientConfig) {
    let ringway =
        pki.start(&format!("LISTEN BIND crt a.pem allow-0rtt\n monitor-uri /up\n {settings}"));
    let mut config = pki.client(TLS13);
    config.enable_early_data = true;
    connect(&ringway, &config).send(GET.replace("/ ", "/up ")).response().unwrap();
    (ringway, config)
}

fn connect(ringway: &Ringway, config: &ClientConfig) -> Secure {
    Secure::connect(ringway.address(), config, "a.test")
}

fn early_server(pki: &Pki) -> Arc<ServerConfig> {
    let mut config = pki.site.server();
    config.max_early_data_size = 1000;
    config.into()
}

/// What a server that has shaken hands got as early data.
fn early_text(server: &mut Secure) -> String {
    let (Connection::Server(server), mut text) = (&mut server.shake().unwrap().tls, String::new())
    else {
        panic!("a client")
    };
    server.early_data().map(|mut data| data.read_to_string(&mut text).unwrap());
    text
}

/// One whole exchange on new connections, which leaves Ringway with tickets of the server.
fn exchange_late(
    ringway: &Ringway,
    config: &ClientConfig,
    origin: &Origin,
    server: &Arc<ServerConfig>,
) {
    let mut client = connect(ringway, config);
    client.send(GET);
    let mut server = Secure::accept(origin, server);
    assert_eq!((early_text(&mut server), server.head()), (String::new(), GET.to_owned()));
    server.send(CLOSING);
    assert_eq!(client.response().unwrap().0, 200);
}

#[test]
fn an_early_request_is_marked_and_answered_before_the_handshake_ends_and_only_once() {
    let (pki, origin) = (Pki::new(), Origin::new());
    let rule = "http-request set-header x %[ssl_fc_has_early]%[ssl_fc_early_rcvd]";
    let (ringway, config) = start(&pki, &format!("server a {}\n {rule}", origin.address()));
    let mut client = connect(&ringway, &config);
    let wire = client.send_early(GET);
    let mut server = origin.accept();
    assert_has(server.head(), "x: 11\r\nearly-data: 1\r\n");
    server.send(OK);
    assert_eq!(client.response().unwrap(), (200, "ok".into()));
    client.send(GET);
    assert_has(server.head(), "x: 01\r\n\r\n");

    ringway.connect().send(wire).half_close().rest();
    assert_eq!(ringway.counter("frontend web", "requests"), 3);
    assert!(!origin.was_reached());
}

#[test]
fn wait_for_handshake_holds_an_early_request_until_the_client_has_finished() {
    let (pki, origin) = (Pki::new(), Origin::new());
    let (ringway, config) =
        start(&pki, &format!("server a {}\n http-request wait-for-handshake", origin.address()));
    let mut forsaken = connect(&ringway, &config);
    forsaken.send_early(GET);
    ringway.await_counter("frontend web", "requests", 2);
    drop(forsaken);
    let mut client = connect(&ringway, &config);
    client.send_early(GET);
    ringway.await_counter("frontend web", "requests", 3);
    assert!(!origin.was_reached());
    client.shake().unwrap();
    origin.accept().expect(GET).send(OK);
    assert_eq!(client.response().unwrap().0, 200);
    assert_eq!(ringway.counter("server web/a", "connects"), 1);
}

#[test]
fn a_connection_that_ends_early_still_gets_tickets_and_close_notify() {
    let pki = Pki::new();
    let (ringway, config) = start(&pki, "option httpclose\n http-request return");
    for _ in 0..5 {
        let mut client = connect(&ringway, &config);
        client.send_early(GET);
        assert_eq!(client.response().unwrap().0, 200);
        assert_eq!(client.shake().unwrap().rest(), (Vec::new(), true));
    }
}

#[test]
fn only_what_came_early_goes_early_and_a_refusal_is_a_425() {
    let (pki, origin) = (Pki::new(), Origin::new());
    let (ringway, config) =
        start(&pki, &format!("server a {} ssl verify none allow-0rtt", origin.address()));
    let willing = early_server(&pki);
    exchange_late(&ringway, &config, &origin, &willing);
    exchange_late(&ringway, &config, &origin, &willing);

    let mut client = connect(&ringway, &config);
    client.send_early(GET);
    let mut server = Secure::accept(&origin, &willing);
    assert_has(early_text(&mut server), "early-data: 1\r\n\r\n");
    server.send(CLOSING);
    assert_eq!(client.response().unwrap().0, 200);
    assert!(server.rest().0.is_empty());

    let mut client = connect(&ringway, &config);
    client.send_early(GET);
    let mut forgetful = Secure::accept(&origin, &early_server(&pki));
    _ = forgetful.shake();
    assert_eq!(client.response().unwrap().0, 425);
    assert!(forgetful.rest().0.is_empty());
}

#[test]
fn with_retry_on_any_request_goes_early_and_is_sent_again_if_refused() {
    let (pki, origin) = (Pki::new(), Origin::new());
    let settings = format!(
        "retry-on 0rtt-rejected\n server a {} ssl verify none allow-0rtt",
        origin.address()
    );
    let ((ringway, config), willing) = (start(&pki, &settings), early_server(&pki));
    exchange_late(&ringway, &config, &origin, &willing);

    // The server's limit on early data cuts the request in two.
    let request =
        format!("POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 3000\r\n\r\n{}", "x".repeat(3000));
    let mut refusing = ServerConfig::clone(&willing);
    refusing.max_early_data_size = 0;
    for (server, early_len) in [(willing, 1000), (refusing.into(), 0)] {
        let mut client = connect(&ringway, &config);
        client.send(&request);
        let mut server = Secure::accept(&origin, &server);
        let (early, mut late) = (early_text(&mut server), vec![0; request.len() - early_len]);
        server.read_exact(&mut late).unwrap();
        assert_eq!(early + str::from_utf8(&late).unwrap(), request);
        server.send(CLOSING);
        assert_eq!(client.response().unwrap().0, 200);
    }
}

#[test]
fn refused_early_data_is_passed_over_in_records_of_any_size() {
    let pki = Pki::new();
    for (record_bytes, count) in [(100, 120), (1400, 11), (16000, 1)] {
        let (issuer, mut config) = start(&pki, "http-request return");
        let stranger = start(&pki, "http-request return").0;
        config.max_fragment_size = Some(record_bytes + 5);
        drop(issuer);
        let mut client = connect(&stranger, &config);
        client.send_early(&"x".repeat(record_bytes * count));
        client.shake().unwrap().send(GET);
        assert_eq!(client.response().unwrap().0, 200, "{count} of {record_bytes}");
    }
}
