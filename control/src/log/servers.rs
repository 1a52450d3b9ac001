//! The servers of a backend in `mode log`, or of a ring. Each has a queue of its own.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use ringway_config::{Backend, Mode};
use ringway_proxy::{Generation, Inspector};
use ringway_rules::Workbench;

use super::header::{Clock, Header};
use super::lines::Lines;
use super::remote::{Place, Remote};
use super::sink::{DROPPED, Manner, Sink};

/// It finds its backend by name in the newest generation, so it follows commands, checks and DNS.
pub struct Servers {
    pub backend: String,
    inspector: Inspector,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The generation that `sinks` were last checked against.
    number: u64,
    /// By the server's name. One is started when its first line comes.
    sinks: BTreeMap<String, Arc<Sink>>,
    /// For counts of dropped lines.
    notices: Option<(Header, Clock)>,
    /// The least room of each queue.
    room_bytes: usize,
    turn: usize,
    /// The lines that found no server.
    unsent: u64,
    is_closed: bool,
}

thread_local! {
    static BENCH: std::cell::RefCell<Workbench> = <_>::default();
}

impl Servers {
    pub fn new(backend: String, inspector: Inspector) -> Self {
        Self { backend, inspector, state: Mutex::default() }
    }

    pub fn configure(&self, notices: (Header, Clock), room_bytes: usize) {
        let mut state = self.lock();
        (state.notices, state.room_bytes, state.number) = (Some(notices), room_bytes, 0);
    }

    /// What `balance log-hash` makes of a message.
    pub fn hash(&self, text: &[u8]) -> Option<u32> {
        let generation = self.inspector.generation();
        let index = self.find(&generation)?;
        BENCH.with_borrow_mut(|bench| generation.program.hash_log_line(index, text, bench))
    }

    /// Gives each line to the server that the balancer chooses.
    pub fn share_out(&self, lines: &Lines) {
        let (generation, mut state) = (self.inspector.generation(), self.lock());
        let (mut shares, found) =
            (BTreeMap::<_, Lines>::new(), self.follow(&generation, &mut state));
        let Some(backend) = found.map(|index| &generation.backends[index]) else {
            return state.count_unsent(lines.ends.len());
        };
        let mut choose = backend.log_chooser(&mut state.turn);
        for (index, line) in lines.from(0).enumerate() {
            let share =
                shares.entry(choose(lines.hashes.get(index).copied().flatten())).or_default();
            share.push_with(|out| out.extend_from_slice(line));
        }
        drop(choose);
        for (server, mut share) in shares {
            share.has_breaks = lines.has_breaks;
            self.give(&mut state, server.map(|index| (&*backend.config, index)), &mut share);
        }
    }

    /// Gives every line to each server that has not been disabled.
    pub fn copy_to_all(&self, lines: &Lines) {
        let (generation, mut state) = (self.inspector.generation(), self.lock());
        let Some(index) = self.follow(&generation, &mut state) else { return };
        let (backend, mut copy) = (&*generation.config.backends[index], Lines::default());
        for index in (0..backend.servers.len()).filter(|&index| !backend.servers[index].disabled) {
            copy.extend(lines);
            self.give(&mut state, Some((backend, index)), &mut copy);
        }
    }

    pub fn sinks(&self) -> Vec<Arc<Sink>> {
        self.lock().sinks.values().cloned().collect()
    }

    pub fn unsent(&self) -> u64 {
        self.lock().unsent
    }

    /// Starts no more sinks, and returns those that there are.
    pub fn retire(&self) -> Vec<Arc<Sink>> {
        self.lock().is_closed = true;
        self.sinks()
    }

    fn find(&self, generation: &Generation) -> Option<usize> {
        let config = &generation.config;
        config.find_backend(&self.backend).filter(|&index| config.backends[index].mode == Mode::Log)
    }

    /// Closes the sinks of servers that have gone, and returns the backend's index.
    fn follow(&self, generation: &Generation, state: &mut State) -> Option<usize> {
        if std::mem::replace(&mut state.number, generation.number) != generation.number {
            let (config, room_bytes) = (&generation.config, state.room_bytes);
            state.sinks.retain(|name, sink| {
                let found = config.find_server(&self.backend, name);
                match found {
                    Some((backend, index)) => {
                        sink.set_manner(manner(&config.backends[backend], index, room_bytes))
                    }
                    None => sink.close(Instant::now()),
                }
                found.is_some()
            });
        }
        self.find(generation)
    }

    fn give(&self, state: &mut State, server: Option<(&Backend, usize)>, lines: &mut Lines) {
        match server.and_then(|(backend, index)| self.sink(state, backend, index)) {
            Some(sink) => sink.push(lines),
            None => state.count_unsent(lines.ends.len()),
        }
        lines.clear();
    }

    fn sink<'s>(
        &self,
        state: &'s mut State,
        backend: &Backend,
        index: usize,
    ) -> Option<&'s Arc<Sink>> {
        let name = &backend.servers[index].name;
        if !(state.sinks.contains_key(name) || state.is_closed)
            && state.sinks.len() < Backend::MAX_LOG_SERVERS
        {
            let (header, clock) = state.notices.clone()?;
            let place = Place::Server(self.inspector.clone(), self.backend.clone(), name.clone());
            let sink = Sink::start(
                (format!("{}/{name}", self.name()), None),
                manner(backend, index, state.room_bytes),
                (Some(header), clock),
                || Box::new(Remote::new(place)),
            );
            state.sinks.insert(name.clone(), sink.ok()?);
        }
        state.sinks.get(name)
    }

    /// As a `log` line has it.
    pub fn name(&self) -> String {
        if self.backend.contains('@') {
            self.backend.clone()
        } else {
            format!("backend@{}", self.backend)
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn count_unsent(&mut self, count: usize) {
        self.unsent += count as u64;
        DROPPED.fetch_add(count as u64, Relaxed);
    }
}

fn manner(backend: &Backend, index: usize, room_bytes: usize) -> Manner {
    let server = &backend.servers[index];
    Manner {
        keeps_frames: server.is_datagram() || server.log.counts_octets,
        room_bytes: room_bytes.max(server.log.buffer_bytes.unwrap_or(0) as usize),
    }
}
