//! Variables whose names come at run time.

use std::sync::LazyLock;

use arc_swap::ArcSwap;
use ringway_config::Invalid;

use super::{LATE, MAX_NAMES, Names, Variable};

/// The longest name of a `proc` variable that is made here.
const MAX_NAME_BYTES: usize = 256;

/// Every variable by name, for those who learn a name at run time. Reading it takes no lock.
pub struct Directory {
    known: ArcSwap<imbl::HashMap<String, Variable>>,
    /// It has the limits, and no names.
    maker: Names,
}

impl Directory {
    pub fn of(names: &Names) -> Self {
        let (process_room, global_room) = (names.process_room.clone(), names.global_room.clone());
        let maker = Names { process_room, global_room, ..Names::new(&names.limits) };
        Self { known: ArcSwap::from_pointee(names.known.clone().into_iter().collect()), maker }
    }

    pub(super) fn all(&self) -> impl Iterator<Item = (String, Variable)> + use<> {
        (**self.known.load()).clone().into_iter()
    }

    pub fn known(&self, name: &str) -> Option<Variable> {
        self.known.load().get(name).cloned()
    }

    /// A new `proc` variable needs `creates`. Any other is numbered by a keyed hash of its name, so
    /// that names from the network leave nothing behind.
    pub fn find(&self, name: &str, creates: bool) -> Result<Variable, Invalid> {
        static KEY: LazyLock<std::hash::RandomState> = LazyLock::new(<_>::default);
        if let Some(known) = self.known(name) {
            return Ok(known);
        }
        let id = std::hash::BuildHasher::hash_one(&*KEY, name) as u32 | LATE;
        let variable = self.maker.make(name, || id)?;
        if !variable.is_process_wide() {
            return Ok(variable);
        } else if !creates || name.len() > MAX_NAME_BYTES || self.known.load().len() >= MAX_NAMES {
            return Err(Invalid::new(format!("there is no variable `{name}`, and no room for it")));
        }
        self.known.rcu(|known| known.update_with(name.into(), variable.clone(), |first, _| first));
        Ok(self.known(name).unwrap_or(variable))
    }
}
