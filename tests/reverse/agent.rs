//! Binds at `rhttp@`, with an edge that is driven by hand.

use std::time::{Duration, Instant};

use ringway_protocols::h2::frame::GOAWAY;
use rustix::process::Signal;

use super::agent_config;
use crate::support::h2::H2;
use crate::support::{CORES, GET, OK, Origin, Ringway};

const ANSWER: &str = "\n http-request return status 200 hdr x %[src]";

fn ask(edge: &mut H2) {
    let answer = edge.get(1, "/").next();
    assert!(answer.starts_with("1 :status: 200") && answer.contains("x: 127.0.0.1"), "{answer}");
}

#[test]
fn nbconn_connections_are_kept_open_over_all_cores() {
    for cores in CORES {
        let edge = Origin::new();
        let config = |count| {
            agent_config(cores, edge.address(), &format!("nbconn {count}{ANSWER}"), "proto h2")
        };
        let agent = Ringway::start(&config(3));
        let mut links: Vec<_> = (0..3).map(|_| H2::accept(&edge, &[])).collect();
        links.iter_mut().for_each(ask);
        links.pop();
        links.push(H2::accept(&edge, &[]));
        agent.reload(&config(4));
        ask(&mut H2::accept(&edge, &[]));
        links.push(H2::accept(&edge, &[]));
        links.iter_mut().for_each(|link| _ = link.sync());
        agent.await_counter("frontend web", "active", 4);
        assert_eq!(agent.counter("server edge/e", "connects"), 6);
    }
}

#[test]
fn a_connection_that_drains_is_replaced_while_it_finishes() {
    let (edge, origin) = (Origin::new(), Origin::new());
    let lines = format!("\n server o {}", origin.address());
    let mut agent = Ringway::start(&agent_config(2, edge.address(), &lines, "proto h2"));
    let mut old = H2::accept(&edge, &[]);
    old.get(1, "/").frame(GOAWAY, 0, 0, &[0x7f, 0xff, 0xff, 0xff, 0, 0, 0, 0]);
    let (mut server, mut new) = (origin.accept(), H2::accept(&edge, &[]));
    old.expect_start("GOAWAY").expect("PING").expect("GOAWAY 1 0");
    server.expect(GET).send(OK);
    old.expect_ok(1);
    new.sync();
    agent.signal(Signal::USR1);
    new.expect_start("GOAWAY").expect("PING");
    drop((old, new));
    assert!(agent.wait().success() && !edge.was_reached());
}

#[test]
fn connections_follow_their_server_and_their_frontend() {
    let (first, second) = (Origin::new(), Origin::new());
    let agent = Ringway::start(&agent_config(2, first.address(), ANSWER, "proto h2"));
    let mut link = H2::accept(&first, &[]);
    ask(&mut link);
    agent.ask(&format!("set server edge/e addr 127.0.0.1 port {}", second.address().port()));
    link.expect_start("GOAWAY");
    for object in ["server edge/e", "frontend web"] {
        let mut link = H2::accept(&second, &[]);
        ask(&mut link);
        agent.ask(&format!("disable {object}"));
        link.expect_start("GOAWAY").expect("PING");
        drop(link);
        assert!(!second.was_reached());
        agent.ask(&format!("enable {object}"));
    }
    ask(&mut H2::accept(&second, &[]));
}

#[test]
fn an_edge_that_fails_is_retried_ever_more_slowly() {
    let (edge, start) = (Origin::new(), Instant::now());
    let _agent = Ringway::start(&agent_config(1, edge.address(), ANSWER, "proto h2"));
    (0..3).for_each(|_| edge.accept().reset());
    ask(&mut H2::accept(&edge, &[]));
    assert!(start.elapsed() >= Duration::from_millis(100 + 200 + 400));
}

#[test]
fn connection_rules_run_on_what_it_has_opened() {
    let (edge, lines) = (Origin::new(), format!("{ANSWER}\n tcp-request session reject"));
    let _agent = Ringway::start(&agent_config(1, edge.address(), &lines, "proto h2"));
    assert_eq!(edge.accept().rest().0, b"");
}
