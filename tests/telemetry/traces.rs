//! Traces: their sources, their orders, and the three ways to set them.

use std::process::Command;

use super::{WEB, await_events, config, get, start};
use crate::support::h2::H2;
use crate::support::{Pki, Responder, Ringway, TLS13, eventually, fetch, refusing_address};

/// Each event of the ring `r` without its thread, its connection and its stream's number.
fn brief(events: &str) -> Vec<String> {
    let is_kept = |word: &&str| !word.starts_with("conn=") && !word.starts_with("stream=");
    let words = |line: &str| {
        line.split_once('|').unwrap().1.split(' ').filter(is_kept).collect::<Vec<_>>().join(" ")
    };
    events.lines().map(words).collect()
}

#[test]
fn a_level_and_a_verbosity_decide_what_is_said_of_http_1() {
    let origin = Responder::new("a");
    let ringway =
        start(&format!("ring r\nlisten web\n bind 127.0.0.1:0\n server a {}", origin.address));
    let mut client = ringway.connect();
    get(&mut client, "before", "");
    assert_eq!(ringway.ask("trace h1 sink r start now"), "");
    assert!(ringway.ask("show trace").contains(" [R] h1         -> r [drp 0]"));
    get(&mut client, "one", "");
    ringway.ask("trace h1 level proto verbosity complete event -response");
    get(&mut client, "two", "cookie: secret\r\nx: \u{e9}\r\n");
    ringway.ask("trace 0");
    get(&mut client, "after", "");
    ringway.ask("trace h1 level error start now");
    client.send("GET / HTTP/1.1\r\nbad name: x\r\n\r\n").expect_refusal(400);
    let events = brief(&await_events(&ringway, "r", "malformed"));
    let fields = "| host: a | cookie | x: \\xc3\\xa9";
    let wanted = [
        "h1|user|request] fe=web received GET /one".into(),
        "h1|user|response] fe=web be=web srv=a sent 200".into(),
        format!("h1|user|request] fe=web received GET /two {fields}"),
        format!("h1|proto|request] fe=web be=web srv=a sent GET /two {fields}"),
    ];
    assert!(events.len() == 5 && events[..4] == wanted, "{events:#?}");
}

#[test]
fn events_start_pause_and_stop_a_trace_and_another_follows_its_lock() {
    let ringway = start(
        "ring r\nfrontend web\n bind 127.0.0.1:0\n http-request deny if { path /bad }\n http-request return status 204",
    );
    ringway.ask("trace stream sink r level state lock connection start open stop error");
    ringway.ask("trace h1 sink r event none event request follow stream");
    assert!(ringway.ask("trace").contains(" [w] stream"));
    let (mut locked, mut other) = (ringway.connect(), ringway.connect());
    get(&mut locked, "good", "");
    get(&mut other, "other", "");
    get(&mut locked, "bad", "");
    get(&mut locked, "late", "");
    let events = await_events(&ringway, "r", "ends early: PR");
    assert!(events.contains("GET /good") && events.contains("GET /bad"), "{events}");
    assert!(events.contains("haproxy.cfg:12: http-request deny if { path /bad }"), "{events}");
    assert!(events.ends_with("PR") && !events.contains("/other"), "{events}");
    assert!(ringway.ask("show trace stream").contains("state: stopped"));
}

#[test]
fn http_2_tells_of_frames_and_of_what_broke_a_connection() {
    let ringway = start(&format!("ring r\ntraces\n trace h2 sink r level state start now\n{WEB}"));
    let mut client = H2::connect(&ringway);
    client.get(1, "/x").expect_start("1 ");
    client.frame(0, 0, 0, b"data without a stream");
    let events = brief(&await_events(&ringway, "r", "|error|")).join("\n");
    for event in [
        "open] as Server",
        "frame] SETTINGS",
        "frame] HEADERS id=1 END_STREAM",
        "sent 204",
        "error] GOAWAY 1: ",
    ] {
        assert!(events.contains(event), "{event} in {events}");
    }
}

#[test]
fn the_flag_traces_handshakes_and_checks_to_standard_error() {
    let (pki, origin, (_guard, dead)) = (Pki::new(), Responder::new("a"), refusing_address());
    let mut command = Command::new(Ringway::BINARY);
    command.args(["-dt", "ssl:user,check:developer"]);
    let servers = format!(
        "server a {} check inter 50ms\n server b {dead} check inter 50ms backup",
        origin.address
    );
    let ringway =
        Ringway::start_with(command, &pki.config(&format!("LISTEN BIND crt a.pem\n {servers}")));
    fetch(ringway.address(), &pki.client(TLS13));
    ringway.connect().send("GET / HTTP/1.1\r\n\r\n").rest();
    for text in
        ["with a client: TLSv1.3 TLS_", " sni=a.test ", "with a client: SSL handshake failure ("]
    {
        ringway.await_log(text);
    }
    ringway.await_log("[ctl|check|user|result|control/src/checks/schedule.rs:");
    ringway.await_log("be=web srv=b fails in ");
}

#[test]
fn a_peer_that_cannot_be_reached_is_traced() {
    let (_guard, dead) = refusing_address();
    let ringway = start(&format!(
        "global\n localpeer here\nring r\ntraces\n trace all sink r level error start now\n\
         peers p\n peer here unix@FOLDER/peer\n peer there {dead}\n table t type ip size 10"
    ));
    await_events(&ringway, "r", "[ctl|peers|error|error] be=p srv=there not connected: ");
}

#[test]
fn a_reload_keeps_a_command_s_trace_unless_the_file_changes_that_source() {
    let text = |level: &str| format!("traces\n trace h1 sink buf0 level {level}\n{WEB}");
    let ringway = start(&text("proto"));
    ringway.ask("trace h1 level data; trace ssl level state");
    let level = |source| {
        ringway
            .ask(&format!("trace {source} level"))
            .lines()
            .find(|it| it.contains('*'))
            .map(|it| it[4..10].trim().to_owned())
    };
    ringway.reload(&config(&text("proto")));
    assert_eq!(level("h1").unwrap(), "data");
    ringway.reload(&config(&text("error")));
    assert_eq!([level("h1").unwrap(), level("ssl").unwrap()], ["error", "state"]);
    ringway.ask("trace h1 level user start now");
    eventually("it reports", || {
        get(&mut ringway.connect(), "", "") == 204
            && ringway.ask("show events buf0").contains("sent 204")
    });
}

#[test]
fn a_bad_order_names_its_cause_and_changes_nothing() {
    let ringway = start(WEB);
    for (order, cause) in [
        ("h9", "found `h9`"),
        ("h1 start now level loud", "found `loud`"),
        ("h1 start now sink nowhere", "No such trace sink."),
        ("h1 start now sink dpapi", "No such trace sink."),
        ("h1 start handshake", "this source has no event `handshake`"),
        ("h1 colour red", "found `colour`"),
    ] {
        let answer = ringway.ask(&format!("trace {order}"));
        assert!(answer.contains(cause), "{order}: {answer}");
    }
    assert!(!ringway.ask("show trace").contains("[R]"));
    let output =
        Command::new(Ringway::BINARY).args(["-dt", "h1:help", "-f", "x"]).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("`developer`"));
}

#[test]
fn an_order_of_a_certificate_is_traced() {
    let (_guard, dead) = refusing_address();
    let ringway = start(&format!(
        "global\n httpclient.retries 0\nring r\ntraces\n trace acme sink r level proto start now\n\
         frontend web\n bind 127.0.0.1:0 acme.domains a.test acme.directory https://{dead}/dir"
    ));
    let events =
        await_events(&ringway, "r", &format!("[ctl|acme|proto|request] GET https://{dead}/dir"));
    assert!(events.contains("a.test: an order begins"), "{events}");
}

#[test]
fn a_reload_that_removes_a_trace_s_ring_stops_the_trace() {
    let ringway = start(&format!("ring r\n{WEB}"));
    ringway.ask("trace h1 sink r start now");
    ringway.reload(&config(WEB));
    assert!(ringway.ask("show trace").contains(" [.] h1         -> none "));
}
