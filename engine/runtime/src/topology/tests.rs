//! Reading small made-up trees. Whole machines are tested with the placement policies.

use super::*;

const CPU: &str = "sys/devices/system/cpu";

fn read(files: &[(&str, &str)]) -> io::Result<Topology> {
    let root = tempfile::tempdir()?;
    for (path, text) in files {
        let path = root.path().join(path.replace("CPU", CPU));
        std::fs::create_dir_all(path.parent().unwrap())?;
        std::fs::write(path, format!("{text}\n"))?;
    }
    Topology::read(root.path())
}

fn each<T>(topology: &Topology, field: fn(&Cpu) -> T) -> Vec<T> {
    topology.cpus.iter().map(field).collect()
}

#[test]
fn this_machine_has_a_usable_cpu() {
    assert!(Topology::detect().unwrap().cpus.iter().any(|cpu| cpu.in_mask && cpu.in_cpuset));
}

#[test]
fn a_bare_tree_gives_one_core_for_each_online_cpu() {
    let topology = read(&[("CPU/online", "0,2-3"), ("CPU/present", "0-4")]).unwrap();
    assert_eq!(each(&topology, |cpu| (cpu.id, cpu.core)), [(0, 0), (2, 1), (3, 2)]);
    assert_eq!((topology.offline, topology.quota_millis), (vec![1, 4], None));
}

#[test]
fn a_missing_or_garbled_online_list_is_an_error() {
    assert!(read(&[]).is_err());
    for text in ["", "x", "3-1", "0-99999999999"] {
        assert!(read(&[("CPU/online", text)]).is_err(), "{text}");
    }
}

#[test]
fn speeds_within_five_percent_are_one_class() {
    let topology = read(&[
        ("CPU/online", "0-2"),
        ("CPU/cpu0/cpu_capacity", "400"),
        ("CPU/cpu1/cpu_capacity", "970"),
        ("CPU/cpu2/cpu_capacity", "1000"),
    ]);
    let found = each(&topology.unwrap(), |cpu| (cpu.id, cpu.capacity, cpu.cluster));
    assert_eq!(found, [(1, 100, 0), (2, 100, 0), (0, 40, 1)]);
}

#[test]
fn version_2_takes_the_tightest_quota_and_the_nearest_cpuset() {
    let topology = read(&[
        ("CPU/online", "0-3"),
        ("proc/self/status", "Name:\tringway\nCpus_allowed_list:\t1"),
        ("proc/self/cgroup", "0::/a/b/c"),
        ("proc/self/mountinfo", "30 2 0:2 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw"),
        ("sys/fs/cgroup/a/cpu.max", "150000 100000"),
        ("sys/fs/cgroup/a/b/cpu.max", "300000 100000"),
        ("sys/fs/cgroup/a/b/c/cpu.max", "max 100000"),
        ("sys/fs/cgroup/cpuset.cpus.effective", "0-3"),
        ("sys/fs/cgroup/a/cpuset.cpus.effective", "1-2"),
    ])
    .unwrap();
    assert_eq!(topology.quota_millis, Some(1500));
    assert_eq!(each(&topology, |cpu| cpu.in_mask), [false, true, false, false]);
    assert_eq!(each(&topology, |cpu| cpu.in_cpuset), [false, true, true, false]);
}

#[test]
fn version_1_is_found_through_a_container_s_mounts() {
    let mounts = "33 2 0:3 /docker/x /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset\n\
                  34 2 0:4 /docker/x /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct";
    let topology = read(&[
        ("CPU/online", "0-1"),
        ("proc/self/cgroup", "3:cpuset:/docker/x\n2:cpu,cpuacct:/docker/x/job\n0::/"),
        ("proc/self/mountinfo", mounts),
        ("sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_quota_us", "-1"),
        ("sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_period_us", "100000"),
        ("sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", "50000"),
        ("sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us", "100000"),
        ("sys/fs/cgroup/cpuset/cpuset.effective_cpus", "1"),
    ])
    .unwrap();
    assert_eq!(topology.quota_millis, Some(500));
    assert_eq!(each(&topology, |cpu| cpu.in_cpuset), [false, true]);
}
