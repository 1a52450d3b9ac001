//! Writes a document as TOML: which table each section becomes.

mod entries;

use std::collections::{HashMap, HashSet};

use super::comments::Comments;
use crate::document::{Directive, Document, Section, SectionKind};
use crate::source::Sources;
use crate::syntax::toml::is_reserved;
use entries::{key, string};

/// How a section's directives are written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Style {
    /// As keys, but for those whose order keys cannot keep.
    Keys,
    /// All in `lines`, for the rare file in which a repeated setting depends on its forerunner.
    Lines,
}

pub(super) fn write(document: &Document, sources: &Sources, style: Style) -> String {
    let (mut tables, mut comments) = (Vec::new(), Comments::new(sources));
    let is_global = |section: &&Section| section.kind.is_nameless();
    for kind in SectionKind::ALL.into_iter().filter(|kind| kind.is_nameless()) {
        let all = || document.sections.iter().filter(move |section| section.kind == kind);
        if all().next().is_some() {
            let above: String = all().map(|own| comments.around(own.name.span, "")).collect();
            let directives: Vec<Directive> = all().flat_map(|own| own.directives.clone()).collect();
            let entries = entries::write(directives, style, &mut comments);
            tables.push(format!(
                "{above}[{}]
{entries}",
                kind.name()
            ));
        }
    }
    let bases = bases(&document.sections);
    let names = defaults_names(&document.sections, &bases);
    let is_plain_store = |s: &&Section| s.kind == SectionKind::CrtStore && s.name.text.is_empty();
    let mut stored: Option<Vec<Directive>> = Some(
        document
            .sections
            .iter()
            .filter(is_plain_store)
            .flat_map(|s| s.directives.clone())
            .collect(),
    );
    for (index, section) in document.sections.iter().enumerate().filter(|(_, s)| !is_global(s)) {
        // TOML has one table of a name, so the first store without a name takes in the others.
        let own = || Some(section.directives.clone());
        let directives = if is_plain_store(&section) { stored.take() } else { own() };
        let Some(directives) = directives else { continue };
        let mut table = comments.around(section.name.span, "");
        table += &match names.get(&index).unwrap_or(&section.name.text).as_str() {
            "" => format!("[{}]\n", section.kind.name()),
            name => format!("[{}.{}]\n", section.kind.name(), key(name)),
        };
        if let Some(base) = bases[index].map(|base| &names[&base]).filter(|name| !name.is_empty()) {
            table += &format!("from = {}\n", string(base));
        }
        tables.push(table + &entries::write(directives, style, &mut comments));
    }
    tables.join("\n")
}

/// For each section, the index of the defaults section that it starts from.
fn bases(sections: &[Section]) -> Vec<Option<usize>> {
    let (mut named, mut latest) = (HashMap::new(), None);
    let base = |(index, section): (usize, &Section)| {
        let base = match &section.from {
            Some(name) => named.get(&name.text).copied(),
            None => latest.filter(|_| section.kind.is_proxy()),
        };
        if section.kind == SectionKind::Defaults {
            named.insert(section.name.text.clone(), index);
            latest = Some(index);
        }
        base
    };
    sections.iter().enumerate().map(base).collect()
}

/// A distinct name for each defaults section, by its index. One may stay anonymous, unless a proxy
/// that has no defaults would then fall under it.
fn defaults_names(sections: &[Section], bases: &[Option<usize>]) -> HashMap<usize, String> {
    let mut taken = HashSet::new();
    if sections.iter().zip(bases).any(|(section, base)| section.kind.is_proxy() && base.is_none()) {
        taken.insert(String::new());
    }
    let all =
        sections.iter().enumerate().filter(|(_, section)| section.kind == SectionKind::Defaults);
    let name = |(turn, (index, section)): (usize, (usize, &Section))| {
        let mut name = section.name.text.clone();
        while is_reserved(&name) || !taken.insert(name.clone()) {
            name = format!("{}-{}", if name.is_empty() { "defaults" } else { &name }, turn + 1);
        }
        (index, name)
    };
    all.enumerate().map(name).collect()
}
