//! A hierarchical timer wheel with at most one entry for each task.

use crate::task::TaskId;
use crate::time::Instant;

const LEVEL_BITS: u32 = 6;
const SLOTS: usize = 1 << LEVEL_BITS;
/// Enough levels for any count of microseconds that an `Instant` holds.
const LEVELS: usize = 10;
const NIL: u32 = u32::MAX;
/// Deadlines further off than this are rounded up to a millisecond, so that they share wake-ups.
const PRECISE_NANOS: u64 = 8_000_000;

/// Inserting and removing take constant time. One tick is a microsecond.
pub(crate) struct Wheel {
    entries: Vec<Entry>,
    heads: [u32; LEVELS * SLOTS],
    occupied: [u64; LEVELS],
    /// Every entry is due at or after this tick.
    elapsed: u64,
    /// No slot begins before this. It may be early after a removal.
    next: Instant,
}

#[derive(Clone, Copy)]
struct Entry {
    deadline: Instant,
    tick: u64,
    previous: u32,
    next: u32,
    slot: u32,
}

const VACANT: Entry =
    Entry { deadline: Instant::NEVER, tick: 0, previous: NIL, next: NIL, slot: 0 };

impl Wheel {
    pub fn new(now: Instant) -> Self {
        Self {
            entries: Vec::new(),
            heads: [NIL; LEVELS * SLOTS],
            occupied: [0; LEVELS],
            elapsed: now.0 / 1000,
            next: Instant::NEVER,
        }
    }

    /// Has `task` expire at `deadline`, unless it already expires sooner.
    #[inline]
    pub fn wake_by(&mut self, task: TaskId, deadline: Instant, now: Instant) {
        let armed = self.entries.get(task.index()).map_or(Instant::NEVER, |entry| entry.deadline);
        if deadline < armed {
            self.insert(task, deadline, now);
        }
    }

    fn insert(&mut self, task: TaskId, deadline: Instant, now: Instant) {
        if task.index() >= self.entries.len() {
            self.entries.resize(task.index() + 1, VACANT);
        }
        self.remove(task);
        let tick = match deadline.0.saturating_sub(now.0) {
            ..=PRECISE_NANOS => deadline.0.div_ceil(1000),
            _ => deadline.0.div_ceil(1_000_000) * 1000,
        };
        self.entries[task.index()] = Entry { deadline, tick: tick.max(self.elapsed), ..VACANT };
        self.link(task.0);
    }

    pub fn remove(&mut self, task: TaskId) {
        let Some(entry) = self.entries.get_mut(task.index()) else { return };
        if entry.deadline == Instant::NEVER {
            return;
        }
        let Entry { previous, next, slot, .. } = std::mem::replace(entry, VACANT);
        let slot = slot as usize;
        if next != NIL {
            self.entries[next as usize].previous = previous;
        }
        if previous != NIL {
            self.entries[previous as usize].next = next;
            return;
        }
        self.heads[slot] = next;
        if next == NIL {
            self.occupied[slot / SLOTS] &= !(1 << (slot % SLOTS));
        }
    }

    /// When [`Self::expire`] may next have work.
    #[inline]
    pub fn next_expiry(&self) -> Instant {
        self.next
    }

    /// Removes each entry that is due, and hands its task to `wake`.
    pub fn expire(&mut self, now: Instant, mut wake: impl FnMut(TaskId)) {
        let now = now.0 / 1000;
        self.next = Instant::NEVER;
        while let Some((slot, start)) = self.first_slot() {
            if start > now {
                self.next = Instant(start.saturating_mul(1000));
                break;
            }
            self.elapsed = self.elapsed.max(start);
            self.occupied[slot / SLOTS] &= !(1 << (slot % SLOTS));
            let mut index = std::mem::replace(&mut self.heads[slot], NIL);
            while index != NIL {
                let entry = self.entries[index as usize];
                if entry.tick <= now {
                    self.entries[index as usize] = VACANT;
                    wake(TaskId(index));
                } else {
                    self.link(index);
                }
                index = entry.next;
            }
            self.next = Instant::NEVER;
        }
        self.elapsed = self.elapsed.max(now);
    }

    /// Files an entry on the level of the highest digit in which its tick differs from `elapsed`.
    fn link(&mut self, index: u32) {
        let tick = self.entries[index as usize].tick;
        let level = ((tick ^ self.elapsed) | 1).ilog2() / LEVEL_BITS;
        let shift = level * LEVEL_BITS;
        let digit = (tick >> shift) as usize % SLOTS;
        let slot = level as usize * SLOTS + digit;
        let next = std::mem::replace(&mut self.heads[slot], index);
        if next != NIL {
            self.entries[next as usize].previous = index;
        }
        let entry = &mut self.entries[index as usize];
        (entry.previous, entry.next, entry.slot) = (NIL, next, slot as u32);
        self.occupied[level as usize] |= 1 << digit;
        self.next = self.next.min(Instant((tick >> shift << shift).saturating_mul(1000)));
    }

    /// The earliest slot that holds an entry, and the tick at which it begins.
    fn first_slot(&self) -> Option<(usize, u64)> {
        let level = self.occupied.iter().position(|&digits| digits != 0)?;
        let digit = self.occupied[level].trailing_zeros();
        let shift = level as u32 * LEVEL_BITS;
        let base = self.elapsed >> (shift + LEVEL_BITS) << (shift + LEVEL_BITS);
        Some((level * SLOTS + digit as usize, base + (u64::from(digit) << shift)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_expire_once_never_early_and_within_a_millisecond() {
        for seed in 0..50 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut now = Instant(random.u64(..1 << 55));
            let mut wheel = Wheel::new(now);
            let mut model = [Instant::NEVER; 40];
            for _ in 0..3000 {
                let task = TaskId(random.u32(..40));
                let scale = random.u32(1..44);
                let span = random.u64(1..1 << scale);
                match random.u8(..10) {
                    0 => {
                        wheel.remove(task);
                        model[task.index()] = Instant::NEVER;
                    }
                    1..6 => {
                        wheel.wake_by(task, Instant(now.0 + span), now);
                        model[task.index()] = model[task.index()].min(Instant(now.0 + span));
                    }
                    _ => {
                        now = Instant(now.0 + span).min(wheel.next_expiry().max(now));
                        wheel.expire(now, |task| {
                            assert!(model[task.index()] <= now, "early, seed {seed}");
                            model[task.index()] = Instant::NEVER;
                        });
                    }
                }
                let first = model.iter().min().unwrap().0.saturating_add(1_000_000);
                assert!(now.0 <= first && wheel.next_expiry().0 <= first, "late, seed {seed}");
            }
        }
    }

    #[test]
    fn the_furthest_deadline_fits() {
        let mut wheel = Wheel::new(Instant(0));
        wheel.wake_by(TaskId(3), Instant(u64::MAX - 1), Instant(0));
        wheel.expire(Instant(1 << 60), |_| panic!("expired early"));
        assert!(wheel.next_expiry() > Instant(1 << 60));
    }
}
