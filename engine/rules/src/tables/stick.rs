//! `stick` lines: finding the server that a key had before, and noting the one that it has now.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use ringway_config::{Backend, Datum, Invalid, Line, Problem, StickTable};
use ringway_tables::{Change, Subject, server_key};

use crate::action::Action;
use crate::condition::Condition;
use crate::expression::Expression;
use crate::{Compiler, Context, Phase, Sample, Scope, Side, Verdict};

/// The most keys that are noted of one request, and of its response.
const MAX_STORES: usize = 8;

/// A backend's `stick` lines.
pub struct Stickiness(Vec<Stick>);

struct Stick {
    key: Expression,
    table: usize,
    condition: Option<Condition>,
    matches: bool,
    /// The message whose key it notes.
    stores: Option<Side>,
}

/// What entries call each server of a backend.
#[derive(Default)]
pub struct Servers {
    /// By server: the numbers of its name and of its address.
    keys: Vec<[u32; 2]>,
    by_key: HashMap<(bool, u64), usize>,
    by_id: HashMap<u64, usize>,
}

/// The keys to note once a server has answered, each with its table.
#[derive(Default)]
pub struct Stores {
    keys: Vec<(usize, Range<usize>)>,
    text: Vec<u8>,
}

impl Stores {
    #[inline]
    pub fn clear(&mut self) {
        self.keys.clear();
        self.text.clear();
    }
}

impl Servers {
    pub fn of(config: &Backend) -> Option<Arc<Self>> {
        let mut servers = (!config.rules.stick.is_empty()).then(Self::default)?;
        for (index, server) in config.servers.iter().enumerate() {
            let keys =
                [&server.name, &server.address.to_string()].map(|it| server_key(it.as_bytes()));
            servers.keys.push(keys);
            if !server.is_deleted {
                servers.by_id.insert(server.id.into(), index);
                for (is_address, key) in [false, true].into_iter().zip(keys).filter(|it| it.1 != 0)
                {
                    servers.by_key.entry((is_address, key.into())).or_insert(index);
                }
            }
        }
        Some(Arc::new(servers))
    }

    /// An address that is gone names no server, whatever has its ID now.
    fn find(&self, table: &StickTable, [key, id]: [u64; 2]) -> Option<usize> {
        let is_address = table.names_servers_by_address;
        let by_id = || self.by_id.get(&id).filter(|_| key == 0 || !is_address);
        self.by_key.get(&(is_address, key)).or_else(by_id).copied()
    }
}

impl Stickiness {
    pub fn compile(compiler: &mut Compiler, lines: &[Line]) -> Option<Arc<Self>> {
        let compile = |line| {
            let parsed = Stick::parse(compiler, line);
            compiler.problems.check(parsed)
        };
        (!lines.is_empty()).then(|| Arc::new(Self(lines.iter().filter_map(compile).collect())))
    }

    /// Keeps the request's keys for later. If one is `wanted`, gives the first server that a key
    /// had before and that `suits`.
    pub fn follow(
        &self,
        context: &Context,
        servers: &Servers,
        mut wanted: bool,
        suits: impl Fn(&Scope, usize) -> bool,
    ) -> Option<usize> {
        let (scope, mut found) = (context.scope(), None);
        for stick in &self.0 {
            let stores = stick.stores == Some(Side::Request) && has_room(&scope, stick.table, 0);
            let is_needed = stores || (stick.matches && wanted);
            let Some(sample) = is_needed.then(|| stick.sample(&scope)).flatten() else { continue };
            if stick.matches && wanted {
                found =
                    look_up(&scope, stick.table, sample, servers).filter(|&it| suits(&scope, it));
                wanted = found.is_none();
            }
            if stores {
                keep(&scope, stick.table, sample);
            }
        }
        found
    }

    /// The rule that notes the server under the keys of the request and of the response.
    pub fn store(self: Arc<Self>) -> Action {
        Box::new(move |context| {
            let (scope, facts) = (context.scope(), &context.txn.facts);
            let (Some(backend), Some(index)) = (context.backend(), facts.server) else {
                return Verdict::Next;
            };
            let of_request = scope.txn.stores.borrow().keys.len();
            for stick in self.0.iter().filter(|stick| stick.stores == Some(Side::Response)) {
                let sample =
                    has_room(&scope, stick.table, of_request).then(|| stick.sample(&scope));
                sample.flatten().into_iter().for_each(|sample| keep(&scope, stick.table, sample));
            }
            let server = scope.backend().map(|it| &it.servers[index]).filter(|it| !it.is_non_stick);
            let Some((server, servers)) = server.zip(backend.stick_servers.as_ref()) else {
                return Verdict::Next;
            };
            let stores = scope.txn.stores.borrow();
            for (table, range) in &stores.keys {
                let Some(handle) = scope.host.table(*table) else { continue };
                let name =
                    servers.keys[index][usize::from(handle.table.config.names_servers_by_address)];
                let changes = [(Datum::ServerId, server.id), (Datum::ServerKey, name)]
                    .map(|(datum, value)| Change::Set(datum.into(), value.into()));
                let subject = Subject::Key(handle, handle.table.key(&stores.text[range.clone()]));
                let mut tracking = scope.txn.tracking.borrow_mut();
                // Only news is worth a wait, so that the client's next request finds it.
                let is_news =
                    tracking.read(subject, names) != Some([name.into(), server.id.into()]);
                tracking.change(subject, &changes, is_news);
            }
            Verdict::Next
        })
    }
}

impl Stick {
    fn parse(compiler: &mut Compiler, line: &Line) -> Result<Self, Problem> {
        let form = "the form is `stick on|match|store-request|store-response KEY [table NAME]`";
        let misformed = |text| Invalid::new(text).help(form).at(line.words[0].span);
        let (matches, stores) = match line.words[0].text.as_str() {
            "on" => (true, Some(Side::Request)),
            "match" => (true, None),
            "store" | "store-request" => (false, Some(Side::Request)),
            "store-response" => (false, Some(Side::Response)),
            _ => return Err(misformed("unknown kind of `stick` line")),
        };
        let is_response = stores == Some(Side::Response);
        compiler.enter(line, if is_response { Phase::HttpResponse } else { Phase::HttpRequest });
        let (word, mut rest) =
            line.words[1..].split_first().ok_or_else(|| misformed("a key is missing"))?;
        let key = compiler.word(word, Expression::parse)?;
        let table = compiler.named_table(&mut rest, word)?;
        Ok(Self { key, table, condition: Condition::parse(compiler, rest)?, matches, stores })
    }

    fn sample<'a>(&self, scope: &Scope<'a>) -> Option<Sample<'a>> {
        self.condition
            .iter()
            .all(|it| it.holds(scope) == Some(true))
            .then(|| self.key.get(scope))?
    }
}

fn names(entry: ringway_tables::Entry) -> [u64; 2] {
    [Datum::ServerKey, Datum::ServerId].map(|datum| entry.get(datum).unwrap_or(0))
}

fn look_up<'a>(
    scope: &Scope<'a>,
    table: usize,
    sample: Sample<'a>,
    servers: &Servers,
) -> Option<usize> {
    let (handle, key) = scope.key(table, sample)?;
    let names = scope.txn.tracking.borrow().read(Subject::Key(handle, key), names)?;
    handle.touch(key);
    servers.find(&handle.table.config, names)
}

/// Whether the keys from `start` on may get one for `table`.
fn has_room(scope: &Scope, table: usize, start: usize) -> bool {
    let keys = &scope.txn.stores.borrow().keys[start..];
    keys.len() < MAX_STORES && keys.iter().all(|(taken, _)| *taken != table)
}

fn keep<'a>(scope: &Scope<'a>, table: usize, sample: Sample<'a>) {
    if let Some((_, key)) = scope.key(table, sample) {
        let Stores { keys, text } = &mut *scope.txn.stores.borrow_mut();
        keys.push((table, text.len()..text.len() + key.bytes.len()));
        text.extend_from_slice(key.bytes);
    }
}
