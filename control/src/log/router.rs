//! The thread that turns the data cores' batches into lines for each target.

use std::io::{self, PipeWriter};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use ringway_config::{Config, Frontend, LogSample};
use ringway_proxy::{LogBatch, LogRecord, Logs};
use rustix::event::{PollFd, PollFlags, poll};

use super::Log;
use super::header::{Clock, Header, Message};
use super::sink::{Lines, Sink};

/// The running thread.
pub struct Router {
    /// Closing this asks it to end.
    alive: PipeWriter,
    thread: JoinHandle<()>,
}

struct Routing {
    /// By frontend.
    routes: Vec<Vec<Route>>,
    /// By sink: the lines of the batch in hand.
    staged: Vec<(Arc<Sink>, Lines)>,
    /// The sinks that some frontend logs to.
    used: Vec<usize>,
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
    pub fn start(log: &Log, config: &Config, batches: Logs) -> io::Result<Self> {
        let routes: Vec<_> =
            config.frontends.iter().map(|frontend| routes(log, frontend)).collect();
        let mut used: Vec<_> = routes.iter().flatten().map(|route| route.sink).collect();
        used.sort_unstable();
        used.dedup();
        let staged = log.sinks.iter().map(|sink| (sink.clone(), Lines::default())).collect();
        let mut routing = Routing { routes, staged, used, clock: log.clock.borrow().clone() };
        let (ended, alive) = io::pipe()?;
        let thread = thread::Builder::new().name("log-router".into()).spawn(move || {
            let mut is_last = false;
            loop {
                while let Some(batch) = batches.next_batch() {
                    routing.route(&batch);
                }
                if is_last {
                    return;
                }
                let mut events =
                    [PollFd::new(&batches, PollFlags::IN), PollFd::new(&ended, PollFlags::IN)];
                is_last = poll(&mut events, None).is_ok() && !events[1].revents().is_empty();
            }
        })?;
        Ok(Self { alive, thread })
    }

    /// Returns once every batch sent so far is queued for its targets.
    pub fn finish(self) {
        drop(self.alive);
        let _ = self.thread.join();
    }
}

fn routes(log: &Log, frontend: &Frontend) -> Vec<Route> {
    let routes = frontend.log.loggers.iter().filter_map(|logger| {
        Some(Route {
            sink: *log.targets.get(&logger.target)?,
            header: Header::new(logger, &frontend.log, &log.sender),
            least_severe: logger.least_severe as u8,
            sample: logger.sample.clone(),
            turn: 0,
        })
    });
    routes.collect()
}

impl Routing {
    fn route(&mut self, batch: &LogBatch) {
        // Whose lines a core dropped is not known, so every target hears of them.
        if batch.dropped > 0 {
            self.used.iter().for_each(|&sink| self.staged[sink].0.report_gap(batch.dropped));
        }
        for LogRecord { frontend, level, time, structured_data, text } in batch.records() {
            let message = Message { level, time, structured_data, text };
            for route in self.routes.get_mut(frontend).into_iter().flatten() {
                if route.takes(level) {
                    let lines = &mut self.staged[route.sink].1;
                    lines.push_with(|out| route.header.write(&message, &mut self.clock, out));
                }
            }
        }
        for &index in &self.used {
            let (sink, lines) = &mut self.staged[index];
            sink.push(lines);
        }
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
