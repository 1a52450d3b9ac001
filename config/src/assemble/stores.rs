//! The `crt-store` sections.

use std::sync::Arc;

use super::Assembly;
use crate::document::Section;
use crate::keyword::{Apply, Context, StoreDraft};
use crate::value;

impl Assembly {
    pub(super) fn add_store(&mut self, section: &Section, context: &mut Context<'_>) {
        if !section.name.text.is_empty() {
            context.problems.check(section.name.parse(value::name));
        }
        let all = Arc::make_mut(&mut self.config.certificates);
        let (name, certificates) = (section.name.text.clone(), std::mem::take(all));
        let mut store = StoreDraft { name, certificates, ..StoreDraft::default() };
        context.apply(&section.directives, |apply, args| match apply {
            Apply::Store(effect) => Some(effect(&mut store, args)),
            _ => None,
        });
        *all = store.certificates;
    }
}
