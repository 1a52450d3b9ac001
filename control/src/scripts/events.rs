//! The events of `core.event_sub`. A server is compared with what was last told of it, so that each
//! change is told once and in order, whichever way it came about.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::time::Duration;

use ringway_config::script::Status;
use ringway_lua::Value;
use ringway_proxy::{Generation, Health, SharedBackend, Stat};
use ringway_rules::Scripts;

use crate::running::Running;

/// By the ID of a server's state. It is empty without scripts.
#[derive(Default)]
pub struct Servers {
    told: RefCell<HashMap<u64, Told>>,
    revisions: Cell<u64>,
}

#[derive(Clone, Copy, PartialEq)]
struct Told {
    state: &'static str,
    /// Parallel to [`FLAGS`].
    admin: [bool; 7],
}

const FLAGS: [&str; 7] = ["MAINT", "FMAINT", "IMAINT", "RMAINT", "DRAIN", "FDRAIN", "IDRAIN"];

/// What may have changed a server.
#[derive(Clone, Copy)]
pub enum Occasion {
    Check(Check),
    Other(&'static str),
}

#[derive(Clone, Copy)]
pub struct Check {
    pub status: Status,
    pub code: Option<u32>,
    pub took: Duration,
    pub is_agent: bool,
    /// The health counter, `rise` and `fall`.
    pub health: [u32; 3],
}

impl Servers {
    /// The scripts of a new load hear nothing of what came before it.
    pub fn start_afresh(&self, running: &Running, generation: &Generation) {
        let mut told = self.told.borrow_mut();
        told.clear();
        let Some(scripts) = &generation.program.scripts else { return };
        for backend in &generation.backends {
            let live = (0..backend.servers.len())
                .filter(|&index| !backend.config.servers[index].is_deleted);
            told.extend(
                live.map(|index| (backend.servers[index].state.id, Told::of(backend, index))),
            );
        }
        for (backend, edits) in &running.edits.borrow().backends {
            for (server, _) in edits.servers.iter().filter(|(_, own)| own.added.is_some()) {
                scripts.note_added(format!("{backend}/{server}"), self.next_revision());
            }
        }
    }

    /// Tells what an edit has made of the backend at `index`, which was `old`.
    pub fn follow(&self, running: &Running, index: usize, old: Option<&SharedBackend>) {
        let generation = running.engine.generation();
        let (Some(scripts), backend) = (&generation.program.scripts, &generation.backends[index])
        else {
            return;
        };
        let id = |backend: &SharedBackend, index: usize| {
            backend
                .config
                .servers
                .get(index)
                .filter(|own| !own.is_deleted)
                .map(|_| backend.servers[index].state.id)
        };
        for (old, position) in
            old.into_iter().flat_map(|old| (0..old.servers.len()).map(move |at| (old, at)))
        {
            if let Some(gone) = id(old, position).filter(|&own| id(backend, position) != Some(own))
            {
                self.told.borrow_mut().remove(&gone);
                announce(scripts, (old, position), "SERVER_DEL", None);
            }
        }
        for (position, own) in
            (0..backend.servers.len()).filter_map(|at| Some((at, id(backend, at)?)))
        {
            if self.told.borrow().contains_key(&own) {
                self.observe(&generation, (index, position), Occasion::Other("changed from CLI"));
            } else {
                self.told.borrow_mut().insert(own, Told::of(backend, position));
                scripts.note_added(path(backend, position), self.next_revision());
                announce(scripts, (backend, position), "SERVER_ADD", None);
            }
        }
    }

    pub fn checked(&self, generation: &Generation, (backend, index): (usize, usize), check: Check) {
        if let Some(scripts) = &generation.program.scripts {
            announce(
                scripts,
                (&generation.backends[backend], index),
                "SERVER_CHECK",
                Some(("check", check.into())),
            );
        }
    }

    /// Tells of the ways in which a server has changed.
    pub fn observe(
        &self,
        generation: &Generation,
        (backend, index): (usize, usize),
        occasion: Occasion,
    ) {
        let Some(scripts) = &generation.program.scripts else { return };
        let place @ (backend, _) = (&*generation.backends[backend], index);
        let (new, shared) = (Told::of(backend, index), &backend.servers[index]);
        let old = self
            .told
            .borrow_mut()
            .get_mut(&shared.state.id)
            .map(|told| std::mem::replace(told, new));
        let Some(old) = old.filter(|old| *old != new) else { return };
        let (cause, check) = match occasion {
            Occasion::Check(check) => ("", Some(check)),
            Occasion::Other(cause) => (cause, None),
        };
        let (requeued, is_admin) = (shared.row.total(Stat::Queued), old.admin != new.admin);
        if old.state != new.state {
            if old.state == "STOPPED" || new.state == "STOPPED" {
                announce(
                    scripts,
                    place,
                    if new.state == "STOPPED" { "SERVER_DOWN" } else { "SERVER_UP" },
                    None,
                );
            }
            let state = Value::record([
                ("admin", is_admin.into()),
                ("check", check.into()),
                ("cause", cause.into()),
                ("old_state", old.state.into()),
                ("new_state", new.state.into()),
                ("requeued", requeued.into()),
            ]);
            announce(scripts, place, "SERVER_STATE", Some(("state", state)));
        }
        if is_admin {
            let admin = Value::record([
                ("cause", cause.into()),
                ("old_admin", old.flags()),
                ("new_admin", new.flags()),
                ("requeued", requeued.into()),
            ]);
            announce(scripts, place, "SERVER_ADMIN", Some(("admin", admin)));
        }
    }

    fn next_revision(&self) -> u64 {
        self.revisions.update(|count| count + 1);
        self.revisions.get()
    }
}

impl Told {
    fn of(backend: &SharedBackend, index: usize) -> Self {
        let (config, shared) = (&backend.config.servers[index], &backend.servers[index].state);
        let health = shared.health();
        let (inherits_maintenance, inherits_drain) =
            (health == Health::Maintenance, health == Health::Draining);
        let is_in_maintenance = config.is_in_maintenance() || inherits_maintenance;
        let state = match health {
            _ if is_in_maintenance || health == Health::Down => "STOPPED",
            Health::Stopping => "STOPPING",
            _ => "RUNNING",
        };
        let admin = [
            is_in_maintenance,
            config.disabled,
            inherits_maintenance,
            config.is_unresolved,
            config.draining || inherits_drain,
            config.draining,
            inherits_drain,
        ];
        Self { state, admin }
    }

    /// Scripts look a flag up by its name.
    fn flags(self) -> Value {
        let set = FLAGS.into_iter().zip(self.admin).filter(|(_, is_set)| *is_set);
        Value::Record(set.map(|(name, _)| (name.into(), true.into())).collect())
    }
}

impl From<Check> for Value {
    fn from(Check { status, code, took, is_agent, health: [cur, rise, fall] }: Check) -> Self {
        let result = match status {
            Status::Stopping => "CONDPASS",
            _ if status.passes() => "PASSED",
            _ => "FAILED",
        };
        let reason = [
            ("short", status.code().into()),
            ("desc", status.description().into()),
            ("code", code.into()),
        ];
        Self::record([
            ("result", result.into()),
            ("agent", is_agent.into()),
            ("duration", (took.as_millis() as u64).into()),
            ("reason", Self::record(reason)),
            (
                "health",
                Self::record([("cur", cur.into()), ("rise", rise.into()), ("fall", fall.into())]),
            ),
        ])
    }
}

fn path(backend: &SharedBackend, index: usize) -> String {
    format!("{}/{}", backend.config.name, backend.config.servers[index].name)
}

fn announce(
    scripts: &Scripts,
    (backend, index): (&SharedBackend, usize),
    kind: &'static str,
    more: Option<(&'static str, Value)>,
) {
    let (path, server) = (path(backend, index), &backend.config.servers[index]);
    let revision = scripts.revision(&path);
    scripts.announce(&path, kind, &|| {
        let own = [
            ("name", server.name.as_str().into()),
            ("puid", server.id.into()),
            ("rid", revision.into()),
            ("proxy_name", backend.config.name.as_str().into()),
            ("proxy_uuid", backend.config.id.into()),
        ];
        Value::Record(
            own.into_iter().chain(more.clone()).map(|(name, value)| (name.into(), value)).collect(),
        )
    });
}
