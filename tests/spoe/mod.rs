//! SPOE, against an agent that the tests play frame by frame.

mod events;
mod failures;
mod file;

use tempfile::TempDir;

use crate::support::{ADMIN, GET, Origin, Peer, Ringway};

/// An agent whose one message is sent for each request, and what the request then gets.
const SIMPLE: &str = "spoe-message check\n args path\n event on-frontend-http-request\n\
                      spoe-agent waf\n messages check\n use-backend agents\n option set-on-error error\n";
const TELL: &str = " http-request return status 200 content-type text/plain \
                    lf-string %[var(txn.waf.score)]/%[var(txn.waf.error)]";

struct Rig {
    ringway: Ringway,
    agent: Origin,
    _folder: TempDir,
}

/// `rules` follow `filter spoe` in a `listen` section, and `backend` goes into that of the agent.
fn start(file: &str, rules: &str, backend: &str) -> Rig {
    let (agent, folder) = (Origin::new(), TempDir::new().unwrap());
    let backend = format!(" server a {}\n{backend}", agent.address());
    Rig { ringway: Ringway::start(&config(&folder, file, rules, &backend)), agent, _folder: folder }
}

fn config(folder: &TempDir, file: &str, rules: &str, backend: &str) -> String {
    let path = folder.path().join("spoe.conf");
    std::fs::write(&path, file).unwrap();
    let text = format!(
        "{ADMIN}global\n nbthread 1\nbackend agents\n mode spop\n{backend}\n\
         listen web\n bind 127.0.0.1:0\n filter spoe config FILE\n{rules}\n"
    );
    text.replace("FILE", path.to_str().unwrap())
}

impl Rig {
    fn request(&self, path: &str) -> Peer {
        let mut client = self.ringway.connect();
        client.send(GET.replace("/ ", &format!("{path} ")));
        client
    }

    /// The agent's next connection, once it has answered the hello.
    fn greet(&self, capabilities: &str) -> Link {
        Link::greet(&self.agent, capabilities)
    }
}

struct Link(Peer);

/// A NOTIFY frame: its two IDs as they came, and its messages.
struct Notice(Vec<u8>, Vec<u8>);

impl Link {
    fn greet(agent: &Origin, capabilities: &str) -> Self {
        let mut link = Self(agent.accept());
        let hello = link.frame();
        assert!(hello.starts_with(
            b"\x01\0\0\0\x01\0\0\x12supported-versions\x08\x032.0\x0emax-frame-size\x03"
        ));
        let items = b"\x65\0\0\0\x01\0\0\x07version\x08\x032.0\x0emax-frame-size\x03\xf0\x11\x0ccapabilities\x08";
        link.send(&[&items[..], &text(capabilities)].concat());
        link
    }

    fn frame(&mut self) -> Vec<u8> {
        let length = u32::from_be_bytes(self.0.read(4).try_into().unwrap());
        self.0.read(length as usize)
    }

    fn send(&mut self, frame: &[u8]) {
        self.0.send([&(frame.len() as u32).to_be_bytes()[..], frame].concat());
    }

    /// A test makes fewer than 240 streams and frames, so each ID is a byte.
    fn notice(&mut self) -> Notice {
        let frame = self.frame();
        assert_eq!(frame[..5], [3, 0, 0, 0, 1]);
        Notice(frame[5..7].into(), frame[7..].into())
    }

    fn ack(&mut self, notice: &Notice, actions: &[u8]) {
        self.send(&[&[103, 0, 0, 0, 1][..], &notice.0, actions].concat());
    }

    /// Answers the next frame, and returns its messages.
    fn answer(&mut self, actions: &[u8]) -> Vec<u8> {
        let notice = self.notice();
        self.ack(&notice, actions);
        notice.1
    }

    fn expect_disconnect(&mut self, status: u8) {
        let frame = self.frame();
        assert!(
            frame.starts_with(&[b"\x02\0\0\0\x01\0\0\x0bstatus-code\x03", &[status][..]].concat()),
            "{frame:?}"
        );
    }
}

fn text(text: &str) -> Vec<u8> {
    [&[text.len() as u8], text.as_bytes()].concat()
}

/// Sets a variable of the transaction to a string.
fn set(name: &str, value: &str) -> Vec<u8> {
    [&[1, 3, 2][..], &text(name), &[8], &text(value)].concat()
}
