//! The rule language's reference, made from its tables.

use crate::action::actions;
use crate::format::ALIASES;
use crate::{convert, fetch};

/// A keyword of the rule language.
struct Entry {
    name: String,
    usage: String,
    /// Its type, or the rule sets that take it.
    kind: String,
    help: String,
}

const SUBJECTS: [(&str, &str, &str); 4] = [
    ("action", "Actions", "Rule sets"),
    ("fetch", "Fetches", "Type"),
    ("converter", "Converters", "Gives"),
    ("format alias", "Format aliases", ""),
];

fn entries(subject: &str) -> Vec<Entry> {
    let entry = |name: &str, usage: &str, kind: &str, help: &str| {
        let space = if usage.is_empty() || usage.starts_with('(') { "" } else { " " };
        Entry {
            name: name.into(),
            usage: format!("{name}{space}{usage}"),
            kind: kind.into(),
            help: help.into(),
        }
    };
    let older = fetch::ALIASES
        .iter()
        .map(|(old, current)| entry(old, "", "", &format!("Another name of `{current}`.")));
    let mut entries: Vec<_> = match subject {
        "action" => actions()
            .map(|action| {
                entry(
                    action.name,
                    action.usage,
                    &action.rule_sets().collect::<Vec<_>>().join(", "),
                    action.help,
                )
            })
            .collect(),
        "fetch" => fetch::all()
            .map(|fetch| entry(fetch.name, fetch.usage, fetch.output.name(), fetch.help))
            .chain(older)
            .collect(),
        "converter" => convert::all()
            .map(|converter| {
                entry(converter.name, converter.usage, converter.output.name(), converter.help)
            })
            .collect(),
        _ => {
            return ALIASES
                .iter()
                .map(|alias| entry(&format!("%{}", alias.name), "", "", alias.help))
                .collect();
        }
    };
    entries.sort_by(|a, b| a.name.cmp(&b.name));
    entries
}

/// What `ringway help` says of `name`: one paragraph for each of its meanings, and none if it has none.
pub fn describe(name: &str) -> String {
    let meanings = SUBJECTS
        .iter()
        .flat_map(|(subject, ..)| entries(subject).into_iter().map(move |entry| (subject, entry)));
    let describe = |(subject, Entry { usage, kind, help, .. })| {
        let kind = if String::is_empty(&kind) { kind } else { format!(": {kind}") };
        format!("{usage}\n    {help}\n    ({subject}{kind})\n")
    };
    meanings.filter(|(_, entry)| entry.name == name).map(describe).collect::<Vec<_>>().join("\n")
}

/// The text of `docs/rules-reference.md`.
pub fn reference() -> String {
    let mut text = String::from(
        "# Rule language reference\n\nEvery action, fetch, converter and format alias. [rules.md](rules.md) shows how they fit together,\n\
         and `ringway help NAME` prints one. This page is generated: `UPDATE_DOCS=1 cargo test -p ringway-rules`.\n",
    );
    for (subject, title, kind) in SUBJECTS {
        let cell = |text: &str| if kind.is_empty() { String::new() } else { format!(" {text} |") };
        text += &format!(
            "\n## {title}\n\n| Name |{} Meaning |\n|---|{}---|\n",
            cell(kind),
            cell("---").replace(' ', "")
        );
        for entry in entries(subject) {
            text += &format!(
                "| `{}` |{} {} |\n",
                entry.usage.replace('|', "\\|"),
                cell(&entry.kind),
                entry.help.replace('|', "\\|")
            );
        }
    }
    text
}
