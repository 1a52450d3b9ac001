//! HAProxy's flags, the commands that only print, and the process's own set-up.

use std::fs;
use std::net::TcpListener;
use std::process::Command;

use rustix::process::{Pid, Signal, geteuid, kill_process};
use tempfile::TempDir;

use crate::support::{GET, OK, Origin, Peer, Ringway, listen};

const WEB: &str = "defaults\n timeout client 9s\nlisten web\n bind 127.0.0.1:0\n";

/// Runs to the end in a folder that holds `a.cfg`. Gives the status, stdout and stderr.
fn run(cfg: &str, arguments: &[&str]) -> (i32, String, String) {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("a.cfg"), cfg).unwrap();
    let output =
        Command::new(Ringway::BINARY).arg("-C").arg(folder.path()).args(arguments).output();
    let (output, text) = (output.unwrap(), |bytes| String::from_utf8(bytes).unwrap());
    (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
}

#[test]
fn a_unit_file_s_check_passes_quietly() {
    let flags = ["-f", "a.cfg", "-c", "-q", "-dW", "-dF", "-dI", "-dM0x50,tag", "-dR", "-4"];
    assert_eq!(run(WEB, &flags), (0, String::new(), String::new()));
    assert_eq!(run(WEB, &["-c", "-q", "-V", "--", "a.cfg"]).1, "Configuration file is valid\n");
}

#[test]
fn zero_warning_refuses_warnings_but_not_notices() {
    let idle = format!("global\n prealloc-fd\n{WEB}");
    let (status, _, errors) = run(&idle, &["-c", "-dW", "-f", "a.cfg"]);
    assert!(status == 0 && errors.contains("no effect here: prealloc-fd"), "{errors}");
    let doubtful = format!(".warning 'look out'\n{WEB}");
    assert_eq!(run(&doubtful, &["-c", "-f", "a.cfg"]).0, 0);
    assert_eq!(run(&doubtful, &["-c", "-q", "-dW", "-f", "a.cfg"]).0, 1);
    assert_eq!(run(&format!("global\n zero-warning\n{doubtful}"), &["-c", "-f", "a.cfg"]).0, 1);
}

#[test]
fn a_condition_is_the_exit_status() {
    for (condition, status) in [("version_atleast(3.4)", 0), ("-1 && feature(WURFL)", 1), ("(", 2)]
    {
        assert_eq!(run("", &["-cc", condition]).0, status, "{condition}");
    }
    assert!(run("", &["-vv"]).1.contains("+THREAD"));
}

#[test]
fn the_local_peer_flag_wins_over_the_file() {
    let cfg = format!("global\n localpeer file\n.notice \"is $HAPROXY_LOCALPEER\"\n{WEB}");
    assert!(run(&cfg, &["-c", "-f", "a.cfg"]).2.contains("is file"));
    assert!(run(&cfg, &["-c", "-f", "a.cfg", "-L", "flag"]).2.contains("is flag"));
}

#[test]
fn convert_help_and_schema_print_to_stdout() {
    let toml = "[defaults]\ntimeout.client = \"9s\"\n\n[listen.web]\nbind = \"127.0.0.1:0\"\n";
    assert_eq!(run(WEB, &["convert", "a.cfg"]), (0, toml.into(), String::new()));
    assert_eq!(run("nonsense", &["convert", "a.cfg"]).0, 1);
    assert!(run("", &["help", "timeout", "connect"]).1.contains("`timeout.connect` takes a time"));
    assert!(run("", &["help", "nbproc"]).1.contains("nbthread"));
    assert!(run("", &["help", "balanse"]).2.contains("did you mean `balance`?"));
    assert!(run("", &["schema"]).1.contains("json-schema.org"));
}

/// Stops a daemon, even if its test fails.
struct Daemon(Pid);

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = kill_process(self.0, Signal::KILL);
    }
}

#[test]
fn a_daemon_serves_once_the_command_has_returned() {
    let (folder, origin) = (TempDir::new().unwrap(), Origin::new());
    let (socket, pidfile) = (folder.path().join("s"), folder.path().join("pid"));
    let cfg = format!(
        "global\n nbthread 1\n log stdout user\nlisten web\n bind {}\n server a {}",
        socket.display(),
        origin.address()
    );
    // This returns only when the daemon has let go of both pipes.
    let (status, _, errors) = run(&cfg, &["-D", "-p", pidfile.to_str().unwrap(), "-f", "a.cfg"]);
    assert_eq!(status, 0, "{errors}");
    let pid = fs::read_to_string(pidfile).unwrap().trim().parse().unwrap();
    let daemon = Daemon(Pid::from_raw(pid).unwrap());
    assert_eq!(rustix::process::getsid(Some(daemon.0)).unwrap(), daemon.0);
    let mut client = std::os::unix::net::UnixStream::connect(&socket).unwrap();
    std::io::Write::write_all(&mut client, b"hello").unwrap();
    origin.accept().expect("hello");
}

#[test]
fn a_daemon_that_cannot_start_fails_the_command() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    for (cfg, cause) in [
        (format!("listen web\n bind {}", taken.local_addr().unwrap()), "cannot listen"),
        (format!("global\n chroot missing\n{WEB}"), "cannot chroot to missing"),
        (format!("global\n pidfile missing/pid\n{WEB}"), "cannot write missing/pid"),
        (format!("global\n log fd@3 user\n{WEB}"), "cannot log to fd@3"),
    ] {
        let (status, _, errors) = run(&format!("global\n daemon\n{cfg}"), &["-f", "a.cfg"]);
        assert!(status == 1 && errors.contains(cause), "{errors}");
    }
}

#[test]
fn every_thread_gives_up_root_or_the_start_fails() {
    let origin = Origin::new();
    let config = listen("http", 2, &format!("server.a = '{}'", origin.address())).replace(
        "[global]",
        "[global]\nuid = 65534\ngid = 65533\nchroot = 'auto'\nstats-socket = 'FOLDER/admin'",
    );
    if !geteuid().is_root() {
        let errors = Ringway::failure(Command::new(Ringway::BINARY), &config);
        return assert!(errors.contains("start as root"), "{errors}");
    }
    let mut ringway = Ringway::start(&config);
    let mut client = Peer::connect(ringway.address());
    client.send(GET);
    origin.accept().expect(GET).send(OK);
    client.expect(OK);
    for task in fs::read_dir(format!("/proc/{}/task", ringway.worker())).unwrap() {
        let task = task.unwrap().path();
        let status = fs::read_to_string(task.join("status")).unwrap();
        let field = |name| status.lines().find_map(|line| line.strip_prefix(name)).unwrap().trim();
        assert_eq!(field("Uid:"), ["65534"; 4].join("\t"));
        assert_eq!(field("Gid:"), ["65533"; 4].join("\t"));
        assert_eq!((field("Groups:"), field("CapEff:")), ("", "0000000000000000"));
        assert!(!task.join("root/etc").exists());
    }
    drop(client);
    ringway.signal(Signal::USR1);
    assert!(ringway.wait().success());
}
