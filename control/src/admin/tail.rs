//! Showing the streams that match a condition, as they end.

use std::os::fd::AsFd;
use std::time::Duration;

use futures_lite::future;
use ringway_config::AccessLevel::Admin;
use ringway_config::System;
use ringway_proxy::tracing::Tailing;
use ringway_rules::{Sighting, TailFilter};
use serde_json::json;

use super::commands::{Answer, Call, Command, Run, find_frontend};
use crate::executor;
use crate::running::Running;

/// The first line of the answer, once streams are being watched.
pub const GREETING: &str = "# waiting for streams to end";
/// How often it looks for a new generation, and for matches that were missed.
const TICK: Duration = Duration::from_millis(100);
const MAX_AT_ONCE: usize = 100;

/// A condition can read files and secrets, so it takes the highest level.
pub const COMMANDS: &[Command] = &[Command {
    name: "tail",
    arguments: "[-j] [-c <count>] [-f <frontend>] [<condition>]",
    level: Admin,
    help: "show each stream that matches as it ends, with its rules, server and timings; -j as JSON",
    run: Run::Later(|call| Box::pin(tail(call))),
}];

async fn tail(call: Call<'_>) -> Answer {
    let (mut words, mut is_json, mut left, mut frontend) = (&call.words[..], false, u64::MAX, None);
    loop {
        (words, is_json, left, frontend) = match *words {
            ["-j", ..] => (&words[1..], true, left, frontend),
            ["-c", count, ..] => {
                (&words[2..], is_json, count.parse().map_err(|_| call.usage())?, frontend)
            }
            ["-f", name, ..] => (&words[2..], is_json, left, Some(name)),
            _ => break,
        };
    }
    let (running, words) = (call.session.running.clone(), words.to_vec());
    let tailing = Tailing::open(running.engine.row().cores()).map_err(|error| error.to_string())?;
    tailing.set_filter(compile(&running, frontend, &words).await?);
    call.session.send(&format!("{GREETING}\n")).await?;
    while left > 0 {
        let mut text = String::new();
        let sightings = std::iter::from_fn(|| tailing.next_sighting());
        for sighting in sightings.take(MAX_AT_ONCE.min(left.try_into().unwrap_or(usize::MAX))) {
            text += &if is_json { as_json(&sighting) } else { as_text(&sighting) };
            left -= 1;
        }
        let is_idle = text.is_empty();
        match tailing.take_missed() {
            0 => {}
            missed if is_json => text += &format!("{}\n", json!({ "missed": missed })),
            missed => text += &format!("# {missed} more matched\n"),
        }
        call.session.send(&text).await?;
        if !tailing.suits(&running.engine.generation().program) {
            tailing.set_filter(compile(&running, frontend, &words).await?);
        }
        let stop = async {
            call.session.interruption().await;
            true
        };
        let more = async {
            match is_idle {
                true => {
                    _ = executor::timeout(Some(TICK), executor::readable(tailing.as_fd())).await
                }
                false => executor::pause().await,
            }
            false
        };
        if left > 0 && future::or(stop, more).await {
            break;
        }
    }
    Ok(String::new())
}

async fn compile(
    running: &Running,
    frontend: Option<&str>,
    words: &[&str],
) -> Result<TailFilter, String> {
    let generation = running.engine.generation();
    let frontend = frontend.map(|name| find_frontend(&generation.config, name)).transpose()?;
    let words: Vec<_> = words.iter().map(|&word| word.to_owned()).collect();
    let work = move || TailFilter::compile(&generation.program, frontend, &words, &System);
    executor::blocking(move || work().map_err(super::traces::explain)).await
}

fn time(sighting: &Sighting) -> String {
    format!("{:.3}", jiff::Timestamp::from_nanosecond(sighting.time.into()).unwrap_or_default())
}

fn as_text(own: &Sighting) -> String {
    let known = |text: Option<String>| text.unwrap_or("-".into());
    let mut text = format!(
        "{} {} {} {}/{} {} {}",
        time(own),
        known(own.client.map(|client| client.to_string())),
        own.frontend,
        known(own.backend.clone()),
        known(own.server.clone()),
        known(own.status.map(|status| status.to_string())),
        own.termination,
    );
    text.extend(own.request.iter().map(|line| format!(" \"{line}\"")));
    text.extend(own.host.iter().map(|host| format!(" host=\"{host}\"")));
    text += "\n   ";
    text.extend(
        own.timings.iter().map(|(name, micros)| format!(" {name}={:.3}ms", *micros as f64 / 1e3)),
    );
    text += &format!(" retries={} in={} out={}", own.retries, own.bytes[0], own.bytes[1]);
    text.extend(own.trace_id.map(|id| format!(" trace={id:032x}")));
    let rules = own.rules.iter().map(|rule| format!("\n    {}: {}", rule.location, rule.text));
    text + &rules.collect::<String>() + "\n"
}

fn as_json(own: &Sighting) -> String {
    let timings = own.timings.iter().map(|&(name, micros)| (name.to_owned(), micros.into()));
    let rules =
        own.rules.iter().map(|it| json!({ "place": it.location.to_string(), "rule": it.text }));
    let object = json!({
        "time": time(own),
        "client": own.client.map(|client| client.to_string()),
        "frontend": own.frontend,
        "backend": own.backend,
        "server": own.server,
        "request": own.request,
        "host": own.host,
        "status": own.status,
        "termination": own.termination,
        "retries": own.retries,
        "bytes_in": own.bytes[0],
        "bytes_out": own.bytes[1],
        "microseconds": timings.collect::<serde_json::Map<_, _>>(),
        "trace_id": own.trace_id.map(|id| format!("{id:032x}")),
        "rules": rules.collect::<Vec<_>>(),
    });
    format!("{object}\n")
}
