//! Commands that tell what the data cores do, hold and spend their time on.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use ringway_config::AccessLevel::{Admin, Operator};
use ringway_proxy::{CoreActivity, ThreadState};
use ringway_runtime::observe::TaskTimes;

use super::commands::{Answer, Call, Command, Run};
use super::text::blocking;
use crate::edits::Editor;

pub const COMMANDS: &[Command] = &[
    Command {
        name: "show threads",
        arguments: "",
        level: Operator,
        help: "print what each data core is running",
        run: Run::Now(show_threads),
    },
    Command {
        name: "show activity",
        arguments: "[-1|0|<thread>]",
        level: Operator,
        help: "print the counts of each data core's loop",
        run: Run::Later(|call| Box::pin(show_activity(call))),
    },
    Command {
        name: "show pools",
        arguments: "[byname|bysize|byusage] [match <prefix>] [<count>]",
        level: Operator,
        help: "print what the data cores keep for use again",
        run: Run::Later(|call| Box::pin(show_pools(call))),
    },
    Command {
        name: "show profiling",
        arguments: "[all|status|tasks] [byaddr|bytime] [<count>]",
        level: Operator,
        help: "print the run time and the scheduling delay of each kind of task",
        run: Run::Later(|call| Box::pin(show_profiling(call))),
    },
    Command {
        name: "set profiling tasks",
        arguments: "on|off|auto",
        level: Admin,
        help: "time the tasks; 'on' starts from zero",
        run: Run::Later(|call| {
            Box::pin(async move {
                let ([mode], running) = (call.exactly()?, &call.session.running);
                Editor::new(running).await.set_global(&[("profiling.tasks", mode)])?;
                if mode == "on" {
                    let inspector = running.engine.inspector();
                    blocking(move || inspector.reset_profiles()).await?;
                }
                Ok(String::new())
            })
        }),
    },
];

fn show_threads(call: Call) -> Answer {
    let running = &call.session.running;
    let limit = running.config().global.observation.blocked_after;
    let line = |(index, ThreadState { thread_id, cpu_time, turn }): (usize, _)| {
        let is_stuck = turn.as_ref().is_some_and(|(time, _)| *time >= limit);
        let state = turn.map_or("asleep".into(), |(time, what)| {
            format!("{time:.1?} into a turn, running {what}")
        });
        let (mark, thread, stuck) =
            (if is_stuck { '>' } else { ' ' }, index + 1, u8::from(is_stuck));
        format!(
            " {mark}Thread {thread} : tid={thread_id} stuck={stuck} cpu_ns={} {state}\n",
            cpu_time.as_nanos()
        )
    };
    Ok(running.engine.inspector().threads().into_iter().enumerate().map(line).collect())
}

type Metric = (&'static str, fn(&CoreActivity) -> u64);

const METRICS: &[Metric] = &[
    ("loops", |core| core.runtime.turns),
    ("sleeps", |core| core.runtime.sleeps),
    ("ctxsw", |core| core.runtime.polls),
    ("tasks", |core| core.runtime.tasks as u64),
    ("ring_operations", |core| core.runtime.operations_in_flight as u64),
    ("cpu_ms", |core| core.cpu_time.as_millis() as u64),
    ("accepted", |core| core.accepted),
    ("connections", |core| core.connections),
    ("idle_server_connections", |core| core.idle_server_connections as u64),
    ("memory_trims", |core| core.trims),
];

async fn show_activity(call: Call<'_>) -> Answer {
    let inspector = call.session.running.engine.inspector();
    let column = match call.words[..] {
        [] | ["-1"] => None,
        [word] => {
            Some(word.parse().ok().filter(|&n| n <= inspector.cores()).ok_or("No such thread.")?)
        }
        _ => return Err(call.usage()),
    };
    let cores = blocking(move || inspector.activity()).await?;
    let line = |(name, read): &Metric| {
        let total: u64 = cores.iter().map(read).sum();
        match column {
            Some(thread @ 1..) => format!("{name}: {}\n", read(&cores[thread - 1])),
            None if cores.len() > 1 => {
                let each: String = cores.iter().map(|core| format!(" {}", read(core))).collect();
                format!("{name}: {total} [{each} ]\n")
            }
            _ => format!("{name}: {total}\n"),
        }
    };
    Ok(METRICS.iter().map(line).collect())
}

/// Buffers are counted only while they are spare, so that using one costs no count.
struct Pool {
    name: &'static str,
    item_bytes: Option<usize>,
    spare: usize,
    all: Option<usize>,
}

async fn show_pools(call: Call<'_>) -> Answer {
    let inspector = call.session.running.engine.inspector();
    let cores = blocking(move || inspector.activity()).await?;
    let sum = |read: &dyn Fn(&CoreActivity) -> usize| cores.iter().map(read).sum();
    let buffers = |name, index: usize| Pool {
        name,
        item_bytes: cores.first().map(|core| core.runtime.spare_buffers[index].0),
        spare: sum(&|core| core.runtime.spare_buffers[index].1),
        all: None,
    };
    let counted = |name, spare, all| Pool { name, item_bytes: None, spare, all: Some(all) };
    let mut pools = vec![
        buffers("buffer_small", 0),
        buffers("buffer_large", 1),
        counted("workspace", sum(&|core| core.spare_workspaces), sum(&|core| core.workspaces)),
        counted("pipe", sum(&|core| core.runtime.spare_pipes), ringway_runtime::open_pipes()),
    ];
    let (mut words, mut count) = (call.words.iter(), usize::MAX);
    while let Some(&word) = words.next() {
        match word {
            "byname" => pools.sort_by_key(|pool| pool.name),
            "bysize" => pools.sort_by_key(|pool| Reverse(pool.item_bytes)),
            "byusage" => pools.sort_by_key(|pool| {
                Reverse((pool.item_bytes.map(|bytes| bytes * pool.spare), pool.all))
            }),
            "match" => {
                let prefix = words.next().ok_or_else(|| call.usage())?;
                pools.retain(|pool| pool.name.starts_with(prefix));
            }
            _ => count = word.parse().map_err(|_| call.usage())?,
        }
    }
    let line = |Pool { name, item_bytes, spare, all }: &Pool| {
        let (bytes, all) = (item_bytes.unwrap_or(0), all.unwrap_or(0));
        match item_bytes {
            Some(_) => format!(
                "  - Pool {name} ({bytes} bytes) : {spare} spare ({} bytes)\n",
                bytes * spare
            ),
            None => {
                format!("  - Pool {name} : {all} allocated, {} used\n", all.saturating_sub(*spare))
            }
        }
    };
    Ok(pools
        .iter()
        .take(count)
        .map(line)
        .fold("Dumping pools usage.\n".into(), |text: String, line| text + &line))
}

async fn show_profiling(call: Call<'_>) -> Answer {
    let (running, mut times) = (&call.session.running, BTreeMap::<_, TaskTimes>::new());
    let inspector = running.engine.inspector();
    let profiles = blocking(move || inspector.profiles()).await?;
    for (name, own) in profiles.iter().flat_map(|(_, times)| times) {
        let sum = times.entry(*name).or_default();
        sum.calls += own.calls;
        sum.running += own.running;
        sum.waiting += own.waiting;
    }
    let (mut rows, mut count): (Vec<_>, _) = (times.into_iter().collect(), usize::MAX);
    rows.sort_by_key(|(_, times)| Reverse(times.calls));
    let mut text = format!(
        "Per-task CPU profiling              : {:13} # set profiling tasks {{on|auto|off}}\nThreads being profiled              : {}\n",
        running.config().global.observation.profiling.name(),
        profiles.iter().filter(|(is_on, _)| *is_on).count(),
    );
    for &word in &call.words {
        match word {
            "all" => {}
            "status" => rows.clear(),
            "tasks" => text.clear(),
            "byaddr" => rows.sort_by_key(|(name, _)| *name),
            "bytime" => rows.sort_by_key(|(_, times)| Reverse(times.running)),
            _ => count = word.parse().map_err(|_| call.usage())?,
        }
    }
    if !rows.is_empty() {
        text += &format!(
            "Tasks activity:\n  {:48} {:>10}    cpu_tot    cpu_avg    lat_tot    lat_avg\n",
            "function", "calls"
        );
    }
    for (name, TaskTimes { calls, running, waiting }) in rows.into_iter().take(count) {
        let [run, wait] = [running, waiting].map(|total| total.div_f64(calls.max(1) as f64));
        text += &format!(
            "  {name:48} {calls:10} {running:>10.3?} {run:>10.3?} {waiting:>10.3?} {wait:>10.3?}\n"
        );
    }
    Ok(text)
}
