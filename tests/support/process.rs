//! The Ringway process under test.

use std::cell::RefCell;
use std::fs;
use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process, kill_process_group};
use socket2::SockAddr;
use tempfile::TempDir;

use super::{DEADLINE, Peer, eventually};

/// Killed when dropped. A panic in it fails the test.
pub struct Ringway {
    child: Child,
    lines: Receiver<String>,
    log: RefCell<Vec<String>>,
    folder: TempDir,
}

impl Ringway {
    pub const BINARY: &str = env!("CARGO_BIN_EXE_ringway");

    /// Starts on this TOML or, if it begins with no `[`, this haproxy.cfg, and waits until it serves.
    #[track_caller]
    pub fn start(config: &str) -> Self {
        Self::start_with(Command::new(Self::BINARY), config)
    }

    /// The same, where `command` leads to the binary.
    #[track_caller]
    pub fn start_with(command: Command, config: &str) -> Self {
        let ringway = Self::spawn(command, Some(config));
        ringway.await_line(|line| line == "ready");
        ringway
    }

    /// All that Ringway prints as it fails to start on this TOML.
    #[track_caller]
    pub fn failure(command: Command, config: &str) -> String {
        let mut ringway = Self::spawn(command, Some(config));
        assert_eq!(ringway.wait().code(), Some(1), "{}", ringway.log());
        ringway.log()
    }

    pub fn spawn(mut command: Command, config: Option<&str>) -> Self {
        let folder = TempDir::new().unwrap();
        fs::set_permissions(folder.path(), std::os::unix::fs::PermissionsExt::from_mode(0o755))
            .unwrap();
        if let Some(config) = config {
            command.arg("-f").arg(write_config(folder.path(), config));
        }
        let place = command.get_current_dir().unwrap_or(folder.path()).to_owned();
        // The group holds every process that comes of it.
        command.current_dir(place).process_group(0);
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        let (stderr, (sender, lines)) = (child.stderr.take().unwrap(), mpsc::channel());
        std::thread::spawn(move || {
            BufReader::new(stderr)
                .lines()
                .map_while(Result::ok)
                .try_for_each(|line| sender.send(line))
        });
        Self { child, lines, log: RefCell::default(), folder }
    }

    /// Where its configuration lies, which calls it `FOLDER`.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Replaces its file with one of the same syntax.
    pub fn rewrite(&self, config: &str) {
        write_config(self.folder(), config);
    }

    /// The answer to a line on the socket of [`ADMIN`](super::ADMIN), without the empty line behind it.
    #[track_caller]
    pub fn ask(&self, line: &str) -> String {
        self.ask_at("admin", line)
    }

    /// The same on the socket of this name in its folder.
    #[track_caller]
    pub fn ask_at(&self, name: &str, line: &str) -> String {
        let mut peer = Peer::connect(SockAddr::unix(self.folder().join(name)).unwrap());
        let answer = peer.send(format!("{line}\n")).half_close().rest().0;
        String::from_utf8(answer).unwrap().trim_end_matches('\n').into()
    }

    /// Has it take up `config`, and returns the lines that tell of the changes.
    #[track_caller]
    pub fn reload(&self, config: &str) -> String {
        self.rewrite(config);
        let answer = self.ask("reload");
        answer.strip_prefix("Success=1\n--\n").unwrap_or_else(|| panic!("{answer}")).into()
    }

    /// The process that serves, which may not be the one that was started.
    pub fn worker(&self) -> u32 {
        let info = self.ask("show info");
        info.lines().find_map(|line| line.strip_prefix("Pid: ")).unwrap().parse().unwrap()
    }

    /// The next line on stderr that passes `wanted`.
    #[track_caller]
    pub fn await_line(&self, wanted: impl Fn(&str) -> bool) -> String {
        let start = Instant::now();
        loop {
            assert!(start.elapsed() < DEADLINE, "no such line, after:\n{}", self.log());
            let line = match self.lines.recv_timeout(DEADLINE) {
                Ok(line) => line,
                Err(error) => panic!("{error}, after:\n{}", self.log()),
            };
            self.log.borrow_mut().push(line.clone());
            if wanted(&line) {
                return line;
            }
        }
    }

    /// Waits until some line on stderr, past or future, holds `text`.
    #[track_caller]
    pub fn await_log(&self, text: &str) {
        if !self.log().contains(text) {
            self.await_line(|line| line.contains(text));
        }
    }

    /// The lines of stderr that have been read.
    pub fn log(&self) -> String {
        self.log.borrow().join("\n")
    }

    /// Every IP address that it listens on, in the order of the configuration.
    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.carried("")
    }

    /// Those that it announces with `prefix`, such as `quic+`.
    pub fn carried(&self, prefix: &str) -> Vec<SocketAddr> {
        let log = self.log.borrow();
        let addresses =
            log.iter().filter_map(|line| line.strip_prefix("listening on ")?.split(' ').next());
        addresses.filter_map(|address| address.strip_prefix(prefix)?.parse().ok()).collect()
    }

    pub fn address(&self) -> SocketAddr {
        self.addresses()[0]
    }

    pub fn connect(&self) -> Peer {
        Peer::connect(self.address())
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// A counter of `object`, such as `backend web`, as SIGHUP prints it.
    #[track_caller]
    pub fn counter(&self, object: &str, name: &str) -> u64 {
        // Two dumps are told apart by the line that each begins with.
        self.signal(Signal::HUP);
        let is_object =
            |line: &str| line.strip_prefix(object).is_some_and(|rest| rest.starts_with([':', ' ']));
        let mut line = self.await_line(|line| line.starts_with("thread 1:"));
        if !is_object(&line) {
            line = self.await_line(is_object);
        }
        let value = line.split(' ').find_map(|word| word.strip_prefix(name)?.strip_prefix('='));
        value.map_or(0, |value| value.parse().unwrap())
    }

    #[track_caller]
    pub fn await_counter(&self, object: &str, name: &str, value: u64) {
        eventually(&format!("{object} has {name}={value}"), || self.counter(object, name) == value);
    }

    /// Waits for the process to end, and reads the rest of its output.
    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        loop {
            match self.lines.recv_timeout(DEADLINE) {
                Ok(line) => self.log.get_mut().push(line),
                Err(RecvTimeoutError::Disconnected) => return self.child.wait().unwrap(),
                Err(RecvTimeoutError::Timeout) => panic!("still running, after:\n{}", self.log()),
            }
        }
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// The most memory that it has had resident.
    pub fn peak_memory_kib(&self) -> u64 {
        status_kib(self.pid(), "VmHWM:")
    }

    /// How long it has run on a CPU: all its threads, or only those whose names pass `counts`.
    pub fn cpu_time(&self, counts: Option<fn(&str) -> bool>) -> Duration {
        let read = |folder: PathBuf| {
            let stat = fs::read_to_string(folder.join("stat")).ok()?;
            let (name, rest) = stat.split_once('(')?.1.rsplit_once(") ")?;
            let ticks = rest.split(' ').skip(11).take(2).map(|each| each.parse::<u64>().unwrap());
            counts.is_none_or(|counts| counts(name)).then(|| ticks.sum::<u64>())
        };
        let process = PathBuf::from(format!("/proc/{}", self.pid()));
        let threads = fs::read_dir(process.join("task")).unwrap().flatten().map(|each| each.path());
        let folders = if counts.is_some() { threads.collect() } else { vec![process] };
        Duration::from_millis(10 * folders.into_iter().filter_map(read).sum::<u64>())
    }

    pub fn open_sockets(&self) -> usize {
        let entries = fs::read_dir(format!("/proc/{}/fd", self.pid())).unwrap();
        let targets = entries.filter_map(|entry| fs::read_link(entry.ok()?.path()).ok());
        targets.filter(|target| target.to_string_lossy().starts_with("socket:")).count()
    }
}

/// The resident memory of a process, but for mapped files.
pub fn own_memory_kib(pid: u32) -> u64 {
    status_kib(pid, "RssAnon:")
}

fn status_kib(pid: u32, name: &str) -> u64 {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(name)).unwrap();
    line.trim_end_matches("kB").trim().parse().unwrap()
}

fn write_config(folder: &Path, config: &str) -> PathBuf {
    let is_toml = config.trim_start().starts_with('[');
    let path = folder.join(if is_toml { "ringway.toml" } else { "haproxy.cfg" });
    fs::write(&path, config.replace("FOLDER", folder.to_str().unwrap())).unwrap();
    path
}

impl Drop for Ringway {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
        let _ = self.child.wait();
        self.log.get_mut().extend(self.lines.iter());
        if std::thread::panicking() {
            let log = self.log.get_mut();
            eprintln!(
                "The end of Ringway's log:\n{}",
                log[log.len().saturating_sub(12)..].join("\n")
            );
        } else {
            assert!(!self.log().contains("panic"), "{}", self.log());
        }
    }
}
