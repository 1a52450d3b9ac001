//! Reading events.

use futures_lite::future;
use ringway_config::AccessLevel::Admin;

use super::commands::{Answer, Call, Command, Run};
use crate::events::Events;

/// Events hold `acme-vars`, which are often a DNS provider's credentials.
pub const COMMANDS: &[Command] = &[Command {
    name: "show events",
    arguments: "[<sink> [-w] [-n] [-0]]",
    level: Admin,
    help: "list the sinks, or print one's events: -w waits for more, -n skips the old, -0 ends each with NUL",
    run: Run::Later(|call| Box::pin(show(call))),
}];

async fn show(call: Call<'_>) -> Answer {
    let running = call.session.running.clone();
    let (events, sink) = (&running.events, Events::SINK);
    let Some((&name, options)) = call.words.split_first() else {
        let dropped = events.dropped();
        return Ok(format!(
            "Supported events sinks:\n    {sink} : type=buffer, {dropped} dropped, ACME's events\n"
        ));
    };
    let letters: Option<String> = options.iter().map(|word| word.strip_prefix('-')).collect();
    let letters = letters.filter(|all| all.chars().all(|letter| "wn0".contains(letter)));
    let letters = letters.ok_or_else(|| call.usage())?;
    if name != sink {
        return Err("No such event sink.".into());
    }
    let end = if letters.contains('0') { "\0" } else { "\n" };
    let mut next = if letters.contains('n') { events.end() } else { 0 };
    loop {
        let text: String = events.since(next).iter().flat_map(|event| [event, end]).collect();
        next = events.end();
        call.session.send(&text).await?;
        let more = async {
            events.wait_for(next).await;
            true
        };
        let stop = async {
            call.session.interruption().await;
            false
        };
        if !letters.contains('w') || !future::or(more, stop).await {
            return Ok(String::new());
        }
    }
}
