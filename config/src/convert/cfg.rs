//! Writes a document as `haproxy.cfg`.

use super::comments::Comments;
use crate::document::{Directive, Document, Switch, Word};
use crate::keyword::{Place, Value};
use crate::source::Sources;
use crate::syntax::cfg::ALIASES;
use crate::syntax::words::quote;

const INDENT: &str = "    ";

pub(super) fn write(document: &Document, sources: &Sources) -> String {
    let (mut text, mut comments) = (String::new(), Comments::new(sources));
    for section in &document.sections {
        text += if text.is_empty() { "" } else { "\n" };
        text += &comments.around(section.name.span, "");
        text += section.kind.name();
        if !section.name.text.is_empty() {
            text += &format!(" {}", quote(section.name.bytes()));
        }
        if let Some(from) = &section.from {
            text += &format!(" from {}", quote(from.bytes()));
        }
        text += "\n";
        for directive in &section.directives {
            text += &comments.of(directive, INDENT);
            text.extend(statement(directive).map(|line| format!("{INDENT}{line}\n")));
        }
    }
    text
}

/// A directive as one line. `None` for a flag that HAProxy can only leave off by not naming it.
pub(super) fn statement(directive: &Directive) -> Option<String> {
    let (keyword, name) = (directive.keyword, directive.keyword.name);
    let alias = ALIASES.iter().find(|&&(_, flag)| flag == name);
    let takes_no = name.starts_with("option ") || name == "log" || keyword.default == Some("true");
    let name = match (directive.switch, alias) {
        (Switch::On, _) => name.to_owned(),
        (_, Some((alias, _))) => (*alias).to_owned(),
        _ if !takes_no => return None,
        (Switch::Off, None) => format!("no {name}"),
        (Switch::Default, None) => format!("default {name}"),
    };
    let (name, words) = match (keyword.places, keyword.value, &directive.words[..]) {
        ([Place::Server], Value::NamedText(..), [argument, rest @ ..]) => {
            (format!("{name}({})", argument.text), rest)
        }
        (.., words) => (name, words),
    };
    let words = (!words.is_empty()).then(|| line(words));
    let options = directive.options.iter().filter_map(statement);
    Some([name].into_iter().chain(words).chain(options).collect::<Vec<_>>().join(" "))
}

/// Words, quoted where they need it.
pub(super) fn line(words: &[Word]) -> String {
    words.iter().map(|word| quote(word.bytes())).collect::<Vec<_>>().join(" ")
}
