//! Every policy and keyword, on three made-up machines.

mod machines;

use machines::{HYBRID, MANY_CCX, TWO_SOCKETS};

use super::draw::list;
use super::*;

/// Plans for the lines of a `[global]` section, written with `;` between them.
fn try_place(topology: &Topology, global: &str) -> Result<Plan, PlacementError> {
    let text = format!("[global]\n{}", global.replace(';', "\n"));
    let loaded = ringway_config::load_bytes("test.toml", text.as_bytes(), &ringway_config::System);
    plan(&loaded.unwrap_or_else(|report| panic!("{report}")).config.global.cpu, topology)
}

fn place(topology: &Topology, global: &str) -> Plan {
    try_place(topology, global).unwrap()
}

fn used(plan: &Plan) -> String {
    list(&ascending(plan.cores.iter().flat_map(|core| core.cpus.clone())))
}

fn each(plan: &Plan) -> Vec<String> {
    plan.cores.iter().map(|core| list(&core.cpus)).collect()
}

fn groups(plan: &Plan) -> Vec<usize> {
    plan.cores.iter().map(|core| core.group).collect()
}

#[test]
fn every_policy_on_every_machine() {
    // For each machine: the CPUs used, and the number of groups.
    let (big, many, hybrid) = ("0-639", "0-95", "0-31");
    for (policy, expected) in [
        ("none", [("0-63", 1), ("0-63", 1), (hybrid, 1)]),
        ("first-usable-node", [("0-63", 1), ("0-63", 1), (hybrid, 1)]),
        ("performance", [(big, 20), (many, 12), ("0-15", 1)]),
        ("efficiency", [(big, 20), (many, 12), ("16-31", 1)]),
        ("resource", [("0-15,320-335", 1), ("0-3,48-51", 1), ("16-19", 1)]),
        ("group-by-ccx", [(big, 20), (many, 12), (hybrid, 1)]),
        ("group-by-2-ccx", [(big, 10), (many, 6), (hybrid, 1)]),
        ("group-by-3-ccx", [(big, 7), (many, 4), (hybrid, 1)]),
        ("group-by-4-ccx", [(big, 5), (many, 3), (hybrid, 1)]),
        ("group-by-cluster", [(big, 20), (many, 12), (hybrid, 5)]),
        ("group-by-2-clusters", [(big, 10), (many, 6), (hybrid, 3)]),
        ("group-by-3-clusters", [(big, 7), (many, 4), (hybrid, 2)]),
        ("group-by-4-clusters", [(big, 5), (many, 3), (hybrid, 2)]),
    ] {
        for (machine, (cpus, count)) in [&TWO_SOCKETS, &MANY_CCX, &HYBRID].into_iter().zip(expected)
        {
            let global = format!("cpu-policy = '{policy}'; max-threads-per-group = 128");
            let plan = place(machine, &format!("{global}; control-cpu = 'shared'"));
            assert_eq!((&*used(&plan), ascending(groups(&plan)).len()), (cpus, count), "{policy}");

            // With a control core, every thread has a CPU to itself.
            let plan = place(machine, &global);
            let all = plan.cores.iter().flat_map(|core| &core.cpus).chain(&plan.control).copied();
            assert_eq!(ascending(all).len(), plan.cores.len() + 1, "{policy}");
        }
    }
}

#[test]
fn by_default_groups_follow_caches_and_memory_follows_nodes() {
    let plan = place(&TWO_SOCKETS, "");
    assert_eq!((plan.cores.len(), &plan.control[..]), (639, &[0][..]));
    for group in plan.cores.chunk_by(|a, b| a.group == b.group) {
        let cores = ascending(group.iter().map(|core| core.cpus[0] % 320));
        assert!(cores.len() == 8 && cores[0] / 16 == cores[7] / 16, "{cores:?}");
        assert!(group.iter().all(|core| core.node == Some(cores[0] / 160)));
    }
}

#[test]
fn the_control_core_takes_an_idle_cpu_before_a_busy_one() {
    assert_eq!(place(&HYBRID, "").control, [16]);
    assert_eq!(place(&HYBRID, "cpu-policy = 'efficiency'").control, [16]);
    assert_eq!(place(&MANY_CCX, "nbthread = 4").control, [4]);
    assert_eq!(place(&MANY_CCX, "cpu-set = 'only-cpu 0-3'").control, [0]);
    assert_eq!(place(&MANY_CCX, "cpu-set = 'only-cpu 0-2'").control, [0, 1, 2]);
    assert_eq!(place(&MANY_CCX, "cpu-set = 'only-cpu 0-3'; nbthread = 4").control, [0, 1, 2, 3]);
    let plan = place(&MANY_CCX, "control-cpu = '2-3'");
    assert_eq!((&*used(&plan), &plan.control[..]), ("0-1,4-95", &[2, 3][..]));
}

#[test]
fn nbthread_takes_whole_cores_then_siblings_then_little_cores() {
    assert_eq!(used(&place(&HYBRID, "nbthread = 3")), "0,2,4");
    assert_eq!(used(&place(&HYBRID, "nbthread = 18")), "0-17");
    let plan = place(&TWO_SOCKETS, "nbthread = 1024");
    assert_eq!((plan.cores.len(), ascending(groups(&plan)).len()), (1024, 64));
    assert_eq!(plan.warnings, ["1024 data cores share 640 CPU(s); lower `nbthread`"]);
    let plan = place(&HYBRID, "nbthread = 8; thread-hard-limit = 2");
    assert_eq!((plan.cores.len(), plan.warnings.len()), (2, 1));
}

#[test]
fn affinity_widens_a_thread_s_cpus() {
    let first = |extra: &str| {
        each(&place(&TWO_SOCKETS, &format!("control-cpu = 'shared'; {extra}"))).remove(0)
    };
    assert_eq!(first(""), "0");
    assert_eq!(first("cpu-affinity = 'per-core'"), "0,320");
    assert_eq!(first("cpu-affinity = 'per-group'"), "0-7,320-327");
    assert_eq!(first("cpu-affinity = 'per-group loose'"), "0-15,320-335");
    assert_eq!(first("cpu-affinity = 'per-ccx'"), "0-15,320-335");
    let one = "cpu-policy = 'performance threads-per-core 1'";
    assert_eq!(first(one), "0,320");
    assert_eq!(first(&format!("{one}; cpu-affinity = 'per-thread'")), "0");
    assert_eq!(place(&TWO_SOCKETS, one).cores.len(), 320);
    assert_eq!(each(&place(&MANY_CCX, "cpu-affinity = 'per-ccx'"))[0], "1-3,48-51");
}

#[test]
fn cpu_set_the_mask_and_the_quota_narrow_the_choice() {
    let with = |topology: &Topology, set| {
        used(&place(topology, &format!("control-cpu = 'shared'; cpu-set = {set}")))
    };
    assert_eq!(with(&TWO_SOCKETS, "'only-node 1 drop-thread 1'"), "160-319");
    assert_eq!(with(&MANY_CCX, "['only-cluster 1', 'drop-core 4,5', 'drop-cpu 7']"), "6,54-55");
    let mut limited = MANY_CCX.clone();
    for cpu in &mut limited.cpus {
        (cpu.in_mask, cpu.in_cpuset) = (cpu.id < 2, cpu.id < 8);
    }
    assert_eq!(with(&limited, "[]"), "0-1");
    assert_eq!(with(&limited, "'reset'"), "0-7");
    limited.quota_millis = Some(2500);
    assert_eq!(with(&limited, "'reset'"), "0-2");
}

#[test]
fn first_usable_node_skips_a_node_with_no_usable_cpu() {
    let plan = place(&TWO_SOCKETS, "cpu-policy = 'first-usable-node'; cpu-set = 'drop-node 0'");
    assert!(plan.cores.iter().all(|core| core.node == Some(1)));
    assert_eq!(used(&place(&HYBRID, "numa-cpu-mapping = false; control-cpu = 'shared'")), "0-31");
}

#[test]
fn counted_groups_are_even_unless_named() {
    assert_eq!(groups(&place(&MANY_CCX, "nbthread = 5; thread-groups = 2")), [0, 0, 0, 1, 1]);
    let named = "nbthread = 5; thread-groups = 3; thread-group = '2 1 5'";
    assert_eq!(groups(&place(&MANY_CCX, named)), [1, 0, 0, 2, 1]);
}

#[test]
fn later_cpu_maps_win() {
    let maps = "cpu-map = ['all 0-', 'auto:1/1-2 9 8', '2/even 159-160']";
    let plan = place(&TWO_SOCKETS, &format!("nbthread = 4; thread-groups = 2; {maps}"));
    assert_eq!(each(&plan), ["8", "9", "0-639", "159-160"]);
    assert_eq!((plan.cores[0].node, plan.cores[3].node), (Some(0), None));
}

#[test]
fn impossible_settings_are_named() {
    for (global, expected) in [
        ("cpu-set = 'only-node 7'", "leave no CPU"),
        ("control-cpu = 99", "`control-cpu` names no CPU"),
        ("cpu-map = '1/2 99'", "test.toml:2: `cpu-map` gives thread 2 no CPU"),
        ("cpu-map = 'auto:1/all 0-1'", "more threads than its 2 CPU(s)"),
        ("nbthread = 2; thread-groups = 3", "2 thread(s) cannot fill 3 group(s)"),
        ("nbthread = 2; thread-group = '1 3'", "names thread 3, but only 2 run"),
        ("thread-groups = 1; thread-group = '2 1'", "names group 2, but `thread-groups` is 1"),
        ("nbthread = 3; thread-groups = 1; thread-group = '1 1'", "2 thread(s) are in no group"),
    ] {
        let error = try_place(&HYBRID, global).unwrap_err().to_string();
        assert!(error.contains(expected), "{global}: {error}");
    }
}

#[test]
fn the_drawing_of_640_threads_stays_short() {
    for (global, max_lines) in [("", 70), ("cpu-affinity = 'per-core'", 115)] {
        let text = draw(&TWO_SOCKETS, &place(&TWO_SOCKETS, global));
        assert!(text.lines().count() <= max_lines, "{text}");
        assert!(text.lines().all(|line| line.len() <= 120), "{text}");
    }
}

#[test]
fn the_guide_shows_the_real_drawing() {
    let text = draw(&HYBRID, &place(&HYBRID, ""));
    assert!(include_str!("../../../../docs/cpus.md").contains(&text), "{text}");
}
