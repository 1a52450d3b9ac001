//! A data core's thread, from its start to its exit.

use std::ops::ControlFlow;
use std::rc::Rc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, mpsc};

use ringway_config::Profiling;
use ringway_runtime::observe::{ProfileMode, set_profiling};
use ringway_runtime::{
    AttachedInbox, Inbox, Runtime, Unsupported, now, os, spawn, wake_all, yield_now,
};

use super::{Core, INBOX_CAPACITY, Message, Report, SharedCores, View};
use crate::engine::{CorePlan, StartError};
use crate::frontend::Listeners;
use crate::log::Logger;
use crate::stats::Stat;
use crate::{backend, lease};

/// All that a core starts with.
pub struct Launch {
    pub index: usize,
    pub plan: CorePlan,
    pub ring_entries: u32,
    pub shared: Arc<SharedCores>,
    pub inbox: Inbox<Message>,
    pub started: mpsc::Sender<Result<(), StartError>>,
}

/// Serves until the engine is dropped.
pub fn run(launch: Launch) {
    let Launch { index, plan, ring_entries, shared, inbox, started } = launch;
    let runtime = place(index, &plan, &shared).and_then(|()| {
        Runtime::with_ring_entries(ring_entries)
            .map_err(|error| StartError::new(Unsupported::from(error).to_string()))
    });
    // The engine waits for the senders to be dropped, and stops listening at the first error.
    let mut runtime = match runtime {
        Ok(runtime) => runtime,
        Err(error) => return drop(started.send(Err(error))),
    };
    shared.pulses[index].get_or_init(|| runtime.pulse());
    let _fatal = AbortOnPanic;
    let core = Rc::new(Core::new(index, shared));
    let panicked = core.clone();
    runtime.on_task_panic(move || {
        panicked.counts.increment(Stat::Panics);
        panicked.notice(|| format!("thread {}: a panic closed one connection", index + 1));
    });
    runtime.block_on(async {
        let mut follower = Follower::start(&core);
        drop(started);
        serve_inbox(&mut follower, inbox.attach()).await;
        follower.logger.flush();
    });
}

/// Pins the thread before it allocates anything, so that its memory lies on its own node.
fn place(index: usize, plan: &CorePlan, shared: &SharedCores) -> Result<(), StartError> {
    let thread = index + 1;
    if !plan.cpus.is_empty() {
        os::pin_thread(&plan.cpus).map_err(|error| {
            StartError::new(format!("cannot run thread {thread} on CPUs {:?}: {error}", plan.cpus))
        })?;
    }
    // Without a policy, a page comes from the node of the CPU that first touches it, which is the
    // same node. So a kernel without NUMA, or a container that forbids the call, is no fault.
    if let Some(node) = plan.node
        && let Err(error) = os::prefer_node(node)
        && error.kind() == std::io::ErrorKind::InvalidInput
    {
        let text = format!("thread {thread} may not use the memory of its NUMA node {node}");
        let _ = shared.control.send(Report::Notice(text));
    }
    Ok(())
}

async fn serve_inbox(follower: &mut Follower, mut inbox: AttachedInbox<Message>) {
    for count in 1usize.. {
        if follower.take(inbox.receive().await).is_break() {
            return;
        } else if count % INBOX_CAPACITY == 0 {
            yield_now().await;
        }
    }
}

/// Takes a core's messages, and keeps it on the newest generation.
pub(super) struct Follower {
    core: Rc<Core>,
    logger: Rc<Logger>,
    listeners: Listeners,
    news_seen: u64,
}

impl Follower {
    /// Also starts the tasks that every core has.
    pub fn start(core: &Rc<Core>) -> Self {
        let (logger, generation) =
            (Logger::new(core), core.shared.current.load().generation.clone());
        core.view.replace(Some(View::new(core, generation, &logger)));
        crate::tracing::LOGGER.set(Rc::downgrade(&logger));
        spawn(core.clone().settle_forever());
        spawn(core.desk.clone().run());
        Self { core: core.clone(), logger, listeners: Listeners::new(core), news_seen: 0 }
    }

    /// Breaks if the process is exiting.
    pub fn take(&mut self, message: Message) -> ControlFlow<()> {
        let core = &self.core.clone();
        // The news comes first, for the message may be from a core that has already heard it.
        let news = core.shared.news.load(SeqCst);
        if std::mem::replace(&mut self.news_seen, news) != news {
            if core.shared.exiting.load(SeqCst) {
                return ControlFlow::Break(());
            }
            if core.shared.stopping.load(SeqCst) && core.stopped_at.get().is_none() {
                core.stopped_at.set(Some(now()));
                wake_all();
            }
            self.follow();
            let lines: Vec<_> = core.lines.borrow().values().cloned().collect();
            lines.iter().for_each(|scarce| lease::dispatch(&**scarce));
        }
        match message {
            Message::Connection { listener, fd, peer } => {
                self.follow();
                self.listeners.adopt(&listener, fd, peer);
            }
            Message::Backlog(socket) => {
                self.follow();
                self.listeners.prompt(socket);
            }
            Message::Job(job) => job(core),
            Message::Unit { line, number, unit } => lease::deliver(core, line, number, unit),
            Message::Borrow(request) => backend::lending::lend(core, *request),
            Message::Lend(loan) => backend::lending::receive(core, *loan),
            Message::Tables(batch) => {
                if let Some((sender, answers)) = core.desk.receive(batch) {
                    core.send(sender, Message::Tables(answers));
                }
            }
            Message::Wake => {}
        }
        ControlFlow::Continue(())
    }

    fn follow(&mut self) {
        let (core, current) = (&self.core, self.core.shared.current.load());
        set_profiling(match current.generation.config.global.observation.profiling {
            Profiling::Off => ProfileMode::Off,
            Profiling::Auto => ProfileMode::Auto,
            Profiling::On => ProfileMode::On,
        });
        let old = core.view().clone();
        if !std::ptr::eq(&*old.scene.generation, &*current.generation) {
            core.view.replace(Some(View::new(core, current.generation.clone(), &self.logger)));
            self.listeners.follow(&old);
            core.agent_links.review();
            spawn(backend::review(core.clone()));
        }
        crate::script::follow(core);
        self.listeners.accept_from(&current.entrances);
    }
}

/// A panic outside any connection leaves the core's share of the traffic unserved. A process that
/// ends can be restarted; one that limps on is worse.
struct AbortOnPanic;

impl Drop for AbortOnPanic {
    fn drop(&mut self) {
        if std::thread::panicking() {
            std::process::abort();
        }
    }
}
