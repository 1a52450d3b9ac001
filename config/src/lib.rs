//! Ringway's configuration: one typed model, and the readers that produce it.
//!
//! A load decodes the bytes, lowers their syntax to a document of keywords and words, runs each
//! [`keyword`]'s effect on the model, and checks the whole. No step stops at its first error.
//! Rules stay [`Line`]s of words, which a later stage compiles.
//!
//! ```
//! let text = "listen web\n  bind :8080\n  server a 127.0.0.1:3000";
//! let loaded = ringway_config::load_bytes("web.cfg", text.as_bytes(), &ringway_config::System)?;
//! assert_eq!(loaded.config.backends[0].servers[0].address.to_string(), "127.0.0.1:3000");
//! # Ok::<(), ringway_config::Report>(())
//! ```

mod addition;
mod assemble;
mod convert;
mod decode;
mod describe;
mod document;
mod environment;
pub mod keyword;
mod loader;
mod model;
mod problem;
mod report;
mod source;
mod spoe;
mod syntax;
mod validate;
mod value;

use std::path::Path;
use std::sync::Arc;

pub use convert::{Converted, Written, convert, convert_bytes};
pub use decode::{UNDECODABLE, decode};
pub use describe::{compatibility, help, reference, schema};
pub use environment::{Environment, FileKind, System, host_name};
pub use keyword::parse_guid;
pub use model::*;
pub use problem::{Invalid, Problem, Problems, alternatives, closest};
pub use report::{Diagnostic, Report, Severity};
pub use source::Span;
pub use syntax::Syntax;
pub use syntax::cfg::condition::{FEATURES, HAPROXY_VERSION};
pub use syntax::shorthand::Shorthand;
pub use value::number::{
    byte as parse_byte, integer as parse_integer, size as parse_size, time as parse_time,
};
pub use value::url::HttpUrl;
pub use value::{ciphers, verify_errors};
pub use value::{dns_name as parse_dns_name, hex as parse_hex, name as parse_name};

use loader::Loader;
use source::Sources;
use syntax::cfg::variables::Variables;

/// A configuration that loaded, and what is doubtful about it.
#[derive(Clone, Debug)]
pub struct Loaded {
    pub config: Config,
    pub warnings: Report,
    /// Lines for the operator that are no cause for concern.
    pub notices: Vec<String>,
    pub written: Written,
    sources: Arc<Sources>,
}

impl Loaded {
    /// Gives what a later stage found at the spans of this configuration its files and carets.
    pub fn report(&self, problems: Problems) -> Report {
        Report::new(problems, &self.sources)
    }
}

/// Loads the file or folder at `path`, looking up its names on this host. Blocks.
pub fn load(path: &Path) -> Result<Loaded, Report> {
    load_all(&[path], &System)
}

/// Loads files and folders, in order, as one configuration. [`Syntax::of`] gives each its syntax.
pub fn load_all(
    paths: &[impl AsRef<Path>],
    environment: &dyn Environment,
) -> Result<Loaded, Report> {
    let mut loader = Loader::new(environment);
    paths.iter().try_for_each(|path| loader.add_path(path.as_ref()))?;
    Ok(loader.finish()?.0)
}

/// Loads from memory what a file called `name` would hold.
pub fn load_bytes(
    name: &str,
    bytes: &[u8],
    environment: &dyn Environment,
) -> Result<Loaded, Report> {
    let mut loader = Loader::new(environment);
    loader.add_bytes(name, bytes)?;
    Ok(loader.finish()?.0)
}

/// Loads the configuration that `--listen` and `--to` stand for.
pub fn load_shorthand(
    shorthand: &Shorthand,
    environment: &dyn Environment,
) -> Result<Loaded, Report> {
    let mut loader = Loader::new(environment);
    loader.document.sections = shorthand.lower(&mut loader.sources);
    Ok(loader.finish()?.0)
}

/// Whether a condition holds, as it would after `.if`.
pub fn evaluate_condition(text: &str, environment: &dyn Environment) -> Result<bool, Invalid> {
    let variables = Variables::new(environment);
    let lookup = |name: &str| variables.get(name).map(str::to_owned);
    let words = syntax::words::split_statement(text, &lookup).map_err(|(invalid, _)| invalid)?;
    let words: Vec<_> = words.iter().map(|(bytes, _)| String::from_utf8_lossy(bytes)).collect();
    syntax::cfg::condition::evaluate(&words.join(" "), &variables)
}
