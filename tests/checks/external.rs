//! Checks that run a program.

use std::fs;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use super::{assert_result, config};
use crate::support::{Ringway, eventually, refusing_address};

/// Ringway, whose one check runs `script` in the shell. The script's folder is `$DIR`.
fn running(script: &str, global: &str, lines: &str) -> (Ringway, TempDir, u16) {
    let (folder, (_, address)) = (TempDir::new().unwrap(), refusing_address());
    let dir = folder.path().display();
    // A file that this process had written could be open in another test's child, and then would not run.
    let write = format!("printf '%s' \"$0\" > {dir}/probe && chmod +x {dir}/probe");
    let text = format!("#!/bin/sh\nDIR={dir}\n{script}\n");
    assert!(Command::new("sh").args(["-c", &write, &text]).status().unwrap().success());
    let mut command = Command::new(Ringway::BINARY);
    command.env("SECRET", "kept");
    let lines = format!(
        "option external-check\n external-check command probe\n external-check path /usr/bin:/bin:{dir}\n \
         {lines}\n server a {address} check inter 1h maxconn 5\nglobal\n {global}"
    );
    (Ringway::start_with(command, &config(2, &lines)), folder, address.port())
}

#[test]
fn a_program_learns_of_its_server_and_of_nothing_else() {
    let script = "exec > $DIR/seen; echo \"$@\"; env; grep -E 'NoNewPrivs|SigBlk' /proc/self/status; ls -l /proc/$$/fd";
    for (global, is_kept) in [("external-check", false), ("external-check preserve-env", true)] {
        let (ringway, folder, port) = running(script, global, "");
        assert_result(&ringway, "succeeded, reason: External check passed, code: 0");
        let seen = fs::read_to_string(folder.path().join("seen")).unwrap();
        for line in [
            &format!("127.0.0.1 {} 127.0.0.1 {port}", ringway.address().port()),
            "HAPROXY_PROXY_NAME=web",
            "HAPROXY_SERVER_NAME=a",
            "HAPROXY_SERVER_MAXCONN=5",
            "HAPROXY_SERVER_PROTO=h1",
            "NoNewPrivs:\t1",
            "SigBlk:\t0000000000000000",
        ] {
            assert!(seen.lines().any(|own| own == line), "{line} in {seen}");
        }
        assert_eq!(seen.contains("SECRET=kept"), is_kept);
        let descriptors = seen.lines().filter_map(|line| line.split_once(" -> "));
        let others = descriptors
            .filter(|(start, _)| ![" 0", " 1", " 2"].iter().any(|own| start.ends_with(own)));
        assert!(others.map(|(_, target)| target).all(|own| own.ends_with("/probe")), "{seen}");
    }
}

#[test]
fn a_program_fails_by_its_status_by_a_signal_and_by_its_absence() {
    for (script, lines, expected) in [
        ("exit 3", "", "failed, reason: External check error, code: 3"),
        ("kill -TERM $$", "", "ended by signal 15"),
        ("", "external-check command absent", "`absent` is not in the `external-check path`"),
        ("", "external-check command FOLDER/absent", "No such file"),
    ] {
        assert_result(&running(script, "external-check", lines).0, expected);
    }
}

#[test]
fn a_program_that_takes_too_long_is_killed_with_its_children() {
    let script = "sleep 600 & echo $$ $! > $DIR/ids; wait";
    let (ringway, folder, _) = running(script, "external-check", "timeout check 1s");
    assert_result(&ringway, "failed, reason: External check timeout");
    let ids = fs::read_to_string(folder.path().join("ids")).unwrap();
    let (shell, child) = ids.trim().split_once(' ').unwrap();
    eventually("the shell is reaped", || !Path::new("/proc").join(shell).exists());
    eventually("its child is dead", || {
        fs::read(format!("/proc/{child}/cmdline")).unwrap_or_default().is_empty()
    });
}
