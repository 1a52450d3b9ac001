//! Ringway's configuration: one typed model, and the readers that produce it.
//!
//! A load decodes the bytes, lowers their syntax to a document of keywords and words, runs each
//! [`keyword`]'s effect on the model, and checks the whole. No step stops at its first error.
//!
//! ```
//! let text = "[listen.web]\nbind = ':8080'\nserver.a = '127.0.0.1:3000'";
//! let loaded = ringway_config::load_bytes("web.toml", text.as_bytes(), &ringway_config::System)?;
//! assert_eq!(loaded.config.backends[0].servers[0].address.to_string(), "127.0.0.1:3000");
//! # Ok::<(), ringway_config::Report>(())
//! ```

mod assemble;
mod decode;
mod document;
mod environment;
pub mod keyword;
mod model;
mod problem;
mod reference;
mod report;
mod source;
mod syntax;
mod validate;
mod value;

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

pub use decode::{UNDECODABLE, decode};
pub use environment::{Environment, System};
pub use model::*;
pub use problem::{Invalid, Problem, Problems, alternatives, closest};
pub use reference::reference;
pub use report::{Diagnostic, Report, Severity};
pub use source::Span;
pub use syntax::shorthand::Shorthand;
pub use value::number::{integer as parse_integer, size as parse_size, time as parse_time};

use document::Section;
use keyword::Context;
use source::{MAX_FILE_BYTES, Sources};

/// A configuration that loaded, and what is doubtful about it.
#[derive(Clone, Debug)]
pub struct Loaded {
    pub config: Config,
    pub warnings: Report,
    sources: Arc<Sources>,
}

impl Loaded {
    /// Gives what a later stage found at the spans of this configuration its files and carets.
    pub fn report(&self, problems: Problems) -> Report {
        Report::new(problems, &self.sources)
    }
}

/// Loads the TOML file at `path`, looking up its names on this host. Blocks.
pub fn load(path: &Path) -> Result<Loaded, Report> {
    let name = path.display().to_string();
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| Report::about_file(&name, format!("cannot read {name}: {error}")))?;
    load_bytes(&name, &bytes, &System)
}

/// Loads TOML from memory. Diagnostics and locations call the file `name`.
pub fn load_bytes(
    name: &str,
    bytes: &[u8],
    environment: &dyn Environment,
) -> Result<Loaded, Report> {
    if bytes.len() > MAX_FILE_BYTES {
        let message = format!("{name} is larger than the limit of {} MiB", MAX_FILE_BYTES >> 20);
        return Err(Report::about_file(name, message));
    }
    let (mut sources, mut problems) = (Sources::default(), Problems::default());
    let file = sources.add_bytes(name, bytes);
    match syntax::toml::lower(&sources, file, &mut problems) {
        Some(sections) => finish(sections, sources, environment, problems),
        None => Err(Report::new(problems, &sources)),
    }
}

/// Loads the configuration that `--listen` and `--to` stand for.
pub fn load_shorthand(
    shorthand: &Shorthand,
    environment: &dyn Environment,
) -> Result<Loaded, Report> {
    let mut sources = Sources::default();
    let sections = shorthand.lower(&mut sources);
    finish(sections, sources, environment, Problems::default())
}

fn finish(
    sections: Vec<Section>,
    sources: Sources,
    environment: &dyn Environment,
    mut problems: Problems,
) -> Result<Loaded, Report> {
    let config =
        assemble::assemble(sections, &mut Context::new(&sources, environment, &mut problems));
    let is_valid = problems.errors.is_empty();
    let report = Report::new(problems, &sources);
    if is_valid {
        Ok(Loaded { config, warnings: report, sources: Arc::new(sources) })
    } else {
        Err(report)
    }
}
