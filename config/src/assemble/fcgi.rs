//! Gathering `fcgi-app` sections, and giving each backend its own.

use std::sync::Arc;

use super::Assembly;
use crate::document::Section;
use crate::keyword::{Apply, Context};
use crate::problem::{Invalid, Problem, Problems};
use crate::{Backend, Config, FcgiApp, Mode};

impl Assembly {
    pub(super) fn add_fcgi_app(&mut self, section: &Section, context: &mut Context<'_>) {
        self.claim(&["FastCGI application"], &section.name, context);
        let mut app =
            FcgiApp { name: section.name.text.clone(), keeps_connections: true, ..<_>::default() };
        context.apply(&section.directives, |apply, args| match apply {
            Apply::Fcgi(effect) => Some(effect(&mut app, args)),
            _ => None,
        });
        if app.docroot.is_empty() {
            context
                .problems
                .error(Invalid::new("this section needs a `docroot`").at(section.name.span));
        }
        Arc::make_mut(&mut self.config.fcgi_apps).push(app.into());
    }
}

pub(super) fn link(config: &mut Config, problems: &mut Problems) {
    for app in Arc::make_mut(&mut config.fcgi_apps).iter_mut().filter(|app| app.logs_globally) {
        Arc::make_mut(app).log.loggers.splice(..0, config.global.log.loggers.iter().cloned());
    }
    for backend in config.backends.iter_mut() {
        if let Some(app) = problems.check(find(&config.fcgi_apps, backend)).flatten() {
            Arc::make_mut(backend).fcgi_app = Some(app);
        }
    }
}

fn find(apps: &[Arc<FcgiApp>], backend: &Backend) -> Result<Option<Arc<FcgiApp>>, Problem> {
    let name = backend.fcgi_app_name.as_ref();
    let mut filters = backend.rules.filters.iter().filter(|line| line.words[0].text == "fcgi-app");
    if let Some(line) = filters.find(|line| line.words.len() != 2 || line.words.get(1) != name) {
        return Err(Invalid::new("this must name the section's `use-fcgi-app`").at(line.span()));
    }
    let Some(name) = name else { return Ok(None) };
    let invalid = match apps.iter().find(|app| app.name == name.text) {
        Some(app) if backend.mode == Mode::Http => return Ok(Some(app.clone())),
        Some(_) => Invalid::new("`use-fcgi-app` needs http mode"),
        None => Invalid::new(format!("there is no `fcgi-app` section named `{}`", name.text))
            .suggest(&name.text, apps.iter().map(|app| app.name.as_str())),
    };
    Err(invalid.at(name.span))
}
