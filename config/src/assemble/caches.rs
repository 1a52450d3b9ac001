//! The `cache` sections.

use std::sync::Arc;

use super::Assembly;
use crate::Cache;
use crate::document::Section;
use crate::keyword::{Apply, Context};
use crate::problem::Invalid;

impl Assembly {
    pub(super) fn add_cache(&mut self, section: &Section, context: &mut Context<'_>) {
        self.claim(&["cache"], &section.name, context);
        let mut cache = Cache { name: section.name.text.clone(), ..Cache::default() };
        context.apply(&section.directives, |apply, args| match apply {
            Apply::Cache(effect) => Some(effect(&mut cache, args)),
            _ => None,
        });
        let mut fault = |text| context.problems.error(Invalid::new(text).at(section.name.span));
        if !section.directives.iter().any(|each| each.keyword.name == "total-max-size") {
            fault("this cache needs a `total-max-size`");
        } else if cache.total_bytes > 0 && cache.object_bytes > cache.total_bytes / 2 {
            fault("`max-object-size` may be at most half of `total-max-size`");
        } else if cache.object_bytes == 0 {
            cache.object_bytes = (cache.total_bytes / 256).min(i32::MAX as usize);
        }
        Arc::make_mut(&mut self.config.caches).push(cache.into());
    }
}
