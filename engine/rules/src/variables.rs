//! Variables, in the scopes `proc`, `sess`, `txn`, `req`, `res` and `check`.

mod directory;

pub use directory::Directory;

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use arc_swap::ArcSwapOption;
use ringway_config::{Invalid, VariableLimits};

use crate::{Sample, Scope, Side};

/// What a variable counts for against `tune.vars.*`, besides its text.
const OVERHEAD_BYTES: usize = 32;
/// Commands bring in no new name once there are this many.
const MAX_NAMES: usize = 10_000;
/// A connection or a stream with this many variables takes no more whose names came at run time, for a
/// client can choose those.
const MAX_HELD: usize = 1024;
/// Marks the number of a name that came at run time.
const LATE: u32 = 1 << 31;

/// A compiled variable name.
#[derive(Clone)]
pub struct Variable {
    id: u32,
    home: Home,
    /// The most that its scope may hold.
    limit: usize,
    /// What all scopes together may still take, if that is limited.
    global: Option<Arc<AtomicUsize>>,
}

#[derive(Clone)]
enum Home {
    /// The value, and what the scope may still take.
    Process(Arc<ArcSwapOption<Value>>, Arc<AtomicUsize>),
    Session,
    /// With a side, it lives only while that message is being worked on.
    Transaction(Option<Side>),
    /// It lives for one run of a health check.
    Check,
}

/// The variables that a configuration names.
#[derive(Clone)]
pub struct Names {
    known: HashMap<String, Variable>,
    initial: HashMap<String, Arc<Value>>,
    limits: VariableLimits,
    process_room: Arc<AtomicUsize>,
    global_room: Option<Arc<AtomicUsize>>,
    /// Once the load is over, it has the say on new names.
    directory: Option<Arc<Directory>>,
}

impl Names {
    pub fn new(limits: &VariableLimits) -> Self {
        let room = |limit: u32| Arc::new(AtomicUsize::new(limit as usize));
        let process_room = room(limits.proc.unwrap_or(u32::MAX));
        Self {
            known: HashMap::new(),
            initial: HashMap::new(),
            limits: *limits,
            process_room,
            global_room: limits.global.map(room),
            directory: None,
        }
    }

    /// Every variable so far, in the order in which the process first met them.
    pub fn list(&self) -> Vec<(String, Variable)> {
        let mut list: Vec<_> = self.known.clone().into_iter().collect();
        list.sort_by_key(|(_, variable)| variable.id);
        list
    }

    /// Notes what the `proc` variables start as, once the `global` section has set them.
    pub fn note_initial_values(&mut self) {
        let values = self.known.iter().filter_map(|(name, variable)| match &variable.home {
            Home::Process(slot, _) => Some((name.clone(), slot.load_full()?)),
            _ => None,
        });
        self.initial = values.collect();
    }

    /// Takes over the values of `proc` variables, but for those that now start as something else.
    pub fn inherit(&mut self, old: &Self) {
        let later = old.directory.iter().flat_map(|directory| directory.all());
        for (name, earlier) in
            &old.known.clone().into_iter().chain(later).collect::<HashMap<_, _>>()
        {
            if let Home::Process(value, _) = &earlier.home
                && self.initial.get(name) == old.initial.get(name)
                && let Ok(variable) = self.get(name)
                && let Home::Process(slot, room) = &variable.home
            {
                // What no longer fits its limit keeps the value that it starts as.
                let _ = variable.set_shared(slot, room, value.load().as_deref().map(Value::borrow));
            }
        }
    }

    pub fn known(&self, name: &str) -> Option<Variable> {
        self.known.get(name).cloned().or_else(|| self.directory.as_ref()?.known(name))
    }

    pub fn follow(&mut self, directory: &Arc<Directory>) {
        self.directory = Some(directory.clone());
    }

    /// Whether a command may bring in `name`.
    pub fn check_room(&self, name: &str) -> Result<(), Invalid> {
        match self.known.len() < MAX_NAMES || self.known.contains_key(name) {
            true => Ok(()),
            false => Err(Invalid::new(format!("there may be at most {MAX_NAMES} variables"))),
        }
    }

    pub fn get(&mut self, name: &str) -> Result<Variable, Invalid> {
        if let Some(variable) = self.known.get(name) {
            return Ok(variable.clone());
        }
        let variable = match &self.directory {
            Some(directory) => directory.find(name, true)?,
            None => self.make(name, || number(name))?,
        };
        self.known.insert(name.to_owned(), variable.clone());
        Ok(variable)
    }

    fn make(&self, name: &str, id: impl FnOnce() -> u32) -> Result<Variable, Invalid> {
        let (scope, rest) = name.split_once('.').unwrap_or((name, ""));
        let (home, limit) = match scope {
            "proc" => (Home::Process(Arc::default(), self.process_room.clone()), None),
            "sess" => (Home::Session, self.limits.sess),
            "txn" => (Home::Transaction(None), self.limits.txn),
            "req" => (Home::Transaction(Some(Side::Request)), self.limits.reqres),
            "res" => (Home::Transaction(Some(Side::Response)), self.limits.reqres),
            "check" => (Home::Check, self.limits.txn),
            _ => {
                let message = format!(
                    "the variable `{name}` must start with `proc.`, `sess.`, `txn.`, `req.`, `res.` or `check.`"
                );
                return Err(Invalid::new(message));
            }
        };
        if rest.is_empty()
            || !rest.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._".contains(&byte))
        {
            return Err(Invalid::new(format!(
                "the name of the variable `{name}` may have only letters, digits, `.` and `_`"
            )));
        }
        let limit = limit.map_or(usize::MAX, |limit| limit as usize);
        Ok(Variable { id: id(), home, limit, global: self.global_room.clone() })
    }
}

/// A name has one number for the life of the process, since a connection's variables outlast a reload.
fn number(name: &str) -> u32 {
    static NUMBERS: LazyLock<Mutex<HashMap<String, u32>>> = LazyLock::new(Mutex::default);
    let mut numbers = NUMBERS.lock().unwrap_or_else(PoisonError::into_inner);
    let next = numbers.len() as u32;
    *numbers.entry(name.to_owned()).or_insert(next)
}

/// A sample that owns its bytes.
#[derive(Clone, PartialEq)]
struct Value {
    /// With any bytes left out.
    shape: Sample<'static>,
    bytes: Vec<u8>,
}

impl Value {
    fn new(sample: Sample, mut bytes: Vec<u8>) -> Self {
        bytes.clear();
        bytes.extend_from_slice(bytes_of(sample));
        let shape = match sample {
            Sample::Bool(flag) => Sample::Bool(flag),
            Sample::Int(number) => Sample::Int(number),
            Sample::Ip(ip) => Sample::Ip(ip),
            Sample::Str(_) => Sample::Str(b""),
            Sample::Bin(_) => Sample::Bin(b""),
        };
        Self { shape, bytes }
    }

    fn sample<'a>(&self, scope: &Scope<'a>) -> Sample<'a> {
        match self.shape {
            Sample::Str(_) => Sample::Str(scope.copy(&self.bytes)),
            Sample::Bin(_) => Sample::Bin(scope.copy(&self.bytes)),
            scalar => scalar,
        }
    }

    fn borrow(&self) -> Sample<'_> {
        match self.shape {
            Sample::Str(_) => Sample::Str(&self.bytes),
            Sample::Bin(_) => Sample::Bin(&self.bytes),
            scalar => scalar,
        }
    }

    fn size(&self) -> usize {
        OVERHEAD_BYTES + self.bytes.len()
    }
}

fn bytes_of(sample: Sample<'_>) -> &[u8] {
    if let Sample::Str(bytes) | Sample::Bin(bytes) = sample { bytes } else { &[] }
}

/// The variables of one session or stream. There are few, so they are searched in a row.
#[derive(Default)]
pub(crate) struct Variables(RefCell<Store>);

#[derive(Default)]
struct Store {
    entries: Vec<(u32, Option<Side>, Value)>,
    spare: Vec<Vec<u8>>,
    /// The limit that the entries were taken from.
    global: Option<Arc<AtomicUsize>>,
}

impl Variables {
    #[inline]
    pub fn clear(&mut self) {
        let store = self.0.get_mut();
        while !store.entries.is_empty() {
            store.remove(0);
        }
    }

    /// It holds as many of them as the global limit has room for.
    pub fn copy(&self) -> Self {
        let own = self.0.borrow();
        let fits = |value: &Value| own.global.iter().all(|room| take(room, value.size()).is_some());
        let entries = own.entries.iter().filter(|entry| fits(&entry.2)).cloned().collect();
        Self(Store { entries, spare: Vec::new(), global: own.global.clone() }.into())
    }

    pub fn capacity_bytes(&self) -> usize {
        self.0.borrow().spare.iter().map(Vec::capacity).sum()
    }
}

impl Drop for Variables {
    fn drop(&mut self) {
        self.clear();
    }
}

impl Store {
    fn remove(&mut self, position: usize) {
        let (.., value) = self.entries.swap_remove(position);
        self.global.iter().for_each(|room| _ = room.fetch_add(value.size(), Relaxed));
        self.spare.push(value.bytes);
    }
}

fn take(room: &AtomicUsize, size: usize) -> Option<()> {
    room.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(size)).ok().map(drop)
}

impl Variable {
    pub fn is_process_wide(&self) -> bool {
        matches!(self.home, Home::Process(..))
    }

    /// Whether it can be set before there is a stream.
    pub fn outlives_streams(&self) -> bool {
        !matches!(self.home, Home::Transaction(_))
    }

    pub fn get<'a>(&self, scope: &Scope<'a>) -> Option<Sample<'a>> {
        let store = match &self.home {
            Home::Process(value, _) => {
                return value.load().as_ref().map(|value| value.sample(scope));
            }
            Home::Session => &scope.session.extra()?.variables,
            Home::Transaction(_) | Home::Check => self.of_transaction(scope)?,
        };
        let store = store.0.borrow();
        store.entries.iter().find(|entry| entry.0 == self.id).map(|entry| entry.2.sample(scope))
    }

    /// Sets it, or with `None` unsets it. A value that would pass a limit leaves it unset.
    pub fn set(&self, scope: &Scope, sample: Option<Sample>) -> Option<()> {
        let (store, side) = match &self.home {
            Home::Process(value, room) => return self.set_shared(value, room, sample),
            Home::Session => (&scope.session.ensure_extra().variables, None),
            Home::Transaction(side) => (self.of_transaction(scope)?, *side),
            Home::Check => (self.of_transaction(scope)?, None),
        };
        let store = &mut *store.0.borrow_mut();
        if let Some(position) = store.entries.iter().position(|entry| entry.0 == self.id) {
            store.remove(position);
        }
        let Some(sample) = sample else { return Some(()) };
        let size = OVERHEAD_BYTES + bytes_of(sample).len();
        let used: usize =
            store.entries.iter().filter(|entry| entry.1 == side).map(|entry| entry.2.size()).sum();
        let has_place = self.id & LATE == 0 || store.entries.len() < MAX_HELD;
        (has_place && used + size <= self.limit).then_some(())?;
        if let Some(room) = &self.global {
            take(room, size)?;
            store.global.get_or_insert_with(|| room.clone());
        }
        let value = Value::new(sample, store.spare.pop().unwrap_or_default());
        store.entries.push((self.id, side, value));
        Some(())
    }

    fn set_shared(
        &self,
        slot: &ArcSwapOption<Value>,
        room: &AtomicUsize,
        sample: Option<Sample>,
    ) -> Option<()> {
        let rooms = || [Some(room), self.global.as_deref()].into_iter().flatten();
        let value = sample.map(|sample| Arc::new(Value::new(sample, Vec::new())));
        let size = value.as_ref().map_or(0, |value| value.size());
        let taken = rooms().take_while(|room| take(room, size).is_some()).count();
        let fits = taken == rooms().count();
        let freed = if fits { slot.swap(value).map_or(0, |old| old.size()) } else { size };
        rooms().take(taken).for_each(|room| _ = room.fetch_add(freed, Relaxed));
        fits.then_some(())
    }

    fn of_transaction<'a>(&self, scope: &Scope<'a>) -> Option<&'a Variables> {
        let is_alive = match self.home {
            Home::Transaction(Some(side)) => side == scope.side,
            Home::Check => scope.txn.facts.frontend == crate::program::NO_FRONTEND,
            _ => true,
        };
        is_alive.then_some(&scope.txn.variables)
    }
}

type Guard = fn(old: Option<Sample>, new: Sample, variable: &Variable) -> bool;

const GUARDS: [(&str, Guard); 8] = [
    ("ifexists", |old, _, variable| old.is_some() || variable.is_process_wide()),
    ("ifnotexists", |old, _, variable| old.is_none() && !variable.is_process_wide()),
    ("ifempty", |_, new, _| matches!(new, Sample::Str([]) | Sample::Bin([]))),
    ("ifnotempty", |_, new, _| !matches!(new, Sample::Str([]) | Sample::Bin([]))),
    ("ifset", |old, _, _| old.is_some()),
    ("ifnotset", |old, _, _| old.is_none()),
    (
        "ifgt",
        |old, new, _| !matches!((old, new), (Some(Sample::Int(old)), Sample::Int(new)) if old <= new),
    ),
    (
        "iflt",
        |old, new, _| !matches!((old, new), (Some(Sample::Int(old)), Sample::Int(new)) if old >= new),
    ),
];

/// A variable, and the conditions under which `set-var` changes it.
pub struct Assignment {
    pub variable: Variable,
    guards: Vec<Guard>,
}

impl Assignment {
    /// From a name and the conditions behind it.
    pub fn new<'a>(
        names: &mut Names,
        mut words: impl Iterator<Item = &'a str>,
    ) -> Result<Self, Invalid> {
        let variable = names.get(words.next().unwrap_or_default())?;
        let guard = |word: &str| {
            let found = GUARDS.iter().find(|(name, _)| *name == word).map(|(_, guard)| *guard);
            found.ok_or_else(|| {
                Invalid::new(format!("unknown condition `{word}`"))
                    .suggest(word, GUARDS.map(|(name, _)| name))
            })
        };
        Ok(Self { variable, guards: words.map(guard).collect::<Result<_, _>>()? })
    }

    /// `None` if a limit stood in the way.
    pub fn assign(&self, scope: &Scope, sample: Sample) -> Option<()> {
        let old = if self.guards.is_empty() { None } else { self.variable.get(scope) };
        match self.guards.iter().all(|guard| guard(old, sample, &self.variable)) {
            true => self.variable.set(scope, Some(sample)),
            false => Some(()),
        }
    }
}
