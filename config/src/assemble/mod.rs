//! Builds the model from a document: runs each keyword's effect, with `defaults` underneath.

mod acme;
mod caches;
mod carriage;
mod defaults;
mod fcgi;
mod ids;
mod jwks;
mod log_routing;
mod mail;
mod resolvers;
mod stores;
mod tables;

pub(crate) use log_routing::check_logger;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use crate::document::{Section, SectionKind, Word};
use crate::keyword::{Apply, CheckDraft, Context, UserlistDraft, link_checks};
use crate::problem::{Invalid, Problems};
use crate::source::Span;
use crate::{
    Aside, Backend, CaptureKind, Config, Frontend, HttpErrors, HttpOptions, Location, LogFormat,
    Logging, Mode, Rules, Server, validate, value,
};
pub(crate) use carriage::twin;
use defaults::AllDefaults;
pub(crate) use ids::Ids;

/// A proxy while its section is read. Every section fills both sides, and its kind decides which
/// are kept. A `defaults` section is the starting point of those after it.
#[derive(Clone, Default)]
pub(crate) struct Proxy {
    pub frontend: Frontend,
    pub backend: Backend,
    pub rules: Rules,
    pub http: HttpOptions,
    pub log: Logging,
    /// `log global`
    pub logs_globally: bool,
    pub table: Option<crate::StickTable>,
    /// Of a `ring` section, whose servers and timeouts are those of a backend.
    pub ring: crate::Ring,
    pub has_mode: bool,
    /// Whether `option http-restrict-req-hdr-names` was written.
    pub has_odd_names: bool,
    pub has_balance: bool,
    /// The server that `dispatch` or `option transparent` stands for.
    pub stand_in: Option<Server>,
    pub id: Option<(u32, Span)>,
    pub default_backend: Option<Word>,
    pub default_server: Server,
    pub check: CheckDraft,
    pub server_names: HashSet<String>,
    pub server_ids: Ids,
    /// What is wrong with its servers, unless a state file gives them addresses.
    pub unresolved: Vec<crate::Problem>,
    pub bind_ids: Ids,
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
    pub kind: SectionKind,
    pub binds: Vec<Span>,
    pub default_backend: Option<Word>,
}

/// The model that `sections` describe. It is valid only if no error was recorded.
pub(crate) fn assemble(
    sections: &[Section],
    context: &mut Context<'_>,
    is_fragment: bool,
) -> Config {
    let mut assembly = Assembly::default();
    let mut defaults = AllDefaults::default();
    for section in sections {
        match section.kind {
            SectionKind::Global | SectionKind::Traces => {
                context.apply(&section.directives, |apply, args| match apply {
                    Apply::Global(effect) => Some(effect(&mut assembly.config.global, args)),
                    _ => None,
                })
            }
            SectionKind::Defaults => {
                let proxy = read_proxy(defaults.base(section, context.problems), section, context);
                let syntax = context.sources.syntax(section.name.span);
                defaults.add(section, proxy, syntax, context.problems);
            }
            SectionKind::Frontend | SectionKind::Backend | SectionKind::Listen => {
                let proxy = read_proxy(defaults.base(section, context.problems), section, context);
                assembly.add_proxy(section, proxy, context);
            }
            SectionKind::FcgiApp => assembly.add_fcgi_app(section, context),
            SectionKind::Acme => assembly.add_acme(section, context),
            SectionKind::Cache => assembly.add_cache(section, context),
            SectionKind::CrtStore => assembly.add_store(section, context),
            SectionKind::Peers => assembly.add_peers(section, context),
            SectionKind::Ring => assembly.add_ring(section, context),
            SectionKind::LogForward => assembly.add_forwarder(section, context),
            SectionKind::LogProfile => assembly.add_log_profile(section, context),
            SectionKind::HttpErrors => assembly.add_http_errors(section, context),
            SectionKind::Userlist => assembly.add_userlist(section, context),
            SectionKind::Mailers => assembly.add_mailers(section, context),
            SectionKind::Jwks => assembly.add_jwks(section, context),
            SectionKind::Resolvers => assembly.add_resolvers(section, context),
            SectionKind::Healthcheck => assembly.add_healthcheck(section, context),
        }
    }
    let (mut config, origins) = assembly.finish();
    config.templates = Aside::new(defaults.into_templates(&config.global));
    acme::link(&mut config, context);
    resolvers::link(&mut config, sections, context);
    tables::link(&mut config, context.problems);
    mail::check(&config, context.problems);
    fcgi::link(&mut config, context.problems);
    validate::link_backends(&mut config, &origins, context);
    if !is_fragment {
        link_checks(&mut config, &context.tls, context.problems);
    }
    log_routing::check(&config, &origins, sections, context.problems);
    validate::check(&config, &origins, context);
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
    /// Where each name was first taken, by the kind of thing that it names.
    names: HashMap<(&'static str, String), Location>,
    /// Every proxy section, in order.
    proxies: Vec<Halves>,
    proxy_ids: Ids,
    no_rules: Arc<Rules>,
}

/// What is left to do for a proxy section once all are read.
struct Halves {
    frontend: Option<usize>,
    backend: Option<usize>,
    /// 0 unless the section has an `id`.
    id: u32,
    logs_globally: bool,
}

impl Assembly {
    /// Takes a section's name for each of `kinds`, and returns where the section stands.
    fn claim(&mut self, kinds: &[&'static str], name: &Word, context: &mut Context) -> Location {
        context.problems.check(name.parse(value::name));
        let location = context.sources.locate(name.span);
        let mut clash = None;
        for &kind in kinds {
            let earlier = self.names.insert((kind, name.text.clone()), location.clone());
            clash = earlier.map(|earlier| (kind, earlier)).or(clash);
        }
        if let Some((kind, earlier)) = clash {
            let message = format!("there is already a {kind} named `{}`, at {earlier}", name.text);
            let mut invalid = Invalid::new(message);
            if matches!(kind, "frontend" | "backend") {
                invalid = invalid.help("a `listen` section is both a frontend and a backend");
            }
            context.problems.error(invalid.at(name.span));
        }
        location
    }

    fn add_proxy(&mut self, section: &Section, proxy: Proxy, context: &mut Context<'_>) {
        let (kind, name) = (section.kind, &section.name);
        let sides: &[_] = match kind {
            SectionKind::Frontend => &["frontend"],
            SectionKind::Backend => &["backend"],
            _ => &["backend", "frontend"],
        };
        let location = self.claim(sides, name, context);
        self.insert_proxy((kind, name, location), proxy, context);
    }

    fn insert_proxy(
        &mut self,
        (kind, name, location): (SectionKind, &Word, Location),
        mut proxy: Proxy,
        context: &mut Context<'_>,
    ) {
        if let Some(table) = proxy.table.take() {
            let table = crate::StickTable { name: name.text.clone(), ..table };
            self.add_table(name, table, context.problems);
        }
        self.settle(&mut proxy, context.problems);
        let Proxy { mut frontend, mut backend, default_backend, bind_spans: binds, .. } = proxy;
        let id = proxy.id.map_or(0, |(id, _)| id);
        let mut halves =
            Halves { frontend: None, backend: None, id, logs_globally: proxy.logs_globally };
        if kind != SectionKind::Frontend {
            let index = self.config.backends.len();
            self.config.backend_names.insert(name.text.clone(), index);
            (backend.name, backend.location) = (name.text.clone(), location.clone());
            backend.script = proxy.check.finish(context.problems);
            backend.servers.shrink_to_fit();
            self.config.backends.push_back(backend.into());
            self.origins.backends.push(name.span);
            (halves.backend, frontend.default_backend) = (Some(index), Some(index));
        }
        if kind != SectionKind::Backend {
            if frontend.is_spop {
                context
                    .problems
                    .error(Invalid::new("`mode spop` is for a `backend`").at(name.span));
            }
            halves.frontend = Some(self.config.frontends.len());
            (frontend.name, frontend.location) = (name.text.clone(), location);
            self.config.frontends.push_back(frontend.into());
            let origin = FrontendOrigin { name: name.span, kind, binds, default_backend };
            self.origins.frontends.push(origin);
        }
        self.proxies.push(halves);
    }

    /// Gives both sides what they have in common, and works out what depends on the whole section.
    fn settle(&mut self, proxy: &mut Proxy, problems: &mut Problems) {
        proxy.bind_ids.fill(1, proxy.frontend.binds.iter_mut().flat_map(|bind| &mut bind.ids));
        carriage::settle(proxy);
        let Proxy { frontend, backend, .. } = proxy;
        let mut rules = std::mem::take(&mut proxy.rules);
        rules.captures.sort_by_key(|capture| match capture.kind {
            CaptureKind::RequestHeader | CaptureKind::RequestSlot => 0,
            CaptureKind::ResponseHeader | CaptureKind::ResponseSlot => 1,
            CaptureKind::Cookie => 2,
        });
        frontend.rules = if rules.is_empty() { self.no_rules.clone() } else { Arc::new(rules) };
        backend.rules = frontend.rules.clone();
        // To an application, `x_a` and `x-a` are the same field.
        if backend.fcgi_app_name.is_some() && !proxy.has_odd_names {
            proxy.http.odd_field_names = crate::OddFieldNames::Delete;
        }
        (frontend.http, backend.http) = (proxy.http.clone(), std::mem::take(&mut proxy.http));
        (frontend.log, backend.log) = (proxy.log.clone(), std::mem::take(&mut proxy.log));
        if backend.state_source == crate::StateSource::None {
            proxy.unresolved.drain(..).for_each(|problem| problems.error(problem));
        }
        if let Some((id, span)) = proxy.id {
            problems.check(self.proxy_ids.reserve(id, "proxy").map_err(|taken| taken.at(span)));
        }
        if let Some(server) =
            proxy.stand_in.take().filter(|_| !proxy.has_balance || backend.servers.is_empty())
        {
            if proxy.server_names.contains(&server.name) {
                let message =
                    format!("{}: a server is named `{}` already", server.location, server.name);
                problems.error(Invalid::new(message).at(Span::default()));
            }
            backend.servers.iter_mut().for_each(|other| other.weight = 0);
            backend.servers.push(server);
        }
        proxy.server_ids.fill(1, backend.servers.iter_mut().map(|server| &mut server.id));

        let all_rules = frontend.default_rules.iter().chain([&frontend.rules]);
        let mut content_rules = all_rules.flat_map(|rules| &rules.tcp_request_content);
        let format = &mut frontend.access_log.format;
        if matches!(format, LogFormat::Http | LogFormat::HttpClf | LogFormat::Https)
            && matches!(frontend.mode, Mode::Tcp | Mode::Udp)
            && !content_rules.any(|rule| rule.words[0].text == "switch-mode")
        {
            *format =
                if *format == LogFormat::HttpClf { LogFormat::TcpClf } else { LogFormat::Tcp };
        }
    }

    fn add_http_errors(&mut self, section: &Section, context: &mut Context<'_>) {
        let location = self.claim(&["section of error pages"], &section.name, context);
        let mut pages = HttpErrors { name: section.name.text.clone(), location, files: Vec::new() };
        context.apply(&section.directives, |apply, args| match apply {
            Apply::HttpErrors(effect) => Some(effect(&mut pages, args)),
            _ => None,
        });
        Arc::make_mut(&mut self.config.http_errors).push(pages);
    }

    fn add_userlist(&mut self, section: &Section, context: &mut Context<'_>) {
        let location = self.claim(&["userlist"], &section.name, context);
        let mut draft = UserlistDraft::default();
        context.apply(&section.directives, |apply, args| match apply {
            Apply::Userlist(effect) => Some(effect(&mut draft, args)),
            _ => None,
        });
        let name = section.name.text.clone();
        Arc::make_mut(&mut self.config.userlists).push(draft.finish(
            name,
            location,
            context.problems,
        ));
    }

    fn add_healthcheck(&mut self, section: &Section, context: &mut Context<'_>) {
        self.claim(&["healthcheck"], &section.name, context);
        let mut draft = CheckDraft::default();
        context.apply(&section.directives, |apply, args| match apply {
            Apply::Healthcheck(effect) => Some(effect(&mut draft, args)),
            _ => None,
        });
        if !section.directives.iter().any(|directive| directive.keyword.name == "type") {
            let invalid = Invalid::new("a `healthcheck` section needs a `type`");
            context.problems.error(invalid.help("such as `httpchk`").at(section.name.span));
        }
        let script = draft.finish(context.problems).unwrap_or_default();
        Arc::make_mut(&mut self.config.healthchecks).insert(section.name.text.clone(), script);
    }

    /// Works out what depends on every section.
    fn finish(self) -> (Config, Origins) {
        let Self { mut config, origins, mut proxies, proxy_ids, .. } = self;
        // Rings and forwarders are no proxies to HAProxy, so they must not move the others' numbers.
        proxies.sort_by_key(|halves| match (halves.frontend, halves.backend) {
            (Some(index), _) => config.frontends[index].forwarding.is_some(),
            (_, index) => index.is_some_and(|index| config.backends[index].name.contains('@')),
        });
        // HAProxy gives no proxy the number 1 unasked, and scripts name proxies by number.
        proxy_ids.fill(2, proxies.iter_mut().map(|halves| &mut halves.id));
        config.last_proxy_id = proxies.iter().map(|halves| halves.id).max().unwrap_or(0);
        for halves in proxies {
            let frontend = halves.frontend.map(|index| Arc::make_mut(&mut config.frontends[index]));
            let backend = halves.backend.map(|index| Arc::make_mut(&mut config.backends[index]));
            let frontend = frontend.map(|frontend| (&mut frontend.id, &mut frontend.log));
            let backend = backend.map(|backend| (&mut backend.id, &mut backend.log));
            for (id, log) in frontend.into_iter().chain(backend) {
                *id = halves.id;
                if halves.logs_globally {
                    log.loggers.splice(..0, config.global.log.loggers.iter().cloned());
                }
            }
        }
        let tune = &mut config.global.tune;
        tune.maxrewrite = tune.maxrewrite.map(|room| room.min(tune.bufsize / 2));
        (config, origins)
    }
}
