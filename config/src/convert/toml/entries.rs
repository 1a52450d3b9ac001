//! Writes one section's directives as TOML keys.

use std::collections::{HashMap, HashSet};

use super::Style;
use crate::convert::cfg::{line, statement};
use crate::convert::comments::Comments;
use crate::document::{Directive, Switch};
use crate::keyword::Value;

const INDENT: &str = "    ";

/// Keywords whose uses make one list together, so that their order among each other counts.
const FAMILIES: [&[&str]; 6] = [
    &["server", "server-template"],
    &["nameserver", "parse-resolv-conf"],
    &["errorfile", "errorfiles", "errorloc", "errorloc302", "errorloc303", "http-error"],
    &["declare capture", "capture request header", "capture response header"],
    &["set-var", "set-var-fmt"],
    &["setenv", "presetenv", "unsetenv", "resetenv"],
];

pub(super) fn write(directives: Vec<Directive>, style: Style, comments: &mut Comments) -> String {
    let mixed: Vec<_> = FAMILIES.into_iter().filter(|names| is_mixed(names, &directives)).collect();
    let (lines, keyed): (Vec<_>, Vec<_>) = directives.into_iter().partition(|directive| {
        style == Style::Lines || mixed.iter().any(|names| names.contains(&directive.keyword.name))
    });
    let keyed = with_one_default_server(keyed);
    let mut text: String = groups(&keyed).iter().map(|uses| entry(uses, comments)).collect();
    if !lines.is_empty() {
        let items = lines.iter().filter_map(|line| Some((line, string(&statement(line)?))));
        text += &list("lines", items, comments);
    }
    text
}

/// Whether some keyword of a family comes back after another of it.
fn is_mixed(family: &[&str], directives: &[Directive]) -> bool {
    let names = || directives.iter().map(|d| d.keyword.name).filter(|name| family.contains(name));
    // Captured request and response fields are in separate lists until slots come between them.
    let is_two_lists = names().all(|name| name.starts_with("capture "));
    !is_two_lists && comes_back(names())
}

fn comes_back<'a>(names: impl Iterator<Item = &'a str>) -> bool {
    let mut runs: Vec<_> = names.collect();
    runs.dedup();
    runs.iter().collect::<HashSet<_>>().len() < runs.len()
}

/// Merges the `default-server` lines before the first server, and hands the options of any later
/// ones to the servers after them.
fn with_one_default_server(directives: Vec<Directive>) -> Vec<Directive> {
    let (mut result, mut late) = (Vec::<Directive>::new(), Vec::new());
    let (mut first, mut has_server) = (None::<usize>, false);
    for mut directive in directives {
        match (directive.keyword.value, first) {
            (Value::ServerOptions, _) if has_server => late.append(&mut directive.options),
            (Value::ServerOptions, Some(first)) => {
                result[first].options.append(&mut directive.options)
            }
            (value, _) => {
                if value == Value::ServerOptions {
                    first = Some(result.len());
                } else if value.declares_servers() {
                    has_server = true;
                    directive.options.splice(..0, late.iter().cloned());
                }
                result.push(directive);
            }
        }
    }
    result
}

/// The uses of each keyword: all of one that repeats, where the first stood, or else the last.
fn groups(directives: &[Directive]) -> Vec<Vec<&Directive>> {
    let (mut groups, mut places) = (Vec::<Vec<_>>::new(), HashMap::new());
    for directive in directives {
        let place = places.entry(directive.keyword.name).or_insert(groups.len());
        match groups.get_mut(*place) {
            Some(uses) if directive.keyword.repeats => uses.push(directive),
            earlier => {
                earlier.into_iter().for_each(Vec::clear);
                *place = groups.len();
                groups.push(vec![directive]);
            }
        }
    }
    groups.retain(|uses| !uses.is_empty());
    groups
}

/// The lines for every use of one keyword.
fn entry(uses: &[&Directive], comments: &mut Comments) -> String {
    let keyword = uses[0].keyword;
    let has_names = keyword.value.declares_servers()
        || matches!(keyword.value, Value::NamedWords(..) | Value::NamedText(..));
    let can_be_keys = |uses: &[&Directive]| {
        !comes_back(uses.iter().map(|directive| directive.words[0].text.as_str()))
            && uses.iter().all(|directive| directive.words.iter().all(|word| word.is_utf8()))
    };
    if !has_names || !can_be_keys(uses) {
        return assignment(&keyword.key(), uses, value, comments);
    }
    let runs = uses.chunk_by(|one, other| one.words[0] == other.words[0]);
    runs.map(|run| {
        let path = format!("{}.{}", keyword.key(), key(&run[0].words[0].text));
        assignment(&path, run, value_after_name, comments)
    })
    .collect()
}

fn assignment(
    path: &str,
    uses: &[&Directive],
    value: fn(&Directive) -> String,
    comments: &mut Comments,
) -> String {
    match uses {
        [only] => format!("{}{path} = {}\n", comments.of(only, ""), value(only)),
        _ => list(path, uses.iter().map(|&directive| (directive, value(directive))), comments),
    }
}

fn list<'a>(
    path: &str,
    items: impl Iterator<Item = (&'a Directive, String)>,
    comments: &mut Comments,
) -> String {
    let item = |(directive, value)| format!("{}{INDENT}{value},\n", comments.of(directive, INDENT));
    format!("{path} = [\n{}]\n", items.map(item).collect::<String>())
}

fn value(directive: &Directive) -> String {
    let words = &directive.words;
    match (directive.keyword.value, directive.switch) {
        (Value::Flag, Switch::Default) => string("default"),
        (Value::Flag | Value::FlagOrWords(_), switch) if words.is_empty() => {
            (switch == Switch::On).to_string()
        }
        (Value::Bind | Value::ServerOptions | Value::BindOptions, _) => endpoint(directive),
        (Value::Integer(..) | Value::Size(..), _)
            if words[0]
                .text
                .parse::<i64>()
                .is_ok_and(|number| number.to_string() == words[0].text) =>
        {
            words[0].text.clone()
        }
        (value, _) if value.is_line() || matches!(value, Value::FlagOrWords(_)) => {
            string(&line(words))
        }
        _ => string(&words.iter().map(|word| word.text.as_str()).collect::<Vec<_>>().join(" ")),
    }
}

fn value_after_name(directive: &Directive) -> String {
    match directive.keyword.value {
        Value::Server | Value::ServerTemplate => endpoint(directive),
        Value::NamedText(..) => string(&directive.words[1].text),
        _ => string(&line(&directive.words[1..])),
    }
}

/// An address alone, or a table of any address and the options.
fn endpoint(directive: &Directive) -> String {
    let address = directive.words.last().map(|word| string(&word.text));
    let mut options: Vec<_> = groups(&directive.options).iter().map(|uses| option(uses)).collect();
    if directive.keyword.value == Value::ServerTemplate {
        options.insert(0, format!("range = {}", string(&directive.words[1].text)));
    }
    match address {
        Some(address) if options.is_empty() => address,
        _ => {
            let address = address.map(|address| format!("address = {address}"));
            format!("{{ {} }}", address.into_iter().chain(options).collect::<Vec<_>>().join(", "))
        }
    }
}

/// Every use of one option of a bind or a server, as one entry of its table.
fn option(uses: &[&Directive]) -> String {
    let value = match uses {
        [only] => value(only),
        _ => format!("[{}]", uses.iter().map(|each| value(each)).collect::<Vec<_>>().join(", ")),
    };
    format!("{} = {value}", uses[0].keyword.key())
}

/// A name as one part of a key.
pub(super) fn key(name: &str) -> String {
    let is_bare = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    if is_bare && !name.is_empty() { name.into() } else { string(name) }
}

/// A string, in whichever quotes need no escapes.
pub(super) fn string(text: &str) -> String {
    if text.contains(['"', '\\']) && !text.contains(|c: char| c == '\'' || c.is_control()) {
        return format!("'{text}'");
    }
    let escape = |c: char| match c {
        '"' | '\\' => format!("\\{c}"),
        _ if c.is_control() => format!("\\u{:04x}", u32::from(c)),
        _ => c.into(),
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}
