//! Health checks, and their effect on traffic.

mod agents;
mod external;
mod observing;
mod pooled;
mod protocols;
mod schedule;
mod scripts;
mod states;

use crate::balancing::{answers, farm};
use crate::stats::{await_cell, cell};
use crate::support::{ADMIN, GET, Origin, Ringway, listen, refusing_address};

/// Each check soon follows the last, and waits for the test to answer it. `inter` also bounds a connect.
const EAGER: &str = "check inter 500ms fastinter 10ms downinter 10ms rise 1 fall 1";

/// A haproxy.cfg that goes on from inside `listen web`. All first checks come at once.
fn config(threads: usize, lines: &str) -> String {
    format!(
        "{ADMIN} timeout check 30s\n option log-health-checks\nglobal\n nbthread {threads}\n max-spread-checks 1\n\
         listen web\n bind 127.0.0.1:0\n balance roundrobin\n {lines}\n"
    )
}

fn start(lines: &str) -> Ringway {
    Ringway::start(&config(1, lines))
}

/// Ringway with one server `a`, whose checks the test answers by hand.
fn checking(lines: &str, options: &str) -> (Ringway, Origin) {
    let origin = Origin::new();
    (start(&format!("{lines}\n server a {} {EAGER} {options}", origin.address())), origin)
}

/// Waits for a check of `web/a` to be logged, which must say `expected`.
#[track_caller]
fn assert_result(ringway: &Ringway, expected: &str) {
    let line = ringway.await_line(|line| line.contains("Health check for server web/a"));
    assert!(line.contains(expected), "{line}");
}

const CHECKED: &str = "check = true, inter = '500ms', fastinter = '10ms', downinter = '10ms'";
const HTTP_CHECK: &str = "balance = 'roundrobin'\noption.httpchk = 'GET /health'";

#[test]
fn a_server_that_fails_its_http_check_gets_no_traffic_until_it_passes() {
    let backup = format!("{CHECKED}, backup = true");
    let (ringway, origins) = farm(4, HTTP_CHECK, &[CHECKED, CHECKED, &backup]);
    assert_eq!(answers(&ringway, 4), "abab");
    origins[0].set_health(500);
    let line = ringway.await_line(|line| line.contains("web/a is DOWN"));
    assert!(line.contains("500"), "{line}");
    assert_eq!(answers(&ringway, 4), "bbbb");
    origins[1].set_health(503);
    ringway.await_line(|line| line.contains("web/b is DOWN"));
    assert_eq!(answers(&ringway, 2), "cc");
    origins[2].set_health(404);
    ringway.await_line(|line| line.contains("web/c is DOWN"));
    assert_eq!(ringway.connect().send(GET).response().0, 503);
    origins[0].set_health(302);
    ringway.await_line(|line| line.contains("web/a is UP"));
    assert_eq!(answers(&ringway, 2), "aa");
}

#[test]
fn a_tcp_check_follows_whether_the_port_accepts() {
    let (socket, address) = refusing_address();
    let ringway = Ringway::start(&listen(
        "http",
        1,
        &format!("server.a = {{ address = '{address}', {CHECKED} }}"),
    ));
    ringway.await_log("web/a is DOWN");
    assert_eq!(ringway.connect().send(GET).response().0, 503);
    assert_eq!(ringway.counter("server web/a", "connects"), 0);
    let _origin = Origin::listen(socket).respond("a");
    ringway.await_line(|line| line.contains("web/a is UP"));
    assert_eq!(answers(&ringway, 1), "a");
}

#[test]
fn a_server_that_comes_up_takes_the_requests_in_the_queue() {
    let (hung, (socket, address)) = (Origin::new(), refusing_address());
    let servers = format!(
        "server.a = {{ address = '{}', maxconn = 1 }}\nserver.b = {{ address = '{address}', {CHECKED} }}",
        hung.address()
    );
    let ringway = Ringway::start(&listen("http", 4, &servers));
    ringway.await_log("web/b is DOWN");
    let mut clients = [(); 4].map(|()| ringway.connect());
    clients[0].send(GET);
    let _stuck = hung.accept();
    clients[1..].iter_mut().for_each(|client| _ = client.send(GET));
    ringway.await_counter("backend web", "queued", 3);
    let _origin = Origin::listen(socket).respond("b");
    clients[1..].iter_mut().for_each(|client| assert_eq!(client.response(), (200, "b".into())));
}
