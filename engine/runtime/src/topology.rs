//! The machine's CPUs as sysfs describes them, and how many of them this process may use.
//!
//! This module only reads. Choosing among the CPUs is the control core's business.

mod cgroup;
mod sysfs;

use std::collections::HashMap;
use std::hash::Hash;
use std::io;
use std::path::Path;

/// CPU numbers are below this, which is Linux's own limit.
const MAX_CPUS: usize = 8192;

/// The CPUs of one machine, as one process sees them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Topology {
    /// The online CPUs, never none. Those of one core, cluster, cache, node or package are adjacent.
    pub cpus: Vec<Cpu>,
    /// CPUs that are present but switched off, ascending.
    pub offline: Vec<usize>,
    /// The CPU time that the cgroup grants, in thousandths of a CPU.
    pub quota_millis: Option<u64>,
}

/// One hardware thread.
///
/// `id`, `package` and `node` are the kernel's numbers. The kernel's numbers for the rest repeat
/// or have gaps, so those count from 0 across the machine, in the order of [`Topology::cpus`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cpu {
    pub id: usize,
    pub package: usize,
    pub node: usize,
    /// The CPUs of one node that share a level 3 cache.
    pub ccx: usize,
    /// The CPUs of one `ccx` that have the same `capacity` and are in the same hardware cluster.
    pub cluster: usize,
    pub core: usize,
    /// Its rank among the online CPUs of its core.
    pub thread: usize,
    /// Its speed as a percentage of the fastest CPU's. Speeds within 5% count as the same.
    pub capacity: u32,
    /// Whether it is in the affinity mask that the process inherited.
    pub in_mask: bool,
    /// Whether the cgroup allows it. Unlike the mask, the process cannot change this.
    pub in_cpuset: bool,
}

impl Topology {
    /// Reads this machine. Call it before pinning the main thread, whose mask it reports.
    ///
    /// Without sysfs, as in some containers, each CPU of the mask counts as a core of its own.
    pub fn detect() -> io::Result<Self> {
        Self::read(Path::new("/")).or_else(|_| {
            let mask = rustix::thread::sched_getaffinity(None)?;
            let ids = (0..rustix::thread::CpuSet::MAX_CPU).filter(|&id| mask.is_set(id));
            let cpus = number(ids.map(sysfs::Found::lone).collect(), |_| (true, true));
            Ok(Self { cpus, offline: Vec::new(), quota_millis: None })
        })
    }

    /// Reads `sys` and `proc` under `root`. Only the list of online CPUs has to exist.
    pub fn read(root: &Path) -> io::Result<Self> {
        let cpu_dir = root.join("sys/devices/system/cpu");
        let online = read_list(&cpu_dir.join("online")).filter(|cpus| !cpus.is_empty());
        let online = online.ok_or_else(|| {
            io::Error::other(format!("cannot read the online CPUs in {}", cpu_dir.display()))
        })?;
        let mut offline = read_list(&cpu_dir.join("present")).unwrap_or_default();
        offline.retain(|id| online.binary_search(id).is_err());

        let status = read_text(&root.join("proc/self/status")).unwrap_or_default();
        let mask = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:"));
        let (mask, limits) = (mask.and_then(parse_list), cgroup::Limits::read(root));
        let allows = |list: &Option<Vec<usize>>, id| {
            list.as_ref().is_none_or(|list| list.binary_search(&id).is_ok())
        };
        let found = sysfs::read(root, &online);
        let cpus = number(found, |id| (allows(&mask, id), allows(&limits.cpuset, id)));
        Ok(Self { cpus, offline, quota_millis: limits.quota_millis })
    }
}

/// Sorts the CPUs and numbers their units. `allowed` gives `in_mask` and `in_cpuset`.
fn number(mut found: Vec<sysfs::Found>, allowed: impl Fn(usize) -> (bool, bool)) -> Vec<Cpu> {
    fn index<K: Hash + Eq>(seen: &mut HashMap<K, usize>, key: K) -> usize {
        let next = seen.len();
        *seen.entry(key).or_insert(next)
    }
    found.sort_by_key(|f| (f.package, f.node, f.cache, !f.capacity, f.cluster, f.core, f.id));
    let (mut ccxs, mut clusters, mut cores) = (HashMap::new(), HashMap::new(), HashMap::new());
    let mut cpus: Vec<Cpu> = Vec::with_capacity(found.len());
    for sysfs::Found { id, package, node, cache, cluster, core, capacity } in found {
        let ccx = index(&mut ccxs, (package, node, cache));
        let cluster = index(&mut clusters, (ccx, capacity, cluster));
        let core = index(&mut cores, (cluster, core));
        let thread = cpus.last().filter(|last| last.core == core).map_or(0, |last| last.thread + 1);
        let (in_mask, in_cpuset) = allowed(id);
        cpus.push(Cpu {
            id,
            package,
            node,
            ccx,
            cluster,
            core,
            thread,
            capacity,
            in_mask,
            in_cpuset,
        });
    }
    cpus
}

fn read_text(path: &Path) -> Option<String> {
    Some(String::from_utf8_lossy(&std::fs::read(path).ok()?).into_owned())
}

fn read_number(path: &Path) -> Option<u64> {
    read_text(path)?.trim().parse().ok()
}

fn read_list(path: &Path) -> Option<Vec<usize>> {
    parse_list(&read_text(path)?)
}

/// The kernel's list format, `0-3,8`, as ascending numbers.
fn parse_list(text: &str) -> Option<Vec<usize>> {
    let mut numbers = Vec::new();
    for part in text.trim().split(',').filter(|part| !part.is_empty()) {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        numbers.extend(first.parse::<usize>().ok()?..=last.parse().ok().filter(|&n| n < MAX_CPUS)?);
    }
    numbers.sort_unstable();
    numbers.dedup();
    Some(numbers)
}

#[cfg(test)]
mod tests;
