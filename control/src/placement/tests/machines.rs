//! Made-up machines, written out as sysfs trees and read back.

use std::path::Path;
use std::sync::LazyLock;

use ringway_runtime::topology::Topology;

use crate::placement::draw::list;

/// Two sockets and two nodes; 20 caches of 16 cores; core `n` has CPUs `n` and `n + 320`.
pub static TWO_SOCKETS: LazyLock<Topology> = LazyLock::new(|| server(2, 10, 16));

/// One socket; 12 caches of 4 cores; core `n` has CPUs `n` and `n + 48`.
pub static MANY_CCX: LazyLock<Topology> = LazyLock::new(|| server(1, 12, 4));

/// One cache. Eight big cores have CPUs 0 to 15, and two of them a higher clock; four clusters of
/// four little cores have CPUs 16 to 31.
pub static HYBRID: LazyLock<Topology> = LazyLock::new(|| {
    machine(32, |root| {
        let all: Vec<_> = (0..32).collect();
        write(root, "cpu_atom/cpus", "16-31");
        write(root, "system/node/online", "0");
        write(root, "system/node/node0/cpulist", "0-31");
        for id in 0..32 {
            let (siblings, cluster, clock) = match id {
                0..4 => (&all[id & !1..][..2], &all[id & !1..][..2], "5800000"),
                4..16 => (&all[id & !1..][..2], &all[id & !1..][..2], "5600000"),
                _ => (&all[id..=id], &all[id & !3..][..4], "4700000"),
            };
            cpu(root, id, 0, siblings, cluster, &all);
            write(root, &format!("system/cpu/cpu{id}/cpufreq/cpuinfo_max_freq"), clock);
        }
    })
});

fn server(sockets: usize, caches_per_socket: usize, cores_per_cache: usize) -> Topology {
    let cores_per_socket = caches_per_socket * cores_per_cache;
    let cores = sockets * cores_per_socket;
    let around = |core: usize, size: usize| -> Vec<usize> {
        let first = core / size * size;
        (first..first + size).chain(cores + first..cores + first + size).collect()
    };
    machine(2 * cores, |root| {
        write(root, "system/node/online", &format!("0-{}", sockets - 1));
        for node in 0..sockets {
            let cpus = list(&around(node * cores_per_socket, cores_per_socket));
            write(root, &format!("system/node/node{node}/cpulist"), &cpus);
        }
        for id in 0..2 * cores {
            let (core, siblings) = (id % cores, around(id % cores, 1));
            let cache = around(core, cores_per_cache);
            cpu(root, id, core / cores_per_socket, &siblings, &siblings, &cache);
        }
    })
}

fn machine(cpus: usize, fill: impl FnOnce(&Path)) -> Topology {
    let root = tempfile::tempdir().unwrap();
    write(root.path(), "system/cpu/online", &format!("0-{}", cpus - 1));
    fill(root.path());
    Topology::read(root.path()).unwrap()
}

fn cpu(root: &Path, id: usize, package: usize, core: &[usize], cluster: &[usize], l3: &[usize]) {
    let file = |name, text: &str| write(root, &format!("system/cpu/cpu{id}/{name}"), text);
    file("topology/physical_package_id", &package.to_string());
    file("topology/thread_siblings_list", &list(core));
    file("topology/cluster_cpus_list", &list(cluster));
    file("cache/index3/level", "3");
    file("cache/index3/shared_cpu_list", &list(l3));
}

fn write(root: &Path, path: &str, text: &str) {
    let path = root.join("sys/devices").join(path);
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    std::fs::write(path, format!("{text}\n")).unwrap();
}
