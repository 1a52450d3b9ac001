//! Changing maps, lists of patterns and variables from the command line.

use std::fs;

use tempfile::NamedTempFile;

use crate::support::{ADMIN, Ringway};

/// Answers each request with `format`, in which `MAP` is a file that holds `entries`.
fn answering(format: &str, entries: &str) -> (Ringway, String, NamedTempFile) {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, entries).unwrap();
    let format = format.replace("MAP", file.path().to_str().unwrap());
    let config = format!(
        "{ADMIN}frontend web\n bind 127.0.0.1:0\n http-request deny if {{ req.hdr(k) -u 7 bad }}\n \
         http-request return content-type text/plain lf-string '{format}'\n"
    );
    (Ringway::start(&config), config, file)
}

fn answer(ringway: &Ringway, key: &str) -> String {
    let request = format!("GET / HTTP/1.1\r\nhost: a\r\nk: {key}\r\n\r\n");
    ringway.connect().send(request).response().1
}

#[test]
fn every_kind_of_match_follows_edits() {
    for (method, old, new, sample, winner) in [
        ("str", "a", "a", "a", "old"),
        ("beg", "/a", "/a/b", "/a/b/c", "new"),
        ("end", "g", ".png", "a.png", "old"),
        ("sub", "b", "bc", "abcd", "old"),
        ("dir", "a", "/b/", "/a/b/c", "old"),
        ("dom", "a", "b.c", "a.b.c", "old"),
        ("reg", "^a", "c$", "abc", "old"),
        ("int", "5", "1:9", "5", "old"),
        ("int", "1:9", "5", "5", "old"),
        ("ip", "10.0.0.0/8", "10.1.0.0/16", "10.1.2.3", "new"),
        ("ip", "2001:db8::/32", "2001::/16", "2001:db8::1", "old"),
    ] {
        let format = format!("%[req.hdr(k),map_{method}(MAP,none)]");
        let (ringway, _, _file) = answering(&format, &format!("{old} old\n"));
        for (line, value) in [
            (format!("add map #0 {new} new"), winner),
            ("del map #0 #0x0".into(), "new"),
            (format!("set map #0 {new} newer"), "newer"),
            (format!("del map #0 {new}"), "none"),
        ] {
            assert_eq!(ringway.ask(&line), "", "{line}");
            assert_eq!(answer(&ringway, sample), value, "{method}: {line}");
        }
    }
}

#[test]
fn a_version_shows_only_once_it_is_committed() {
    let (ringway, _, _file) = answering("%[req.hdr(k),map_regm(MAP,none)]", "^a old\n");
    assert_eq!(ringway.ask("prepare map #0"), "New version created: 1");
    assert!(ringway.ask("add map @1 #0 <<\nx y\n( z\n").contains("not a valid regular"));
    assert_eq!(ringway.ask("add map @1 #0 <<\n^a(.) is \\1\n"), "");
    assert!(ringway.ask("show map").ends_with("curr_ver=0 next_ver=1 entry_cnt=2"));
    assert_eq!(ringway.ask("show map @1 #0"), "0x1 ^a(.) is \\1");
    assert_eq!(answer(&ringway, "ab"), "old");
    assert!(ringway.ask("commit map @2 #0").contains("has not been prepared"));
    assert_eq!(ringway.ask("commit map @1 #0"), "");
    assert_eq!(answer(&ringway, "ab"), "is b");
    assert!(ringway.ask("add map @0 #0 a b").contains("is past"));
    assert_eq!(ringway.ask("get map #0 z"), "type=reg, case=sensitive, found=no");
}

#[test]
fn deleting_one_of_two_equal_keys_uncovers_the_other() {
    let (ringway, _, _file) = answering("%[req.hdr(k),map(MAP,none)]", "a 1\na 2\n");
    ringway.ask("del map #0 #0x0");
    assert_eq!(answer(&ringway, "a"), "2");
    assert_eq!(ringway.ask("del map #0 b"), "Key not found.");
    assert_eq!(ringway.ask("user;clear map #0").trim(), "Permission denied");
}

#[test]
fn the_patterns_of_an_acl_with_an_id_can_be_changed() {
    let (ringway, _, _file) = answering("in", "");
    ringway.ask("add acl #7 worse;del acl #7 bad");
    assert!(answer(&ringway, "worse").contains("403"));
    assert_eq!(answer(&ringway, "bad"), "in");
    assert!(ringway.ask("get acl #7 worse").ends_with("match=yes, idx=tree, pattern=\"worse\""));
}

#[test]
fn edits_outlast_a_reload_until_the_file_changes() {
    let (ringway, config, file) = answering("%[req.hdr(k),map(MAP,none)]%[var(proc.v)]", "a 1\n");
    ringway.ask("add map #0 b 2;set var proc.v int(3);set var proc.v fmt +%[var(proc.v)]");
    let config = config.replace(",map(", ",map_beg(");
    ringway.reload(&config);
    crate::support::eventually("the new rule runs", || answer(&ringway, "bb") == "2+3");
    fs::write(&file, "a 4\n").unwrap();
    ringway.reload(&config);
    crate::support::eventually("the file wins", || answer(&ringway, "b") == "none+3");
    assert_eq!(ringway.ask("get var proc.v"), "proc.v: type=str value=<+3>");
    assert!(ringway.ask("set var txn.v int(1)").contains("only `proc.`"));
}
