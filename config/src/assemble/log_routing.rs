//! The `ring`, `log-forward` and `log-profile` sections, and the names that lead to them.

use std::collections::HashSet;
use std::sync::Arc;

use super::{Assembly, Origins, Proxy, read_proxy};
use crate::document::{Section, SectionKind, Word};
use crate::keyword::{Apply, Context};
use crate::problem::{Invalid, Problems};
use crate::{Backend, Balance, Config, HashSubject, LogProfile, LogTarget, Mode, Ring, Server};

/// Of each kind of section.
const MAX_SECTIONS: usize = 1000;
/// Each has a thread.
const MAX_TARGETS: usize = 256;
const FORWARDER_MAXCONN: u32 = 10;

impl Assembly {
    /// A ring's servers become a backend, so that they get all that other servers do.
    pub(super) fn add_ring(&mut self, section: &Section, context: &mut Context<'_>) {
        let name = &section.name;
        self.claim(&["ring"], name, context);
        let mut proxy = read_proxy(Proxy::default(), section, context);
        let ring = Ring { name: name.text.clone(), ..std::mem::take(&mut proxy.ring) };
        let mut fault = |text| context.problems.error(Invalid::new(text).at(name.span));
        let shares_file =
            |other: &&Ring| ring.backing_file.is_some() && other.backing_file == ring.backing_file;
        if Ring::RESERVED.contains(&ring.name.as_str()) {
            fault(format!("`{}` is the name of a sink that is built in", ring.name));
        } else if let Some(other) = self.config.rings.iter().find(shares_file) {
            fault(format!("the ring `{}` has the same `backing-file`", other.name));
        } else if self.config.rings.len() == MAX_SECTIONS {
            fault(format!("there may be at most {MAX_SECTIONS} rings"));
        }
        if !proxy.backend.servers.is_empty() {
            proxy.backend.mode = Mode::Log;
            let location = context.sources.locate(name.span);
            let name = Word::new(ring.backend_name(), name.span);
            self.insert_proxy((SectionKind::Backend, &name, location), proxy, context);
        }
        Arc::make_mut(&mut self.config.rings).push(ring);
    }

    /// A forwarder is a frontend in `mode log`.
    pub(super) fn add_forwarder(&mut self, section: &Section, context: &mut Context<'_>) {
        let location = self.claim(&["frontend"], &section.name, context);
        let mut proxy = Proxy::default();
        (proxy.frontend.mode, proxy.frontend.maxconn) = (Mode::Log, Some(FORWARDER_MAXCONN));
        proxy.frontend.forwarding = Some(<_>::default());
        let proxy = read_proxy(proxy, section, context);
        let own = proxy.frontend.forwarding.iter().flat_map(|own| &own.datagram_binds);
        let lacks = match own.chain(&proxy.frontend.binds).next() {
            None => Some("`bind` or `dgram-bind`"),
            _ if proxy.log.loggers.is_empty() && !proxy.logs_globally => Some("`log`"),
            _ => None,
        };
        if let Some(keyword) = lacks.filter(|_| context.problems.errors.is_empty()) {
            let invalid = Invalid::new(format!("this section has no {keyword}"));
            context.problems.warn(invalid.help("it will forward nothing").at(section.name.span));
        }
        self.insert_proxy((SectionKind::Frontend, &section.name, location), proxy, context);
    }

    pub(super) fn add_log_profile(&mut self, section: &Section, context: &mut Context<'_>) {
        self.claim(&["log-profile"], &section.name, context);
        let mut profile = LogProfile { name: section.name.text.clone(), ..<_>::default() };
        context.apply(&section.directives, |apply, args| match apply {
            Apply::LogProfile(effect) => Some(effect(&mut profile, args)),
            _ => None,
        });
        if self.config.log_profiles.len() == MAX_SECTIONS {
            let invalid = Invalid::new(format!("there may be at most {MAX_SECTIONS} log profiles"));
            context.problems.error(invalid.at(section.name.span));
        }
        Arc::make_mut(&mut self.config.log_profiles).push(profile);
    }
}

/// Checks what loggers and traces name, and what is in `mode log`.
pub(super) fn check(config: &Config, origins: &Origins, all: &[Section], problems: &mut Problems) {
    let mut seen = HashSet::new();
    let loggers = config.loggings().flat_map(|logging| &logging.loggers);
    for logger in loggers.filter(|logger| seen.insert(Arc::as_ptr(logger))) {
        problems.check(check_logger(config, logger));
    }
    let traces = all.iter().filter(|section| section.kind == SectionKind::Traces);
    for directive in traces.flat_map(|section| &section.directives) {
        for order in directive.words.get(1..).unwrap_or_default().chunks(2) {
            if let [name, sink] = order
                && name.text == "sink"
                && !config.sink_names().any(|known| known == sink.text)
            {
                let invalid = Invalid::new(format!("there is no sink named `{}`", sink.text));
                problems.error(invalid.suggest(&sink.text, config.sink_names()).at(sink.span));
            }
        }
    }
    for (frontend, origin) in config.frontends.iter().zip(&origins.frontends) {
        let backend = frontend.default_backend.map(|index| &config.backends[index]);
        if frontend.mode == Mode::Log && frontend.forwarding.is_none() {
            let invalid = Invalid::new("`mode log` is only for a `backend` section");
            problems.error(invalid.help("a `log-forward` section takes logs in").at(origin.name));
        } else if let Some(backend) = backend.filter(|backend| backend.mode == Mode::Log) {
            let span = origin.default_backend.as_ref().map_or(origin.name, |word| word.span);
            problems.error(backend.refuse_traffic().at(span));
        }
    }
    let (mut targets, loggers) = (HashSet::new(), config.loggings().flat_map(|own| &own.loggers));
    if let Some(logger) = loggers.filter(|logger| targets.insert(&logger.target)).nth(MAX_TARGETS) {
        let message = format!("there may be at most {MAX_TARGETS} log targets");
        problems.error(Invalid::new(message).at(logger.span.0));
    }
    for (backend, &span) in config.backends.iter().zip(&origins.backends) {
        problems.check(check_backend(backend).map_err(|invalid| invalid.at(span)));
        let check = |own: &Server| backend.admit_log_server(own).map_err(|it| it.at(own.span.0));
        problems.check(backend.servers.iter().try_for_each(check));
    }
}

/// Whether what it names is there.
pub(crate) fn check_logger(config: &Config, logger: &crate::Logger) -> Result<(), crate::Problem> {
    let profile = logger.profile.iter().try_for_each(|it| config.find_log_profile(it).map(drop));
    let outcome = profile.and_then(|()| check_target(config, &logger.target));
    outcome.map_err(|invalid| invalid.at(logger.span.0))
}

fn check_target(config: &Config, target: &LogTarget) -> Result<(), Invalid> {
    match target {
        LogTarget::Ring(name) => {
            let names = || config.rings.iter().map(|ring| &*ring.name).chain([Ring::DEFAULT]);
            names().any(|each| each == name).then_some(()).ok_or_else(|| {
                Invalid::new(format!("there is no ring named `{name}`")).suggest(name, names())
            })
        }
        LogTarget::Backend(name) => match config.find_backend(name) {
            Some(index) if config.backends[index].mode == Mode::Log => Ok(()),
            Some(_) => Err(Invalid::new(format!("the backend `{name}` is not in `mode log`"))),
            None => Err(Invalid::new(format!("there is no backend named `{name}`"))),
        },
        _ => Ok(()),
    }
}

fn check_backend(backend: &Backend) -> Result<(), Invalid> {
    let hashes_lines = matches!(backend.hashing.subject.as_deref(), Some(HashSubject::Line(_)));
    let fault: String = match (backend.mode == Mode::Log, backend.balance) {
        (false, _) if hashes_lines => "`balance log-hash` needs `mode log`".into(),
        (false, _) => return Ok(()),
        (true, Balance::Hash | Balance::LeastConn | Balance::Ewma) if !hashes_lines => {
            "log lines are balanced by `roundrobin`, `random`, `sticky`, `first` or `log-hash`"
                .into()
        }
        _ if !backend.rules.is_empty() => "a backend in `mode log` runs no rules".into(),
        _ if backend.servers.len() > Backend::MAX_LOG_SERVERS => {
            format!("log lines can go to at most {} servers", Backend::MAX_LOG_SERVERS)
        }
        _ => return Ok(()),
    };
    Err(Invalid::new(fault))
}

impl Backend {
    /// Each has a thread.
    pub const MAX_LOG_SERVERS: usize = 256;

    /// The error for sending traffic to a backend in `mode log`.
    pub fn refuse_traffic(&self) -> Invalid {
        Invalid::new(format!("`{}` is in `mode log`, and takes only log lines", self.name))
            .help(format!("send them with `log backend@{} FACILITY`", self.name))
    }

    /// Checks that `server` has settings for log lines only if this backend takes those.
    pub(crate) fn admit_log_server(&self, server: &Server) -> Result<(), Invalid> {
        let fault = match self.mode == Mode::Log {
            false if server.is_datagram() && self.mode != Mode::Udp => {
                "a server takes datagrams only in `mode udp` or `mode log`"
            }
            false if server.log != <_>::default() => {
                "`log-proto` and `log-bufsize` need `mode log`"
            }
            false => return Ok(()),
            true if server.address.is_reverse() => "a log server cannot be at `rhttp@`",
            true if server.follows_client() && !server.is_unresolved => {
                "a log server needs a fixed host and port"
            }
            true if server.preamble.is_some() => "a log server takes no PROXY header or SOCKS4",
            true if server.is_datagram() && server.traffic_tls().is_some() => "`ssl` needs TCP",
            true if self.source_of(server).is_some_and(|source| source.guise.is_some()) => {
                "a log server takes no `usesrc`"
            }
            true => return Ok(()),
        };
        Err(Invalid::new(fault))
    }
}
