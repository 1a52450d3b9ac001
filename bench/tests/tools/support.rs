//! Starting the commands, and servers that misbehave.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::Duration;

pub const ORIGIN: &str = env!("CARGO_BIN_EXE_ringway-origin");
pub const LOAD: &str = env!("CARGO_BIN_EXE_ringway-load");
pub const COMPARE: &str = env!("CARGO_BIN_EXE_ringway-compare");
const DEADLINE: Duration = Duration::from_secs(20);

/// A running `ringway-origin`, ended on drop.
pub struct Origin {
    child: Child,
    pub address: SocketAddr,
}

impl Origin {
    pub fn start(flags: &[&str]) -> Self {
        let mut child = Command::new(ORIGIN)
            .args(["--listen", "127.0.0.1:0"])
            .args(flags)
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let line = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Self { child, address: line.split_once("://").unwrap().1.parse().unwrap() }
    }

    pub fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(self.address).unwrap();
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        stream
    }

    /// Sends `requests`, half-closes, and returns all that comes back.
    pub fn ask(&self, requests: &str) -> String {
        let (mut stream, mut answer) = (self.connect(), Vec::new());
        stream.write_all(requests.as_bytes()).unwrap();
        stream.shutdown(Shutdown::Write).unwrap();
        stream.read_to_end(&mut answer).unwrap();
        String::from_utf8_lossy(&answer).into_owned()
    }

    pub fn get(&self, target: &str) -> String {
        self.ask(&format!("GET {target} HTTP/1.1\r\n\r\n"))
    }
}

impl Drop for Origin {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Reads up to and including the empty line.
pub fn read_head(stream: &mut TcpStream) -> String {
    let (mut head, mut byte) = (String::new(), [0]);
    while !head.ends_with("\r\n\r\n") && stream.read_exact(&mut byte).is_ok() {
        head.push(byte[0].into());
    }
    head
}

/// A server that answers one request with `response` and closes. It yields the request's head.
pub fn answer_once(response: &'static str) -> (SocketAddr, thread::JoinHandle<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let serve = move || {
        let (mut stream, _) = listener.accept().unwrap();
        let head = read_head(&mut stream);
        stream.write_all(response.as_bytes()).unwrap();
        head
    };
    (address, thread::spawn(serve))
}

/// How a command ended.
pub struct Ran {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

pub fn run<'a>(program: &str, arguments: impl IntoIterator<Item = &'a str>) -> Ran {
    let output = Command::new(program).args(arguments).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Ran {
        code: output.status.code().unwrap(),
        stdout: text(output.stdout),
        stderr: text(output.stderr),
    }
}
