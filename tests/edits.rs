//! Changing servers, backends and frontends from the command line.

use std::net::TcpStream;

use crate::reload::{says, web};
use crate::support::{ADMIN, GET, OK, Origin, Responder, Ringway, eventually};

/// Waits until the next few requests all get `answer`.
#[track_caller]
fn settles_on(ringway: &Ringway, answer: &str) {
    eventually(answer, || {
        (0..4).all(|_| ringway.connect().send(GET).response().1.contains(answer))
    });
}

fn pair() -> (String, [Responder; 2]) {
    let [a, b] = [Responder::new("A!"), Responder::new("B!")];
    (
        web(&format!(
            " balance roundrobin\n server a {} weight 10\n server b {}",
            a.address, b.address
        )),
        [a, b],
    )
}

#[test]
fn state_weight_health_and_address_each_move_the_traffic() {
    let (config, [_a, b]) = pair();
    let ringway = Ringway::start(&config);
    let moved = format!("set server web/a addr 127.0.0.1 port {}", b.address.port());
    for (line, answer) in [
        ("disable server web/a", "B!"),
        ("enable server web/a;set server web/#2 state drain", "A!"),
        ("set weight web/a 0%", "503"),
        ("set server web/a weight 50%", "A!"),
        ("set server web/a health down", "503"),
        (&format!("set server web/a health up;{moved}"), "B!"),
    ] {
        ringway.ask(line);
        settles_on(&ringway, answer);
    }
    assert_eq!(ringway.ask("get weight web/a"), "5 (initial 10)");
    ringway.await_log("Server web/a is going DOWN for maintenance. 1 active");
    for (line, refusal) in [
        ("set weight web/a 257", "256"),
        ("set server web/a addr x", "Invalid addr 'x'"),
        ("disable server web/c", "No such server."),
        ("enable health web/a", "was not configured"),
        ("operator;disable server web/a", "Permission denied"),
    ] {
        assert!(ringway.ask(line).contains(refusal), "{line}");
    }
}

#[test]
fn an_edit_outlasts_reloads_until_the_file_changes_the_same_setting() {
    let (config, _origins) = pair();
    let ringway = Ringway::start(&config);
    ringway.ask("set weight web/a 3;disable server web/b;add server web/c 127.0.0.1:1 weight 7");
    let old = ringway.worker();
    assert_eq!(ringway.reload(&config), "Nothing differs.");
    ringway.ask("reload upgrade");
    eventually("the new process answers", || ringway.worker() != old);
    assert_eq!(ringway.ask("get weight web/a;get weight web/c"), "3 (initial 10)\n\n7 (initial 7)");
    ringway.reload(&config.replace("weight 10", "weight 1"));
    assert_eq!(ringway.ask("get weight web/a"), "1 (initial 1)");
    settles_on(&ringway, "A!");
}

#[test]
fn a_server_is_deleted_once_unused_and_its_name_starts_afresh() {
    let origin = Origin::new();
    let ringway = Ringway::start(&web(""));
    let add = format!("add server web/a {};enable server web/a", origin.address());
    assert_eq!(ringway.ask(&add), "New server registered.");
    assert!(ringway.ask(&add).starts_with("Already exists"));
    assert!(ringway.ask("add server web/b 127.0.0.1:1 wieght 1").contains("`weight`"));
    let mut client = ringway.connect();
    client.send(GET);
    let mut server = origin.accept();
    assert!(
        ringway
            .ask("wait 9s srv-removable web/a")
            .starts_with("Failed. Only servers in maintenance")
    );
    assert_eq!(
        ringway.ask("disable server web/a;wait 1 srv-removable web/a"),
        "\nWait delay expired."
    );
    server.expect(GET).send(OK);
    client.expect(OK);
    assert_eq!(
        ringway.ask("wait 30s srv-removable web/a;del server web/a"),
        "Done.\n\nServer deleted."
    );
    server.expect_gone();
    ringway.ask(&add);
    assert_eq!(ringway.counter("server web/a", "total"), 0);
}

#[test]
fn an_added_server_is_checked_once_that_is_enabled() {
    let sick = Responder::new("a");
    sick.set_health(500);
    let ringway = Ringway::start(&web(" option httpchk /health"));
    ringway.ask(&format!("add server web/a {} check inter 10ms;enable server web/a", sick.address));
    ringway.ask("enable health web/a");
    ringway.await_log("Server web/a is DOWN");
}

#[test]
fn a_backend_gets_traffic_once_published_or_by_force() {
    let origin = Responder::new("new");
    let ringway = Ringway::start(&format!(
        "{ADMIN}frontend web\n bind 127.0.0.1:0\n force-be-switch if {{ path /try }}\n \
         use_backend %[hdr(host)]\n default_backend rest\nbackend rest\n{}",
        says("rest")
    ));
    ringway.ask(&format!(
        "add backend a from base;add server a/s {};enable server a/s",
        origin.address
    ));
    eventually("it can be tried", || {
        ringway.connect().send(GET.replacen('/', "/try", 1)).response().1 == "new"
    });
    assert_eq!(ringway.connect().get(), "rest");
    assert_eq!(ringway.ask("publish backend a"), "Backend published.");
    settles_on(&ringway, "new");
    assert!(ringway.ask("del backend a").contains("must be unpublished"));
    assert!(ringway.ask("unpublish backend rest;del backend rest").contains("pointing to it"));
    ringway.ask("publish backend rest;unpublish backend a;disable server a/s;wait 30s srv-removable a/s;del server a/s");
    assert_eq!(
        ringway.ask("wait 30s be-removable a;del backend a;show backend"),
        "Done.\n\nBackend deleted.\n\n# name\nrest"
    );
    settles_on(&ringway, "rest");
}

#[test]
fn a_frontend_can_be_limited_paused_and_shut_down() {
    let (holder, address) = crate::support::refusing_address();
    drop(holder);
    let ringway = Ringway::start(&web(&says("x")).replace("127.0.0.1:0", &address.to_string()));
    for limit in ["frontend web", "global"] {
        let mut first = ringway.connect();
        first.get();
        ringway.ask(&format!("set maxconn {limit} 1"));
        let mut second = ringway.connect();
        second.send(GET);
        assert!(first.get() == "x" && first.get() == "x" && !second.has_news());
        ringway.ask(&format!("set maxconn {limit} 9"));
        assert_eq!(second.response().1, "x");
    }
    ringway.ask("disable frontend web");
    assert!(TcpStream::connect(address).is_err());
    ringway.ask("enable frontend web");
    assert_eq!(ringway.connect().get(), "x");
    assert!(
        ringway.ask("shutdown frontend web;enable frontend web").contains("previously shut down")
    );
    assert!(TcpStream::connect(address).is_err());
}
