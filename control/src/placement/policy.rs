//! Which of the usable CPUs a `cpu-policy` wants.

use ringway_config::{CpuPolicy, CpuSettings, MAX_THREADS};
use ringway_runtime::topology::{Cpu, Topology};

use super::ascending;

/// How many threads the policies that know no groups put in each, as in HAProxy.
const UNGROUPED_THREADS: usize = 64;

/// The part of `usable` that `policy` runs on; never empty.
pub(super) fn choose(
    policy: CpuPolicy,
    settings: &CpuSettings,
    topology: &Topology,
    usable: &[Cpu],
) -> Vec<Cpu> {
    let keep = |test: &dyn Fn(&Cpu) -> bool| usable.iter().copied().filter(test).collect();
    let speeds = ascending(usable.iter().map(|cpu| cpu.capacity as usize));
    // Slower than 80% of the next, or the next more than 25% faster: the same step, seen from
    // either side.
    let mut steps = speeds.windows(2).filter(|pair| pair[0] * 5 < pair[1] * 4);
    let is_restricted =
        !settings.reset_affinity && topology.cpus.iter().any(|cpu| cpu.in_cpuset && !cpu.in_mask);
    match policy {
        CpuPolicy::Performance => {
            let slowest = steps.next_back().map_or(0, |pair| pair[1]);
            keep(&|cpu| cpu.capacity as usize >= slowest)
        }
        CpuPolicy::Efficiency => {
            let fastest = steps.next().map_or(usize::MAX, |pair| pair[0]);
            keep(&|cpu| cpu.capacity as usize <= fastest)
        }
        CpuPolicy::Resource => {
            let clusters = usable.chunk_by(|a, b| a.cluster == b.cluster);
            clusters.min_by_key(|cpus| (cpus[0].capacity, cpus.len())).unwrap_or(usable).to_vec()
        }
        CpuPolicy::FirstUsableNode if !is_restricted => {
            let first = usable.iter().map(|cpu| cpu.node).min();
            keep(&|cpu| Some(cpu.node) == first)
        }
        _ => usable.to_vec(),
    }
}

/// The most threads that `policy` starts when `nbthread` is not set.
pub(super) fn thread_limit(policy: CpuPolicy, settings: &CpuSettings) -> usize {
    match policy {
        CpuPolicy::None | CpuPolicy::FirstUsableNode => {
            UNGROUPED_THREADS * settings.thread_groups.unwrap_or(1)
        }
        _ => MAX_THREADS,
    }
}
