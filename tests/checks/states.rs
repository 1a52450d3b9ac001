//! How servers start and stop, and how others track them.

use super::{EAGER, answers, await_cell, cell, checking, config, start};
use crate::support::{CORES, GET, OK, Origin, Responder, Ringway};

const FAILURE: &str = "HTTP/1.1 500 No\r\n\r\n";

fn answer(origin: &Origin, response: &str) {
    let mut check = origin.accept();
    check.head();
    check.send(response);
}

#[test]
fn a_server_that_starts_down_does_so_again_after_maintenance() {
    let (ringway, origin) = checking("option httpchk", "init-state fully-down rise 2");
    for _ in 0..2 {
        assert_eq!(ringway.connect().send(GET).response().0, 503);
        answer(&origin, OK);
        await_cell(&ringway, "web,a", "status", "DOWN 1/2");
        answer(&origin, OK);
        await_cell(&ringway, "web,a", "status", "UP");
        let mut cancelled = origin.accept();
        ringway.ask("disable server web/a;enable server web/a");
        cancelled.rest();
    }
    ringway.await_log("is DOWN/READY (leaving forced maintenance)");
}

#[test]
fn a_server_that_starts_fully_up_takes_fall_failures() {
    let (ringway, origin) = checking("option httpchk", "init-state fully-up fall 2");
    for status in ["UP 1/2", "DOWN"] {
        answer(&origin, FAILURE);
        await_cell(&ringway, "web,a", "status", status);
    }
}

#[test]
fn a_stopping_server_keeps_its_own_clients_and_gets_no_others() {
    for threads in CORES {
        let (a, b) = (Responder::new("a"), Responder::new("b"));
        let ringway = Ringway::start(&config(
            threads,
            &format!(
                "option httpchk /health\n http-check disable-on-404\n cookie s\n \
             http-request return status 200 content-type text/plain lf-string %[nbsrv(web)] if {{ path /count }}\n \
             server a {} {EAGER} cookie a\n server b {}",
                a.address, b.address
            ),
        ));
        let get = |start: &str| {
            ringway.connect().send(format!("GET {start}\r\nhost: a\r\n\r\n")).response().1
        };
        a.set_health(404);
        ringway.await_log("Server web/a is stopping");
        assert_eq!(cell(&ringway, "web,a", "status"), "NOLB");
        assert_eq!(
            [answers(&ringway, 3), get("/ HTTP/1.1\r\ncookie: s=a"), get("/count HTTP/1.1")],
            ["bbb", "a", "1"]
        );
        a.set_health(500);
        ringway.await_log("Server web/a is DOWN");
        a.set_health(404);
        await_cell(&ringway, "web,a", "check_code", "404");
        assert_eq!(cell(&ringway, "web,a", "status"), "DOWN");
        a.set_health(200);
        ringway.await_log("Server web/a is UP");
        ringway.ask("disable health web/a;set server web/a health stopping");
        assert_eq!(answers(&ringway, 3), "bbb");
        assert!(ringway.ask("show servers state").contains(" a 127.0.0.1 3 0 "));
    }
}

#[test]
fn a_chain_of_trackers_follows_health_drain_and_maintenance() {
    for threads in CORES {
        let (checked, a, b) = (Responder::new("x"), Responder::new("a"), Responder::new("b"));
        let text = config(
            threads,
            &format!(
                "server a {} track mid/m\n server b {} backup\nbackend mid\n server m {2} track end/e\n\
             backend end\n option httpchk /health\n server e {2} {EAGER}",
                a.address, b.address, checked.address
            ),
        );
        let ringway = Ringway::start(&text);
        let assert_state = |status: &str, who: &str| {
            await_cell(&ringway, "web,a", "status", status);
            assert_eq!(answers(&ringway, 2), who.repeat(2));
        };
        assert_eq!(cell(&ringway, "web,a", "tracked"), "mid/m");
        checked.set_health(500);
        ringway.await_log("Server web/a is DOWN via mid/m.");
        ringway.reload(&text.replace("backend mid", "backend first\nbackend mid"));
        assert_state("DOWN", "b");
        checked.set_health(200);
        assert_state("UP", "a");
        ringway.ask("set server end/e state drain");
        assert_state("DRAIN", "b");
        ringway.ask("set server end/e state maint");
        assert_state("MAINT (via mid/m)", "b");
        assert!(ringway.ask("del server end/e").contains("cannot be removed"));
        assert!(ringway.ask("set server web/a health up").contains("tracking"));
        ringway.reload(&text.replace(" track mid/m", ""));
        assert_state("no check", "a");
    }
}

#[test]
fn a_server_that_is_added_takes_the_state_of_the_one_that_it_tracks() {
    let origin = Responder::new("a");
    origin.set_health(500);
    let ringway = start(&format!(
        "backend end\n option httpchk /health\n server e {} {EAGER}",
        origin.address
    ));
    ringway.await_log("Server end/e is DOWN");
    let add = |name, tracked| {
        ringway.ask(&format!("add server web/{name} {} track {tracked}", origin.address))
    };
    add("a", "end/e");
    assert!(
        add("b", "a").contains("dynamic server") && add("b", "end/f").contains("no such server")
    );
    ringway.ask("enable server web/a");
    assert_eq!(ringway.connect().send(GET).response().0, 503);
    origin.set_health(200);
    ringway.await_log("Server web/a is UP via end/e.");
    assert_eq!(answers(&ringway, 1), "a");
    ringway.ask("disable server web/a;del server web/a;disable server end/e");
    assert_eq!(ringway.ask("del server end/e"), "Server deleted.");
}

#[test]
fn streams_end_when_their_server_goes_down_and_on_a_backup_when_it_comes_up() {
    for threads in CORES {
        let (checked, main, backup) = (Responder::new("x"), Origin::new(), Origin::new());
        let ringway = Ringway::start(&config(
            threads,
            &format!(
                "log stderr local0\n log-format 'ended %s %ts'\n option httpchk /health\n \
             server a {} {EAGER} port {} on-marked-down shutdown-sessions on-marked-up shutdown-backup-sessions\n \
             server b {} backup",
                main.address(),
                checked.address.port(),
                backup.address()
            ),
        ));
        for (origin, health, line) in [(&main, 500, "ended a D"), (&backup, 200, "ended b U")] {
            let mut clients = [(); 4].map(|()| ringway.connect());
            clients.iter_mut().for_each(|client| _ = client.send(GET));
            let mut servers = [(); 4].map(|()| origin.accept());
            servers.iter_mut().for_each(|server| _ = server.expect(GET));
            checked.set_health(health);
            servers.iter_mut().for_each(|server| server.expect_gone());
            ringway.await_log(line);
        }
    }
}

#[test]
fn a_new_process_takes_over_every_kind_of_health() {
    let origin = Origin::new();
    let (address, port) = (origin.address(), origin.address().port());
    let ringway = start(&format!(
        "option httpchk\n default-server inter 1h\n server a {address} check init-state down\n \
         server b {address} check\n server c {address} agent-check agent-port {port}\n server d {address} track b"
    ));
    ringway.ask(
        "set server web/a health up;set server web/b health stopping;set server web/c agent down",
    );
    assert!(ringway.ask("reload upgrade").contains("has taken over"));
    let first = ringway.pid();
    crate::support::eventually("the new process answers", || ringway.worker() != first);
    let statuses =
        ["a", "b", "c", "d"].map(|name| cell(&ringway, &format!("web,{name}"), "status"));
    assert_eq!(statuses, ["UP", "NOLB", "DOWN (agent)", "NOLB"]);
}
