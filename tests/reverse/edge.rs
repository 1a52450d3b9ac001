//! `attach-srv` and servers at `rhttp@`, with agents that are driven by hand.

use std::process::Command;

use ringway_protocols::h2::frame::{GOAWAY, PING};
use rustix::process::Signal;

use super::{edge_config, near_and_far};
use crate::support::h2::{H2, STREAMS_SETTING, request};
use crate::support::{CORES, GET, OK, Peer, Ringway};

const POST: &str = "POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 0\r\n\r\n";

/// An agent whose connection can be used.
fn agent(edge: &Ringway, settings: &[(u16, u32)]) -> H2 {
    let before = edge.counter("server web/a", "connects");
    let agent = H2::client(edge.connect(), settings);
    edge.await_counter("server web/a", "connects", before + 1);
    agent
}

fn get(stream: u32) -> String {
    format!("{stream} {} END", request("GET /", ""))
}

#[test]
fn one_connection_serves_every_core() {
    for cores in CORES {
        let edge = Ringway::start(&edge_config(cores, "", "\n retries 0"));
        edge.addresses()[1..]
            .iter()
            .for_each(|&at| Peer::connect(at).send(GET).expect_refusal(503));
        let mut agent = agent(&edge, &[]);
        let mut clients = Vec::from(near_and_far(&edge));
        clients.extend((0..3 * cores).map(|_| Peer::connect(edge.addresses()[3])));
        clients.iter_mut().for_each(|client| _ = client.send(GET));
        let streams = || (1..).step_by(2).take(2 + 3 * cores);
        streams().for_each(|stream| _ = agent.expect(&get(stream)));
        streams().for_each(|stream| _ = agent.ok(stream));
        clients.iter_mut().for_each(|client| _ = client.expect(OK));
        assert_eq!(edge.counter("server web/a", "takeovers") > 0, cores > 1);
        assert_eq!(edge.counter("server web/a", "idle"), 1);
        drop(agent);
        edge.await_counter("server web/a", "idle", 0);
        near_and_far(&edge)[1].send(GET).expect_refusal(503);
    }
}

#[test]
fn a_request_gets_only_a_connection_of_its_name() {
    let text = edge_config(2, "name src", "pool-conn-name req.hdr(x-agent)\n retries 0");
    let edge = Ringway::start(&text);
    let from = |last| {
        let source = std::net::SocketAddr::from(([127, 0, 0, last], 0));
        H2::client(Peer::connect_with(edge.address(), |own| own.bind(&source.into()).unwrap()), &[])
    };
    let mut agents = [2, 3].map(from);
    edge.await_counter("server web/a", "idle", 2);
    let ask = |name: &str| format!("GET / HTTP/1.1\r\nhost: a\r\nx-agent: {name}\r\n\r\n");
    for (mut client, stream) in near_and_far(&edge).into_iter().zip([1, 3]) {
        for (agent, name) in agents.iter_mut().zip(["127.0.0.2", "127.0.0.3"]) {
            client.send(ask(name));
            assert!(agent.next().contains(name));
            agent.ok(stream);
            client.expect(OK);
        }
        client.send(ask("127.0.0.4")).expect_refusal(503);
    }
    near_and_far(&edge)[0].send(GET).expect_refusal(503);
}

#[test]
fn the_peers_limit_on_streams_holds_over_all_cores() {
    let edge = Ringway::start(&edge_config(8, "", ""));
    let mut agent = agent(&edge, &[(STREAMS_SETTING, 1)]);
    let mut clients: Vec<_> = (0..12).map(|_| Peer::connect(edge.addresses()[3])).collect();
    clients.iter_mut().for_each(|client| _ = client.send(GET));
    edge.await_counter("server web/a", "active", 12);
    for stream in (1..).step_by(2).take(12) {
        agent.expect(&get(stream)).sync().ok(stream);
    }
    clients.iter_mut().for_each(|client| _ = client.expect(OK));
}

#[test]
fn failures_mean_the_same_on_every_core() {
    let edge = Ringway::start(&edge_config(2, "", ""));
    for side in 0..2 {
        let asking = |text: &str| {
            let mut client = near_and_far(&edge).into_iter().nth(side).unwrap();
            client.send(text);
            client
        };
        let (mut first, mut client) = (agent(&edge, &[]), asking(GET));
        first.expect(&get(1)).reset(1, 2);
        client.expect_refusal(502);

        let client = asking(GET);
        first.expect(&get(3));
        client.reset();
        first.expect("3 RESET 8");

        let mut client = asking(GET);
        first.expect(&get(5)).headers(5, ":status: 103", false);
        first.headers(5, ":status: 200", false).data(5, "half", false);
        assert!(client.head().contains(" 103 ") && client.head().contains(" 200 "));
        client.expect("4\r\nhalf\r\n");
        first.reset(5, 2);
        assert_eq!(client.rest().0, b"");

        // When the connection is lost, only what is safe to repeat is sent again.
        let mut safe = asking(GET);
        first.expect(&get(7));
        let mut unsafe_ = asking(POST);
        first.expect_start("9 :method: POST");
        let mut second = agent(&edge, &[]);
        drop(first);
        second.expect(&get(1)).ok(1);
        safe.expect(OK);
        unsafe_.expect_refusal(502);

        // A request that the agent has not seen is safe, whatever it is.
        let mut client = asking(POST);
        second.expect_start("3 :method: POST");
        let mut third = agent(&edge, &[]);
        second.frame(GOAWAY, 0, 0, &[0, 0, 0, 1, 0, 0, 0, 0]);
        third.expect_start("1 :method: POST").ok(1);
        client.expect(OK);
        drop(third);
        edge.await_counter("server web/a", "idle", 0);
    }
}

#[test]
fn connections_outlast_a_reload_and_maintenance_but_not_their_server() {
    let text = edge_config(2, "", "");
    let edge = Ringway::start(&text);
    let (mut agent, [_, mut client]) = (agent(&edge, &[]), near_and_far(&edge));
    edge.ask("disable server web/a; enable server web/a");
    edge.reload(&edge_config(2, "", "weight 5"));
    client.send(GET);
    agent.expect(&get(1));
    edge.reload(&text.replace("web/a", "web/b").replace("server a", "server b"));
    agent.expect("GOAWAY 2147483647 0").ok(1).expect("GOAWAY 0 0");
    client.expect(OK);
}

#[test]
fn a_soft_stop_tells_the_agent_and_finishes_its_requests() {
    let mut edge = Ringway::start(&edge_config(2, "", ""));
    let (mut agent, [_, mut client]) = (agent(&edge, &[]), near_and_far(&edge));
    client.send(GET);
    agent.expect(&get(1));
    edge.signal(Signal::USR1);
    agent.expect("GOAWAY 2147483647 0").ok(1).expect("GOAWAY 0 0");
    assert_eq!(client.response(), (200, "ok".into()));
    drop((agent, client));
    assert!(edge.wait().success());
}

#[test]
fn a_connection_that_is_no_use_is_closed() {
    let text = edge_config(1, "", "pool-max-conn 1")
        .replace("agents\n", "agents\n timeout client-hs 1s\n");
    let edge = Ringway::start(&text);
    let mut first = agent(&edge, &[]);
    H2::client(edge.connect(), &[]).expect_start("GOAWAY");
    edge.await_counter("frontend agents", "denied-sessions", 1);
    edge.connect().send(GET).rest();
    edge.connect().rest();
    edge.await_counter("frontend agents", "handshake-errors", 2);
    first.sync();

    let edge = Ringway::start(&edge_config(1, "", "idle-ping 200ms"));
    assert_eq!(H2::client(edge.connect(), &[]).next_frame().0.kind, PING);
    let mut silent = H2::client(edge.connect(), &[]);
    silent.peer.rest();
    edge.await_counter("server web/a", "idle", 0);

    for (rule, server) in [("name ssl_c_s_dn(CN)", "pool-conn-name path"), ("", "ssl verify none")]
    {
        let edge = Ringway::start(&edge_config(1, rule, server));
        edge.connect().expect_gone();
        edge.await_counter("frontend agents", "denied-sessions", 1);
    }
}

#[test]
fn mistakes_are_named() {
    let agent = |bind, server| super::agent_config(1, ([127, 0, 0, 1], 1).into(), bind, server);
    let hidden = |text: String| text.replace("expose-experimental-directives", "");
    for (text, says) in [
        (hidden(edge_config(1, "", "")), "is experimental"),
        (hidden(agent("", "proto h2")), "is experimental"),
        (edge_config(1, "name src", ""), "give the server a `pool-conn-name`"),
        (edge_config(1, "", "check"), "cannot be checked"),
        (edge_config(1, "", "proto h1"), "only HTTP/2"),
        (edge_config(1, "", "ssl"), "`verify none`"),
        (edge_config(1, "", "send-proxy"), "opens no connection"),
        (edge_config(1, "", "").replace("rhttp@", "rhttp@x"), "nothing follows"),
        (edge_config(1, "", "").replace("rhttp@", "/a"), "is not `rhttp@`"),
        (edge_config(1, "", "").replace("web/a", "web/b"), "no server `web/b`"),
        (edge_config(1, "", "").replace("agents\n", "agents\n mode tcp\n"), "in http mode"),
        (edge_config(1, "", "\nglobal\n stats socket rhttp@web/a"), "cannot be at `rhttp@`"),
        (agent("", ""), "`proto h2`"),
        (agent("accept-proxy", "proto h2"), "on the server"),
        (agent("nbconn 1025", "proto h2"), "1024"),
        (agent("", "proto h2").replace("edge/e", "edge"), "rhttp@BACKEND/SERVER"),
    ] {
        let failure = Ringway::failure(Command::new(Ringway::BINARY), &text);
        let words: Vec<_> = failure.split_whitespace().filter(|word| *word != "|").collect();
        assert!(words.join(" ").contains(says), "{failure}");
    }
}

#[test]
fn an_http_check_asks_on_an_attached_connection_and_fails_without_one() {
    for cores in CORES {
        let check =
            "check inter 30s downinter 10ms rise 1\n option httpchk GET /up\n timeout check 30s";
        let edge = Ringway::start(&edge_config(cores, "", check));
        edge.await_log("no connection is attached");
        let mut agent = H2::client(edge.connect(), &[]);
        let request = agent.next();
        assert!(request.starts_with("1 ") && request.contains(":path: /up"), "{request}");
        agent.ok(1);
        edge.await_log("Server web/a is UP");
        let [_, mut far] = near_and_far(&edge);
        far.send(GET);
        agent.expect(&get(3)).ok(3);
        far.expect(OK);
    }
}
