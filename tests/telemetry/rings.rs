//! Rings: reading them, their files, and their servers.

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Output, Stdio};

use rustix::process::Signal;

use super::{WEB, await_events, command, config, get, info, line, start};
use crate::support::{Origin, Ringway, eventually, refusing_address};

fn read_file(path: &Path) -> Output {
    Command::new(Ringway::BINARY).arg("events").arg(path).output().unwrap()
}

#[test]
fn a_ring_keeps_the_newest_events_in_its_own_format_through_a_reload() {
    let text = format!(
        "ring r\n size 1k\n format short\n maxlen 10\n description \"the last few\"\n\
         {WEB} log ring@r format rfc5424 user\n log ring@buf0 user"
    );
    let ringway = start(&text);
    let mut client = ringway.connect();
    (0..200).for_each(|path| _ = get(&mut client, format!("{path:03}-long"), ""));
    let events = await_events(&ringway, "r", "/199");
    let first = 200 - events.lines().count();
    let wanted: Vec<_> = (first..200).map(|path| format!("<6>/{path:03}-lo")).collect();
    assert!(first > 100 && events == wanted.join("\n"), "{events}");
    let timed = await_events(&ringway, "buf0", "/199");
    assert!(timed.starts_with("<6>20") && timed.lines().count() == 200, "{timed}");
    assert!(
        ringway.ask("show events").contains("r          : type=buffer, 0 dropped, the last few")
    );
    assert_eq!(ringway.ask("show events nothing"), "No such event sink.");

    assert!(ringway.reload(&config(&text.replace("1k", "4k"))).contains("~ ring r"));
    get(&mut client, "after", "");
    assert_eq!(await_events(&ringway, "r", "/after"), format!("{events}\n<6>/after"));
}

#[test]
fn a_reader_can_wait_skip_the_old_events_and_have_them_end_with_nul() {
    let ringway = start(&format!("ring r\n{WEB} log ring@r user"));
    let mut client = ringway.connect();
    get(&mut client, "old", "");
    let mut all = command(&ringway, "show events r -w");
    all.expect("/old\n");
    let mut new = command(&ringway, "show events r -wn -0");
    eventually("the second reader has begun", || {
        get(&mut client, "new", "") == 204 && new.has_news()
    });
    new.expect("/new\0");
    all.expect("/new\n").send("x");
    assert!(all.rest().0.ends_with(b"\n"));
    ringway.reload(&config(WEB));
    assert!(new.rest().0.ends_with(b"A reload has removed this ring.\n\n"));
}

#[test]
fn a_reader_that_falls_behind_is_told_how_many_it_missed_before_the_next() {
    const REQUESTS: usize = 600;
    let padding = "x".repeat(900);
    let ringway = start(&format!("ring r\n size 4k\n{WEB} log ring@r user"));
    let (mut client, mut reader) = (ringway.connect(), command(&ringway, "show events r -w"));
    get(&mut client, "first", "");
    reader.expect("/first\n");
    (0..REQUESTS).for_each(|path| _ = get(&mut client, format!("{path}/{padding}"), ""));
    let (mut next, mut missed) = (0, 0);
    while next < REQUESTS {
        let event = line(&mut reader);
        match event.split_once(" event").map(|(count, _)| count.parse::<usize>().unwrap()) {
            Some(count) => (next, missed) = (next + count, missed + count),
            None => {
                assert_eq!(event, format!("/{next}/{padding}"));
                next += 1;
            }
        }
    }
    assert!(next == REQUESTS && missed > 0);
}

#[test]
fn a_ring_s_file_can_be_read_after_a_crash_and_is_set_aside_by_the_next_start() {
    let folder = tempfile::tempdir().unwrap();
    let (path, earlier) = (folder.path().join("r"), folder.path().join("r.bak"));
    let text =
        format!("ring r\n size 64k\n backing-file {}\n{WEB} log ring@r user", path.display());
    let mut ringway = start(&text);
    get(&mut ringway.connect(), "one", "");
    await_events(&ringway, "r", "/one");
    ringway.reload(&config(&text));
    get(&mut ringway.connect(), "two", "");
    await_events(&ringway, "r", "/two");
    ringway.signal(Signal::KILL);
    ringway.wait();
    assert_eq!(read_file(&path).stdout, b"/one\n/two\n");
    let metadata = fs::metadata(&path).unwrap();
    assert_eq!((metadata.len(), metadata.permissions().mode() & 0o777), (65536, 0o600));

    // A process that has logged nothing does not push the crash's events out.
    drop(start(&text));
    let _next = start(&text);
    assert_eq!([&path, &earlier].map(|it| read_file(it).stdout), [&b""[..], b"/one\n/two\n"]);
    let mut bytes = fs::read(&earlier).unwrap();
    for (at, cause) in
        [(75, "damaged after 1 events"), (8, "has format version 129"), (0, "is not the")]
    {
        bytes[at] ^= 0x80;
        fs::write(&earlier, &bytes).unwrap();
        let output = read_file(&earlier);
        let said = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(1) && said.contains(cause), "{said}");
    }
}

#[test]
fn a_worker_in_a_chroot_gets_its_ring_s_file_from_the_master() {
    if !rustix::process::geteuid().is_root() {
        return;
    }
    let text = format!(
        "global\n chroot FOLDER\n uid 65534\nring r\n backing-file FOLDER/r\n{WEB} log ring@r user"
    );
    let ringway = start(&text);
    get(&mut ringway.connect(), "one", "");
    await_events(&ringway, "r", "/one");
    ringway.reload(&config(&text));
    assert_eq!(read_file(&ringway.folder().join("r")).stdout, b"/one\n");
}

#[test]
fn each_server_gets_every_event_in_its_framing_and_a_dead_one_delays_no_other() {
    let (by_line, by_count, (guard, dead)) = (Origin::new(), Origin::new(), refusing_address());
    let ringway = start(&format!(
        "ring r\n format priority\n server dead {dead}\n server a {}\n server b {} log-proto octet-count\n\
         {WEB} log ring@r user",
        by_line.address(),
        by_count.address()
    ));
    let mut client = ringway.connect();
    get(&mut client, "one", "");
    get(&mut client, "three", "");
    by_line.accept().expect("<14>/one\n<14>/three\n");
    by_count.accept().expect("8 <14>/one10 <14>/three");
    ringway.await_log("cannot log to ring@r/dead");
    Origin::listen(guard).accept().expect("<14>/one\n<14>/three\n");
    assert_eq!(info(&ringway, "DroppedLogs"), 0);
}

#[test]
fn a_server_that_closes_each_connection_is_tried_at_a_bounded_rate() {
    let server = Origin::new();
    let ringway = start(&format!("{WEB} log tcp@{} format raw user", server.address()));
    let (mut client, started) = (ringway.connect(), std::time::Instant::now());
    for _ in 0..3 {
        eventually("it connects", || get(&mut client, "x", "") == 204 && server.was_reached());
    }
    assert!(started.elapsed().as_millis() >= 1000);
}

#[test]
fn a_server_that_has_closed_while_idle_loses_no_line_and_an_exit_flushes_the_rest() {
    let server = Origin::new();
    let mut ringway = start(&format!("{WEB} log tcp@{} format raw user", server.address()));
    let mut client = ringway.connect();
    get(&mut client, "one", "");
    server.accept().expect("/one\n").half_close();
    get(&mut client, "two", "");
    let mut second = server.accept();
    get(&mut client, "three", "");
    assert_eq!(info(&ringway, "DroppedLogs"), 0);
    ringway.signal(Signal::TERM);
    second.expect("/two\n/three\n").expect_end();
    drop(second);
    assert!(ringway.wait().success());
}

#[test]
#[ignore = "needs iproute2"]
fn what_a_reset_cuts_off_is_counted_exactly_and_before_the_lines_that_follow() {
    const LINES: usize = 300;
    let (guard, address) = refusing_address();
    guard.set_recv_buffer_size(4096).unwrap();
    let server = Origin::listen(guard);
    let ringway = start(&format!("{WEB} log tcp@{address} format raw user\n log ring@buf0 user"));
    let mut client = ringway.connect();
    (0..LINES).for_each(|path| _ = get(&mut client, format!("{path:098}"), ""));
    await_events(&ringway, "buf0", &format!("{:098}", LINES - 1));
    let first = server.accept();
    // The server never reads, so its kernel has taken all that it will once the window is shut.
    let mut taken = 0;
    eventually("the window is shut", || {
        let output = Command::new("ss").args(["-Htno", "dst", &address.to_string()]).output();
        taken = rustix::io::ioctl_fionread(first.socket()).unwrap() as usize / 100;
        String::from_utf8_lossy(&output.unwrap().stdout).contains("persist")
    });
    first.reset();
    get(&mut client, "last", "");
    let mut second = server.accept();
    let lost: usize = line(&mut second).strip_suffix(" events dropped").unwrap().parse().unwrap();
    (taken + lost..LINES).for_each(|path| assert_eq!(line(&mut second), format!("/{path:098}")));
    second.expect("/last\n");
    assert!(taken > 0 && info(&ringway, "DroppedLogs") == lost as u64);
}

#[test]
fn ctl_prints_events_as_they_come() {
    let ringway = start(&format!("ring r\n{WEB} log ring@r user"));
    let mut command = Command::new(Ringway::BINARY);
    command
        .args(["ctl", "-s"])
        .arg(ringway.folder().join("admin"))
        .args(["show", "events", "r", "-w"]);
    let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    for path in ["one", "two"] {
        get(&mut ringway.connect(), path, "");
        assert_eq!(lines.next().unwrap().unwrap(), format!("/{path}"));
    }
    child.kill().and_then(|()| child.wait()).unwrap();
}

#[test]
fn the_lines_of_many_cores_never_interleave_and_reloads_lose_none() {
    const CLIENTS: usize = 8;
    const REQUESTS: usize = 200;
    let server = Origin::new();
    let text = config(&format!(
        "global\n nbthread 4\nring r\n server a {}\n{WEB} log ring@r user",
        server.address()
    ));
    let ringway = Ringway::start(&text);
    std::thread::scope(|scope| {
        for (number, mut client) in (0..CLIENTS).map(|number| (number, ringway.connect())) {
            scope.spawn(move || {
                (0..REQUESTS).for_each(|it| _ = get(&mut client, format!("{number}/{it}"), ""))
            });
        }
        (0..3).for_each(|_| drop(ringway.reload(&text)));
    });
    let (mut lines, mut next) = (server.accept(), [0; CLIENTS]);
    for _ in 0..CLIENTS * REQUESTS {
        let line = line(&mut lines);
        let number: usize = line[1..2].parse().unwrap();
        assert_eq!(line, format!("/{number}/{}", next[number]));
        next[number] += 1;
    }
}

#[test]
fn a_ring_that_is_still_empty_keeps_a_file_when_another_start_fails() {
    let folder = tempfile::tempdir().unwrap();
    let place = folder.path().display();
    let text = format!("ring r\n size 64k\n backing-file {place}/r\n{WEB} log ring@r user");
    let ringway = start(&text);
    let failing = format!("{}\nglobal\n table-state-file {place}/no/such\n", config(&text));
    Ringway::failure(std::process::Command::new(Ringway::BINARY), &failing);
    get(&mut ringway.connect(), "one", "");
    await_events(&ringway, "r", "/one");
    assert_eq!(read_file(&folder.path().join("r.bak")).stdout, b"/one\n");
}
