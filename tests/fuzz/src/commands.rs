//! The runtime CLI. The input is what a client sends to a Ringway that runs in this process.

use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::LazyLock;
use std::time::Duration;

use ringway::fuzzing::{payload_mark, run, split};
use tempfile::TempDir;

use crate::{Target, owned};

/// They take as long as they are told to, start a process, or have checks open connections.
const AVOIDED: [&str; 4] = ["wait", "upgrade", "health", "agent"];

const CONFIG: &str = "global\n nbthread 2\n default-path config\n stats socket FOLDER/cli level admin\n\
    ring r\n size 4k\ncache c\n total-max-size 1\n\
    defaults d\n mode http\n timeout connect 1s\n timeout client 1s\n timeout server 1s\n\
    frontend f\n bind FOLDER/web\n use_backend %[path,map(m)] if { src -f a }\n\
    backend b\n balance leastconn\n cookie k insert dynamic\n http-request cache-use c\n \
    stick-table type string size 99 store gpc(2),gpt0,http_req_rate(1s)\n server s 127.0.0.1:1\n";

pub const CLI: Target = Target {
    name: "cli",
    run: |input| {
        let text = String::from_utf8_lossy(input);
        let words = text.split('\n').flat_map(|line| split(payload_mark(line).0)).flatten();
        if words.filter(|word| AVOIDED.contains(&word.as_str())).count() == 0 && *IS_ISOLATED {
            ask(input);
            assert_eq!(ask(b"echo here\n"), b"here\n\n");
        }
    },
    seeds: || {
        owned(&[
            b"prompt timed\nadd map m <<\n/x b\n/y b\n\nget map m /x; del map m #1; show map @0 m\nquit\n",
            b"prepare acl a; add acl @1 a 10.0.0.0/8; commit acl @1 a; get acl a ::1; clear acl a\n",
            b"add server b/n 127.0.0.1:2 weight 3 maxconn 4 ssl verify none sni str(a); del server b/n\n",
            b"set server b/s addr ::1 port +2; set weight b/s 50%; set server b/s state drain\n",
            b"add backend x from d mode tcp guid g; publish backend x; unpublish backend x; del backend x\n",
            b"set table b key a\\ b data.gpc[1] 5; show table b data.gpt0 lt 9; clear table b ptr 0x1\n",
            b"json show stat b 6 -1 typed desc; show info json float; show servers state; dump stats-file\n",
            b"set var proc.a expr int(1),add(2); set var proc.b fmt %[date]; get var proc.a\n",
            b"trace h1 sink r level user event +any start now; show events r -n; trace 0; show trace h1\n",
            b"show sess all older 1s; show fd -c 3; show pools bysize match a 2; show activity -1\n",
            b"new ssl cert n; set ssl cert n <<%\n-----BEGIN CERTIFICATE-----\nMAA=\n%\nabort ssl cert n\n",
            b"purge cache c prefix http://a/; set maxconn frontend f 9; set rate-limit sessions global 0\n",
            b"set severity-output number; set timeout cli 9s; show config toml; reload dry-run; help set\n",
            b"tail -j -c 1 -f f { path_beg /a } || !METH_GET\n",
        ])
    },
};

/// A command can name any host, so commands are run only where there is no network but loopback.
static IS_ISOLATED: LazyLock<bool> = LazyLock::new(|| {
    let routes = std::fs::read_to_string("/proc/net/route").expect("the kernel lists its routes");
    std::env::var_os("FUZZ_TARGET").is_some() && routes.lines().count() <= 1
});

static RUNNING: LazyLock<TempDir> = LazyLock::new(|| {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().display().to_string();
    for (name, text) in
        [("a.cfg", &*CONFIG.replace("FOLDER", &path)), ("m", "/ b\n"), ("a", "::1\n")]
    {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let ringway =
        std::thread::spawn(move || run(&["ringway", "-q", "-f", &format!("{path}/a.cfg")]));
    while UnixStream::connect(folder.path().join("cli")).is_err() {
        assert!(!ringway.is_finished(), "it has not started");
        std::thread::yield_now();
    }
    folder
});

fn ask(commands: &[u8]) -> Vec<u8> {
    let mut socket = UnixStream::connect(RUNNING.path().join("cli")).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    socket.write_all(commands).unwrap();
    socket.shutdown(Shutdown::Write).unwrap();
    let mut answer = Vec::new();
    if let Err(error) = socket.read_to_end(&mut answer) {
        assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset, "the answer does not end");
    }
    answer
}
