//! FastCGI applications.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::{Line, Logging, Word};

/// An `fcgi-app` section.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct FcgiApp {
    pub name: String,
    /// Not empty.
    pub docroot: String,
    /// Empty for none.
    pub index: String,
    pub path_info: Option<Word>,
    /// `option keep-conn`
    pub keeps_connections: bool,
    pub acl: Vec<Line>,
    pub pass_header: Vec<Line>,
    pub set_param: Vec<Line>,
    /// `log-stderr`, with the global loggers where it asks for them.
    pub log: Logging,
    pub(crate) logs_globally: bool,
}

impl FcgiApp {
    /// What its lines go by on their way to the loggers. No frontend has such a number.
    pub fn log_id(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.name.hash(&mut hasher);
        hasher.finish() | 1 << 63
    }
}
