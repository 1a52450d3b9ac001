//! `ringway explain`, and `ringway help` for the rule language.

use std::process::Command;

use crate::support::Ringway;

const CONFIG: &str = "\
defaults
  mode http
frontend plain
  bind :80
  http-request redirect scheme https
frontend secure
  bind :443
  acl api path_beg /api/
  http-request deny if { src 198.51.100.0/24 }
  http-request set-var(txn.key) req.hdr(k)
  http-request replace-path ^/api(.*) /v2\\1 if api
  use_backend api if { path_beg /v2/ }
backend api
  http-request del-header k
";

fn run(arguments: &[&str]) -> String {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("h.cfg"), CONFIG).unwrap();
    let output =
        Command::new(Ringway::BINARY).current_dir(&folder).args(arguments).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn each_rule_that_matches_is_shown_with_its_line_and_its_change() {
    let expected = "\
frontend secure (h.cfg:6) gets it on 127.0.0.1:443
h.cfg:10: http-request set-var(txn.key) req.hdr(k)
    + txn.key = v
h.cfg:11: http-request replace-path ^/api(.*) /v2\\1 if api
    - GET /api/x
    + GET /v2/x
h.cfg:12: use_backend api if { path_beg /v2/ }
h.cfg:14: http-request del-header k
    - k: v
=> backend api (h.cfg:13)
";
    let arguments = [
        "explain",
        "-f",
        "h.cfg",
        "GET",
        "https://shop.test/api/x",
        "-H",
        "k: v",
        "--src",
        "192.0.2.1",
    ];
    assert_eq!(run(&arguments), expected);
}

#[test]
fn an_answer_is_shown_in_place_of_a_backend() {
    let text = run(&["explain", "-f", "h.cfg", "GET", "http://shop.test?q"]);
    assert!(
        text.contains("=> answered: 302 Found\n    location: https://shop.test/?q\n"),
        "{text}"
    );
    let text =
        run(&["explain", "-f", "h.cfg", "GET", "https://shop.test/", "--src", "198.51.100.7"]);
    assert!(
        text.contains("h.cfg:9: http-request deny") && text.contains("=> answered: 403"),
        "{text}"
    );
}

#[test]
fn help_knows_actions_fetches_converters_and_aliases() {
    for (name, kind) in [
        ("set-header", "(action"),
        ("req.cook", "(fetch"),
        ("map", "(converter"),
        ("%Tw", "(format alias"),
    ] {
        assert!(run(&["help", name]).contains(kind), "{name}");
    }
}

#[test]
fn help_knows_subcommands() {
    assert!(run(&["help", "explain"]).contains("Usage: ringway explain"));
}

#[test]
fn a_scheme_may_be_in_capitals() {
    let explain = |url| run(&["explain", "-f", "h.cfg", "GET", url]);
    assert_eq!(explain("HTTPS://shop.test/api/x"), explain("https://shop.test/api/x"));
}

#[test]
fn a_port_that_nothing_binds_is_pointed_out() {
    let text = run(&["explain", "-f", "h.cfg", "GET", "http://shop.test:81/"]);
    assert!(text.contains("no frontend binds port 81"), "{text}");
}
