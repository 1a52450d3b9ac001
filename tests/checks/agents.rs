//! Agents, and the commands for them.

use super::{answers, await_cell, cell, config, start};
use crate::support::{CORES, Origin, Responder, Ringway, refusing_address};

/// Has the agent say `line`, and waits until Ringway asks again, by when it has acted.
fn say(agent: &Origin, line: &str) {
    agent.accept().send(line).half_close().expect_end();
    agent.accept().send("\n").expect_end();
}

fn asking(agent: &Origin) -> String {
    format!("agent-check agent-port {} agent-inter 50ms", agent.address().port())
}

#[test]
fn an_agent_sets_the_weight_the_limit_and_the_state() {
    for threads in CORES {
        let (a, b, agent) = (Responder::new("a"), Responder::new("b"), Origin::new());
        let servers =
            format!("server a {} weight 4 {}\n server b {}", a.address, asking(&agent), b.address);
        let ringway = Ringway::start(&config(threads, &servers));
        let shares = || answers(&ringway, 6).matches('a').count();
        say(&agent, "50% maxconn:7\n");
        assert_eq!((shares(), &*cell(&ringway, "web,a", "slim")), (4, "7"));
        say(&agent, "weight:1,drain\r\n");
        assert_eq!((shares(), &*cell(&ringway, "web,a", "status")), (0, "DRAIN"));
        say(&agent, "maint\n");
        assert_eq!(cell(&ringway, "web,a", "status"), "MAINT");
        say(&agent, "READY\tstopped #for repairs\n");
        assert_eq!((shares(), &*cell(&ringway, "web,a", "status")), (0, "DOWN (agent)"));
        ringway.await_log("via agent : stopped (for repairs)");
        say(&agent, "up\n");
        assert_eq!((shares(), &*ringway.ask("get weight web/a")), (3, "1 (initial 4)"));
    }
}

#[test]
fn what_is_cut_short_unknown_or_out_of_range_changes_nothing() {
    let (origin, agent) = (Responder::new("a"), Origin::new());
    let ringway = start(&format!("server a {} weight 9 {}", origin.address, asking(&agent)));
    for line in ["down", "weight:257 -5% maxconn:x 5 downs\n", "\u{1b}[2J\n", "#down\n"] {
        say(&agent, line);
    }
    let mut flood = agent.accept();
    let _ = flood.try_send("x ".repeat(4096) + "down\n");
    flood.expect_gone();
    await_cell(&ringway, "web,a", "agent_status", "L7RSP");
    assert_eq!(["weight", "agent_health"].map(|name| cell(&ringway, "web,a", name)), ["9", "1"]);
    assert_eq!(answers(&ringway, 1), "a");
}

#[test]
fn a_server_is_up_only_if_its_check_and_its_agent_both_say_so() {
    let (origin, agent) = (Responder::new("a"), Origin::new());
    let ringway = start(&format!(
        "option httpchk /health\n server a {} {} {}",
        origin.address,
        super::EAGER,
        asking(&agent)
    ));
    origin.set_health(500);
    await_cell(&ringway, "web,a", "status", "DOWN");
    say(&agent, "up\n");
    assert_eq!(cell(&ringway, "web,a", "status"), "DOWN");
    say(&agent, "fail\n");
    origin.set_health(200);
    await_cell(&ringway, "web,a", "check_status", "L7OK");
    assert_eq!(cell(&ringway, "web,a", "status"), "DOWN (agent)");
    ringway.ask("set server web/a agent up");
    assert_eq!(answers(&ringway, 1), "a");
}

#[test]
fn commands_move_pause_and_resume_an_agent_and_a_reload_keeps_that() {
    let (origin, (_held, nowhere), agent) =
        (Responder::new("a"), refusing_address(), Origin::new());
    let text = config(
        1,
        &format!(
            "server a {0} agent-check agent-port {1} agent-inter 50ms\n server b {0}",
            origin.address,
            nowhere.port()
        ),
    );
    let ringway = Ringway::start(&text);
    await_cell(&ringway, "web,a", "agent_status", "L4CON");
    assert_eq!(cell(&ringway, "web,BACKEND", "act"), "2");
    let port = agent.address().port();
    assert_eq!(ringway.ask("set server web/a agent-send hello"), "");
    assert_eq!(ringway.ask(&format!("set server web/a agent-addr 127.0.0.1 port {port}")), "");
    let mut late = agent.accept();
    late.expect("hello");
    ringway.ask("disable agent web/a");
    late.expect_gone();
    ringway.ask("set server web/a agent down");
    ringway.reload(&text.replace("roundrobin", "first"));
    assert_eq!(
        ["status", "agent_status"].map(|name| cell(&ringway, "web,a", name)),
        ["DOWN (agent)", ""]
    );
    ringway.ask("enable agent web/a");
    agent.accept().expect("hello").send("up\n");
    await_cell(&ringway, "web,BACKEND", "act", "2");
    assert!(ringway.ask("enable agent web/b").contains("not configured"));
    assert!(ringway.ask("set server web/b agent down").contains("not enabled"));
    assert!(ringway.ask("set server web/a agent-port 0").contains("no address"));
}

#[test]
fn many_agents_that_speak_at_once_are_all_obeyed() {
    let (origin, agent) = (Responder::new("a"), Origin::new());
    let port = agent.address().port();
    let server = |index| {
        format!(
            " server s{index} {} agent-check agent-port {port} agent-inter 1h\n",
            origin.address
        )
    };
    let ringway = start(&(0..200).map(server).collect::<String>());
    let mut all: Vec<_> = (0..200).map(|_| agent.accept()).collect();
    all.iter_mut().for_each(|peer| _ = peer.send("300%\n"));
    await_cell(&ringway, "web,BACKEND", "weight", "600");
}
