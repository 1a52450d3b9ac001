//! `mode udp`

use std::net::{SocketAddr, UdpSocket};
use std::process::Command;

use rustix::process::Signal;

use crate::support::dns::Dnsmasq;
use crate::support::{ADMIN, DEADLINE, Ringway, eventually, noise};

/// A client or a server.
struct End(UdpSocket);

impl End {
    fn new() -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(DEADLINE)).unwrap();
        Self(socket)
    }

    /// One that takes datagrams from `peer` alone.
    fn facing(peer: SocketAddr) -> Self {
        let end = Self::new();
        end.0.connect(peer).unwrap();
        end
    }

    fn client(ringway: &Ringway) -> Self {
        Self::facing(ringway.carried("dgram+")[0])
    }

    /// One that holds its port and refuses all.
    fn closed() -> Self {
        Self::facing(([127, 0, 0, 1], 9).into())
    }

    fn address(&self) -> SocketAddr {
        self.0.local_addr().unwrap()
    }

    fn send(&self, bytes: impl AsRef<[u8]>) -> &Self {
        self.0.send(bytes.as_ref()).unwrap();
        self
    }

    /// Returns the sender.
    #[track_caller]
    fn expect(&self, bytes: impl AsRef<[u8]>) -> SocketAddr {
        let mut buffer = vec![0; 1 << 16];
        let (len, from) = self.0.recv_from(&mut buffer).unwrap();
        assert!(buffer[..len] == *bytes.as_ref(), "{}", buffer[..len.min(99)].escape_ascii());
        from
    }

    /// Sends `question` from `client`, and an answer back. Returns where it came from.
    #[track_caller]
    fn serve(&self, client: &Self, question: impl AsRef<[u8]>) -> SocketAddr {
        client.send(&question);
        let from = self.expect(&question);
        self.0.send_to(question.as_ref(), from).unwrap();
        client.expect(&question);
        from
    }
}

/// `text` goes on from inside a section that has these servers, named `s0` and so on.
fn config(servers: &[&End], text: &str) -> String {
    let line = |(index, own): (usize, &&End)| format!(" server s{index} {}\n", own.address());
    let servers: String = servers.iter().enumerate().map(line).collect();
    format!(
        "{ADMIN}listen dns\n mode udp\n bind 127.0.0.1:0\n balance roundrobin\n \
         log stderr format raw local0\n log-format '%s %ts %U %B %rc'\n{servers} {text}\n"
    )
}

#[test]
fn each_flow_keeps_its_server_and_its_own_port() {
    let (a, b) = (End::new(), End::new());
    let ringway = Ringway::start(&config(&[&a, &b], ""));
    let clients = [0; 3].map(|_| End::client(&ringway));
    let ports = [a.serve(&clients[0], "x"), b.serve(&clients[1], "y"), a.serve(&clients[2], "z")];
    assert_ne!(ports[0], ports[2]);
    for len in [0, 1, 1500, 65_507] {
        assert_eq!(a.serve(&clients[0], noise(1, len)), ports[0]);
    }
    // Only the server that was asked may answer, and it may do so more than once.
    b.0.send_to(b"forged", ports[0]).unwrap();
    a.0.send_to(b"more", ports[0]).unwrap();
    clients[0].expect("more");
    assert_eq!(ringway.counter("frontend dns", "datagrams-in"), 7);
    assert_eq!(ringway.counter("server dns/s0", "datagrams-out"), 7);
}

#[test]
fn algorithms_count_flows_and_hash_their_addresses() {
    for (algorithm, limit, shares) in
        [("leastconn", 8, [4, 4]), ("first", 5, [5, 3]), ("source", 8, [8, 0])]
    {
        let servers = [End::new(), End::new()];
        let [a, b] = servers.each_ref().map(End::address);
        let text = format!("balance {algorithm}\n server a {a} maxconn {limit}\n server b {b}");
        let ringway = Ringway::start(&config(&[], &text));
        let clients: Vec<_> = (0..8).map(|_| End::client(&ringway)).collect();
        for (count, client) in (1..).zip(&clients) {
            client.send("q");
            ringway.await_counter("backend dns", "datagrams-in", count);
        }
        let mut found =
            ["a", "b"].map(|name| ringway.counter(&format!("server dns/{name}"), "total"));
        found.sort_by(|a, b| b.cmp(a));
        assert_eq!(found, shares, "{text}");
    }
}

#[test]
fn a_flow_expires_and_is_logged() {
    let server = End::new();
    let ringway = Ringway::start(&config(&[&server], "timeout client 500ms"));
    let client = End::client(&ringway);
    server.serve(&client, "abc");
    ringway.await_log("s0 -- 3 3 0");
    ringway.await_counter("frontend dns", "active", 0);
    server.serve(&client, "again");
    assert_eq!(ringway.counter("server dns/s0", "total"), 2);
}

#[test]
fn a_reply_comes_from_the_address_that_was_asked() {
    let server = End::new();
    let ringway = Ringway::start(&format!(
        "[listen.dns]\nmode = 'udp'\nbind = [{{ address = 'udp@:0', interface = 'lo' }}]\nserver.a = 'udp@{}'\n",
        server.address()
    ));
    for last in [5, 6] {
        server.serve(
            &End::facing(([127, 0, 0, last], ringway.carried("dgram+")[0].port()).into()),
            "x",
        );
    }
}

#[test]
fn each_datagram_is_balanced_and_a_flow_ends_with_its_answers() {
    let (a, b) = (End::new(), End::new());
    let text = "option udp-per-datagram\n udp-responses 1\n timeout server 2s";
    let ringway = Ringway::start(&config(&[&a, &b], text));
    let client = End::client(&ringway);
    client.send("1").send("2");
    let (first, second) = (a.expect("1"), b.expect("2"));
    for (server, answer, to) in [(&b, "two", second), (&a, "one", first)] {
        server.0.send_to(answer.as_bytes(), to).unwrap();
        client.expect(answer);
    }
    ringway.await_log("s1 -- 2 6 0");
    client.send("3");
    ringway.await_log("s0 sD 1 0 0");
}

#[test]
fn a_late_answer_reaches_no_later_flow_and_each_has_a_new_port() {
    let server = End::new();
    let ringway =
        Ringway::start(&config(&[&server], "udp-responses 1").replace("nbthread 2", "nbthread 1"));
    let mut askers = Vec::new();
    for round in 1..=40 {
        let client = End::client(&ringway);
        client.send("q");
        let asker = server.expect("q");
        for &old in askers.iter().filter(|&&old| old != asker) {
            server.0.send_to(b"late", old).unwrap();
        }
        server.0.send_to(b"a", asker).unwrap();
        client.expect("a");
        ringway.await_counter("frontend dns", "datagrams-out", round);
        askers.push(asker);
    }
    askers.sort();
    askers.dedup();
    assert!(askers.len() > 30, "{askers:?}");
}

#[test]
fn one_way_datagrams_are_shared_out_and_get_no_answer() {
    let (a, b) = (End::new(), End::new());
    let ringway = Ringway::start(&config(&[&a, &b], "option udp-per-datagram\n udp-responses 0"));
    let client = End::client(&ringway);
    (0..100).for_each(|number| _ = client.send(number.to_string()));
    let senders: Vec<_> =
        (0..100).map(|number| [&a, &b][number % 2].expect(number.to_string())).collect();
    a.0.send_to(b"unasked", senders[0]).unwrap();
    ringway.await_counter("server dns/s0", "datagrams-dropped", 1);
    assert_eq!(ringway.counter("frontend dns", "datagrams-out"), 0);
}

#[test]
fn a_refused_datagram_goes_to_another_server() {
    let (dead, alive) = (End::closed(), End::new());
    let ringway = Ringway::start(&config(&[&dead, &alive], "udp-responses 1"));
    alive.serve(&End::client(&ringway), "x");
    ringway.await_log("s1 -- 1 1 +1");
    let alone = Ringway::start(&config(&[&dead], ""));
    End::client(&alone).send("x");
    alone.await_log("s0 SD 1 0 ");
}

#[test]
fn maxconn_bounds_the_flows() {
    let server = End::new();
    let ringway =
        Ringway::start(&config(&[&server], "maxconn 2").replace("nbthread 2", "nbthread 1"));
    let clients = [0; 3].map(|_| End::client(&ringway));
    server.serve(&clients[0], "a");
    server.serve(&clients[1], "b");
    clients[2].send("dropped");
    ringway.await_counter("frontend dns", "datagrams-dropped", 1);
    server.serve(&clients[0], "still");
}

#[test]
fn rules_see_the_addresses_and_the_first_datagram() {
    let (usual, other) = (End::new(), End::new());
    let ringway = Ringway::start(&config(
        &[&usual],
        &format!(
            "stick-table type ip size 10 store conn_cnt\n tcp-request connection track-sc0 src\n \
             tcp-request connection reject if {{ sc_conn_cnt(0) gt 3 }}\n \
             tcp-request content reject if {{ req.payload(0,3) -m str bad }}\n \
             use_backend other if {{ req.len gt 4 }}\nbackend other\n mode udp\n server o {}",
            other.address()
        ),
    ));
    let clients = [0; 4].map(|_| End::client(&ringway));
    usual.serve(&clients[0], "four");
    other.serve(&clients[1], "longer");
    clients[2].send("bad");
    ringway.await_log("<NOSRV> PR 3 0 0");
    clients[3].send("late");
    ringway.await_counter("frontend dns", "denied-connections", 1);
    usual.serve(&clients[0], "bad, but not the first");
}

#[test]
fn a_flow_outlasts_a_reload_but_not_its_server() {
    let (a, b) = (End::new(), End::new());
    let text = config(&[&a, &b], "");
    let ringway = Ringway::start(&text);
    let client = End::client(&ringway);
    let port = a.serve(&client, "x");
    ringway.reload(&text.replace("roundrobin", "first"));
    assert_eq!(a.serve(&client, "y"), port);
    ringway.ask("disable server dns/s0");
    // Every core has the change once each has answered this.
    ringway.ask("show sess");
    b.serve(&client, "z");
}

#[test]
fn a_check_over_udp_takes_a_server_down() {
    let (server, dead) = (End::new(), End::closed());
    let text = format!(
        "option tcp-check\n tcp-check send ping\n tcp-check expect string pong\n timeout check 20s\n \
         default-server check check-udp inter 20ms fall 1\n server a {}\n server b {}",
        server.address(),
        dead.address()
    );
    let ringway = Ringway::start(&config(&[], &text));
    ringway.await_log("dns/b is DOWN");
    server.0.send_to(b"pong", server.expect("ping")).unwrap();
    server.expect("ping");
    assert!(
        ringway
            .ask("show stat")
            .lines()
            .any(|line| line.starts_with("dns,a,") && line.contains("L7OK"))
    );
}

#[test]
fn a_soft_stop_delivers_the_answers_that_are_due() {
    let server = End::new();
    let mut ringway = Ringway::start(&config(&[&server], "timeout client 1h"));
    let (idle, waiting) = (End::client(&ringway), End::client(&ringway));
    server.serve(&idle, "done");
    waiting.send("q");
    let asker = server.expect("q");
    assert!(ringway.ask("show sess").contains("proto=udp4"));
    ringway.signal(Signal::USR1);
    ringway.await_log("s0 -- 4 4 0");
    server.0.send_to(b"a", asker).unwrap();
    waiting.expect("a");
    assert!(ringway.wait().success());
}

#[test]
fn what_udp_cannot_do_is_an_error_at_load() {
    for (text, error) in [
        ("server a 127.0.0.1:1 send-proxy", "a UDP server cannot use the PROXY"),
        ("server a 127.0.0.1:1 ssl verify none", "there is no DTLS"),
        ("server a /a/socket", "a UDP server needs an IP address"),
        ("server a 127.0.0.1:1 check check-udp", "needs a question and an answer"),
        ("default_backend base\nbackend base", "is in udp mode, but backend"),
        ("\nlisten web\n bind udp@:0", "a UDP bind needs udp mode"),
    ] {
        let log = Ringway::failure(Command::new(Ringway::BINARY), &config(&[], text));
        assert!(log.contains(error), "{log}");
    }
}

#[test]
#[ignore = "needs dnsmasq and dig"]
fn dig_gets_answers_from_two_servers_and_survives_the_loss_of_one() {
    let mut servers =
        [1, 2].map(|last| Dnsmasq::start(&[format!("host-record=a.test,192.0.2.{last}")]));
    let text = format!(
        "option udp-per-datagram\n udp-responses 1\n server a {} check inter 100ms\n server b {} check inter 100ms",
        servers[0].address, servers[1].address
    );
    let ringway = Ringway::start(&config(&[], &text));
    let dig = || {
        let port = ringway.carried("dgram+")[0].port().to_string();
        let words = ["-r", "@127.0.0.1", "-p", &port, "+short", "+tries=1", "+time=20", "a.test"];
        String::from_utf8(Command::new("dig").args(words).output().unwrap().stdout).unwrap()
    };
    assert_eq!([dig(), dig()], ["192.0.2.1\n", "192.0.2.2\n"]);
    servers[0].stop();
    eventually("a check finds that out", || {
        assert_eq!(dig(), "192.0.2.2\n");
        ringway.counter("server dns/a", "downs") == 1
    });
    assert_eq!(dig(), "192.0.2.2\n");
}
