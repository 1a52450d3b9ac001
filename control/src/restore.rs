//! What a new process goes on from: the last one's edits, health and counters.

use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;
use std::time::Duration;

use ringway_proxy::{Health, Predecessor, Stat};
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
    forget_downs(running);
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
    adopt(running, stored.states.edits(running));
    stored.states.restore_health(running);
    forget_downs(running);
    stored.counts.apply(&running.engine.generation(), has_shm_file);
}

/// To start as the last process left off is no change from up to down.
fn forget_downs(running: &Running) {
    running.engine.refresh_all();
    let generation = running.engine.generation();
    generation.visit_rows(|_, row| row.adjust(Stat::Downs, row.total(Stat::Downs).wrapping_neg()));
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

/// Adds the counts in the last process's `shm-stats-file`: now, and again until that has ended.
pub fn from_stats_file(running: &Rc<Running>, mut file: Predecessor) -> Task {
    let is_alive = file.is_alive();
    add_totals(running, file.take());
    let running = running.clone();
    executor::spawn(async move {
        let mut following = is_alive.then_some(file);
        while let Some(mut file) = following.take() {
            executor::sleep(FOLLOW_INTERVAL).await;
            let read = move || {
                let is_alive = file.is_alive();
                (file.take(), is_alive.then_some(file))
            };
            if let Ok((totals, file)) = executor::offload(read).await {
                following = file.filter(|_| totals.is_ok());
                add_totals(&running, totals);
            }
        }
    })
}

fn add_totals(running: &Running, totals: std::io::Result<ringway_proxy::Totals>) {
    let totals = match totals {
        Ok(totals) => totals,
        Err(error) => {
            return running.warn(&format!("cannot read the old `shm-stats-file`: {error}"));
        }
    };
    running.engine.generation().visit_rows(|object, row| {
        let found = row.guid().and_then(|guid| totals.get(&(object.kind, guid.to_owned())));
        found.into_iter().flatten().for_each(|&(stat, amount)| row.adjust(stat, amount));
    });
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
