//! The algorithms that hash, and those beyond the basic four.

use std::collections::HashSet;

use crate::peers::haproxy;
use crate::support::{ADMIN, CORES, GET, OK, Origin, Peer, Responder, Ringway, eventually};

/// A `listen` section with these lines, and one responder for each of `options`: `a`, `b` and so on.
pub fn farm(cores: usize, lines: &str, options: &[&str]) -> (Ringway, Vec<Responder>) {
    let (servers, origins) = servers(options);
    (start(cores, &format!("{lines}\n{servers}")), origins)
}

pub fn start(cores: usize, lines: &str) -> Ringway {
    let config = format!("{ADMIN}listen web\n bind 127.0.0.1:0\n{lines}\n");
    Ringway::start(&config.replace("nbthread 2", &format!("nbthread {cores}")))
}

fn servers(options: &[&str]) -> (String, Vec<Responder>) {
    let one = |(name, options): (char, _)| {
        let origin = Responder::new(&name.to_string());
        (format!(" server {name} {} {options}\n", origin.address), origin)
    };
    ('a'..).zip(options).map(one).unzip()
}

pub fn get(target: &str, fields: &str) -> String {
    format!("GET {target} HTTP/1.1\r\nhost: a\r\n{fields}\r\n")
}

/// Who answers for each of `count` paths.
fn owners(ringway: &Ringway, count: usize) -> Vec<String> {
    let mut client = ringway.connect();
    (0..count).map(|key| client.send(get(&format!("/{key}"), "")).response().1).collect()
}

#[test]
#[ignore = "needs haproxy"]
fn map_based_hashes_choose_the_server_that_haproxy_does() {
    let (servers, _origins) =
        servers(&["weight 3", "weight 10", "weight 1", "weight 7", "weight 2", "backup"]);
    for lines in [
        "balance static-rr",
        "balance source",
        "balance source\n hash-type map-based djb2 avalanche",
        "balance uri",
        "balance uri whole len 14\n hash-type map-based djb2",
        "balance uri depth 1 path-only\n hash-type map-based crc32",
        "balance url_param id\n hash-type map-based wt6 avalanche",
        "balance hdr(X-Name)",
        "balance hdr(X-Name) use_domain_only",
        "balance hash req.hdr_ip(x-src)",
        "balance hash urlp_val(id)\n hash-type map-based sdbm avalanche",
    ] {
        let lines = format!(" http-request set-src hdr(x-src)\n {lines}\n{servers}");
        let ((_haproxy, address), ringway) = (haproxy(&lines), start(2, &lines));
        let mut clients = [address, ringway.address()].map(Peer::connect);
        let mut random = fastrand::Rng::with_seed(1);
        for is_v4 in [true, false].repeat(50) {
            let [a, b, c] = [(); 3].map(|()| random.u8(..));
            let source =
                if is_v4 { format!("10.{a}.{b}.{c}") } else { format!("2001:{a}::{b}:{c}") };
            // In the last field, HAProxy 2.6 now and then takes the wrong label for the domain.
            let fields = format!("x-name: w{a}.s{b}.test\r\nx-src: {source}\r\n");
            let request = get(&format!("/d{a}/f{b}?x=1&id={c}"), &fields);
            let [theirs, ours] = clients.each_mut().map(|client| client.send(&request).response());
            assert_eq!(ours, theirs, "{request}{lines}");
        }
    }
}

#[test]
fn a_consistent_hash_moves_only_the_keys_of_a_server_that_goes() {
    for cores in CORES {
        let (ringway, _origins) = farm(cores, " balance uri\n hash-type consistent", &[""; 4]);
        let before = owners(&ringway, 200);
        assert_eq!(before.iter().collect::<HashSet<_>>().len(), 4);
        assert!((0..cores).all(|_| owners(&ringway, 20) == before[..20]));
        ringway.ask("disable server web/b");
        eventually("b is gone", || !owners(&ringway, 200).contains(&"b".into()));
        assert!(
            before.iter().zip(owners(&ringway, 200)).all(|(old, new)| *old == new || old == "b")
        );
    }
}

#[test]
fn an_added_server_gets_the_place_that_a_configured_one_has() {
    for method in ["consistent", "maglev"] {
        let lines = format!(" balance uri\n hash-type {method}");
        let (whole, origins) = farm(2, &lines, &["hash-key addr-port"; 3]);
        let line = |name, index: usize| {
            format!("server {name} {} hash-key addr-port", origins[index].address)
        };
        let partial = start(2, &format!("{lines}\n {}\n {}", line("c", 2), line("b", 1)));
        partial.ask(&format!("add {};enable server web/a", line("web/a", 0)));
        eventually("both agree", || owners(&partial, 100) == owners(&whole, 100));
    }
}

#[test]
fn a_form_is_hashed_like_a_query_and_a_request_without_the_key_goes_round() {
    let (ringway, _origins) = farm(1, " balance url_param id check_post", &[""; 3]);
    for id in 0..6 {
        let post = "POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 8\r\n\r\n";
        let by_form = ringway.connect().send(post).send(format!("x=1&id={id}")).response().1;
        assert_eq!(by_form, ringway.connect().send(get(&format!("/?id={id}"), "")).response().1);
    }
    assert_eq!(owners(&ringway, 3), ["a", "b", "c"]);
}

#[test]
fn a_busy_server_is_waited_for_or_passed_over_as_the_settings_say() {
    for (lines, options, moves) in [
        ("hash-type consistent", "maxconn 1", false),
        ("hash-preserve-affinity maxconn", "maxconn 1", true),
    ] {
        let origins = [Origin::new(), Origin::new()];
        let line =
            |index: usize| format!(" server s{index} {} {options}\n", origins[index].address());
        let ringway = start(1, &format!(" balance uri\n {lines}\n{}{}", line(0), line(1)));
        let (mut first, mut second) = (ringway.connect(), ringway.connect());
        first.send(GET);
        ringway.await_counter("backend web", "connects", 1);
        let owner = ringway.counter("server web/s1", "active") as usize;
        let mut server = origins[owner].accept();
        second.send(GET);
        if !moves {
            ringway.await_counter(&format!("server web/s{owner}"), "queued", 1);
            server.expect(GET).send(OK);
        }
        origins[owner ^ usize::from(moves)].accept().expect(GET).send(OK);
        second.expect(OK);
    }
}

#[test]
fn a_balance_factor_spills_a_hot_key_over() {
    let origins = [Origin::new(), Origin::new()];
    let servers = format!(" server a {}\n server b {}", origins[0].address(), origins[1].address());
    let ringway = start(
        1,
        &format!(" balance uri\n hash-type consistent\n hash-balance-factor 150\n{servers}"),
    );
    let mut clients: Vec<_> = (0..8).map(|_| ringway.connect()).collect();
    clients.iter_mut().for_each(|client| _ = client.send(GET));
    ringway.await_counter("backend web", "connects", 8);
    assert!([2, 6].contains(&ringway.counter("server web/a", "active")));
}

#[test]
fn streams_in_a_queue_do_not_raise_the_bound_of_a_balance_factor() {
    let origins = [("a", Origin::new()), ("b", Origin::new())];
    let servers = origins
        .each_ref()
        .map(|(name, own)| format!(" server {name} {} maxconn 2\n", own.address()));
    let lines = " balance uri\n hash-type consistent\n hash-balance-factor 125\n";
    let ringway = start(1, &(lines.to_owned() + &servers.concat()));
    let mut clients: Vec<_> = (0..21).map(|_| ringway.connect()).collect();
    clients[1..].iter_mut().for_each(|client| _ = client.send(GET));
    ringway.await_counter("backend web", "active", 20);
    let is_spare =
        |(name, _): &&(&str, Origin)| ringway.counter(&format!("server web/{name}"), "queued") == 0;
    let (name, spare) = origins.iter().find(is_spare).unwrap();
    let server = format!("server web/{name}");
    for _ in 0..ringway.counter(&server, "active") {
        let mut peer = spare.accept();
        peer.head();
        peer.send(crate::support::OK);
    }
    ringway.await_counter(&server, "active", 0);
    clients[0].send(GET);
    ringway.await_counter(&server, "active", 1);
}

#[test]
fn ewma_leaves_a_server_that_fails_fast() {
    for cores in CORES {
        let (ringway, origins) = farm(cores, " balance ewma", &[""; 3]);
        origins[0].set_health(503);
        let mut client = ringway.connect();
        let failures = (0..300).filter(|_| client.send(get("/health", "")).response().0 == 503);
        assert!((1..50).contains(&failures.count()));
    }
}

#[test]
fn a_server_that_comes_back_warms_up_or_goes_last() {
    let share =
        |ringway: &Ringway| owners(ringway, 66).iter().filter(|owner| *owner == "a").count();
    let (ringway, _origins) = farm(2, " balance roundrobin", &["slowstart 1h", ""]);
    assert!(share(&ringway) >= 32);
    ringway.ask("set server web/a health down;set server web/a health up");
    assert!((1..=4).contains(&share(&ringway)));

    let (ringway, _origins) = farm(2, " balance roundrobin", &["slowstart 300ms disabled", ""]);
    ringway.ask("enable server web/a");
    eventually("it has its whole share", || share(&ringway) >= 32);

    let (ringway, _origins) = farm(2, " balance sticky", &[""; 2]);
    assert_eq!(share(&ringway), 66);
    ringway.ask("set server web/a health down;set server web/a health up");
    assert_eq!(share(&ringway), 0);
}
