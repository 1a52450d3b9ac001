//! A configuration as it was written, kept so that it can be printed without its files.

use std::fmt;
use std::sync::Arc;

use super::{cfg, toml};
use crate::Syntax;
use crate::document::Document;
use crate::source::Sources;

#[derive(Clone, Default)]
pub struct Written {
    pub(crate) document: Arc<Document>,
    pub(crate) sources: Arc<Sources>,
}

impl Written {
    /// That of the first section's file.
    pub fn syntax(&self) -> Syntax {
        let first = self.document.sections.first().map(|section| section.name.span.file);
        first.map_or(Syntax::Toml, |file| Syntax::of(self.sources.name(file)))
    }

    /// All files as one, with variables and `.if` blocks as they stood at the load. Unlike
    /// [`convert`](super::convert), this does not load the result to compare it.
    pub fn render(&self, syntax: Syntax) -> String {
        match syntax {
            Syntax::Cfg => cfg::write(&self.document, &self.sources),
            // Keys cannot say all that the order of a haproxy.cfg's lines can.
            Syntax::Toml if self.syntax() == Syntax::Cfg => {
                toml::write(&self.document, &self.sources, toml::Style::Lines)
            }
            Syntax::Toml => toml::write(&self.document, &self.sources, toml::Style::Keys),
        }
    }
}

impl fmt::Debug for Written {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Written").finish_non_exhaustive()
    }
}
