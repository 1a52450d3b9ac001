//! Puts threads in groups.

use ringway_config::{CpuPolicy, CpuSettings};
use ringway_runtime::topology::Cpu;

use super::{PlacementError, Seat};

/// A seat for each of `homes`, in thread order.
///
/// The policy draws the groups along the topology, unless the configuration counts threads or
/// groups itself: then the groups are equal, so that `thread 2/1` means the same on any machine.
pub(super) fn form(
    policy: CpuPolicy,
    settings: &CpuSettings,
    homes: Vec<Cpu>,
) -> Result<Vec<Seat>, PlacementError> {
    let is_counted = settings.nbthread.is_some()
        || settings.thread_groups.is_some()
        || !settings.thread_group.is_empty();
    let mut seats = if is_counted {
        let groups = by_count(settings, homes.len())?;
        homes.into_iter().zip(groups).map(|(home, group)| Seat { home, group, list: 0 }).collect()
    } else {
        by_topology(policy, settings.max_threads_per_group, &homes)
    };
    for group in seats.chunk_by_mut(|a, b| a.group == b.group) {
        group.sort_by_key(|seat| seat.home.id);
    }
    Ok(seats)
}

fn by_topology(policy: CpuPolicy, max_threads: usize, homes: &[Cpu]) -> Vec<Seat> {
    let (unit, units_per_list, max_threads): (fn(&Cpu) -> usize, _, _) = match policy {
        CpuPolicy::None | CpuPolicy::FirstUsableNode => (|_| 0, 1, usize::MAX),
        CpuPolicy::Performance | CpuPolicy::Efficiency => (|cpu| cpu.ccx, 1, max_threads),
        CpuPolicy::GroupByCcx(count) => (|cpu| cpu.ccx, count, max_threads),
        CpuPolicy::Resource => (|cpu| cpu.cluster, 1, max_threads),
        CpuPolicy::GroupByCluster(count) => (|cpu| cpu.cluster, count, max_threads),
    };
    let units: Vec<_> = homes.chunk_by(|a, b| unit(a) == unit(b)).collect();
    let (mut seats, mut first_group) = (Vec::with_capacity(homes.len()), 0);
    for (list, units) in units.chunks(units_per_list).enumerate() {
        let cpus = units.concat();
        let groups = cpus.len().div_ceil(max_threads);
        // From the far end, so that a list that lost its first CPU still splits between cores.
        let shares = shares(cpus.len(), groups).rev().map(|share| groups - 1 - share);
        let seat = |(&home, share)| Seat { home, group: first_group + share, list };
        seats.extend(cpus.iter().zip(shares).map(seat));
        first_group += groups;
    }
    seats
}

/// The group of each thread: as `thread-group` says, and the rest shared evenly among the others.
fn by_count(settings: &CpuSettings, threads: usize) -> Result<Vec<usize>, PlacementError> {
    let named = &settings.thread_group;
    let mut assigned = vec![None; threads];
    for line in named {
        let at = || line.location.clone();
        if let Some(groups) = settings.thread_groups.filter(|&groups| line.group >= groups) {
            return Err(PlacementError::NoSuchGroup(at(), line.group + 1, groups));
        }
        for &thread in &line.threads {
            let missing = || PlacementError::NoSuchThread(at(), thread + 1, threads);
            *assigned.get_mut(thread).ok_or_else(missing)? = Some(line.group);
        }
    }
    let rest = assigned.iter().filter(|group| group.is_none()).count();
    let needed = named.len() + rest.div_ceil(settings.max_threads_per_group);
    let highest = named.iter().map(|line| line.group + 1).max().unwrap_or(0);
    let groups = settings.thread_groups.unwrap_or(needed.max(highest));
    let free: Vec<_> = (0..groups).filter(|&g| named.iter().all(|line| line.group != g)).collect();
    if rest < free.len() {
        return Err(PlacementError::EmptyGroup(rest, free.len()));
    }
    if rest > 0 && free.is_empty() {
        return Err(PlacementError::UngroupedThreads(rest));
    }
    let mut others = shares(rest, free.len()).map(|share| free[share]);
    Ok(assigned.into_iter().filter_map(|group| group.or_else(|| others.next())).collect())
}

/// For each of `items` in turn, which of `parts` even runs it falls in. Early runs are the longer.
fn shares(items: usize, parts: usize) -> impl DoubleEndedIterator<Item = usize> {
    let length = move |part| items / parts + usize::from(part < items % parts);
    (0..parts).flat_map(move |part| std::iter::repeat_n(part, length(part)))
}
