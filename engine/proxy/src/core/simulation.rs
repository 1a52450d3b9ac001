//! 64 real cores on one thread, in virtual time, with messages that come late and inboxes that fill up.
//!
//! Requests pass a frontend's `maxconn`, track a key, and queue for a server. A seed fixes the whole run:
//! `SIMULATION_SEEDS=7..8 cargo test -p ringway-proxy simulation` replays one.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeSet, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::rc::Rc;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use fastrand::{u32 as pick, usize as pick_index};
use ringway_config::{Datum, System, load_bytes};
use ringway_rules::{Program, Tie, Transaction};
use ringway_runtime::{Inbox, Instant, Runtime, now, sleep, spawn, timeout_at, until};
use ringway_tables::{Change, Millis, Subject, Table, Tracking};

use super::thread::Follower;
use super::{Core, Message};
use crate::lease::{Gate, Permit};
use crate::mux::{Fault, Presence};
use crate::{CorePlan, Engine, Sockets};

const CORES: usize = 64;
const SERVERS: usize = 4;
const BURSTS: usize = 120;
/// The longest that a core leaves its inbox alone.
const STALL: Duration = Duration::from_millis(40);
/// No request may be served while one that is this much older waits for the same thing.
const UNFAIRNESS: Duration = Duration::from_millis(400);
/// All requests are over by then, even one at a time.
const DEADLINE: Duration = Duration::from_secs(600);

/// What the cores must never let happen, and what they have done.
#[derive(Default)]
struct Ledger {
    frontend_limit: u32,
    server_limit: u32,
    /// One key of each core's.
    keys: Vec<[u8; 4]>,
    running: Cell<u32>,
    in_frontend: Cell<u32>,
    in_server: [Cell<u32>; SERVERS],
    at_the_gate: Waiters,
    for_any_server: Waiters,
    /// By key: how often it was tracked.
    tracked: RefCell<Vec<u64>>,
    counts_seen: RefCell<HashSet<(usize, u64)>>,
    served: Cell<u32>,
    history: RefCell<DefaultHasher>,
}

/// Since when each has waited.
#[derive(Default)]
struct Waiters(RefCell<BTreeSet<(Instant, u64)>>);

/// Undoes something when a request ends or gives up.
struct Undo<F: FnMut()>(F);

struct PatientClient;

#[test]
fn limits_hold_nothing_starves_and_every_unit_comes_back() {
    let seeds = std::env::var("SIMULATION_SEEDS").unwrap_or("0..12".into());
    let (first, end) = seeds.split_once("..").expect("a range of seeds, such as 7..8");
    for seed in first.parse().unwrap()..end.parse().unwrap() {
        println!("seed {seed}");
        simulate(seed);
    }
}

#[test]
fn a_seed_replays_exactly() {
    assert_eq!(simulate(1), simulate(1));
    assert_ne!(simulate(1), simulate(2));
}

/// Gives a digest of which server had which request when.
fn simulate(seed: u64) -> u64 {
    fastrand::seed(seed);
    // Cores lease blocks only from a budget of more than 512.
    let frontend_limit = [3, 100, 700, 3000][seed as usize % 4];
    let server_limit = [1, 30, 600][seed as usize % 3];
    let balance = ["roundrobin", "leastconn", "random", "first"][pick_index(..4)];
    let servers: String = (0..SERVERS).map(|it| format!(" server s{it} 127.0.0.1:1\n")).collect();
    let (engine, inboxes) = assemble(&format!(
        "listen web\n mode http\n bind 127.0.0.1:0\n maxconn {frontend_limit}\n balance {balance}\n \
         stick-table type integer size 100k expire 1h store gpc0,conn_cur\n \
         default-server maxconn {server_limit}\n{servers}"
    ));
    let table = engine.generation().tables[0].clone();
    let (keys, tracked) = (key_of_each_core(&table), vec![0; CORES].into());
    let ledger = Rc::new(Ledger { frontend_limit, server_limit, keys, tracked, ..<_>::default() });
    let (mut runtime, has_failed) = (Runtime::new().unwrap(), Rc::new(Cell::new(false)));
    let failed = has_failed.clone();
    runtime.on_task_panic(move || failed.set(true));
    fastrand::seed(seed);
    runtime.simulate(async {
        let start = |(index, inbox)| start_core(Core::new(index, engine.shared().clone()), inbox);
        let cores: Vec<_> = inboxes.into_iter().enumerate().map(start).collect();
        let (requests, deadline) = (send_bursts(&cores, &ledger).await, now() + DEADLINE);
        while ledger.running.get() > 0 && now() < deadline && !has_failed.get() {
            sleep(STALL).await;
        }
        sleep(UNFAIRNESS).await;
        assert!(!has_failed.get(), "seed {seed} has failed");
        assert_eq!(ledger.running.get(), 0, "seed {seed} leaves requests waiting");
        assert!(ledger.served.get() > requests * 3 / 4);
        ledger.check_table(&table);
        ledger.check_units(&cores[0], &cores[pick_index(1..CORES)]).await;
    });
    ledger.history.borrow().finish()
}

fn assemble(text: &str) -> (Engine, Vec<Inbox<Message>>) {
    let loaded = load_bytes("a.cfg", text.as_bytes(), &System).unwrap_or_else(|it| panic!("{it}"));
    let (program, problems) = Program::compile_for(CORES, Arc::new(loaded.config), &System, None);
    assert!(problems.errors.is_empty());
    let (held, mut warnings) = (Sockets::default(), Vec::new());
    let sockets = Sockets::open(program.config(), &[0; CORES], &held, &mut warnings).unwrap();
    Engine::assemble(program, &sockets, &vec![CorePlan::default(); CORES], None).unwrap()
}

/// A table's hash differs from run to run, and its owners must not.
fn key_of_each_core(table: &Table) -> Vec<[u8; 4]> {
    let keys = (1u32..).map(u32::to_be_bytes);
    let of = |core| keys.clone().find(|key| table.owner(table.key(key).shard) == core).unwrap();
    (0..CORES).map(of).collect()
}

fn start_core(core: Core, inbox: Inbox<Message>) -> Rc<Core> {
    let core = Rc::new(core);
    let mut follower = Follower::start(&core);
    spawn(async move {
        loop {
            sleep(if pick(..40) == 0 { up_to(STALL) } else { up_to(STALL / 10) }).await;
            let messages = std::iter::from_fn(|| inbox.try_receive()).take(pick_index(1..2000));
            messages.for_each(|message| _ = follower.take(message));
        }
    });
    core
}

/// Says how many requests it has started.
async fn send_bursts(cores: &[Rc<Core>], ledger: &Rc<Ledger>) -> u32 {
    let mut requests = 0;
    for _ in 0..BURSTS {
        let core = &cores[pick_index(..CORES)];
        for _ in 0..[1, 3, 20, 150][pick_index(..4)] {
            requests += 1;
            ledger.running.update(|running| running + 1);
            let (core, ledger) = (core.clone(), ledger.clone());
            spawn(async move {
                let patience = (pick(..8) == 0).then(|| up_to(STALL));
                timeout_at(now().after(patience), ledger.request(&core, requests.into())).await;
                ledger.running.update(|running| running - 1);
            });
        }
        if pick(..8) == 0 {
            let inbox = &core.shared.inboxes[pick_index(..CORES)];
            while inbox.send(Message::Wake).is_ok() {}
        }
        sleep(up_to(Duration::from_millis([1, 1, 1, 20][pick_index(..4)]))).await;
    }
    requests
}

impl Ledger {
    async fn request(&self, core: &Rc<Core>, id: u64) {
        let scene = core.view().scene.clone();
        let _permit = self.at_the_gate.watch(id, Permit::acquire(&gates(core))).await;
        let _counted = count(&self.in_frontend, self.frontend_limit);

        let (table, mut tracking) = (&scene.tables[0], Tracking::default());
        let key = if fastrand::bool() { 0 } else { pick_index(..CORES) };
        let changes = [Change::Hold, Change::Connect, Change::once(Datum::Gpc0)];
        tracking.track(0, table, table.table.key(&self.keys[key]), &changes);
        self.tracked.borrow_mut()[key] += 1;
        until(|| tracking.poll_answers()).await;
        let seen = tracking.read(Subject::Tracked(0), |entry| entry.get(Datum::Gpc0));
        let is_new = self.counts_seen.borrow_mut().insert((key, seen.flatten().unwrap()));
        assert!(is_new, "two requests have seen the same count");

        let (wanted, mut txn) = ((pick(..4) == 0).then(|| pick_index(..SERVERS)), pinned(None));
        let (_assignment, server) = match wanted {
            None => self.for_any_server.watch(id, assign(core, &mut txn)).await,
            Some(_) => assign(core, &mut pinned(wanted)).await,
        };
        assert!(wanted.is_none_or(|wanted| wanted == server));
        let _counted = count(&self.in_server[server], self.server_limit);
        (id, server, now().as_nanos()).hash(&mut *self.history.borrow_mut());
        sleep(up_to(Duration::from_millis(4))).await;
        self.served.update(|served| served + 1);
    }

    fn check_table(&self, table: &Table) {
        for (key, &tracked) in self.keys.iter().zip(self.tracked.borrow().iter()) {
            let found = table.read(table.key(key), Millis::now(), |entry| {
                (entry.get(Datum::Gpc0), entry.get(Datum::ConnCur), entry.holders())
            });
            assert_eq!(found, (tracked > 0).then_some((Some(tracked), Some(0), 0)));
        }
    }

    /// One core can have every unit and no more, even those that another has just leased.
    async fn check_units(&self, core: &Rc<Core>, other: &Rc<Core>) {
        (0..100).for_each(|_| drop(Permit::try_acquire(&gates(other))));
        let (gates, mut permits) = (gates(core), Vec::new());
        while let Some(permit) = timeout_at(now() + UNFAIRNESS, Permit::acquire(&gates)).await {
            permits.push(permit);
        }
        assert_eq!(permits.len(), self.frontend_limit as usize);
        let mut slots = Vec::new();
        while let Some(slot) = timeout_at(now() + UNFAIRNESS, assign(core, &mut pinned(None))).await
        {
            slots.push(slot);
        }
        assert_eq!(slots.len(), self.server_limit as usize * SERVERS);
    }
}

impl Waiters {
    async fn watch<T>(&self, id: u64, wait: impl Future<Output = T>) -> T {
        let own = (now(), id);
        self.0.borrow_mut().insert(own);
        let _leaves = Undo(|| _ = self.0.borrow_mut().remove(&own));
        let outcome = wait.await;
        let oldest = self.0.borrow().first().map_or(own.0, |first| first.0);
        assert!(own.0.since(oldest) < UNFAIRNESS, "a request has been passed over");
        outcome
    }
}

impl<F: FnMut()> Drop for Undo<F> {
    fn drop(&mut self) {
        self.0();
    }
}

impl Presence for PatientClient {
    fn poll_gone(&self) -> Poll<Result<(), Fault>> {
        Poll::Pending
    }
}

fn count(in_use: &Cell<u32>, limit: u32) -> impl Drop {
    in_use.update(|count| count + 1);
    assert!(in_use.get() <= limit, "a limit of {limit} has been passed");
    Undo(|| in_use.update(|count| count - 1))
}

fn gates(core: &Rc<Core>) -> Rc<[Rc<Gate>]> {
    [Gate::of(&core.view().scene.generation.frontends[0].state.gate, core)].into()
}

fn pinned(server: Option<usize>) -> Box<Transaction> {
    let mut txn = Box::<Transaction>::default();
    (txn.facts.server, txn.facts.tie) = (server, server.map_or(Tie::Loose, |_| Tie::Forced));
    txn
}

async fn assign(core: &Core, txn: &mut Transaction) -> (impl Sized + use<>, usize) {
    let backend = core.view().scene.backend(0).clone();
    let assignment = backend.assign(&PatientClient, txn, None).await;
    (assignment.ok().flatten().expect("a server"), txn.facts.server.unwrap())
}

fn up_to(most: Duration) -> Duration {
    Duration::from_micros(fastrand::u64(1..=most.as_micros() as u64))
}
