//! Commands about crt-lists, and the names that binds answer to.

use ringway_config::AccessLevel::{Admin, Operator};
use ringway_config::parse_time;
use ringway_rules::Program;
use ringway_tls::{Amendment, Entry, list_name, long_time, now};

use super::{amend, generation, store};
use crate::admin::commands::{Answer, Call, Command, Run, find_frontend};
use crate::admin::text::{blocking, printable};

pub const COMMANDS: &[Command] = &[
    Command {
        name: "add ssl crt-list",
        arguments: "<list> {<certificate>|<payload>}",
        level: Admin,
        help: "add a line to a crt-list or a folder",
        run: Run::Later(|call| Box::pin(add(call))),
    },
    Command {
        name: "del ssl crt-list",
        arguments: "<list> <certificate>[:<line>]",
        level: Admin,
        help: "delete a line from a crt-list or a folder",
        run: Run::Later(|call| Box::pin(delete(call))),
    },
    Command {
        name: "show ssl crt-list",
        arguments: "[-n] [<list>]",
        level: Operator,
        help: "list the crt-lists, or the lines of one",
        run: Run::Later(|call| Box::pin(show(call))),
    },
    Command {
        name: "show ssl sni",
        arguments: "[-f <frontend>] [-A] [-t <offset>]",
        level: Operator,
        help: "list each bind's names; with -A, those that expire by the offset",
        run: Run::Later(|call| Box::pin(show_names(call))),
    },
];

async fn add(call: Call<'_>) -> Answer {
    let (list, line) = match (&call.words[..], call.payload.map(str::trim)) {
        (&[list, line], None) | (&[list], Some(line)) => (list_name(list), line),
        _ => return Err(call.usage()),
    };
    if line.contains('\n') {
        return Err("The payload must be one line.".into());
    }
    let written = line.split(|c: char| c.is_whitespace() || c == '[').next().unwrap_or_default();
    let name = store(&call).resolve(list, written);
    let outcome = amend(&call, Amendment::AddLine { list: list.into(), line: line.into() }).await;
    outcome.map_err(|cause| format!("Can't edit the crt-list: {cause}"))?;
    Ok(format!("Inserting certificate '{name}' in crt-list '{list}'.\nSuccess!\n"))
}

async fn delete(call: Call<'_>) -> Answer {
    let ([list, word], store) = (call.exactly()?, store(&call));
    let numbered =
        word.rsplit_once(':').and_then(|(name, line)| Some((name, line.parse::<u32>().ok()?)));
    let (written, line) = numbered.map_or((word, None), |(name, line)| (name, Some(line)));
    let (list, certificate) = (list_name(list), store.resolve(list, written));
    let entries = store.list(list).ok_or_else(|| no_list(list))?.uses(&certificate);
    let entries = entries.filter(|((own, _), _)| line.is_none_or(|line| line == *own));
    let (number, text) = match entries.collect::<Vec<_>>()[..] {
        [((number, _), entry)] => (number, entry.text()),
        [] => return Err(format!("Can't delete the entry: '{list}' has no line '{word}'!")),
        _ => {
            return Err(format!("Can't delete the entry: '{word}' is on several lines; name one!"));
        }
    };
    let answer = format!("Entry '{certificate}' deleted in crtlist '{list}'!\n");
    let outcome =
        amend(&call, Amendment::RemoveLine { list: list.into(), certificate, text, number }).await;
    outcome.map(|()| answer).map_err(|cause| format!("Can't delete the entry: {cause}"))
}

async fn show(call: Call<'_>) -> Answer {
    let store = store(&call);
    let (name, is_numbered) = match call.words[..] {
        [] | ["-n"] => return Ok(store.list_names().flat_map(|name| [name, "\n"]).collect()),
        [name] => (list_name(name).to_owned(), false),
        ["-n", name] => (list_name(name).to_owned(), true),
        _ => return Err(call.usage()),
    };
    blocking(move || {
        let entries = store.list(&name).ok_or_else(|| no_list(&name))?.entries();
        let lines = entries.map(|((number, _), entry)| {
            let number = if is_numbered { format!(":{number}") } else { String::new() };
            format!("{}{number}{}\n", entry.identity.name, entry.text())
        });
        Ok([format!("# {name}\n")].into_iter().chain(lines).collect())
    })
    .await
}

fn no_list(name: &str) -> String {
    format!("crt-list '{name}' does not exist!")
}

async fn show_names(call: Call<'_>) -> Answer {
    let program = generation(&call).program.clone();
    let (mut only, mut is_filtered, mut offset) = (None, false, 0);
    let mut words = call.words.iter();
    while let Some(&word) = words.next() {
        let mut value = || words.next().ok_or_else(|| call.usage());
        match word {
            "-f" => only = Some(find_frontend(program.config(), value()?)?),
            "-A" => is_filtered = true,
            "-t" => offset = offset_seconds(value()?)?,
            _ => return Err(call.usage()),
        }
    }
    let deadline = if is_filtered { now() + offset } else { i64::MAX };
    blocking(move || Ok(names(&program, only, deadline))).await
}

/// Other times end at 24 days, which is too soon for certificates.
fn offset_seconds(text: &str) -> Result<i64, String> {
    match text.strip_suffix('d').and_then(|days| days.parse::<u16>().ok()) {
        Some(days) => Ok(i64::from(days) * 24 * 3600),
        None => parse_time(text, "s").map(|time| time.as_secs() as i64).map_err(|why| why.message),
    }
}

fn names(program: &Program, only: Option<usize>, deadline: i64) -> String {
    let mut text =
        "# Frontend/Bind\tSNI\tNegative Filter\tType\tFilename\tNotAfter\tNotBefore\n".to_owned();
    let frontends = program.config().frontends.iter().enumerate();
    for (index, frontend) in frontends.filter(|(index, _)| only.is_none_or(|own| own == *index)) {
        for (position, bind) in frontend.binds.iter().enumerate() {
            let entries =
                program.tls.acceptor(index, position).into_iter().flat_map(|it| it.entries());
            let place = format!("{}/{}", frontend.name, bind.location);
            for (entry, is_default) in entries.filter(|(own, _)| own.identity.not_after < deadline)
            {
                let names =
                    entry.names().filter(|&name| name != "*").chain(is_default.then_some("*"));
                text.extend(names.map(|name| format!("{place}\t{}\n", row(entry, name))));
            }
        }
    }
    text
}

fn row(entry: &Entry, name: &str) -> String {
    let excluded: Vec<_> = entry.excluded().iter().map(|own| format!("!{own}")).collect();
    let has_some = name.starts_with("*.") && !excluded.is_empty();
    let (excluded, own) = (if has_some { excluded.join(" ") } else { "-".into() }, &entry.identity);
    let [last, first] = [own.not_after, own.not_before].map(long_time);
    let name = printable(name.as_bytes());
    format!("{name}\t{excluded}\t{}\t{}\t{last}\t{first}", own.key_kind(), own.name)
}
