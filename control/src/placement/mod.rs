//! Decides how many data cores run, in which groups and on which CPUs.
//!
//! A plan depends only on the settings and the topology; nothing here touches the machine.
//! `docs/cpus.md` gives the rules as users see them.

mod affinity;
mod control;
mod draw;
mod groups;
mod policy;

use ringway_config::{CpuPolicy, CpuSettings, CpuUnit, Location, MAX_THREADS};
use ringway_runtime::topology::{Cpu, Topology};

pub use draw::draw;

/// Where every thread goes. Lists of CPUs are ascending and never empty.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Plan {
    /// From 1 to 1024, in the order of their thread numbers.
    pub cores: Vec<DataCore>,
    /// The CPUs of the control core.
    pub control: Vec<usize>,
    /// What works, but probably not as intended.
    pub warnings: Vec<String>,
}

/// The place of one data core.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DataCore {
    pub cpus: Vec<usize>,
    /// The NUMA node to allocate on. `None` if the machine has only one, or `cpus` span several.
    pub node: Option<usize>,
    /// Counted from 0, without gaps.
    pub group: usize,
}

/// Settings that this machine cannot meet.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum PlacementError {
    #[error("`cpu-set` and the affinity mask leave no CPU; `ringway cpus` shows the machine")]
    NoCpu,
    #[error("`control-cpu` names no CPU that is online and open to this process")]
    NoControlCpu,
    #[error("{0}: `cpu-map` gives thread {1} no CPU that is online and open to this process")]
    NoMappedCpu(Location, usize),
    #[error("{0}: `cpu-map auto:` has more threads than its {1} CPU(s)")]
    TooFewMappedCpus(Location, usize),
    #[error("{0}: `thread-group` names thread {1}, but only {2} run; set `nbthread`")]
    NoSuchThread(Location, usize, usize),
    #[error("{0}: `thread-group` names group {1}, but `thread-groups` is {2}")]
    NoSuchGroup(Location, usize, usize),
    #[error("{0} thread(s) cannot fill {1} group(s); raise `nbthread` or lower `thread-groups`")]
    EmptyGroup(usize, usize),
    #[error(
        "{0} thread(s) are in no group; name them in a `thread-group` or raise `thread-groups`"
    )]
    UngroupedThreads(usize),
}

/// A thread before its affinity is widened: the one CPU that it stands for.
#[derive(Clone, Copy)]
struct Seat {
    home: Cpu,
    group: usize,
    /// The run of CPUs that its group was cut from, for `per-group loose`.
    list: usize,
}

/// Places the data cores and the control core on `topology`.
pub fn plan(settings: &CpuSettings, topology: &Topology) -> Result<Plan, PlacementError> {
    let mut warnings = Vec::new();
    let mut usable = usable_cpus(settings, topology)?;
    let named_control = control::set_aside(settings, topology, &mut usable, &mut warnings)?;
    let policy = match settings.numa_cpu_mapping && settings.maps.is_empty() {
        true => settings.policy,
        false => CpuPolicy::None,
    };
    let chosen = policy::choose(policy, settings, topology, &usable);
    let mut homes = homes(settings, topology, policy, &chosen, &usable, &mut warnings);
    let control = named_control.or_else(|| control::pick(settings, &usable, &mut homes));
    if let Some(control) = &control
        && homes.iter().all(|home| !control.contains(&home.id))
    {
        usable.retain(|cpu| !control.contains(&cpu.id));
    }

    let seats = groups::form(policy, settings, homes)?;
    let mut sets = affinity::widen(settings, &seats, &usable);
    affinity::apply_maps(settings, topology, &seats, &mut sets, &mut warnings)?;
    let control = control.unwrap_or_else(|| ascending(sets.iter().flatten().copied()));
    let core = |(seat, cpus): (&Seat, Vec<usize>)| DataCore {
        node: sole_node(topology, &cpus),
        cpus,
        group: seat.group,
    };
    Ok(Plan { cores: seats.iter().zip(sets).map(core).collect(), control, warnings })
}

/// The CPUs that the cgroup, the affinity mask and `cpu-set` all allow.
fn usable_cpus(settings: &CpuSettings, topology: &Topology) -> Result<Vec<Cpu>, PlacementError> {
    let passes = |cpu: &Cpu| {
        settings.filters.iter().all(|filter| {
            let number = match filter.unit {
                CpuUnit::Cpu => cpu.id,
                CpuUnit::Node => cpu.node,
                CpuUnit::Cluster => cpu.cluster,
                CpuUnit::Core => cpu.core,
                CpuUnit::Thread => cpu.thread,
            };
            filter.numbers.binary_search(&number).is_ok() == filter.only
        })
    };
    let is_open = |cpu: &Cpu| cpu.in_cpuset && (cpu.in_mask || settings.reset_affinity);
    let usable: Vec<_> = topology.cpus.iter().copied().filter(is_open).filter(passes).collect();
    if usable.is_empty() { Err(PlacementError::NoCpu) } else { Ok(usable) }
}

/// One CPU for each thread, in the order of the topology.
///
/// With fewer threads than CPUs, whole cores go before their siblings. With more, the CPUs that
/// the policy passed over are used, and only then does a CPU get a second thread.
fn homes(
    settings: &CpuSettings,
    topology: &Topology,
    policy: CpuPolicy,
    chosen: &[Cpu],
    usable: &[Cpu],
    warnings: &mut Vec<String>,
) -> Vec<Cpu> {
    let chosen_ids = ascending(chosen.iter().map(|cpu| cpu.id));
    let is_spare = |cpu: &Cpu| chosen_ids.binary_search(&cpu.id).is_err();
    let mut ranked = Vec::new();
    for core in usable.chunk_by(|a, b| a.core == b.core) {
        let siblings = if settings.one_thread_per_core { &core[..1] } else { core };
        ranked.extend(siblings.iter().enumerate().map(|(rank, cpu)| (is_spare(cpu), rank, *cpu)));
    }
    ranked.sort_by_key(|&(is_spare, rank, cpu)| (is_spare, rank, !cpu.capacity));

    let natural = ranked.iter().filter(|(is_spare, ..)| !is_spare).count();
    let quota = topology.quota_millis.map_or(usize::MAX, |millis| millis.div_ceil(1000) as usize);
    let automatic = natural.min(quota).min(policy::thread_limit(policy, settings));
    let limit = settings.thread_hard_limit.unwrap_or(MAX_THREADS);
    let count = settings.nbthread.unwrap_or(automatic).min(limit);
    if settings.nbthread.is_some_and(|wanted| wanted > limit) {
        warnings.push(format!("`thread-hard-limit` lowers `nbthread` to {limit}"));
    }
    let available = ranked.len().min(quota);
    if count > available {
        warnings.push(format!("{count} data cores share {available} CPU(s); lower `nbthread`"));
    }
    let mut homes: Vec<_> = ranked.iter().cycle().take(count).map(|&(.., cpu)| cpu).collect();
    homes.sort_by_key(|cpu| (cpu.core, cpu.thread));
    homes
}

fn sole_node(topology: &Topology, cpus: &[usize]) -> Option<usize> {
    let is_numa = topology.cpus.iter().any(|cpu| cpu.node != topology.cpus[0].node);
    let inside = topology.cpus.iter().filter(|cpu| cpus.binary_search(&cpu.id).is_ok());
    match ascending(inside.map(|cpu| cpu.node))[..] {
        [node] if is_numa => Some(node),
        _ => None,
    }
}

/// Those of `ids`, which ascend, that are online and that the cgroup allows.
fn reachable(topology: &Topology, ids: &[usize]) -> Vec<usize> {
    let open = topology.cpus.iter().filter(|cpu| cpu.in_cpuset).map(|cpu| cpu.id);
    ascending(open.filter(|id| ids.binary_search(id).is_ok()))
}

/// Sorted, and without repeats.
fn ascending(numbers: impl IntoIterator<Item = usize>) -> Vec<usize> {
    let mut numbers: Vec<_> = numbers.into_iter().collect();
    numbers.sort_unstable();
    numbers.dedup();
    numbers
}

#[cfg(test)]
mod tests;
