//! What agents are sent, and what they can set.

use super::{Link, SIMPLE, TELL, config, set, start, text};
use crate::support::{GET, OK, Origin, Ringway};

#[test]
fn a_message_carries_typed_samples_and_an_answer_sets_only_known_variables() {
    let file = "spoe-agent waf\n messages check never\n use-backend agents\n register-var-names kept\n\
                spoe-message check\n args ip=src tls=ssl_fc int(300) none=req.hdr(a=b)\n args bin(00ff)\n event on-frontend-http-request\n\
                spoe-message never\n acl post method POST\n event on-frontend-http-request if post";
    let rules = " http-request set-var(txn.waf.gone) str(a)\n http-request set-var(txn.secret) str(a)\n \
                 http-request return status 200 content-type text/plain lf-string %[var(sess.waf.number)],%[var(txn.waf.word)]";
    let rig = start(file, rules, "");
    let (mut client, mut link) = (rig.request("/"), rig.greet(""));
    let proc = |name| [&[1, 3, 0][..], &text(name), &[0x11]].concat();
    let actions =
        [set("word", "hi"), b"\x01\x03\x01\x06number\x02\x07".into(), proc("kept"), proc("other")]
            .concat();
    let wanted =
        b"\x05check\x05\x02ip\x06\x7f\0\0\x01\x03tls\x01\0\x04\xfc\x03\x04none\0\0\x09\x02\0\xff";
    assert_eq!(link.answer(&actions), wanted);
    assert_eq!(client.response().1, "7,hi");
    assert!(rig.ringway.ask("get var proc.waf.kept").contains("<1>"));
    assert!(!rig.ringway.ask("get var proc.waf.other").contains("<1>"));
    client.send(GET);
    link.answer(b"\x02\x02\x01\x06number");
    assert_eq!(client.response().1, ",");
}

#[test]
fn force_set_var_makes_any_variable_and_an_empty_ack_completes_at_once() {
    let rig = start(&format!("{SIMPLE} option force-set-var\n timeout processing 1h"), TELL, "");
    let (mut client, mut link) = (rig.request("/"), rig.greet(""));
    link.answer(b"\x01\x03\x00\x03new\x11");
    assert_eq!(client.response().1, "/");
    assert!(rig.ringway.ask("get var proc.waf.new").contains("<1>"));
    client.send(GET);
    link.answer(b"");
    assert_eq!(client.response().1, "/");
    assert_eq!(rig.ringway.counter("backend agents", "spoe-events"), 2);
}

#[test]
fn events_and_groups_come_in_order_and_are_logged() {
    let scope = |name: &str, events: &[&str]| {
        let messages: String = events
            .iter()
            .map(|event| format!("spoe-message {event}\n event on-{event}\n"))
            .collect();
        format!(
            "[{name}]\nspoe-agent {name}\n use-backend agents\n messages {}\n groups g\n log stderr format raw local0\n\
             spoe-group g\n messages grouped\nspoe-message grouped\n{messages}",
            events.join(" ")
        )
    };
    let front = [
        "client-session",
        "frontend-tcp-request",
        "frontend-http-request",
        "server-session",
        "tcp-response",
        "http-response",
    ];
    let file =
        scope("front", &front) + &scope("back", &["backend-tcp-request", "backend-http-request"]);
    let (origin, agent, folder) = (Origin::new(), Origin::new(), tempfile::TempDir::new().unwrap());
    let rules = format!(
        " http-request send-spoe-group front g\n http-response set-header x-by %[var(txn.front.by)]\n use_backend site\n\
         backend site\n filter spoe engine back config FILE\n server a {}",
        origin.address()
    );
    let text = config(&folder, &file, &rules, &format!(" server a {}", agent.address()));
    let ringway = Ringway::start(&text.replace("spoe config", "spoe engine front config"));
    let mut client = ringway.connect();
    client.send(GET);
    let expect = |link: &mut Link, names: &[&str]| {
        for name in names {
            assert_eq!(link.answer(&set("by", name)), [super::text(name), vec![0]].concat());
        }
    };
    let mut link = Link::greet(&agent, "");
    expect(&mut link, &[front[0], front[1], front[2], "grouped"]);
    expect(&mut Link::greet(&agent, ""), &["backend-tcp-request", "backend-http-request"]);
    origin.accept().send(OK).head();
    expect(&mut link, &front[3..]);
    assert!(client.head().contains("x-by: http-response"));
    let line = ringway.await_line(|line| line.starts_with("SPOE: [front] <GROUP:g> sid="));
    assert!(line.contains(" st=0 ") && line.ends_with(" 0/4"), "{line}");
}

#[test]
fn an_agent_decides_on_a_tcp_connection() {
    let origin = Origin::new();
    let rules = format!(
        " mode tcp\n tcp-request content reject if {{ var(txn.waf.score) -m str bad }}\n server a {}",
        origin.address()
    );
    let rig = start(&SIMPLE.replace("on-frontend-http-request", "on-client-session"), &rules, "");
    let (mut refused, mut link) = (rig.ringway.connect(), rig.greet(""));
    link.answer(&set("score", "bad"));
    refused.expect_gone();
    let mut admitted = rig.ringway.connect();
    admitted.send("hello");
    link.answer(b"");
    origin.accept().expect("hello");
}

#[test]
fn pipelined_frames_share_a_connection_and_are_answered_in_any_order() {
    let rig = start(SIMPLE, TELL, "");
    let (mut first, mut link) = (rig.request("/1"), rig.greet("pipelining"));
    let one = link.notice();
    let mut second = rig.request("/2");
    assert!(link.answer(&set("score", "b")).ends_with(b"/2"));
    assert_eq!(second.response().1, "b/");
    link.ack(&one, &set("score", "a"));
    assert_eq!(first.response().1, "a/");
    assert!(!rig.agent.was_reached());
}

#[test]
fn without_pipelining_each_waiting_frame_gets_a_connection() {
    for (option, capabilities) in [("", ""), (" no option pipelining", "pipelining")] {
        let rig = start(&format!("{SIMPLE}{option}"), TELL, "");
        let clients = ["/1", "/2"].map(|path| rig.request(path));
        let mut links = [(); 2].map(|()| rig.greet(capabilities));
        let notices = links.each_mut().map(Link::notice);
        for (link, notice) in links.iter_mut().zip(&notices) {
            link.ack(notice, &set("score", &char::from(*notice.1.last().unwrap()).to_string()));
        }
        assert_eq!(clients.map(|mut client| client.response().1), ["1/", "2/"]);
    }
}

#[test]
fn a_frontend_s_filter_has_the_backend_s_events_and_a_reload_closes_its_idle_connections() {
    let (agent, folder) = (Origin::new(), tempfile::tempdir().unwrap());
    let (file, rules) = (
        SIMPLE.replace("frontend", "backend"),
        format!(" default_backend site\nbackend site\n{TELL}"),
    );
    let text = config(
        &folder,
        &file,
        &rules,
        &format!(" timeout server 1h\n server a {}", agent.address()),
    );
    let text = text.replace("listen web", "frontend web");
    let ringway = Ringway::start(&text);
    let mut client = ringway.connect();
    for _ in 0..2 {
        client.send(GET);
        let mut link = Link::greet(&agent, "");
        link.answer(&set("score", "9"));
        assert_eq!(client.response().1, "9/");
        ringway.reload(&text);
        link.expect_disconnect(0);
    }
}

#[test]
fn the_total_time_is_set_and_only_errors_need_be_logged() {
    let options =
        " option set-total-time total\n option dontlog-normal\n log stderr format raw local0";
    let rules = " http-request deny unless { var(txn.waf.total) -m int ge 0 }\n";
    let rig = start(&format!("{SIMPLE}{options}"), &format!("{rules}{TELL}"), "");
    let (mut client, mut link) = (rig.request("/"), rig.greet(""));
    link.answer(b"");
    assert_eq!(client.response(), (200, "/".into()));
    rig.ringway.ask("disable server agents/a");
    assert_eq!(client.send(GET).response(), (200, "/257".into()));
    let first = rig.ringway.await_line(|line| line.starts_with("SPOE: "));
    assert!(first.contains(" st=257 "), "{first}");
}
