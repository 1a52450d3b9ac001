//! `show fd`: the open descriptors.

use std::ops::Range;

use ringway_config::AccessLevel::Operator;
use ringway_runtime::os::{Descriptor, describe_descriptor};
use socket2::SockAddr;

use super::commands::{Answer, Call, Command, Run};
use super::text::{blocking, printable};

/// How many numbers are looked at for one piece of the answer,
const PAGE: i32 = 4096;
/// and in all.
const MAX_DESCRIPTORS: u64 = 1 << 24;

pub const COMMANDS: &[Command] = &[Command {
    name: "show fd",
    arguments: "[[-]<c|l|p>...] [<fd>]",
    level: Operator,
    help: "list the open descriptors, or only connections, listeners or pipes",
    run: Run::Later(|call| Box::pin(show(call))),
}];

async fn show(call: Call<'_>) -> Answer {
    let limit = call.session.running.engine.info().descriptor_limit.min(MAX_DESCRIPTORS);
    let (mut range, mut only, mut except) = (0..limit as i32, String::new(), String::new());
    for word in &call.words {
        if let Ok(fd @ 0..) = word.rsplit('/').next().unwrap_or_default().parse::<i32>() {
            range = fd..fd.saturating_add(1);
            continue;
        }
        let mut is_inverted = false;
        for letter in word.chars() {
            match letter {
                '-' | '!' => is_inverted = !is_inverted,
                'c' | 'l' | 'p' if is_inverted => except.push(letter),
                'c' | 'l' | 'p' => only.push(letter),
                _ => return Err(call.usage()),
            }
        }
    }
    for start in range.clone().step_by(PAGE as usize) {
        let page = start..start.saturating_add(PAGE).min(range.end);
        let lines = blocking(move || Ok(describe(page))).await?.into_iter();
        let wanted = |kind| (only.is_empty() || only.contains(kind)) && !except.contains(kind);
        let text: String = lines.filter(|(kind, _)| wanted(*kind)).map(|(_, line)| line).collect();
        call.session.send(&text).await?;
    }
    Ok(String::new())
}

/// The letter and the line of each that is open.
fn describe(range: Range<i32>) -> Vec<(char, String)> {
    let line = |fd| {
        let (kind, text) = match describe_descriptor(fd)? {
            Descriptor::Listener(local) => ('l', format!("listener local={}", address(&local))),
            Descriptor::Socket(local, Some(peer)) => {
                ('c', format!("connection local={} peer={}", address(&local), address(&peer)))
            }
            Descriptor::Socket(local, None) => ('o', format!("socket local={}", address(&local))),
            Descriptor::Pipe => ('p', "pipe".into()),
            Descriptor::File => ('o', "file".into()),
            Descriptor::Other => ('o', "other".into()),
        };
        Some((kind, format!("{fd:7} : {text}\n")))
    };
    range.filter_map(line).collect()
}

fn address(address: &SockAddr) -> String {
    let path = || address.as_pathname().map(|path| printable(path.as_os_str().as_encoded_bytes()));
    address
        .as_socket()
        .map(|inet| inet.to_string())
        .or_else(path)
        .unwrap_or_else(|| "unnamed".into())
}
