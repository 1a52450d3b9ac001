//! Looking into a running process, and ending its streams.

use std::fs;

use crate::support::{ADMIN, GET, OK, Origin, Peer, Ringway, eventually};

fn start(mode: &str, more: &str) -> (Ringway, Origin) {
    let origin = Origin::new();
    let web =
        format!("listen web\n mode {mode}\n bind 127.0.0.1:0\n server a {}", origin.address());
    (Ringway::start(&format!("{ADMIN}{web}\n{more}\n")), origin)
}

/// A stream that waits for its server.
fn waiting(ringway: &Ringway, origin: &Origin) -> (Peer, Peer) {
    let mut client = ringway.connect();
    client.send(GET);
    let mut server = origin.accept();
    server.expect(GET);
    (client, server)
}

#[test]
fn a_stream_is_listed_and_can_be_ended() {
    for (mode, format, end) in [("http", "httplog", " KH"), ("tcp", "tcplog", " KD")] {
        let (ringway, origin) = start(mode, &format!(" log stderr local0\n option {format}"));
        let (mut client, mut server) = waiting(&ringway, &origin);
        let line = ringway.ask("show sess server web/a");
        assert!(line.contains(" fe=web be=web srv=a age=") && line.lines().count() == 1, "{line}");
        assert_eq!(ringway.ask("show sess older 1h"), "");
        let id = line.split(':').next().unwrap();
        assert!(ringway.ask(&format!("show sess {id}")).contains("\n  server=a\n"));
        assert_eq!(ringway.ask(&format!("shutdown session {id}")), "");
        client.expect_gone();
        server.expect_gone();
        ringway.await_log(end);
        assert!(ringway.ask(&format!("shutdown session {id}")).starts_with("No such session"));
    }
}

#[test]
fn all_streams_of_one_server_end_and_no_others() {
    let other = Origin::new();
    let more = format!(" server b {} weight 0\n use-server b if {{ path /b }}", other.address());
    let (ringway, origin) = start("http", &more);
    let mut spared = ringway.connect();
    spared.send("GET /b HTTP/1.1\r\nhost: a\r\n\r\n");
    let mut streams: Vec<_> = (0..20).map(|_| waiting(&ringway, &origin)).collect();
    assert_eq!(ringway.ask("show sess").lines().count(), 21);
    ringway.ask("shutdown sessions server web/a");
    streams.iter_mut().for_each(|(client, _)| client.expect_gone());
    let mut server = other.accept();
    server.head();
    server.send(OK);
    spared.expect(OK);
    ringway.await_counter("backend web", "active", 0);
}

#[test]
fn malformed_heads_are_kept_and_escaped() {
    let (ringway, origin) = start("http", "");
    ringway.connect().send("GET / HTTP/1.1\r\nb\x1bd: x\r\n\r\n").expect_refusal(400);
    let (mut client, mut server) = waiting(&ringway, &origin);
    server.send("HTTP/1.1 200 OK\r\na/b: c\r\n\r\n");
    client.expect_refusal(502);
    let request = ringway.ask("show errors web request");
    assert!(request.contains("frontend web (#2): invalid request"), "{request}");
    assert!(
        request.contains("position 17") && request.contains("  00016  b\\ed: x\\r\\n\n"),
        "{request}"
    );
    let response = ringway.ask("show errors -1 response");
    assert!(response.contains("server a (#1)") && !response.contains("request"), "{response}");
}

#[test]
fn the_process_describes_itself() {
    let (ringway, origin) = start("http", "global\n setenv COLOUR red\n prealloc-fd");
    let _stream = waiting(&ringway, &origin);
    for (line, part) in [
        ("show threads", "Thread 2 : tid="),
        ("show activity", "\naccepted: 1 [ "),
        ("show pools match work", "Pool workspace : 1 allocated, 1 used"),
        ("show fd l", &format!("listener local={}", ringway.address())),
        ("show fd -l", &format!("peer={}", origin.address())),
        ("show env COLOUR", "COLOUR=red"),
        ("show startup-logs", "no effect here: prealloc-fd"),
        ("operator;show config", "Permission denied"),
    ] {
        assert!(ringway.ask(line).contains(part), "{line}: {}", ringway.ask(line));
    }
}

#[test]
fn the_configuration_is_printed_without_its_file_and_loads_again() {
    let (ringway, _origin) = start("http", " http-request return status 204");
    fs::remove_file(ringway.folder().join("haproxy.cfg")).unwrap();
    ringway.ask("set weight web/a 3");
    for syntax in ["cfg", "toml"] {
        let text = ringway.ask(&format!("show config {syntax}"));
        assert!(text.ends_with("# ~ server web/a: weight 3 (was 1)"), "{text}");
        let copy = Ringway::start(&text.replace(ringway.folder().to_str().unwrap(), "FOLDER"));
        assert!(copy.connect().send(GET).head().starts_with("HTTP/1.1 204"));
    }
}

#[test]
fn tasks_are_timed_only_when_that_is_asked_for() {
    let (ringway, _origin) = start("http", " http-request return status 200");
    let times_requests = || {
        ringway.connect().send(GET).head();
        ringway.ask("show profiling tasks").contains("mux::h1::serve")
    };
    assert!(!times_requests());
    assert_eq!(ringway.ask("set profiling tasks on"), "");
    eventually("requests are timed", times_requests);
}

#[test]
fn a_slow_rule_is_reported_with_its_frontend() {
    let more = " http-request auth unless { http_auth(slow) }\nglobal\n warn-blocked-traffic-after 10ms\n\
                userlist slow\n user a password '$2b$31$abcdefghijklmnopqrstuuabcdefghijklmnopqrstuvwxyz01232'";
    let (ringway, _origin) = start("http", more);
    let mut client = ringway.connect();
    client.send("GET / HTTP/1.1\r\nhost: a\r\nauthorization: Basic YTpi\r\n\r\n");
    let line = ringway.await_line(|line| line.contains("in the rules"));
    assert!(
        line.contains("has blocked its traffic") && line.ends_with("of frontend web"),
        "{line}"
    );
    assert!(ringway.ask("show threads").contains(">Thread"));
}

#[test]
fn the_watchdog_of_an_idle_process_sleeps_without_a_timer() {
    let (ringway, _origin) = start("http", "global\n warn-blocked-traffic-after 1ms");
    let tasks = || fs::read_dir(format!("/proc/{}/task", ringway.pid())).unwrap();
    let status = || {
        let mut all =
            tasks().filter_map(|task| fs::read_to_string(task.ok()?.path().join("status")).ok());
        let own = all.find(|status| status.starts_with("Name:\twatchdog"))?;
        own.lines().find(|line| line.starts_with("voluntary_ctxt")).map(str::to_owned)
    };
    let mut last = (status(), std::time::Instant::now());
    eventually("it has not woken for 200 of its periods", || {
        if last.0.is_none() || status() != last.0 {
            last = (status(), std::time::Instant::now());
        }
        last.1.elapsed().as_millis() >= 50
    });
}

#[test]
fn dumps_that_nobody_reads_block_no_core() {
    let (ringway, origin) = start("http", "");
    let mut streams: Vec<_> = (0..200).map(|_| waiting(&ringway, &origin)).collect();
    let dump = |command: &str| {
        let mut reader =
            Peer::connect(socket2::SockAddr::unix(ringway.folder().join("admin")).unwrap());
        // Their answers are more than the socket holds.
        reader.send(format!("{command};").repeat(1000) + "\n").read(1);
        reader
    };
    let _readers = ["show sess all", "show threads", "show pools", "show fd"].map(dump);
    for _ in 0..5 {
        for (client, server) in &mut streams {
            server.send(OK);
            client.expect(OK).send(GET);
            server.expect(GET);
        }
    }
    assert_eq!(ringway.ask("show sess backend web").lines().count(), 200);
}
