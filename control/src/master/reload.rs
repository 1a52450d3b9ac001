//! A reload under a master: prepare, then hand over to the worker or to a new one.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use rustix::process::Signal;

use super::Master;
use super::worker::Worker;
use crate::handoff::{Message, Order, PATIENCE, Parcel, Supervision, refusal};

/// A worker that is stuck is replaced all the same.
const STATE_PATIENCE: Duration = Duration::from_secs(10);

/// What a short-lived process has made of the configuration.
struct Prepared {
    parcel: Parcel,
    output: String,
    binary: String,
    supervision: Supervision,
    writable: Vec<PathBuf>,
}

impl Master {
    /// Either way, the result is what there is to tell the operator.
    pub(super) fn reload(self: &Arc<Self>, order: Order) -> Result<String, String> {
        if self.state().is_stopping {
            return Err("error: the process is stopping\n".into());
        } else if order == Order::Unknown {
            return Err("error: the master is too old for that; restart it\n".into());
        }
        let mut prepared = self.prepare(order == Order::DryRun)?;
        if order == Order::DryRun {
            return self.take_up(order, prepared);
        }
        // A worker may write the new files before it has answered, and the old ones until then.
        let (old, new) = (self.state().writable.clone(), std::mem::take(&mut prepared.writable));
        self.state().writable.extend(new.iter().cloned());
        let outcome = self.take_up(order, prepared);
        self.state().writable = if outcome.is_ok() { new } else { old };
        outcome
    }

    fn take_up(self: &Arc<Self>, order: Order, prepared: Prepared) -> Result<String, String> {
        let dry_run = order == Order::DryRun;
        let Prepared { parcel, mut output, binary, supervision, .. } = prepared;
        let current = self.current();
        let reason = match &current {
            None => Some("no worker is running".into()),
            Some(_) if matches!(order, Order::Upgrade | Order::Replace) => {
                Some("it was asked for".into())
            }
            Some(worker) if worker.binary != binary => Some("the binary has changed".into()),
            Some(worker) => match worker.ask(&Message::Reload { dry_run }, &parcel, PATIENCE) {
                Ok(Message::Reloaded { output: changes }) => {
                    output += &changes;
                    None
                }
                Ok(Message::NeedsProcess { reason, changes }) => {
                    output += &changes;
                    Some(reason)
                }
                answer => return Err(output + &refusal(answer)),
            },
        };
        match (reason, dry_run) {
            (None, _) => {}
            (Some(reason), true) => output += &format!("It would take a new process: {reason}.\n"),
            (Some(reason), false) => {
                let signal = if order == Order::Replace { Signal::TERM } else { Signal::USR1 };
                let state = match current.as_deref().map(ask_state).transpose() {
                    Ok(state) => state,
                    Err(Some(refusal)) if order != Order::Replace => return Err(output + &refusal),
                    Err(_) => {
                        output += "warning: the old worker gave no state, so its counters, tables and changes made at run time are lost\n";
                        None
                    }
                };
                let worker = self.upgrade((current, state), &parcel, signal, supervision);
                let pid = worker.map_err(|failure| output.clone() + &failure)?.pid;
                output += &format!("A new process ({pid}) has taken over: {reason}.\n");
            }
        }
        if !dry_run {
            let mut state = self.state();
            state.supervision = supervision;
            state.hold(parcel);
        }
        Ok(output)
    }

    fn prepare(&self, dry_run: bool) -> Result<Prepared, String> {
        let (mut child, channel) = self.origin.spawn().map_err(|error| refusal(Err(error)))?;
        let sockets = Parcel::of_sockets(self.state().sockets.clone());
        let ask = || {
            channel.send_with(&Message::Prepare { dry_run }, &sockets)?;
            channel.set_patience(Some(PATIENCE))?;
            channel.receive()
        };
        let answer = ask();
        // It has nothing more to do, whether it has answered or not.
        let _ = child.kill().and_then(|()| child.wait());
        match answer {
            Ok((Message::Prepared { output, binary, supervision, writable }, parcel)) => {
                let writable = writable.into_iter().map(Into::into).collect();
                Ok(Prepared { parcel, output, binary, supervision, writable })
            }
            answer => Err(refusal(answer.map(|(message, _)| message))),
        }
    }

    /// Starts a worker in the place of `old`, which gets `signal` once the new one serves.
    fn upgrade(
        self: &Arc<Self>,
        (old, state): (Option<Arc<Worker>>, Option<String>),
        parcel: &Parcel,
        signal: Signal,
        supervision: Supervision,
    ) -> Result<Arc<Worker>, String> {
        let new = self.start_worker(&Message::Start { state, detach: false }, parcel)?;
        old.iter().for_each(|old| old.signal(signal));
        let state = self.state();
        let is_too_old = |each: &&Arc<Worker>| each.upgrades.load(SeqCst) > supervision.max_reloads;
        state.workers.iter().filter(is_too_old).for_each(|worker| worker.signal(Signal::TERM));
        Ok(new)
    }
}

/// An error is the worker's refusal, or `None` if it is silent.
fn ask_state(worker: &Worker) -> Result<String, Option<String>> {
    match worker.ask(&Message::AskState, &Parcel::default(), STATE_PATIENCE) {
        Ok(Message::State { state }) => Ok(state),
        Ok(Message::Failed { output }) => Err(Some(output)),
        _ => Err(None),
    }
}
