//! Backends in `mode log`.

use super::{Syslog, WEB, get, info, start};
use crate::support::{Origin, Ringway, eventually, refusing_address};

/// A proxy whose lines go to three servers on UDP. `options` are for the last of them.
fn balancing(settings: &str, options: &str) -> (Ringway, [Syslog; 3]) {
    let servers = [Syslog::new(), Syslog::new(), Syslog::new()];
    let [a, b, c] = servers.each_ref().map(Syslog::address);
    let ringway = start(&format!(
        "{WEB} log backend@logs format raw user\nbackend logs\n mode log\n {settings}\n\
         server a udp@{a}\n server b udp@{b}\n server c udp@{c} {options}"
    ));
    (ringway, servers)
}

#[test]
fn lines_go_round_by_weight() {
    let (ringway, [a, b, c]) = balancing("balance roundrobin", "weight 2");
    let mut client = ringway.connect();
    (0..4).for_each(|path| _ = get(&mut client, path, ""));
    assert_eq!([&c, &a, &b, &c].map(Syslog::next), ["/0", "/1", "/2", "/3"]);
    assert_eq!(crate::stats::cell(&ringway, "logs,BACKEND", "mode"), "log");
}

#[test]
fn converters_make_the_key_of_a_hash() {
    let (ringway, servers) =
        balancing("balance log-hash 'field(3,/)'\n hash-type map-based none", "");
    let mut client = ringway.connect();
    for key in [2, 2, 0, 4, 1] {
        get(&mut client, format!("id/{key}"), "");
        assert_eq!(servers[key % 3].next(), format!("/id/{key}"));
    }
}

#[test]
fn sticky_stays_with_a_server_until_it_goes_and_lines_without_one_are_counted() {
    let (ringway, [a, b, c]) = balancing("balance sticky", "backup");
    let mut client = ringway.connect();
    for (order, server) in [
        ("show info", &a),
        ("disable server logs/a", &b),
        ("enable server logs/a", &b),
        ("disable server logs/b; disable server logs/a", &c),
    ] {
        ringway.ask(order);
        get(&mut client, "x", "");
        assert_eq!(server.next(), "/x", "{order}");
    }
    ringway.ask("disable server logs/c");
    get(&mut client, "x", "");
    eventually("the line is counted", || info(&ringway, "DroppedLogs") == 1);
}

#[test]
fn lines_follow_checks_new_servers_and_new_addresses() {
    let ((_guard, dead), added, moved) = (refusing_address(), Origin::new(), Origin::new());
    let ringway = start(&format!(
        "{WEB} log backend@logs format raw user\nbackend logs\n mode log\n balance first\n server a {dead} check"
    ));
    ringway.await_log("logs/a is DOWN");
    let answer =
        ringway.ask(&format!("add server logs/b {} log-proto octet-count", added.address()));
    assert_eq!(answer, "New server registered.");
    ringway.ask("enable server logs/b");
    let mut client = ringway.connect();
    get(&mut client, "one", "");
    let mut first = added.accept();
    first.expect("4 /one");
    ringway.ask(&format!("set server logs/b addr 127.0.0.1 port {}", moved.address().port()));
    get(&mut client, "two", "");
    first.expect_end();
    drop(first);
    moved.accept().expect("4 /two");
}

#[test]
fn no_traffic_reaches_a_log_backend_by_a_name_that_is_made_at_run_time() {
    let server = Origin::new();
    let ringway = start(&format!(
        "frontend raw\n mode tcp\n bind 127.0.0.1:0\n use_backend %[str(logs)]\n\
         backend logs\n mode log\n server a {}",
        server.address()
    ));
    ringway.connect().expect_gone();
    assert!(!server.was_reached());
}

#[test]
fn a_unix_stream_takes_lines_directly_or_as_a_ring_s_server() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("log").display().to_string();
    let server = std::os::unix::net::UnixListener::bind(&path).unwrap();
    let through_a_ring = format!("ring@r user\nring r\n server s uxst@{path} log-bufsize 8m");
    for target in [format!("uxst@{path} format raw user"), through_a_ring] {
        let ringway = start(&format!("{WEB} log {target}"));
        get(&mut ringway.connect(), "one", "");
        let mut peer = crate::support::Peer::new(server.accept().unwrap().0.into());
        assert_eq!(super::line(&mut peer), "/one");
    }
}
