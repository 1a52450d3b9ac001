//! What the other lines see around them: paths, the environment and process-wide variables.

use std::path::Path;
use std::sync::Arc;

use super::{Args, Keyword, Value};
use crate::problem::{Invalid, Problem};
use crate::source::{Sources, Span};
use crate::{Global, Word, value};

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::global(
        "default-path",
        Value::Words("current|config|parent|origin FOLDER"),
        "Where relative paths start: the working directory, the file's folder, its parent, or here.",
        default_path,
    )
    .default("current"),
    Keyword::global(
        "setenv",
        Value::NamedText("NAME", "VALUE"),
        "Set an environment variable.",
        |_, args| assignment(args),
    )
    .repeating(),
    Keyword::global(
        "presetenv",
        Value::NamedText("NAME", "VALUE"),
        "Set an environment variable, unless it is set already.",
        |_, args| assignment(args),
    )
    .repeating(),
    Keyword::global(
        "unsetenv",
        Value::Words("NAME..."),
        "Remove these environment variables.",
        |_, args| args.line().map(drop),
    )
    .repeating(),
    Keyword::global(
        "resetenv",
        Value::Words("[NAME...]"),
        "Remove all environment variables but these.",
        |_, args| {
            while args.optional().is_some() {}
            Ok(())
        },
    )
    .repeating(),
    Keyword::global(
        "set-var",
        Value::NamedText("proc.NAME", "EXPRESSION"),
        "Set a process-wide variable at start-up, to a sample expression's value.",
        |global, args| set_var(global, "set-var", args),
    )
    .repeating(),
    Keyword::global(
        "set-var-fmt",
        Value::NamedText("proc.NAME", "FORMAT"),
        "Set a process-wide variable at start-up, to a log format's text.",
        |global, args| set_var(global, "set-var-fmt", args),
    )
    .repeating(),
];

/// The `default-path` in force.
pub(crate) enum DefaultPath {
    Fixed(Arc<Path>),
    /// This path, from the folder of whichever file a line is in.
    BesideFile(&'static str),
}

impl Default for DefaultPath {
    fn default() -> Self {
        Self::Fixed(Path::new("").into())
    }
}

impl DefaultPath {
    /// Where the relative paths of the line at `span` start.
    pub fn base(&self, sources: &Sources, span: Span) -> Arc<Path> {
        match self {
            Self::Fixed(path) => path.clone(),
            Self::BesideFile(path) => sources.folder(span).join(path).into(),
        }
    }
}

fn default_path(_: &mut Global, args: &mut Args) -> Result<(), Problem> {
    type Policy = fn(&mut Args) -> Result<DefaultPath, Problem>;
    const POLICIES: [(&str, Policy); 4] = [
        ("current", |_| Ok(DefaultPath::default())),
        ("config", |_| Ok(DefaultPath::BesideFile(""))),
        ("parent", |_| Ok(DefaultPath::BesideFile(".."))),
        ("origin", |args| Ok(DefaultPath::Fixed(args.parse(value::path)?.into()))),
    ];
    args.context.default_path = args.choice(&POLICIES)?(args)?;
    Ok(())
}

/// Only checks the line: the change itself was made as the file was read.
fn assignment(args: &mut Args) -> Result<(), Problem> {
    args.parse(|name| match name.contains('=') {
        true => Err(Invalid::new("a variable's name cannot hold `=`")),
        false => value::bounded(name, "a variable's name", 255),
    })?;
    args.parse(|text| match text.contains('\0') {
        true => Err(Invalid::new("a variable's value cannot hold a NUL")),
        false => Ok(()),
    })
}

fn set_var(global: &mut Global, keyword: &str, args: &mut Args) -> Result<(), Problem> {
    let mut line = args.single()?;
    line.words.insert(0, Word::new(keyword, args.span()));
    line.words.push(args.word()?.clone());
    global.set_var.push(line);
    Ok(())
}
