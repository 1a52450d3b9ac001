//! `resolvers` sections, and the servers that name them.

use std::collections::HashSet;
use std::sync::Arc;

use super::Assembly;
use crate::document::Section;
use crate::keyword::{Apply, Context, add_system_nameservers};
use crate::problem::Invalid;
use crate::{Config, Environment, Resolvers};

impl Assembly {
    pub(super) fn add_resolvers(&mut self, section: &Section, context: &mut Context<'_>) {
        let location = self.claim(&["resolvers section"], &section.name, context);
        let mut own = Resolvers { name: section.name.text.clone(), location, ..<_>::default() };
        context.apply(&section.directives, |apply, args| match apply {
            Apply::Resolvers(effect) => Some(effect(&mut own, args)),
            _ => None,
        });
        if own.nameservers.is_empty() && context.problems.errors.is_empty() {
            let invalid = Invalid::new(format!("resolvers `{}` has no `nameserver`", own.name));
            context.problems.warn(invalid.help("every look-up will fail").at(section.name.span));
        }
        Arc::make_mut(&mut self.config.resolvers).push(Arc::new(own));
    }
}

impl Config {
    /// The section of this name, or else one with the host's name servers. As in HAProxy, a host
    /// without any fails each look-up, and not the load.
    pub fn resolvers_or_system(&self, name: &str, host: &dyn Environment) -> Arc<Resolvers> {
        self.resolvers.iter().find(|section| section.name == name).cloned().unwrap_or_else(|| {
            let mut section = Resolvers { name: name.into(), ..Resolvers::default() };
            let _ = add_system_nameservers(&mut section, host);
            Arc::new(section)
        })
    }
}

/// Checks that each section that is named exists. `default` is made if anything names it.
pub(super) fn link(config: &mut Config, sections: &[Section], context: &mut Context<'_>) {
    let mut directives = sections.iter().flat_map(|section| &section.directives);
    let needs_default = directives.any(|directive| {
        let options = directive.options.iter().filter(|each| each.keyword.name == "resolvers");
        let of_servers = options.filter_map(|option| Some(option.words.first()?.text.as_str()));
        let actions = directive.words.iter().filter_map(|w| w.text.strip_prefix("do-resolve("));
        let of_rules = actions.filter_map(|arguments| arguments.split([',', ')']).nth(1));
        of_servers.chain(of_rules).any(|name| name == Resolvers::DEFAULT)
    });
    let of_client = config.global.http_client.resolvers.clone();
    let needs_default = needs_default
        || config.acme.iter().any(|section| section.reads_dns())
        || of_client.as_ref().is_some_and(|word| word.text == Resolvers::DEFAULT);
    if needs_default && config.find_resolvers(Resolvers::DEFAULT).is_none() {
        let section = config.resolvers_or_system(Resolvers::DEFAULT, context.environment);
        Arc::make_mut(&mut config.resolvers).push(section);
    }
    let servers = config.backends.iter().flat_map(|backend| &backend.servers);
    let mut reported = HashSet::new();
    let named = servers.filter_map(|server| server.lookup.as_ref()?.resolvers.as_ref());
    for word in named.chain(&of_client) {
        if config.find_resolvers(&word.text).is_none() && reported.insert(word.span) {
            context.problems.error_with(|| {
                Invalid::new(format!("there is no `resolvers` section named `{}`", word.text))
                    .suggest(&word.text, config.resolvers.iter().map(|each| each.name.as_str()))
                    .at(word.span)
            });
        }
    }
}
