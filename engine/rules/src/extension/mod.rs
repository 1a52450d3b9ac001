//! What Lua scripts and SPOE agents have to do with a stream.
//!
//! Either may have to be waited for. The rules then stop with [`Verdict::Await`], the stream takes
//! the [`Pending`] work, and hands its outcome back before the rules go on.

mod agent;
mod hooks;

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

use ringway_lua::{Value, Wait};
use ringway_protocols::message::BodySize;

pub(crate) use agent::ACTIONS;
pub use agent::{Agent, Notice, Trigger};
pub(crate) use hooks::{Declared, Hook, Kind, are_declared};

use crate::script::{Run, ScriptFilter, Window};
use crate::{Cause, Context, Cursor, Message, Side, Transaction, Verdict};

/// A stream has this only once something needs it.
#[derive(Default)]
pub(crate) struct Extensions {
    pub pending: Option<Pending>,
    pub service: Option<Run>,
    jobs: VecDeque<Job>,
    dealings: Vec<agent::Dealings>,
    /// A bit for each [`Hook`] that has had its turn.
    passed: u16,
    /// What scripts have the stream keep, by slot.
    pub kept: RefCell<Vec<(i64, Value)>>,
    /// Whether a fetch or a converter has failed, which the rules have yet to hear of.
    pub has_failed: Cell<bool>,
    /// By side: how much of a TCP stream's gathered data scripts have passed on.
    pub forwarded: [usize; 2],
    /// The lines of the filters that want to see data, each with a side.
    pub data_filters: Vec<(u32, Side)>,
    /// By side: what a filter has set with `set_body_len`.
    pub body_sizes: [Option<BodySize>; 2],
    /// What the running filter sees.
    pub window: Option<Window>,
    /// What a filter has answered in the middle of the request's body.
    pub reply: Option<Message>,
}

pub enum Pending {
    Script(Run, Wait),
    Agent(Notice),
}

/// One step of a hook.
enum Job {
    Callback(ScriptFilter, &'static str, Side),
    Notify(usize, ringway_config::SpoeEvent),
}

impl Transaction {
    #[inline]
    pub fn has_extensions(&self) -> bool {
        self.extensions.get().is_some()
    }

    /// What the rules have stopped for with [`Verdict::Await`].
    pub fn take_pending(&mut self) -> Option<Pending> {
        self.extensions.get_mut()?.pending.take()
    }

    /// The script that is to answer, after [`Verdict::Serve`].
    pub fn take_service(&mut self) -> Option<Run> {
        self.extensions.get_mut()?.service.take()
    }

    /// Whether a filter has stopped the request's body to answer it. That answer is then the response.
    pub fn take_filter_reply(&mut self) -> bool {
        let reply = self.extensions.get_mut().and_then(|own| own.reply.take());
        reply.map(|reply| self.response = reply).is_some()
    }

    /// Gives a head the length that a filter has set. Caches and mirrors get a body before the
    /// filters do, so this comes after they have seen its own.
    pub fn announce_filtered_size(&mut self, side: Side) {
        if let Some(size) = self.extend().body_sizes[side as usize].take() {
            let head = &mut self.message_mut(side).head;
            head.remove("content-length");
            head.body = size;
        }
    }

    pub(crate) fn extensions(&self) -> &Extensions {
        self.extensions.get_or_init(Box::default)
    }

    pub(crate) fn extend(&mut self) -> &mut Extensions {
        self.extensions();
        self.extensions.get_mut().expect("it has just been made")
    }
}

impl Context<'_> {
    /// Lets `finish` complete the rule that has stopped at `cursor`, and then runs what remains of its
    /// hook. After [`Verdict::Next`], the rules go on from the cursor.
    pub fn resume(
        &mut self,
        (side, cursor): (Side, &mut Cursor),
        finish: impl FnOnce(&mut Self) -> Verdict,
    ) -> Verdict {
        self.side = side;
        cursor.within(self, |context| match finish(context) {
            Verdict::Next => context.run_jobs(),
            other => other,
        })
    }

    fn run_jobs(&mut self) -> Verdict {
        while let Some(job) = self.txn.extend().jobs.pop_front() {
            let verdict = match job {
                Job::Callback(filter, name, side) => self.call_filter(filter, name, side),
                Job::Notify(agent, event) => self.notify(agent, Trigger::Event(event)),
            };
            if verdict != Verdict::Next {
                return verdict;
            }
        }
        Verdict::Next
    }

    /// `verdict`, unless a script's fetch or converter has failed on the way to it.
    #[inline]
    pub(crate) fn unless_failed(&mut self, verdict: Verdict) -> Verdict {
        match self.txn.extensions.get().is_some_and(|own| own.has_failed.take()) {
            true => self.internal_error(),
            false => verdict,
        }
    }

    #[cold]
    pub(crate) fn internal_error(&mut self) -> Verdict {
        match self.txn.facts.is_http {
            true => self.answer_with_page(500, Verdict::Answer(Cause::Rewrite)),
            false => Verdict::Reject,
        }
    }
}
