//! `ringway ctl` and `ringway top`.

use std::io::Write;
use std::process::{Command, Stdio};

use crate::reload::web;
use crate::support::Ringway;

fn start() -> Ringway {
    Ringway::start(&web(" server a 127.0.0.1:1 weight 4\n server b 127.0.0.1:1 disabled"))
}

/// The status, and all that it prints.
fn run(ringway: &Ringway, program: &str, arguments: &[&str], input: &str) -> (i32, String) {
    let mut command = Command::new(program);
    command.args(arguments).env("RINGWAY_SOCKET", ringway.folder().join("admin"));
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
    )
}

#[test]
fn the_status_tells_success_from_failure_and_from_no_answer() {
    let ringway = start();
    let ctl =
        |arguments: &[&str]| run(&ringway, Ringway::BINARY, &[&["ctl"], arguments].concat(), "");
    assert_eq!(ctl(&["get", "weight", "web/a"]), (0, "4 (initial 4)\n".into()));
    assert_eq!(ctl(&["get weight web/z"]), (1, "No such server.\n".into()));
    assert_eq!(
        ctl(&["--json", "get", "weight", "web/z"]),
        (1, "{\"output\":\"No such server.\\n\",\"status\":\"error\"}\n".into())
    );
    assert_eq!(ctl(&["show", "stat", "-1", "4", "-1"]).1.lines().count(), 3);
    assert_eq!(ctl(&["get", "weight", "web/a;disable server web/a"]).0, 1);
    assert_eq!(ctl(&[]).0, 2);
    assert_eq!(ctl(&["-s", ringway.folder().join("none").to_str().unwrap(), "help"]).0, 3);
    let with_payload =
        run(&ringway, Ringway::BINARY, &["ctl", "show", "version", "-"], "a\n\nEND\nb");
    assert_eq!(with_payload, (1, "'show version' takes no payload.\n".into()));
}

#[test]
fn bash_completes_commands_and_live_names() {
    let ringway = start();
    let complete = |line: &str| {
        let script = format!(
            "source <({0} ctl --completion bash); COMP_LINE='{0} {line}'; COMP_POINT=${{#COMP_LINE}}; _ringway; echo \"${{COMPREPLY[*]}}\"",
            Ringway::BINARY
        );
        run(&ringway, "bash", &["-c", &script], "").1
    };
    assert_eq!(complete("ctl show servers "), "conn state\n");
    assert_eq!(complete("ctl disable ser"), "server\n");
    assert_eq!(complete("ctl disable server w"), "web/a web/b\n");
    assert_eq!(complete("ctl disable frontend "), "web\n");
}

#[test]
fn top_shows_cores_frontends_and_servers() {
    let (status, screen) = run(&start(), Ringway::BINARY, &["top"], "");
    let has =
        |words: [&str; 2]| screen.lines().any(|line| words.iter().all(|word| line.contains(word)));
    assert!(
        status == 0 && has(["  1 ", "0 conns"]) && has(["web ", "OPEN"]) && has(["web/b", "MAINT"]),
        "{screen}"
    );
}
