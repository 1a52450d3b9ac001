//! `stats-file` and server state files.

use std::fs;
use std::process::Command;

use tempfile::TempDir;

use super::{await_cell, cell};
use crate::reload::web;
use crate::support::{Responder, Ringway};

/// `settings` go in `listen web`, and `keyword` names the file `saved` in `folder`.
fn config(settings: &str, keyword: &str, folder: &TempDir) -> String {
    web(&format!("{settings}\nglobal\n {keyword} {}/saved\n", folder.path().display()))
}

fn save(ringway: &Ringway, command: &str, folder: &TempDir) -> String {
    let text = ringway.ask(command) + "\n";
    fs::write(folder.path().join("saved"), &text).unwrap();
    text
}

/// Each of `contents` keeps Ringway from starting, for its reason, and is left as it was.
#[track_caller]
fn refuses(config: &str, folder: &TempDir, contents: &[(&str, &str)]) {
    let path = folder.path().join("saved");
    for (content, reason) in contents {
        fs::write(&path, content).unwrap();
        let failure = Ringway::failure(Command::new(Ringway::BINARY), config);
        assert!(failure.contains(path.to_str().unwrap()) && failure.contains(reason), "{failure}");
        assert_eq!(fs::read_to_string(&path).unwrap(), *content);
    }
}

#[test]
fn counts_go_on_from_a_stats_file_that_is_whole() {
    let (origin, folder) = (Responder::new("A!"), TempDir::new().unwrap());
    let config =
        config(&format!(" guid w\n server a {} guid s", origin.address), "stats-file", &folder);
    let first = Ringway::start(&config);
    first.await_log("is missing or empty");
    first.connect().get();
    await_cell(&first, "web,a", "hrsp_2xx", "1");
    let text = save(&first, "dump stats-file", &folder);
    let second = Ringway::start(&config);
    second.connect().get();
    second.reload(&config);
    for subject in ["web,FRONTEND", "web,BACKEND", "web,a"] {
        await_cell(&second, subject, "hrsp_2xx", "2");
    }
    refuses(
        &config,
        &folder,
        &[
            (text.strip_suffix("// end\n").unwrap(), "cut short"),
            (&text[..text.len() / 2], "cut short"),
            (&text.replace("stats-file 1", "stats-file 2"), "version 2"),
            ("something else\n", "no output of"),
        ],
    );
}

#[test]
fn servers_start_as_their_state_file_says_unless_the_configuration_has_changed() {
    let folder = TempDir::new().unwrap();
    let servers = " load-server-state-from-file global\n server a 127.0.0.1:1 weight 10\n \
                   server b 127.0.0.1:1 weight 20\n server c 127.0.0.1:1 disabled\n \
                   server d 127.0.0.1:1 check inter 1h\n server e 127.0.0.1:1 disabled";
    let config = config(servers, "server-state-file", &folder);
    let first = Ringway::start(&config);
    first.ask(
        "set weight web/a 3;set weight web/b 4;set server web/a state drain;disable server web/b",
    );
    first.ask("enable server web/c;set server web/c addr 127.0.0.2 port 2;disable health web/d;set server web/d health down");
    let text = save(&first, "show servers state", &folder);

    let changed =
        config.replace("weight 20", "weight 21").replace("e 127.0.0.1:1 disabled", "e 127.0.0.1:1");
    let mut under_master = Command::new(Ringway::BINARY);
    under_master.arg("-W");
    let second = Ringway::start_with(under_master, &changed);
    second.reload(&changed);
    let of = |server, column| cell(&second, &format!("web,{server}"), column);
    assert_eq!(
        ["a", "b", "c", "d", "e"].map(|server| of(server, "status")),
        ["DRAIN", "MAINT", "no check", "DOWN", "no check"]
    );
    assert_eq!(
        [of("a", "weight"), of("b", "weight"), of("c", "addr"), of("d", "chkdown")],
        ["3", "21", "127.0.0.2:2", "0"]
    );
    assert_eq!(second.ask("get weight web/a"), "3 (initial 10)");
    let short_line = format!("{}\n", &text[..text.len() - 30]);
    refuses(
        &config,
        &folder,
        &[
            (text.trim_end(), "cut short"),
            (&short_line, "line 7"),
            (&format!("2{}", &text[1..]), "version 2"),
        ],
    );
}

#[test]
fn a_backends_own_file_lies_under_the_base() {
    let folder = TempDir::new().unwrap();
    let config = web(&format!(
        " load-server-state-from-file local\n server-state-file-name saved\n server a 127.0.0.1:1\nglobal\n server-state-base {}\n",
        folder.path().display()
    ));
    let first = Ringway::start(&config);
    first.ask("disable server web/a");
    save(&first, "show servers state web", &folder);
    assert_eq!(cell(&Ringway::start(&config), "web,a", "status"), "MAINT");
}
