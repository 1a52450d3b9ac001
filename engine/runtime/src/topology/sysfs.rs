//! What sysfs says about each CPU. Any file may be missing, as on many virtual machines.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::{read_list, read_number};

/// Files that tell a CPU's speed, best first. The last is a clock rate, blind to the kind of core.
const SPEED_FILES: [&str; 3] =
    ["cpu_capacity", "acpi_cppc/nominal_perf", "cpufreq/cpuinfo_max_freq"];

/// A CPU before its units are numbered. Each unit goes by the lowest CPU in it.
pub(super) struct Found {
    pub id: usize,
    pub package: usize,
    pub node: usize,
    pub cache: Option<usize>,
    pub cluster: Option<usize>,
    pub core: usize,
    pub capacity: u32,
}

impl Found {
    /// A CPU of which only the number is known.
    pub fn lone(id: usize) -> Self {
        Self { id, package: 0, node: 0, cache: None, cluster: None, core: id, capacity: 100 }
    }
}

pub(super) fn read(root: &Path, online: &[usize]) -> Vec<Found> {
    let nodes = nodes(root);
    let capacities = percentages(&speeds(root, online));
    let read_one = |(&id, capacity)| {
        let dir = cpu_dir(root, id);
        let list = |name| read_list(&dir.join("topology").join(name)).unwrap_or_default();
        let (siblings, cluster) = (list("thread_siblings_list"), list("cluster_cpus_list"));
        // x86 calls each level 2 cache a cluster. One or two cores are too few to be worth a group.
        let is_cluster = cluster.len() > 2 * siblings.len().max(1);
        Found {
            id,
            package: read_number(&dir.join("topology/physical_package_id")).unwrap_or(0) as usize,
            node: nodes.get(&id).copied().unwrap_or(0),
            cache: level_3_cache(&dir),
            cluster: cluster.first().copied().filter(|_| is_cluster),
            core: siblings.first().copied().unwrap_or(id),
            capacity,
        }
    };
    online.iter().zip(capacities).map(read_one).collect()
}

fn cpu_dir(root: &Path, id: usize) -> PathBuf {
    root.join(format!("sys/devices/system/cpu/cpu{id}"))
}

/// The NUMA node of each CPU.
fn nodes(root: &Path) -> HashMap<usize, usize> {
    let dir = root.join("sys/devices/system/node");
    let mut nodes = HashMap::new();
    for node in read_list(&dir.join("online")).unwrap_or_default() {
        let cpus = read_list(&dir.join(format!("node{node}/cpulist"))).unwrap_or_default();
        nodes.extend(cpus.into_iter().map(|cpu| (cpu, node)));
    }
    nodes
}

fn level_3_cache(cpu_dir: &Path) -> Option<usize> {
    let mut caches = (0..8).map(|index| cpu_dir.join(format!("cache/index{index}")));
    let cache = caches.find(|cache| read_number(&cache.join("level")) == Some(3))?;
    read_list(&cache.join("shared_cpu_list"))?.first().copied()
}

/// Each CPU's speed in some unit, from the first source that tells the CPUs apart.
fn speeds(root: &Path, online: &[usize]) -> Vec<u64> {
    let read_all = |file: &str| -> Option<Vec<u64>> {
        let read = |&id| read_number(&cpu_dir(root, id).join(file)).filter(|&speed| speed > 0);
        online.iter().map(read).collect()
    };
    let [rated @ .., clock] = SPEED_FILES;
    let mut rated = rated.into_iter().filter_map(read_all);
    if let Some(speeds) = rated.find(|speeds| speeds.iter().any(|&speed| speed != speeds[0])) {
        return speeds;
    }
    // Intel's efficiency cores do roughly two thirds of a performance core's work per cycle.
    let small = read_list(&root.join("sys/devices/cpu_atom/cpus")).unwrap_or_default();
    let clocks = read_all(clock).unwrap_or_else(|| vec![1; online.len()]);
    let work = |id| if small.binary_search(id).is_ok() { 2 } else { 3 };
    online.iter().zip(clocks).map(|(id, clock)| clock.saturating_mul(work(id))).collect()
}

/// Speeds as percentages of the highest. One within 5% of a faster class joins that class.
fn percentages(speeds: &[u64]) -> Vec<u32> {
    let mut classes: Vec<u128> = speeds.iter().map(|&speed| speed.into()).collect();
    classes.sort_unstable_by(|a, b| b.cmp(a));
    classes.dedup_by(|slower, class| *slower * 100 >= *class * 95);
    let percent = |&speed: &u64| {
        let class = classes.iter().rfind(|&&class| class >= speed.into()).unwrap_or(&classes[0]);
        (class * 100 / classes[0]).max(1) as u32
    };
    speeds.iter().map(percent).collect()
}
