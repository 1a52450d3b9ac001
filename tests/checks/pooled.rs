//! `check-reuse-pool`

use super::{await_cell, config};
use crate::support::h2::H2;
use crate::support::{CORES, GET, OK, Origin, Ringway};

/// Its checks are paused, so that the first connection is that of the traffic.
fn pooling(threads: usize, options: &str) -> (Ringway, Origin) {
    let origin = Origin::new();
    let ringway = Ringway::start(&config(
        threads,
        "http-reuse always\n option httpchk GET /up HTTP/1.1 h\n http-check expect string ok",
    ));
    let options = format!(
        "check check-reuse-pool inter 500ms fastinter 1ms downinter 1ms fall 1 rise 1 pool-purge-delay 1h {options}"
    );
    ringway.ask(&format!("add server web/a {} {options};enable server web/a", origin.address()));
    (ringway, origin)
}

#[test]
fn checks_take_turns_with_traffic_on_its_connection_and_open_their_own_when_that_has_gone() {
    const CHECK: &str = "GET /up HTTP/1.1\r\nhost: h\r\n\r\n";
    for threads in CORES {
        let (ringway, origin) = pooling(threads, "");
        let mut client = ringway.connect();
        client.send(GET);
        let mut server = origin.accept();
        server.expect(GET).send(OK);
        client.expect(OK);
        ringway.await_counter("server web/a", "idle", 1);
        ringway.ask("enable health web/a");
        server.expect(CHECK).send(OK.replace("\nok", "\nno"));
        await_cell(&ringway, "web,a", "status", "DOWN");
        server.expect(CHECK).send(OK);
        await_cell(&ringway, "web,a", "status", "UP");
        server.expect(CHECK);
        assert!(!origin.was_reached());
        drop(server);
        let mut own = origin.accept();
        assert!(own.head().contains("connection: close"));
        assert_eq!(
            ["pooled-checks", "check-failures"].map(|name| ringway.counter("server web/a", name)),
            [2, 1]
        );
    }
}

#[test]
fn an_http2_connection_goes_back_to_the_pool_after_each_check() {
    let (ringway, origin) = pooling(1, "proto h2");
    let mut client = ringway.connect();
    client.send(GET);
    let mut server = H2::accept(&origin, &[]);
    server.expect_start("1 :method: GET").ok(1);
    client.response();
    ringway.ask("enable health web/a");
    for stream in [3, 5] {
        let request = server.next();
        assert!(request.starts_with(&format!("{stream} ")) && request.contains("/up"), "{request}");
        server.ok(stream);
    }
    await_cell(&ringway, "web,a", "check_status", "L7OK");
    assert!(!origin.was_reached());
}

#[test]
fn only_a_connection_of_the_name_that_checks_have_is_reused() {
    for (name, is_reused) in [("mine", true), ("other", false)] {
        let (ringway, origin) =
            pooling(1, &format!("pool-conn-name str(mine) check-pool-conn-name {name}"));
        let mut client = ringway.connect();
        client.send(GET);
        let mut pooled = origin.accept();
        pooled.expect(GET).send(OK);
        client.expect(OK);
        ringway.ask("enable health web/a");
        let head = if is_reused { pooled.head() } else { origin.accept().head() };
        assert!(head.starts_with("GET /up"), "{head}");
    }
}
