//! Concurrent misses.

use super::{CACHING, FRESH, Seen, config, get, ok};
use crate::support::{CORES, Origin, Peer, Ringway};

/// So many clients that have all been looked up, and the origin's end of the first one's request.
fn crowd(cores: usize, count: u64, settings: &str) -> (Ringway, Origin, Vec<Peer>, Peer) {
    let origin = Origin::new();
    let settings = format!("collapse-timeout 1h\n {settings}");
    let ringway = Ringway::start(&config(cores, &origin, CACHING, &settings));
    let mut clients: Vec<_> = (0..count).map(|_| ringway.connect()).collect();
    clients.iter_mut().for_each(|client| _ = client.send(get("/", "")));
    ringway.await_counter("frontend web", "cache-lookups", count);
    let mut server = origin.accept();
    server.head();
    (ringway, origin, clients, server)
}

fn answer(origin: &Origin, text: &str) {
    let mut server = origin.accept();
    server.head();
    server.send(text);
}

fn bodies(clients: &mut [Peer]) -> Vec<String> {
    let mut bodies: Vec<_> =
        clients.iter_mut().map(|client| Seen::read(client).text().to_owned()).collect();
    bodies.sort();
    bodies
}

#[test]
fn five_hundred_misses_on_any_cores_make_one_request() {
    for cores in CORES {
        let (ringway, origin, mut clients, mut server) = crowd(cores, 500, "");
        server.send(ok(FRESH, "one"));
        assert_eq!(bodies(&mut clients), ["one"; 500]);
        assert!(!origin.was_reached());
        assert_eq!(ringway.counter("frontend web", "cache-hits"), 499);
        let busy =
            (1..=cores).filter(|core| ringway.counter(&format!("thread {core}"), "total") > 0);
        assert!(busy.count() >= cores.min(2));
    }
}

#[test]
fn those_that_waited_for_a_private_response_all_ask_for_their_own_at_once() {
    for cores in CORES {
        let (ringway, origin, mut clients, mut server) = crowd(cores, 4, "");
        server.send(ok("cache-control: private\r\n", "0"));
        let mut servers = [1, 2, 3].map(|_| origin.accept());
        // Nor does anybody wait for this URL from now on.
        for _ in 0..2 {
            clients.push(ringway.connect());
            clients.last_mut().unwrap().send(get("/", ""));
        }
        let mut later = [4, 5].map(|_| origin.accept());
        for (number, server) in (1..).zip(servers.iter_mut().chain(&mut later)) {
            server.head();
            server.send(ok("cache-control: private\r\n", &number.to_string()));
        }
        assert_eq!(bodies(&mut clients), ["0", "1", "2", "3", "4", "5"]);
    }
}

#[test]
fn another_takes_over_when_the_first_request_fails() {
    for cores in CORES {
        let (_ringway, origin, mut clients, mut server) = crowd(cores, 20, "");
        server.send("nonsense\r\n\r\n");
        answer(&origin, &ok(FRESH, "second"));
        assert_eq!(bodies(&mut clients)[1..], ["second"; 19]);
        assert!(!origin.was_reached());
    }
}

#[test]
fn a_wait_ends_at_the_collapse_timeout() {
    let (_ringway, origin, mut clients, mut server) = crowd(2, 2, "collapse-timeout 20ms");
    answer(&origin, &ok(FRESH, "own"));
    server.send(ok(FRESH, "late"));
    assert_eq!(bodies(&mut clients), ["late", "own"]);
}
