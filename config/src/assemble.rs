//! Builds the model from a document: runs each keyword's effect, with `defaults` underneath.

use std::collections::{HashMap, HashSet};

use crate::document::{Section, SectionKind, Word};
use crate::keyword::{Apply, Context, HttpCheckDraft};
use crate::problem::Invalid;
use crate::source::Span;
use crate::{Backend, Config, Frontend, Server, validate, value};

/// A proxy while its section is read. Every section fills both sides, and its kind decides which
/// are kept. A `defaults` section is the starting point of those after it.
#[derive(Clone, Default)]
pub(crate) struct Proxy {
    pub frontend: Frontend,
    pub backend: Backend,
    pub default_backend: Option<Word>,
    pub default_server: Server,
    pub http_check: HttpCheckDraft,
    pub server_names: HashSet<String>,
    /// Where the address of each of the frontend's binds stands.
    pub bind_spans: Vec<Span>,
}

/// Where the parts of a [`Config`] were written, for the checks that span sections.
#[derive(Default)]
pub(crate) struct Origins {
    /// One for each of [`Config::frontends`].
    pub frontends: Vec<FrontendOrigin>,
    /// The name of each of [`Config::backends`].
    pub backends: Vec<Span>,
}

pub(crate) struct FrontendOrigin {
    pub name: Span,
    pub binds: Vec<Span>,
    pub default_backend: Option<Word>,
}

/// The model that `sections` describe. It is valid only if no error was recorded.
pub(crate) fn assemble(sections: Vec<Section>, context: &mut Context<'_>) -> Config {
    let mut assembly = Assembly::default();
    let mut defaults = Proxy::default();
    for section in sections {
        match section.kind {
            SectionKind::Global => context.apply(&section.directives, |apply, args| match apply {
                Apply::Global(effect) => Some(effect(&mut assembly.config.global, args)),
                _ => None,
            }),
            SectionKind::Defaults => {
                defaults = read_proxy(Proxy::default(), &section, context);
                defaults.http_check.inherit();
            }
            SectionKind::Frontend | SectionKind::Backend | SectionKind::Listen => {
                let proxy = read_proxy(defaults.clone(), &section, context);
                assembly.add(section.kind, section.name, proxy, context);
            }
        }
    }
    let Assembly { mut config, origins, backend_names, .. } = assembly;
    validate::link_backends(&mut config, &origins, &backend_names, context.problems);
    validate::check(&config, &origins, context.problems);
    config.backend_names = backend_names;
    config
}

fn read_proxy(mut proxy: Proxy, section: &Section, context: &mut Context<'_>) -> Proxy {
    context.apply(&section.directives, |apply, args| match apply {
        Apply::Proxy(effect) => Some(effect(&mut proxy, args)),
        _ => None,
    });
    proxy
}

#[derive(Default)]
struct Assembly {
    config: Config,
    origins: Origins,
    frontend_names: HashMap<String, usize>,
    backend_names: HashMap<String, usize>,
}

impl Assembly {
    fn add(&mut self, kind: SectionKind, name: Word, proxy: Proxy, context: &mut Context<'_>) {
        let Proxy { mut frontend, mut backend, default_backend, http_check, bind_spans, .. } =
            proxy;
        context.problems.check(name.parse(value::name));
        let location = context.sources.locate(name.span);
        let mut taken = None;
        if kind != SectionKind::Frontend {
            let index = self.config.backends.len();
            if let Some(earlier) = self.backend_names.insert(name.text.clone(), index) {
                taken = Some(("backend", self.config.backends[earlier].location.clone()));
            }
            (backend.name, backend.location) = (name.text.clone(), location.clone());
            backend.http_check = http_check.finish();
            backend.servers.shrink_to_fit();
            frontend.default_backend = Some(index);
            self.config.backends.push(backend);
            self.origins.backends.push(name.span);
        }
        if kind != SectionKind::Backend {
            let index = self.config.frontends.len();
            if let Some(earlier) = self.frontend_names.insert(name.text.clone(), index) {
                taken = Some(("frontend", self.config.frontends[earlier].location.clone()));
            }
            (frontend.name, frontend.location) = (name.text.clone(), location);
            self.config.frontends.push(frontend);
            let origin = FrontendOrigin { name: name.span, binds: bind_spans, default_backend };
            self.origins.frontends.push(origin);
        }
        if let Some((side, earlier)) = taken {
            let message = format!("there is already a {side} named `{}`, at {earlier}", name.text);
            let help = "a `listen` section is both a frontend and a backend";
            context.problems.error(Invalid::new(message).help(help).at(name.span));
        }
    }
}
