//! Reloading in place.
//!
//! A helper thread loads the files, lays the run-time edits over them and builds the next
//! generation. Only then does the control core swap it in, so a failure changes nothing.

mod changes;
mod master;
mod succession;

use std::rc::Rc;
use std::sync::Arc;

use ringway_config::{Config, Written};
use ringway_proxy::{Generation, Next, Planner, Sockets};

use crate::edits::Edits;
use crate::handoff::{Digests, Message, Order, Outcome, Parcel, Recorder};
use crate::host::Host;
use crate::running::Running;
use crate::start::{self, Failure, Invocation};
use crate::{console, executor};

pub use master::{MasterLink, obey_master};
pub use succession::hand_over;

/// What the helper thread works from.
struct Job {
    invocation: Arc<Invocation>,
    planner: Planner,
    current: Arc<Generation>,
    edits: Edits,
    files: Digests,
    /// What a master has prepared. Without one, the job reads and binds for itself.
    prepared: Option<Parcel>,
    held: Sockets,
    dry_run: bool,
}

/// What it comes to, beside the lines that tell of the changes.
enum Step {
    Nothing,
    NewProcess(String),
    Swap(Box<(Next, Parcel, Edits, Digests, Written)>),
}

/// Carries out an operator's order, and says how it went.
pub async fn order(running: &Rc<Running>, order: Order) -> Outcome {
    if let Some(master) = &running.master {
        return master.order(order).await;
    }
    let outcome = Outcome::from(alone(running, order).await);
    if order != Order::DryRun {
        running.console().outcome(&outcome);
    }
    outcome
}

/// As [`order`], for a caller that does not wait. Calls during a reload add up to one more.
pub fn soon(running: &Rc<Running>, wanted: Order) {
    if !running.is_reload_due.replace(true) {
        let running = running.clone();
        executor::detach(async move {
            drop(running.turn.take().await);
            running.is_reload_due.set(false);
            order(&running, wanted).await;
        });
    }
}

/// A reload in a process that has no master.
async fn alone(running: &Rc<Running>, order: Order) -> Result<String, String> {
    let _turn = running.turn.take().await;
    let dry_run = order == Order::DryRun;
    let (output, reason) = if matches!(order, Order::Upgrade | Order::Replace) {
        (String::new(), "it was asked for".into())
    } else if running.invocation.origin.binary_has_changed() {
        (String::new(), "the binary has changed".into())
    } else {
        match in_place(running, None, dry_run).await {
            Message::Reloaded { output } => return Ok(output),
            Message::NeedsProcess { reason, changes } => (changes, reason),
            other => return Err(crate::handoff::refusal(Ok(other))),
        }
    };
    if dry_run {
        return Ok(format!("{output}It would take a new process: {reason}.\n"));
    }
    match succession::start(running).await {
        Ok(pid) => Ok(format!("{output}A new process ({pid}) has taken over: {reason}.\n")),
        Err(failure) => Err(output + &failure),
    }
}

/// Takes up the configuration, unless it needs a new process. The caller holds the turn.
async fn in_place(running: &Rc<Running>, prepared: Option<Parcel>, dry_run: bool) -> Message {
    let failed = |failure: Failure| Message::Failed { output: failure.render() };
    let current = running.engine.generation();
    let job = Job {
        invocation: running.invocation.clone(),
        planner: running.engine.planner(),
        current: current.clone(),
        edits: running.edits.borrow().clone(),
        files: running.files.borrow().clone(),
        prepared,
        held: running.sockets.borrow().clone(),
        dry_run,
    };
    let work = executor::offload(move || console::record(false, || job.run())).await;
    running.engine.trim_soon();
    let (step, output) = match work {
        Ok((Ok((step, changes)), output)) => (step, output + &changes),
        Ok((Err(failure), output)) => return failed(failure.after(&output)),
        Err(error) => return failed(Failure::to("reload")(error)),
    };
    match step {
        _ if running.is_leaving() => failed(Failure::of("the process is stopping")),
        Step::Nothing => Message::Reloaded { output },
        Step::NewProcess(reason) => Message::NeedsProcess { reason, changes: output },
        Step::Swap(parts) => match swap(running, *parts) {
            Ok(()) => {
                running.load_output.replace(output.clone());
                let addresses = new_addresses(Some(&current), running).map(|line| line + "\n");
                Message::Reloaded { output: addresses.fold(output, |all, line| all + &line) }
            }
            Err(failure) => failed(failure.after(&output)),
        },
    }
}

fn swap(
    running: &Rc<Running>,
    (next, parcel, edits, files, written): (Next, Parcel, Edits, Digests, Written),
) -> Result<(), Failure> {
    running.log.follow(next.generation(), parcel.logs, parcel.rings).map_err(Failure::of)?;
    running.engine.commit(next);
    running.sockets.replace(parcel.sockets);
    running.edits.replace(edits);
    running.files.replace(files);
    // Freeing thousands of sections would hold up the checks.
    let old = running.written.replace(written);
    executor::detach(async { _ = executor::offload(|| drop(old)).await });
    running.reloads.update(|count| count + 1);
    running.follow_reload();
    Ok(())
}

impl Job {
    fn run(mut self) -> Result<(Step, String), Failure> {
        let (host, previous) = (Host::of(&self.invocation), Some(&self.current.program));
        let (loaded, recorder) = match &mut self.prepared {
            Some(parcel) => {
                let snapshot =
                    parcel.take_snapshot().map_err(Failure::to("read the configuration"))?;
                let replay = Recorder::replay(snapshot, &host);
                // The master has said all that there is to say of it.
                (console::record(false, || self.invocation.load(&replay, previous)).0, replay)
            }
            None => {
                let recorder = Recorder::new(&host);
                (self.invocation.load(&recorder, previous), recorder)
            }
        };
        let (mut loaded, files) = (loaded?, recorder.into_snapshot().digests());
        let edits = std::mem::take(&mut self.edits).reapply(&mut loaded.program);
        let (old, new) = (&self.current.config, loaded.program.config());
        let changes = changes::describe((old, &self.files), (new, &files), self.dry_run);
        if let Some(reason) = self.obstacle(new) {
            return Ok((Step::NewProcess(reason.into()), changes));
        } else if old.global.tables.state_file != new.global.tables.state_file {
            crate::tables::check_state_file(new)?;
        }
        if self.dry_run {
            return Ok((Step::Nothing, changes));
        }
        let mut parcel = self.prepared.take().map_or_else(|| loaded.open(&self.held), Ok)?;
        parcel.sockets.prefer(&self.held);
        let (console, mut warnings) = (console::Console::new(false), Vec::new());
        let next = self.planner.plan(loaded.program, &parcel.sockets, &mut warnings)?;
        warnings.iter().for_each(|warning| console.warning(warning));
        Ok((Step::Swap(Box::new((next, parcel, edits, files, loaded.written))), changes))
    }

    /// Why this process cannot take up `new`.
    fn obstacle(&self, new: &Config) -> Option<&'static str> {
        let (before, after) = (&self.current.config.global, &new.global);
        let identity =
            |process: &ringway_config::Process| (process.uid, process.gid, process.chroot.clone());
        let lacks_master =
            self.prepared.is_none() && start::needs_master(&self.invocation.options, new);
        let obstacles = [
            (before.cpu != after.cpu, "the CPU layout has changed"),
            (
                identity(&before.process) != identity(&after.process),
                "`user`, `group` or `chroot` has changed",
            ),
            (lacks_master, "it needs a master"),
            (before.ulimit_n != after.ulimit_n, "`ulimit-n` has changed"),
            (
                before.continuity.shm_stats_file != after.continuity.shm_stats_file,
                "`shm-stats-file` has changed",
            ),
            (!self.current.has_namespaces_of(new), "a server has a new `namespace`"),
        ];
        obstacles.into_iter().find(|(applies, _)| *applies).map(|(_, reason)| reason)
    }
}

/// A line for each address that is listened on now, and was not `before`.
pub fn new_addresses(
    before: Option<&Generation>,
    running: &Running,
) -> impl Iterator<Item = String> {
    let generation = running.engine.generation();
    let old = before.into_iter().flat_map(|before| before.listeners.iter());
    let old: std::collections::HashSet<_> = old.map(|listener| listener.state.id).collect();
    let new = generation.listeners.iter().filter(|listener| !old.contains(&listener.state.id));
    let mut lines: Vec<_> = new
        .map(|listener| {
            let frontend = &generation.config.frontends[listener.frontend];
            let prefix = frontend.binds[listener.position.0].carriage.prefix();
            format!("listening on {prefix}{} (frontend {})", listener.address, frontend.name)
        })
        .collect();
    let datagrams = running.sockets.borrow().for_syslog(&generation.config).into_iter();
    lines.extend(datagrams.filter(|_| before.is_none()).filter_map(|(index, socket)| {
        let (address, name) =
            (socket.local_addr().ok()?.as_socket()?, &generation.config.frontends[index].name);
        Some(format!("taking datagrams on {address} (log-forward {name})"))
    }));
    let commands = running.commands.addresses().into_iter().filter(|_| before.is_none());
    lines.extend(commands.map(|(address, _)| format!("taking commands on {address}")));
    lines.into_iter()
}
