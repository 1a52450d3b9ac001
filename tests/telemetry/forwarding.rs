//! `log-forward` sections.

use std::net::{SocketAddr, UdpSocket};

use rustix::process::Signal;

use super::{Syslog, await_events, config, info, start};
use crate::stats::await_cell;
use crate::support::{Origin, Peer, Pki, Ringway};

const OLD: &str = "<134>Mar  4 09:05:01 db app[12]: text";
const NEW: &str = "<134>1 2026-03-04T09:05:01.5+01:00 db app 12 ID [a b=\"\\]\"] text";

fn forwarder(settings: &str) -> String {
    format!("log-forward relay\n bind 127.0.0.1:0\n dgram-bind 127.0.0.1:0\n{settings}")
}

fn datagram_address(ringway: &Ringway) -> SocketAddr {
    let log = ringway.log();
    log.split("taking datagrams on ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap()
}

fn send(ringway: &Ringway, message: &str) {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.send_to(message.as_bytes(), datagram_address(ringway)).unwrap();
}

#[test]
fn a_message_keeps_its_format_or_is_converted() {
    let server = Syslog::new();
    let formats =
        ["", "format rfc3164", "format rfc5424", "format local", "format timed", "format raw"];
    let loggers = formats.map(|format| format!(" log {} {format} local3\n", server.address()));
    let ringway = start(&format!("global\n setenv TZ UTC\n{}", forwarder(&loggers.concat())));
    let relay = |message: &str| {
        send(&ringway, message);
        formats.map(|_| server.next())
    };
    let local = OLD.replace(" db", "");
    assert_eq!(relay(NEW), [NEW, OLD, NEW, &local, "<6>2026-03-04T09:05:01.5+01:00 text", "text"]);

    let [same, old, new, .., text] = relay(&format!("{OLD}\n"));
    assert_eq!([same, old, text], [OLD, OLD, "text"]);
    assert!(
        new.starts_with("<134>1 20") && new.ends_with("-03-04T09:05:01+00:00 db app 12 - - text"),
        "{new}"
    );

    let [same, _, new, ..] = relay(&local);
    assert_eq!(same, OLD.replace("db", "127.0.0.1"));
    assert!(new.ends_with(" 127.0.0.1 - - - - app[12]: text"), "{new}");

    let [same, old, ..] = relay("no header");
    assert!(
        same == "no header" && old.starts_with("<157>") && old.ends_with(" 127.0.0.1 no header"),
        "{old}"
    );
    assert_eq!(info(&ringway, "CumRecvLogs"), 4);
}

#[test]
fn the_sender_s_address_fills_replaces_or_joins_the_host() {
    let (server, nameless) = (Syslog::new(), "<13>1 - - app - - - x");
    let text =
        |option: &str| forwarder(&format!(" option {option}\n log {} user", server.address()));
    let ringway = start(&text("dont-parse-log"));
    for (option, hosts) in [
        ("dont-parse-log", ["db", "-"]),
        ("host fill", ["db", "127.0.0.1"]),
        ("host keep", ["db", "-"]),
        ("host replace", ["127.0.0.1", "127.0.0.1"]),
        ("host append", ["db,127.0.0.1", "127.0.0.1"]),
    ] {
        // The socket outlasts each reload.
        ringway.reload(&config(&text(option)));
        send(&ringway, NEW);
        send(&ringway, nameless);
        let wanted = [
            NEW.replace("db", hosts[0]),
            nameless.replace("- - app", &format!("- {} app", hosts[1])),
        ];
        assert_eq!([server.next(), server.next()], wanted, "{option}");
    }
}

#[test]
fn levels_filter_and_cap_what_is_forwarded() {
    let server = Syslog::new();
    let ringway = start(&forwarder(&format!(" log {} user warning err", server.address())));
    ringway.connect().send("<134>info\n<128>emerg\n");
    assert_eq!(server.next(), "<131>emerg");
    assert_eq!(["CumRecvLogs", "CumReq"].map(|name| info(&ringway, name)), [2, 0]);
}

#[test]
fn both_framings_mix_and_a_newline_inside_a_message_forges_no_line() {
    let (by_line, by_count) = (Origin::new(), Origin::new());
    let ringway = start(&format!(
        "ring r\n server a {}\n server b {} log-proto octet-count\n{}",
        by_line.address(),
        by_count.address(),
        forwarder(" log ring@r user")
    ));
    ringway.connect().send("<1>one\n9 <1>two\n\x1b!\n<1>three\n");
    by_line.accept().expect("one\ntwo#0A\x1b!\nthree\n");
    by_count.accept().expect("3 one6 two\n\x1b!5 three");
    assert_eq!(await_events(&ringway, "r", "three"), "one\ntwo#0A#1B!\nthree");
    assert_eq!(ringway.ask("show events r -0"), "one\0two\n#1B!\0three\0");
}

#[test]
fn a_bad_length_closes_the_connection_unless_lines_are_assumed() {
    let server = Syslog::new();
    let text = forwarder(&format!(" log {} user", server.address()));
    let ringway = start(&text);
    ringway.connect().send("first\n2026-03-04 second\n").expect_gone();
    ringway.connect().send("cut short").half_close().expect_gone();
    await_cell(&ringway, "relay,FRONTEND", "ereq", "2");
    ringway.reload(&config(&format!("{text}\n option assume-rfc6587-ntf")));
    ringway.connect().send("2026-03-04 third\n");
    assert_eq!([server.next(), server.next()], ["first", "2026-03-04 third"]);
}

#[test]
fn a_silent_sender_is_closed_and_a_soft_stop_hears_the_others_out() {
    let server = Syslog::new();
    let mut ringway = start(&format!(
        "{}\nlog-forward hasty\n bind 127.0.0.1:0\n timeout client 10ms\n log ring@buf0 user",
        forwarder(&format!(" log {} user", server.address()))
    ));
    Peer::connect(ringway.addresses()[1]).expect_gone();
    let mut sender = ringway.connect();
    sender.send("one\n");
    assert_eq!(server.next(), "one");
    ringway.signal(Signal::USR1);
    sender.expect_end();
    sender.send("last\n").half_close();
    assert!(ringway.wait().success());
    assert_eq!(server.next(), "last");
}

#[test]
fn lines_cross_tls_only_to_a_server_that_verifies() {
    let (pki, server) = (Pki::new(), Syslog::new());
    let far =
        pki.start(&format!("\nlog-forward far BIND crt a.pem\n log {} user", server.address()));
    let near = |name: &str| {
        let options = format!("ssl ca-file ca.pem sni str({name}) log-proto octet-count");
        let ring = format!("\nring r\n format rfc5424\n server far {} {options}\n", far.address());
        pki.start(&(ring + &forwarder(" log ring@r user")))
    };
    let misled = near("b.test");
    send(&misled, OLD);
    misled.await_log("cannot log to ring@r/far");
    let near = near("a.test");
    send(&near, NEW);
    assert_eq!(server.next(), NEW);
}

#[test]
fn a_forwarder_works_in_toml_with_datagrams_alone() {
    let server = Syslog::new();
    let ringway = Ringway::start(&format!(
        "[log-forward.relay]\ndgram-bind = 'udp4@127.0.0.1:0'\noption.host = 'replace'\nlog = '{} user'",
        server.address()
    ));
    send(&ringway, OLD);
    assert_eq!(server.next(), OLD.replace("db", "127.0.0.1"));
}
