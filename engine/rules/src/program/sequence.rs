//! Rules in the order in which they run.

use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use ringway_tables::Recall;

use super::{Context, Cursor};
use crate::Verdict;
use crate::action::{Action, Rehearsal};
use crate::condition::Condition;

pub struct Rule {
    pub condition: Option<Condition>,
    pub action: Action,
    /// Its index among the program's origins.
    pub origin: u32,
    /// As in the parser that read it.
    pub overlaps: bool,
    pub rehearsals: Box<[Rehearsal]>,
}

/// Rule sets, one after another.
#[derive(Clone, Default)]
pub struct Sequence(Vec<Block>);

/// The rules of one section in one set. Those of a `defaults` section are shared.
#[derive(Clone)]
struct Block {
    rules: Arc<[Rule]>,
    /// The index of the first block behind this one's set.
    set_end: usize,
    /// How long its conditions may wait for data.
    inspect_delay: Option<Duration>,
}

impl Sequence {
    /// Adds a rule set: `accept` or `allow` in any of its blocks skips the rest of them.
    pub fn push_set<'r>(
        &mut self,
        blocks: impl IntoIterator<Item = &'r Arc<[Rule]>>,
        inspect_delay: Option<Duration>,
    ) {
        let start = self.0.len();
        let blocks = blocks.into_iter().filter(|rules| !rules.is_empty());
        self.0.extend(blocks.map(|rules| Block {
            rules: rules.clone(),
            set_end: 0,
            inspect_delay,
        }));
        let end = self.0.len();
        self.0[start..].iter_mut().for_each(|block| block.set_end = end);
    }

    /// Adds rules that stand for options.
    pub fn push(&mut self, rules: impl IntoIterator<Item = Rule>) {
        self.push_set([&rules.into_iter().collect()], None);
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Runs from the cursor until a rule needs the caller, or to the end.
    pub(super) fn run(&self, cursor: &mut Cursor, context: &mut Context) -> Verdict {
        while let Some(block) = self.0.get(cursor.block) {
            let mut next = cursor.block + 1;
            let delay = block.inspect_delay.filter(|_| !cursor.expired);
            context.may_wait = delay.is_some();
            while let Some(rule) = block.rules.get(cursor.rule) {
                let holds = match context.may_await {
                    false => rule.holds(context),
                    true => match rule.decide(cursor, context) {
                        Poll::Ready(holds) => holds,
                        Poll::Pending => return Verdict::WaitForTables,
                    },
                };
                if let (None, Some(delay)) = (holds, delay) {
                    return Verdict::Inspect(delay);
                }
                cursor.rule += 1;
                if holds != Some(true) {
                    continue;
                }
                let verdict = (rule.action)(context);
                if context.may_await {
                    context.txn.tracking.get_mut().forget();
                }
                if let (Verdict::Inspect(_), Some(delay)) = (verdict, delay) {
                    cursor.rule -= 1;
                    return Verdict::Inspect(delay);
                }
                context.ran(rule.origin, verdict);
                match verdict {
                    Verdict::Next => {}
                    Verdict::Accept => {
                        next = block.set_end;
                        break;
                    }
                    other => {
                        cursor.set_end = block.set_end as u32;
                        return other;
                    }
                }
            }
            context.bench.lenient &= next != block.set_end;
            (cursor.block, cursor.rule) = (next, 0);
        }
        if context.is_awaiting() { Verdict::WaitForTables } else { Verdict::Next }
    }
}

impl Rule {
    #[inline]
    fn holds(&self, context: &Context) -> Option<bool> {
        self.condition.as_ref().map_or(Some(true), |condition| condition.holds(&context.scope()))
    }

    /// As [`Self::holds`], once all that it and its action need of other cores' keys is at hand.
    fn decide(&self, cursor: &mut Cursor, context: &mut Context) -> Poll<Option<bool>> {
        if self.overlaps {
            return Poll::Ready(Some(true));
        } else if context.is_awaiting() {
            return Poll::Pending;
        }
        context.txn.tracking.get_mut().recall = Recall::Asking;
        let holds = if cursor.is_decided { Some(true) } else { self.holds(context) };
        cursor.is_decided = holds == Some(true) && !context.is_awaiting();
        if cursor.is_decided {
            self.rehearsals.iter().for_each(|rehearse| rehearse(&context.scope()));
        }
        if context.is_awaiting() {
            return Poll::Pending;
        }
        let tracking = context.txn.tracking.get_mut();
        match std::mem::take(&mut cursor.is_decided) {
            true => tracking.recall = Recall::Answering,
            false => tracking.forget(),
        }
        Poll::Ready(holds)
    }
}
