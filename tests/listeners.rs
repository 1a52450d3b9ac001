//! The kinds of address, the options of a bind, and which core serves a connection.

use std::ffi::OsStr;
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::time::Duration;

use ringway_runtime::os;
use socket2::{Domain, SockAddr, Socket, Type};

use crate::support::{GET, OK, Origin, Peer, Responder, Ringway, refusing_address};

fn config(global: &str, bind: &str, origin: &Responder) -> String {
    format!(
        "[global]\n{global}\n[listen.web]\nmode = 'http'\nbind = {bind}\nserver.a = '{}'\n",
        origin.address
    )
}

fn per_thread(ringway: &Ringway, threads: usize) -> Vec<u64> {
    (1..=threads).map(|thread| ringway.counter(&format!("thread {thread}"), "active")).collect()
}

fn hold(ringway: &Ringway, count: usize) -> Vec<Peer> {
    let mut clients: Vec<_> = (0..count).map(|_| ringway.connect()).collect();
    clients.iter_mut().for_each(|client| _ = client.get());
    clients
}

fn hold_one_by_one(ringway: &Ringway, count: usize) -> Vec<Peer> {
    (0..count).flat_map(|_| hold(ringway, 1)).collect()
}

/// How many sockets listen on the port of `address`.
fn listening_sockets(address: SocketAddr) -> usize {
    let table = std::fs::read_to_string("/proc/net/tcp").unwrap();
    let wanted = format!(":{:04X} 00000000:0000 0A", address.port());
    let inodes = table
        .lines()
        .filter(|line| line.contains(&wanted))
        .map(|line| line.split_whitespace().nth(9));
    inodes.collect::<std::collections::HashSet<_>>().len()
}

#[test]
fn unix_and_abstract_sockets_work_on_both_sides() {
    let folder = tempfile::tempdir().unwrap();
    let (front, back) = (folder.path().join("front"), folder.path().join("back"));
    let origin = Origin::at(&SockAddr::unix(&back).unwrap());
    drop(Origin::at(&SockAddr::unix(&front).unwrap()));
    let name = format!("ringway-test-{}", fastrand::u64(..));
    let _ringway = Ringway::start(&format!(
        "[listen.web]\nmode = 'http'\nserver.a = '{}'\n\
         bind = [{{ address = '{}', mode = '600' }}, 'abns@{name}', 'abnsz@{name}']",
        back.display(),
        front.display()
    ));
    assert_eq!(front.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let (tight, padded) = (format!("\0{name}"), format!("\0{name:\0<107}"));
    for path in [
        front.as_os_str(),
        OsStr::from_bytes(tight.as_bytes()),
        OsStr::from_bytes(padded.as_bytes()),
    ] {
        let mut client = Peer::connect(SockAddr::unix(path).unwrap());
        client.send(GET);
        origin.accept().expect(GET).send(OK);
        client.expect(OK);
    }
}

#[test]
fn a_file_in_the_way_of_a_unix_socket_is_left_alone() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let config = format!("[listen.web]\nbind = '{}'", file.path().display());
    let log = Ringway::failure(Command::new(Ringway::BINARY), &config);
    assert!(log.contains("not a socket") && file.path().is_file(), "{log}");
}

#[test]
fn ipv6_takes_ipv4_clients_only_with_v4v6() {
    let origin = Responder::new("a");
    let binds = "[{ address = '[::ffff:127.0.0.1]:0', v4v6 = true }, { address = '[::1]:0', v6only = true }]";
    let ringway = Ringway::start(&config("", binds, &origin));
    let [mapped, only] = ringway.addresses()[..] else { panic!("{}", ringway.log()) };
    assert_eq!(Peer::connect(SocketAddr::from(([127, 0, 0, 1], mapped.port()))).get(), "a");
    assert_eq!(Peer::connect(only).get(), "a");
}

#[test]
fn an_inherited_descriptor_is_served() {
    let (origin, (socket, address)) = (Responder::new("a"), refusing_address());
    let mut command = Command::new(Ringway::BINARY);
    command.stdin(OwnedFd::from(socket));
    let _ringway = Ringway::start_with(command, &config("nbthread = 2", "'fd@0'", &origin));
    assert_eq!(Peer::connect(address).get(), "a");
    let log = Ringway::failure(Command::new(Ringway::BINARY), &config("", "'fd@900'", &origin));
    assert!(log.contains("cannot listen on fd@900"), "{log}");
}

#[test]
fn a_port_range_is_served_and_a_server_without_a_port_follows_the_client() {
    // The origins' ports are free on an address of the loopback range that nothing else uses.
    let origins = std::iter::repeat_with(|| {
        let first = Origin::new();
        let next = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        next.bind(&SocketAddr::new(first.address().ip(), first.address().port() + 1).into())
            .ok()?;
        Some([first.respond("low"), Origin::listen(next).respond("high")])
    });
    let origins = origins.flatten().next().unwrap();
    let low = origins[0].address.port();
    let ringway = Ringway::start(&format!(
        "[listen.web]\nmode = 'http'\nhttp-reuse = 'always'\nbind = '127.0.0.77:{low}-{}'\nserver.a = '127.0.0.1'",
        low + 1
    ));
    let answers: Vec<_> =
        ringway.addresses().into_iter().map(|address| Peer::connect(address).get()).collect();
    assert_eq!(answers, ["low", "high"]);
}

#[test]
fn a_few_connections_spread_evenly_over_the_cores() {
    let origin = Responder::new("a");
    for bind in ["'127.0.0.1:0'", "{ address = '127.0.0.1:0', shards = 1 }"] {
        let ringway = Ringway::start(&config("nbthread = 4", bind, &origin));
        let _clients = hold_one_by_one(&ringway, 8);
        assert_eq!(per_thread(&ringway, 4), [2; 4]);
        let _burst = hold(&ringway, 40);
        assert!(per_thread(&ringway, 4).iter().all(|count| (10..=14).contains(count)));
    }
}

#[test]
fn thread_keeps_a_bind_to_its_cores() {
    let origin = Responder::new("a");
    let ringway = Ringway::start(&config(
        "nbthread = 4",
        "{ address = '127.0.0.1:0', thread = 'even' }",
        &origin,
    ));
    let _clients = hold_one_by_one(&ringway, 6);
    assert_eq!(per_thread(&ringway, 4), [0, 3, 0, 3]);
}

#[test]
fn shards_sets_how_many_sockets_listen() {
    let origin = Responder::new("a");
    for (global, shards, sockets) in [
        ("", "'by-thread'", 4),
        ("", "3", 3),
        ("thread-groups = 2", "'by-group'", 2),
        ("noreuseport = true", "4", 1),
    ] {
        let bind = format!("{{ address = '127.0.0.1:0', shards = {shards} }}");
        let ringway = Ringway::start(&config(&format!("nbthread = 4\n{global}"), &bind, &origin));
        crate::support::eventually("all are listed", || {
            listening_sockets(ringway.address()) == sockets
        });
        hold(&ringway, 12);
    }
}

/// The options are read from a descriptor that both sides hold.
#[test]
fn socket_options_reach_the_listener() {
    let (origin, (socket, address)) = (Responder::new("a"), refusing_address());
    let mut command = Command::new(Ringway::BINARY);
    command.stdin(OwnedFd::from(socket.try_clone().unwrap()));
    let bind = "{ address = 'fd@0', cc = 'reno', tcp-ut = '7s', mss = 1200, tfo = true, defer-accept = true }";
    let keep_alive =
        "option.clitcpka = true\nclitcpka-cnt = 4\nclitcpka-idle = '50s'\nclitcpka-intvl = '6s'";
    let _ringway = Ringway::start_with(
        command,
        &(config("tune.notsent-lowat.client = 9000", bind, &origin) + keep_alive),
    );
    assert!(socket.tcp_congestion().unwrap().starts_with(b"reno\0"));
    assert_eq!(socket.tcp_user_timeout().unwrap(), Some(Duration::from_secs(7)));
    assert_eq!(socket.tcp_notsent_lowat().unwrap(), 9000);
    assert!(socket.keepalive().unwrap());
    assert_eq!(socket.tcp_keepalive_retries().unwrap(), 4);
    assert_eq!(socket.tcp_keepalive_time().unwrap(), Duration::from_secs(50));
    assert_eq!(socket.tcp_keepalive_interval().unwrap(), Duration::from_secs(6));
    let mut client = Peer::connect(address);
    assert_eq!(client.get(), "a");
    assert!(client.socket().tcp_mss().unwrap() <= 1200);
}

#[test]
fn an_unknown_congestion_algorithm_is_a_warning_and_an_unknown_interface_an_error() {
    let origin = Responder::new("a");
    let ringway = Ringway::start(&config(
        "",
        "{ address = '127.0.0.1:0', cc = 'nonesuch', interface = 'lo' }",
        &origin,
    ));
    ringway.await_log("`cc nonesuch` has no effect");
    assert_eq!(ringway.connect().get(), "a");
    let bind = "{ address = '127.0.0.1:0', interface = 'nonesuch0' }";
    let log = Ringway::failure(Command::new(Ringway::BINARY), &config("", bind, &origin));
    assert!(log.contains("`interface nonesuch0`"), "{log}");
}

#[test]
fn tcp_md5sig_admits_only_peers_with_the_password() {
    let sign = |socket: &Socket| os::set_md5_signature(socket, b"secret").unwrap();
    let (socket, server) = refusing_address();
    sign(&socket);
    let _origin = Origin::listen(socket).respond("a");
    let ringway = Ringway::start(&format!(
        "[listen.web]\nmode = 'http'\nbind = {{ address = '127.0.0.1:0', tcp-md5sig = 'secret' }}\n\
         server.a = {{ address = '{server}', tcp-md5sig = 'secret' }}"
    ));
    let unsigned = Socket::new(Domain::IPV4, Type::STREAM.nonblocking(), None).unwrap();
    assert!(unsigned.connect(&ringway.address().into()).is_err());
    assert_eq!(Peer::connect_with(ringway.address(), sign).get(), "a");
    assert!(unsigned.peer_addr().is_err(), "an unsigned SYN was answered");
}

/// Everything runs in namespaces of the test's own, so it needs no privileges where those are open.
#[test]
#[ignore = "needs iproute2 and curl"]
fn namespace_and_transparent_bind_elsewhere() {
    // `edge` is reached from inside `blue`, and leads out and back in to a backend with no server.
    let config = "
        [listen.edge]
        bind = { address = '127.0.0.1:80', namespace = 'blue' }
        server.a = '127.0.0.1:80'
        [listen.middle]
        bind = '127.0.0.1:80'
        server.a = { address = '127.0.0.1:81', namespace = 'blue' }
        [listen.end]
        mode = 'http'
        bind = [
            { address = '127.0.0.1:81', namespace = 'blue' },
            { address = '192.0.2.1:81', transparent = true },
        ]";
    let script = "mount -t tmpfs none /var/run && ip link set lo up && ip netns add blue \
                  && ip -n blue link set lo up && exec \"$@\"";
    let mut command = Command::new("unshare");
    command.args([
        "--map-root-user",
        "--mount",
        "--net",
        "sh",
        "-c",
        script,
        "sh",
        Ringway::BINARY,
    ]);
    let ringway = Ringway::start_with(command, config);
    ringway.await_log("listening on 192.0.2.1:81");
    let output = Command::new("nsenter")
        .args([
            "--target",
            &ringway.pid().to_string(),
            "--user",
            "--mount",
            "--preserve-credentials",
        ])
        .args([
            "ip",
            "netns",
            "exec",
            "blue",
            "curl",
            "--noproxy",
            "*",
            "-sS",
            "-m",
            "30",
            "http://127.0.0.1/",
        ])
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains("<h1>503 "), "{output:?}");
    assert_eq!(ringway.counter("frontend middle", "total"), 1);
}

#[test]
#[cfg(not(feature = "http3"))]
fn a_build_without_quic_says_so() {
    let log = crate::support::Pki::new().failure("LISTEN bind quic4@127.0.0.1:0 ssl crt a.pem");
    assert!(log.contains("this build of Ringway has no QUIC"), "{log}");
}
