//! JSON web tokens, as Python's jwcrypto makes them.

mod decrypting;
mod key_sets;
mod verifying;

use std::cell::RefCell;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use crate::support::{ADMIN, Pki, Python, Ringway};

const CLAIMS: &str = r#"{"sub":"ada","level":3}"#;

/// Makes keys and tokens. A key `NAME` has the files `NAME.pub`, `NAME.crt` and `NAME.pkcs8`.
struct Issuer {
    pki: Pki,
    child: RefCell<(Child, BufReader<ChildStdout>)>,
}

impl Issuer {
    fn new() -> Self {
        let (pki, mut command) = (Pki::new(), Python::command("token_peer.py"));
        command.arg(pki.path()).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let answers = BufReader::new(child.stdout.take().unwrap());
        Self { pki, child: (child, answers).into() }
    }

    /// With a key of each of these kinds, which is its name too.
    fn with(kinds: &[&str]) -> Self {
        let issuer = Self::new();
        kinds.iter().for_each(|kind| _ = issuer.key(kind, kind));
        issuer
    }

    #[track_caller]
    fn order(&self, words: &[&str]) -> String {
        let ((child, answers), mut answer) = (&mut *self.child.borrow_mut(), String::new());
        writeln!(child.stdin.as_ref().unwrap(), "{}", words.join("\t")).unwrap();
        assert!(answers.read_line(&mut answer).unwrap() > 0, "jwcrypto has failed at {words:?}");
        answer.trim_end().into()
    }

    /// Makes one, and gives its private JWK.
    fn key(&self, name: &str, kind: &str) -> String {
        self.order(&["key", name, kind])
    }

    /// A token whose `kid` is the key's name. `=TEXT` and `@FILE` are secrets.
    fn sign(&self, key: &str, algorithm: &str) -> String {
        self.order(&["sign", key, &format!(r#"{{"alg":"{algorithm}","kid":"{key}"}}"#), CLAIMS])
    }

    fn encrypt(&self, key: &str, algorithm: &str, encryption: &str) -> String {
        let header = format!(r#"{{"alg":"{algorithm}","enc":"{encryption}"}}"#);
        self.order(&["encrypt", key, &header, CLAIMS])
    }

    fn path(&self, name: &str) -> String {
        self.pki.path().join(name).display().to_string()
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// A configuration for [`convert`], in which `more` goes on from inside `global`.
    fn config(&self, more: &str, converters: &[&str]) -> String {
        let rules = converters.iter().enumerate().map(|(index, converter)| {
            format!(
                " http-request return content-type text/plain \
                 lf-string '<%[req.fhdr(token),{converter}]>' if {{ path /{index} }}\n"
            )
        });
        format!(
            "global\n default-path origin {}\n {more}\n{ADMIN}frontend web\n bind 127.0.0.1:0\n \
             http-request set-var(txn.alg) req.fhdr(token),jwt_header_query($.alg)\n \
             http-request set-var(txn.key) req.fhdr(key)\n{}",
            self.pki.path().display(),
            rules.collect::<String>()
        )
    }

    #[track_caller]
    fn start(&self, more: &str, converters: &[&str]) -> Ringway {
        Ringway::start(&self.config(more, converters))
    }

    /// Asserts that Ringway does not start, and names the cause.
    #[track_caller]
    fn expect_failure(&self, more: &str, converter: &str, cause: &str) {
        let log = Ringway::failure(Command::new(Ringway::BINARY), &self.config(more, &[converter]));
        let words: Vec<_> = log.split_whitespace().filter(|word| *word != "|").collect();
        assert!(words.join(" ").contains(cause), "{more} {converter}: {log}");
    }
}

impl Drop for Issuer {
    fn drop(&mut self) {
        // That closes its input first.
        let _ = self.child.get_mut().0.wait();
    }
}

/// What the converter at `index` makes of a token, with its `alg` in `txn.alg`, and `key` in `txn.key`.
#[track_caller]
fn convert(ringway: &Ringway, index: usize, token: &str, key: &str) -> String {
    let request =
        format!("GET /{index} HTTP/1.1\r\nhost: a\r\ntoken: {token}\r\nkey: {key}\r\n\r\n");
    let (status, body) = ringway.connect().send(request).response();
    assert_eq!(status, 200);
    body[1..body.len() - 1].into()
}

/// The token with another first letter in one of its parts.
fn tampered(token: &str, part: usize) -> String {
    let mut parts: Vec<String> = token.split('.').map(Into::into).collect();
    let other = if parts[part].starts_with('A') { "B" } else { "A" };
    parts[part] = other.to_owned() + parts[part].get(1..).unwrap_or("A");
    parts.join(".")
}

/// One with `{"alg":"none"}`.
const UNSIGNED: &str = "eyJhbGciOiJub25lIn0.e30.";
