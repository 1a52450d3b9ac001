//! What a client of the command line can open or make.

use socket2::SockAddr;

use super::{letters, numbered};
use crate::support::{ADMIN, Peer, Ringway, eventually};

fn start(more: &str) -> Ringway {
    Ringway::start(&format!(
        "{ADMIN}listen web\n bind 127.0.0.1:0\n stick-table type ip size 1 store gpc0\n \
         http-request return content-type text/plain lf-string a%[path,map(virt@m)]\n{more}\n"
    ))
}

fn connect(ringway: &Ringway, socket: &str) -> Peer {
    Peer::connect(SockAddr::unix(ringway.folder().join(socket)).unwrap())
}

#[test]
fn a_command_past_a_limit_is_refused() {
    let ringway = start("global\n tune.bufsize 65536");
    let draft = |version: usize| format!("prepare map virt@m;add map @{version} virt@m a b;");
    let filters = |count| format!("show table web{}", " data.gpc0 ge 0".repeat(count));
    for (within, past, cause) in [
        (numbered(1024, "new ssl cert c#;"), "new ssl cert d".into(), "At most 1024 new files"),
        ((1..=64).map(draft).collect(), draft(65), "64 versions in preparation"),
        (filters(16), filters(17), "At most 16 filters"),
        (
            format!("set var proc.{} int(1)", letters(251)),
            format!("set var proc.{} int(1)", letters(252)),
            "no room for it",
        ),
    ] {
        assert!(!ringway.ask(&within).contains(cause), "{cause}");
        let answer = ringway.ask(&past);
        assert!(answer.contains(cause), "{cause}: {answer}");
    }
    assert_eq!(ringway.connect().get(), "a");
}

#[test]
fn a_ninth_tail_is_refused_until_one_ends() {
    let ringway = start("");
    let open = || {
        let mut tail = connect(&ringway, "admin");
        (tail.send("tail\n").read(9) != b"there are").then_some(tail)
    };
    let mut tails: Vec<_> = (0..8).map(|_| open().unwrap()).collect();
    let answer = ringway.ask("tail");
    assert!(answer.contains("there are 8 tails already"), "{answer}");
    tails.pop();
    eventually("there is room", || open().is_some());
}

#[test]
fn only_the_newest_malformed_heads_are_kept_and_only_their_start() {
    let ringway = Ringway::start(&format!(
        "{ADMIN}global\n nbthread 1\n tune.bufsize 65536\ndefaults\n mode http\n{}",
        numbered(65, "frontend f#\n bind 127.0.0.1:0\n")
    ));
    for (index, address) in ringway.addresses().into_iter().enumerate() {
        let padding = "~".repeat(if index == 64 { 30_000 } else { 1 });
        Peer::connect(address)
            .send(format!("GET / HTTP/1.1\r\nx: {padding}\r\na b\r\n\r\n"))
            .expect_refusal(400);
    }
    let all = ringway.ask("show errors");
    assert_eq!((all.matches("invalid request").count(), all.contains("frontend f0 ")), (64, false));
    assert_eq!(ringway.ask("show errors f64").matches('~').count(), 16384 - 19);
}

#[test]
fn the_master_refuses_a_long_line_and_a_large_payload() {
    let mut command = std::process::Command::new(Ringway::BINARY);
    command.args(["-W", "-S", "unix@master"]);
    let ringway =
        Ringway::start_with(command, &format!("{ADMIN}frontend web\n bind 127.0.0.1:0\n"));
    for (request, start) in [
        (letters((1 << 20) + 1), "The line is longer"),
        (format!("@1 echo <<\n{}", letters(64 << 20)), "The request is larger"),
        (format!("@1 echo a;{}", " ".repeat((1 << 20) - 10)), "a"),
    ] {
        let answer = ringway.ask_at("master", &request);
        assert!(answer.starts_with(start), "{answer}");
    }
}
