//! Writes a configuration in either syntax, and proves that the result means the same.

mod cfg;
mod comments;
mod toml;
mod written;

use std::path::Path;

use crate::document::{Document, SectionKind};
use crate::loader::Loader;
use crate::problem::{Invalid, Problem, Problems};
use crate::{Environment, Loaded, Report, Syntax};

pub use written::Written;

/// A configuration as one file.
#[derive(Clone, Debug)]
pub struct Converted {
    pub text: String,
    /// What was read. Its notices also say what the text leaves out.
    pub loaded: Loaded,
}

/// Loads files and folders as [`load_all`](crate::load_all) does, and writes them in `syntax`.
///
/// The text has been loaded again, as if from the first file's folder, and gave an equal model.
pub fn convert(
    paths: &[impl AsRef<Path>],
    syntax: Syntax,
    environment: &dyn Environment,
) -> Result<Converted, Report> {
    let mut loader = Loader::new(environment);
    paths.iter().try_for_each(|path| loader.add_path(path.as_ref()))?;
    rewrite(loader, syntax)
}

/// Like [`convert`], for what a file called `name` would hold.
pub fn convert_bytes(
    name: &str,
    bytes: &[u8],
    syntax: Syntax,
    environment: &dyn Environment,
) -> Result<Converted, Report> {
    let mut loader = Loader::new(environment);
    loader.add_bytes(name, bytes)?;
    rewrite(loader, syntax)
}

fn rewrite(loader: Loader<'_>, syntax: Syntax) -> Result<Converted, Report> {
    let environment = loader.environment;
    let (mut loaded, document) = loader.finish()?;
    if let Err(problem) = check_paths(&document, syntax, &mut loaded) {
        return Err(loaded.report(Problems { errors: vec![problem], ..Problems::default() }));
    }
    if document.is_computed {
        let notice = "variables and `.if` blocks are written out as they stand in this environment";
        loaded.notices.push(notice.into());
    }
    let global = &loaded.config.global;
    let changes_syntax = *loaded.config.is_haproxy_file != (syntax == Syntax::Cfg);
    if changes_syntax && global.log.tag.is_none() && !global.log.loggers.is_empty() {
        let notice = "the syslog tag is `haproxy` with a haproxy.cfg and `ringway` with TOML; `log-tag` sets it";
        loaded.notices.push(notice.into());
    }
    let sources = loaded.sources.clone();
    let first = document.sections.first().map(|section| sources.folder(section.name.span));
    let ending = if syntax == Syntax::Toml { "converted.toml" } else { "converted.cfg" };
    let name = first.unwrap_or(Path::new("")).join(ending).display().to_string();
    let is_faithful = |text: &String| {
        let again = crate::load_bytes(&name, text.as_bytes(), environment);
        again.is_ok_and(|again| {
            again.config == loaded.config && *again.config.variables == *loaded.config.variables
        })
    };
    let text = match syntax {
        Syntax::Cfg => Some(cfg::write(&document, &sources)).filter(is_faithful),
        Syntax::Toml => [toml::Style::Keys, toml::Style::Lines]
            .into_iter()
            .map(|style| toml::write(&document, &sources, style))
            .find(is_faithful),
    };
    let message =
        "this configuration cannot be written as one file of that syntax with the same meaning";
    let text = text.ok_or_else(|| Report::about_file(&name, message.into()))?;
    Ok(Converted { text, loaded })
}

/// Equal models do not show where the paths inside rules start, so that is checked here.
fn check_paths(document: &Document, syntax: Syntax, loaded: &mut Loaded) -> Result<(), Problem> {
    let folder = |span| loaded.sources.folder(span);
    let mut has_paths_before = false;
    for section in &document.sections {
        for directive in &section.directives {
            if directive.keyword.name != "default-path" {
                has_paths_before |= directive.keyword.name.starts_with("set-var");
                continue;
            }
            let fail = |message| Err(Invalid::new(message).at(directive.span));
            if has_paths_before && syntax == Syntax::Toml {
                return fail("TOML has one `default-path`, which holds for the whole file");
            }
            if directive
                .words
                .first()
                .is_some_and(|word| matches!(&*word.text, "config" | "parent"))
            {
                if document.sections.iter().any(|s| folder(s.name.span) != folder(directive.span)) {
                    return fail("paths start at each file's folder, and these files have several");
                }
                loaded
                    .notices
                    .push("paths start at the file: keep the result in its folder".into());
            }
            has_paths_before = true;
        }
        has_paths_before |= section.kind != SectionKind::Global;
    }
    Ok(())
}
