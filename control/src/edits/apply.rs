//! Carrying out one edit.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use ringway_config::{Backend, Config};
use ringway_proxy::{Change, Generation, Health, Stat};
use ringway_rules::{Object, Program};

use super::settings::{self, Setting};
use super::{BackendEdits, Changes, objects};
use crate::discovery::Found;
use crate::executor::Turn;
use crate::running::Running;

/// The right to make one edit. Its indices are those of [`Self::config`]. An error changes nothing.
pub struct Editor<'a> {
    pub(super) running: &'a Rc<Running>,
    generation: Arc<Generation>,
    _turn: Turn<'a>,
}

/// A setting's name, and its value before and after.
type Written = Vec<(&'static str, String, String)>;

/// Why something cannot be deleted, and whether that may pass by itself.
pub struct Obstacle(pub &'static str, pub bool);

impl<'a> Editor<'a> {
    /// Waits for any reload to end.
    pub async fn new(running: &'a Rc<Running>) -> Self {
        let turn = running.turn.take().await;
        Self { running, generation: running.engine.generation(), _turn: turn }
    }

    pub fn config(&self) -> &Arc<Config> {
        &self.generation.config
    }

    /// Gives a server the `values`, each with the name of its setting.
    pub fn set_server(
        self,
        (index, server): (usize, usize),
        values: &[(&str, &str)],
    ) -> Result<(), String> {
        let values = values.iter().map(|&(name, value)| (name, value.into())).collect();
        self.set_servers(index, &BTreeMap::from([(server, values)]))
    }

    /// The same for several servers of one backend, by their indices.
    pub fn set_servers(
        self,
        index: usize,
        all: &BTreeMap<usize, Vec<(&str, String)>>,
    ) -> Result<(), String> {
        let (mut backend, mut written) =
            (Backend::clone(&self.config().backends[index]), Vec::new());
        for (&server, values) in all {
            let values: Vec<_> = values.iter().map(|(name, value)| (*name, &**value)).collect();
            let server = &mut backend.servers[server];
            written.push((server.name.clone(), write(settings::SERVER, server, &values)?));
        }
        self.put_backend(index, backend, |edits| {
            for (name, written) in written {
                record(&mut edits.servers.entry(name.clone()).or_default().changes, written);
                if edits.servers[&name].is_empty() {
                    edits.servers.remove(&name);
                }
            }
        })
    }

    /// Gives servers of one backend, each by its index, what DNS has said of them.
    pub fn discover(self, index: usize, all: Vec<(usize, Found)>) -> Result<(), String> {
        let mut backend = Backend::clone(&self.config().backends[index]);
        all.iter().for_each(|(server, found)| _ = found.apply(&mut backend.servers[*server]));
        self.put_backend(index, backend, |edits| {
            for (server, found) in all {
                let name = self.config().backends[index].servers[server].name.clone();
                let own = edits.servers.entry(name).or_default();
                own.changes.remove("addr");
                own.found = Some(found);
            }
        })
    }

    pub fn set_backend(self, index: usize, values: &[(&str, &str)]) -> Result<(), String> {
        let mut backend = Backend::clone(&self.config().backends[index]);
        let written = write(settings::BACKEND, &mut backend, values)?;
        self.put_backend(index, backend, |edits| record(&mut edits.own.changes, written))
    }

    pub fn set_frontend(self, index: usize, values: &[(&str, &str)]) -> Result<(), String> {
        let (mut program, mut written) = (self.program(), Ok(Vec::new()));
        program.change_frontend(index, |frontend| {
            written = write(settings::FRONTEND, frontend, values)
        });
        let (written, name) = (written?, self.config().frontends[index].name.clone());
        self.swap(program, Change::Frontend(index))?;
        record(self.running.edits.borrow_mut().frontends.entry(name).or_default(), written);
        Ok(())
    }

    /// Stops a frontend's listening until the next reload.
    pub fn shut_down_frontend(self, index: usize) -> Result<(), String> {
        let mut program = self.program();
        program.change_frontend(index, |frontend| {
            (frontend.is_paused, frontend.is_shut_down) = (true, true)
        });
        self.swap(program, Change::Frontend(index))
    }

    pub fn set_global(self, values: &[(&str, &str)]) -> Result<(), String> {
        let (mut program, mut written) = (self.program(), Ok(Vec::new()));
        program.change_global(|global| written = write(settings::GLOBAL, global, values));
        let written = written?;
        self.swap(program, Change::Global)?;
        record(&mut self.running.edits.borrow_mut().global, written);
        Ok(())
    }

    pub fn add_server(self, index: usize, name: &str, words: &[&str]) -> Result<(), String> {
        let (order, words) = self.addition(words);
        let mut backend = Backend::clone(&self.config().backends[index]);
        objects::add_server(self.config(), &mut backend, name, &words)?;
        let added = Some((order, words));
        self.put_backend(index, backend, |edits| {
            edits.servers.entry(name.into()).or_default().added = added
        })
    }

    pub fn add_backend(self, name: &str, words: &[&str]) -> Result<(), String> {
        let (order, words) = self.addition(words);
        let (index, backend) = objects::new_backend(&self.generation.program, name, &words)?;
        let added = Some((order, words));
        self.put_backend(index, backend, |edits| edits.own.added = added)
    }

    pub fn server_obstacle(&self, (backend, server): (usize, usize)) -> Option<Obstacle> {
        let shared = &self.generation.backends[backend];
        let is_tracked = self.running.checks.is_tracked(shared.servers[server].state.id);
        Some(if is_tracked || self.generation.program.names(Object::Server(backend, server)) {
            Obstacle(
                "This server cannot be removed at runtime due to other configuration elements pointing to it.",
                false,
            )
        } else if !shared.config.servers[server].disabled
            && shared.servers[server].state.health() != Health::Maintenance
        {
            Obstacle("Only servers in maintenance mode can be deleted.", false)
        } else if shared.servers[server].row.total(Stat::Active) > 0 {
            Obstacle("Server still has connections attached to it, cannot remove it.", true)
        } else {
            return None;
        })
    }

    pub fn backend_obstacle(&self, index: usize) -> Option<Obstacle> {
        let shared = &self.generation.backends[index];
        let is_half = |own: &Arc<ringway_config::Frontend>| own.id == shared.config.id;
        Some(if self.config().frontends.iter().any(is_half) {
            Obstacle("Cannot delete a listen section.", false)
        } else if self.generation.program.names(Object::Backend(index)) {
            Obstacle(
                "This proxy cannot be removed at runtime due to other configuration elements pointing to it.",
                false,
            )
        } else if !(shared.config.unpublished || shared.config.disabled) {
            Obstacle("Backend must be unpublished prior to its deletion.", false)
        } else if !shared.config.servers.is_empty() {
            Obstacle("Only a backend without server can be deleted.", false)
        } else if shared.row.total(Stat::Active) > 0 {
            Obstacle("Backend still has attached streams on it.", true)
        } else {
            return None;
        })
    }

    pub fn delete_server(self, (index, server): (usize, usize)) -> Result<(), String> {
        self.server_obstacle((index, server)).map_or(Ok(()), |Obstacle(cause, _)| Err(cause))?;
        let mut backend = Backend::clone(&self.config().backends[index]);
        let name = backend.servers[server].name.clone();
        objects::delete_server(&mut backend, server);
        self.put_backend(index, backend, |edits| _ = edits.servers.remove(&name))
    }

    pub fn delete_backend(self, index: usize) -> Result<(), String> {
        self.backend_obstacle(index).map_or(Ok(()), |Obstacle(cause, _)| Err(cause))?;
        self.put_backend(
            index,
            Backend { is_deleted: true, disabled: true, ..Backend::default() },
            |_| (),
        )?;
        self.running.edits.borrow_mut().backends.remove(&self.config().backends[index].name);
        Ok(())
    }

    fn addition(&self, words: &[&str]) -> (u64, Vec<String>) {
        let mut edits = self.running.edits.borrow_mut();
        edits.additions += 1;
        (edits.additions, words.iter().map(|&word| word.into()).collect())
    }

    pub(super) fn program(&self) -> Program {
        self.generation.program.clone()
    }

    pub(super) fn swap(&self, program: Program, change: Change) -> Result<(), String> {
        self.running.engine.change(program, change).map_err(|error| error.to_string())
    }

    /// Swaps `backend` in, and lets `note` record that.
    fn put_backend(
        &self,
        index: usize,
        backend: Backend,
        note: impl FnOnce(&mut BackendEdits),
    ) -> Result<(), String> {
        let (mut program, name) = (self.program(), backend.name.clone());
        objects::put_backend(&mut program, index, backend)?;
        self.swap(program, Change::Backend(index))?;
        self.running.scripts.servers.follow(
            self.running,
            index,
            self.generation.backends.get(index).map(|old| &**old),
        );
        self.running.checks.follow(self.running, index, self.generation.backends.get(index));
        self.running.discovery.follow(self.running, index);
        let backends = &mut self.running.edits.borrow_mut().backends;
        note(backends.entry(name.clone()).or_default());
        if backends[&name].is_empty() {
            backends.remove(&name);
        }
        Ok(())
    }
}

fn write<T>(
    settings: &[Setting<T>],
    object: &mut T,
    values: &[(&str, &str)],
) -> Result<Written, String> {
    let write = |&(name, text): &(&str, &str)| {
        let setting = settings.iter().find(|setting| setting.name == name);
        let setting = setting.ok_or_else(|| format!("'{name}' cannot be changed at run time."))?;
        let before = (setting.read)(object);
        (setting.write)(object, text)?;
        Ok((setting.name, before, (setting.read)(object)))
    };
    values.iter().map(write).collect()
}

/// A setting that is back at its value in the files is no longer a change.
fn record(changes: &mut Changes, written: Written) {
    for (name, before, after) in written {
        let was = changes.remove(name).map_or(before, |(was, _)| was);
        changes.extend((was != after).then(|| (name.into(), (was, after))));
    }
}
