//! Handing over to a new process, with a master and without.

use std::fs;
use std::net::TcpListener;
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::reload::{says, web};
use crate::support::{DEADLINE, GET, OK, Origin, Peer, Responder, Ringway, eventually};

fn with_flags(flags: &[&str], config: &str) -> Ringway {
    let mut command = Command::new(Ringway::BINARY);
    command.args(flags);
    Ringway::start_with(command, config)
}

pub fn has_ended(pid: u32) -> bool {
    fs::read_to_string(format!("/proc/{pid}/stat")).map_or(true, |stat| stat.contains(") Z "))
}

fn requests(ringway: &Ringway) -> u64 {
    ringway.counter("frontend web", "requests")
}

#[test]
fn no_connection_is_refused_while_processes_take_over() {
    for flags in [&["-W"][..], &[]] {
        let ringway = with_flags(flags, &web(&says("x")).replace("nbthread 1", "nbthread 2"));
        let (address, is_done) = (ringway.address(), AtomicBool::new(false));
        std::thread::scope(|scope| {
            let load = scope.spawn(|| {
                while !is_done.load(Relaxed) {
                    assert_eq!(Peer::connect(address).get(), "x");
                }
            });
            let upgrades = (0..5).map(|_| {
                let (old, answer) = (ringway.worker(), ringway.ask("reload upgrade"));
                eventually("the old process ends", || has_ended(old) || load.is_finished());
                answer
            });
            let answers: Vec<_> = upgrades.collect();
            is_done.store(true, Relaxed);
            assert!(answers.iter().all(|each| each.contains("has taken over")), "{answers:?}");
        });
    }
}

#[test]
fn the_old_worker_drains_and_the_new_one_has_its_state() {
    let (origin, other) = (Origin::new(), Responder::new("b"));
    let config =
        web(&format!(" server a {}\n server b {} backup", origin.address(), other.address));
    let ringway = with_flags(&["-W", "-S", "unix@master"], &config);
    let (old, mut client) = (ringway.worker(), ringway.connect());
    client.send(GET);
    let mut server = origin.accept();
    ringway.ask("disable server web/a");
    let changes = ringway.reload(&config.replace("nbthread 1", "nbthread 2"));
    assert!(changes.ends_with("has taken over: the CPU layout has changed."), "{changes}");
    let processes = ringway.ask_at("master", "show proc");
    assert!(processes.contains(&format!("# old workers\n{old} ")), "{processes}");
    assert!(ringway.ask_at("master", "@1 show info").contains("\nNbthread: 2\n"));
    eventually("the old worker stops", || {
        ringway.ask_at("master", &format!("@!{old} show info")).contains("\nStopping: 1\n")
    });
    assert_eq!(ringway.ask_at("master", "@@1 echo a;echo b"), "a\n\nb");
    assert_eq!(ringway.connect().get(), "b");
    server.expect(GET).send(OK);
    assert_eq!(client.response(), (200, "ok".into()));
    ringway.await_log(&format!("Former worker ({old}) has exited"));
    assert_eq!(requests(&ringway), 2);
}

#[test]
fn a_reload_runs_a_binary_that_has_replaced_the_old() {
    let folder = TempDir::new_in(Path::new(Ringway::BINARY).parent().unwrap()).unwrap();
    let (link, copy) = (folder.path().join("ringway"), folder.path().join("new"));
    std::os::unix::fs::symlink(Ringway::BINARY, &link).unwrap();
    let mut command = Command::new(&link);
    command.arg("-W");
    let ringway = Ringway::start_with(command, &web(&says("x")));
    // A copy made here could still be open for writing in a child that another test is starting.
    assert!(Command::new("cp").arg(Ringway::BINARY).arg(&copy).status().unwrap().success());
    fs::rename(copy, &link).unwrap();
    let old = ringway.worker();
    assert!(ringway.ask("reload").ends_with("the binary has changed."));
    eventually("the old process ends", || has_ended(old));
    assert_eq!(fs::read_link(format!("/proc/{}/exe", ringway.worker())).unwrap(), link);

    fs::remove_file(&link).unwrap();
    std::os::unix::fs::symlink("/bin/false", &link).unwrap();
    assert!(ringway.ask("reload").starts_with("Success=0\n"));
    assert_eq!(ringway.connect().get(), "x");
}

#[test]
fn x_takes_more_sockets_than_one_message_carries() {
    let config = web(&format!("{}{}", " bind 127.0.0.1:0\n".repeat(300), says("old")));
    let mut old = Ringway::start(&config);
    let (socket, pid) = (old.folder().join("admin"), old.pid().to_string());
    let new =
        with_flags(&["-x", socket.to_str().unwrap(), "-sf", &pid], &config.replace("old", "new"));
    assert!(old.wait().success());
    assert!(new.addresses() == old.addresses() && new.addresses().len() == 301);
    assert!(new.addresses().into_iter().all(|address| Peer::connect(address).get() == "new"));
}

#[test]
fn a_socket_without_expose_fd_gives_nothing_away() {
    let old = Ringway::start(&web("").replace(" expose-fd listeners", ""));
    let new = with_flags(&["-x", old.folder().join("admin").to_str().unwrap()], &web(""));
    assert!(new.log().contains("`expose-fd listeners`") && new.address() != old.address());
}

#[test]
fn st_has_the_old_process_release_a_port_that_cannot_be_shared() {
    let mut old = with_flags(&["-dR"], &web(&says("old")));
    let config = web(&says("new")).replace("127.0.0.1:0", &old.address().to_string());
    let new = with_flags(&["-dR", "-st", &old.pid().to_string()], &config);
    old.wait();
    assert_eq!(new.connect().get(), "new");
}

#[test]
fn an_inherited_listener_outlasts_reloads_and_upgrades() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, mut command) = (listener.local_addr().unwrap(), Command::new(Ringway::BINARY));
    command.arg("-W").stdin(std::os::fd::OwnedFd::from(listener));
    let config = |text| web(&says(text)).replace("127.0.0.1:0", "fd@0");
    let ringway = Ringway::start_with(command, &config("a"));
    for (text, order) in [("b", "reload"), ("c", "reload upgrade")] {
        ringway.rewrite(&config(text));
        assert!(ringway.ask(order).starts_with("Success=1\n"));
        eventually("it has the new rules", || Peer::connect(address).get() == text);
    }
}

#[test]
fn systemd_hears_of_the_start_of_each_reload_and_of_the_stop() {
    let folder = TempDir::new().unwrap();
    let manager = UnixDatagram::bind(folder.path().join("notify")).unwrap();
    manager.set_read_timeout(Some(DEADLINE)).unwrap();
    let expect = |start: &str| {
        let mut bytes = [0; 256];
        let len = manager.recv(&mut bytes).unwrap();
        assert!(bytes.starts_with(start.as_bytes()), "{}", bytes[..len].escape_ascii());
    };
    let mut command = Command::new(Ringway::BINARY);
    command.arg("-Ws").env("NOTIFY_SOCKET", folder.path().join("notify"));
    let mut ringway = Ringway::start_with(command, &web("global\n daemon"));
    expect(&format!("READY=1\nMAINPID={}\n", ringway.pid()));
    ringway.rewrite("nonsense");
    ringway.signal(Signal::USR2);
    expect("RELOADING=1\nMONOTONIC_USEC=");
    expect("READY=1\nSTATUS=Reload failed!");
    ringway.signal(Signal::USR1);
    expect("STOPPING=1");
    assert!(ringway.wait().success());
}

#[test]
fn a_master_fails_with_its_worker_and_a_worker_stops_with_its_master() {
    let mut ringway = with_flags(&["-W"], &web(""));
    kill_process(Pid::from_raw(ringway.worker() as i32).unwrap(), Signal::KILL).unwrap();
    assert_eq!(ringway.wait().code(), Some(137));

    let mut ringway = with_flags(&["-W"], &web(""));
    ringway.signal(Signal::KILL);
    ringway.wait();
    assert!(ringway.log().contains("the master process has gone"));
}

#[test]
fn counters_in_a_file_outlast_a_crash_and_a_damaged_file_is_left_alone() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("counters");
    let config =
        web(&format!(" guid w\n{}\nglobal\n shm-stats-file {}", says("x"), path.display()));
    for total in 1..3 {
        let ringway = Ringway::start(&config);
        ringway.connect().get();
        assert_eq!(requests(&ringway), total);
    }
    let tables = format!("{config}\nglobal\n table-state-file {}/no/such", folder.path().display());
    assert!(Ringway::failure(Command::new(Ringway::BINARY), &tables).contains("table-state-file"));
    assert_eq!(requests(&Ringway::start(&config)), 2);
    let whole = fs::read(&path).unwrap();
    let mut later = whole.clone();
    later[b"RINGWAY-COUNTERS".len()] += 1;
    for (bytes, cause) in [
        (&whole[..whole.len() - 1], "cut short"),
        (&whole[..9], "cut short"),
        (&later, "version 2"),
    ] {
        fs::write(&path, bytes).unwrap();
        for flags in [&[][..], &["-c"]] {
            let mut command = Command::new(Ringway::BINARY);
            command.args(flags);
            let log = Ringway::failure(command, &config);
            assert!(log.contains(cause) && log.contains(path.to_str().unwrap()), "{log}");
        }
        assert!(fs::read(&path).unwrap() == bytes);
    }
}

#[test]
fn close_spread_time_infinite_leaves_idle_connections_open_in_a_soft_stop() {
    let ringway =
        Ringway::start(&web(&format!("{}\nglobal\n close-spread-time infinite", says("x"))));
    let mut client = ringway.connect();
    client.get();
    ringway.signal(Signal::USR1);
    ringway.await_log("stopping once");
    assert_eq!([client.get(), client.get()], ["x", "x"]);
}

#[test]
fn a_start_that_fails_leaves_the_running_process_its_socket_and_its_counters() {
    let folder = TempDir::new().unwrap();
    let place = folder.path().display();
    let config = web(&format!(
        " guid w\n{}\nglobal\n shm-stats-file {place}/counters\n stats socket {place}/own",
        says("x")
    ));
    let old = Ringway::start(&config);
    for _ in 0..2 {
        old.connect().get();
        let failing = format!("{config}\n table-state-file {place}/no/such\n");
        Ringway::failure(Command::new(Ringway::BINARY), &failing);
    }
    old.connect().get();
    let answer = old.ask_at(&format!("{place}/own"), "show info");
    assert!(answer.contains(&format!("Pid: {}\n", old.pid())), "{answer}");
    drop(old);
    assert_eq!(requests(&Ringway::start(&config)), 3);
    assert!(!folder.path().join(".own.displaced").exists());
}

#[test]
fn a_worker_that_is_stuck_is_replaced_with_a_warning_that_its_state_is_lost() {
    let ringway = with_flags(&["-W", "-S", "unix@master"], &web(&says("x")));
    let old = ringway.worker();
    let signal = |signal| kill_process(Pid::from_raw(old as i32).unwrap(), signal).unwrap();
    signal(Signal::STOP);
    let answer = ringway.ask_at("master", "reload upgrade");
    signal(Signal::CONT);
    assert!(answer.contains("gave no state") && answer.contains("has taken over"), "{answer}");
    eventually("the old process ends", || has_ended(old));
    assert_eq!(ringway.connect().get(), "x");
}

#[test]
fn a_file_for_tables_that_cannot_be_written_fails_a_dry_run_and_takes_no_master_socket() {
    let folder = TempDir::new().unwrap();
    let place = folder.path().display();
    let (socket, config) = (format!("{place}/master"), web(&says("x")));
    let old = with_flags(&["-W", "-S", &socket], &config);
    let failing = format!("{config}\nglobal\n table-state-file {place}/no/such\n");
    let mut command = Command::new(Ringway::BINARY);
    command.args(["-W", "-S", &socket]);
    Ringway::failure(command, &failing);
    assert!(old.ask_at(&socket, "show proc").contains(&old.pid().to_string()));
    old.rewrite(&failing);
    let answer = old.ask("reload dry-run");
    assert!(answer.contains("cannot use the `table-state-file`"), "{answer}");
}
