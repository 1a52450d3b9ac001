//! Forwarding to rsyslog, while it works and while it does not.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::process::{Child, Command};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::{WEB, get, info, start};
use crate::support::{Peer, Ringway, eventually};

/// On a free port of loopback, with nothing of the host's own logging. Killed when dropped.
struct Rsyslog {
    child: Child,
    folder: TempDir,
    port: u16,
}

impl Rsyslog {
    fn start() -> Self {
        let folder = TempDir::new().unwrap();
        let at = folder.path().display();
        // With more than one worker, rsyslog itself reorders what it has queued.
        let settings = format!(
            "global(workDirectory=\"{at}\")\nmain_queue(queue.workerThreads=\"1\")\nmodule(load=\"imtcp\")\n\
             template(name=\"plain\" type=\"string\" string=\"%msg%\\n\")\n\
             ruleset(name=\"own\") {{ action(type=\"omfile\" file=\"{at}/out\" template=\"plain\") }}\n\
             input(type=\"imtcp\" address=\"127.0.0.1\" port=\"0\" listenPortFileName=\"{at}/port\" ruleset=\"own\")\n\
             action(type=\"omfile\" file=\"{at}/internal\")\n"
        );
        fs::write(folder.path().join("conf"), settings).unwrap();
        let arguments = ["-n", "-iNONE", "-f", &format!("{at}/conf")];
        let child = Command::new("/usr/sbin/rsyslogd").args(arguments).spawn().unwrap();
        let mut own = Self { child, folder, port: 0 };
        eventually("rsyslog listens", || {
            let text = fs::read_to_string(own.folder.path().join("port")).unwrap_or_default();
            text.trim().parse().map(|port| own.port = port).is_ok()
        });
        own
    }

    fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Checks that the first `count` messages are each there whole and in order, or announced as
    /// dropped before the next. Returns how many were.
    fn check(&self, count: u64) -> u64 {
        let path = self.folder.path().join("out");
        eventually("rsyslog writes", || path.exists());
        let (mut file, mut line) = (BufReader::new(File::open(path).unwrap()), String::new());
        let (mut next, mut dropped) = (0, 0);
        while next < count {
            line.clear();
            eventually(&format!("line {next} comes"), || {
                file.read_line(&mut line).is_ok() && line.ends_with('\n')
            });
            match line.split_once(" event").map(|(number, _)| number.parse::<u64>().unwrap()) {
                Some(gap) => (next, dropped) = (next + gap, dropped + gap),
                None => {
                    assert_eq!(line, text(next));
                    next += 1;
                }
            }
        }
        assert_eq!(next, count);
        dropped
    }
}

impl Drop for Rsyslog {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn text(number: u64) -> String {
    format!("line {number} {:.<1$}\n", "", 20 + number as usize % 60)
}

fn forwarding_to(rsyslog: &Rsyslog) -> Ringway {
    start(&format!(
        "{WEB}ring r\n format rfc5424\n server a 127.0.0.1:{}\n\
         log-forward relay\n bind 127.0.0.1:0\n log ring@r user",
        rsyslog.port
    ))
}

/// As fast as Ringway takes them.
fn flood(ringway: &Ringway, numbers: std::ops::Range<u64>) {
    let mut sender = Peer::connect(ringway.addresses()[1]);
    for first in numbers.clone().step_by(1000) {
        let lines = (first..numbers.end.min(first + 1000)).map(text);
        sender.send(lines.map(|text| format!("<14>1 - db app - - - {text}")).collect::<String>());
    }
    eventually("all has been taken in", || info(ringway, "CumRecvLogs") == numbers.end);
}

#[test]
#[ignore = "needs rsyslog"]
fn a_million_lines_arrive_whole_and_in_order() {
    let rsyslog = Rsyslog::start();
    let ringway = forwarding_to(&rsyslog);
    flood(&ringway, 0..1_000_000);
    assert_eq!((rsyslog.check(1_000_000), info(&ringway, "DroppedLogs")), (0, 0));
}

#[test]
#[ignore = "needs rsyslog"]
fn while_it_is_stopped_requests_go_on_memory_is_bounded_and_each_lost_line_is_counted() {
    const LINES: u64 = 400_000;
    let rsyslog = Rsyslog::start();
    let ringway = forwarding_to(&rsyslog);
    flood(&ringway, 0..1000);
    rsyslog.check(1000);
    let before = ringway.peak_memory_kib();
    rsyslog.signal(Signal::STOP);
    flood(&ringway, 1000..LINES);
    assert_eq!(get(&mut ringway.connect(), "", ""), 204);
    assert!(ringway.peak_memory_kib() - before < 24 << 10);
    rsyslog.signal(Signal::CONT);
    let dropped = rsyslog.check(LINES);
    assert!(dropped > LINES / 2 && dropped == info(&ringway, "DroppedLogs"), "{dropped}");
}
