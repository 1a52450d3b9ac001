//! How many data cores run, and where.

use super::args::set;
use super::{Args, Keyword, Value};
use crate::problem::{Invalid, Problem};
use crate::value::{self, sets};
use crate::{
    ControlCpu, CpuAffinity, CpuFilter, CpuMap, CpuPolicy, CpuUnit, Global, MAX_CPUS, MAX_THREADS,
    ThreadGroup, ThreadRange,
};

/// The most `cpu-map` lines, and the most `cpu-set` directives.
const MAX_RULES: usize = 2 * MAX_THREADS;

const THREADS: Value = Value::Integer(1, MAX_THREADS as i64);

const POLICIES: [(&str, CpuPolicy); 13] = [
    ("none", CpuPolicy::None),
    ("performance", CpuPolicy::Performance),
    ("efficiency", CpuPolicy::Efficiency),
    ("resource", CpuPolicy::Resource),
    ("first-usable-node", CpuPolicy::FirstUsableNode),
    ("group-by-ccx", CpuPolicy::GroupByCcx(1)),
    ("group-by-2-ccx", CpuPolicy::GroupByCcx(2)),
    ("group-by-3-ccx", CpuPolicy::GroupByCcx(3)),
    ("group-by-4-ccx", CpuPolicy::GroupByCcx(4)),
    ("group-by-cluster", CpuPolicy::GroupByCluster(1)),
    ("group-by-2-clusters", CpuPolicy::GroupByCluster(2)),
    ("group-by-3-clusters", CpuPolicy::GroupByCluster(3)),
    ("group-by-4-clusters", CpuPolicy::GroupByCluster(4)),
];

const AFFINITIES: [(&str, CpuAffinity); 5] = [
    ("auto", CpuAffinity::Auto),
    ("per-thread", CpuAffinity::PerThread),
    ("per-core", CpuAffinity::PerCore),
    ("per-ccx", CpuAffinity::PerCcx),
    ("per-group", CpuAffinity::PerGroup { loose: false }),
];

/// The directives of `cpu-set`: whether each keeps only its set, and what the set counts.
const FILTERS: [(&str, Option<(bool, CpuUnit)>); 11] = [
    ("reset", None),
    ("only-cpu", Some((true, CpuUnit::Cpu))),
    ("drop-cpu", Some((false, CpuUnit::Cpu))),
    ("only-node", Some((true, CpuUnit::Node))),
    ("drop-node", Some((false, CpuUnit::Node))),
    ("only-cluster", Some((true, CpuUnit::Cluster))),
    ("drop-cluster", Some((false, CpuUnit::Cluster))),
    ("only-core", Some((true, CpuUnit::Core))),
    ("drop-core", Some((false, CpuUnit::Core))),
    ("only-thread", Some((true, CpuUnit::Thread))),
    ("drop-thread", Some((false, CpuUnit::Thread))),
];

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::global(
        "nbthread",
        THREADS,
        "How many data cores run. Unset, there is one for each CPU that the policy chooses.",
        |global, args| set(&mut global.cpu.nbthread, args.number::<usize>()),
    ),
    Keyword::global(
        "thread-hard-limit",
        THREADS,
        "The most data cores, whether counted or set by `nbthread`.",
        |global, args| set(&mut global.cpu.thread_hard_limit, args.number::<usize>()),
    ),
    Keyword::global(
        "thread-groups",
        THREADS,
        "Split the data cores evenly into this many groups. Unset, the policy forms the groups.",
        |global, args| set(&mut global.cpu.thread_groups, args.number::<usize>()),
    ),
    Keyword::global(
        "thread-group",
        Value::Words("GROUP THREADS..."),
        "Put these threads, and no others, in a group. Both are counted from 1.",
        thread_group,
    )
    .repeating(),
    Keyword::global(
        "max-threads-per-group",
        THREADS,
        "Larger groups are split, unless `thread-groups` is set.",
        |global, args| set(&mut global.cpu.max_threads_per_group, args.number::<usize>()),
    )
    .default("16"),
    Keyword::global(
        "cpu-policy",
        Value::Words("POLICY [threads-per-core 1|auto]"),
        "Which CPUs to use and how to group them; [cpus.md](cpus.md) lists the policies.",
        policy,
    )
    .default("performance"),
    Keyword::global(
        "cpu-affinity",
        Value::Words("auto|per-thread|per-core|per-ccx|per-group [auto|loose]"),
        "How wide a set of CPUs each data core may run on. `auto` pins each to one CPU.",
        affinity,
    )
    .default("auto"),
    Keyword::global(
        "cpu-set",
        Value::Words("reset|only-UNIT SET|drop-UNIT SET ..."),
        "Narrow the usable CPUs. A unit is `cpu`, `node`, `cluster`, `core` or `thread`.",
        cpu_set,
    )
    .repeating(),
    Keyword::global(
        "cpu-map",
        Value::Words("[auto:]GROUPS[/THREADS] CPUS..."),
        "Bind threads to CPUs by hand; with `auto:`, each to one CPU in turn.",
        cpu_map,
    )
    .repeating(),
    Keyword::global(
        "numa-cpu-mapping",
        Value::Flag,
        "Let `cpu-policy` act on the topology. Off, the policy is `none`.",
        |global, args| set(&mut global.cpu.numa_cpu_mapping, args.flag()),
    )
    .default("true"),
    Keyword::global(
        "control-cpu",
        Value::Text("auto|shared|CPUS"),
        "Where the control core runs. `auto` gives it a CPU of its own if there are four or more.",
        |global, args| set(&mut global.cpu.control, args.parse(control_cpu)),
    )
    .default("auto"),
];

fn policy(global: &mut Global, args: &mut Args) -> Result<(), Problem> {
    global.cpu.policy = args.choice(&POLICIES)?;
    global.cpu.one_thread_per_core = false;
    if let Some(word) = args.optional() {
        word.parse(|text| value::choice(text, &[("threads-per-core", ())]))?;
        global.cpu.one_thread_per_core = args.choice(&[("1", true), ("auto", false)])?;
    }
    Ok(())
}

fn affinity(global: &mut Global, args: &mut Args) -> Result<(), Problem> {
    global.cpu.affinity = args.choice(&AFFINITIES)?;
    if let CpuAffinity::PerGroup { loose } = &mut global.cpu.affinity
        && let Some(word) = args.optional()
    {
        *loose = word.parse(|text| value::choice(text, &[("auto", false), ("loose", true)]))?;
    }
    Ok(())
}

fn cpu_set(global: &mut Global, args: &mut Args) -> Result<(), Problem> {
    let mut next = Some(args.word()?);
    while let Some(word) = next {
        match word.parse(|text| value::choice(text, &FILTERS))? {
            None => global.cpu.reset_affinity = true,
            Some(_) if global.cpu.filters.len() == MAX_RULES => return Err(too_many(args)),
            Some((only, unit)) => {
                global.cpu.filters.push(CpuFilter { only, unit, numbers: args.parse(sets::cpus)? });
            }
        }
        next = args.optional();
    }
    Ok(())
}

fn cpu_map(global: &mut Global, args: &mut Args) -> Result<(), Problem> {
    let target = args.word()?;
    let (auto, groups, threads) = target.parse(|text| {
        let plain = text.strip_prefix("auto:");
        let rest = plain.unwrap_or(text);
        let (groups, threads) = rest.split_once('/').unwrap_or((rest, "all"));
        Ok((plain.is_some(), sets::thread_range(groups)?, sets::thread_range(threads)?))
    })?;
    let cpus = union(args, sets::cpus)?;
    if auto {
        let is_open = cpus.last() == Some(&(MAX_CPUS - 1));
        let named = match (count(groups), count(threads)) {
            (Some(1), named) | (named, Some(1)) => named,
            _ => {
                let message = "`auto:` takes a range of groups or of threads, not of both";
                return Err(Invalid::new(message).at(target.span));
            }
        };
        if let Some(named) = named.filter(|&named| named != cpus.len() && !is_open) {
            let message = format!("`auto:` has {named} thread(s) but {} CPU(s)", cpus.len());
            return Err(Invalid::new(message).help("name as many of each").at(target.span));
        }
    }
    if global.cpu.maps.len() == MAX_RULES {
        return Err(too_many(args));
    }
    global.cpu.maps.push(CpuMap { location: args.location(), auto, groups, threads, cpus });
    Ok(())
}

fn thread_group(global: &mut Global, args: &mut Args) -> Result<(), Problem> {
    let group = args.number_in::<usize>(1..=MAX_THREADS as i64)? - 1;
    let numbers = union(args, |text| sets::numbers(text, 1, MAX_THREADS))?;
    let threads: Vec<_> = numbers.into_iter().map(|number| number - 1).collect();
    let groups = &mut global.cpu.thread_group;
    groups.retain(|earlier| earlier.group != group);
    for other in groups.iter() {
        if let Some(shared) = other.threads.iter().find(|t| threads.binary_search(t).is_ok()) {
            let (thread, other) = (shared + 1, other.group + 1);
            return Err(args.invalid(&format!("names thread {thread}, which is in group {other}")));
        }
    }
    groups.push(ThreadGroup { location: args.location(), group, threads });
    Ok(())
}

fn control_cpu(text: &str) -> Result<ControlCpu, Invalid> {
    match text {
        "auto" => Ok(ControlCpu::Auto),
        "shared" => Ok(ControlCpu::Shared),
        _ => sets::cpus(text).map(ControlCpu::On).map_err(|invalid| {
            invalid
                .help("write `auto`, `shared`, or CPUs such as `0` or `0-1,8`")
                .suggest(text, ["auto", "shared"])
        }),
    }
}

/// The union of the sets in all remaining words, of which there must be one.
fn union(
    args: &mut Args,
    parse: fn(&str) -> Result<Vec<usize>, Invalid>,
) -> Result<Vec<usize>, Problem> {
    let mut numbers = args.parse(parse)?;
    while let Some(word) = args.optional() {
        numbers.extend(word.parse(parse)?);
        numbers.sort();
        numbers.dedup();
    }
    Ok(numbers)
}

/// How many numbers a range holds, if that does not depend on how many threads run.
fn count(range: ThreadRange) -> Option<usize> {
    match range {
        ThreadRange::Span { first, last: Some(last) } => Some(last - first + 1),
        _ => None,
    }
}

fn too_many(args: &Args) -> Problem {
    args.invalid(&format!("may be used at most {MAX_RULES} times"))
}
