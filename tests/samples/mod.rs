//! What the first release stored and handed over, byte for byte, is read with the right values.

use std::fs;
use std::io::{Read, Write};
use std::os::unix::net::UnixListener;
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use crate::peers::output;
use crate::support::Ringway;

const CONFIG: &str = include_str!("1/haproxy.cfg");

/// A copy of `bytes` in a folder of its own, for Ringway replaces some of these files.
fn place(bytes: &[u8]) -> (TempDir, PathBuf) {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("sample");
    fs::write(&path, bytes).unwrap();
    (folder, path)
}

fn start(keyword: &str, bytes: &[u8]) -> (Ringway, TempDir) {
    let (folder, path) = place(bytes);
    let config =
        CONFIG.replace("backend app\n", "backend app\n load-server-state-from-file global\n");
    let config = if keyword == "server-state-file" { &config } else { CONFIG };
    (Ringway::start(&format!("global\n {keyword} {}\n{config}", path.display())), folder)
}

fn assert_has_counts(ringway: &Ringway) {
    let counts = ["requests", "bytes-in", "2xx"].map(|name| ringway.counter("frontend web", name));
    assert_eq!(counts, [3, 63, 3]);
}

fn assert_has_states(ringway: &Ringway) {
    assert_eq!(ringway.ask("get weight app/a"), "7 (initial 1)");
    assert!(
        ringway
            .ask("show stat")
            .lines()
            .any(|it| it.starts_with("app,b,") && it.contains(",MAINT,"))
    );
}

#[test]
fn a_stats_file() {
    assert_has_counts(&start("stats-file", include_bytes!("1/counts")).0);
}

#[test]
#[cfg(target_endian = "little")]
fn an_shm_stats_file() {
    let mut bytes = Vec::new();
    flate2::read::GzDecoder::new(&include_bytes!("1/counters.gz")[..])
        .read_to_end(&mut bytes)
        .unwrap();
    assert_has_counts(&start("shm-stats-file", &bytes).0);
}

#[test]
fn a_server_state_file() {
    assert_has_states(&start("server-state-file", include_bytes!("1/states")).0);
}

#[test]
fn a_table_state_file() {
    let (ringway, _folder) = start("table-state-file", include_bytes!("1/tables"));
    for (key, values) in [("/one", "gpc0=1 http_req_cnt=1"), ("/two", "gpc0=2 http_req_cnt=2")] {
        let answer = ringway.ask(&format!("show table web key {key}"));
        assert!(answer.ends_with(values), "{answer}");
    }
}

#[test]
fn a_ring_s_file() {
    let (_folder, path) = place(include_bytes!("1/ring"));
    assert_eq!(
        output(Command::new(Ringway::BINARY).arg("events").arg(path)),
        b"/one\n/two\n/two\n"
    );
}

/// Starts with `-x`, and plays an old process that has this `state`.
fn succeed(state: &str) -> Ringway {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("old");
    let (old, mut command) = (UnixListener::bind(&path).unwrap(), Command::new(Ringway::BINARY));
    command.arg("-x").arg(path);
    let frame = serde_json::json!([{ "kind": "succeed", "state": state }, []]).to_string();
    std::thread::spawn(move || {
        let (mut stream, mut request) = (old.accept().unwrap().0, [0; 10]);
        stream.read_exact(&mut request).unwrap();
        assert_eq!(&request, b"_handover\n");
        let len = (frame.len() as u32).to_le_bytes();
        stream.write_all(&[b"RWY1", &len[..], frame.as_bytes()].concat()).unwrap();
    });
    Ringway::start_with(command, CONFIG)
}

#[test]
fn a_handover() {
    let state = include_str!("1/handovers.jsonl").lines().next().unwrap();
    let ringway = succeed(state);
    assert_has_counts(&ringway);
    assert_has_states(&ringway);
    assert!(ringway.ask("get weight app/c").starts_with("9 "));
    assert!(ringway.ask("show backend").contains("late"));
    assert!(ringway.ask("show info").contains("\nMaxconn: 555\n"));

    let later = succeed(&state.replace("\"version\":1", "\"version\":2"));
    later.await_log("in a form that this one cannot read");
    assert_eq!(later.ask("get weight app/a"), "1 (initial 1)");
}
