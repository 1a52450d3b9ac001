//! What the configuration asks of CPU placement. Lists of numbers are ascending, without repeats.

use super::{Location, ThreadRange};

/// The global keywords that choose how many data cores run, and where.
#[derive(Clone, Debug, PartialEq)]
pub struct CpuSettings {
    pub nbthread: Option<usize>,
    pub thread_hard_limit: Option<usize>,
    pub thread_groups: Option<usize>,
    /// The `thread-group` lines, at most one for each group. No thread is in two.
    pub thread_group: Vec<ThreadGroup>,
    pub max_threads_per_group: usize,
    pub policy: CpuPolicy,
    /// `threads-per-core 1`.
    pub one_thread_per_core: bool,
    pub affinity: CpuAffinity,
    /// `cpu-set reset`: ignore the affinity mask that the process inherited.
    pub reset_affinity: bool,
    /// The other `cpu-set` directives. A CPU is used only if it passes all of them.
    pub filters: Vec<CpuFilter>,
    /// In file order; a later one wins for the threads that it names.
    pub maps: Vec<CpuMap>,
    pub numa_cpu_mapping: bool,
    pub control: ControlCpu,
}

impl Default for CpuSettings {
    fn default() -> Self {
        Self {
            nbthread: None,
            thread_hard_limit: None,
            thread_groups: None,
            thread_group: Vec::new(),
            max_threads_per_group: 16,
            policy: CpuPolicy::Performance,
            one_thread_per_core: false,
            affinity: CpuAffinity::Auto,
            reset_affinity: false,
            filters: Vec::new(),
            maps: Vec::new(),
            numa_cpu_mapping: true,
            control: ControlCpu::Auto,
        }
    }
}

/// One `thread-group` line. Both the group and the threads are counted from 0.
#[derive(Clone, Debug, PartialEq)]
pub struct ThreadGroup {
    pub location: Location,
    pub group: usize,
    pub threads: Vec<usize>,
}

/// `cpu-policy`: which CPUs to use, and how to group them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CpuPolicy {
    None,
    FirstUsableNode,
    /// A group for every so many (1 to 4) last-level caches.
    GroupByCcx(usize),
    /// A group for every so many (1 to 4) clusters.
    GroupByCluster(usize),
    Performance,
    Efficiency,
    Resource,
}

/// `cpu-affinity`: how wide a set of CPUs each data core may run on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CpuAffinity {
    /// One CPU each; one core each with `threads-per-core 1`.
    Auto,
    PerThread,
    PerCore,
    PerCcx,
    /// The CPUs of its group; if `loose`, of all groups cut from the same list of CPUs.
    PerGroup {
        loose: bool,
    },
}

/// One `only-*` or `drop-*` directive of `cpu-set`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CpuFilter {
    /// Keep only these (`only-*`), or all but these (`drop-*`).
    pub only: bool,
    pub unit: CpuUnit,
    pub numbers: Vec<usize>,
}

/// What the numbers of a [`CpuFilter`] count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CpuUnit {
    Cpu,
    Node,
    Cluster,
    Core,
    /// A hardware thread's rank within its core.
    Thread,
}

/// One `cpu-map` line.
#[derive(Clone, Debug, PartialEq)]
pub struct CpuMap {
    pub location: Location,
    /// `auto:`: the n-th thread named gets the n-th CPU, rather than all of them.
    pub auto: bool,
    pub groups: ThreadRange,
    /// Numbered within each group.
    pub threads: ThreadRange,
    pub cpus: Vec<usize>,
}

/// `control-cpu`: where the control core runs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ControlCpu {
    /// On a CPU of its own if there are four or more.
    Auto,
    /// On the same CPUs as the data cores.
    Shared,
    /// On these CPUs, which data cores then avoid.
    On(Vec<usize>),
}
