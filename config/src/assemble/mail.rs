//! Gathering `mailers` sections, and checking who names them.

use std::sync::Arc;

use super::Assembly;
use crate::document::Section;
use crate::keyword::{Apply, Context};
use crate::{Alerts, Config, Invalid, Mailers, Problems};

impl Assembly {
    pub(super) fn add_mailers(&mut self, section: &Section, context: &mut Context<'_>) {
        self.claim(&["mailers section"], &section.name, context);
        let mut mailers = Mailers { name: section.name.text.clone(), ..Mailers::default() };
        context.apply(&section.directives, |apply, args| match apply {
            Apply::Mailers(effect) => Some(effect(&mut mailers, args)),
            _ => None,
        });
        if !section.directives.iter().any(|directive| directive.keyword.name == "mailer") {
            context
                .problems
                .error(Invalid::new("this section needs a `mailer`").at(section.name.span));
        }
        Arc::make_mut(&mut self.config.mailers).push(mailers);
    }
}

pub(super) fn check(config: &Config, problems: &mut Problems) {
    for backend in &config.backends {
        match backend.alerts.as_deref().filter(|alerts| alerts.mailers(config).is_none()) {
            Some(Alerts { section: Some(name), from: Some(_), to: Some(_), .. }) => {
                let invalid =
                    Invalid::new(format!("there is no `mailers` section named `{}`", name.text));
                let names = config.mailers.iter().map(|own| own.name.as_str());
                problems.error(invalid.suggest(&name.text, names).at(name.span));
            }
            Some(alerts) => {
                let text = format!(
                    "`{}` sends no mail without `email-alert mailers`, `from` and `to`",
                    backend.name
                );
                problems.warn(Invalid::new(text).at(alerts.word.span));
            }
            None => {}
        }
    }
}
