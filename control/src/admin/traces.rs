//! Starting, stopping and showing traces.

use ringway_config::AccessLevel::Operator;
use ringway_config::{Invalid, Trace, TraceEvent, TraceSource, Traces};
use ringway_proxy::tracing;

use super::commands::{Answer, Call, Command, Run};

pub const COMMANDS: &[Command] = &[
    Command {
        name: "trace",
        arguments: "[0 | <source> [<order> [<value>]]...]",
        level: Operator,
        help: "set up a source's trace, or stop all; where the words stop short, list what may follow",
        run: Run::Now(trace),
    },
    Command {
        name: "show trace",
        arguments: "[<source>]",
        level: Operator,
        help: "the state and the sink of each source, or one source's settings",
        run: Run::Now(show),
    },
];

pub(super) fn explain(invalid: Invalid) -> String {
    invalid.help.iter().fold(invalid.message.clone(), |text, help| format!("{text}; {help}"))
}

fn trace(call: Call) -> Answer {
    let (running, config) = (&call.session.running, call.session.running.config());
    let before = Traces(std::array::from_fn(|index| tracing::settings(TraceSource::ALL[index])));
    let (mut after, sinks) = (before.clone(), config.sink_names().collect::<Vec<_>>());
    let listing = after.order(&call.words, &sinks).map_err(explain)?;
    let changes = || TraceSource::ALL.iter().zip(&after.0).zip(&before.0);
    let mut new_sinks =
        changes().filter(|((_, new), old)| new.sink != old.sink).flat_map(|it| &it.0.1.sink);
    if new_sinks.any(|name| !sinks.contains(&name.as_str())) {
        return Err("No such trace sink.".into());
    }
    running.log.prepare_for(&after, &running.engine.generation())?;
    // Naming a lock again gives up the one that is held.
    let relocks = |source: TraceSource| {
        listing.is_none()
            && call.words.contains(&"lock")
            && [source.name(), "all"].contains(&call.words[0])
    };
    for ((&source, new), old) in changes() {
        if new != old || relocks(source) {
            tracing::configure(source, new.clone());
        }
    }
    Ok(listing.unwrap_or_default())
}

fn show(call: Call) -> Answer {
    let sink = |source, trace: &Trace| {
        let (name, log) = (trace.sink.clone().unwrap_or("none".into()), &call.session.running.log);
        (tracing::dropped(source) + log.dropped_by(&name), name)
    };
    let source = match call.words[..] {
        [name] => TraceSource::parse(name).map_err(explain)?,
        [] => {
            let line = |&source: &TraceSource| {
                let trace = tracing::settings(source);
                let ((dropped, sink), state) = (sink(source, &trace), trace.state.name());
                format!(
                    " [{state}] {:10} -> {sink} [drp {dropped}]  [{}]\n",
                    source.name(),
                    source.help()
                )
            };
            let lines: String = TraceSource::ALL.iter().map(line).collect();
            return Ok(format!(
                "Supported trace sources and states (.=stopped, w=waiting, R=running) :\n{lines}"
            ));
        }
        _ => return Err(call.usage()),
    };
    let trace = tracing::settings(source);
    let row = |event: &TraceEvent| {
        let sets = [trace.reported, trace.starts, trace.stops, trace.pauses];
        let [report, start, stop, pause] =
            sets.map(|set| if set & event.bit() != 0 { '+' } else { '-' });
        format!("    {:12} : {report:>10} {start:>8} {stop:>7} {pause:>8}\n", event.name())
    };
    let (dropped, sink) = sink(source, &trace);
    Ok(format!(
        "Trace status for {}:\n  - state: {}\n  - sink: {sink} [{dropped} dropped]\n  - level: {}\n  \
         - verbosity: {}\n  - lock: {}\n  - follow: {}\n  \
         - event name   :     report    start    stop    pause\n{}",
        source.name(),
        trace.state.help(),
        trace.level.name(),
        trace.verbosity.name(),
        trace.lock.name(),
        trace.follows.map_or("none", TraceSource::name),
        source.events().iter().map(row).collect::<String>()
    ))
}
