//! Reads files and folders into one document.

use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::document::{Document, Section, Word};
use crate::keyword::{Context, TlsDefaults};
use crate::problem::{Invalid, Problems};
use crate::source::{MAX_FILE_BYTES, Sources, Span};
use crate::syntax::cfg::variables::Variables;
use crate::syntax::{cfg, toml};
use crate::{Aside, Environment, Loaded, Report, Syntax, assemble};

/// How deep `include` may go, and how many files one load may read.
const MAX_INCLUDE_DEPTH: usize = 16;
const MAX_FILES: usize = 100_000;

/// A load in progress.
pub(crate) struct Loader<'a> {
    pub environment: &'a dyn Environment,
    pub sources: Sources,
    pub problems: Problems,
    pub document: Document,
    pub tls_defaults: TlsDefaults,
    /// Whether it reads only a server, whose checks may name what another configuration has.
    pub is_fragment: bool,
    pub variables: Variables,
    /// Cleared by a file that could not be parsed: what it lacks would cause false errors.
    is_whole: bool,
}

impl<'a> Loader<'a> {
    pub fn new(environment: &'a dyn Environment) -> Self {
        Self {
            environment,
            sources: Sources::default(),
            problems: Problems::default(),
            document: Document::default(),
            variables: Variables::new(environment),
            tls_defaults: TlsDefaults::default(),
            is_fragment: false,
            is_whole: true,
        }
    }

    /// Adds a file, or a folder's visible `.cfg` and `.toml` files in the order of their names.
    pub fn add_path(&mut self, path: &Path) -> Result<(), Report> {
        let failed = |path: &Path, error| {
            let name = path.display().to_string();
            Report::about_file(&name, format!("cannot read {name}: {error}"))
        };
        for file in files_in(self.environment, path, &["cfg", "toml"])
            .map_err(|error| failed(path, error))?
        {
            let bytes = self
                .environment
                .read(&file, MAX_FILE_BYTES)
                .map_err(|error| failed(&file, error))?;
            self.add_bytes(&file.display().to_string(), &bytes)?;
        }
        Ok(())
    }

    /// Adds a file's content. Its name chooses the syntax.
    pub fn add_bytes(&mut self, name: &str, bytes: &[u8]) -> Result<(), Report> {
        if let Err(error) = self.check_limits(bytes) {
            return Err(Report::about_file(name, format!("cannot read {name}: {error}")));
        }
        let file = self.sources.add_bytes(name, bytes);
        if Syntax::of(name) == Syntax::Cfg {
            let Self { sources, variables, document, problems, .. } = self;
            self.is_whole &= cfg::lower(sources, file, variables, document, problems);
            return Ok(());
        }
        let mut sections = Vec::new();
        let mut seen = self.environment.canonical(name.as_ref()).into_iter().collect();
        self.add_toml(file, 0, &mut seen, &mut sections);
        toml::arrange(&mut sections);
        sections.iter().flat_map(|s| &s.directives).for_each(|d| self.variables.obey(d));
        self.document.sections.append(&mut sections);
        Ok(())
    }

    fn check_limits(&self, bytes: &[u8]) -> io::Result<()> {
        if bytes.len() > MAX_FILE_BYTES {
            let limit = MAX_FILE_BYTES >> 20;
            return Err(io::Error::other(format!("it is larger than the limit of {limit} MiB")));
        }
        match self.sources.count() {
            MAX_FILES.. => Err(io::Error::other(format!("a load reads at most {MAX_FILES} files"))),
            _ => Ok(()),
        }
    }

    /// Lowers a TOML file, and after it those that it includes.
    fn add_toml(
        &mut self,
        file: u32,
        depth: usize,
        seen: &mut HashSet<PathBuf>,
        sections: &mut Vec<Section>,
    ) {
        let lowered = toml::lower(&self.sources, file, &mut self.document, &mut self.problems);
        let Some(mut lowered) = lowered else {
            self.is_whole = false;
            return;
        };
        sections.append(&mut lowered.sections);
        for pattern in lowered.includes {
            if let Err(invalid) = self.include(&pattern, depth + 1, seen, sections) {
                self.problems.error(invalid.at(pattern.span));
                self.is_whole = false;
            }
        }
    }

    fn include(
        &mut self,
        pattern: &Word,
        depth: usize,
        seen: &mut HashSet<PathBuf>,
        sections: &mut Vec<Section>,
    ) -> Result<(), Invalid> {
        if depth > MAX_INCLUDE_DEPTH {
            return Err(Invalid::new(format!("includes may go at most {MAX_INCLUDE_DEPTH} deep")));
        }
        for path in matches(self.environment, self.sources.folder(pattern.span), &pattern.text)? {
            let name = path.display().to_string();
            let failed = |error| Invalid::new(format!("cannot read {name}: {error}"));
            if Syntax::of(&path) != Syntax::Toml {
                return Err(Invalid::new(format!("{name} is not a `.toml` file"))
                    .help("give a file of the other syntax a `-f` of its own"));
            }
            if !seen.insert(self.environment.canonical(&path).map_err(failed)?) {
                return Err(Invalid::new(format!("{name} is already part of the configuration")));
            }
            let bytes = self.environment.read(&path, MAX_FILE_BYTES).map_err(failed)?;
            self.check_limits(&bytes).map_err(failed)?;
            let file = self.sources.add_bytes(&name, &bytes);
            self.add_toml(file, depth, seen, sections);
        }
        Ok(())
    }

    /// Builds and checks the model. The document is returned too, as it was written.
    pub fn finish(mut self) -> Result<(Loaded, Arc<Document>), Report> {
        if !self.is_whole {
            return Err(Report::new(self.problems, &self.sources));
        }
        let mut context = Context::new(&self.sources, self.environment, &mut self.problems);
        context.tls = std::mem::take(&mut self.tls_defaults);
        let mut config =
            assemble::assemble(&self.document.sections, &mut context, self.is_fragment);
        config.tls_defaults = Aside::new(context.tls);
        self.read_spoe(&mut config);
        let Self { sources, mut problems, mut document, variables, .. } = self;
        config.global.tls.system_ca = variables.get("SSL_CERT_DIR").map(str::to_owned);
        for warning in config.global.otel.adopt(&|name| variables.get(name)) {
            problems.warn(warning.at(crate::Span::default()));
        }
        let is_valid = problems.errors.is_empty();
        let warnings = Report::new(problems, &sources);
        if !is_valid {
            return Err(warnings);
        }
        let mut notices = std::mem::take(&mut document.notices);
        if !document.idle.is_empty() {
            let names = document.idle.join(", ");
            notices
                .push(format!("these tune HAProxy's internals, and have no effect here: {names}"));
        }
        let syntax = document.sections.first().map(|first| sources.syntax(first.name.span));
        config.is_haproxy_file = Aside::new(syntax == Some(crate::Syntax::Cfg));
        config.variables = Aside::new(variables.into_values());
        let (document, sources) = (Arc::new(document), Arc::new(sources));
        let written = crate::Written { document: document.clone(), sources: sources.clone() };
        Ok((Loaded { config, warnings, notices, written, sources }, document))
    }
}

impl Sources {
    /// The folder of the file that `span` is in; empty for the working directory.
    pub fn folder(&self, span: Span) -> &Path {
        Path::new(self.name(span.file)).parent().unwrap_or(Path::new(""))
    }
}

/// `path` itself, unless it is a folder.
fn files_in(host: &dyn Environment, path: &Path, endings: &[&str]) -> io::Result<Vec<PathBuf>> {
    if !host.is_folder(path) {
        return Ok(vec![path.to_owned()]);
    }
    let mut files = host.list(path)?;
    files.retain(|path| {
        let is_hidden = path.file_name().is_none_or(|name| name.as_encoded_bytes()[0] == b'.');
        let is_config = path.extension().is_some_and(|found| endings.iter().any(|e| found == *e));
        is_config && !is_hidden && !host.is_folder(path)
    });
    Ok(files)
}

/// The files that an `include` names. Only a pattern with wildcards may match none.
fn matches(host: &dyn Environment, folder: &Path, pattern: &str) -> Result<Vec<PathBuf>, Invalid> {
    let found = if pattern.contains(['*', '?', '[']) {
        let whole = Path::new(&glob::Pattern::escape(&folder.to_string_lossy())).join(pattern);
        host.glob(&whole.to_string_lossy())
    } else {
        files_in(host, &folder.join(pattern), &["toml"])
    };
    found.map_err(|error| Invalid::new(format!("cannot include `{pattern}`: {error}")))
}
