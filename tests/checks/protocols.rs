//! The checks that speak one protocol each.

use std::net::{SocketAddr, TcpStream};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::{assert_result, await_cell, cell, checking, start};
use crate::support::{Pki, Python, eventually, refusing_address};

/// The user that nobody is, for a server that will not run as root.
const NOBODY: u32 = 65534;

/// A real server. It is told to stop at once when this is dropped.
struct Daemon(Child);

impl Daemon {
    /// `command` is given a free port. Both servers bind with `SO_REUSEADDR`, so that stays held meanwhile.
    fn start(command: impl FnOnce(String) -> Command) -> (Self, SocketAddr) {
        let (held, address) = refusing_address();
        held.set_reuse_address(true).unwrap();
        let mut command = command(address.port().to_string());
        let daemon = Self(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap());
        eventually("the server listens", || TcpStream::connect(address).is_ok());
        (daemon, address)
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = kill_process(Pid::from_child(&self.0), Signal::INT);
        let _ = self.0.wait();
    }
}

#[test]
#[ignore = "needs redis-server"]
fn redis_is_checked_by_ping_and_by_a_script_that_asks_for_its_role() {
    let folder = TempDir::new().unwrap();
    let (_redis, address) = Daemon::start(|port| {
        let mut command = Command::new("redis-server");
        command.args(["--bind", "127.0.0.1", "--save", "", "--port", &port]).current_dir(&folder);
        command
    });
    let role = |name| {
        format!(
            "healthcheck {name}\n type tcp-check\n tcp-check send 'info replication'\n tcp-check send \\r\\n\n tcp-check expect string role:\n tcp-check expect min-recv 0 string role:{name}\n tcp-check send QUIT\\r\\n\n tcp-check expect string +OK\n"
        )
    };
    let ringway = start(&format!(
        "option redis-check\n default-server check inter 100ms\n server a {address}\n \
         server b {address} healthcheck master\n server c {address} healthcheck slave\n{}{}",
        role("master"),
        role("slave")
    ));
    for (server, status) in [("web,a", "L7OK"), ("web,b", "L7OK"), ("web,c", "L7RSP")] {
        await_cell(&ringway, server, "check_status", status);
    }
    crate::support::Peer::connect(address).send("config set requirepass x\r\n").expect("+OK");
    let line = ringway.await_line(|line| line.contains("web/a is DOWN"));
    assert!(line.contains("Layer7 wrong status, info: \"-NOAUTH"), "{line}");
}

#[test]
#[ignore = "needs postgresql"]
fn postgresql_passes_for_a_user_that_it_would_authenticate() {
    let (folder, is_root) = (TempDir::new().unwrap(), rustix::process::geteuid().is_root());
    let versions = std::fs::read_dir("/usr/lib/postgresql").unwrap();
    let programs = versions.map(|entry| entry.unwrap().path().join("bin")).max().unwrap();
    let program = |name| {
        let mut command = Command::new(programs.join(name));
        if is_root {
            command.uid(NOBODY).gid(NOBODY);
        }
        command.current_dir(&folder).args(["-D", "data"]);
        command
    };
    std::os::unix::fs::chown(&folder, is_root.then_some(NOBODY), None).unwrap();
    let made =
        program("initdb").args(["--no-sync", "--no-locale", "-U", "admin"]).output().unwrap();
    assert!(made.status.success(), "{made:?}");
    let rules = "host all shut 127.0.0.1/32 reject\nhost all all 127.0.0.1/32 scram-sha-256\n";
    std::fs::write(folder.path().join("data/pg_hba.conf"), rules).unwrap();
    let (postgres, address) = Daemon::start(|port| {
        let mut command = program("postgres");
        command.args(["-h", "127.0.0.1", "-k", "", "-F", "-p", &port]);
        command
    });
    let ringway = start(&format!(
        "option pgsql-check user admin\n default-server check inter 100ms\n server a {address}\n \
         server b {address} healthcheck shut\nhealthcheck shut\n type pgsql-check user shut"
    ));
    await_cell(&ringway, "web,a", "last_chk", "PostgreSQL server is ok");
    eventually("b is refused", || ringway.ask("show stat").contains("FATAL: pg_hba.conf rejects"));
    assert_eq!(cell(&ringway, "web,b", "status"), "DOWN");
    drop(postgres);
    await_cell(&ringway, "web,a", "status", "DOWN");
}

#[test]
#[ignore = "needs python3-grpcio"]
fn only_a_grpc_service_that_is_serving_passes() {
    let (peer, pki) = (Python::serve("grpc_peer.py"), Pki::new());
    let address = peer.address;
    let relay = pki.start(&format!("LISTEN BIND crt a.pem\n server a {address} proto h2"));
    let ringway = start(&format!(
        "option grpc-check authority a.test\n default-server check inter 30s\n server a {address}\n \
         server b {address} healthcheck busy\n server c {address} healthcheck other\n \
         server d {} ssl ca-file {}/ca.pem verifyhost wrong.test\n\
         healthcheck busy\n type grpc-check service busy\nhealthcheck other\n type grpc-check service other",
        relay.address(),
        pki.path().display()
    ));
    for line in [
        "web/a succeeded, reason: Layer7 check passed, info: \"SERVING\"",
        "web/b failed, reason: Layer7 wrong status, info: \"NOT_SERVING\"",
        "web/c failed, reason: Layer7 wrong status, code: 5, info: \"no such service\"",
        "web/d succeeded, reason: Layer7 check passed",
    ] {
        ringway.await_log(line);
    }
}

#[test]
fn mysql_is_logged_in_to_and_its_error_is_told() {
    let (ringway, origin) = checking("option mysql-check user ann post-80", "");
    let denial = b"\x0f\0\0\x02\xff\x15\x04#28000denied";
    for (answer, expected) in [
        (&b"\x03\0\0\x02\0\0\0"[..], "passed, info: \"8.4\""),
        (denial, "code: 1045, info: \"denied\""),
    ] {
        let mut server = origin.accept();
        let login = server.send(b"\x05\0\0\0\x0a8.4\0").read(68);
        assert_eq!(login[..8], *b"\x3b\0\0\x01\0\x82\x08\0");
        assert_eq!(login[36..], *b"ann\0\0mysql_native_password\0\x01\0\0\0\x01");
        server.send(answer);
        assert_result(&ringway, expected);
    }
}

#[test]
fn smtp_needs_a_2xx_for_its_banner_and_for_each_command() {
    let (ringway, origin) = checking("option smtpchk EHLO lb.test", "");
    let mut server = origin.accept();
    server.send("220 hi\r\n").expect("EHLO lb.test\r\n").send("250-a\r\n").send("250 b\r\n");
    server.expect("QUIT\r\n").send("221 bye\r\n").expect_end();
    assert_result(&ringway, "passed, code: 221, info: \"bye\"");
    origin.accept().send("220 hi\r\n").expect("EHLO lb.test\r\n").send("451 later\r\n");
    assert_result(&ringway, "wrong status, code: 451, info: \"later\"");
}

#[test]
fn ldap_and_spop_pass_by_the_kind_of_their_answer() {
    let cases: [(_, _, &[u8], _); 4] = [
        ("ldap", 14, b"\x30\x0c\x02\x01\x01\x61\x07\x0a\x01\0\x04\0\x04\0", "succeeded"),
        ("ldap", 14, b"\x30\x0c\x02\x01\x01\x61\x07\x0a\x01\x30\x04\0\x04\0", "code: 48"),
        ("spop", 82, b"\0\0\0\x14\x65\0\0\0\x01\0\0\x07version\x08\x032.0", "succeeded"),
        ("spop", 82, b"HTTP/1.1 400 No\r\n", "invalid response"),
    ];
    for (kind, length, answer, expected) in cases {
        let (ringway, origin) = checking(&format!("option {kind}-check"), "");
        let mut server = origin.accept();
        server.read(length);
        server.send(answer).expect_end();
        assert_result(&ringway, expected);
    }
}

#[test]
fn a_tls_hello_gets_a_server_hello_and_tells_that_from_http() {
    let (ringway, origin) = checking("option ssl-hello-chk", "");
    let (pki, mut check) = (Pki::new(), origin.accept());
    let inner = pki.answer("LISTEN BIND crt a.pem", "x");
    let header = check.read(5);
    let hello = check.read(usize::from(header[3]) << 8 | usize::from(header[4]));
    let answer = inner.connect().send([header, hello].concat()).read(6);
    assert_eq!((answer[0], answer[5]), (22, 2));
    check.send(answer);
    assert_result(&ringway, "succeeded, reason: Layer6 check passed");
    let mut check = origin.accept();
    check.send("HTTP/1.1 400 Bad Request\r\n\r\n");
    assert_result(&ringway, "failed, reason: Layer6 invalid response");
}
