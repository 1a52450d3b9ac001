//! The thread that turns the data cores' batches into lines for each target.

use std::collections::HashMap;
use std::io::{self, PipeWriter, Read, Write};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Instant, SystemTime};

use ringway_config::{Audience, HostRule, LogLevel, LogProfile, LogSample};
use ringway_proxy::{FrontendState, LogBatch, LogRecord, Logs};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::destination::Destination;
use super::header::{Clock, Header, Message};
use super::lines::Lines;
use super::relay::Relayed;
use super::targets::Targets;

/// How often the targets are looked at while senders wait for one.
const REVIEW: Timespec = Timespec { tv_sec: 0, tv_nsec: 1_000_000 };

/// The messages that `log-forward` sections have taken in.
pub static RECEIVED: AtomicU64 = AtomicU64::new(0);

/// The running thread.
pub struct Router {
    /// A byte wakes it. Closing this asks it to end.
    ring: PipeWriter,
    switches: mpsc::Sender<Switch>,
    thread: JoinHandle<()>,
}

type Switch = (Routing, Vec<Destination>);

pub struct Routing {
    /// By the ID that their lines go by.
    sources: HashMap<u64, Source>,
    /// Each destination of some source, with its lines of the batch in hand.
    staged: Vec<(Destination, Lines)>,
    /// Each `log-forward` section, with its destinations.
    forwarders: Vec<(Weak<FrontendState>, Vec<usize>)>,
    profiles: Arc<Vec<LogProfile>>,
    clock: Clock,
}

struct Source {
    routes: Vec<Route>,
    /// Of a `log-forward` section: its `option host`, and whether it has `option dont-parse-log`.
    relaying: Option<(HostRule, bool)>,
}

/// One logger of one source.
struct Route {
    destination: usize,
    audience: Audience,
    header: Header,
    least_severe: u8,
    sample: Option<LogSample>,
    /// The last line's place in the sample, from 1.
    turn: u32,
}

impl Router {
    pub fn start(mut routing: Routing, batches: Logs) -> io::Result<Self> {
        let ((mut bell, ring), (switches, switched)) = (io::pipe()?, mpsc::channel::<Switch>());
        let thread = thread::Builder::new().name("log-router".into()).spawn(move || {
            let mut is_last = false;
            loop {
                let batch = batches.next_batch();
                // A batch is never older than the routing for its frontends.
                for (next, retired) in switched.try_iter() {
                    routing = next;
                    retired
                        .iter()
                        .flat_map(Destination::retire)
                        .for_each(|it| it.close(Instant::now()));
                }
                batch.iter().for_each(|batch| routing.route(batch));
                let is_pressed = routing.review_pressure();
                if batch.is_some() {
                    continue;
                } else if is_last {
                    return;
                }
                let mut events =
                    [PollFd::new(&batches, PollFlags::IN), PollFd::new(&bell, PollFlags::IN)];
                let outcome = poll(&mut events, is_pressed.then_some(&REVIEW));
                let has_rung = outcome.is_ok() && !events[1].revents().is_empty();
                is_last = has_rung && bell.read(&mut [0; 64]).is_ok_and(|len| len == 0);
            }
        })?;
        Ok(Self { ring, switches, thread })
    }

    /// Has the thread go over to `routing`, and then close what is `retired`.
    pub fn switch(&self, routing: Routing, retired: Vec<Destination>) {
        // These fail only if the thread has died.
        let _ = self.switches.send((routing, retired));
        let _ = (&self.ring).write(&[0]);
    }

    /// Returns once every batch sent so far is queued for its targets.
    pub fn finish(self) {
        drop(self.ring);
        let _ = self.thread.join();
    }
}

impl Routing {
    pub(super) fn new(targets: &Targets, clock: Clock) -> Self {
        let (sources, staged, forwarders) = Default::default();
        let profiles = targets.sender.profiles.clone();
        let (mut routing, mut places) =
            (Self { sources, staged, forwarders, profiles, clock }, HashMap::new());
        for (id, logging) in targets.sources() {
            let (audiences, mut routes) = (logging.audiences(), Vec::new());
            for logger in &logging.loggers {
                let Some(destination) = targets.open.get(&logger.target) else { continue };
                let place = places.entry(destination.identity()).or_insert_with(|| {
                    routing.staged.push((destination.clone(), Lines::default()));
                    routing.staged.len() - 1
                });
                let own = audiences.iter().find(|(name, _)| *name == logger.profile.as_deref());
                let frontend =
                    targets.frontends.get(&id).filter(|(_, own)| own.forwarding.is_none());
                routes.push(Route {
                    destination: *place,
                    audience: own
                        .filter(|_| frontend.is_some())
                        .map(|own| own.1)
                        .unwrap_or_default(),
                    header: Header::new(logger, logging, &targets.sender),
                    least_severe: logger.least_severe as u8,
                    sample: logger.sample.clone(),
                    turn: 0,
                });
            }
            let forwarder = targets.frontends.get(&id);
            let forwarder =
                forwarder.and_then(|(state, own)| Some((state, own.forwarding.as_ref()?)));
            let destinations = || routes.iter().map(|route| route.destination).collect();
            routing.forwarders.extend(forwarder.map(|(state, _)| (state.clone(), destinations())));
            let relaying = forwarder.map(|(_, own)| (own.host, own.is_opaque));
            routing.sources.insert(id, Source { routes, relaying });
        }
        routing
    }

    fn route(&mut self, batch: &LogBatch) {
        if batch.dropped > 0 {
            self.report_gap(batch.dropped);
        }
        // Lines of one frontend tend to come together, and hashing its ID for each would show.
        let (mut known, mut received) = ((0, None), 0);
        for LogRecord { frontend, audience, level, time, structured_data, text } in batch.records()
        {
            if known.0 != frontend {
                known = (frontend, self.sources.get_mut(&frontend));
            }
            let Some(Source { routes, relaying }) = &mut known.1 else { continue };
            if let Some(relaying) = *relaying {
                let relayed = Relayed::new(text, structured_data, relaying, time);
                let has_breaks =
                    memchr::memchr(b'\n', &text[..text.len().saturating_sub(1)]).is_some();
                for route in
                    routes.iter_mut().filter_map(|it| it.takes(relayed.level()).then_some(it))
                {
                    let (destination, lines) = &mut self.staged[route.destination];
                    let write = |out: &mut _| relayed.write(&route.header, &mut self.clock, out);
                    destination.stage(lines, relayed.message.text, write);
                    lines.has_breaks |= has_breaks;
                }
                received += 1;
                continue;
            }
            let message = Message { level, time, structured_data, text };
            let tag =
                audience.chosen_profile().and_then(|index| self.profiles.get(index)?.tag.as_ref());
            for route in routes.iter_mut().filter(|route| route.audience.takes(audience)) {
                if route.takes(level) {
                    let (destination, lines) = &mut self.staged[route.destination];
                    let retagged = tag.map(|tag| route.header.with_tag(tag));
                    let header = retagged.as_ref().unwrap_or(&route.header);
                    destination
                        .stage(lines, text, |out| header.write(&message, &mut self.clock, out));
                }
            }
        }
        RECEIVED.fetch_add(received, Relaxed);
        self.staged.iter_mut().for_each(|(destination, lines)| destination.push(lines));
    }

    /// Whose lines a core has dropped is not known, so every target hears of them.
    fn report_gap(&mut self, count: u64) {
        let text = super::sink::gap_notice(count);
        let message = Message::plain(LogLevel::Notice, &text, SystemTime::now());
        for (index, (destination, _)) in self.staged.iter().enumerate() {
            destination.sinks().iter().for_each(|sink| sink.report_gap(count));
            let mut routes = self.sources.values().flat_map(|source| &source.routes);
            if let Destination::Ring(ring) = destination
                && let Some(route) = routes.find(|route| route.destination == index)
            {
                let mut line = Vec::new();
                route.header.write(&message, &mut self.clock, &mut line);
                ring.keep([&line[..line.len() - 1]]);
            }
        }
    }

    /// Has the senders of each forwarder wait while a target of theirs is behind. Says whether any do.
    fn review_pressure(&self) -> bool {
        let review = |(state, destinations): &(Weak<FrontendState>, Vec<usize>)| {
            let mut sinks = destinations.iter().flat_map(|&index| self.staged[index].0.sinks());
            let is_pressed = sinks.any(|sink| sink.is_pressed());
            if let Some(state) =
                state.upgrade().filter(|it| it.is_pressed.load(Relaxed) != is_pressed)
            {
                state.is_pressed.store(is_pressed, Relaxed);
            }
            is_pressed
        };
        self.forwarders.iter().filter(|each| review(each)).count() > 0
    }
}

impl Route {
    fn takes(&mut self, level: u8) -> bool {
        level <= self.least_severe
            && self.sample.as_ref().is_none_or(|sample| {
                self.turn = self.turn % sample.size + 1;
                sample.ranges.iter().any(|range| range.contains(&self.turn))
            })
    }
}
