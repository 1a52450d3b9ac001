//! The state of a compilation: where in the configuration it is, and what it has loaded.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ringway_config::{Config, Environment, Invalid, Line, Problem, Problems, Span, Word};

use crate::acl::Acl;
use crate::pattern::{NamedTable, Tables};
use crate::variables::Names;
use crate::{Object, Side};

/// The most names that are searched for the one that was meant.
const MAX_SUGGESTED: usize = 1000;

/// Where an expression stands, which decides what it can see.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// The `global` section, or an `acl` line, which may be used anywhere.
    Anywhere,
    QuicInitial,
    TcpConnection,
    TcpSession,
    TcpRequestContent,
    TcpResponseContent,
    HttpRequest,
    HttpResponse,
    HttpAfterResponse,
    Log,
}

impl Phase {
    pub fn side(self) -> Side {
        match self {
            Self::TcpResponseContent | Self::HttpResponse | Self::HttpAfterResponse | Self::Log => {
                Side::Response
            }
            _ => Side::Request,
        }
    }

    /// Whether a fetch of a message of `side` can have a value here.
    pub fn sees(self, side: Side) -> bool {
        match self {
            Self::Anywhere | Self::Log => true,
            Self::QuicInitial | Self::TcpConnection | Self::TcpSession => false,
            _ => self.side() == side,
        }
    }
}

/// What the compiled rules read, so that the proxy gathers only that.
#[derive(Clone, Copy, Debug, Default)]
pub struct Needs {
    /// The request line as it arrived.
    pub request_line: bool,
    /// The part of a body that has arrived with its head.
    pub body: bool,
    /// Our own address on the server connection, and that connection's `TCP_INFO`.
    pub server_connection: bool,
    /// Histograms of latency, which only the exporter shows.
    pub histograms: bool,
    /// Answers from the cores that own keys of stick tables.
    pub tables: bool,
}

/// The proxy whose rules are being compiled.
#[derive(Clone, Copy, Default)]
pub struct Section {
    pub frontend: Option<usize>,
    pub backend: Option<usize>,
}

pub struct Compiler<'c> {
    pub config: &'c Config,
    pub environment: &'c dyn Environment,
    pub section: Section,
    pub phase: Phase,
    /// Where relative paths start.
    pub base: Arc<Path>,
    /// The word being compiled.
    pub span: Span,
    pub problems: Problems,
    pub needs: Needs,
    /// The named ACLs of the section.
    pub acls: HashMap<String, Arc<Acl>>,
    /// How deep the `acl()` calls of the test being compiled nest.
    pub acl_depth: u32,
    pub tables: Tables,
    pub uses: crate::tables::Uses,
    /// The filters of the section.
    pub order: crate::filters::Order,
    pub variables: Names,
    pub agents: Vec<Arc<crate::Agent>>,
    pub scripts: Option<Arc<crate::Scripts>>,
    pub(crate) token_keys: crate::program::TokenKeys,
    /// The backends and servers that rules name.
    pub named: RefCell<HashSet<Object>>,
}

impl<'c> Compiler<'c> {
    pub fn new(config: &'c Config, environment: &'c dyn Environment) -> Self {
        Self {
            config,
            environment,
            named: RefCell::default(),
            section: Section::default(),
            phase: Phase::Anywhere,
            base: Path::new("").into(),
            span: Span::default(),
            problems: Problems::default(),
            needs: Needs::default(),
            acls: HashMap::new(),
            acl_depth: 0,
            tables: Tables::default(),
            uses: <_>::default(),
            order: <_>::default(),
            scripts: None,
            agents: Vec::new(),
            token_keys: <_>::default(),
            variables: Names::new(&config.global.tune.variables),
        }
    }

    pub fn enter(&mut self, line: &Line, phase: Phase) {
        (self.base, self.phase) = (line.base.clone(), phase);
    }

    /// Compiles one word, and points any complaint at it.
    pub fn word<T>(
        &mut self,
        word: &Word,
        compile: impl FnOnce(&mut Self, &[u8]) -> Result<T, Invalid>,
    ) -> Result<T, Problem> {
        self.span = word.span;
        compile(self, word.bytes()).map_err(|invalid| invalid.at(word.span))
    }

    pub fn warn(&mut self, invalid: Invalid) {
        self.problems.warn(invalid.at(self.span));
    }

    pub fn backend(&self, name: &str) -> Result<usize, Invalid> {
        let found = self.config.find_backend(name);
        self.named.borrow_mut().extend(found.map(Object::Backend));
        found.ok_or_else(|| {
            let names = self.config.backends.iter().map(|backend| backend.name.as_str());
            Invalid::new(format!("there is no backend `{name}`"))
                .suggest(name, names.take(MAX_SUGGESTED))
        })
    }

    pub fn server(&self, index: usize, name: &str) -> Result<usize, Invalid> {
        let backend = &self.config.backends[index];
        let found = backend.servers.iter().position(|server| server.name == name);
        self.named.borrow_mut().extend(found.map(|server| Object::Server(index, server)));
        found.ok_or_else(|| {
            let names = backend.servers.iter().map(|server| server.name.as_str());
            Invalid::new(format!("backend `{}` has no server `{name}`", backend.name))
                .suggest(name, names.take(MAX_SUGGESTED))
        })
    }

    /// The map or pattern file called `name`.
    pub fn table(&mut self, name: &str, is_map: bool) -> Result<&mut NamedTable, Invalid> {
        self.tables.table(self.environment, &self.base, name, is_map)
    }

    pub fn resolve(&self, path: &str) -> PathBuf {
        self.base.join(path)
    }
}

/// Reads a file that the configuration names, up to `limit` bytes.
pub fn read_file(host: &dyn Environment, path: &Path, limit: usize) -> Result<Vec<u8>, Invalid> {
    let bytes = host
        .read(path, limit)
        .map_err(|error| Invalid::new(format!("cannot read {}: {error}", path.display())))?;
    match bytes.len() > limit {
        true => Err(Invalid::new(format!(
            "{} is larger than the limit of {limit} bytes",
            path.display()
        ))),
        false => Ok(bytes),
    }
}
