//! The targets of one generation, and opening them.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::io;
use std::sync::{Arc, Weak};

use ringway_config::{
    self as config, Config, FcgiApp, Frontend, LogHeader, LogLevel, LogTarget, Logger, Logging,
};
use ringway_proxy::{FrontendState, Generation, Inspector, tracing};

use super::destination::Destination;
use super::files::{self, Files};
use super::header::{Clock, Header, Sender};
use super::output::Output;
use super::remote::{Place, Remote};
use super::ring::{Memory, Ring};
use super::servers::Servers;
use super::sink::{Manner, Sink};

pub const STDERR: LogTarget = LogTarget::Fd(2);

#[derive(Default)]
pub struct Targets {
    /// Every ring is here, used or not. Targets that lead to one file share a sink.
    pub open: HashMap<LogTarget, Destination>,
    /// Those of the newest generation, and those that have gone but may still have streams.
    pub frontends: HashMap<u64, (Weak<FrontendState>, Arc<Frontend>)>,
    apps: Arc<Vec<Arc<FcgiApp>>>,
    agents: Arc<Vec<Arc<ringway_config::SpoeEngine>>>,
    /// For each sink that a trace has had.
    traces: Vec<(u64, Logging)>,
    pub sender: Sender,
}

/// What opening goes by.
pub struct Opener<'a> {
    pub old: &'a Targets,
    pub inspector: &'a Inspector,
    pub clock: &'a Clock,
    /// Those that are needed are taken.
    pub files: &'a mut Files,
    pub ring_files: Files,
    /// The rings that are to move once all has gone well.
    pub moves: Vec<(Arc<Ring>, Memory)>,
}

impl Targets {
    /// Those that follow `old`, with nothing open yet.
    pub fn new(generation: &Generation, old: &Self, trace_sinks: &BTreeSet<String>) -> Self {
        let (config, mut frontends) = (&generation.config, old.frontends.clone());
        frontends.retain(|_, (state, _)| state.strong_count() > 0);
        for (shared, own) in generation.frontends.iter().zip(&config.frontends) {
            if !own.disabled {
                frontends.insert(shared.state.id, (Arc::downgrade(&shared.state), own.clone()));
            }
        }
        let exists = |name: &&String| config.sink_names().any(|known| known == *name);
        let traces = trace_sinks
            .iter()
            .filter(exists)
            .map(|name| (tracing::sink_id(name), of_traces(name)))
            .collect();
        let (apps, sender) = (config.fcgi_apps.clone(), Sender::new(config));
        Self { open: HashMap::new(), frontends, apps, agents: config.spoe.clone(), traces, sender }
    }

    /// Whatever sends lines to the log thread, each with the ID that those lines have.
    pub fn sources(&self) -> impl Iterator<Item = (u64, &Logging)> {
        let frontends = self.frontends.iter().map(|(&id, (_, frontend))| (id, &frontend.log));
        let traces = self.traces.iter().map(|(id, logging)| (*id, logging));
        let agents = self.agents.iter().map(|own| (own.log_id(), &own.log));
        frontends
            .chain(agents)
            .chain(self.apps.iter().map(|app| (app.log_id(), &app.log)))
            .chain(traces)
    }

    /// Finds a destination for each target: an old one, or a new one.
    pub fn open(&mut self, config: &Config, opener: &mut Opener) -> Result<(), String> {
        for settings in &self.sender.rings {
            let target = LogTarget::Ring(settings.name.clone());
            let ring = opener.ring(&target, settings);
            self.open
                .insert(target.clone(), ring.map_err(|e| format!("cannot map {target}: {e}"))?);
        }
        let (mut wanted, mut seen) = (Vec::new(), HashSet::new());
        for logging in config.loggings().chain(self.sources().map(|(_, logging)| logging)) {
            for logger in logging.loggers.iter().filter(|logger| seen.insert(&logger.target)) {
                wanted.push((
                    logger.target.clone(),
                    Some(Header::new(logger, logging, &self.sender)),
                ));
            }
        }
        wanted.extend((!seen.contains(&STDERR)).then_some((STDERR, None)));
        for (target, header) in wanted {
            let destination = match self.open.get(&target).or(opener.old.open.get(&target)) {
                Some(known) => known.clone(),
                None => {
                    let new = opener.destination(&target, header.clone(), self);
                    new.map_err(|e| format!("cannot log to {target}: {e}"))?
                }
            };
            match (&destination, header.map(|header| (header, opener.clock.clone()))) {
                (Destination::Backend(servers), Some(notices)) => servers.configure(notices, 0),
                (Destination::Ring(ring), Some(notices)) => ring
                    .servers
                    .configure(notices, self.sender.ring(&target).map_or(0, |it| it.size)),
                _ => {}
            }
            self.open.insert(target, destination);
        }
        Ok(())
    }

    pub fn distinct(&self) -> impl Iterator<Item = &Destination> {
        let mut seen = HashSet::new();
        self.open.values().filter(move |each| seen.insert(each.identity()))
    }

    pub fn lacking_in(&self, other: &Self) -> Vec<Destination> {
        let kept: HashSet<_> = other.open.values().map(Destination::identity).collect();
        self.distinct().filter(|each| !kept.contains(&each.identity())).cloned().collect()
    }

    pub fn sink(&self, target: &LogTarget) -> Option<&Arc<Sink>> {
        if let Destination::Sink(sink) = self.open.get(target)? { Some(sink) } else { None }
    }

    pub fn ring(&self, target: &LogTarget) -> Option<&Arc<Ring>> {
        if let Destination::Ring(ring) = self.open.get(target)? { Some(ring) } else { None }
    }
}

impl Opener<'_> {
    fn ring(&mut self, target: &LogTarget, settings: &config::Ring) -> io::Result<Destination> {
        let file = settings.backing_file.as_ref().and_then(|path| self.ring_files.remove(path));
        let present = self.old.ring(target);
        Ok(Destination::Ring(
            match (Memory::prepare(settings, file, present.map(|it| &**it))?, present) {
                (memory, Some(present)) => {
                    self.moves.extend(memory.map(|memory| (present.clone(), memory)));
                    present.clone()
                }
                (memory, None) => {
                    let memory = memory.ok_or(io::ErrorKind::NotFound)?;
                    Ring::new(settings, memory, self.inspector.clone()).into()
                }
            },
        ))
    }

    fn destination(
        &mut self,
        target: &LogTarget,
        header: Option<Header>,
        new: &Targets,
    ) -> io::Result<Destination> {
        let (name, notices) = (target.to_string(), (header, self.clock.clone()));
        let sink = match target.clone() {
            LogTarget::Backend(name) => {
                return Ok(Destination::Backend(Servers::new(name, self.inspector.clone()).into()));
            }
            LogTarget::Stream(address) => {
                let open = || Box::new(Remote::new(Place::Fixed(address))) as _;
                Sink::start((name, None), Manner::default(), notices, open)
            }
            _ => {
                let file = files::path_of(target).and_then(|path| self.files.remove(path));
                let output = Output::open(target, file)?;
                let identity = output.identity().filter(|_| matches!(target, LogTarget::Fd(_)));
                let mut others =
                    new.distinct().chain(self.old.distinct()).flat_map(Destination::sinks);
                match identity.and_then(|_| others.find(|other| other.file == identity)) {
                    Some(same) => Ok(same),
                    None => {
                        Sink::start((name, identity), output.manner(), notices, || Box::new(output))
                    }
                }
            }
        };
        sink.map(Destination::Sink)
    }
}

/// What stands for the sink of this name.
pub fn sink_target(name: &str) -> LogTarget {
    match name {
        "stdout" => LogTarget::Fd(1),
        "stderr" => STDERR,
        _ => LogTarget::Ring(name.into()),
    }
}

fn of_traces(sink: &str) -> Logging {
    const DAEMON: u8 = 3;
    let logger = Logger {
        target: sink_target(sink),
        span: <_>::default(),
        profile: None,
        max_len: usize::from(u16::MAX),
        header: Some(LogHeader::Raw),
        sample: None,
        facility: DAEMON,
        least_severe: LogLevel::Debug,
        most_severe: LogLevel::Emerg,
    };
    Logging { loggers: vec![logger.into()], tag: None }
}
