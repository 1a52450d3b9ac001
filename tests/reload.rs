//! Reloading in place.

use std::fs;
use std::net::{SocketAddr, TcpStream};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustix::process::{Signal, geteuid};

use crate::support::h2::H2;
use crate::support::{
    ADMIN, GET, OK, Origin, Peer, Pki, Responder, Ringway, TLS13, eventually, fetch, warm_pair,
};
use crate::websocket::{ACCEPT, UPGRADE, switching};

/// `listen web` on one core, with these lines.
pub fn web(lines: &str) -> String {
    format!("{ADMIN}listen web\n bind 127.0.0.1:0\n{lines}\n").replace("nbthread 2", "nbthread 1")
}

pub fn says(text: &str) -> String {
    format!(" http-request return status 200 content-type text/plain string {text}")
}

/// The address that a reload has begun to listen on.
fn new_address(changes: &str) -> SocketAddr {
    let line = changes.lines().find_map(|line| line.strip_prefix("listening on ")).unwrap();
    line.split(' ').next().unwrap().parse().unwrap()
}

#[test]
fn open_connections_use_the_new_rules_from_their_next_request() {
    let ringway = Ringway::start(&web(&says("old")));
    let (mut http1, mut http2) = (ringway.connect(), H2::connect(&ringway));
    assert_eq!(http1.get(), "old");
    http2.get(1, "/").expect_start("1 :status: 200").expect("1 DATA old END");
    let changes = ringway.reload(&web(&says("new")));
    assert!(changes.starts_with("~ frontend web: rules"), "{changes}");
    eventually("the core has the new rules", || http1.get() == "new");
    http2.get(3, "/").expect_start("3 :status: 200").expect("3 DATA new END");
    assert_eq!(ringway.counter("frontend web", "total"), 2);
}

#[test]
fn a_request_under_way_ends_by_the_rules_that_it_began_with() {
    let origin = Origin::new();
    let ringway = Ringway::start(&web(&format!(" server a {}", origin.address())));
    let (mut client, mut server) = warm_pair(&ringway, &origin);
    client.send(GET);
    server.expect(GET);
    ringway.reload(&web(&format!(" http-response deny\n{}", says("new"))));
    eventually("the core has the new rules", || ringway.connect().get() == "new");
    server.send(OK);
    client.expect(OK);
    server.expect_gone();
    assert_eq!(client.get(), "new");
}

#[test]
fn pools_health_and_counters_stay() {
    let (origin, sick) = (Origin::new(), Responder::new("b"));
    sick.set_health(500);
    let lines = |inter| {
        let check =
            format!("option httpchk /health\n server b {} check inter {inter}", sick.address);
        web(&format!(" http-reuse always\n server a {}\n {check}", origin.address()))
    };
    let ringway = Ringway::start(&lines("1h"));
    ringway.await_log("Server web/b is DOWN");
    let (mut client, mut server) = warm_pair(&ringway, &origin);
    sick.set_health(200);
    ringway.reload(&lines("1h").replace("listen web", "backend first\nlisten web\n retries 1"));
    for _ in 0..8 {
        client.send(GET);
        server.expect(GET).send(OK);
        client.expect(OK);
    }
    assert_eq!(ringway.counter("server web/a", "total"), 9);
    ringway.reload(&lines("10ms"));
    ringway.await_log("Server web/b is UP");
}

#[test]
fn a_frontend_that_has_gone_drains_while_a_new_one_serves() {
    let origin = Origin::new();
    let ringway = Ringway::start(&web(&format!(" server a {}", origin.address())));
    let (mut idle, mut server) = warm_pair(&ringway, &origin);
    idle.send(GET);
    server.expect(GET).send(OK);
    idle.expect(OK);
    let mut busy = ringway.connect();
    busy.send(GET);
    let mut server = origin.accept();
    let changes = ringway.reload(&web(&says("new")).replace("listen web", "listen other"));
    assert!(changes.contains("+ frontend other\n- frontend web\n"), "{changes}");
    idle.expect_end();
    eventually("the port is closed", || TcpStream::connect(ringway.address()).is_err());
    server.expect(GET).send(OK);
    assert_eq!(busy.response(), (200, "ok".into()));
    busy.expect_end();
    assert_eq!(Peer::connect(new_address(&changes)).get(), "new");
}

#[test]
fn a_queued_request_goes_to_a_server_that_a_reload_adds() {
    let (slow, added) = (Origin::new(), Responder::new("b"));
    let lines = format!(" server a {} maxconn 1\n", slow.address());
    let ringway = Ringway::start(&web(&lines));
    let (mut first, mut second) = (ringway.connect(), ringway.connect());
    first.send(GET);
    let mut server = slow.accept();
    second.send(GET);
    ringway.await_counter("backend web", "queued", 1);
    ringway.reload(&web(&format!("{lines} server b {}", added.address)));
    assert_eq!(second.response(), (200, "b".into()));
    server.expect(GET).send(OK);
    first.expect(OK);
    ringway.await_counter("backend web", "active", 0);
}

#[test]
fn a_bad_file_changes_nothing_and_the_caller_hears_why() {
    let taken = Origin::new();
    let ringway = Ringway::start(&web(&says("old")));
    let in_use = format!("{}\n bind {}", says("new"), taken.address());
    for (lines, cause) in
        [(" balanse first", "did you mean `balance`?"), (&in_use, "cannot listen on")]
    {
        ringway.rewrite(&web(lines));
        let mut command = Command::new(Ringway::BINARY);
        let output =
            command.args(["reload", "-s"]).arg(ringway.folder().join("admin")).output().unwrap();
        let errors = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(1) && errors.contains(cause), "{errors}");
        assert_eq!(ringway.connect().get(), "old");
    }
}

#[test]
fn a_dry_run_says_what_would_change() {
    let ringway = Ringway::start(&web(&format!(
        " server a 127.0.0.1:1\n server b 127.0.0.1:2\n{}",
        says("old")
    )));
    let new =
        web(&format!(" server a 127.0.0.1:1 weight 2\n server c 127.0.0.1:2\n{}", says("new")));
    ringway.rewrite(&new.replace("nbthread 1", "nbthread 2"));
    let mut command = Command::new(Ringway::BINARY);
    let output = command
        .args(["reload", "--dry-run", "-f"])
        .arg(ringway.folder().join("haproxy.cfg"))
        .output();
    let text = String::from_utf8(output.unwrap().stdout).unwrap();
    for expected in [
        "~ server web/a: weight\n+ server web/c\n- server web/b\n",
        "a new process: the CPU layout",
    ] {
        assert!(text.contains(expected), "{text}");
    }
    assert_eq!(ringway.connect().get(), "old");
}

#[test]
fn a_signal_reloads_certificates_maps_and_log_files_from_inside_a_chroot() {
    let pki = Pki::new();
    let jail = if geteuid().is_root() { " chroot auto\n uid 65534" } else { " master-worker" };
    let lines = format!(
        " bind 127.0.0.1:0 ssl crt {0}/site.pem\n log file@{0}/LOG format raw user\n log-format %[path]\n \
         http-request return status 200 content-type text/plain lf-string %[ssl_f_s_dn(cn),map({0}/m)]\nglobal\n{jail}",
        pki.path().display()
    );
    pki.write("site.pem", pki.root.issue("a.test").bundle()).write("m", "a.test one\n");
    let ringway = Ringway::start(&web(&lines.replace("LOG", "first")));
    let (worker, address, client) = (ringway.worker(), ringway.addresses()[1], pki.client(TLS13));
    assert_eq!(fetch(address, &client), "one");
    pki.write(
        "site.pem",
        pki.root
            .issue_with("a.test", |params| {
                params.distinguished_name.push(rcgen::DnType::CommonName, "renewed");
            })
            .bundle(),
    );
    pki.write("m", "renewed two\n");
    ringway.rewrite(&web(&lines.replace("LOG", "second")));
    ringway.signal(Signal::USR2);
    ringway.await_log("Loading success.");
    eventually("the core has the new certificate", || fetch(address, &pki.client(TLS13)) == "two");
    eventually("the line is in the new file", || {
        fs::read(pki.path().join("second")).unwrap().starts_with(b"/\n")
    });
    assert_eq!(ringway.worker(), worker);
}

#[test]
fn a_hundred_reloads_under_load_close_nothing_and_keep_no_memory() {
    let (origin, chat) = (Responder::new("ok"), Origin::new());
    let config = |turn: usize| {
        let spare: String = (0..100)
            .map(|index| format!("backend b{turn}-{index}\n server s 127.0.0.1:1\n"))
            .collect();
        format!(
            "{ADMIN}listen web\n bind 127.0.0.1:0\n http-request set-var(txn.turn) int({turn})\n \
             use_backend chat if {{ path /chat }}\n server a {} weight {}\nbackend chat\n server a {}\n{spare}",
            origin.address,
            turn + 1,
            chat.address()
        )
    };
    let ringway = Ringway::start(&config(0));
    let (mut http1, mut http2, mut socket) =
        (ringway.connect(), H2::connect(&ringway), ringway.connect());
    socket.send(UPGRADE);
    let mut far_end = chat.accept();
    far_end.head();
    far_end.send(switching(ACCEPT));
    socket.head();
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let load = scope.spawn(|| {
            for stream in (1..).step_by(2).take_while(|_| !is_done.load(Relaxed)) {
                http2.get(stream, "/").expect_ok(stream).widen(0, 2);
                assert_eq!(http1.get(), "ok");
                socket.send("ping");
                far_end.expect("ping").send("pong");
                socket.expect("pong");
            }
        });
        let reload = |turn| {
            ringway.rewrite(&config(turn));
            (
                ringway.ask("reload").starts_with("Success=1") && !load.is_finished(),
                ringway.peak_memory_kib(),
            )
        };
        let turns: Vec<_> = (1..=100).map(reload).collect();
        is_done.store(true, Relaxed);
        assert!(turns.iter().all(|&(is_well, _)| is_well));
        assert!(turns[99].1 < turns[19].1 + 4096, "{turns:?}");
    });
    assert_eq!(ringway.counter("frontend web", "total"), 3);
}

#[test]
fn a_client_that_has_woken_a_core_is_served_when_a_reload_takes_that_core_off_its_socket() {
    for heir in ["1", "2"] {
        let config = |threads: &str| {
            let text = says("ok");
            format!(
                "{ADMIN}listen web\n maxconn 1\n bind unix@FOLDER/web thread {threads}\n{text}\n"
            )
        };
        let ringway = Ringway::start(&config("1-2"));
        let connect =
            || Peer::connect(socket2::SockAddr::unix(ringway.folder().join("web")).unwrap());
        let mut first = connect();
        assert_eq!(first.get(), "ok");
        // Both cores are watching the socket again once they have answered.
        ringway.ask("show activity");
        let mut second = connect();
        ringway.ask("show activity");
        ringway.reload(&config(heir));
        ringway.ask("show activity");
        drop(first);
        assert_eq!(second.get(), "ok");
    }
}
