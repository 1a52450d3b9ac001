//! Counts that are added up over a fleet, through a real Redis.

use std::net::{SocketAddr, TcpStream};
use std::process::{Command, Stdio};

use socket2::{Domain, Socket, Type};

use super::{admitted, await_entry, config, says};
use crate::peers::{Killed, output};
use crate::support::{Pki, Ringway, eventually};

/// A port that Redis can take, and that nobody else is given meanwhile.
struct Port(Socket);

impl Port {
    fn new() -> Self {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.set_reuse_address(true).unwrap();
        socket.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
        Self(socket)
    }

    fn address(&self) -> SocketAddr {
        self.0.local_addr().unwrap().as_socket().unwrap()
    }

    /// Starts Redis with these options, in which `PORT` is this port.
    fn serve(&self, options: &str) -> impl Sized + use<> {
        let (folder, mut command) = (tempfile::tempdir().unwrap(), Command::new("redis-server"));
        let options = options.replace("PORT", &self.address().port().to_string());
        command
            .args(["--bind", "127.0.0.1", "--save", "", "--requirepass", "s3cret"])
            .args(options.split(' '));
        let child =
            Killed(command.current_dir(folder.path()).stdout(Stdio::null()).spawn().unwrap());
        eventually("Redis starts", || TcpStream::connect(self.address()).is_ok());
        (child, folder)
    }
}

fn node(store: &str) -> Ringway {
    Ringway::start(&config(
        2,
        &format!(
            "stick-table type ip size 100k expire 2h store http_req_cnt,http_req_rate(1h) aggregate {store}\n \
             http-request track-sc0 src\n http-request deny if {{ sc0_http_req_rate gt 1000 }}{}",
            says("ok")
        ),
    ))
}

fn await_sum(nodes: &[Ringway], sum: usize) {
    let values = format!("http_req_cnt={sum} http_req_rate(3600000)={sum}");
    nodes.iter().for_each(|node| await_entry(node, "web", "127.0.0.1", &values));
}

#[test]
#[ignore = "needs redis-server"]
fn three_nodes_share_a_limit_serve_on_without_the_store_and_count_nothing_twice() {
    let port = Port::new();
    let redis = port.serve("--port PORT");
    let nodes = [(); 3].map(|()| node(&format!("redis://:s3cret@{}", port.address())));
    nodes.iter().for_each(|node| assert_eq!(admitted(node, 4, 50), 200));
    await_sum(&nodes, 600);
    // Nodes of later releases must meet these under the same names.
    let mut ask = Command::new("redis-cli");
    ask.args(["-h", "127.0.0.1", "-p", &port.address().port().to_string(), "keys", "*"]);
    let keys = String::from_utf8(output(ask.env("REDISCLI_AUTH", "s3cret"))).unwrap();
    for name in ["ringway:1:web:changes", "ringway:1:web:key:"] {
        assert!(keys.lines().any(|key| key.starts_with(name)), "{keys}");
    }
    drop(redis);
    for node in &nodes {
        node.await_log("table web: its store is down");
        assert_eq!(admitted(node, 4, 25), 100);
    }
    await_sum(&nodes, 700);
    let _redis = port.serve("--port PORT");
    nodes[0].await_log("table web: its store is up again");
    await_sum(&nodes, 900);
    // A new process goes on with the share of the old one.
    let old = nodes[1].worker();
    assert!(nodes[1].ask("reload upgrade").contains("has taken over"));
    eventually("the old process stops", || (0..20).all(|_| nodes[1].worker() != old));
    await_sum(&nodes, 900);
    assert_eq!(admitted(&nodes[1], 4, 50), 100);
    await_sum(&nodes, 1100);
    assert_eq!(admitted(&nodes[2], 4, 5), 0);
    assert!(!nodes[0].log().contains("s3cret"));
}

#[test]
#[ignore = "needs redis-server"]
fn the_store_is_verified_over_tls() {
    let (pki, other, port) = (Pki::new(), Pki::new(), Port::new());
    let path = pki.write("store.pem", pki.root.issue("127.0.0.1").bundle()).path().display();
    let _redis = port.serve(&format!(
        "--port 0 --tls-port PORT --tls-cert-file {path}/store.pem --tls-key-file {path}/store.pem --tls-auth-clients no"
    ));
    let trusting = |pki: &Pki| {
        let (port, path) = (port.address().port(), pki.path().display());
        node(&format!("rediss://:s3cret@127.0.0.1:{port} aggregate-ca-file {path}/ca.pem"))
    };
    let nodes = [trusting(&pki), trusting(&pki)];
    nodes.iter().for_each(|node| assert_eq!(admitted(node, 1, 3), 3));
    await_sum(&nodes, 6);
    trusting(&other).await_log("certificate");
}

#[test]
#[ignore = "needs redis-server"]
fn the_store_may_be_a_cluster() {
    let ports = [(); 3].map(|()| (Port::new(), Port::new()));
    let command = |port: &Port, line: &str| {
        let mut command = Command::new("redis-cli");
        command.env("REDISCLI_AUTH", "s3cret").args([
            "-h",
            "127.0.0.1",
            "-p",
            &port.address().port().to_string(),
        ]);
        String::from_utf8(output(command.args(line.split(' ')))).unwrap()
    };
    let members =
        ports.iter().zip(["0 5000", "5001 11000", "11001 16383"]).map(|((port, bus), slots)| {
            let redis = port.serve(&format!(
                "--port PORT --cluster-enabled yes --cluster-port {}",
                bus.address().port()
            ));
            command(port, &format!("cluster addslotsrange {slots}"));
            command(
                port,
                &format!(
                    "cluster meet 127.0.0.1 {} {}",
                    ports[0].0.address().port(),
                    ports[0].1.address().port()
                ),
            );
            redis
        });
    let _members: Vec<_> = members.collect();
    eventually("the cluster forms", || {
        ports.iter().all(|(port, _)| command(port, "cluster info").contains("cluster_state:ok"))
    });
    let url = format!("redis+cluster://:s3cret@{},{}", ports[0].0.address(), ports[1].0.address());
    let nodes = [node(&url), node(&url)];
    nodes.iter().for_each(|node| assert_eq!(admitted(node, 1, 3), 3));
    await_sum(&nodes, 6);
    for index in 0..30 {
        nodes[0].ask(&format!("set table web key 10.0.0.{index} data.http_req_cnt 2"));
        await_entry(
            &nodes[1],
            "web",
            &format!("10.0.0.{index}"),
            "http_req_cnt=2 http_req_rate(3600000)=0",
        );
    }
}

#[test]
#[ignore = "needs redis-server"]
fn a_key_that_is_cleared_on_a_node_leaves_the_sum_of_the_others() {
    let port = Port::new();
    let _redis = port.serve("--port PORT");
    let nodes = [(); 2].map(|()| node(&format!("redis://:s3cret@{}", port.address())));
    assert_eq!([admitted(&nodes[0], 1, 5), admitted(&nodes[1], 1, 2)], [5, 2]);
    await_sum(&nodes, 7);
    eventually("no request holds the entry", || nodes[0].ask("clear table web").is_empty());
    await_sum(&nodes, 2);
    eventually("no request holds the entry", || nodes[1].ask("clear table web").is_empty());
    await_sum(&nodes[..1], 0);
    assert_eq!(admitted(&nodes[1], 1, 3), 3);
    await_sum(&nodes, 3);
}
