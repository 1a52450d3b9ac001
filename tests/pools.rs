//! Idle server connections.

use crate::support::{GET, OK, Origin, Peer, Ringway, http_proxy, listen, warm_pair};

const PUT: &str = "PUT / HTTP/1.1\r\nhost: a\r\ncontent-length: 4\r\n\r\nbody";
const POST: &str = "POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 4\r\n\r\nbody";

fn exchange(client: &mut Peer, server: &mut Peer) {
    client.send(GET);
    server.expect(GET).send(OK);
    client.expect(OK);
}

fn proxy_with_server(options: &str) -> (Ringway, Origin) {
    let origin = Origin::new();
    let server = format!("server.a = {{ address = '{}', {options} }}", origin.address());
    (Ringway::start(&listen("http", 1, &server)), origin)
}

/// Leaves `count` connections idle, by having that many requests in flight at once.
fn fill_pool(ringway: &Ringway, origin: &Origin, count: usize) -> Vec<Peer> {
    let mut clients: Vec<_> = (0..count).map(|_| ringway.connect()).collect();
    clients.iter_mut().for_each(|client| _ = client.send(GET));
    let mut servers: Vec<_> = (0..count).map(|_| origin.accept()).collect();
    servers.iter_mut().for_each(|server| _ = server.expect(GET).send(OK));
    clients.iter_mut().for_each(|client| _ = client.expect(OK));
    servers
}

#[test]
fn a_safe_request_is_repeated_when_the_server_closes_as_it_is_reused() {
    let (ringway, origin) = http_proxy("retries = 0");
    let (mut client, mut server) = warm_pair(&ringway, &origin);
    for request in [GET, PUT] {
        client.send(request);
        server.expect(request);
        drop(server);
        server = origin.accept();
        server.expect(request).send(OK);
        client.expect(OK);
    }
}

#[test]
fn a_post_is_never_sent_twice_and_its_client_gets_no_502() {
    let (ringway, origin) = http_proxy("");
    let (mut client, mut server) = warm_pair(&ringway, &origin);
    client.send(POST);
    server.expect(POST);
    drop(server);
    client.expect_end();
    assert!(!origin.was_reached());
}

#[test]
fn a_connection_that_the_server_closes_leaves_the_pool() {
    let (ringway, origin) = http_proxy("");
    let (mut client, mut server) = warm_pair(&ringway, &origin);
    server.half_close().expect_gone();
    assert_eq!(ringway.counter("server web/a", "idle"), 0);
    client.send(POST);
    origin.accept().expect(POST).send(OK);
    client.expect(OK);
}

#[test]
fn safe_reuse_gives_a_first_request_its_own_connection_without_piling_them_up() {
    let (ringway, origin) = http_proxy("");
    let (mut first, mut previous) = warm_pair(&ringway, &origin);
    for _ in 0..20 {
        let (_client, server) = warm_pair(&ringway, &origin);
        std::mem::replace(&mut previous, server).expect_gone();
    }
    assert_eq!(ringway.counter("server web/a", "idle"), 1);
    exchange(&mut first, &mut previous);
}

#[test]
fn aggressive_reuse_needs_a_proven_connection_and_always_does_not() {
    let (ringway, origin) = http_proxy("http-reuse = 'always'");
    let (_client, mut server) = warm_pair(&ringway, &origin);
    exchange(&mut ringway.connect(), &mut server);

    let (ringway, origin) = http_proxy("http-reuse = 'aggressive'");
    let _unproven = warm_pair(&ringway, &origin);
    let (mut client, mut server) = warm_pair(&ringway, &origin);
    exchange(&mut client, &mut server);
    exchange(&mut ringway.connect(), &mut server);
}

#[test]
fn without_reuse_each_client_keeps_its_own_connection() {
    let (ringway, origin) = http_proxy("http-reuse = 'never'");
    let mut pairs = [warm_pair(&ringway, &origin), warm_pair(&ringway, &origin)];
    pairs.iter_mut().for_each(|(client, server)| exchange(client, server));
    for (client, mut server) in pairs {
        drop(client);
        server.expect_gone();
    }
}

#[test]
fn a_connection_authenticated_by_ntlm_is_never_shared() {
    let (ringway, origin) = http_proxy("http-reuse = 'always'");
    let login = "GET / HTTP/1.1\r\nhost: a\r\nauthorization: NTLM TlRMTVNTUAAD\r\n\r\n";
    let mut client = ringway.connect();
    client.send(login);
    let mut server = origin.accept();
    server.expect(login).send(OK);
    client.expect(OK);
    exchange(&mut client, &mut server);
    let _stranger = warm_pair(&ringway, &origin);
    exchange(&mut client, &mut server);
}

#[test]
fn pool_max_conn_bounds_the_idle_connections() {
    let (ringway, origin) = proxy_with_server("pool-max-conn = 3");
    let _servers = fill_pool(&ringway, &origin, 10);
    assert_eq!(ringway.counter("server web/a", "idle"), 3);
}

#[test]
fn unused_connections_are_purged() {
    let (ringway, origin) = proxy_with_server("pool-purge-delay = '20ms'");
    fill_pool(&ringway, &origin, 10).iter_mut().for_each(Peer::expect_gone);
    assert_eq!(ringway.counter("server web/a", "idle"), 0);
}

#[test]
fn retry_on_none_repeats_no_request_on_a_stale_connection() {
    let (ringway, origin) = crate::support::ruled("http", "retry-on none");
    let (mut client, mut server) = crate::support::warm_pair(&ringway, &origin);
    client.send(GET);
    server.expect(GET);
    drop(server);
    client.expect_gone();
    assert!(!origin.was_reached());
}
