//! Sets of threads, as `thread` and `cpu-map` name them.

use std::fmt;

/// The most data cores that a process runs.
pub const MAX_THREADS: usize = 1024;

/// CPU numbers are below this, which is Linux's own limit.
pub const MAX_CPUS: usize = 8192;

/// Some thread or group numbers, counted from 1 as they are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ThreadRange {
    All,
    Odd,
    Even,
    /// Both ends are included; `None` runs to the last there is.
    Span {
        first: usize,
        last: Option<usize>,
    },
}

impl ThreadRange {
    /// Whether `number`, counted from 1, is in the range.
    pub fn contains(self, number: usize) -> bool {
        match self {
            Self::All => true,
            Self::Odd => !number.is_multiple_of(2),
            Self::Even => number.is_multiple_of(2),
            Self::Span { first, last } => first <= number && last.is_none_or(|last| number <= last),
        }
    }
}

impl fmt::Display for ThreadRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::All => f.write_str("all"),
            Self::Odd => f.write_str("odd"),
            Self::Even => f.write_str("even"),
            Self::Span { first, last: None } => write!(f, "{first}-"),
            Self::Span { first, last: Some(last) } if first == last => write!(f, "{first}"),
            Self::Span { first, last: Some(last) } => write!(f, "{first}-{last}"),
        }
    }
}

/// The value of a bind's `thread` keyword.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ThreadSet {
    /// Each range with the group, counted from 1, that its numbers are relative to.
    /// `None` numbers threads across the whole process.
    pub ranges: Vec<(Option<usize>, ThreadRange)>,
}

impl ThreadSet {
    /// The threads in the set, ascending and counted from 0, given each thread's group (also
    /// counted from 0). Numbers that name no thread are skipped, but the result is never empty.
    pub fn resolve(&self, groups: &[usize]) -> Result<Vec<usize>, NoSuchThread> {
        let mut sizes = vec![0; groups.iter().max().map_or(0, |last| last + 1)];
        let mut threads = Vec::new();
        for (thread, &group) in groups.iter().enumerate() {
            sizes[group] += 1;
            let named = self.ranges.iter().any(|&(within, range)| match within {
                None => range.contains(thread + 1),
                Some(within) => within == group + 1 && range.contains(sizes[group]),
            });
            if named {
                threads.push(thread);
            }
        }
        if threads.is_empty() {
            let set = self.clone();
            return Err(NoSuchThread { set, threads: groups.len(), groups: sizes.len() });
        }
        Ok(threads)
    }
}

impl fmt::Display for ThreadSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, (group, range)) in self.ranges.iter().enumerate() {
            if index > 0 {
                f.write_str(",")?;
            }
            if let Some(group) = group {
                write!(f, "{group}/")?;
            }
            range.fmt(f)?;
        }
        Ok(())
    }
}

/// A [`ThreadSet`] that names none of the threads that run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NoSuchThread {
    set: ThreadSet,
    threads: usize,
    groups: usize,
}

impl fmt::Display for NoSuchThread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { set, threads, groups } = self;
        write!(
            f,
            "`thread {set}` matches none of the {threads} thread(s) in {groups} group(s); \
             `ringway cpus` lists them"
        )
    }
}

impl std::error::Error for NoSuchThread {}
