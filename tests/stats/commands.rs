//! `show stat`, `show info` and `clear counters`.

use serde_json::Value;
use socket2::SockAddr;

use super::{await_cell, cell, many_backends};
use crate::reload::web;
use crate::support::{GET, OK, Origin, Peer, Responder, Ringway, eventually, warm_pair};

#[test]
fn a_request_counts_for_its_frontend_listener_backend_and_server() {
    let origin = Origin::new();
    let ringway = Ringway::start(&web(&format!(
        " option socket-stats\n server a {} maxconn 7",
        origin.address()
    )));
    assert_eq!(cell(&ringway, "web,a", "lastsess"), "-1");
    let _pair = warm_pair(&ringway, &origin);
    for subject in ["web,FRONTEND", "web,sock-1", "web,a", "web,BACKEND"] {
        await_cell(&ringway, subject, "bout", &OK.len().to_string());
        assert_eq!(["stot", "smax"].map(|column| cell(&ringway, subject, column)), ["1", "1"]);
    }
    let of_server =
        ["slim", "lbtot", "hrsp_2xx", "rate_max", "srv_icur", "status", "chkfail", "cache_hits"];
    assert_eq!(
        of_server.map(|column| cell(&ringway, "web,a", column)),
        ["7", "1", "1", "1", "1", "no check", "", ""]
    );
    assert_ne!(cell(&ringway, "web,a", "lastsess"), "-1");
    assert_eq!(
        ["h1_sess", "h1req", "req_rate_max"].map(|column| cell(&ringway, "web,FRONTEND", column)),
        ["1"; 3]
    );
    assert!(ringway.ask("show servers conn web").contains("\nweb/a "));

    ringway.ask("clear counters");
    assert_eq!(
        ["smax", "rate_max", "stot"].map(|column| cell(&ringway, "web,a", column)),
        ["0", "0", "1"]
    );
    assert!(ringway.ask("operator;clear counters all").contains("Permission denied"));
    ringway.ask("clear counters all");
    assert_eq!(["stot", "scur"].map(|column| cell(&ringway, "web,FRONTEND", column)), ["0", "1"]);
}

#[test]
fn a_rate_is_that_of_the_last_second_and_falls_to_zero() {
    let origin = Responder::new("A!");
    let ringway = Ringway::start(&web(&format!(" server a {}", origin.address)));
    let mut client = ringway.connect();
    eventually("there is a rate", || {
        client.get();
        cell(&ringway, "web,FRONTEND", "req_rate") != "0"
    });
    await_cell(&ringway, "web,FRONTEND", "req_rate", "0");
    assert_ne!(cell(&ringway, "web,FRONTEND", "req_rate_max"), "0");
}

#[test]
fn a_wait_shows_in_the_times_unless_maxima_are_off() {
    let origin = Responder::new("A!");
    let config = web(&format!(
        " http-request pause 50\n server a {}\nglobal\n expose-experimental-directives",
        origin.address
    ));
    let ringway = Ringway::start(&config);
    ringway.connect().get();
    await_cell(&ringway, "web,a", "hrsp_2xx", "1");
    for column in ["qtime", "qtime_max", "ttime", "ttime_max"] {
        assert!(
            (49..30_000).contains(&cell(&ringway, "web,a", column).parse().unwrap()),
            "{column}"
        );
    }
    ringway.reload(&format!("{config}\n stats calculate-max-counters off\n"));
    assert_eq!(cell(&ringway, "web,a", "ttime_max"), "");
}

#[test]
fn a_queue_has_a_length_and_a_maximum() {
    let origin = Origin::new();
    let ringway = Ringway::start(&web(&format!(" server a {} maxconn 1", origin.address())));
    let mut clients = [ringway.connect(), ringway.connect()];
    clients.iter_mut().for_each(|client| _ = client.send(GET));
    await_cell(&ringway, "web,BACKEND", "qcur", "1");
    drop(clients);
    await_cell(&ringway, "web,BACKEND", "qcur", "0");
    assert_eq!(cell(&ringway, "web,BACKEND", "qmax"), "1");
}

#[test]
fn checks_leave_their_result_and_count_each_fall() {
    let origin = Responder::new("A!");
    let ringway = Ringway::start(&web(&format!(
        " option httpchk GET /health\n server a {} check inter 20 fall 2\n timeout check 30s",
        origin.address
    )));
    await_cell(&ringway, "web,a", "check_status", "L7OK");
    await_cell(&ringway, "web,a", "status", "UP");
    ringway.ask("clear counters all");
    origin.set_health(503);
    await_cell(&ringway, "web,a", "status", "DOWN");
    await_cell(&ringway, "web,a", "check_code", "503");
    assert_eq!(
        ["chkdown", "check_health"].map(|column| cell(&ringway, "web,a", column)),
        ["1", "0"]
    );
    assert_ne!(cell(&ringway, "web,a", "chkfail"), "0");
    assert_eq!(
        ["status", "chkdown", "act"].map(|column| cell(&ringway, "web,BACKEND", column)),
        ["DOWN", "1", "0"]
    );
    assert!(!ringway.ask("show stat up").contains("web,a,"));
    assert!(ringway.ask("show stat no-maint").contains("web,a,"));
}

#[test]
fn every_format_and_selection_is_served() {
    let ringway = Ringway::start(&web(" id 9\n server a 127.0.0.1:1\n server b 127.0.0.1:2"));
    let typed = ringway.ask("show stat domain proxy web 4 2 typed desc");
    assert!(
        typed.starts_with("S.9.2.0.pxname.1:KNSV:str:web:\"")
            && typed.lines().all(|line| line.starts_with("S.9.2."))
    );
    assert_eq!(ringway.ask("show stat 9 3 -1").lines().count(), 3);
    let json = |line| serde_json::from_str::<Value>(&ringway.ask(line)).unwrap();
    assert_eq!(json("show stat json")[2][1]["value"]["value"], "b");
    assert_eq!(json("show stat 77 -1 -1 json"), Value::Array(Vec::new()));
    assert_eq!(json("show info json")[0]["field"]["name"], "Name");
    assert_eq!(json("json show stat")["status"], "ok");
    assert!(json("show schema json")["definitions"].is_object());
    assert!(ringway.ask("show info typed float").contains("\n8.Uptime_sec.1:MDPV:flt:"));
    assert!(
        ringway.ask("show stat").contains("127.0.0.1:2")
            && !ringway.ask("user;show stat").contains("127.0.0.1:2")
    );
    for (line, refusal) in [
        ("show stat nowhere 1 1", "No such proxy"),
        ("show stat 1", "Usage:"),
        ("show info xml", "Usage:"),
    ] {
        assert!(ringway.ask(line).starts_with(refusal), "{line}");
    }
}

#[test]
fn a_dump_is_whole_though_a_server_is_deleted_while_its_reader_stalls() {
    let ringway = Ringway::start(&web(&many_backends()));
    let mut reader = Peer::connect(SockAddr::unix(ringway.folder().join("admin")).unwrap());
    reader.send("show stat typed\n").expect("F.");
    assert_eq!(ringway.ask("del server b399/s9"), "Server deleted.");
    let rest = String::from_utf8(reader.rest().0).unwrap();
    assert_eq!(rest.matches(":str:s9\n").count(), 400);
    assert_eq!(ringway.ask("show stat b399 4 -1").lines().count(), 10);
}

#[test]
fn refusals_of_connections_and_of_sessions_are_told_apart() {
    for (stage, expected) in [("connection", ["1", "0"]), ("session", ["0", "1"])] {
        let ringway = Ringway::start(&web(&format!(" tcp-request {stage} reject")));
        ringway.connect().expect_gone();
        let counts = || ["dcon", "dses"].map(|column| cell(&ringway, "web,FRONTEND", column));
        eventually(stage, || counts() == expected);
    }
}

#[test]
fn a_dump_is_whole_though_a_backend_is_deleted_and_its_name_starts_afresh() {
    let ringway = Ringway::start(&web(&format!(" use_backend %[hdr(host)]\n{}", many_backends())));
    let add = "add backend a from base;publish backend a";
    ringway.ask(add);
    eventually("it is used", || {
        ringway.connect().send(GET).response().0 == 503
            && cell(&ringway, "a,BACKEND", "stot") != "0"
    });
    let mut reader = Peer::connect(SockAddr::unix(ringway.folder().join("admin")).unwrap());
    reader.send("show stat typed\n").expect("F.");
    let answer = ringway.ask("unpublish backend a;wait 30s be-removable a;del backend a");
    assert!(answer.ends_with("Backend deleted."), "{answer}");
    ringway.ask(add);
    let rest = String::from_utf8(reader.rest().0).unwrap();
    assert_eq!(rest.matches(":str:s9\n").count(), 400);
    assert_eq!(cell(&ringway, "a,BACKEND", "stot"), "0");
}
