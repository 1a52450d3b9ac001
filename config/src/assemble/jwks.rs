//! The `jwks` sections.

use std::sync::Arc;

use super::Assembly;
use crate::Jwks;
use crate::document::Section;
use crate::keyword::{Apply, Context};
use crate::problem::Invalid;

/// Each has a task, and may hold half a megabyte.
const MAX_SECTIONS: usize = 1000;

impl Assembly {
    pub(super) fn add_jwks(&mut self, section: &Section, context: &mut Context<'_>) {
        self.claim(&["jwks section"], &section.name, context);
        let mut jwks = Jwks { name: section.name.text.clone(), ..Jwks::default() };
        context.apply(&section.directives, |apply, args| match apply {
            Apply::Jwks(effect) => Some(effect(&mut jwks, args)),
            _ => None,
        });
        let mut fault = |text| context.problems.error(Invalid::new(text).at(section.name.span));
        if !section.directives.iter().any(|directive| directive.keyword.name == "url") {
            fault("this section needs a `url`".to_owned());
        } else if self.config.jwks.len() == MAX_SECTIONS {
            fault(format!("there may be at most {MAX_SECTIONS} `jwks` sections"));
        }
        Arc::make_mut(&mut self.config.jwks).push(jwks);
    }
}
