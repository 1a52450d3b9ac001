//! What a new process goes on from: the last one's edits, health and counters.

use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;
use std::time::Duration;

use ringway_proxy::{Engine, Health, Predecessor, Stat, Totals};
use serde::{Deserialize, Serialize};

use crate::certificates::ocsp;
use crate::edits::Edits;
use crate::executor::{self, Task};
use crate::running::Running;
use crate::stored::Stored;
use crate::tables::Invitation;

/// How often the file of a process that is draining is read again.
const FOLLOW_INTERVAL: Duration = Duration::from_secs(1);
const VERSION: u32 = 1;

/// It passes between releases, so a field is only ever added, and a new field has a default.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Handover {
    version: u32,
    edits: Edits,
    tables: Option<Invitation>,
    key_sets: Vec<crate::key_sets::Fetched>,
    ocsp_responses: Vec<(String, String)>,
    /// The names of the backend and of the server.
    down: Vec<(String, String)>,
    stopping: Vec<(String, String)>,
    /// Of those that would start down.
    up: Vec<(String, String)>,
    /// Of those that their agent holds down.
    held_down: Vec<(String, String)>,
    /// By the object's title: whether its counters were in a file, and those that are not zero.
    counters: HashMap<String, (bool, BTreeMap<String, u64>)>,
}

/// The state of this process, as text.
pub async fn for_handover(running: &Running) -> Option<String> {
    let (generation, edits) = (running.engine.generation(), running.edits.borrow().clone());
    let (tables, key_sets) = (running.tables.invite(running), running.key_sets.for_handover());
    let gather = move || {
        let mut handover =
            Handover { version: VERSION, edits, tables, key_sets, ..Handover::default() };
        handover.ocsp_responses = ocsp::for_handover(&generation.program);
        for backend in &generation.backends {
            for (server, shared) in backend.config.servers.iter().zip(&backend.servers) {
                let list = match shared.state.health() {
                    _ if shared.row.history().is_agent_down => &mut handover.held_down,
                    Health::Down => &mut handover.down,
                    Health::Stopping => &mut handover.stopping,
                    _ if !server.check.starts_up() => &mut handover.up,
                    _ => continue,
                };
                list.push((backend.config.name.clone(), server.name.clone()));
            }
        }
        generation.visit_rows(|object, row| {
            let totals = Stat::ALL.iter().filter(|(stat, _)| stat.accumulates());
            let totals =
                totals.map(|&(stat, name)| (name, row.total(stat))).filter(|&(_, total)| total > 0);
            let totals: BTreeMap<_, _> = totals.map(|(name, total)| (name.into(), total)).collect();
            if !totals.is_empty() {
                handover.counters.insert(object.to_string(), (row.is_filed(), totals));
            }
        });
        serde_json::to_string(&handover).ok()
    };
    executor::offload(gather).await.ok()?
}

/// Takes up what [`for_handover`] gave. What no longer applies is left out. The stick tables are
/// yet to be fetched.
pub fn from_handover(running: &Rc<Running>, text: &str) -> Option<Invitation> {
    let handover = match serde_json::from_str::<Handover>(text) {
        Ok(handover) if handover.version == VERSION => handover,
        _ => {
            running.warn("the old process's state is in a form that this one cannot read");
            return None;
        }
    };
    let downs = Downs::note(&running.engine);
    adopt(running, handover.edits);
    running.key_sets.take_over(handover.key_sets);
    let generation = running.engine.generation();
    ocsp::take_over(&generation.program, &handover.ocsp_responses);
    let find =
        |(backend, server): &(String, String)| generation.config.find_server(backend, server);
    let lists = [
        (handover.down, Health::Down),
        (handover.stopping, Health::Stopping),
        (handover.up, Health::Up),
    ];
    for (list, health) in lists {
        for place in list.iter().filter_map(find) {
            let check = generation.config.backends[place.0].servers[place.1].check;
            if check.enabled || !check.starts_up() {
                running.checks.restore(running, place, health);
            }
        }
    }
    let held_down = handover.held_down.iter().filter_map(find);
    held_down.for_each(|place| running.checks.restore_agent(running, place));
    downs.go_back(&running.engine);
    generation.visit_rows(|object, row| {
        let Some((was_filed, totals)) = handover.counters.get(&object.to_string()) else { return };
        // What lies in a file comes from there.
        for (name, &total) in totals.iter().filter(|_| !(*was_filed && row.is_filed())) {
            Stat::named(name)
                .filter(|stat| stat.accumulates())
                .inspect(|&stat| row.adjust(stat, total));
        }
    });
    handover.tables
}

/// Takes up the text files, at a start with no handover. An `shm-stats-file` is newer than any of them.
pub fn from_stored(running: &Rc<Running>, stored: Stored, has_shm_file: bool) {
    let downs = Downs::note(&running.engine);
    adopt(running, stored.states.edits(running));
    stored.states.restore_health(running);
    downs.go_back(&running.engine);
    stored.counts.apply(&running.engine.generation(), has_shm_file);
}

/// To start as the last process left off is no change from up to down.
struct Downs(HashMap<usize, u64>);

impl Downs {
    fn note(engine: &Engine) -> Self {
        let mut counts = HashMap::new();
        engine.generation().visit_rows(|_, row| {
            counts.extend(row.is_filed().then(|| (row.identity(), row.total(Stat::Downs))));
        });
        Self(counts)
    }

    fn go_back(self, engine: &Engine) {
        engine.refresh_all();
        engine.generation().visit_rows(|_, row| {
            let before = self.0.get(&row.identity()).copied().unwrap_or(0);
            row.adjust(Stat::Downs, before.wrapping_sub(row.total(Stat::Downs)));
        });
    }
}

fn adopt(running: &Rc<Running>, edits: Edits) {
    if !edits.is_empty() {
        let mut program = running.engine.generation().program.clone();
        let edits = edits.reapply(&mut program);
        let planned =
            running.engine.planner().plan(program, &running.sockets.borrow(), &mut Vec::new());
        match planned {
            Ok(next) => {
                running.engine.commit(next);
                running.edits.replace(edits);
                running.follow_reload();
            }
            Err(error) => {
                running.warn(&format!("cannot keep the changes made at run time: {error}"))
            }
        }
    }
}

/// The counts in the last process's `shm-stats-file`.
pub struct Legacy {
    /// While that process drains.
    file: Option<Predecessor>,
    /// Those of objects that the files lack, which a handover may yet add.
    unplaced: Totals,
}

impl Legacy {
    /// Adds those so far.
    pub fn take(engine: &Engine, mut file: Predecessor) -> std::io::Result<Self> {
        let is_alive = file.is_alive();
        let unplaced = add_totals(engine, file.take()?);
        Ok(Self { file: is_alive.then_some(file), unplaced })
    }

    /// Adds the rest, until that process has ended.
    pub fn follow(mut self, running: &Rc<Running>) -> Task {
        add_totals(&running.engine, self.unplaced);
        let running = running.clone();
        executor::spawn(async move {
            while let Some(mut file) = self.file.take() {
                let read = move || {
                    let is_alive = file.is_alive();
                    (file.take(), is_alive.then_some(file))
                };
                match executor::offload(read).await {
                    Ok((Ok(totals), file)) => {
                        add_totals(&running.engine, totals);
                        self.file = file;
                    }
                    Ok((Err(error), _)) | Err(error) => {
                        running.warn(&format!("cannot read the old `shm-stats-file`: {error}"));
                    }
                }
                executor::sleep(FOLLOW_INTERVAL).await;
            }
        })
    }
}

/// Returns those that have no object.
fn add_totals(engine: &Engine, mut totals: Totals) -> Totals {
    engine.generation().visit_rows(|object, row| {
        let found = row.guid().and_then(|guid| totals.remove(&(object.kind, guid.to_owned())));
        found.into_iter().flatten().for_each(|(stat, amount)| row.adjust(stat, amount));
    });
    totals
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    fn includes(whole: &Value, part: &Value) -> bool {
        match part {
            Value::Object(fields) => fields.iter().all(|(name, own)| includes(&whole[name], own)),
            Value::Array(items) => {
                items.iter().enumerate().all(|(at, own)| includes(&whole[at], own))
            }
            _ => whole == part,
        }
    }

    #[test]
    fn every_field_of_the_first_release_is_read() {
        for line in include_str!("../../tests/samples/1/handovers.jsonl").lines() {
            let read =
                serde_json::to_value(serde_json::from_str::<Handover>(line).unwrap()).unwrap();
            assert!(includes(&read, &serde_json::from_str(line).unwrap()), "{read}");
        }
    }
}
