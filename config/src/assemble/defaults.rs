//! The `defaults` sections, and which of them a section starts from.

use std::collections::HashMap;
use std::sync::Arc;

use super::Proxy;
use crate::document::{Section, SectionKind, Word};
use crate::problem::{Invalid, Problem, Problems};
use crate::{Global, Rules, Syntax, Template};

/// Those read so far.
#[derive(Default)]
pub(super) struct AllDefaults {
    sections: Vec<Defaults>,
    /// The index of each name; `None` if several sections have it.
    names: HashMap<String, Option<usize>>,
}

struct Defaults {
    name: String,
    proxy: Proxy,
    /// The kind of the first proxy that took its rules.
    user: Option<SectionKind>,
}

impl AllDefaults {
    /// What `section` starts from: the section that it names, or for a proxy the latest.
    pub fn base(&mut self, section: &Section, problems: &mut Problems) -> Proxy {
        let index = match &section.from {
            Some(name) => problems.check(self.find(name)),
            None if section.kind.is_proxy() => self.sections.len().checked_sub(1),
            None => None,
        };
        let Some(defaults) = index.map(|index| &mut self.sections[index]) else {
            return Proxy::default();
        };
        if defaults.proxy.frontend.default_rules.is_some() {
            let span = section.from.as_ref().unwrap_or(&section.name).span;
            problems.check(defaults.lend_rules(section.kind).map_err(|invalid| invalid.at(span)));
        }
        defaults.proxy.clone()
    }

    fn find(&self, name: &Word) -> Result<usize, Problem> {
        let text = &name.text;
        let invalid = match self.names.get(text) {
            Some(Some(index)) => return Ok(*index),
            Some(None) => Invalid::new(format!("several defaults sections are named `{text}`")),
            None => Invalid::new(format!("no earlier defaults section is named `{text}`"))
                .suggest(text, self.sections.iter().map(|defaults| defaults.name.as_str())),
        };
        Err(invalid.at(name.span))
    }

    pub fn add(
        &mut self,
        section: &Section,
        mut proxy: Proxy,
        syntax: Syntax,
        problems: &mut Problems,
    ) {
        let name = section.name.text.clone();
        let rules = std::mem::take(&mut proxy.rules);
        if name.is_empty() && !rules.is_empty() {
            let heading = if syntax == Syntax::Toml { "[defaults.NAME]" } else { "defaults NAME" };
            let invalid = Invalid::new("only a named defaults section may hold ACLs and rules")
                .help(format!("start it with `{heading}`, and name it in each proxy's `from`"));
            problems.error(invalid.at(section.name.span));
        } else if rules != (Rules { acl: rules.acl.clone(), ..Rules::default() }) {
            proxy.frontend.default_rules = Some(Arc::new(rules));
            proxy.backend.default_rules = proxy.frontend.default_rules.clone();
        }
        if let Some(compression) = proxy.http.compression.as_mut().filter(|own| own.offloads) {
            Arc::make_mut(compression).offloads = false;
            let invalid = Invalid::new("`compression offload` does not count in defaults");
            problems.warn(invalid.help("put it in each proxy").at(section.name.span));
        }
        proxy.check.inherit();
        if !name.is_empty() {
            let index = Some(self.sections.len());
            self.names.entry(name.clone()).and_modify(|index| *index = None).or_insert(index);
        }
        self.sections.push(Defaults { name, proxy, user: None });
    }

    /// A backend for each named section that one could start from. Of several, the last has the name.
    pub fn into_templates(self, global: &Global) -> HashMap<String, Template> {
        let is_usable =
            |each: &Defaults| !each.name.is_empty() && each.user != Some(SectionKind::Frontend);
        let template = |Defaults { name, proxy, .. }| {
            let Proxy { mut backend, http, mut log, check, has_mode, .. } = proxy;
            if proxy.logs_globally {
                log.loggers.splice(..0, global.log.loggers.iter().cloned());
            }
            (backend.http, backend.log) = (http, log);
            backend.script = check.finish(&mut Problems::default());
            (name, Template { backend, has_mode })
        };
        self.sections.into_iter().filter(is_usable).map(template).collect()
    }
}

impl Defaults {
    /// Rules go to frontends or to backends, so that no request meets them twice.
    fn lend_rules(&mut self, kind: SectionKind) -> Result<(), Invalid> {
        let (name, rules) = (&self.name, self.proxy.frontend.default_rules.as_deref());
        let misplaced = rules.and_then(|rules| match kind {
            SectionKind::Backend if !rules.tcp_request_connection.is_empty() => {
                Some("tcp-request connection")
            }
            SectionKind::Backend if !rules.tcp_request_session.is_empty() => {
                Some("tcp-request session")
            }
            SectionKind::Frontend if !rules.tcp_response_content.is_empty() => {
                Some("tcp-response content")
            }
            _ => None,
        });
        if let Some(set) = misplaced {
            let kind = kind.name();
            return Err(Invalid::new(format!(
                "defaults `{name}` has `{set}` rules, which a {kind} never runs"
            )));
        }
        let is_one_sided = matches!(kind, SectionKind::Frontend | SectionKind::Backend);
        if is_one_sided && *self.user.get_or_insert(kind) == kind {
            return Ok(());
        }
        Err(Invalid::new(format!("this section cannot take the rules of defaults `{}`", self.name))
            .help("a defaults section with rules serves only frontends, or only backends"))
    }
}
