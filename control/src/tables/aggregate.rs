//! Adding a table's counts up over a fleet. A thread does it, since the `redis` crate blocks.
//!
//! Each key is a hash in the store, with a field for each node that holds that node's whole share.
//! A stream lists the keys that have changed, so that a node hears of those that it does not see itself.

use std::collections::{BTreeSet, HashMap};
use std::error::Error;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use redis::{Cmd, cmd, from_redis_value};
use ringway_protocols::peers::{Cursor, put_text};
use ringway_proxy::Inspector;
use ringway_tables::{Follower, Merge, Millis, Table};

use super::store::{Location, Store};
use super::unix_ms;
use crate::running::Running;

/// The time between two exchanges: while there are changes, and after a second without any.
const BUSY_PAUSE: Duration = Duration::from_millis(2);
const IDLE_PAUSE: Duration = Duration::from_millis(20);
const BUSY_TIME: Duration = Duration::from_secs(1);
const RETRY_PAUSE: Duration = Duration::from_millis(500);
/// The most of this node's keys in one exchange, and the most of the others' lists.
const MAX_KEYS: usize = 1024;
const MAX_LISTS: usize = 16;
/// About how many lists the stream keeps.
const KEPT_LISTS: usize = 1024;
/// Beyond this many shares of one key, the oldest are deleted. A start without saved tables adds one.
const MAX_SHARES: usize = 256;

type Outcome<T> = Result<T, Box<dyn Error>>;
type Fields = HashMap<Vec<u8>, Vec<u8>>;

/// Dropping it ends the thread.
pub struct Aggregator {
    pub table_id: usize,
    pub cleared: Arc<Cleared>,
    _alive: mpsc::Sender<()>,
}

/// The keys that commands have removed, and whose shares the store still has.
#[derive(Default)]
pub struct Cleared(Mutex<BTreeSet<Vec<u8>>>);

impl Cleared {
    /// Beyond the table's size, a share stays until it expires.
    pub fn add(&self, keys: Vec<Vec<u8>>, table: &Table) {
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let room = (table.config.size as usize).saturating_sub(all.len());
        all.extend(keys.into_iter().take(room));
    }

    fn take(&self, limit: usize) -> Vec<Vec<u8>> {
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        std::iter::from_fn(|| all.pop_first()).take(limit).collect()
    }
}

struct Exchange {
    table: Arc<Table>,
    cores: Inspector,
    node: Vec<u8>,
    /// What all of this table's names in the store begin with. The 1 is the version of their form.
    prefix: String,
    follower: Follower,
    cleared: Arc<Cleared>,
    /// Where the stream is next read from.
    position: String,
}

impl Aggregator {
    pub fn start(running: &Running, table: &Arc<Table>, node: u64) -> Outcome<Self> {
        let generation = running.engine.generation();
        let url = table.config.aggregate.as_ref().map_or("", |url| &url.text);
        let authorities = generation.program.store_authorities.get(&table.config.name).cloned();
        let location = Location::parse(url, authorities)?;
        let cleared = Arc::<Cleared>::default();
        let mut exchange = Exchange {
            cleared: cleared.clone(),
            table: table.clone(),
            cores: running.engine.inspector(),
            node: format!("{node:016x}").into(),
            prefix: format!("ringway:1:{}:", table.config.name),
            follower: Follower::of_changes(table),
            position: String::new(),
        };
        let (alive, ended) = mpsc::channel();
        let rest = move |time| ended.recv_timeout(time) == Err(RecvTimeoutError::Timeout);
        std::thread::Builder::new()
            .name("aggregate".into())
            .spawn(move || exchange.run(&location, rest))?;
        Ok(Self { table_id: table.id, cleared, _alive: alive })
    }
}

impl Exchange {
    /// `rest` waits, and says whether to go on.
    fn run(&mut self, location: &Location, rest: impl Fn(Duration) -> bool) {
        let mut has_warned = false;
        while let Err(error) = self.keep_up(location, &rest, &mut has_warned) {
            self.table.is_store_up.store(false, Relaxed);
            if !std::mem::replace(&mut has_warned, true) {
                self.tell(&format!(
                    "its store is down, so it goes on with its own counts: {error}"
                ));
            }
            if !rest(RETRY_PAUSE) {
                return;
            }
        }
    }

    fn keep_up(
        &mut self,
        location: &Location,
        rest: impl Fn(Duration) -> bool,
        has_warned: &mut bool,
    ) -> Outcome<()> {
        let (mut store, mut busy_at) = (location.connect()?, Instant::now());
        // The store may have lost everything.
        (self.follower, self.position) = (Follower::of_changes(&self.table), "-".into());
        loop {
            let count = self.exchange(&mut store)?;
            self.table.is_store_up.store(true, Relaxed);
            if std::mem::take(has_warned) {
                self.tell("its store is up again");
            }
            busy_at = if count > 0 { Instant::now() } else { busy_at };
            let pause = if busy_at.elapsed() < BUSY_TIME { BUSY_PAUSE } else { IDLE_PAUSE };
            if !rest(if count >= MAX_KEYS { Duration::ZERO } else { pause }) {
                return Ok(());
            }
        }
    }

    /// Writes this node's shares, and then reads the sums that may have changed. Says how many.
    fn exchange(&mut self, store: &mut Store) -> Outcome<usize> {
        let (table, time, stream) = (&self.table, unix_ms(), format!("{}changes", self.prefix));
        let mut own =
            self.follower.next(table, MAX_KEYS, |entry| (entry.key(), table.share(entry, time)));
        let cleared = self.cleared.take(MAX_KEYS.saturating_sub(own.len()));
        own.extend(cleared.iter().map(|key| {
            let share =
                table.read(table.key(key), Millis::read(), |entry| table.share(entry, time));
            (key.clone(), share.unwrap_or_else(|| Table::empty_share(time)))
        }));
        let expire_ms = table.config.expire.unwrap_or_default().as_millis() as u64;
        let mut commands = vec![
            cmd("XRANGE")
                .arg(&stream)
                .arg(&self.position)
                .arg("+")
                .arg("COUNT")
                .arg(MAX_LISTS)
                .take(),
        ];
        let (mut keys, mut list) = (BTreeSet::new(), Vec::new());
        for (key, share) in own {
            commands.push(self.on("HSET", &key).arg(&self.node).arg(share).take());
            commands.push(self.on("PEXPIRE", &key).arg(expire_ms).take());
            put_text(&mut list, &key);
            keys.insert(key);
        }
        let lists: Vec<(String, Fields)> = from_redis_value(
            store.run(commands).inspect_err(|_| self.cleared.add(cleared, table))?.swap_remove(0),
        )?;
        for (id, fields) in lists {
            self.position = format!("({id}");
            for (_, list) in fields.iter().filter(|(node, _)| **node != self.node) {
                let mut list = Cursor(list);
                keys.extend(std::iter::from_fn(|| list.text()).take(MAX_KEYS).map(Vec::from));
            }
        }

        let mut commands: Vec<_> = keys.iter().map(|key| self.on("HGETALL", key)).collect();
        if !list.is_empty() {
            let mut add = cmd("XADD");
            commands.push(
                add.arg(&stream)
                    .arg(("MAXLEN", "~", KEPT_LISTS, "*"))
                    .arg(&self.node)
                    .arg(list)
                    .take(),
            );
            commands.push(cmd("PEXPIRE").arg(&stream).arg(expire_ms).take());
        }
        let (count, mut records, mut deletions) = (keys.len(), Vec::new(), Vec::new());
        for (key, answer) in keys.into_iter().zip(store.run(commands)?) {
            let mut shares: Vec<_> = from_redis_value::<Fields>(answer)?.into_iter().collect();
            // A key that no node counts is not worth a new entry.
            let is_known = shares.iter().any(|(_, share)| !Table::is_empty_share(share))
                || table.read(table.key(&key), Millis::read(), |_| ()).is_some();
            shares.retain(|(node, _)| *node != self.node);
            shares.sort_by_key(|(_, share)| std::cmp::Reverse(Table::share_time(share)));
            for (node, _) in shares.drain(MAX_SHARES.min(shares.len())..) {
                deletions.push(self.on("HDEL", &key).arg(node).take());
            }
            let shares = shares.iter().map(|(_, share)| &share[..]);
            records.extend(is_known.then(|| table.sum(key, shares, unix_ms())));
        }
        store.run(deletions)?;
        self.cores.learn(table, records, Merge::Others)?;
        Ok(count)
    }

    /// A command for the hash of `key`.
    fn on(&self, command: &str, key: &[u8]) -> Cmd {
        cmd(command).arg([self.prefix.as_bytes(), b"key:", key].concat()).take()
    }

    fn tell(&self, news: &str) {
        self.cores.warn(format!("table {}: {news}", self.table.config.name));
    }
}
