//! Name servers on loopback: dnsmasq with no upstream, and one that a test drives by hand.

use std::io::{BufRead, BufReader};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::process::{Child, Command, Stdio};

use hickory_proto::op::Message;
use hickory_proto::rr::{RData, Record};

use super::DEADLINE;

/// Answers for the domains `test`, `consul` and `local`, and refuses all others.
pub struct Dnsmasq {
    pub address: SocketAddr,
    child: Option<Child>,
}

impl Dnsmasq {
    /// Each record is an option, such as `host-record=a.test,127.0.0.2`.
    pub fn start(records: &[impl AsRef<str>]) -> Self {
        // An address of its own keeps its port free while it restarts.
        let ip = [127, fastrand::u8(1..), fastrand::u8(..), fastrand::u8(1..255)];
        let address = TcpListener::bind(SocketAddr::from((ip, 0))).unwrap().local_addr().unwrap();
        let mut dnsmasq = Self { address, child: None };
        dnsmasq.serve(records);
        dnsmasq
    }

    /// Replaces all its records.
    pub fn serve(&mut self, records: &[impl AsRef<str>]) {
        self.stop();
        let mut command = Command::new("/usr/sbin/dnsmasq");
        command.args(["--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts"]);
        command.args(["--bind-interfaces", "--local=/test/consul/local/"]);
        command.arg(format!("--listen-address={}", self.address.ip()));
        command.arg(format!("--port={}", self.address.port()));
        command.args(records.iter().map(|record| format!("--{}", record.as_ref())));
        let child = self.child.insert(command.stderr(Stdio::piped()).spawn().unwrap());
        let mut lines = BufReader::new(child.stderr.take().unwrap()).lines().map_while(Result::ok);
        let first = lines.find(|line| !line.is_empty()).unwrap();
        assert!(first.contains("started"), "{first}");
        std::thread::spawn(move || lines.count());
    }

    pub fn stop(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}

impl Drop for Dnsmasq {
    fn drop(&mut self) {
        self.stop();
    }
}

pub struct Nameserver(UdpSocket);

/// A query, and where it came from.
pub struct Query(pub Message, pub SocketAddr);

impl Nameserver {
    pub fn new() -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(DEADLINE)).unwrap();
        Self(socket)
    }

    pub fn address(&self) -> SocketAddr {
        self.0.local_addr().unwrap()
    }

    #[track_caller]
    pub fn query(&self) -> Query {
        let mut buffer = [0; 512];
        let (len, from) = self.0.recv_from(&mut buffer).expect("a query");
        Query(Message::from_vec(&buffer[..len]).unwrap(), from)
    }

    /// Answers with one address, after `change` has had its way with the message.
    pub fn answer(&self, query: &Query, ip: &str, change: impl FnOnce(&mut Message)) {
        let (mut message, ip) = (query.0.clone().into_response(), ip.parse::<std::net::IpAddr>());
        let name = message.queries[0].name.clone();
        message.add_answer(Record::from_rdata(name, 0, RData::from(ip.unwrap())));
        change(&mut message);
        self.send(query, &message.to_vec().unwrap());
    }

    pub fn send(&self, query: &Query, bytes: &[u8]) {
        self.0.send_to(bytes, query.1).unwrap();
    }
}

impl Query {
    /// Such as `A a.test.`.
    pub fn question(&self) -> String {
        format!("{} {}", self.0.queries[0].query_type, self.0.queries[0].name)
    }
}
