//! Which server gets a request. Where cores must agree, the test runs on one, two and eight.

use std::thread;

use crate::support::{CORES, GET, OK, Origin, Peer, Responder, Ringway, listen, refusing_address};

/// Ringway before one responder for each of `options`, named `a`, `b` and so on.
pub fn farm(threads: usize, settings: &str, options: &[&str]) -> (Ringway, Vec<Responder>) {
    let (mut settings, mut origins) = (format!("{settings}\n"), Vec::new());
    for (name, options) in ('a'..).zip(options) {
        let origin = Responder::new(&name.to_string());
        settings += &format!("server.{name} = {{ address = '{}', {options} }}\n", origin.address);
        origins.push(origin);
    }
    (Ringway::start(&listen("http", threads, &settings)), origins)
}

/// Who answers `count` requests in a row, each on a connection of its own.
pub fn answers(ringway: &Ringway, count: usize) -> String {
    (0..count).map(|_| ringway.connect().get()).collect()
}

/// Who answers `each` requests from each of `clients` clients at once.
pub fn answers_under_load(ringway: &Ringway, clients: usize, each: usize) -> String {
    let client = |mut peer: Peer| move || (0..each).map(|_| peer.get()).collect::<String>();
    let threads: Vec<_> = (0..clients).map(|_| thread::spawn(client(ringway.connect()))).collect();
    threads.into_iter().map(|thread| thread.join().unwrap()).collect()
}

fn share(answers: &str, name: char) -> f64 {
    answers.matches(name).count() as f64 / answers.len() as f64
}

#[test]
fn round_robin_meets_the_servers_in_order_on_any_core() {
    for threads in CORES {
        let (ringway, _origins) = farm(threads, "balance = 'roundrobin'", &["weight = 1"; 4]);
        assert_eq!(answers(&ringway, 12), "abcdabcdabcd");
    }
}

#[test]
fn weights_set_the_shares_under_load() {
    for (balance, threads, tolerance) in
        [("roundrobin", 1, 0.01), ("roundrobin", 8, 0.02), ("random(1)", 8, 0.04)]
    {
        let weights = ["weight = 60", "weight = 30", "weight = 10", "weight = 0"];
        let (ringway, _origins) = farm(threads, &format!("balance = '{balance}'"), &weights);
        let answers = answers_under_load(&ringway, 16, 500);
        for (name, expected) in [('a', 0.6), ('b', 0.3), ('c', 0.1)] {
            let found = share(&answers, name);
            assert!((found - expected).abs() < tolerance, "{balance} gave {name} {found}");
        }
        assert!(!answers.contains('d'));
    }
}

#[test]
fn leastconn_follows_the_connections_that_are_open_on_all_cores() {
    for threads in CORES {
        let [a, b] = [Responder::new("a"), Responder::new("b")];
        let servers = format!(
            "server.a = '{}'\nserver.b = {{ address = '{}', weight = 2 }}",
            a.address, b.address
        );
        let ringway =
            Ringway::start(&listen("tcp", threads, &format!("balance = 'leastconn'\n{servers}")));
        let open = |count| -> Vec<_> {
            (0..count).map(|_| ringway.connect()).map(|mut peer| (peer.get(), peer)).collect()
        };
        let mut held = open(9);
        assert_eq!(held.iter().filter(|(name, _)| name == "a").count(), 3);
        held.retain(|(name, _)| name == "b");
        ringway.await_counter("server web/a", "active", 0);
        assert!(open(2).iter().all(|(name, _)| name == "a"));
    }
}

#[test]
fn leastconn_and_random_steer_round_a_server_that_hangs() {
    for balance in ["leastconn", "random(64)"] {
        let (hung, healthy) = (Origin::new(), Responder::new("b"));
        let servers = format!("server.a = '{}'\nserver.b = '{}'", hung.address(), healthy.address);
        let ringway =
            Ringway::start(&listen("http", 2, &format!("balance = '{balance}'\n{servers}")));
        let mut waiting = Vec::new();
        while ringway.counter("server web/a", "active") < 4 {
            waiting.extend((0..16).map(|_| ringway.connect()));
            waiting.iter_mut().rev().take(16).for_each(|client| _ = client.send(GET));
        }
        ringway.await_counter("backend web", "total", waiting.len() as u64);
        ringway.await_counter("server web/b", "active", 0);
        assert_eq!(answers(&ringway, 20), "b".repeat(20), "{balance}");
    }
}

#[test]
fn leastconn_takes_idle_servers_in_turn_and_shares_load_evenly() {
    for threads in CORES {
        let (ringway, _origins) = farm(threads, "balance = 'leastconn'", &["weight = 1"; 3]);
        assert_eq!(answers(&ringway, 6), "abcabc");
        let answers = answers_under_load(&ringway, 16, 300);
        assert!("abc".chars().all(|name| share(&answers, name) > 0.15));
    }
}

#[test]
fn first_fills_one_server_before_the_next() {
    for threads in CORES {
        let (a, b) = (Origin::new(), Responder::new("b"));
        let servers = format!(
            "server.a = {{ address = '{}', maxconn = 2 }}\nserver.b = '{}'",
            a.address(),
            b.address
        );
        let ringway =
            Ringway::start(&listen("http", threads, &format!("balance = 'first'\n{servers}")));
        let mut clients = [ringway.connect(), ringway.connect()];
        clients.iter_mut().for_each(|client| _ = client.send(GET));
        let mut servers = [a.accept(), a.accept()];
        assert_eq!(answers(&ringway, 3), "bbb");
        servers.iter_mut().for_each(|server| _ = server.expect(GET).send(OK));
        clients.iter_mut().for_each(|client| _ = client.expect(OK));
        let mut client = ringway.connect();
        client.send(GET);
        a.accept().expect(GET);
    }
}

#[test]
fn backups_and_disabled_servers_get_nothing_while_another_is_usable() {
    let servers = ["disabled = true", "weight = 1", "backup = true"];
    assert_eq!(answers(&farm(2, "", &servers).0, 4), "bbbb");
    let servers = ["disabled = true", "backup = true", "backup = true"];
    assert_eq!(answers(&farm(2, "balance = 'roundrobin'", &servers).0, 4), "bbbb");
    assert_eq!(
        answers(&farm(2, "balance = 'roundrobin'\noption.allbackups = true", &servers).0, 4),
        "bcbc"
    );
}

#[test]
fn redispatch_moves_a_request_off_a_server_that_refuses() {
    let ((_held, dead), live) = (refusing_address(), Responder::new("b"));
    let servers = format!("balance = 'first'\nserver.a = '{dead}'\nserver.b = '{}'", live.address);
    let ringway =
        Ringway::start(&listen("http", 1, &format!("option.redispatch = true\n{servers}")));
    assert_eq!(answers(&ringway, 3), "bbb");
    assert_eq!(ringway.counter("server web/a", "redispatches"), 3);

    let ringway =
        Ringway::start(&listen("http", 1, &format!("timeout.connect = '20ms'\n{servers}")));
    ringway.connect().send(GET).expect_refusal(503);
    assert_eq!(ringway.counter("server web/a", "retries"), 3);
}

#[test]
fn a_retry_reaches_a_server_that_has_come_back() {
    let (socket, address) = refusing_address();
    let settings = format!("retries = 1000\ntimeout.connect = '50ms'\nserver.a = '{address}'");
    let ringway = Ringway::start(&listen("http", 1, &settings));
    let mut client = ringway.connect();
    client.send(GET);
    crate::support::eventually("a retry is made", || {
        ringway.counter("server web/a", "retries") > 0
    });
    let _origin = Origin::listen(socket).respond("back");
    assert_eq!(client.response(), (200, "back".into()));
}
