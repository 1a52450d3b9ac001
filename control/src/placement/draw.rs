//! The picture that `ringway cpus` prints.

use ringway_runtime::topology::{Cpu, Topology};

use super::{DataCore, Plan, ascending};

const CORES_PER_LINE: usize = 16;

/// The machine, a line for each cluster, and then the threads, a line for each regular run.
pub fn draw(topology: &Topology, plan: &Plan) -> String {
    let legend = "Each cell is a core, and each mark a CPU: \
                  # data core, C control core, * both, . idle, x not allowed\n";
    let parts = [summary(topology, plan), machine(topology, plan), legend.into(), threads(plan)];
    parts.join("\n")
}

fn summary(topology: &Topology, plan: &Plan) -> String {
    let units = |field: fn(&Cpu) -> usize, noun| {
        counted(ascending(topology.cpus.iter().map(field)).len(), noun)
    };
    let parts = [
        units(|cpu| cpu.package, "package"),
        units(|cpu| cpu.node, "NUMA node"),
        units(|cpu| cpu.ccx, "L3 group"),
        units(|cpu| cpu.core, "core"),
        units(|cpu| cpu.id, "CPU"),
    ];
    let mut text = format!("Machine:       {}\n", parts.join(", "));
    if !topology.offline.is_empty() {
        text += &format!("Offline:       {}\n", list(&topology.offline));
    }
    if let Some(millis) = topology.quota_millis {
        text += &format!("cgroup quota:  {} CPU(s)\n", millis as f64 / 1000.0);
    }
    let groups = ascending(plan.cores.iter().map(|core| core.group)).len();
    text += &format!("Data cores:    {} in {}\n", plan.cores.len(), counted(groups, "group"));
    let is_shared = plan.cores.iter().flat_map(|core| &core.cpus).any(|c| plan.control.contains(c));
    let how = if is_shared { "shared with data cores" } else { "its own" };
    text + &format!("Control core:  CPU {} ({how})\n", list(&plan.control))
}

fn machine(topology: &Topology, plan: &Plan) -> String {
    let data = ascending(plan.cores.iter().flat_map(|core| &core.cpus).copied());
    let mark = |cpu: &Cpu| {
        let has = |cpus: &[usize]| cpus.binary_search(&cpu.id).is_ok();
        match (has(&data), has(&plan.control)) {
            (true, true) => '*',
            (true, false) => '#',
            (false, true) => 'C',
            (false, false) if cpu.in_mask && cpu.in_cpuset => '.',
            (false, false) => 'x',
        }
    };
    let mut rows = Vec::new();
    for cluster in topology.cpus.chunk_by(|a, b| a.cluster == b.cluster) {
        let cores: Vec<_> = cluster.chunk_by(|a, b| a.core == b.core).collect();
        for cores in cores.chunks(CORES_PER_LINE) {
            let first = cores[0][0];
            let all = |field: fn(&Cpu) -> usize| list(&ascending(cores.concat().iter().map(field)));
            let cells: Vec<String> = cores.iter().map(|c| c.iter().map(mark).collect()).collect();
            rows.push([
                first.package.to_string(),
                first.node.to_string(),
                first.ccx.to_string(),
                first.cluster.to_string(),
                format!("{}%", first.capacity),
                all(|cpu| cpu.core),
                all(|cpu| cpu.id),
                cells.join(" "),
            ]);
        }
    }
    table(["package", "node", "L3", "cluster", "speed", "cores", "CPUs", "use"], rows)
}

/// How one thread's CPUs follow from those of the thread before it.
#[derive(Clone, Copy, PartialEq)]
enum Step {
    /// Each has one CPU, and this one's is higher.
    Next,
    Same,
    /// Every CPU is one higher.
    Shifted,
}

fn step(before: &DataCore, after: &DataCore) -> Option<Step> {
    match (&before.cpus[..], &after.cpus[..]) {
        _ if (before.group, before.node) != (after.group, after.node) => None,
        (a, b) if a == b => Some(Step::Same),
        ([a], [b]) if a < b => Some(Step::Next),
        (a, b) if a.iter().map(|cpu| cpu + 1).eq(b.iter().copied()) => Some(Step::Shifted),
        _ => None,
    }
}

fn threads(plan: &Plan) -> String {
    let (mut rows, mut start) = (Vec::new(), 0);
    while let Some(first) = plan.cores.get(start) {
        let mut steps = plan.cores[start..].windows(2).map(|pair| step(&pair[0], &pair[1]));
        let kind = steps.next().flatten();
        let length = kind.map_or(1, |_| 2 + steps.take_while(|&next| next == kind).count());
        let run = &plan.cores[start..start + length];
        let cpus = match kind {
            None => list(&first.cpus),
            Some(Step::Same) => format!("all on {}", list(&first.cpus)),
            Some(Step::Next) => {
                format!("one each: {}", list(&ascending(run.iter().map(|core| core.cpus[0]))))
            }
            Some(Step::Shifted) => {
                format!("in turn from {} to {}", list(&first.cpus), list(&run[length - 1].cpus))
            }
        };
        let node = first.node.map_or("any".into(), |node| node.to_string());
        let numbers = list(&ascending(start + 1..=start + length));
        rows.push([(first.group + 1).to_string(), numbers, node, cpus]);
        start += length;
    }
    table(["group", "threads", "memory", "CPUs"], rows)
}

fn table<const N: usize>(headings: [&str; N], mut rows: Vec<[String; N]>) -> String {
    rows.insert(0, headings.map(String::from));
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].len()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  "));
        cells.collect::<String>().trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}

/// Ascending numbers in the kernel's list format: `0-3,8`.
pub(super) fn list(numbers: &[usize]) -> String {
    let runs = numbers.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    runs.collect::<Vec<_>>().join(",")
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
