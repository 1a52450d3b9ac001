//! Mail about the state of servers.

use std::net::SocketAddr;
use std::time::Duration;

use super::{Config, LogLevel, Word};

/// A `mailers` section.
#[derive(Clone, Debug, PartialEq)]
pub struct Mailers {
    pub name: String,
    /// Each gets every alert.
    pub servers: Vec<(String, SocketAddr)>,
    pub timeout: Duration,
}

/// A proxy's `email-alert` lines.
#[derive(Clone, Debug, PartialEq)]
pub struct Alerts {
    pub section: Option<Word>,
    pub from: Option<String>,
    pub to: Option<String>,
    /// The least severe news that is sent.
    pub level: LogLevel,
    pub hostname: Option<String>,
    /// Of one of the lines.
    pub(crate) word: Word,
}

impl Alerts {
    /// `None` unless all that a mail needs is set.
    pub fn mailers<'c>(&self, config: &'c Config) -> Option<&'c Mailers> {
        let name = self.section.as_ref().filter(|_| self.from.is_some() && self.to.is_some())?;
        config.mailers.iter().find(|own| own.name == name.text)
    }
}

impl Default for Mailers {
    fn default() -> Self {
        Self { name: String::new(), servers: Vec::new(), timeout: Duration::from_secs(10) }
    }
}

impl Default for Alerts {
    fn default() -> Self {
        let (level, word) = (LogLevel::Alert, Word::default());
        Self { section: None, from: None, to: None, level, hostname: None, word }
    }
}
