//! When checks run, and for how long.

use std::time::{Duration, Instant};

use super::{assert_result, checking, config, start};
use crate::support::{OK, Origin, Peer, Ringway, refusing_address};

#[test]
fn a_check_tells_refusal_from_success_from_silence() {
    let (held, address) = refusing_address();
    let ringway = start(&format!("server a {address} check inter 200ms rise 1 fall 1"));
    assert_result(&ringway, "Layer4 connection problem, info: \"ECONNREFUSED");
    // A backlog of 0 holds one connection, and then the kernel drops each SYN.
    held.listen(0).unwrap();
    assert_result(&ringway, "Layer4 check passed");
    assert_result(&ringway, "Layer4 timeout");
}

#[test]
fn timeout_check_bounds_the_wait_for_a_response() {
    let (ringway, _origin) = checking("option httpchk\n timeout check 20ms", "inter 1h");
    assert_result(&ringway, "Layer7 timeout");
}

#[test]
fn first_checks_are_spread_over_the_interval_up_to_max_spread_checks() {
    let origins = [(); 2].map(|()| Origin::new());
    let [a, b] = origins.each_ref().map(Origin::address);
    let text = config(1, &format!("default-server check inter 1h\n server a {a}\n server b {b}"));
    let started = Instant::now();
    let _ringway = Ringway::start(&text.replace("max-spread-checks 1", "max-spread-checks 1s"));
    origins.iter().for_each(|origin| drop(origin.accept()));
    assert!(started.elapsed() >= Duration::from_millis(500));
}

#[test]
fn spread_checks_makes_some_waits_shorter_and_some_longer() {
    let origin = Origin::new();
    let _ringway = start(&format!(
        "server a {} check inter 100ms\nglobal\n spread-checks 50",
        origin.address()
    ));
    let times: Vec<_> = (0..30).map(|_| (origin.accept(), Instant::now()).1).collect();
    let waits = || times.windows(2).map(|pair| (pair[1] - pair[0]).as_millis());
    assert!(
        waits().filter(|&wait| wait < 95).count() > 2
            && waits().filter(|&wait| wait > 105).count() > 2
    );
}

#[test]
fn max_checks_per_thread_makes_the_others_wait() {
    let origin = Origin::new();
    let server = |index| format!(" server s{index} {} check inter 1h\n", origin.address());
    let servers: String = (0..3).map(server).collect();
    let ringway = start(&format!("option httpchk\n{servers}global\n tune.max-checks-per-thread 2"));
    let mut open: [Peer; 2] = [(); 2].map(|()| origin.accept());
    open.iter_mut().for_each(|check| _ = check.head());
    ringway.ask("show info");
    assert!(!origin.was_reached());
    open[0].send(OK);
    origin.accept().head();
}
