//! Compiling each section, and putting its rule sets in order.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use ringway_config::{
    Backend, CaptureKind, Frontend, HashSubject, HttpOptions, Invalid, Line, Location, Mode,
    OddFieldNames, Problem, Rules, Span,
};

use super::checks::{self, Operands};
use super::fcgi::App;
use super::hashing;
use super::pages::Library;
use super::particulars::Particulars;
use super::persistence::Values;
use super::router::{Route, Router, Target};
use super::sequence::{Rule, Sequence};
use super::{AccessLog, BackendRules, FrontendRules, Origin, Program, options};
use crate::acl::Acl;
use crate::action::{self, Action, Parsed, Parser};
use crate::compiler::Section;
use crate::condition::Condition;
use crate::extension::Hook;
use crate::filters::Order;
use crate::format::{Format, Use};
use crate::tables::{Servers, Stickiness};
use crate::{Compiler, Phase, Side};

/// The rules of one section, compiled.
struct Sets {
    quic_initial: Arc<[Rule]>,
    connection: Arc<[Rule]>,
    session: Arc<[Rule]>,
    content: Arc<[Rule]>,
    response_content: Arc<[Rule]>,
    request: Arc<[Rule]>,
    redirect: Arc<[Rule]>,
    response: Arc<[Rule]>,
    after_response: Arc<[Rule]>,
    slots: [Vec<(Span, usize)>; 2],
    acls: HashMap<String, Arc<Acl>>,
    order: Order,
}

/// The sets of a proxy's `defaults` section, if that has any, and then its own.
struct Stack(Vec<Rc<Sets>>);

impl Stack {
    fn of(&self, set: fn(&Sets) -> &Arc<[Rule]>) -> impl Iterator<Item = &Arc<[Rule]>> {
        self.0.iter().map(move |sets| set(sets))
    }

    fn extensions(&self) -> Vec<crate::extension::Declared> {
        self.0.last().map(|own| own.order.extensions()).unwrap_or_default()
    }

    fn compression(&self, http: &HttpOptions) -> [Option<crate::Rank>; 2] {
        self.0.last().map(|own| own.order.of_compression(http)).unwrap_or_default()
    }

    fn sequence(
        &self,
        set: fn(&Sets) -> &Arc<[Rule]>,
        delay: Option<std::time::Duration>,
    ) -> Sequence {
        let mut sequence = Sequence::default();
        sequence.push_set(self.of(set), delay);
        sequence
    }
}

pub(super) struct Builder<'c> {
    pub compiler: Compiler<'c>,
    pub library: Library,
    pub origins: imbl::Vector<Origin>,
    compiled: HashMap<*const Rules, Rc<Sets>>,
    apps: HashMap<String, Arc<App>>,
    has_hooks: bool,
}

impl<'c> Builder<'c> {
    /// One that adds to `program`.
    pub fn new(compiler: Compiler<'c>, program: &Program) -> Self {
        Self {
            compiler,
            library: Library::default(),
            origins: program.origins.clone(),
            compiled: HashMap::new(),
            apps: HashMap::new(),
            has_hooks: program.has_hooks,
        }
    }

    pub fn check<T>(&mut self, compile: impl FnOnce(&mut Self) -> Result<T, Problem>) -> Option<T> {
        let result = compile(self);
        self.compiler.problems.check(result)
    }

    pub fn frontend(&mut self, index: usize, config: &Frontend) -> FrontendRules {
        let all = self.compiler.config;
        let twin =
            all.find_backend(&config.name).filter(|&backend| all.backends[backend].id == config.id);
        let stack = self.stack(
            &config.default_rules,
            &config.rules,
            Section { frontend: Some(index), backend: twin },
        );
        let mut rules = FrontendRules {
            filters: stack.extensions(),
            after_response: stack.sequence(|sets| &sets.after_response, None),
            slots: [0, 1]
                .map(|side| stack.0.iter().flat_map(|sets| &sets.slots[side]).copied().collect()),
            compression: stack.compression(&config.http),
            ..FrontendRules::default()
        };
        rules.quic_initial.push_set(stack.of(|sets| &sets.quic_initial), None);
        rules.connection.push_set(stack.of(|sets| &sets.connection), None);
        rules.session.push_set(stack.of(|sets| &sets.session), None);
        let place = &config.location;
        self.hook(&mut rules.content, place, Hook::FrontendStart);
        rules.content.push_set(stack.of(|sets| &sets.content), config.request_inspect_delay);
        self.hook(&mut rules.after_response, place, Hook::ResponseHeaders);
        for (side, sequence) in
            [(Side::Request, &mut rules.request), (Side::Response, &mut rules.response)]
        {
            sequence.push(config.rules.captures.iter().filter_map(|capture| {
                let slot =
                    rules.slots[side as usize].iter().position(|slot| slot.0 == capture.name.span);
                Some(self.option(
                    place,
                    "capture",
                    options::capture(capture, side, slot, all.global.tune.cookie_len)?,
                ))
            }));
        }
        rules.forces_switch = self.conditions(&config.rules.force_be_switch);
        let monitor = (self.conditions(&config.rules.monitor_fail), config.monitor_uri.clone());
        rules.request.push(
            monitor
                .1
                .map(|uri| self.option(place, "monitor-uri", options::monitor(uri, monitor.0))),
        );
        self.request_rules(
            &mut rules.request,
            &stack,
            &config.http,
            config.timeouts.http_request,
            place,
        );
        // A response that has met no backend.
        self.hook(&mut rules.response, place, Hook::ResponseStart);
        self.hook(&mut rules.response, place, Hook::HttpResponse);
        rules.response.push_set(stack.of(|sets| &sets.response), None);
        rules.router = self.router("use_backend", &config.rules.use_backend, |compiler, name| {
            backend_for(compiler, config, name)
        });
        if let Some(line) = &config.http.unique_id_format {
            self.compiler.enter(line, Phase::Anywhere);
            rules.unique_id = self.check(|builder| {
                builder.compiler.word(&line.words[0], |compiler, text| {
                    Format::parse(compiler, text, Use::UniqueId)
                })
            });
            rules.finish.push([self.option(
                place,
                "unique-id-format",
                options::identify(config.unique_id_header.clone()),
            )]);
        }
        self.address_fields(&mut rules.finish, &config.http, false, place);
        rules.pages = self.library.pages(&mut self.compiler, &config.http.error_pages);
        rules.log =
            self.check(|builder| AccessLog::compile(&mut builder.compiler, config)).flatten();
        rules.has_connection_rules = !(rules.connection.is_empty() && rules.session.is_empty());
        rules.has_request_rules =
            ![&rules.content, &rules.request, &rules.finish].iter().all(|set| set.is_empty())
                || !rules.router.is_empty()
                || !rules.forces_switch.is_empty();
        rules.has_response_rules = !(rules.response.is_empty() && rules.after_response.is_empty());
        rules
    }

    pub fn backend(&mut self, index: usize, config: &Backend) -> BackendRules {
        let stack = self.stack(
            &config.default_rules,
            &config.rules,
            Section { frontend: None, backend: Some(index) },
        );
        let mut rules = BackendRules {
            filters: stack.extensions(),
            response: stack.sequence(|sets| &sets.response, None),
            after_response: stack.sequence(|sets| &sets.after_response, None),
            compression: stack.compression(&config.http),
            ..BackendRules::default()
        };
        let place = &config.location;
        self.hook(&mut rules.content, place, Hook::BackendStart);
        rules.content.push_set(stack.of(|sets| &sets.content), config.request_inspect_delay);
        self.hook(&mut rules.response_content, place, Hook::ResponseStart);
        rules
            .response_content
            .push_set(stack.of(|sets| &sets.response_content), config.response_inspect_delay);
        self.request_rules(
            &mut rules.request,
            &stack,
            &config.http,
            config.timeouts.http_request,
            place,
        );
        let forwarded = config.forwarded.as_ref().and_then(|settings| {
            self.check(|builder| options::forwarded(&mut builder.compiler, settings))
        });
        rules.finish.push(forwarded.map(|action| self.option(place, "option forwarded", action)));
        self.address_fields(&mut rules.finish, &config.http, true, place);
        let find = |compiler: &Compiler, name: &str| compiler.server(index, name);
        rules.router = self.router("use-server", &config.rules.use_server, find).into();
        rules.pages = self.library.pages(&mut self.compiler, &config.http.error_pages);
        self.servers(config, &mut rules);
        if let Some(script) = &config.script {
            rules.check = Operands::compile(&mut self.compiler, script).into();
        }
        rules.unique_id = checks::unique_id(&mut self.compiler, config).map(Arc::new);
        rules.hashed = hashing::compile(&mut self.compiler, config).map(Arc::new);
        if let Some(HashSubject::Parameter { name, checks_post: true }) =
            config.hashing.subject.as_deref()
        {
            let bytes = self.compiler.config.global.tune.bufsize;
            let action = hashing::await_form(name.clone(), bytes, config.timeouts.http_request);
            rules.finish.push([self.option(place, "balance url_param", action)]);
        }
        if let Some(app) = &config.fcgi_app {
            let compile = || Arc::new(App::compile(&mut self.compiler, app));
            rules.fcgi = Some(self.apps.entry(app.name.clone()).or_insert_with(compile).clone());
            let bytes = self.compiler.config.global.tune.bufsize;
            let guards = App::guards(bytes, config.timeouts.http_request);
            rules.finish.push(guards.map(|action| self.option(place, "use-fcgi-app", action)));
        }
        rules.persists = [&config.rules.force_persist, &config.rules.ignore_persist]
            .map(|lines| self.conditions(lines))
            .into();
        rules.stickiness = Stickiness::compile(&mut self.compiler, &config.rules.stick);
        let store = rules.stickiness.clone().map(Stickiness::store);
        rules.response_content.push(store.map(|action| self.option(place, "stick", action)));
        self.hook(&mut rules.response_content, place, Hook::HttpResponse);
        self.hook(&mut rules.finish, place, Hook::RequestHeaders);
        rules.has_request_rules =
            ![&rules.content, &rules.request, &rules.finish].iter().all(|set| set.is_empty())
                || !rules.router.is_empty()
                || rules.stickiness.is_some()
                || config.hashing.subject.is_some()
                || rules.cookies.is_some()
                || config.persistence.rdp_cookie.is_some();
        rules.has_response_rules = rules.cookies.is_some()
            || ![&rules.response_content, &rules.response, &rules.after_response]
                .iter()
                .all(|set| set.is_empty());
        rules
    }

    /// The formats and expressions among the options of a backend's servers.
    pub fn servers(&mut self, config: &Backend, rules: &mut BackendRules) {
        rules.particulars = Particulars::compile(&mut self.compiler, config);
        self.compiler.problems.check(super::fcgi::check_servers(config));
        rules.cookies = Values::of(config);
        rules.stick_servers = Servers::of(config);
        rules.proxy_tlvs = super::proxy_header::compile(&mut self.compiler, config);
    }

    /// What frontends and backends alike do with an HTTP request.
    fn request_rules(
        &mut self,
        sequence: &mut Sequence,
        stack: &Stack,
        http: &HttpOptions,
        timeout: Option<std::time::Duration>,
        place: &Location,
    ) {
        let bytes = self.compiler.config.global.tune.bufsize;
        sequence.push(http.buffer_request.then(|| {
            self.option(
                place,
                "option http-buffer-request",
                options::buffer_request(bytes, timeout),
            )
        }));
        let is_frontend = self.compiler.section.frontend.is_some();
        self.hook(
            sequence,
            place,
            if is_frontend { Hook::FrontendHttp } else { Hook::BackendHttp },
        );
        sequence.push_set(stack.of(|sets| &sets.request), None);
        let restricts = http.odd_field_names != OddFieldNames::Preserve;
        sequence.push(restricts.then(|| {
            self.option(
                place,
                "option http-restrict-req-hdr-names",
                options::restrict_names(http.odd_field_names),
            )
        }));
        if let Some(page) = &http.stats {
            let (name, mut slots) = ("stats http-request", <_>::default());
            let access =
                self.rules(name, &page.access, Phase::HttpRequest, &mut slots, action::parse);
            let action =
                super::stats_page::intercept(page.clone(), access, self.conditions(&page.admin));
            sequence.push([self.option(place, "stats uri", action)]);
        }
        sequence.push_set(stack.of(|sets| &sets.redirect), None);
    }

    fn address_fields(
        &mut self,
        sequence: &mut Sequence,
        http: &HttpOptions,
        for_backend: bool,
        place: &Location,
    ) {
        let settings = [
            ("option forwardfor", &http.forward_for, true),
            ("option originalto", &http.original_to, false),
        ];
        let used = settings.into_iter().filter(|(_, field, _)| field.is_some());
        sequence.push(used.map(|(name, _, is_source)| {
            self.option(place, name, options::address_field(is_source, for_backend))
        }));
    }

    /// Compiles a proxy's sections, and leaves the compiler in its own, with its ACLs.
    fn stack(
        &mut self,
        defaults: &Option<Arc<Rules>>,
        own: &Arc<Rules>,
        section: Section,
    ) -> Stack {
        // A `defaults` section serves many backends, so none of them is its own.
        self.compiler.uses.own = None;
        let mut stack: Vec<_> = defaults
            .iter()
            .map(|rules| self.sets(rules, Section { backend: None, ..section }))
            .collect();
        let config = self.compiler.config;
        let frontend = section.frontend.map(|index| &config.frontends[index].name);
        let name = frontend.or(section.backend.map(|index| &config.backends[index].name));
        self.compiler.uses.own = name.and_then(|name| config.table_names.get(name)).copied();
        let own = self.sets(own, section);
        (self.compiler.section, self.compiler.acls) = (section, own.acls.clone());
        stack.push(own);
        Stack(stack)
    }

    fn sets(&mut self, rules: &Arc<Rules>, section: Section) -> Rc<Sets> {
        if let Some(sets) = self.compiled.get(&Arc::as_ptr(rules)) {
            return sets.clone();
        }
        (self.compiler.section, self.compiler.acls) = (section, HashMap::new());
        rules.acl.iter().for_each(|line| {
            self.check(|builder| Acl::declare(&mut builder.compiler, line)).unwrap_or_default()
        });
        Order::compile(&mut self.compiler, rules);
        let mut slots: [Vec<_>; 2] = Default::default();
        for capture in rules.captures.iter().filter(|capture| capture.kind != CaptureKind::Cookie) {
            let is_response =
                matches!(capture.kind, CaptureKind::ResponseHeader | CaptureKind::ResponseSlot);
            slots[usize::from(is_response)].push((capture.name.span, capture.len));
        }
        let mut set = |lines: &[Line], phase| {
            self.rules(action::rule_set(phase), lines, phase, &mut slots, action::parse)
        };
        let mut sets = Sets {
            quic_initial: set(&rules.quic_initial, Phase::QuicInitial),
            connection: set(&rules.tcp_request_connection, Phase::TcpConnection),
            session: set(&rules.tcp_request_session, Phase::TcpSession),
            content: set(&rules.tcp_request_content, Phase::TcpRequestContent),
            response_content: set(&rules.tcp_response_content, Phase::TcpResponseContent),
            request: set(&rules.http_request, Phase::HttpRequest),
            response: set(&rules.http_response, Phase::HttpResponse),
            after_response: set(&rules.http_after_response, Phase::HttpAfterResponse),
            redirect: self.rules(
                "redirect",
                &rules.redirect,
                Phase::HttpRequest,
                &mut slots,
                |parser| action::parse_redirect(parser, false),
            ),
            acls: std::mem::take(&mut self.compiler.acls),
            order: std::mem::take(&mut self.compiler.order),
            slots,
        };
        sets.slots
            .iter_mut()
            .for_each(|slots| slots.sort_by_key(|(span, _)| (span.file, span.start)));
        self.compiled.entry(Arc::as_ptr(rules)).or_insert(Rc::new(sets)).clone()
    }

    fn rules(
        &mut self,
        keyword: &str,
        lines: &[Line],
        phase: Phase,
        slots: &mut [Vec<(Span, usize)>; 2],
        parse: fn(&mut Parser) -> Parsed,
    ) -> Arc<[Rule]> {
        let compile = |line: &Line| {
            let mut parser =
                Parser::new(&mut self.compiler, &mut self.library, slots, line, phase)?;
            let parsed = parse(&mut parser)
                .and_then(|action| Ok((action, Condition::parse(parser.compiler, parser.rest)?)));
            let (overlaps, rehearsals) = (parser.overlaps, parser.rehearsals.into());
            let (action, condition) = self.compiler.problems.check(parsed)?;
            Some(Rule {
                condition,
                action,
                origin: self.origin(keyword, line),
                overlaps,
                rehearsals,
            })
        };
        lines.iter().filter_map(compile).collect()
    }

    fn router(
        &mut self,
        keyword: &str,
        lines: &[Line],
        find: impl Fn(&Compiler, &str) -> Result<usize, Invalid>,
    ) -> Router {
        let compile = |line: &Line| {
            let (name, rest) = line.words.split_first()?;
            self.compiler.enter(line, Phase::HttpRequest);
            let (target, condition) = self.check(|Builder { compiler, .. }| {
                let target = compiler.word(name, |compiler, text| {
                    let format = Format::parse(compiler, text, Use::Plain)?;
                    let fixed = format
                        .constant()
                        .map(|name| find(compiler, &String::from_utf8_lossy(name)))
                        .transpose()?;
                    Ok(fixed.map_or(Target::Computed(format), Target::Fixed))
                })?;
                Ok((target, Condition::parse(compiler, rest)?))
            })?;
            Some(Route { condition, target, origin: self.origin(keyword, line) })
        };
        Router::new(lines.iter().filter_map(compile).collect())
    }

    fn conditions(&mut self, lines: &[Line]) -> Vec<Condition> {
        let compile = |line: &Line| {
            self.compiler.enter(line, Phase::HttpRequest);
            self.check(|builder| Condition::parse(&mut builder.compiler, &line.words))?
        };
        lines.iter().filter_map(compile).collect()
    }

    fn origin(&mut self, keyword: &str, line: &Line) -> u32 {
        let show = |word: &ringway_config::Word| match word.text.is_empty()
            || word.text.contains(char::is_whitespace)
        {
            true => format!(" {:?}", word.text),
            false => format!(" {}", word.text),
        };
        let text = line.words.iter().map(show).fold(keyword.to_owned(), |text, word| text + &word);
        self.origins.push_back(Origin { location: line.location.clone(), text });
        self.origins.len() as u32 - 1
    }

    fn hook(&mut self, sequence: &mut Sequence, place: &Location, hook: Hook) {
        if self.has_hooks {
            sequence.push([self.option(place, "filter", hook.action())]);
        }
    }

    /// A rule that stands for an option of the section at `place`.
    fn option(&mut self, place: &Location, name: &str, action: Action) -> Rule {
        self.origins.push_back(Origin { location: place.clone(), text: name.to_owned() });
        let origin = self.origins.len() as u32 - 1;
        Rule { condition: None, action, origin, overlaps: false, rehearsals: <_>::default() }
    }
}

/// The backend of this name, if `frontend` can send it traffic.
fn backend_for(compiler: &Compiler, frontend: &Frontend, name: &str) -> Result<usize, Invalid> {
    let index = compiler.backend(name)?;
    let (own, backend) = (frontend.mode, &compiler.config.backends[index]);
    if backend.mode == Mode::Log {
        Err(backend.refuse_traffic())
    } else if backend.is_spop {
        Err(Invalid::new(format!("`{name}` has `mode spop`, so only `filter spoe` can use it")))
    } else if !own.feeds(backend.mode) {
        Err(Invalid::new(format!(
            "{} {} frontend cannot use `{name}`, which is in {} mode",
            if own == Mode::Http { "an" } else { "a" },
            own.name().to_uppercase(),
            backend.mode.name().to_uppercase()
        )))
    } else {
        Ok(index)
    }
}
