//! The set of CPUs that each data core may run on.

use ringway_config::{CpuAffinity, CpuSettings};
use ringway_runtime::topology::{Cpu, Topology};

use super::{PlacementError, Seat, ascending, reachable};

/// Widens each seat from its one CPU as far as `cpu-affinity` says, within `usable`.
pub(super) fn widen(settings: &CpuSettings, seats: &[Seat], usable: &[Cpu]) -> Vec<Vec<usize>> {
    let those = |test: &dyn Fn(&Cpu) -> bool| {
        ascending(usable.iter().filter(|cpu| test(cpu)).map(|cpu| cpu.id))
    };
    // A group that has one thread on a core also has that core's other CPUs.
    let unit = |cpu: &Cpu| if settings.one_thread_per_core { cpu.core } else { cpu.id };
    let shared_with = |is_mate: &dyn Fn(&Seat) -> bool| {
        let units = ascending(seats.iter().filter(|s| is_mate(s)).map(|seat| unit(&seat.home)));
        those(&|cpu| units.binary_search(&unit(cpu)).is_ok())
    };
    let cpus_of = |&Seat { home, group, list }: &Seat| match settings.affinity {
        CpuAffinity::Auto if !settings.one_thread_per_core => vec![home.id],
        CpuAffinity::PerThread => vec![home.id],
        CpuAffinity::Auto | CpuAffinity::PerCore => those(&|cpu| cpu.core == home.core),
        CpuAffinity::PerCcx => those(&|cpu| cpu.ccx == home.ccx),
        CpuAffinity::PerGroup { loose: false } => shared_with(&|other| other.group == group),
        CpuAffinity::PerGroup { loose: true } => shared_with(&|other| other.list == list),
    };
    seats.iter().map(cpus_of).collect()
}

/// Overwrites the sets of the threads that `cpu-map` names. A map may reach outside the affinity
/// mask and `cpu-set`, but not outside the cgroup.
pub(super) fn apply_maps(
    settings: &CpuSettings,
    topology: &Topology,
    seats: &[Seat],
    sets: &mut [Vec<usize>],
    warnings: &mut Vec<String>,
) -> Result<(), PlacementError> {
    let mut sizes = vec![0; seats.len()];
    let mut numbers_in_group = Vec::with_capacity(seats.len());
    for seat in seats {
        sizes[seat.group] += 1;
        numbers_in_group.push(sizes[seat.group]);
    }
    // Only the last map to name a thread has to suit this machine.
    let mut last = vec![None; seats.len()];
    for map in &settings.maps {
        let is_named = |&thread: &usize| {
            map.groups.contains(seats[thread].group + 1)
                && map.threads.contains(numbers_in_group[thread])
        };
        let named: Vec<_> = (0..seats.len()).filter(is_named).collect();
        if named.is_empty() {
            warnings.push(format!("{}: `cpu-map` names no thread that runs", map.location));
        }
        for (turn, thread) in named.into_iter().enumerate() {
            let short = || PlacementError::TooFewMappedCpus(map.location.clone(), map.cpus.len());
            let cpus = if map.auto { map.cpus.get(turn..=turn) } else { Some(&map.cpus[..]) };
            last[thread] = Some((&map.location, cpus.ok_or_else(short)?));
        }
    }
    for (thread, mapped) in last.into_iter().enumerate() {
        let Some((location, cpus)) = mapped else { continue };
        sets[thread] = reachable(topology, cpus);
        if sets[thread].is_empty() {
            return Err(PlacementError::NoMappedCpu(location.clone(), thread + 1));
        }
    }
    Ok(())
}
