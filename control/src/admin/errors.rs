//! `show errors`: the last HTTP/1 head that each proxy has refused.

use std::collections::BTreeMap;

use ringway_config::AccessLevel::Operator;
use ringway_protocols::h1;
use ringway_protocols::message::Head;
use ringway_proxy::Rejected;

use super::commands::{Answer, Call, Command, Run, find_backend, find_frontend};
use super::text::blocking;

/// The most characters of a head on one line.
const WIDTH: usize = 70;

pub const COMMANDS: &[Command] = &[Command {
    name: "show errors",
    arguments: "[<id>|<proxy>] [request|response]",
    level: Operator,
    help: "print the last malformed request and response of each proxy",
    run: Run::Later(|call| Box::pin(show(call))),
}];

async fn show(call: Call<'_>) -> Answer {
    let (words, wants_response) = match call.words.split_last() {
        Some((&last @ ("request" | "response"), words)) => (words, Some(last == "response")),
        _ => (&call.words[..], None),
    };
    let (config, inspector) =
        (call.session.running.config(), call.session.running.engine.inspector());
    let ids = match words {
        [] | ["-1"] => None,
        [word] => {
            let word = word.parse::<u32>().map_or(word.to_string(), |id| format!("#{id}"));
            let frontend = find_frontend(&config, &word).map(|index| config.frontends[index].id);
            let backend = find_backend(&config, &word).map(|index| config.backends[index].id);
            frontend.as_ref().or(backend.as_ref()).map_err(|_| "No such proxy.")?;
            Some([frontend.ok(), backend.ok()])
        }
        _ => return Err(call.usage()),
    };
    blocking(move || {
        let mut all = inspector.rejected()?;
        all.retain(|each| {
            wants_response.is_none_or(|wanted| wanted == each.is_response)
                && ids.is_none_or(|ids| ids.contains(&Some(each.proxy().1)))
        });
        all.sort_by_key(|each| each.unix_nanos);
        let newest: BTreeMap<_, _> =
            all.iter().map(|each| ((each.proxy().1, each.is_response), each)).collect();
        Ok(newest.values().map(|each| describe(each)).collect())
    })
    .await
}

fn describe(rejected: &Rejected) -> String {
    let named = |object: Option<&(String, u32)>| {
        object.map_or("<NONE> (#-1)".into(), |(name, id)| format!("{name} (#{id})"))
    };
    let (own, other, message, other_proxy) = match rejected.is_response {
        true => ("backend", "frontend", "response", Some(&rejected.frontend)),
        false => ("frontend", "backend", "request", rejected.backend.as_ref()),
    };
    let time = jiff::Timestamp::from_nanosecond(rejected.unix_nanos.into()).unwrap_or_default();
    let time = time.to_zoned(jiff::tz::TimeZone::system()).strftime("%d/%b/%Y:%H:%M:%S%.3f");
    let source = rejected.peer.map_or("unix".into(), |peer| peer.to_string());
    let fault = fault(rejected).map(|(at, error)| format!(", error at position {at}: {error}"));
    format!(
        "[{time}] {own} {}: invalid {message}\n  {other} {}, server {}, session #{}, src {source}\n  {message} length {} bytes{}\n{}",
        named(Some(rejected.proxy())),
        named(other_proxy),
        named(rejected.server.as_ref()),
        rejected.stream,
        rejected.len,
        fault.unwrap_or_default(),
        dump(&rejected.bytes),
    )
}

/// The first byte with which the parser gives up, and why it does. A fault in what the fields mean
/// shows at the end of the head.
fn fault(rejected: &Rejected) -> Option<(usize, h1::Error)> {
    let error = |last: usize| {
        let (input, head) = (rejected.bytes.get(..=last)?, &mut Head::new());
        match rejected.is_response {
            true => h1::parse_response(input, rejected.method, head, rejected.limits).err(),
            false => h1::parse_request(input, head, rejected.limits).err(),
        }
    };
    let positions: Vec<_> = (0..rejected.bytes.len()).collect();
    let first = positions.partition_point(|&last| error(last).is_none());
    Some((first, error(first)?))
}

/// Each line starts with its offset, and a `+` if it goes on from the one before.
fn dump(bytes: &[u8]) -> String {
    let (mut text, mut width, mut is_broken) = (String::new(), 0, false);
    for (offset, &byte) in bytes.iter().enumerate() {
        let shown = match byte {
            b'\t' | b'\n' | b'\r' | b'\\' => byte.escape_ascii().to_string(),
            0x1b => "\\e".into(),
            b' '..=b'~' => char::from(byte).into(),
            _ => format!("\\x{byte:02X}"),
        };
        if width + shown.len() > WIDTH {
            text.push('\n');
            (width, is_broken) = (0, true);
        }
        if width == 0 {
            text += &format!("  {offset:05}{} ", if is_broken { '+' } else { ' ' });
        }
        text += &shown;
        width += shown.len();
        if byte == b'\n' || offset + 1 == bytes.len() {
            text.push('\n');
            (width, is_broken) = (0, false);
        }
    }
    text
}
