//! The thread that turns the data cores' batches into lines for each target.

use std::collections::HashMap;
use std::io::{self, PipeWriter, Read, Write};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Instant;

use ringway_config::LogSample;
use ringway_proxy::{LogBatch, LogRecord, Logs};
use rustix::event::{PollFd, PollFlags, poll};

use super::Targets;
use super::header::{Clock, Header, Message};
use super::sink::{Lines, Sink};

/// The running thread.
pub struct Router {
    /// A byte wakes it. Closing this asks it to end.
    ring: PipeWriter,
    switches: mpsc::Sender<Switch>,
    thread: JoinHandle<()>,
}

type Switch = (Routing, Vec<Arc<Sink>>);

pub struct Routing {
    /// By the frontend's ID.
    routes: HashMap<u64, Vec<Route>>,
    /// Each sink that some frontend logs to, with its lines of the batch in hand.
    staged: Vec<(Arc<Sink>, Lines)>,
    clock: Clock,
}

/// One logger of one frontend.
struct Route {
    sink: usize,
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
                    retired.iter().for_each(|sink| sink.close(Instant::now()));
                }
                if let Some(batch) = batch {
                    routing.route(&batch);
                    continue;
                } else if is_last {
                    return;
                }
                let mut events =
                    [PollFd::new(&batches, PollFlags::IN), PollFd::new(&bell, PollFlags::IN)];
                let has_rung = poll(&mut events, None).is_ok() && !events[1].revents().is_empty();
                is_last = has_rung && bell.read(&mut [0; 64]).is_ok_and(|len| len == 0);
            }
        })?;
        Ok(Self { ring, switches, thread })
    }

    /// Has the thread go over to `routing`, and then close the `retired` sinks.
    pub fn switch(&self, routing: Routing, retired: Vec<Arc<Sink>>) {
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
        let (mut routes, mut staged) =
            (HashMap::<_, Vec<_>>::new(), Vec::<(Arc<Sink>, Lines)>::new());
        for (id, logging) in targets.sources() {
            for logger in &logging.loggers {
                let Some(sink) = targets.sinks.get(&logger.target) else { continue };
                let known = staged.iter().position(|(other, _)| Arc::ptr_eq(other, sink));
                staged.extend(known.is_none().then(|| (sink.clone(), Lines::default())));
                routes.entry(id).or_default().push(Route {
                    sink: known.unwrap_or(staged.len() - 1),
                    header: Header::new(logger, logging, &targets.sender),
                    least_severe: logger.least_severe as u8,
                    sample: logger.sample.clone(),
                    turn: 0,
                });
            }
        }
        Self { routes, staged, clock }
    }

    fn route(&mut self, batch: &LogBatch) {
        // Whose lines a core dropped is not known, so every target hears of them.
        if batch.dropped > 0 {
            self.staged.iter().for_each(|(sink, _)| sink.report_gap(batch.dropped));
        }
        // Lines of one frontend tend to come together, and hashing its ID for each would show.
        let mut known = (0, None);
        for LogRecord { frontend, level, time, structured_data, text } in batch.records() {
            if known.0 != frontend {
                known = (frontend, self.routes.get_mut(&frontend));
            }
            let message = Message { level, time, structured_data, text };
            for route in known.1.iter_mut().flat_map(|routes| routes.iter_mut()) {
                if route.takes(level) {
                    let lines = &mut self.staged[route.sink].1;
                    lines.push_with(|out| route.header.write(&message, &mut self.clock, out));
                }
            }
        }
        self.staged.iter_mut().for_each(|(sink, lines)| sink.push(lines));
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
