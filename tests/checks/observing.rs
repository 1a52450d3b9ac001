//! Judging servers by their traffic.

use std::thread;

use super::{await_cell, cell, config};
use crate::support::{CORES, GET, OK, Origin, Responder, Ringway, refusing_address};

/// A request that the origin answers with its present health.
const ASK: &str = "GET /health HTTP/1.1\r\nhost: a\r\n\r\n";

/// Ringway before one server, whose first check has passed and whose later ones the test answers.
fn observing(threads: usize, traffic: std::net::SocketAddr, options: &str) -> (Ringway, Origin) {
    let checks = Origin::new();
    let port = checks.address().port();
    let server = format!(
        "retries 0\n option httpchk\n server a {traffic} check port {port} inter 1h {options}"
    );
    let ringway = Ringway::start(&config(threads, &server));
    checks.accept().send(OK).rest();
    await_cell(&ringway, "web,a", "check_status", "L7OK");
    (ringway, checks)
}

fn send(ringway: &Ringway, origin: &Responder, statuses: &[u16]) {
    for &status in statuses {
        origin.set_health(status);
        assert_eq!(ringway.connect().send(ASK).response().0, status);
    }
}

#[test]
fn errors_count_in_a_row_over_all_cores_and_each_mode_has_its_effect() {
    let modes = [("fail-check", "UP 2/3"), ("sudden-death", "UP 1/3"), ("mark-down", "DOWN")];
    for (threads, (mode, status)) in CORES.into_iter().zip(modes) {
        let origin = Responder::new("a");
        let options = format!("observe layer7 error-limit 3 on-error {mode}");
        let (ringway, _checks) = observing(threads, origin.address, &options);
        send(&ringway, &origin, &[500, 503, 404, 500, 502, 501, 504, 500, 505, 500, 500]);
        assert_eq!(["hanafail", "status"].map(|name| cell(&ringway, "web,a", name)), ["0", "UP"]);
        send(&ringway, &origin, &[500]);
        await_cell(&ringway, "web,a", "status", status);
        assert_eq!(
            ["hanafail", "check_status"].map(|name| cell(&ringway, "web,a", name)),
            ["1", "HANA"]
        );
    }
}

#[test]
fn layer4_counts_failed_connections_and_no_responses() {
    let (held, address) = refusing_address();
    let (ringway, _checks) = observing(2, address, "observe layer4 error-limit 2 fall 2");
    (0..2).for_each(|_| ringway.connect().send(GET).expect_refusal(503));
    await_cell(&ringway, "web,a", "status", "UP 1/2");
    send(&ringway, &Origin::listen(held).respond("a"), &[500; 4]);
    assert_eq!(cell(&ringway, "web,a", "hanafail"), "1");
}

#[test]
fn a_check_that_errors_bring_forward_is_neither_lost_nor_run_twice() {
    for threads in CORES {
        let origin = Responder::new("a");
        let options = "observe layer7 error-limit 1 fastinter 1ms fall 60000";
        let (ringway, checks) = observing(threads, origin.address, options);
        send(&ringway, &origin, &[500]);
        let mut running = checks.accept();
        // These come from all cores while that check is under way, and so call for one more.
        let client = |mut peer: crate::support::Peer| {
            thread::spawn(move || {
                (0..10).for_each(|_| assert_eq!(peer.send(ASK).response().0, 500))
            })
        };
        [(); 8]
            .map(|()| client(ringway.connect()))
            .into_iter()
            .for_each(|thread| thread.join().unwrap());
        await_cell(&ringway, "web,a", "chkfail", "81");
        assert!(!checks.was_reached(), "two checks at once");
        running.send(OK).rest();
        checks.accept().send(OK).rest();
        await_cell(&ringway, "web,a", "status", "UP");
        send(&ringway, &origin, &[200; 50]);
        assert!(!checks.was_reached(), "a check that nothing called for");
    }
}

#[test]
fn fastinter_alone_leaves_the_verdict_to_the_check() {
    let origin = Responder::new("a");
    let options = "observe layer7 error-limit 1 on-error fastinter fastinter 1ms fall 1";
    let (ringway, checks) = observing(1, origin.address, options);
    send(&ringway, &origin, &[500]);
    let mut check = checks.accept();
    assert_eq!(cell(&ringway, "web,a", "status"), "UP");
    check.send("HTTP/1.1 500 No\r\n\r\n");
    await_cell(&ringway, "web,a", "status", "DOWN");
}
