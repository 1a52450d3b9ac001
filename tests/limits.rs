//! `maxconn` in each of its places, and the queue behind a server's.

use crate::balancing::{answers_under_load, farm};
use crate::support::{GET, OK, Origin, Peer, Responder, Ringway, listen};

fn limited(threads: usize, settings: &str) -> (Ringway, Origin) {
    let origin = Origin::new();
    let server = format!("server.a = {{ address = '{}', maxconn = 1 }}", origin.address());
    (Ringway::start(&listen("http", threads, &format!("{server}\n{settings}"))), origin)
}

fn request(ringway: &Ringway, path: usize) -> Peer {
    let mut client = ringway.connect();
    client.send(format!("GET /{path} HTTP/1.1\r\nhost: a\r\n\r\n"));
    client
}

#[test]
fn a_connection_past_maxconn_waits_until_another_closes() {
    let origin = Responder::new("a");
    for (global, section, bind) in
        [("maxconn = 5", "", ""), ("", "maxconn = 5", ""), ("", "", ", maxconn = 5")]
    {
        let ringway = Ringway::start(&format!(
            "[global]\nnbthread = 4\n{global}\n[listen.web]\nmode = 'http'\n{section}\nbacklog = 100\n\
             bind = {{ address = '127.0.0.1:0'{bind} }}\nserver.a = '{}'",
            origin.address
        ));
        let mut inside: Vec<_> = (0..5).map(|_| ringway.connect()).collect();
        inside.iter_mut().for_each(|client| _ = client.get());
        for _ in 0..10 {
            let mut waiting = request(&ringway, 0);
            inside.iter_mut().for_each(|client| _ = client.get());
            assert!(!waiting.has_news());
            assert_eq!(ringway.counter("frontend web", "active"), 5);
            inside.remove(0);
            assert_eq!(waiting.response().0, 200);
            inside.push(waiting);
        }
    }
}

#[test]
fn no_slot_is_lost_when_many_connections_churn_at_the_limit() {
    let origin = Responder::new("a");
    let settings = format!(
        "maxconn = 3\nbacklog = 100\nhttp-reuse = 'always'\nserver.a = '{}'",
        origin.address
    );
    let ringway = Ringway::start(&listen("http", 8, &settings));
    let address = ringway.address();
    std::thread::scope(|scope| {
        for _ in 0..16 {
            scope.spawn(|| (0..100).for_each(|_| _ = Peer::connect(address).get()));
        }
    });
    assert!(origin.most_at_once() <= 3);
    let mut clients = [(); 3].map(|()| ringway.connect());
    clients.iter_mut().for_each(|client| _ = client.get());
}

#[test]
fn a_server_never_has_more_than_its_maxconn_and_no_request_is_lost() {
    for (threads, balance) in [(1, "roundrobin"), (2, "leastconn"), (8, "roundrobin"), (8, "first")]
    {
        let (ringway, origins) =
            farm(threads, &format!("balance = '{balance}'"), &["maxconn = 2"; 2]);
        assert_eq!(answers_under_load(&ringway, 40, 100).len(), 4000);
        assert!(origins.iter().all(|origin| origin.most_at_once() <= 2));
        ringway.await_counter("backend web", "active", 0);
    }
}

#[test]
fn the_queue_is_served_in_order_over_all_cores() {
    let (ringway, origin) = limited(8, "option.http-server-close = true");
    let mut clients = Vec::new();
    for path in 0..10 {
        clients.push(request(&ringway, path));
        ringway.await_counter("server web/a", "total", 1);
        ringway.await_counter("backend web", "queued", path as u64);
    }
    for (path, client) in clients.iter_mut().enumerate() {
        let mut server = origin.accept();
        assert!(server.head().starts_with(&format!("GET /{path} ")));
        server.send(OK);
        client.expect(OK);
    }
}

#[test]
fn a_wait_in_the_queue_ends_with_its_timeout_and_the_slot_is_not_lost() {
    let (ringway, origin) = limited(4, "timeout.queue = '50ms'");
    let mut first = request(&ringway, 0);
    let mut server = origin.accept();
    (0..4).for_each(|_| request(&ringway, 1).expect_refusal(503));
    server.head();
    server.send(OK);
    first.expect(OK);
    crate::support::eventually("a request gets the slot", || {
        let mut client = request(&ringway, 2);
        crate::support::eventually("it is tried", || {
            client.has_news() || ringway.counter("server web/a", "total") == 2
        });
        !client.has_news()
    });
}

#[test]
fn a_client_that_leaves_the_queue_never_reaches_the_server() {
    let (ringway, origin) = limited(1, "");
    let mut first = ringway.connect();
    first.send(GET);
    let mut server = origin.accept();
    let impatient = request(&ringway, 1);
    ringway.await_counter("backend web", "queued", 1);
    drop(impatient);
    ringway.await_counter("backend web", "queued", 0);
    for _ in 0..2 {
        server.expect(GET).send(OK);
        first.expect(OK).send(GET);
    }
    assert!(!origin.was_reached());
}
