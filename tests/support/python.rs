//! The peers in `tests/peers`, which Debian's Python runs.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::process::{Child, Command, Stdio};

/// A peer in its role of server. Killed when dropped.
pub struct Python {
    script: &'static str,
    child: Child,
    pub address: SocketAddr,
}

impl Python {
    /// What runs a script of `tests/peers`.
    pub fn command(script: &str) -> Command {
        let mut command = Command::new(match script {
            // Where `tools/install-python-peers` has put aioquic.
            "quic_peer.py" => concat!(env!("CARGO_TARGET_TMPDIR"), "/../python-peers/bin/python3"),
            _ => "/usr/bin/python3",
        });
        command.arg(format!("{}/../tests/peers/{script}", env!("CARGO_MANIFEST_DIR")));
        command
    }

    pub fn serve(script: &'static str) -> Self {
        let mut command = Self::command(script);
        let mut child =
            command.arg("serve").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut port = String::new();
        BufReader::new(child.stdout.take().unwrap()).read_line(&mut port).unwrap();
        Self {
            script,
            child,
            address: ([127, 0, 0, 1], port.trim().parse().expect("a port")).into(),
        }
    }

    /// Runs the same peer as a client of `address`, and returns what it prints.
    #[track_caller]
    pub fn call(&self, address: SocketAddr) -> String {
        let output =
            Self::command(self.script).args(["call", &address.to_string()]).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }
}

impl Drop for Python {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
