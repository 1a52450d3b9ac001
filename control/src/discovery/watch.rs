//! The look-ups of one name, one after another.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::net::IpAddr;
use std::rc::Rc;
use std::time::Instant;

use hickory_proto::rr::RecordType;
use ringway_config::Server;

use super::assign::{Known, Target};
use super::family;
use super::memory::Memory;
use super::nameserver::Nameserver;
use super::resolver::{Failure, Outcome, Resolver};
use crate::executor::{self, Signal};
use crate::running::Running;

/// What servers that can share their look-ups have in common.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Key {
    section: String,
    name: String,
    is_service: bool,
    prefers_ipv4: bool,
}

pub struct Watch {
    pub key: Key,
    /// `None` until there is a verdict.
    pub known: RefCell<Option<Known>>,
    /// Whether that has changed since the updater last looked.
    pub is_changed: Cell<bool>,
    /// Who gave the last answer, or why there was none.
    pub source: RefCell<Result<Rc<Nameserver>, Failure>>,
    /// Whether it is between two look-ups, and what ends that early.
    is_resting: Cell<bool>,
    alarm: Signal,
}

type Addresses = Memory<IpAddr, ()>;

/// What is remembered of a service: weights by host and port, and the hosts' addresses.
struct Service {
    targets: Memory<(String, u16), u16>,
    hosts: HashMap<String, Addresses>,
}

impl Key {
    pub fn of(server: &Server) -> Option<Self> {
        let name = server.looked_up()?;
        Some(Self {
            section: server.resolvers()?.into(),
            name: name.strip_suffix('.').unwrap_or(name).to_ascii_lowercase(),
            is_service: server.service().is_some(),
            prefers_ipv4: server.lookup.as_ref()?.prefers_ipv4,
        })
    }

    pub fn section(&self) -> &str {
        &self.section
    }
}

impl Watch {
    pub fn new(key: Key) -> Self {
        Self {
            key,
            known: RefCell::default(),
            is_changed: Cell::new(false),
            source: RefCell::new(Err(Failure::Other)),
            is_resting: Cell::new(false),
            alarm: Signal::default(),
        }
    }

    /// Brings the next look-up forward, to no less than `timeout retry` after the last.
    pub fn hurry(&self) {
        if self.is_resting.replace(false) {
            self.alarm.raise();
        }
    }

    pub async fn run(self: Rc<Self>, running: Rc<Running>) {
        let (discovery, started) = (&running.discovery, Instant::now());
        let mut addresses = Addresses::new(started);
        let mut service = Service { targets: Memory::new(started), hosts: HashMap::new() };
        while let Some(resolver) = discovery.section(&self.key.section) {
            let kinds = family::kinds(running.config().global.dns_families, self.key.prefers_ipv4);
            let asked = if self.key.is_service { &[RecordType::SRV] } else { kinds };
            let outcome = in_turn(&resolver, &self.key.name, asked).await;
            let source = outcome.as_ref().map(|(_, source)| source.clone()).map_err(|why| *why);
            let known = if self.key.is_service {
                service.learn(outcome, &resolver, kinds).await.map(Known::Targets)
            } else {
                learn(&mut addresses, outcome.map(|(records, _)| records.addresses), &resolver);
                list(&addresses).map(Known::Addresses)
            };
            *self.source.borrow_mut() = source;
            if *self.known.borrow() != known {
                self.known.replace(known);
                self.is_changed.set(true);
                discovery.note_news();
            }
            let (config, ended) = (&resolver.config, Instant::now());
            self.is_resting.set(true);
            executor::timeout(Some(config.interval), self.alarm.wait()).await;
            if !self.is_resting.replace(false) {
                let least = config.interval.min(config.patience);
                executor::sleep(least.saturating_sub(ended.elapsed())).await;
            }
        }
    }
}

impl Service {
    /// Takes in an outcome, and looks up the hosts whose addresses have not come with it.
    async fn learn(
        &mut self,
        outcome: Outcome,
        resolver: &Rc<Resolver>,
        kinds: &'static [RecordType],
    ) -> Option<Vec<Target>> {
        let (now, mut given) = (Instant::now(), HashMap::new());
        let outcome = outcome.map(|(records, _)| {
            given = records.hosts;
            records.services.into_iter().map(|own| ((own.host, own.port), own.weight))
        });
        let is_answered = outcome.is_ok();
        self.targets.learn(outcome, &resolver.config.hold, now);
        let hosts: HashSet<_> = self.targets.records()?.map(|((host, _), _)| host).collect();
        self.hosts.retain(|host, _| hosts.contains(host));
        let is_accepted = |ip: &IpAddr| {
            kinds.contains(&if ip.is_ipv4() { RecordType::A } else { RecordType::AAAA })
        };
        let (outcomes, ended) = (Rc::new(RefCell::new(Vec::new())), Rc::new(Signal::default()));
        let mut tasks = Vec::new();
        // While the service's records are only held, so are their addresses.
        for host in hosts.into_iter().filter(|_| is_answered).cloned() {
            let mut addresses = given.remove(&host).unwrap_or_default();
            addresses.retain(is_accepted);
            if !addresses.is_empty() {
                outcomes.borrow_mut().push((host, Ok(addresses)));
                continue;
            }
            let (resolver, outcomes, ended) = (resolver.clone(), outcomes.clone(), ended.clone());
            tasks.push(executor::spawn(async move {
                let outcome = in_turn(&resolver, &host, kinds).await;
                outcomes.borrow_mut().push((host, outcome.map(|(records, _)| records.addresses)));
                ended.raise();
            }));
        }
        for _ in &tasks {
            ended.wait().await;
        }
        for (host, outcome) in outcomes.take() {
            learn(self.hosts.entry(host).or_insert_with(|| Memory::new(now)), outcome, resolver);
        }
        let targets = self.targets.records()?.map(|((host, port), &weight)| Target {
            host: host.clone(),
            port: *port,
            weight,
            addresses: self.hosts.get(host).and_then(list),
        });
        Some(targets.collect())
    }
}

async fn in_turn(resolver: &Resolver, name: &str, kinds: &[RecordType]) -> Outcome {
    let _turn = resolver.turns.take().await;
    resolver.look_up(name, kinds).await
}

fn learn(memory: &mut Addresses, outcome: Result<Vec<IpAddr>, Failure>, resolver: &Resolver) {
    let outcome = outcome.map(|addresses| addresses.into_iter().map(|ip| (ip, ())));
    memory.learn(outcome, &resolver.config.hold, Instant::now());
}

fn list(memory: &Addresses) -> Option<Vec<IpAddr>> {
    Some(memory.records()?.map(|(&ip, ())| ip).collect())
}
