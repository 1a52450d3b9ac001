//! Commands about `jwks` sections.

use ringway_config::AccessLevel::{Admin, Operator};
use ringway_config::Jwks;
use ringway_tokens::KeySet;

use super::commands::{Answer, Call, Command, Run};

const UNKNOWN: &str = "No such jwks section.";

pub const COMMANDS: &[Command] = &[
    Command {
        name: "show jwks",
        arguments: "[<section>]",
        level: Operator,
        help: "print the keys that have been fetched for tokens, and how the fetches went",
        run: Run::Now(show),
    },
    Command {
        name: "update jwks",
        arguments: "<section>",
        level: Admin,
        help: "fetch a section's keys now, and wait for the result",
        run: Run::Later(|call| Box::pin(update(call))),
    },
];

fn show(call: Call) -> Answer {
    let generation = call.session.running.engine.generation();
    let all = &generation.config.jwks;
    let sections = match call.words[..] {
        [] => &all[..],
        [name] => std::slice::from_ref(all.iter().find(|own| own.name == name).ok_or(UNKNOWN)?),
        _ => return Err(call.usage()),
    };
    let describe = |own: &Jwks| Some(describe(own, generation.program.key_set(&own.name)?));
    Ok(sections.iter().filter_map(describe).collect())
}

fn describe(Jwks { name, url, .. }: &Jwks, set: &KeySet) -> String {
    let (keys, history) = (set.keys(), set.history().clone());
    let status = match (history.last_success, &history.error) {
        (None, _) => "empty",
        (_, Some(_)) => "stale",
        (_, None) => "fresh",
    };
    let age = history.last_success.map(|time| time.elapsed().unwrap_or_default().as_secs());
    let mut lines = vec![format!("url: {url}"), format!("status: {status}")];
    lines.extend(age.map(|seconds| format!("age: {seconds}s")));
    lines.extend(history.error.map(|why| format!("error: {why}")));
    lines.push(format!("fetches: {}", history.fetches));
    lines.push(format!("failures: {}", history.failures));
    lines.push(format!("demands: {}", history.demands));
    lines.extend(keys.usable.iter().map(|key| {
        let id = key.id.as_ref().map_or("-".into(), |id| format!("{id:?}"));
        format!("key: {id} {} {}", key.public, key.algorithm.unwrap_or("-"))
    }));
    lines.extend(keys.skipped.iter().map(|(place, why)| format!("skipped: #{place}, for {why}")));
    format!("jwks {name}\n  {}\n", lines.join("\n  "))
}

async fn update(call: Call<'_>) -> Answer {
    let [name] = call.words[..] else { return Err(call.usage()) };
    let running = &call.session.running;
    let outcome = running.key_sets.update(running, name).await.ok_or(UNKNOWN)?;
    outcome
        .map(|()| "Keys fetched.\n".into())
        .map_err(|why| format!("Cannot fetch the keys: {why}"))
}
