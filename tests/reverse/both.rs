//! Ringway at both ends.

use ringway_protocols::websocket::accept;

use super::{agent_config, edge_config, near_and_far};
use crate::support::h2::H2;
use crate::support::{CORES, Origin, Peer, Pki, Responder, Ringway, noise};

fn pair(cores: usize, origin: std::net::SocketAddr) -> (Ringway, Ringway) {
    let edge = Ringway::start(&edge_config(cores, "", ""));
    let lines = format!("nbconn 2\n server o {origin}");
    let agent = Ringway::start(&agent_config(cores, edge.address(), &lines, "proto h2"));
    edge.await_counter("server web/a", "idle", 2);
    (edge, agent)
}

#[test]
fn no_request_is_lost_while_connections_are_replaced() {
    for cores in CORES {
        let origin = Responder::new("a");
        let (edge, agent) = pair(cores, origin.address);
        let lines = format!(
            "nbconn 2\n server o {}\nglobal\n tune.h2.fe.max-total-streams 300",
            origin.address
        );
        agent.reload(&agent_config(cores, edge.address(), &lines, "proto h2"));
        let address = edge.addresses()[3];
        std::thread::scope(|scope| {
            for _ in 0..16 {
                scope.spawn(move || {
                    let mut client = Peer::connect(address);
                    (0..60).for_each(|_| assert_eq!(client.get(), "a"));
                });
            }
        });
        assert!(edge.counter("server web/a", "connects") > 2);
    }
}

#[test]
fn large_bodies_and_trailers_pass_both_ways() {
    let (origin, body) = (Origin::new(), noise(1, 3 << 20));
    let (edge, _agent) = pair(2, origin.address());
    let message = |start: &str| {
        let head = format!("{start}\r\ntransfer-encoding: chunked\r\n\r\n{:x}\r\n", body.len());
        [head.as_bytes(), &body, b"\r\n0\r\nx-sum: 1\r\n\r\n"].concat()
    };
    let pass = |from: &Peer, start: &str, to: &mut dyn FnMut() -> (Vec<u8>, String)| {
        let (mut writer, bytes) = (from.writer(), message(start));
        let sender = std::thread::spawn(move || _ = writer.send(bytes));
        let (received, trailers) = to();
        assert!(received == body && trailers.contains("x-sum: 1"));
        sender.join().unwrap();
    };
    let read = |peer: &mut Peer| (peer.head(), peer.chunked_body()).1;
    for mut client in near_and_far(&edge) {
        let mut server = None;
        pass(&client, "PUT / HTTP/1.1\r\nhost: a", &mut || read(server.insert(origin.accept())));
        pass(&server.unwrap(), "HTTP/1.1 200 OK\r\nconnection: close", &mut || read(&mut client));
    }
}

#[test]
fn a_websocket_passes_on_every_core() {
    let origin = Origin::new();
    let (edge, _agent) = pair(2, origin.address());
    for client in near_and_far(&edge) {
        let mut client = H2::client(client, &[]);
        client.request(1, "CONNECT /chat", ":protocol: websocket", false).data(1, "ping", false);
        let mut server = origin.accept();
        let key = server.head().split_once("sec-websocket-key: ").unwrap().1[..24].to_owned();
        server.send(format!(
            "HTTP/1.1 101 \r\nconnection: upgrade\r\nupgrade: websocket\r\nsec-websocket-accept: {}\r\n\r\n",
            accept(key.as_bytes())
        ));
        server.expect("ping").send("pong");
        client.expect("1 :status: 200").expect("1 DATA pong").data(1, "", true);
        server.expect_end();
    }
}

/// The two files of the manual, with addresses and certificates of the test's.
#[test]
fn the_manuals_agent_is_known_by_its_certificate() {
    let (pki, origin) = (Pki::new(), Responder::new("a"));
    pki.write("edge.pem", pki.root.issue("edge.example.test").bundle());
    pki.write("agent.pem", pki.root.issue("shop.example.test").bundle());
    let page = include_str!("../../docs/reverse-http.md");
    let block = |syntax: &str| page.split(syntax).nth(1).unwrap().split("```").next().unwrap();
    let start = |text: String| {
        let mut command = std::process::Command::new(Ringway::BINARY);
        command.current_dir(pki.path());
        Ringway::start_with(command, &text)
    };
    let edge =
        start(block("```haproxy").replace(":8443", "127.0.0.1:0").replace(":8080", "127.0.0.1:0"));
    let agent = block("```toml").replace("192.0.2.1:8443", &edge.address().to_string());
    let _agent = start(agent.replace("127.0.0.1:3000", &origin.address.to_string()));
    edge.await_counter("server sites/agents", "idle", 2);
    for (host, status) in [("shop.example.test", 200), ("other.example.test", 503)] {
        let mut client = Peer::connect(edge.addresses()[1]);
        assert_eq!(
            client.send(format!("GET / HTTP/1.1\r\nhost: {host}\r\n\r\n")).response().0,
            status
        );
    }
}

#[test]
fn a_stopping_edge_serves_last_requests_and_the_agent_moves_to_its_successor() {
    let origin = Responder::new("a");
    let (edge, _agent) = pair(2, origin.address);
    let text = |cores| edge_config(cores, "", "\n option idle-close-on-response");
    edge.reload(&text(2));
    let [mut near, mut far] = near_and_far(&edge);
    assert_eq!(near.get() + &far.get(), "aa");
    let old = edge.worker();
    edge.reload(&text(1));
    edge.await_log("stopping once");
    assert_eq!(near.get() + &far.get(), "aa");
    crate::support::eventually("a new process serves", || edge.worker() != old);
    assert_eq!(Peer::connect(edge.addresses()[3]).get(), "a");
}
