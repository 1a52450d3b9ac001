//! The limits on connections in a second.

use std::time::{Duration, Instant};

use crate::support::{ADMIN, GET, Ringway};

const WEB: &str = "frontend web\n bind 127.0.0.1:0\n http-request return status 200\n";

/// How long it takes to serve 30 clients that come at once.
fn burst(ringway: &Ringway) -> Duration {
    let start = Instant::now();
    let mut clients: Vec<_> = (0..30).map(|_| ringway.connect()).collect();
    clients.iter_mut().for_each(|client| assert_eq!(client.send(GET).response().0, 200));
    start.elapsed()
}

#[test]
fn each_rate_holds_over_all_cores() {
    for (setting, command) in [
        (" rate-limit sessions 50", ""),
        ("global\n maxconnrate 50", ""),
        ("global\n maxsessrate 50", ""),
        ("", "set rate-limit connections global 50"),
        ("", "set rate-limit sessions global 50"),
    ] {
        let ringway = Ringway::start(&format!("{ADMIN}{WEB}{setting}\n"));
        // Every core has answered the second command, and so has heard of the first.
        ringway.ask(&format!("{command};show activity"));
        // A tenth of a second's worth may come at once, and each core may hold one place.
        assert!(burst(&ringway) >= Duration::from_millis(20 * (30 - 6 - 2)), "{setting}{command}");
    }
}

#[test]
fn a_rejected_connection_is_no_session() {
    let rules = " rate-limit sessions 1\n tcp-request connection reject\n";
    let (ringway, start) = (Ringway::start(&format!("{ADMIN}{WEB}{rules}")), Instant::now());
    (0..30).for_each(|_| ringway.connect().expect_gone());
    assert!(start.elapsed() < Duration::from_secs(20));
}
