//! Lua scripts: loading them, their keywords, and all that they can ask for without I/O.

mod buffers;
mod catalog;
mod filter;
mod keywords;
mod load;
mod messages;
mod patterns;
mod run;
mod samples;
mod text;

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};
use std::time::Duration;

use ringway_config::LuaSettings;
use ringway_lua::{Call, Machine, Mailbox, Value, handler};
use ringway_tls::Connector;

pub use buffers::Window;
pub use filter::ScriptFilter;
pub(crate) use keywords::{CONVERTER, FETCH, parse_action, parse_service};
pub(crate) use load::{finish, start};
pub use run::{Run, Solo};

use crate::NamedTable;

/// The scripts of one load, with their states.
pub struct Scripts {
    /// Unique in the process.
    pub id: u64,
    pub settings: LuaSettings,
    shared: Option<Arc<Machine>>,
    /// By core; empty without `lua-load-per-thread`.
    own: Vec<Arc<Machine>>,
    cores: usize,
    /// In the order of their numbers.
    handlers: OnceLock<Vec<Handler>>,
    tables: OnceLock<Vec<NamedTable>>,
    /// For `connect_ssl`, which verifies nothing.
    pub unverified: Result<Connector, String>,
    /// Whether a source mentions the fetches of the server connection.
    reads_server_connection: AtomicBool,
    sends_mail: AtomicBool,
    is_launched: AtomicBool,
    /// What the load has left for the start. Each function comes with whether its state is the shared
    /// one, and its core.
    inits: Mutex<Vec<(bool, usize, Value)>>,
    tasks: Mutex<Vec<(bool, usize, Value)>>,
    lines: Mutex<Vec<(u8, String)>>,
    /// By `backend/server`; the empty name is every server.
    watchers: Mutex<HashMap<String, Vec<Weak<Mailbox>>>>,
    /// The revisions of the servers that commands have added, by the same names.
    revisions: Mutex<HashMap<String, u64>>,
}

/// Something that a script has registered.
#[derive(Clone, PartialEq)]
struct Handler {
    number: u32,
    is_shared: bool,
    /// `action`, `fetch`, `converter`, `service`, `filter` or `command`.
    kind: String,
    name: String,
    /// An action's rule set, a service's mode, or a command's line of help.
    detail: String,
    /// How many arguments an action takes.
    count: usize,
}

impl Scripts {
    /// Gives the shared state its thread, if more than one core may call it.
    pub fn launch(&self) -> std::io::Result<()> {
        let moved =
            self.shared.iter().filter(|_| self.cores > 1).try_for_each(|shared| shared.move_out());
        self.is_launched.store(true, std::sync::atomic::Ordering::SeqCst);
        moved
    }

    /// Whether tasks may start: the process has given up its privileges, and its logs are open.
    pub fn is_launched(&self) -> bool {
        self.is_launched.load(std::sync::atomic::Ordering::SeqCst)
    }

    /// The tasks that the load has registered for a core. The first core has the shared state's.
    pub fn take_tasks(&self, core: usize) -> Vec<Run> {
        let mut tasks = lock(&self.tasks);
        let own = tasks.extract_if(.., |task| task.1 == core);
        own.map(|(is_shared, _, function)| self.task((is_shared, core), function)).collect()
    }

    /// What scripts have logged during the load, with its level.
    pub fn take_lines(&self) -> Vec<(u8, String)> {
        std::mem::take(&mut lock(&self.lines))
    }

    /// The words of each command that scripts have added to the command line, and its help.
    pub fn commands(&self) -> impl Iterator<Item = (&str, &str)> {
        self.of_kind("command").map(|own| (own.name.as_str(), own.detail.as_str()))
    }

    /// A run of the command called `name`, for the first core.
    pub fn command(&self, name: &str, words: &[String]) -> Option<Run> {
        let own = self.of_kind("command").find(|own| own.name == name)?;
        let args = words.iter().map(|word| word.as_str().into()).collect();
        Some(self.run((own.is_shared, 0), (own.number, args), true, self.settings.service_timeout))
    }

    /// Runs that collect the garbage of the states that a core calls.
    pub fn collections(&self, core: usize) -> impl Iterator<Item = Run> {
        let states = [(true, self.shared.is_some()), (false, !self.own.is_empty())];
        let present = states.into_iter().filter(|(_, is_there)| *is_there);
        present.map(move |(is_shared, _)| {
            self.run((is_shared, core), (handler::COLLECT, Vec::new()), true, None)
        })
    }

    pub fn used_bytes(&self) -> usize {
        self.shared.iter().chain(&self.own).map(|machine| machine.used_bytes()).sum()
    }

    /// Whether a script has said that it sends the mail alerts.
    pub fn sends_mail(&self) -> bool {
        self.sends_mail.load(Relaxed)
    }

    /// The map or list of patterns of this name.
    pub fn table(&self, name: &str) -> Option<&NamedTable> {
        self.tables.get()?.iter().find(|table| table.name == name || table.path() == name)
    }

    /// Tells of an event of `backend/server` all who have subscribed to it.
    pub fn announce(&self, server: &str, kind: &'static str, data: &dyn Fn() -> Value) {
        let mut watchers = lock(&self.watchers);
        let named = [server, ""].map(|name| watchers.get(name)).into_iter().flatten().flatten();
        let mailboxes: Vec<_> = named.filter_map(Weak::upgrade).collect();
        if kind == "SERVER_DEL" {
            watchers.remove(server);
            lock(&self.revisions).remove(server);
        }
        drop(watchers);
        mailboxes.iter().for_each(|mailbox| mailbox.announce(kind, data));
    }

    /// Notes that a command has added `backend/server`. Revisions start at 1.
    pub fn note_added(&self, server: String, revision: u64) {
        lock(&self.revisions).insert(server, revision);
    }

    /// 0 for a server of the files.
    pub fn revision(&self, server: &str) -> u64 {
        lock(&self.revisions).get(server).copied().unwrap_or(0)
    }

    /// What a log line calls the handler of `run`.
    pub fn describe(&self, run: &Run) -> String {
        let index = run.call.handler().checked_sub(handler::FIRST_FREE);
        let own = index.and_then(|index| self.handlers.get()?.get(index as usize));
        own.map_or("task".into(), |own| format!("{} `{}`", own.kind, own.name))
    }

    fn of_kind<'s>(&'s self, kind: &str) -> impl Iterator<Item = &'s Handler> + Clone {
        self.handlers.get().into_iter().flatten().filter(move |own| own.kind == kind)
    }

    fn task(&self, state: (bool, usize), function: Value) -> Run {
        self.run(state, (handler::RUN, vec![function]), true, self.settings.task_timeout)
    }

    #[inline]
    fn run(
        &self,
        (is_shared, core): (bool, usize),
        handler: (u32, Vec<Value>),
        may_wait: bool,
        total: Option<Duration>,
    ) -> Run {
        let machine = self.shared.as_ref().filter(|_| is_shared).unwrap_or_else(|| &self.own[core]);
        let call = Call::new(machine, handler, may_wait, [self.settings.burst_timeout, total]);
        Run { call, is_shared, line: None, denies_with_page: true }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
