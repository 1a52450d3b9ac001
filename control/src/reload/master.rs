//! A worker's side of its channel to the master.

use std::cell::RefCell;
use std::io;
use std::os::fd::AsFd;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use ringway_config::AccessLevel;
use ringway_runtime::inbox;

use crate::executor::{self, Lock, Signal};
use crate::handoff::{Channel, Message, Order, Outcome, Parcel};
use crate::restore;
use crate::running::Running;

/// The messages that may wait for the control core. The reading thread rests while that many do.
const WAITING_MESSAGES: usize = 64;
/// A master of a release without ACME never answers.
const KEEP_PATIENCE: Duration = Duration::from_secs(30);
const REST: Duration = Duration::from_millis(5);

pub struct MasterLink {
    channel: Arc<Channel>,
    /// The master takes one order at a time from a worker.
    ordering: Lock,
    outcome: RefCell<Option<Outcome>>,
    has_outcome: Signal,
    /// The same for files to write. The answer is the ID of its question, and any error.
    keeping: Lock,
    kept: RefCell<(u64, Option<String>)>,
    has_kept: Signal,
}

impl MasterLink {
    pub fn new(channel: Arc<Channel>) -> Self {
        Self {
            channel,
            ordering: Lock::default(),
            outcome: RefCell::default(),
            has_outcome: Signal::default(),
            keeping: Lock::default(),
            kept: RefCell::default(),
            has_kept: Signal::default(),
        }
    }

    /// Has the master write files, each by its tag.
    pub async fn keep(&self, files: Vec<(u64, String)>) -> Result<(), String> {
        let _turn = self.keeping.take().await;
        let (id, channel) = (fastrand::u64(1..), self.channel.clone());
        let ask = async {
            executor::offload(move || channel.send(&Message::Keep { id, files }))
                .await
                .flatten()
                .ok()?;
            while self.kept.borrow().0 != id {
                self.has_kept.wait().await;
            }
            Some(self.kept.take().1.map_or(Ok(()), Err))
        };
        let answer = executor::timeout(Some(KEEP_PATIENCE), ask).await.flatten();
        answer.unwrap_or_else(|| Err("cannot write a file: the master does not answer".into()))
    }

    pub(super) async fn order(&self, order: Order) -> Outcome {
        let _turn = self.ordering.take().await;
        if self.channel.send(&Message::Order { order }).is_ok() {
            self.has_outcome.wait().await;
        }
        self.outcome
            .take()
            .unwrap_or_else(|| Err("error: the master cannot be reached".into()).into())
    }
}

/// The future answers the master, and returns when that has gone. Without a master it never returns.
pub fn obey_master(running: &Rc<Running>) -> io::Result<impl Future<Output = ()>> {
    let (sender, messages) = inbox::<Option<(Message, Parcel)>>(WAITING_MESSAGES)?;
    if let Some(channel) = running.master.as_ref().map(|master| master.channel.clone()) {
        std::thread::Builder::new().name("master-link".into()).spawn(move || {
            loop {
                let mut next = channel.receive().ok();
                let is_last = next.is_none();
                while let Err(refused) = sender.send(next) {
                    next = refused;
                    std::thread::sleep(REST);
                }
                if is_last {
                    return;
                }
            }
        })?;
    }
    Ok(async move {
        loop {
            match messages.try_receive() {
                Some(Some((message, parcel))) => {
                    executor::detach(answer(running.clone(), message, parcel))
                }
                Some(None) => {
                    return running.warn("the master process has gone, so this one stops");
                }
                None => executor::readable(messages.as_fd()).await,
            }
        }
    })
}

async fn answer(running: Rc<Running>, message: Message, parcel: Parcel) {
    let Some(master) = &running.master else { return };
    let answer = match message {
        Message::Reload { dry_run } => {
            let _turn = running.turn.take().await;
            super::in_place(&running, Some(parcel), dry_run).await
        }
        Message::AskState => match restore::for_handover(&running).await {
            Some(state) => Message::State { state },
            None => {
                Message::Failed { output: "error: the worker cannot gather its state\n".into() }
            }
        },
        Message::Reopen => return running.log.reopen(parcel.logs),
        Message::Session { level } => {
            let levels = [AccessLevel::User, AccessLevel::Operator, AccessLevel::Admin];
            let level = levels.get(usize::from(level)).copied().unwrap_or(AccessLevel::User);
            return parcel
                .connection
                .into_iter()
                .for_each(|fd| running.commands.adopt(&running, fd, level));
        }
        Message::Outcome { outcome } => {
            master.outcome.replace(Some(outcome));
            return master.has_outcome.raise();
        }
        Message::Kept { id, error } => {
            master.kept.replace((id, error));
            return master.has_kept.raise();
        }
        _ => return,
    };
    // If the master has gone, the reading thread is about to say so.
    let channel = master.channel.clone();
    let _ = executor::offload(move || channel.answer(&answer, &Parcel::default())).await;
}
