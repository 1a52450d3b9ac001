//! Finds CPUs for the control core.

use ringway_config::{ControlCpu, CpuSettings};
use ringway_runtime::topology::{Cpu, Topology};

use super::{PlacementError, ascending, reachable};

/// With fewer CPUs than this, the control core is not worth one.
const MIN_CPUS: usize = 4;

/// The CPUs that `control-cpu` names, if it names any. They leave `usable`, unless that is all.
pub(super) fn set_aside(
    settings: &CpuSettings,
    topology: &Topology,
    usable: &mut Vec<Cpu>,
    warnings: &mut Vec<String>,
) -> Result<Option<Vec<usize>>, PlacementError> {
    let ControlCpu::On(named) = &settings.control else { return Ok(None) };
    let control = reachable(topology, named);
    if control.is_empty() {
        return Err(PlacementError::NoControlCpu);
    }
    let is_free = |cpu: &Cpu| control.binary_search(&cpu.id).is_err();
    if usable.iter().any(is_free) {
        usable.retain(is_free);
    } else {
        warnings.push("`control-cpu` names every usable CPU, so the data cores share them".into());
    }
    Ok(Some(control))
}

/// A CPU of its own for `control-cpu auto`, or `None` to share.
///
/// An idle one is best: on the data cores' nodes, and no faster than theirs, so that a policy
/// that spares the big cores still does. Otherwise a data core gives up its CPU, unless the
/// configuration counts on the number of threads.
pub(super) fn pick(
    settings: &CpuSettings,
    usable: &[Cpu],
    homes: &mut Vec<Cpu>,
) -> Option<Vec<usize>> {
    if settings.control != ControlCpu::Auto || usable.len() < MIN_CPUS {
        return None;
    }
    let of_homes = |field: fn(&Cpu) -> usize| ascending(homes.iter().map(field));
    let (taken, cores, nodes) = (of_homes(|c| c.id), of_homes(|c| c.core), of_homes(|c| c.node));
    let fastest = homes.iter().map(|cpu| cpu.capacity).max()?;
    let is_mapped = |cpu: &Cpu| settings.maps.iter().any(|m| m.cpus.binary_search(&cpu.id).is_ok());
    let idle = usable.iter().filter(|cpu| taken.binary_search(&cpu.id).is_err() && !is_mapped(cpu));
    let suitable = idle.filter(|cpu| cpu.capacity <= fastest && nodes.contains(&cpu.node));
    let best = suitable.min_by_key(|cpu| (cores.binary_search(&cpu.core).is_ok(), cpu.capacity));
    if let Some(cpu) = best {
        return Some(vec![cpu.id]);
    }
    let is_count_fixed = settings.nbthread.is_some()
        || !settings.maps.is_empty()
        || !settings.thread_group.is_empty()
        || settings.thread_groups.is_some_and(|groups| groups >= homes.len());
    if is_count_fixed || homes.len() < MIN_CPUS {
        return None;
    }
    let slowest = (0..homes.len()).min_by_key(|&index| homes[index].capacity)?;
    Some(vec![homes.remove(slowest).id])
}
