//! One keyword's entry, for a terminal.

use crate::Syntax;
use crate::keyword::absent::{self, Absent, Class};
use crate::keyword::{self, Keyword};
use crate::problem::Invalid;

/// Describes every keyword that has this name or TOML key. If none has, it describes those that
/// start or end with it, so that `timeout` and `forwardfor` find something.
pub fn help(name: &str) -> Result<String, Invalid> {
    let wanted = name.replace(' ', ".").replace('_', "-");
    let is_exact = |key: &str| key == wanted;
    let is_part =
        |key: &str| key.starts_with(&format!("{wanted}.")) || key.ends_with(&format!(".{wanted}"));
    for matches in [&is_exact as &dyn Fn(&str) -> bool, &is_part] {
        let declared =
            keyword::all().filter(|keyword| keyword.name == name || matches(&keyword.key()));
        let absent = absent::all().filter(|absent| matches(&absent.key()));
        let entries: Vec<_> =
            declared.map(declared_entry).chain(absent.map(absent_entry)).collect();
        if !entries.is_empty() {
            return Ok(entries.join("\n"));
        }
    }
    let names = keyword::all().map(|keyword| keyword.name).chain(absent::all().map(|a| a.name));
    Err(Invalid::new(format!("there is no keyword `{name}`"))
        .help("docs/configuration.md lists the keywords")
        .suggest(name, names))
}

fn declared_entry(keyword: &Keyword) -> String {
    let places: Vec<_> = keyword.places.iter().map(|place| place.name()).collect();
    let mut text = format!("{} (in {})\n  {}\n", keyword.name, places.join(", "), keyword.help);
    let repeats = if keyword.repeats { "; it may repeat" } else { "" };
    for (syntax, title) in [(Syntax::Cfg, "haproxy.cfg"), (Syntax::Toml, "TOML")] {
        let (spelling, value) = (keyword.spelling(syntax), keyword.value.describe(syntax));
        text += &format!("  {:13}`{spelling}` takes {value}{repeats}\n", format!("{title}:"));
    }
    text.extend(keyword.default.map(|default| format!("  Default:     {default}\n")));
    text
}

fn absent_entry(absent: Absent) -> String {
    let class = match absent.class {
        Class::Idle => "Loads, and has no effect here.",
        Class::Unsupported => "Not supported.",
        Class::Removed => "Removed from HAProxy.",
    };
    format!("{} ({} keyword)\n  {class} {}\n", absent.name, absent.scope.name(), absent.advice)
}
