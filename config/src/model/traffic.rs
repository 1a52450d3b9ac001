//! Splicing, rates, and what the process observes of itself.

use std::time::Duration;

/// A proxy's `option splice-*`. Those of a stream's frontend and of its backend add up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Splice {
    pub auto: bool,
    pub request: bool,
    pub response: bool,
}

/// The pipes that spliced bytes pass through.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pipes {
    /// `nosplice`
    pub are_forbidden: bool,
    /// `maxpipes`; `None` is a quarter of `maxconn`.
    pub most: Option<u32>,
    /// `tune.pipesize`
    pub bytes: usize,
}

impl Default for Pipes {
    fn default() -> Self {
        Self { are_forbidden: false, most: None, bytes: 256 << 10 }
    }
}

/// `maxconnrate` and `maxsessrate`, in a second.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rates {
    pub connections: Option<u32>,
    pub sessions: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Observation {
    /// `warn-blocked-traffic-after`
    pub blocked_after: Duration,
    pub profiling: Profiling,
}

impl Default for Observation {
    fn default() -> Self {
        Self { blocked_after: Duration::from_millis(100), profiling: Profiling::Off }
    }
}

/// `profiling.tasks`
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Profiling {
    Off,
    /// On each core, while its turns are slow.
    Auto,
    On,
}

impl Profiling {
    pub const ALL: [(&str, Self); 3] = [("off", Self::Off), ("auto", Self::Auto), ("on", Self::On)];

    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].0
    }
}
