//! Log lines reach their targets, and a bad target holds nothing up.

use std::fs;
use std::io::{self, BufRead, BufReader};
use std::net::UdpSocket;
use std::os::unix::net::UnixDatagram;
use std::process::Command;

use rustix::process::Signal;
use tempfile::TempDir;

use crate::support::{DEADLINE, GET, Peer, Ringway, eventually, listen, refusing_address};

/// A proxy that logs each request in `format`, and answers it with a bare 204.
fn logging_to(loggers: &str, format: &str) -> String {
    let rule = "http-request = 'return status 204'";
    listen("http", 1, &format!("log = {loggers}\nlog-format = '{format}'\n{rule}"))
}

fn request(client: &mut Peer, path: impl std::fmt::Display) {
    client.send(GET.replacen('/', &format!("/{path}"), 1));
    assert!(client.head().starts_with("HTTP/1.1 204"));
}

fn syslog_server() -> (UdpSocket, String) {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(DEADLINE)).unwrap();
    let address = socket.local_addr().unwrap().to_string();
    (socket, address)
}

fn datagram(receive: impl FnOnce(&mut [u8]) -> io::Result<usize>) -> String {
    let mut buffer = [0; 2048];
    let len = receive(&mut buffer).unwrap();
    String::from_utf8_lossy(&buffer[..len]).into_owned()
}

#[test]
fn a_server_going_down_is_logged_at_the_levels_that_each_logger_takes() {
    let ((all, first), (worst, second)) = (syslog_server(), syslog_server());
    let (_guard, server) = refusing_address();
    let ringway = Ringway::start(&listen(
        "tcp",
        1,
        &format!(
            "log = ['{first} local0', '{second} format short user emerg']\nlog-tag = 'lb'\n\
             option.log-health-checks = true\nserver.a = {{ address = '{server}', check = true }}"
        ),
    ));
    for (priority, text) in [
        ("<133>", "Health check for server web/a failed"),
        ("<129>", "Server web/a is DOWN"),
        ("<128>", "backend web has no server"),
    ] {
        let line = datagram(|buffer| all.recv(buffer));
        let text = format!(" lb[{}]: {text}", ringway.pid());
        assert!(line.starts_with(priority) && line.contains(&text), "{line}");
    }
    assert_eq!(datagram(|buffer| worst.recv(buffer)), "<0>backend web has no server available!\n");
}

#[test]
fn sampled_loggers_share_the_lines_out() {
    let ((odd, first), (even, second)) = (syslog_server(), syslog_server());
    let loggers =
        format!("['{first} format raw sample 1:2 user', '{second} format raw sample 2:2 user']");
    let ringway = Ringway::start(&logging_to(&loggers, "%HP"));
    let mut client = ringway.connect();
    (1..=4).for_each(|path| request(&mut client, path));
    let lines = [&odd, &odd, &even, &even].map(|server| datagram(|buffer| server.recv(buffer)));
    assert_eq!(lines, ["/1\n", "/3\n", "/2\n", "/4\n"]);
}

#[test]
fn a_syslog_socket_that_comes_late_gets_the_lines_that_waited() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("log");
    let ringway =
        Ringway::start(&logging_to(&format!("'{} format raw user'", path.display()), "%HP"));
    request(&mut ringway.connect(), "early");
    ringway.await_log("cannot log to");
    let server = UnixDatagram::bind(path).unwrap();
    server.set_read_timeout(Some(DEADLINE)).unwrap();
    assert_eq!(datagram(|buffer| server.recv(buffer)), "/early\n");
}

#[test]
fn a_file_is_reopened_on_hup_and_flushed_at_a_stop() {
    let folder = TempDir::new().unwrap();
    let (path, old) = (folder.path().join("log"), folder.path().join("log.1"));
    let logger = format!("'file@{} format raw user info info'", path.display());
    let mut ringway = Ringway::start(&logging_to(&logger, "%HP"));
    let mut client = ringway.connect();
    request(&mut client, "before");
    eventually("the line is written", || fs::read_to_string(&path).unwrap() == "/before\n");
    fs::rename(&path, &old).unwrap();
    ringway.signal(Signal::HUP);
    eventually("the old file is closed", || {
        let mut open = fs::read_dir(format!("/proc/{}/fd", ringway.pid())).unwrap().flatten();
        open.all(|fd| fs::read_link(fd.path()).ok().as_ref() != Some(&old))
    });
    request(&mut client, "after");
    ringway.signal(Signal::TERM);
    assert!(ringway.wait().success());
    assert_eq!(
        [old, path].map(|path| fs::read_to_string(path).unwrap()),
        ["/before\n", "/after\n"]
    );
}

#[test]
fn a_stalled_reader_delays_no_request_and_learns_how_many_lines_it_lost() {
    const REQUESTS: usize = 2000;
    let (reader, writer) = io::pipe().unwrap();
    let mut command = Command::new(Ringway::BINARY);
    command.stdout(writer);
    let format = format!("%HP {}", "x".repeat(8000));
    let config = logging_to("'stdout len 9000 format raw user'", &format);
    let ringway = Ringway::start_with(command, &config);
    let mut client = ringway.connect();
    (0..REQUESTS).for_each(|path| request(&mut client, path));

    // Every line is whole, and every gap is announced, exactly, before the line after it.
    let (mut lines, mut next, mut lost) = (BufReader::new(reader).lines(), 0, 0);
    while next < REQUESTS {
        let line = lines.next().unwrap().unwrap();
        if line.ends_with(" dropped") {
            let count: usize = line.split(' ').next().unwrap().parse().unwrap();
            (next, lost) = (next + count, lost + count);
        } else {
            assert!(line == format.replace("%HP", &format!("/{next}")), "line {next} is wrong");
            next += 1;
        }
    }
    assert!(next == REQUESTS && lost > 0);
}
