//! Tables through reloads, upgrades and restarts.

use std::fs;
use std::process::Command;

use rustix::process::Signal;

use super::{await_entry, config, entry, fetch, says, used, visit};
use crate::support::{GET, OK, Origin, Ringway, eventually};

fn counting(cores: usize, table: &str) -> String {
    let lines = format!("stick-table type string size 100k {table}\n http-request track-sc0 path");
    config(cores, &(lines + &says("%[sc0_http_req_cnt]")))
}

#[test]
fn a_reload_keeps_the_entries_also_where_it_changes_the_table() {
    let ringway = Ringway::start(&counting(2, "store http_req_cnt"));
    visit(&ringway, 3000);
    assert_eq!(ringway.reload(&counting(2, "store http_req_cnt")), "Nothing differs.");
    assert_eq!(fetch(&mut ringway.connect(), "/7").1, "2");
    assert!(
        ringway
            .reload(&counting(2, "expire 1h store gpc0,http_req_cnt"))
            .starts_with("~ table web\n")
    );
    assert_eq!(
        (used(&ringway, "web"), entry(&ringway, "web", "/7")),
        (3000, "gpc0=0 http_req_cnt=2".into())
    );
    ringway.reload(&counting(2, "store http_req_cnt").replace("type string", "type integer"));
    assert_eq!(used(&ringway, "web"), 0);
}

#[test]
fn a_new_process_gets_every_entry_and_what_the_old_one_counts_as_it_drains() {
    for flags in [&["-W"][..], &[]] {
        let origin = Origin::new();
        let text = |cores| {
            let slow = format!(
                "http-request track-sc0 path\n http-response sc-inc-gpc0(0)\n server a {}\n http-request allow if {{ path / }}",
                origin.address()
            );
            counting(cores, "expire 1h store gpc0,http_req_cnt")
                .replace("http-request track-sc0 path", &slow)
        };
        let mut command = Command::new(Ringway::BINARY);
        command.args(flags);
        let ringway = Ringway::start_with(command, &text(2));
        visit(&ringway, 5000);
        let (old, mut client) = (ringway.worker(), ringway.connect());
        client.send(GET);
        let mut server = origin.accept();
        assert!(ringway.reload(&text(3)).contains("has taken over"));
        eventually("the old process stops", || (0..20).all(|_| ringway.worker() != old));
        assert_eq!(
            (used(&ringway, "web"), entry(&ringway, "web", "/4999")),
            (5001, "gpc0=0 http_req_cnt=1".into())
        );
        server.expect(GET).send(OK);
        assert_eq!(client.response().0, 200);
        await_entry(&ringway, "web", "/", "gpc0=1 http_req_cnt=1");
    }
}

#[test]
fn the_state_file_outlasts_a_stop_and_a_crash_and_a_bad_one_is_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("tables");
    let text = |cores, interval| {
        let table = counting(cores, "expire 1h store http_req_cnt,http_req_rate(1h)");
        format!(
            "{table}global\n table-state-file {}\n table-state-interval {interval}\n",
            path.display()
        )
    };
    let mut ringway = Ringway::start(&text(2, "1h"));
    visit(&ringway, 5000);
    ringway.signal(Signal::TERM);
    assert!(ringway.wait().success());
    // It saves all the time, so the kill often meets a save.
    for cores in [8, 1, 2] {
        let ringway = Ringway::start(&text(cores, "1ms"));
        assert_eq!(used(&ringway, "web"), 5000);
        assert_eq!(entry(&ringway, "web", "/77"), "http_req_cnt=1 http_req_rate(3600000)=1");
        eventually("a save is under way", || fs::read_dir(folder.path()).unwrap().count() > 1);
    }
    let good = fs::read(&path).unwrap();
    let changed = |at: usize| [&good[..at], &[good[at] ^ 2], &good[at + 1..]].concat();
    for (bytes, cause) in [
        (good[..good.len() - 16].to_vec(), "it is cut short"),
        (changed(good.len() / 2), "it is damaged"),
        (changed(11), "it has format version 3"),
        (changed(0), "it does not hold Ringway's tables"),
    ] {
        fs::write(&path, &bytes).unwrap();
        let mut check = Command::new(Ringway::BINARY);
        check.arg("-c");
        assert!(Ringway::failure(check, &text(1, "1ms")).contains(cause));
        let log = Ringway::failure(Command::new(Ringway::BINARY), &text(1, "1ms"));
        assert!(log.contains(&format!("{}: {cause}", path.display())), "{log}");
        assert!(
            fs::read(&path).unwrap() == bytes && fs::read_dir(folder.path()).unwrap().count() == 1
        );
    }
}

#[test]
fn a_reload_refuses_a_state_file_that_it_could_not_save_or_would_destroy() {
    let config = counting(1, "store http_req_cnt");
    let ringway = Ringway::start(&config);
    fs::write(ringway.folder().join("notes"), "of the operator").unwrap();
    for (name, cause) in [("no/such", "No such file"), ("notes", "does not hold Ringway's tables")]
    {
        ringway.rewrite(&format!("{config}global\n table-state-file FOLDER/{name}\n"));
        let answer = ringway.ask("reload");
        assert!(answer.starts_with("Success=0") && answer.contains(cause), "{answer}");
    }
}
