//! Reads files and folders into one document.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::document::{Document, Section, Word};
use crate::keyword::Context;
use crate::problem::{Invalid, Problems};
use crate::source::{MAX_FILE_BYTES, Sources, Span};
use crate::syntax::cfg::variables::Variables;
use crate::syntax::{cfg, toml};
use crate::{Environment, Loaded, Report, Syntax, assemble};

/// How deep `include` may go, and how many files one load may read.
const MAX_INCLUDE_DEPTH: usize = 16;
const MAX_FILES: usize = 100_000;

/// A load in progress.
pub(crate) struct Loader<'a> {
    pub environment: &'a dyn Environment,
    pub sources: Sources,
    pub problems: Problems,
    pub document: Document,
    variables: Variables,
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
            is_whole: true,
        }
    }

    /// Adds a file, or a folder's visible `.cfg` and `.toml` files in the order of their names.
    pub fn add_path(&mut self, path: &Path) -> Result<(), Report> {
        let failed = |path: &Path, error| {
            let name = path.display().to_string();
            Report::about_file(&name, format!("cannot read {name}: {error}"))
        };
        for file in files_in(path, &["cfg", "toml"]).map_err(|error| failed(path, error))? {
            let bytes = read(&file).map_err(|error| failed(&file, error))?;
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
        let mut seen = fs::canonicalize(name).into_iter().collect();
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
        for path in matches(self.sources.folder(pattern.span), &pattern.text)? {
            let name = path.display().to_string();
            let failed = |error| Invalid::new(format!("cannot read {name}: {error}"));
            if Syntax::of(&path) != Syntax::Toml {
                return Err(Invalid::new(format!("{name} is not a `.toml` file"))
                    .help("give a file of the other syntax a `-f` of its own"));
            }
            if !seen.insert(fs::canonicalize(&path).map_err(failed)?) {
                return Err(Invalid::new(format!("{name} is already part of the configuration")));
            }
            let bytes = read(&path).map_err(failed)?;
            self.check_limits(&bytes).map_err(failed)?;
            let file = self.sources.add_bytes(&name, &bytes);
            self.add_toml(file, depth, seen, sections);
        }
        Ok(())
    }

    /// Builds and checks the model. The document is returned too, as it was written.
    pub fn finish(self) -> Result<(Loaded, Document), Report> {
        let Self { environment, sources, mut problems, mut document, variables, is_whole } = self;
        if !is_whole {
            return Err(Report::new(problems, &sources));
        }
        let mut context = Context::new(&sources, environment, &mut problems);
        let mut config = assemble::assemble(&document.sections, &mut context);
        config.global.tls.system_ca = variables.get("SSL_CERT_DIR").map(str::to_owned);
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
        let (variables, sources) = (variables.into_values(), Arc::new(sources));
        Ok((Loaded { config, warnings, notices, variables, sources }, document))
    }
}

impl Sources {
    /// The folder of the file that `span` is in; empty for the working directory.
    pub fn folder(&self, span: Span) -> &Path {
        Path::new(self.name(span.file)).parent().unwrap_or(Path::new(""))
    }
}

/// Reads one byte more than is allowed, so that too large a file is noticed.
fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// `path` itself, unless it is a folder.
fn files_in(path: &Path, endings: &[&str]) -> io::Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let mut files = Vec::new();
    for entry in fs::read_dir(path)? {
        let entry = entry?;
        let path = entry.path();
        let is_hidden = entry.file_name().as_encoded_bytes().starts_with(b".");
        let is_config = path.extension().is_some_and(|found| endings.iter().any(|e| found == *e));
        if is_config && !is_hidden && !path.is_dir() {
            files.push(path);
        }
    }
    files.sort();
    Ok(files)
}

/// The files that an `include` names. Only a pattern with wildcards may match none.
fn matches(folder: &Path, pattern: &str) -> Result<Vec<PathBuf>, Invalid> {
    let failed = |error: &dyn std::error::Error| {
        Invalid::new(format!("cannot include `{pattern}`: {error}"))
    };
    if !pattern.contains(['*', '?', '[']) {
        return files_in(&folder.join(pattern), &["toml"]).map_err(|error| failed(&error));
    }
    let whole = Path::new(&glob::Pattern::escape(&folder.to_string_lossy())).join(pattern);
    let options =
        glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let paths =
        glob::glob_with(&whole.to_string_lossy(), options).map_err(|error| failed(&error))?;
    paths.map(|path| path.map_err(|error| failed(&error))).collect()
}
