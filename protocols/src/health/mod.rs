//! The short dialogues by which a server shows that it speaks its protocol.
//!
//! A dialogue is a list of [`Round`]s. Each sends its bytes, and judges all that comes back.

pub mod grpc;
mod ldap;
mod lines;
mod spop;
mod sql;
mod tls;

pub use ldap::ldap;
pub use lines::{redis, smtp};
pub use spop::spop;
pub use sql::{MysqlLogin, mysql, postgres};
pub use tls::tls_hello;

pub struct Round {
    /// Empty if the server speaks first.
    pub send: Vec<u8>,
    /// `None` asks for more input.
    pub judge: fn(&[u8]) -> Option<Finding>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    pub verdict: Verdict,
    /// The protocol's own number for it.
    pub code: Option<u32>,
    /// It may be the server's words, and any bytes.
    pub info: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Good,
    /// The server speaks the protocol, and says no.
    Refused,
    Invalid,
}

impl Verdict {
    fn with(self, code: Option<u32>, info: impl AsRef<[u8]>) -> Option<Finding> {
        Some(Finding { verdict: self, code, info: info.as_ref().into() })
    }
}

/// All up to the first NUL.
fn c_string(bytes: &[u8]) -> &[u8] {
    bytes.split(|&byte| byte == 0).next().unwrap_or_default()
}
