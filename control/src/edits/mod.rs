//! Changes made at run time, and the record that carries them over a reload.
//!
//! An edit copies the program, changes one part, and has the engine swap that in as a generation.

mod apply;
mod certificates;
mod objects;
mod settings;

use std::collections::BTreeMap;

use ringway_config::{Backend, Server};
use ringway_rules::Program;
use serde::{Deserialize, Serialize};

use crate::console::Console;
use crate::discovery::Found;
pub use apply::{Editor, Obstacle};
pub use objects::{WithoutNames, put_backend};
use settings::Setting;

/// How the running configuration differs from its files.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Edits {
    pub global: Changes,
    pub frontends: BTreeMap<String, Changes>,
    pub backends: BTreeMap<String, BackendEdits>,
    pub store: certificates::StoreEdits,
    /// How many objects have been added.
    additions: u64,
}

/// By the setting's name: its value in the files, and now.
pub type Changes = BTreeMap<String, (String, String)>;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct BackendEdits {
    pub own: ObjectEdits,
    pub servers: BTreeMap<String, ObjectEdits>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ObjectEdits {
    /// If a command added it: its place among all additions, and the words behind its name.
    pub added: Option<(u64, Vec<String>)>,
    pub changes: Changes,
    /// What DNS has last said of a server. It comes after the changes.
    pub found: Option<Found>,
}

impl Edits {
    pub fn is_empty(&self) -> bool {
        self.global.is_empty()
            && self.frontends.is_empty()
            && self.backends.is_empty()
            && self.store.is_empty()
    }

    /// The weight that a server of `backend` has in the files.
    pub fn initial_weight(&self, backend: &str, server: &Server) -> u32 {
        let initial = self.initial(backend, server, "weight");
        initial.and_then(|was| was.parse().ok()).unwrap_or(server.weight)
    }

    /// What the files give a server's `setting`, if that has been changed.
    pub fn initial(&self, backend: &str, server: &Server, setting: &str) -> Option<&str> {
        Some(&self.backends.get(backend)?.servers.get(&server.name)?.changes.get(setting)?.0)
    }

    /// Records a change for [`Self::reapply`] to make, and says whether it is one. `server` is as the
    /// files have it.
    pub fn propose(&mut self, backend: &str, server: &Server, setting: &str, value: &str) -> bool {
        let known = settings::SERVER.iter().find(|each| each.name == setting);
        let Some(was) = known.map(|known| (known.read)(server)).filter(|was| was != value) else {
            return false;
        };
        let servers = &mut self.backends.entry(backend.into()).or_default().servers;
        let changes = &mut servers.entry(server.name.clone()).or_default().changes;
        changes.insert(setting.into(), (was, value.into()));
        true
    }

    /// Records what DNS has said of a server, for [`Self::reapply`] to give it.
    pub fn propose_found(&mut self, backend: &str, server: &Server, found: Found) {
        let servers = &mut self.backends.entry(backend.into()).or_default().servers;
        servers.entry(server.name.clone()).or_default().found = Some(found);
    }

    /// Lays the edits over a program that was loaded anew, and returns those that still apply. Where
    /// the files have changed a setting too, or now have an object of the same name, they win.
    pub fn reapply(mut self, program: &mut Program) -> Self {
        if !self.global.is_empty() {
            program.change_global(|global| redo(&mut self.global, settings::GLOBAL, global));
        }
        self.store.reapply(program);
        let config = program.config().clone();
        let indices = config.frontends.iter().enumerate().map(|(index, each)| (&each.name, index));
        let indices: BTreeMap<_, _> = indices.collect();
        self.frontends.retain(|name, changes| {
            let Some(&index) = indices.get(name) else { return false };
            program.change_frontend(index, |frontend| redo(changes, settings::FRONTEND, frontend));
            !changes.is_empty()
        });
        let mut backends: Vec<_> = std::mem::take(&mut self.backends).into_iter().collect();
        backends.sort_by_key(|(_, edits)| edits.own.order());
        for (name, mut edits) in backends {
            let mut changed = program.clone();
            match edits.reapply(&name, &mut changed) {
                Ok(()) => *program = changed,
                Err(cause) => {
                    let text =
                        format!("backend {name} loses what was changed at run time: {cause}");
                    Console::new(false).warning(text);
                    continue;
                }
            }
            self.backends.extend((!edits.is_empty()).then_some((name, edits)));
        }
        self
    }
}

impl BackendEdits {
    fn is_empty(&self) -> bool {
        self.own.is_empty() && self.servers.is_empty()
    }

    fn reapply(&mut self, name: &str, program: &mut Program) -> Result<(), String> {
        let config = program.config().clone();
        let (index, mut backend) = match (config.find_backend(name), self.own.added.take()) {
            (Some(index), _) => (index, Backend::clone(&config.backends[index])),
            (None, Some(added)) => {
                objects::new_backend(program, name, &self.own.added.insert(added).1)?
            }
            (None, None) => {
                *self = Self::default();
                return Ok(());
            }
        };
        redo(&mut self.own.changes, settings::BACKEND, &mut backend);
        let declared =
            backend.servers.iter().enumerate().map(|(index, each)| (each.name.clone(), index));
        let declared: BTreeMap<_, _> = declared.collect();
        let mut servers: Vec<_> = std::mem::take(&mut self.servers).into_iter().collect();
        servers.sort_by_key(|(_, edits)| edits.order());
        for (name, mut edits) in servers {
            let index = match (declared.get(&name), edits.added.take()) {
                (Some(&index), _) => index,
                (None, Some(added)) => {
                    objects::add_server(&config, &mut backend, &name, &edits.added.insert(added).1)?
                }
                (None, None) => continue,
            };
            redo(&mut edits.changes, settings::SERVER, &mut backend.servers[index]);
            edits.found.take_if(|found| !found.apply(&mut backend.servers[index]));
            self.servers.extend((!edits.is_empty()).then_some((name, edits)));
        }
        objects::put_backend(program, index, backend)
    }
}

impl ObjectEdits {
    fn is_empty(&self) -> bool {
        self.added.is_none() && self.changes.is_empty() && self.found.is_none()
    }

    fn order(&self) -> Option<u64> {
        self.added.as_ref().map(|(order, _)| *order)
    }
}

/// Makes each change again if the files still have the value that it replaced, and forgets it if not.
fn redo<T: Clone>(changes: &mut Changes, settings: &[Setting<T>], object: &mut T) {
    changes.retain(|name, (was, now)| {
        let Some(setting) = settings.iter().find(|setting| setting.name == name) else {
            return false;
        };
        let mut changed = object.clone();
        let applies = (setting.read)(object) == *was && (setting.write)(&mut changed, now).is_ok();
        if applies {
            *object = changed;
        }
        applies
    });
}
