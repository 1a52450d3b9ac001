//! The keyword reference, written from the declarations.

use crate::Syntax;
use crate::keyword::{Keyword, Place, SUBJECTS};

/// Every keyword in Markdown: a third-level heading and a table for each subject.
pub fn reference() -> String {
    let mut text = String::new();
    for subject in SUBJECTS {
        let Some(first) = subject.keywords.first() else { continue };
        let shared = subject.keywords.iter().all(|keyword| keyword.places == first.places);
        text += &format!("\n### {}\n\n", subject.title);
        if shared {
            text += &format!("In {}.\n\n", places(first.places));
            text += "| Keyword | Value | Default | Meaning |\n|---|---|---|---|\n";
        } else {
            text += "| Keyword | In | Value | Default | Meaning |\n|---|---|---|---|---|\n";
        }
        for keyword in subject.keywords {
            text += &row(keyword, !shared);
        }
    }
    text
}

fn row(keyword: &Keyword, with_places: bool) -> String {
    let mut cells = vec![format!("`{}`", keyword.key())];
    cells.extend(with_places.then(|| places(keyword.places)));
    let takes_list = keyword.repeats && !keyword.value.declares_servers();
    cells.push(keyword.value.describe(Syntax::Toml) + if takes_list { "; or a list" } else { "" });
    cells.push(keyword.default.map(|default| format!("`{default}`")).unwrap_or_default());
    cells.push(keyword.help.to_owned());
    let cells: Vec<_> = cells.iter().map(|cell| cell.replace('|', "\\|")).collect();
    format!("| {} |\n", cells.join(" | "))
}

fn places(places: &[Place]) -> String {
    places.iter().map(|place| format!("`{}`", place.name())).collect::<Vec<_>>().join(", ")
}
