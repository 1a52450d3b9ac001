//! The entries that one stream tracks, and the answers that it waits for.

use std::rc::Rc;
use std::sync::atomic::AtomicU32;
use std::task::Poll;
use std::time::Duration;

use ringway_runtime::{Instant, now};

use crate::desk::{Answer, Target, Ticket};
use crate::{Change, Entry, Handle, Hold, Key, Millis, Seat};

/// How long a copy is preferred to the table after a change was sent that has no answer.
const DELIVERY_TIME: Duration = Duration::from_millis(20);

/// It keeps its memory from one stream to the next.
#[derive(Default)]
pub struct Tracking {
    trackers: Vec<Tracker>,
    spare: Vec<Vec<AtomicU32>>,
    asked: Vec<(Ticket, Purpose)>,
    /// What each fetch that changes an entry has given in the rule that is running.
    recalled: Vec<(Question, Option<u64>)>,
    pub recall: Recall,
}

/// What a fetch that changes another core's entry does.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Recall {
    /// It sends the change, and works the result out from what it can read.
    #[default]
    Off,
    /// It asks, and has no value until the answer has come. It then gives that, however often it runs.
    Asking,
    /// It gives the answer if it has one, and else does as with `Off`.
    Answering,
}

/// Which entry is meant.
#[derive(Clone, Copy)]
pub enum Subject<'a> {
    Tracked(u16),
    Key(&'a Rc<Handle>, Key<'a>),
}

/// Which fetch, and the hash of which key.
type Question = (u32, u32);

struct Tracker {
    number: u16,
    seat: Seat,
    /// `None` if the connection holds the entry.
    hold: Option<Hold>,
    /// The entry as this stream's last change left it. Empty once the table is the better source.
    copy: Vec<AtomicU32>,
    keeps_copy_until: Instant,
}

#[derive(Clone, Copy, Default)]
struct Purpose {
    tracker: Option<u16>,
    question: Option<Question>,
}

impl Tracking {
    /// Trackers from this number on only hold their entry: no event of the stream is counted there.
    pub const FIRST_SILENT: u16 = 256;

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.trackers.is_empty()
    }

    #[inline]
    pub fn is_waiting(&self) -> bool {
        !self.asked.is_empty()
    }

    /// Lets go of all that it holds.
    #[inline]
    pub fn clear(&mut self) {
        if !self.trackers.is_empty() || self.is_waiting() {
            self.asked.clear();
            self.spare.extend(self.trackers.drain(..).map(|tracker| tracker.copy));
        }
        self.forget();
    }

    /// Ends the rule that is running.
    #[inline]
    pub fn forget(&mut self) {
        self.recalled.clear();
        self.recall = Recall::Off;
    }

    /// Whether this tracker has an entry, or is about to.
    pub fn has(&self, number: u16) -> bool {
        self.seat(number).is_some() || self.asked.iter().any(|(_, own)| own.tracker == Some(number))
    }

    pub fn seat(&self, number: u16) -> Option<&Seat> {
        Some(&self.trackers[self.find(Subject::Tracked(number))?].seat)
    }

    /// Begins to track `key`. `changes` must have [`Change::Hold`]. With no room, nothing is tracked.
    #[inline]
    pub fn track(&mut self, number: u16, handle: &Rc<Handle>, key: Key, changes: &[Change]) {
        let target = Target::Key(key);
        if !handle.owns(target) {
            let purpose = Purpose { tracker: Some(number), question: None };
            return self.asked.push((handle.ask(target, changes), purpose));
        }
        let mut copy = self.blank();
        if let Some((slot, _)) = handle.change(target, changes, Some(&mut copy)) {
            let seat = Seat { handle: handle.clone(), shard: key.shard, slot };
            self.add(number, seat.clone(), Hold::after(seat, changes), copy);
        }
    }

    /// Tracks an entry that the connection holds.
    pub fn join(&mut self, number: u16, hold: &Hold) {
        if !self.has(number) {
            let copy = self.blank();
            self.add(number, hold.seat.clone(), None, copy);
        }
    }

    /// Gives its holds to the connection, and goes on tracking their entries.
    pub fn take_holds(&mut self) -> impl Iterator<Item = (u16, Hold)> {
        self.trackers.iter_mut().filter_map(|tracker| Some((tracker.number, tracker.hold.take()?)))
    }

    /// Counts an event in every tracked entry. If it `waits`, the stream's rules see just that count.
    pub fn count(&mut self, change: Change, waits: bool) {
        for index in 0..self.trackers.len() {
            let Tracker { number, ref seat, .. } = self.trackers[index];
            if number < Self::FIRST_SILENT && seat.handle.table.heeds(change) {
                self.change_tracked(index, &[change], waits.then(Purpose::default));
            }
        }
    }

    /// Changes an entry for an action. If it `waits`, later rules see the entry as that left it.
    pub fn change(&mut self, subject: Subject, changes: &[Change], waits: bool) {
        self.order(subject, changes, waits.then(Purpose::default));
    }

    /// Changes an entry for the fetch that has this `identity`, and gives what that comes to.
    pub fn evaluate(&mut self, subject: Subject, change: Change, identity: u32) -> Option<u64> {
        let question = (identity, if let Subject::Key(_, key) = subject { key.hash } else { 0 });
        if let Some(&(_, outcome)) = self.recalled.iter().find(|(own, _)| *own == question) {
            return outcome;
        } else if self.recall != Recall::Asking {
            return self.order(subject, &[change], None);
        } else if self.is_waiting() {
            return None;
        }
        let outcome = self.order(
            subject,
            &[change],
            Some(Purpose { tracker: None, question: Some(question) }),
        );
        if !self.is_waiting() {
            self.recalled.push((question, outcome));
        }
        outcome
    }

    /// `None` if there is no such entry.
    #[inline]
    pub fn read<T>(&self, subject: Subject, mut read: impl FnMut(Entry) -> T) -> Option<T> {
        match (self.find(subject).map(|index| &self.trackers[index]), subject) {
            (Some(tracker), _) if tracker.copy.is_empty() => tracker.seat.read(read),
            (Some(tracker), _) => Some(read(tracker.entry())),
            (None, Subject::Key(handle, key)) => handle.table.read(key, Millis::now(), read),
            (None, Subject::Tracked(_)) => None,
        }
    }

    /// Notes that time has passed: from now on, it reads what other streams have done meanwhile.
    #[inline]
    pub fn age(&mut self) {
        let is_old = |tracker: &&mut Tracker| tracker.keeps_copy_until <= now();
        self.trackers.iter_mut().filter(is_old).for_each(|tracker| tracker.copy.clear());
    }

    /// Ready once all answers have come.
    pub fn poll_answers(&mut self) -> Poll<()> {
        while let Some((ticket, purpose)) = self.asked.first_mut() {
            let (answer, purpose) = (std::task::ready!(ticket.poll()), *purpose);
            self.asked.remove(0);
            self.take_in(answer, purpose);
        }
        Poll::Ready(())
    }

    fn take_in(&mut self, mut answer: Answer, purpose: Purpose) {
        self.recalled.extend(purpose.question.map(|question| (question, answer.outcome)));
        let Some(number) = purpose.tracker else { return };
        if let Some(hold) = answer.hold.take() {
            let copy = self.blank();
            self.add(number, hold.seat.clone(), Some(hold), copy);
        }
        if let Some(index) = self.find(Subject::Tracked(number)) {
            let Tracker { seat, copy, .. } = &mut self.trackers[index];
            copy.clear();
            Entry {
                layout: &seat.handle.table.layout,
                words: answer.entry(),
                now: Millis::default(),
            }
            .copy_to(copy);
        }
    }

    /// With a purpose, another core is asked, and there is no outcome yet.
    fn order(
        &mut self,
        subject: Subject,
        changes: &[Change],
        purpose: Option<Purpose>,
    ) -> Option<u64> {
        if let Some(index) = self.find(subject) {
            return self.change_tracked(index, changes, purpose);
        }
        let Subject::Key(handle, key) = subject else { return None };
        let (target, table) = (Target::Key(key), &handle.table);
        if handle.owns(target) {
            return handle.change(target, changes, None)?.1;
        } else if let Some(purpose) = purpose {
            self.asked.push((handle.ask(target, changes), purpose));
            return None;
        }
        let mut copy = self.blank();
        table.read(key, Millis::now(), |entry| recopy(entry, &mut copy));
        copy.resize_with(table.layout.words, AtomicU32::default);
        let outcome =
            guess(Entry { layout: &table.layout, words: &copy, now: Millis::now() }, changes);
        self.spare.push(copy);
        handle.post(target, changes);
        outcome
    }

    fn change_tracked(
        &mut self,
        index: usize,
        changes: &[Change],
        purpose: Option<Purpose>,
    ) -> Option<u64> {
        let tracker = &mut self.trackers[index];
        let Tracker { number, seat, copy, .. } = tracker;
        if seat.handle.owns(seat.target()) {
            copy.clear();
            return seat.handle.change(seat.target(), changes, Some(copy))?.1;
        } else if let Some(purpose) = purpose {
            let purpose = Purpose { tracker: Some(*number), ..purpose };
            self.asked.push((seat.handle.ask(seat.target(), changes), purpose));
            return None;
        }
        seat.handle.post(seat.target(), changes);
        if copy.is_empty() {
            seat.read(|entry| recopy(entry, copy))?;
        }
        tracker.keeps_copy_until = now() + DELIVERY_TIME;
        guess(tracker.entry(), changes)
    }

    #[inline]
    fn find(&self, subject: Subject) -> Option<usize> {
        self.trackers.iter().position(|Tracker { number, seat, .. }| match subject {
            Subject::Tracked(wanted) => *number == wanted,
            Subject::Key(handle, key) => {
                Rc::ptr_eq(handle, &seat.handle)
                    && seat.shard == key.shard
                    && handle
                        .table
                        .shard(seat.shard, Millis::default())
                        .entry(seat.slot)
                        .has_key(key.bytes)
            }
        })
    }

    #[inline]
    fn add(&mut self, number: u16, seat: Seat, hold: Option<Hold>, copy: Vec<AtomicU32>) {
        self.trackers.push(Tracker {
            number,
            seat,
            hold,
            copy,
            keeps_copy_until: Instant::default(),
        });
    }

    #[inline]
    fn blank(&mut self) -> Vec<AtomicU32> {
        let mut copy = self.spare.pop().unwrap_or_default();
        copy.clear();
        copy
    }
}

impl Tracker {
    #[inline]
    fn entry(&self) -> Entry<'_> {
        Entry { layout: &self.seat.handle.table.layout, words: &self.copy, now: Millis::now() }
    }
}

/// A read may be repeated.
fn recopy(entry: Entry, copy: &mut Vec<AtomicU32>) {
    copy.clear();
    entry.copy_to(copy);
}

/// What the owner will make of `changes`, if nobody else comes first.
fn guess(copy: Entry, changes: &[Change]) -> Option<u64> {
    changes.iter().fold(None, |_, &change| copy.apply(change))
}
