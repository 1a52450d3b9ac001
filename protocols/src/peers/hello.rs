//! The handshake.

/// The most bytes of a hello.
pub const MAX_HELLO_BYTES: usize = 1024;

/// What the peer that connects says first.
#[derive(Debug, PartialEq, Eq)]
pub struct Hello<'a> {
    pub to: &'a str,
    pub from: &'a str,
}

/// The answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Accepted = 200,
    TryAgain = 300,
    Malformed = 501,
    BadVersion = 502,
    /// The hello was meant for another.
    WrongName = 503,
    UnknownPeer = 504,
}

impl<'a> Hello<'a> {
    /// The hello at the start of `input`, and its length. `None` while it is incomplete.
    pub fn parse(input: &'a [u8]) -> Result<Option<(Self, usize)>, Status> {
        let input = &input[..input.len().min(MAX_HELLO_BYTES)];
        let Some(end) = memchr::memchr_iter(b'\n', input).nth(2) else {
            return if input.len() < MAX_HELLO_BYTES { Ok(None) } else { Err(Status::Malformed) };
        };
        let mut lines = str::from_utf8(&input[..=end]).map_err(|_| Status::Malformed)?.lines();
        let version = lines.next().and_then(|line| line.strip_prefix("HAProxyS "));
        let (to, from) = (lines.next(), lines.next().and_then(|line| line.split_once(' ')));
        match (version, to, from) {
            (Some("2.0" | "2.1"), Some(to), Some((from, _))) => {
                Ok(Some((Self { to, from }, end + 1)))
            }
            (Some(_), Some(_), Some(_)) => Err(Status::BadVersion),
            _ => Err(Status::Malformed),
        }
    }

    pub fn line(&self, process: u32) -> String {
        format!("HAProxyS 2.1\n{}\n{} {process} 1\n", self.to, self.from)
    }
}

impl Status {
    /// The bytes of a status line.
    pub const LEN: usize = 4;

    pub fn line(self) -> String {
        format!("{}\n", self as u16)
    }

    pub fn parse(line: &[u8]) -> Self {
        [Self::Accepted, Self::TryAgain, Self::BadVersion, Self::WrongName, Self::UnknownPeer]
            .into_iter()
            .find(|status| status.line().as_bytes() == line)
            .unwrap_or(Self::Malformed)
    }
}
