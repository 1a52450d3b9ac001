//! Agents: asking one, reading its line, and carrying that out.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;
use std::time::{Duration, Instant};

use ringway_config::script::Status;
use ringway_config::{LogLevel, Server};

use super::outcome::{Outcome, printable};
use super::schedule::jittered;
use super::settle::Cause;
use super::watch::Watch;
use super::{announce_order, news, probe};
use crate::edits::Editor;
use crate::executor::{self, Lock};
use crate::running::Running;

/// After agents have changed settings, the next change waits this many times as long as that took. So
/// a thousand agents that speak at once cost a few edits, and the checks go on in between.
const REST_FACTOR: u32 = 10;

/// What one line says. What it leaves out stays as it is.
#[derive(Clone, Default)]
struct Order {
    /// With the word that said so.
    is_up: Option<(bool, &'static str)>,
    state: Option<&'static str>,
    weight: Option<Weight>,
    maxconn: Option<u32>,
    description: Option<String>,
    /// The first word that meant nothing.
    unknown: Option<String>,
}

#[derive(Clone, Copy)]
enum Weight {
    Absolute(u32),
    Percent(u32),
}

/// The orders that wait for an edit, by the ID of the server's state.
#[derive(Default)]
pub struct Orders {
    pending: RefCell<HashMap<u64, Order>>,
    turn: Lock,
    rests_until: Cell<Option<Instant>>,
}

pub async fn run(watch: Rc<Watch>, running: Rc<Running>, mut delay: Duration) {
    loop {
        executor::sleep(delay.max(Duration::from_millis(1))).await;
        let started = Instant::now();
        let answer = Box::pin(probe::ask_agent(&running, &watch)).await;
        let took = started.elapsed();
        match answer.map(|answer| answer.map(|line| Order::parse(&line))) {
            Some(Ok(order)) => Box::pin(obey(&watch, &running, order, took)).await,
            Some(Err(outcome)) => record(&watch, &running, &outcome, took),
            None => {}
        }
        let (config, (backend, server)) = (running.config(), watch.place.get());
        let agent = config.backends[backend].servers[server].agent();
        delay = jittered(&running, agent.map_or(delay, |agent| agent.inter));
    }
}

async fn obey(watch: &Watch, running: &Rc<Running>, order: Order, took: Duration) {
    let outcome = order.outcome();
    // A server that is to be down gets no traffic in between, whatever else the line says.
    if order.is_up.is_some_and(|(is_up, _)| !is_up) {
        watch.row().history().is_agent_down = true;
        running.checks.settle(running, watch, Cause::Check(&outcome, took));
    }
    if !order.changes(running, watch.place.get()).is_empty() {
        running.checks.orders.carry_out(running, watch.state.id, order.clone()).await;
    }
    if order.is_up.is_some_and(|(is_up, _)| is_up) {
        watch.row().history().is_agent_down = false;
        running.checks.settle(running, watch, Cause::Check(&outcome, took));
    }
    record(watch, running, &outcome, took);
}

fn record(watch: &Watch, running: &Rc<Running>, outcome: &Outcome, took: Duration) {
    let row = watch.row();
    let last = row.history().agent.replace(outcome.report(took, 0));
    if last.is_none_or(|last| last.status != outcome.status) {
        let standing = if row.history().is_agent_down { "0/1 DOWN" } else { "1/1 UP" };
        news::log_result(running, watch, "Agent", (outcome, took), standing);
    }
}

impl Order {
    fn parse(line: &[u8]) -> Self {
        let mut parts = line.splitn(2, |&byte| byte == b'#');
        let words = String::from_utf8_lossy(parts.next().unwrap_or_default()).to_ascii_lowercase();
        let mut order = Self { description: parts.next().and_then(printable), ..Self::default() };
        for word in words.split([' ', '\t', ',']).filter(|word| !word.is_empty()) {
            if order.take(word).is_none() && order.unknown.is_none() {
                order.unknown = printable(word.as_bytes());
            }
        }
        order
    }

    fn take(&mut self, word: &str) -> Option<()> {
        let among = |words: &[&'static str]| words.iter().copied().find(|known| *known == word);
        let weight = word.strip_prefix("weight:");
        if let Some(word) = among(&["up", "down", "fail", "stopped"]) {
            self.is_up = Some((word == "up", word));
        } else if let Some(state) = among(&["ready", "drain", "maint"]) {
            self.state = Some(state);
        } else if let Some(count) = word.strip_prefix("maxconn:") {
            self.maxconn = Some(count.parse().ok().filter(|&count| count <= i32::MAX as u32)?);
        } else if let Some(percent) = weight.unwrap_or(word).strip_suffix('%') {
            self.weight = Some(Weight::Percent(percent.parse().ok()?));
        } else {
            self.weight = Some(Weight::Absolute(weight?.parse().ok().filter(|&own| own <= 256)?));
        }
        Some(())
    }

    fn outcome(&self) -> Outcome {
        let (is_up, word) = self.is_up.unwrap_or((true, "no change of health"));
        let status = if is_up { Status::GoodResponse } else { Status::BadCode };
        let mut outcome = Outcome::with_info(status, format_args!("via agent : {word}"));
        if let Some(description) = &self.description {
            outcome = outcome.and(format_args!("({description})"));
        }
        if let Some(unknown) = &self.unknown {
            outcome = outcome.and(format_args!("(unknown word: {unknown})"));
        }
        Outcome { code: Some(0), ..outcome }
    }

    /// The settings that it would change.
    fn changes(
        &self,
        running: &Running,
        (backend, server): (usize, usize),
    ) -> Vec<(&'static str, String)> {
        let backend = &running.config().backends[backend];
        let server: &Server = &backend.servers[server];
        let weight = self.weight.map(|weight| match weight {
            Weight::Absolute(weight) => u64::from(weight),
            Weight::Percent(percent) => {
                let initial = running.edits.borrow().initial_weight(&backend.name, server);
                (u64::from(initial) * u64::from(percent) / 100).min(256)
            }
        });
        let state = match (server.disabled, server.draining) {
            (true, _) => "maint",
            (false, true) => "drain",
            (false, false) => "ready",
        };
        let changes = [
            self.state.filter(|&new| new != state).map(|new| ("state", new.into())),
            weight
                .filter(|&new| new != u64::from(server.weight))
                .map(|new| ("weight", new.to_string())),
            self.maxconn
                .filter(|&new| new != server.maxconn.unwrap_or(0))
                .map(|new| ("maxconn", new.to_string())),
        ];
        changes.into_iter().flatten().collect()
    }
}

impl Orders {
    /// Returns once the order has been carried out, with all others of its backend that have gathered.
    async fn carry_out(&self, running: &Rc<Running>, id: u64, order: Order) {
        self.pending.borrow_mut().insert(id, order);
        let _withdrawal = Withdrawal(self, id);
        let _turn = self.turn.take().await;
        if !self.pending.borrow().contains_key(&id) {
            return;
        }
        if let Some(left) =
            self.rests_until.get().and_then(|end| end.checked_duration_since(Instant::now()))
        {
            executor::sleep(left).await;
        }
        let editor = Editor::new(running).await;
        let Some((index, _)) = running.checks.watch(id).map(|watch| watch.place.get()) else {
            return;
        };
        let (started, old) = (Instant::now(), running.engine.generation().backends[index].clone());
        let mut changes = BTreeMap::new();
        for (position, server) in old.servers.iter().enumerate() {
            let order = self.pending.borrow_mut().remove(&server.state.id);
            changes
                .extend(order.map(|order| (position, order.changes(running, (index, position)))));
        }
        let were_up: Vec<_> =
            changes.keys().map(|&server| old.servers[server].state.is_up()).collect();
        if let Err(error) = editor.set_servers(index, &changes) {
            let text = format!("backend {} cannot follow its agents: {error}", old.config.name);
            news::tell(running, &old.config, LogLevel::Warning, &text);
        }
        let new = &running.engine.generation().backends[index];
        for (&server, was_up) in changes.keys().zip(were_up) {
            announce_order(running, (new, server), &old.config.servers[server], was_up);
        }
        self.rests_until.set(Some(Instant::now() + started.elapsed() * REST_FACTOR));
    }
}

/// Takes back the order of an agent that is paused while it waits.
struct Withdrawal<'a>(&'a Orders, u64);

impl Drop for Withdrawal<'_> {
    fn drop(&mut self) {
        self.0.pending.borrow_mut().remove(&self.1);
    }
}
