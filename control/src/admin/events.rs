//! Reading events.

use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

use futures_lite::future;
use ringway_config::AccessLevel::{Admin, Operator};
use ringway_config::Ring;

use super::commands::{Answer, Call, Command, Run};
use crate::executor;
use crate::log::ring::shown;
use crate::running::Running;

/// How soon a reader that waits notices that its ring has gone.
const SECOND_LOOK: Duration = Duration::from_secs(1);

pub const COMMANDS: &[Command] = &[Command {
    name: "show events",
    arguments: "[<sink> [-w] [-n] [-0]]",
    level: Operator,
    help: "list the sinks, or print a ring's events: -w waits for more, -n skips the old, -0 ends each with NUL",
    run: Run::Later(|call| Box::pin(show(call))),
}];

fn list(running: &Running) -> String {
    let line = |name: &str, kind, about: &str| {
        format!("    {name:10} : type={kind}, {} dropped, {about}\n", running.log.dropped_by(name))
    };
    let (config, built_in) = (running.config(), Ring::built_in());
    let rings = built_in.iter().chain(config.rings.iter());
    let rings =
        rings.map(|it| line(&it.name, "buffer", it.description.as_ref().unwrap_or(&it.name)));
    let streams = [line("stdout", "fd", "standard output"), line("stderr", "fd", "standard error")];
    format!("Supported events sinks:\n{}", streams.into_iter().chain(rings).collect::<String>())
}

async fn show(call: Call<'_>) -> Answer {
    let Some((&name, options)) = call.words.split_first() else {
        return Ok(list(&call.session.running));
    };
    let letters: Option<String> = options.iter().map(|word| word.strip_prefix('-')).collect();
    let letters = letters.filter(|all| all.chars().all(|letter| "wn0".contains(letter)));
    let letters = letters.ok_or_else(|| call.usage())?;
    let (waits, with_nul) = (letters.contains('w'), letters.contains('0'));
    let ring = match (name, call.session.running.log.ring(name)) {
        // These events hold `acme-vars`, which are often a DNS provider's credentials.
        (Ring::DPAPI, _) if call.session.level < Admin => return Err("Permission denied".into()),
        ("stdout" | "stderr", _) => return Err("This sink is no ring, and keeps nothing.".into()),
        (_, ring) => ring.ok_or("No such event sink.")?,
    };
    let (bell, rung) = ringway_runtime::inbox(1).map_err(|error| error.to_string())?;
    let (bell, (start, end)) = (Arc::new(bell), ring.bounds());
    ring.attach(&bell);
    let mut place = if letters.contains('n') { end } else { start };
    while waits || place.is_before(end) {
        while rung.try_receive().is_some() {}
        let page = ring.read(&mut place);
        let gap = (page.skipped > 0).then(|| crate::log::gap_notice(page.skipped).into_bytes());
        let text: String = gap.iter().chain(&page.events).map(|it| shown(it, with_nul)).collect();
        call.session.send(&text).await?;
        let present = call.session.running.log.ring(name);
        if text.is_empty() && !present.is_some_and(|present| Arc::ptr_eq(&present, &ring)) {
            return Err("A reload has removed this ring.".into());
        }
        let stop = async {
            call.session.interruption().await;
            true
        };
        let more = async {
            match text.is_empty() {
                true => {
                    _ = executor::timeout(Some(SECOND_LOOK), executor::readable(rung.as_fd())).await
                }
                false => executor::pause().await,
            }
            false
        };
        if waits && !place.is_before(end) && future::or(stop, more).await {
            break;
        }
    }
    Ok(String::new())
}
