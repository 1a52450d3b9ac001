//! Asking the data cores what they hold, and having them end streams. No core spends more than a
//! page of streams on that in one turn.

use std::rc::Rc;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use ringway_runtime::observe::{self, Activity, TaskTimes};
use ringway_runtime::{Instant, spawn, yield_now};
use ringway_tables::{Merge, Record, Shard, Table};

use super::{Engine, watchdog};
use crate::backend::ServerState;
use crate::core::{Core, Message, SharedCores};
use crate::stats::Stat;
use crate::stream::{Ending, Rejected, StreamSummary};

/// How long a core may take to answer, and how long a full inbox is tried.
const PATIENCE: Duration = Duration::from_secs(5);
const RETRY_PAUSE: Duration = Duration::from_millis(1);
const RECORDS_AT_ONCE: usize = 1024;

/// Each method that returns a `Result` blocks until the cores have answered.
#[derive(Clone)]
pub struct Inspector(Arc<SharedCores>);

pub struct CoreActivity {
    pub runtime: Activity,
    pub cpu_time: Duration,
    pub accepted: u64,
    pub connections: u64,
    pub idle_server_connections: usize,
    pub workspaces: usize,
    pub spare_workspaces: usize,
    pub trims: u64,
}

pub struct ThreadState {
    pub thread_id: i32,
    pub cpu_time: Duration,
    /// How long its turn has lasted, and what it is running. `None` while it sleeps.
    pub turn: Option<(Duration, String)>,
}

/// One QUIC connection. Where there are two of something, this end's comes first.
pub struct QuicSummary {
    pub number: u64,
    /// Of its frontend, or of its backend and server.
    pub name: String,
    pub is_to_server: bool,
    pub is_established: bool,
    pub is_closing: bool,
    pub addresses: [std::net::SocketAddr; 2],
    pub ids: [Vec<u8>; 2],
    /// Smoothed, its variation, and the least.
    pub round_trip: [Duration; 3],
    pub window: usize,
    pub packet_bytes: usize,
    /// What the peer has yet to acknowledge, sent or not.
    pub held_bytes: usize,
    /// Received, sent and lost.
    pub packets: [usize; 3],
    /// Its idle timeout in ms, and its first limits on bytes and on streams.
    pub peer_limits: [u64; 3],
    pub glitches: u32,
    pub stream_count: usize,
    /// For some of them: the ID, whether its end has been read, and the output that waits.
    pub streams: Vec<(u64, bool, usize)>,
}

/// Whether a core is timing its tasks, and the times so far.
type Profile = (bool, Vec<(&'static str, TaskTimes)>);

impl Engine {
    pub fn inspector(&self) -> Inspector {
        Inspector(self.shared.clone())
    }

    /// Has every core end the streams that are now on `server`. It returns at once.
    pub fn shut_down_streams(&self, server: &ServerState, ending: Ending) {
        let (id, ordered_at, inspector) = (server.id, Instant::read(), self.inspector());
        let sweep = move |core: Rc<Core>| async move {
            let mut next = Some(0);
            while let Some(start) = next {
                next = core.traces.visit(start, |trace| {
                    if trace.server_id() == Some(id) && trace.began_by(ordered_at) {
                        trace.end(ending);
                    }
                });
                yield_now().await;
            }
        };
        let order = || Message::Job(Box::new(move |core| _ = spawn(sweep(core.clone()))));
        let inboxes = self.shared.inboxes.iter().enumerate();
        let refused: Vec<_> =
            inboxes.filter_map(|(core, inbox)| Some((core, inbox.send(order()).err()?))).collect();
        if !refused.is_empty() {
            let retry =
                move || refused.into_iter().for_each(|(core, order)| inspector.post(core, order));
            // Without a thread, those cores' streams are left to their timeouts.
            let _ = thread::Builder::new().name("helper".into()).spawn(retry);
        }
    }
}

impl Inspector {
    pub fn cores(&self) -> usize {
        self.0.inboxes.len()
    }

    /// The streams in one page of a core's list that began by `time`, and where the next page begins.
    pub fn streams(
        &self,
        (core, start): (usize, usize),
        time: Instant,
    ) -> Result<(Vec<StreamSummary>, Option<usize>), String> {
        self.ask(core, move |core| {
            let mut page = Vec::new();
            let next = core.traces.visit(start, |trace| {
                page.extend(trace.began_by(time).then(|| trace.summary()).flatten());
            });
            (page, next)
        })
    }

    /// One page of a core's QUIC connections, and where the next begins.
    pub fn quic(&self, core: usize, start: u64) -> Result<(Vec<QuicSummary>, Option<u64>), String> {
        #[cfg(feature = "http3")]
        use crate::mux::h3::summaries;
        #[cfg(not(feature = "http3"))]
        let summaries = |_| (Vec::new(), None);
        self.ask(core, move |_| summaries(start))
    }

    /// Says whether there was such a stream.
    pub fn shut_down_stream(&self, id: u32) -> Result<bool, String> {
        for core in 0..self.cores() {
            let mut next = Some(0);
            while let Some(start) = next {
                let is_found;
                (next, is_found) = self.ask(core, move |core| {
                    let mut is_found = false;
                    let next = core.traces.visit(start, |trace| {
                        if trace.id() == Some(id) {
                            trace.end(Ending::Killed);
                            is_found = true;
                        }
                    });
                    (next, is_found)
                })?;
                if is_found {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    pub fn rejected(&self) -> Result<Vec<Arc<Rejected>>, String> {
        Ok(self.ask_all(|core| core.rejections.all())?.concat())
    }

    pub fn activity(&self) -> Result<Vec<CoreActivity>, String> {
        self.ask_all(|core| {
            let count = |stat: Stat| core.shared.row.of_core(core.index)[stat as usize].get();
            CoreActivity {
                runtime: observe::activity(),
                cpu_time: core.shared.pulses[core.index]
                    .get()
                    .map_or(Duration::ZERO, |pulse| pulse.cpu_time()),
                accepted: count(Stat::Total),
                connections: count(Stat::Active),
                idle_server_connections: core.idle_connections.get(),
                workspaces: core.traces.count().max(core.workspaces.spare()),
                spare_workspaces: core.workspaces.spare(),
                trims: core.trims.get(),
            }
        })
    }

    pub fn profiles(&self) -> Result<Vec<Profile>, String> {
        self.ask_all(|_| observe::profile())
    }

    pub fn reset_profiles(&self) -> Result<(), String> {
        self.ask_all(|_| observe::reset_profile()).map(drop)
    }

    /// This needs no answer, so it shows a core that is stuck.
    pub fn threads(&self) -> Vec<ThreadState> {
        let pulses = self.0.pulses.iter().filter_map(|pulse| pulse.get());
        pulses
            .map(|pulse| ThreadState {
                thread_id: pulse.thread_id,
                cpu_time: pulse.cpu_time(),
                turn: pulse.busy_since().map(|since| {
                    (Instant::read().since(since), watchdog::occupation(&self.0, pulse))
                }),
            })
            .collect()
    }

    pub fn generation(&self) -> Arc<crate::Generation> {
        self.0.current.load().generation.clone()
    }

    /// Has the owner of a table's shard do `work`, which must be brief.
    pub fn edit_table<T: Send + 'static>(
        &self,
        (table, shard): (&Arc<Table>, usize),
        work: impl FnOnce(Shard) -> T + Send + 'static,
    ) -> Result<T, String> {
        let table = table.clone();
        self.ask(table.owner(shard), move |core| core.desk.edit(&table, shard, work))
    }

    /// Puts `records` into a table.
    pub fn learn(
        &self,
        table: &Arc<Table>,
        records: Vec<Record>,
        merge: Merge,
    ) -> Result<(), String> {
        let mut shards = vec![Vec::new(); table.shards()];
        records.into_iter().for_each(|record| shards[table.key(&record.key).shard].push(record));
        for (shard, records) in shards.into_iter().enumerate() {
            let mut records = records.into_iter();
            while records.len() > 0 {
                let page: Vec<_> = records.by_ref().take(RECORDS_AT_ONCE).collect();
                // The records come back, so that no data core has to free them.
                self.edit_table((table, shard), move |shard| {
                    page.iter().for_each(|record| shard.learn(record, merge));
                    page
                })?;
            }
        }
        Ok(())
    }

    /// Has the control core tell the operator.
    pub fn warn(&self, text: String) {
        let _ = self.0.control.send(crate::core::Report::Notice(text));
    }

    fn ask_all<T: Send + 'static>(&self, job: fn(&Core) -> T) -> Result<Vec<T>, String> {
        (0..self.cores()).map(|core| self.ask(core, job)).collect()
    }

    fn ask<T: Send + 'static>(
        &self,
        core: usize,
        job: impl FnOnce(&Core) -> T + Send + 'static,
    ) -> Result<T, String> {
        let (sender, answer) = mpsc::sync_channel(1);
        self.post(core, Message::Job(Box::new(move |core| _ = sender.send(job(core)))));
        let silence = |_| format!("Thread {} does not answer; see 'show threads'.", core + 1);
        answer.recv_timeout(PATIENCE).map_err(silence)
    }

    fn post(&self, core: usize, mut message: Message) {
        let deadline = Instant::read() + PATIENCE;
        while let Err(refused) = self.0.inboxes[core].send(message)
            && Instant::read() < deadline
        {
            message = refused;
            thread::sleep(RETRY_PAUSE);
        }
    }
}
