//! Starting and stopping.

use std::net::TcpStream;
use std::process::Command;

use rustix::process::Signal;

use crate::balancing::answers;
use crate::support::{
    GET, OK, Origin, Responder, Ringway, eventually, http_proxy, listen, warm_pair,
};

/// Runs the binary after a shell command, such as one that sets a limit.
pub fn after_shell(setup: &str) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", &format!("{setup} && exec \"$@\""), "sh", Ringway::BINARY]);
    command
}

#[test]
fn listen_and_to_need_no_file() {
    let [a, b] = [Responder::new("a"), Responder::new("b")];
    let mut command = Command::new(Ringway::BINARY);
    command.args(["--listen", "127.0.0.1:0", "--to", &format!("{},{}", a.address, b.address)]);
    let ringway = Ringway::spawn(command, None);
    ringway.await_line(|line| line == "ready");
    let answers = answers(&ringway, 40);
    assert!(answers.contains('a') && answers.contains('b'), "{answers}");
}

#[test]
fn every_error_in_a_file_is_shown_with_its_line_and_the_likely_word() {
    let config = "[listen.web]\nbind = ':0'\nbalanse = 'first'\nmode = 'htp'\n";
    let log = Ringway::failure(Command::new(Ringway::BINARY), config);
    for expected in ["ringway.toml:3", "`balance`", "ringway.toml:4", "`http`"] {
        assert!(log.contains(expected), "{log}");
    }
}

#[test]
fn an_address_in_use_is_named_with_its_line() {
    let taken = Origin::new();
    let log = Ringway::failure(
        Command::new(Ringway::BINARY),
        &format!("[listen.web]\nbind = '{}'", taken.address()),
    );
    assert!(
        log.contains(&format!(
            "ringway.toml:2: frontend web: cannot listen on {}",
            taken.address()
        )),
        "{log}"
    );
}

#[test]
fn a_soft_stop_closes_idle_connections_and_finishes_the_others() {
    let (mut ringway, origin) = http_proxy("");
    let (mut idle, _server) = warm_pair(&ringway, &origin);
    let mut busy = ringway.connect();
    busy.send(GET);
    let mut server = origin.accept();
    let mut fresh = ringway.connect();
    ringway.signal(Signal::USR1);
    idle.expect_end();
    let closing = "HTTP/1.1 200 OK\r\ncontent-length: 2\r\nconnection: close\r\n\r\nok";
    fresh.send(GET);
    origin.accept().expect(GET).send(OK);
    fresh.expect(closing).expect_end();
    eventually("the port is closed", || TcpStream::connect(ringway.address()).is_err());
    server.expect(GET).send(OK);
    busy.expect(closing).expect_end();
    assert!(ringway.wait().success());
}

#[test]
fn hard_stop_after_bounds_a_soft_stop() {
    let origin = Origin::new();
    let config = listen("tcp", 2, &format!("server.a = '{}'", origin.address()));
    let mut ringway =
        Ringway::start(&config.replace("[global]", "[global]\nhard-stop-after = '50ms'"));
    let (mut client, _server) = (ringway.connect(), origin.accept());
    ringway.signal(Signal::USR1);
    client.expect_gone();
    assert!(ringway.wait().success());
}

#[test]
fn sigterm_stops_at_once() {
    let (mut ringway, origin) = http_proxy("");
    let (mut client, _server) = warm_pair(&ringway, &origin);
    ringway.signal(Signal::TERM);
    client.expect_gone();
    ringway.wait();
}

#[test]
fn it_serves_without_privileges_under_default_limits() {
    let origin = Responder::new("a");
    let mut command = after_shell("ulimit -Sn 1024 && ulimit -l 8192");
    if rustix::process::geteuid().is_root() {
        // The binary may lie where only root can look, so it is opened first.
        let drop_root = "setpriv --reuid 65534 --regid 65534 --clear-groups /proc/self/fd/9";
        command = Command::new("sh");
        let script = format!(
            "ulimit -Sn 1024 && ulimit -l 8192 && exec 9<\"$0\" && exec {drop_root} \"$@\""
        );
        command.args(["-c", &script, Ringway::BINARY]);
    }
    let ringway = Ringway::start_with(
        command,
        &listen("http", 16, &format!("server.a = '{}'", origin.address)),
    );
    assert_eq!(answers(&ringway, 3), "aaa");
}
