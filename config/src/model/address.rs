//! Socket addresses.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

/// A place to listen on or connect to. Displays in the form that a configuration takes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Address {
    /// IPv4 or IPv6. A host name has been resolved.
    Inet(SocketAddr),
    /// A Unix socket; the path is 1 to 107 bytes and holds no NUL.
    Unix(PathBuf),
    /// A socket in Linux's abstract namespace; `name` is 1 to 107 bytes, without the leading NUL.
    Abstract {
        name: String,
        /// `abns@` fills all of `sun_path` with NULs after the name; `abnsz@` ends at the name.
        padded: bool,
    },
    /// A bound socket inherited from the parent process. Only binds have these.
    Fd(i32),
    /// `rhttp@`. A bind connects to this `BACKEND/SERVER`. For a server it is empty: its peers connect.
    Reverse(String),
}

impl Address {
    #[inline]
    pub fn is_reverse(&self) -> bool {
        matches!(self, Self::Reverse(_))
    }
}

impl Default for Address {
    fn default() -> Self {
        Self::Inet(SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0)))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Inet(address) => address.fmt(f),
            Self::Unix(path) if path.is_absolute() => path.display().fmt(f),
            Self::Unix(path) => write!(f, "unix@{}", path.display()),
            Self::Abstract { name, padded: true } => write!(f, "abns@{name}"),
            Self::Abstract { name, padded: false } => write!(f, "abnsz@{name}"),
            Self::Fd(fd) => write!(f, "fd@{fd}"),
            Self::Reverse(target) => write!(f, "rhttp@{target}"),
        }
    }
}
