//! A steady request allocates nothing, in HTTP/1 or HTTP/2.
//!
//! The allocator counts for the whole process, so this executable holds one test.

use std::alloc::System;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use ringway_config::Address;
use ringway_protocols::h1;
use ringway_protocols::h2::{Config, Connection, Role};
use ringway_protocols::message::Head;
use ringway_proxy::{CorePlan, Engine, Sockets};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const EXCHANGES: [(&str, &str); 3] = [
    (
        "GET /a?b HTTP/1.1\r\nhost: a\r\naccept: */*\r\ncookie: c=d\r\n\r\n",
        "HTTP/1.1 200 OK\r\nserver: s\r\ncontent-length: 2\r\n\r\nok",
    ),
    (
        "PUT / HTTP/1.1\r\nhost: a\r\ncontent-length: 4\r\n\r\nbody",
        "HTTP/1.1 204 No Content\r\n\r\n",
    ),
    (
        "POST / HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n1\r\na\r\n0\r\n\r\n",
        "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n2\r\nok\r\n0\r\nsum: 1\r\n\r\n",
    ),
];

/// They match, fetch and rewrite, but leave each message as it came.
const RULES: &str = r#"http-request = [
    "deny if { path_beg /admin } || { req.cook(c) -m reg ^x+$ } !{ src 10.0.0.0/8 }",
    "set-var(txn.host) req.hdr(host),lower",
    "set-header x-client %[src]/%[var(txn.host)]",
    "del-header x-client",
    'replace-path ^/(a)$ /\1',
]"#;

fn pass(from: &mut TcpStream, to: &mut TcpStream, message: &str) {
    let received = &mut [0; 128][..message.len()];
    from.write_all(message.as_bytes()).unwrap();
    to.read_exact(received).unwrap();
    assert_eq!(received, message.as_bytes());
}

#[test]
fn a_steady_keep_alive_request_allocates_nothing() {
    allocates_nothing(|origin| format!("server.a = '{origin}'\n{RULES}"));
    a_cache_hit_allocates_nothing();

    // With a trace context that is not sampled. No exporter runs here.
    allocates_nothing(|origin| {
        format!(
            "server.a = '{origin}'\nhttp-request = 'del-header traceparent'\n\
             [global]\notel = {{ endpoint = 'http://{origin}', sample-ratio = 0 }}"
        )
    });

    // Through TLS on both sides: from one section to another.
    let folder = tempfile::tempdir().unwrap();
    let (path, made) = (folder.path().display(), rcgen::generate_simple_self_signed([]).unwrap());
    std::fs::write(format!("{path}/a.pem"), made.cert.pem() + &made.signing_key.serialize_pem())
        .unwrap();
    allocates_nothing(|origin| {
        format!(
            "server.a = {{ address = '{path}/socket', ssl = true, verify = 'none' }}\n\
             [listen.inner]\nbind = {{ address = '{path}/socket', ssl = true, crt = '{path}/a.pem' }}\n\
             server.a = '{origin}'"
        )
    });

    // Through HTTP/2 on both sides.
    allocates_nothing(|origin| {
        format!(
            "server.a = {{ address = '{path}/h2', proto = 'h2' }}\n\
             [listen.inner]\nbind = '{path}/h2'\nserver.a = '{origin}'"
        )
    });
}

/// `settings` goes on from inside the section that the client reaches.
fn start(settings: &str) -> (Engine, SocketAddr) {
    let config = format!(
        "[defaults]\nmode = 'http'\ntimeout = {{ connect = '30s', client = '30s', server = '30s' }}\n\
         http-reuse = 'always'\n[listen.web]\nbind = '127.0.0.1:0'\n{settings}"
    );
    let config =
        ringway_config::load_bytes("test.toml", config.as_bytes(), &ringway_config::System);
    let (program, problems) = ringway_rules::Program::compile(
        Arc::new(config.unwrap().config),
        &ringway_config::System,
        None,
    );
    assert!(problems.errors.is_empty());
    let sockets =
        Sockets::open(program.config(), &[0], &Sockets::default(), &mut Vec::new()).unwrap();
    let engine = Engine::start(program, &sockets, vec![CorePlan::default()], None).unwrap();
    engine.open();
    let Address::Inet(address) = engine.generation().listeners[0].address else {
        panic!("not an IP address")
    };
    (engine, address)
}

fn allocates_nothing(settings: impl FnOnce(SocketAddr) -> String) {
    let origin = TcpListener::bind("127.0.0.1:0").unwrap();
    let (_engine, address) = start(&settings(origin.local_addr().unwrap()));
    let mut client = TcpStream::connect(address).unwrap();
    let (request, response) = EXCHANGES[0];
    client.write_all(request.as_bytes()).unwrap();
    let mut server = origin.accept().unwrap().0;
    for stream in [&client, &server] {
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    }
    server.read_exact(&mut vec![0; request.len()]).unwrap();
    pass(&mut server, &mut client, response);

    let mut run = |rounds| {
        for (request, response) in std::iter::repeat_n(EXCHANGES, rounds).flatten() {
            pass(&mut client, &mut server, request);
            pass(&mut server, &mut client, response);
        }
    };
    assert_steady(&mut run);

    let mut client = Multiplexed::connect(address);
    assert_steady(|rounds| (0..rounds).for_each(|_| client.exchange(&mut server)));
}

fn a_cache_hit_allocates_nothing() {
    let origin = TcpListener::bind("127.0.0.1:0").unwrap();
    let (_engine, address) = start(&format!(
        "server.a = '{}'\nhttp-request = ['cache-use c']\nhttp-response = ['cache-store c']\n\
         [cache.c]\ntotal-max-size = 1\nmax-age = 600\nprocess-vary = 'on'\ncache-status = 'on'",
        origin.local_addr().unwrap()
    ));
    let (mut client, request) = (TcpStream::connect(address).unwrap(), EXCHANGES[0].0.as_bytes());
    client.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    client.write_all(request).unwrap();
    let mut server = origin.accept().unwrap().0;
    let response = "HTTP/1.1 200 OK\r\netag: \"1\"\r\nvary: origin\r\ncontent-length: 1\r\n\r\n!";
    server.write_all(response.as_bytes()).unwrap();
    assert_steady(|rounds| {
        for _ in 0..rounds {
            let buffer = &mut [0; 512];
            while buffer[client.read(buffer).unwrap() - 1] != b'!' {}
            client.write_all(request).unwrap();
        }
    });
}

/// A queue allocates when it first holds two slices, which depends on timing. So there may be a few
/// tries, of which one must allocate nothing at all.
fn assert_steady(mut run: impl FnMut(usize)) {
    run(500);
    let mut changes = Vec::with_capacity(4);
    while changes.last() != Some(&(0, 0)) {
        assert!(changes.len() < 4, "{changes:?}");
        let region = Region::new(ALLOCATOR);
        run(1000);
        let change = region.change();
        changes.push((change.allocations, change.reallocations));
    }
}

/// An HTTP/2 client that asks what the first of [`EXCHANGES`] does.
struct Multiplexed {
    socket: TcpStream,
    connection: Connection<()>,
    request: Head,
    response: Head,
}

impl Multiplexed {
    fn connect(address: SocketAddr) -> Self {
        let (socket, mut request) = (TcpStream::connect(address).unwrap(), Head::new());
        socket.set_nodelay(true).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        h1::parse_request(EXCHANGES[0].0.as_bytes(), &mut request, Default::default()).unwrap();
        let connection = Connection::new(Role::Client, Config::default());
        Self { socket, connection, request, response: Head::new() }
    }

    fn exchange(&mut self, server: &mut TcpStream) {
        let stream = self.connection.send_request(&self.request).unwrap();
        self.connection.send_end(stream);
        self.socket.write_all(self.connection.output()).unwrap();
        self.connection.clear_output();
        let (buffer, (request, response)) = (&mut [0; 256], EXCHANGES[0]);
        server.read_exact(&mut buffer[..request.len()]).unwrap();
        server.write_all(response.as_bytes()).unwrap();
        while !self.connection.has_received_end(stream) {
            let len = self.socket.read(buffer).unwrap();
            let mut input = &buffer[..len];
            assert!(len > 0);
            while !input.is_empty() {
                input = &input[self.connection.receive(input, &mut self.response).unwrap().0..];
            }
        }
        self.connection.release(stream);
    }
}
