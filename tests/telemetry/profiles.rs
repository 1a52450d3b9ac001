//! `log-steps`, `log-profile`, `do-log` and termination events.

use super::{Syslog, WEB, config, get, start};
use crate::support::{GET, OK, Origin, Responder, refusing_address};

#[test]
fn a_stream_is_logged_at_each_step_and_rule_that_asks() {
    let (server, origin) = (Syslog::new(), Responder::new("a"));
    let ringway = start(&format!(
        "listen web\n bind 127.0.0.1:0\n server a {}\n log {} format raw user\n log-format '%OG %ST'\n log-steps all\n\
         tcp-request connection do-log\n http-request do-log if {{ path /loud }}\n http-after-response do-log",
        origin.address,
        server.address()
    ));
    get(&mut ringway.connect(), "loud", "");
    for step in ["tcp-req-conn", "txn_accept", "txn_request", "http-req", "txn_connect"] {
        assert!(server.next().starts_with(&format!("{step} ")), "{step}");
    }
    let last = ["http-after-res 200", "txn_response 200", "txn_close 200"];
    assert_eq!(last.map(|_| server.next()), last);
}

#[test]
fn without_log_tag_the_syntax_chooses_the_tag() {
    let server = Syslog::new();
    let cfg = config(&format!("{WEB} log {} user", server.address()));
    let toml = format!(
        "[frontend.web]\nmode = 'http'\nbind = '127.0.0.1:0'\nlog = '{} user'\nlog-format = 'x'",
        server.address()
    );
    for (text, tag) in [(cfg, "haproxy"), (toml, "ringway")] {
        let ringway = crate::support::Ringway::start(&text);
        get(&mut ringway.connect(), "", "");
        while !server.next().contains(&format!(" {tag}[{}]: ", ringway.pid())) {}
    }
}

#[test]
fn steps_without_close_log_no_end_but_still_log_a_bad_request() {
    let server = Syslog::new();
    let ringway = start(&format!(
        "{WEB} log {} format raw user\n log-format %OG\n log-steps request",
        server.address()
    ));
    let mut client = ringway.connect();
    get(&mut client, "", "");
    client.send("bad\r\n\r\n").expect_refusal(400);
    assert_eq!([server.next(), server.next()], ["txn_request", "sess_error"]);
}

#[test]
fn each_logger_gets_the_line_and_the_tag_of_its_own_profile() {
    let (plain, profiled) = (Syslog::new(), Syslog::new());
    let ringway = start(&format!(
        "log-profile p\n log-tag own\n on close sd [x]\n on error format 'failed %ST'\n on any drop\n\
         log-profile chosen\n log-tag ruled\n on http-req format chosen\n\
         frontend web\n bind 127.0.0.1:0\n log-format %HP\n log-tag usual\n\
         log {} format rfc5424 user\n log {} format rfc5424 profile p user\n\
         http-request do-log if {{ path /twice }}\n http-request do-log profile chosen if {{ path /chosen }}\n\
         http-request deny if {{ path /denied }}\n http-request return status 204",
        plain.address(),
        profiled.address()
    ));
    let mut client = ringway.connect();
    ["twice", "chosen", "denied"].iter().for_each(|path| _ = get(&mut client, path, ""));
    let expect = |server: &Syslog, lines: &[(&str, &str)]| {
        for (tag, rest) in lines {
            let line = server.next();
            assert!(line.ends_with(&format!(" {tag} {} - {rest}", ringway.pid())), "{line}");
        }
    };
    let (twice, chosen) = (("usual", "- /twice"), ("ruled", "- chosen"));
    expect(&plain, &[twice, twice, chosen, ("usual", "- /chosen"), ("usual", "- /denied")]);
    expect(
        &profiled,
        &[("own", "[x] /twice"), chosen, ("own", "[x] /chosen"), ("own", "- failed 403")],
    );
}

#[test]
fn a_stream_that_outlasts_a_change_of_profiles_is_still_logged_once() {
    let (server, origin) = (Syslog::new(), Origin::new());
    let text = |profile: &str| {
        format!(
            "log-profile p\n on any format new\nlisten web\n bind 127.0.0.1:0\n server a {}\n\
             log-format old\n log {} format raw {profile} user",
            origin.address(),
            server.address()
        )
    };
    let ringway = start(&text(""));
    let mut client = ringway.connect();
    client.send(GET);
    let mut upstream = origin.accept();
    ringway.reload(&config(&text("profile p")));
    upstream.expect(GET).send(OK);
    client.expect(OK).send(GET);
    upstream.expect(GET).send(OK);
    assert_eq!([server.next(), server.next()], ["old", "new"]);
}

#[test]
fn termination_events_name_the_layer_that_failed() {
    let (server, (_guard, dead)) = (Syslog::new(), refusing_address());
    let ringway = start(&format!(
        "listen web\n bind 127.0.0.1:0\n retries 0\n server a {dead}\n log-format %[term_events]\n log {} format raw user",
        server.address()
    ));
    get(&mut ringway.connect(), "", "");
    assert_eq!(server.next(), "{,-,-,connect_failed,-,-,EREFUSED}");
}
