//! One worker, as its master sees it.

use std::io;
use std::process::Child;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process, waitid};

use super::Master;
use crate::handoff::{Channel, Message, PATIENCE, Parcel, refusal};

pub struct Worker {
    pub pid: u32,
    pub version: String,
    pub binary: String,
    pub started: Instant,
    /// How many newer workers have been started.
    pub upgrades: AtomicU32,
    /// The master's count of reloads when it started.
    pub reloads_before: u32,
    channel: Channel,
    answers: Mutex<Receiver<Message>>,
    /// Whether an order of its own is under way.
    is_ordering: AtomicBool,
    /// `None` once it has been reaped, when its number may become another process's.
    child: Mutex<Option<Child>>,
}

impl Master {
    /// Starts a worker, and lists it once it serves. The error is what there is to tell the operator.
    pub(super) fn start_worker(
        self: &Arc<Self>,
        start: &Message,
        parcel: &Parcel,
    ) -> Result<Arc<Worker>, String> {
        let failed = |error: io::Error| format!("error: cannot start a worker: {error}\n");
        let (mut child, channel) = self.origin.spawn().map_err(failed)?;
        let greet = || {
            channel.send_with(start, parcel)?;
            channel.set_patience(Some(PATIENCE))?;
            let answer = channel.receive_bare()?;
            channel.set_patience(None).map(|()| answer)
        };
        let (version, binary) = match greet() {
            Ok(Message::Ready { version, binary }) => (version, binary),
            answer => {
                let _ = child.kill().and_then(|()| child.wait());
                return Err(refusal(answer));
            }
        };
        let (sender, answers) = mpsc::sync_channel(1);
        let mut state = self.state();
        let worker = Arc::new(Worker {
            pid: child.id(),
            version: version.escape_debug().take(64).collect(),
            binary,
            started: Instant::now(),
            upgrades: 0.into(),
            reloads_before: state.reloads + u32::from(!state.workers.is_empty()),
            channel,
            answers: Mutex::new(answers),
            is_ordering: false.into(),
            child: Mutex::new(Some(child)),
        });
        let (master, watched) = (self.clone(), worker.clone());
        let thread = thread::Builder::new().spawn(move || watched.watch(&master, sender));
        thread.map_err(failed).inspect_err(|_| worker.signal(Signal::KILL))?;
        state.workers.iter().for_each(|older| _ = older.upgrades.fetch_add(1, SeqCst));
        state.workers.push(worker.clone());
        if state.is_stopping {
            worker.signal(Signal::USR1);
        }
        Ok(worker)
    }
}

impl Worker {
    pub fn is_leaving(&self) -> bool {
        self.upgrades.load(SeqCst) > 0
    }

    pub fn signal(&self, signal: Signal) {
        if let Some(child) = &*self.child.lock().unwrap_or_else(PoisonError::into_inner) {
            // This fails only if it has just ended.
            let _ = kill_process(Pid::from_child(child), signal);
        }
    }

    pub fn send(&self, message: &Message, parcel: &Parcel) -> io::Result<()> {
        self.channel.send_with(message, parcel)
    }

    /// Sends a message, and waits for the answer.
    pub fn ask(
        &self,
        message: &Message,
        parcel: &Parcel,
        patience: Duration,
    ) -> io::Result<Message> {
        let answers = self.answers.lock().unwrap_or_else(PoisonError::into_inner);
        // This drops an answer that came too late for its question.
        let _ = answers.try_recv();
        self.send(message, parcel)?;
        answers.recv_timeout(patience).map_err(|_| io::Error::other("the worker does not answer"))
    }

    /// Passes the worker's messages on until it ends.
    fn watch(self: Arc<Self>, master: &Arc<Master>, answers: SyncSender<Message>) {
        while let Ok(message) = self.channel.receive_bare() {
            if let Message::Keep { id, files } = message {
                let allowed = master.state().writable.clone();
                let error = crate::acme::write_for_worker(&allowed, files).err();
                let _ = self.channel.send(&Message::Kept { id, error });
                continue;
            }
            let Message::Order { order } = message else {
                let _ = answers.try_send(message);
                continue;
            };
            if self.is_ordering.swap(true, SeqCst) {
                continue;
            }
            let (master, worker) = (master.clone(), self.clone());
            let answer = |worker: &Self, outcome| {
                worker.is_ordering.store(false, SeqCst);
                let _ = worker.channel.send(&Message::Outcome { outcome });
            };
            let work = move || answer(&worker, master.carry_out(order));
            if let Err(error) = thread::Builder::new().spawn(work) {
                answer(&self, Err(format!("error: cannot start a thread: {error}")).into());
            }
        }
        drop(answers);
        if let Some(pid) = Pid::from_raw(self.pid as i32) {
            let _ = waitid(WaitId::Pid(pid), WaitIdOptions::EXITED | WaitIdOptions::NOWAIT);
        }
        let child = self.child.lock().unwrap_or_else(PoisonError::into_inner).take();
        if let Some(Ok(status)) = child.map(|mut child| child.wait()) {
            master.bury(&self, status);
        }
    }
}
