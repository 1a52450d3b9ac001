//! `ringway tail`.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};

use super::{WEB, command, config, get, line, start};
use crate::support::{Peer, Responder, Ringway, eventually};

fn tail(ringway: &Ringway, arguments: &[&str]) -> (Child, String) {
    let mut command = Command::new(Ringway::BINARY);
    command.args(["tail", "-s"]).arg(ringway.folder().join("admin")).args(arguments);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut first = String::new();
    BufReader::new(child.stderr.as_mut().unwrap()).read_line(&mut first).unwrap();
    (child, first)
}

fn watch(ringway: &Ringway, words: &str) -> Peer {
    let mut peer = command(ringway, &format!("tail {words}"));
    peer.expect("# waiting for streams to end\n");
    peer
}

fn next(peer: &mut Peer) -> Value {
    serde_json::from_str(&line(peer)).unwrap()
}

#[test]
fn a_matching_request_shows_with_its_rules_server_and_timings() {
    let origin = Responder::new("a");
    let ringway = start(&format!(
        "frontend web\n bind 127.0.0.1:0\n http-request set-header x 1\n http-request deny if {{ path /no }}\n\
         use_backend api if {{ path_beg /api }}\nbackend api\n http-response set-header y 2\n server a {}",
        origin.address
    ));
    let (child, first) =
        tail(&ringway, &["--count", "1", "{ path_beg /api } { hdr(user) 'a b;c' } { status 200 }"]);
    assert!(first.contains("waiting"), "{first}");
    let mut client = ringway.connect();
    get(&mut client, "api/other", "");
    get(&mut client, "api/\"x", "user: a b;c\r\n");
    let output = child.wait_with_output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    let lines: Vec<_> = text.lines().collect();
    assert!(output.status.success() && lines.len() == 5, "{text}");
    assert!(lines[0].ends_with(r#" web api/a 200 -- "GET /api/\"x HTTP/1.1" host="a""#), "{text}");
    assert!(
        ["queue=", "connect=", "response=", "total="].iter().all(|it| lines[1].contains(it)),
        "{text}"
    );
    let rules = [
        "11: http-request set-header x 1",
        "13: use_backend api",
        "15: http-response set-header y 2",
    ];
    assert!(lines[2..].iter().zip(rules).all(|(line, rule)| line.contains(rule)), "{text}");
}

#[test]
fn a_tail_names_a_frontend_s_acls_and_follows_a_reload() {
    let text =
        |path: &str| format!("{WEB} acl wanted path {path}\n http-request set-var(txn.a) str(b)");
    let ringway = start(&text("/one"));
    let (mut tail, mut client) = (watch(&ringway, "-j -f web wanted"), ringway.connect());
    get(&mut client, "two", "");
    get(&mut client, "one", "");
    let seen = next(&mut tail);
    assert_eq!([&seen["request"], &seen["status"]], [&json!("GET /one HTTP/1.1"), &json!(204)]);
    assert_eq!(seen["rules"][0]["rule"], "http-request return status 204");
    ringway.reload(&config(&text("/two")));
    eventually("it follows", || get(&mut client, "two", "") == 204 && tail.has_news());
    assert_eq!(next(&mut tail)["request"], "GET /two HTTP/1.1");
}

#[test]
fn a_flood_is_shown_at_a_bounded_rate_and_the_rest_is_counted() {
    const REQUESTS: u64 = 4000;
    let ringway = start(WEB);
    let (mut tail, mut client) = (watch(&ringway, "-j"), ringway.connect());
    for _ in 0..REQUESTS / 100 {
        client.send(crate::support::GET.repeat(100));
        (0..100).for_each(|_| drop(client.head()));
    }
    let (mut shown, mut missed) = (0, 0);
    while shown + missed < REQUESTS {
        match next(&mut tail)["missed"].as_u64() {
            Some(count) => missed += count,
            None => shown += 1,
        }
    }
    assert!(shown + missed == REQUESTS && missed > 0);
}

#[test]
fn a_condition_that_is_wrong_or_would_change_something_is_refused() {
    let ringway = start(&format!("{WEB} stick-table type ip size 10 store gpc0"));
    for (condition, cause) in [
        ("pth /x", "unknown fetch `pth`"),
        ("{ path /x", "never closed"),
        ("src_inc_gpc0(web) gt 1", "would change a stick table"),
        ("path,set-var(proc.a) -m found", "would change variables"),
    ] {
        let (mut child, first) = tail(&ringway, &[condition]);
        assert!(first.contains(cause) && child.wait().unwrap().code() == Some(1), "{first}");
    }
    let _open: Vec<_> = (0..8).map(|_| watch(&ringway, "")).collect();
    assert_eq!(ringway.ask("tail"), "there are 8 tails already");
    assert_eq!(
        ringway.ask("operator; tail; show events dpapi").matches("Permission denied").count(),
        2
    );
}
