//! The runtime command line on a `stats socket`.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use tempfile::TempDir;

use crate::support::{DEADLINE, Peer, Ringway};

fn start(command: Command, global: &str) -> (Ringway, SocketAddr) {
    let ringway = Ringway::start_with(command, &format!("[global]\nnbthread = 1\n{global}"));
    let log = ringway.log();
    let address =
        log.lines().find_map(|line| line.strip_prefix("taking commands on ")?.parse().ok());
    (ringway, address.unwrap())
}

fn with_socket(global: &str) -> (Ringway, SocketAddr) {
    start(Command::new(Ringway::BINARY), &format!("stats-socket = '127.0.0.1:0'\n{global}"))
}

/// Sends `input`, half-closes, and reads to the end.
fn ask(address: SocketAddr, input: &str) -> String {
    let (mut stream, mut answer) = (TcpStream::connect(address).unwrap(), String::new());
    stream.set_read_timeout(Some(DEADLINE)).unwrap();
    stream.write_all(input.as_bytes()).unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    stream.read_to_string(&mut answer).unwrap();
    answer
}

#[test]
fn show_info_gives_the_figures_with_flags_over_the_file() {
    let mut command = Command::new(Ringway::BINARY);
    command.args(["-n", "77"]);
    let (ringway, address) =
        start(command, "stats-socket = '127.0.0.1:0'\nmaxconn = 5\nnode = 'n'");
    let info = ask(address, "show info\n");
    for line in [&format!("Pid: {}", ringway.pid()), "Maxconn: 77", "node: n", "DroppedLogs: 0"] {
        assert!(info.lines().any(|found| found == line), "{line}:\n{info}");
    }
}

#[test]
fn a_connection_takes_one_line_and_leftover_input_loses_no_answer() {
    let (_ringway, address) = with_socket("");
    assert_eq!(ask(address, "echo a;echo b\\;c"), "a\n\nb;c\n\n");
    assert_eq!(ask(address, &format!("echo a\n{}", "echo b\n".repeat(50_000))), "a\n\n");
    assert!(ask(address, &"x".repeat(100_000)).starts_with("The line is longer"));
    assert!(ask(address, "shw info\n").starts_with("Unknown command: 'shw'"));
    assert_eq!(ask(address, "prompt\necho a\r\nquit\necho b\n"), "\n> a\n\n> ");
}

#[test]
fn a_level_can_be_lowered_but_not_raised() {
    let (_ringway, address) = with_socket("");
    let answer = ask(address, "show cli level;user;operator;show cli level\n");
    assert_eq!(answer, "operator\n\n\nPermission denied\n\nuser\n\n");
    assert!(ask(address, "help\n").contains("\n  operator "));
    assert!(!ask(address, "user;help\n").contains("\n  operator "));
}

#[test]
fn a_silent_client_times_out_and_frees_its_place() {
    let (_ringway, address) = with_socket("stats-maxconn = 1\nstats-timeout = '300ms'");
    let mut silent = Peer::connect(address);
    silent.send("prompt\n").expect("\n> ");
    assert_eq!(ask(address, "echo a\n"), "a\n\n");
}

#[test]
fn a_unix_socket_gets_its_mode() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("admin");
    let sockets = format!("stats-socket = [{{ address = {path:?}, mode = '620' }}, '127.0.0.1:0']");
    let _ringway = start(Command::new(Ringway::BINARY), &sockets);
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o620);
}

#[test]
fn a_payload_ends_at_its_mark_and_within_its_limit() {
    let (_ringway, address) = with_socket("tune.cli.max-payload-size = 20");
    assert_eq!(ask(address, "echo a;echo b <<\nc\nd\n\n"), "a\n\nb\nc\nd\n\n");
    assert_eq!(ask(address, "prompt\necho <<END\nc\nEND\n"), "\n> + + \nc\n\n> ");
    assert_eq!(ask(address, "echo <<\nc\n"), "The payload does not end.\n\n");
    let long = format!("echo <<\n{}\n", "12345\n".repeat(4));
    assert_eq!(ask(address, &long), "The payload is longer than the limit of 20 bytes.\n\n");
    assert_eq!(ask(address, "show version <<\n\n"), "'show version' takes no payload.\n\n");
}

#[test]
fn any_command_can_answer_in_json_or_with_its_severity() {
    let (_ringway, address) = with_socket("");
    let answer = |line| serde_json::from_str::<serde_json::Value>(&ask(address, line)).unwrap();
    assert_eq!(
        answer("json echo \"a\"\n"),
        serde_json::json!({"output": "\"a\"\n", "status": "ok"})
    );
    assert_eq!(answer("json show backend\n")["output"], "# name\n");
    assert_eq!(
        answer("json reload\n"),
        serde_json::json!({"output": "Permission denied\n", "status": "error"})
    );
    assert_eq!(
        ask(address, "set severity-output number;wait 1;reload\n"),
        "\n[6]: Done.\n\n[3]: Permission denied\n\n"
    );
}

#[test]
fn leftover_input_and_a_half_close_spin_no_core() {
    let (ringway, address) = with_socket("");
    let mut clients = ["echo a\nleft", "prompt\nleft", "echo <<\nleft"].map(|input| {
        let mut client = Peer::connect(address);
        client.send(input);
        client
    });
    clients[0].expect("a\n\n");
    let before = ringway.cpu_time(None);
    assert_eq!(ask(address, "wait 500ms\nleft"), "Done.\n\n");
    let used = ringway.cpu_time(None) - before;
    assert!(used.as_millis() < 100, "{used:?}");
}
