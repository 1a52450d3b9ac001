//! Commands about ticket keys, and about the certificates that tokens may use.

use base64::prelude::{BASE64_STANDARD, Engine};
use ringway_config::AccessLevel::{Admin, Operator};
use ringway_tls::{Amendment, Store, TicketKeys};

use super::{amend, decode, no_certificate, store};
use crate::admin::commands::{Answer, Call, Command, Run};
use crate::edits::Editor;

pub const COMMANDS: &[Command] = &[
    Command {
        name: "set ssl tls-key",
        arguments: "{#<id>|<file>} <base64>",
        level: Admin,
        help: "add a ticket key, and drop the oldest",
        run: Run::Later(|call| Box::pin(set_key(call))),
    },
    Command {
        name: "show tls-keys",
        arguments: "[#<id>|<file>|*]",
        level: Admin,
        help: "list the files of ticket keys, or their keys",
        run: Run::Now(show_keys),
    },
    Command {
        name: "add ssl jwt",
        arguments: "<certificate>",
        level: Admin,
        help: "let tokens be verified and decrypted with a certificate",
        run: Run::Later(|call| Box::pin(allow(call, true))),
    },
    Command {
        name: "del ssl jwt",
        arguments: "<certificate>",
        level: Admin,
        help: "no longer let them",
        run: Run::Later(|call| Box::pin(allow(call, false))),
    },
    Command {
        name: "show ssl jwt",
        arguments: "",
        level: Operator,
        help: "list the certificates that tokens may use",
        run: Run::Now(|call| {
            let store = store(&call);
            let names = store.certificates().filter(|own| own.source.jwt).map(|own| &*own.name);
            Ok(["#filename"].into_iter().chain(names).flat_map(|name| [name, "\n"]).collect())
        }),
    },
];

fn find<'a>(store: &'a Store, word: &str) -> Result<(usize, (&'a str, &'a TicketKeys)), String> {
    let id = word.trim_start_matches('#').parse().ok();
    let found =
        store.ticket_keys().enumerate().find(|(own, (name, _))| Some(*own) == id || *name == word);
    found.ok_or_else(|| format!("No bind has the ticket keys '{word}'."))
}

async fn set_key(call: Call<'_>) -> Answer {
    let [word, key] = call.exactly()?;
    let (editor, key) = (Editor::new(&call.session.running).await, decode(key)?);
    let store = store(&call);
    let (_, (name, keys)) = find(&store, word)?;
    if key.len() != keys[0].len() {
        return Err(format!("This key has {} bytes, but the others {}.", key.len(), keys[0].len()));
    }
    let keys = keys[1..].iter().chain([&key]).map(|key| BASE64_STANDARD.encode(key)).collect();
    editor.amend(Amendment::TicketKeys { name: name.into(), keys }, None).await?;
    Ok("TLS ticket key updated!\n".into())
}

fn show_keys(call: Call) -> Answer {
    let store = store(&call);
    let all = store.ticket_keys().enumerate();
    let shown: Vec<_> = match call.words[..] {
        [] => {
            let lines = all.map(|(id, (name, _))| format!("{id} ({name})\n"));
            return Ok(["# id (file)\n".into()].into_iter().chain(lines).collect());
        }
        ["*"] => all.collect(),
        [word] => vec![find(&store, word)?],
        _ => return Err(call.usage()),
    };
    let mut text = "# id secret\n".to_owned();
    for (id, (name, keys)) in shown {
        text += &format!("# {id} ({name})\n");
        let keys = keys.iter().map(|key| BASE64_STANDARD.encode(key)).enumerate();
        text.extend(keys.map(|(index, key)| format!("{id}.{index} {key}\n")));
    }
    Ok(text)
}

async fn allow(call: Call<'_>, is_allowed: bool) -> Answer {
    let ([name], store) = (call.exactly()?, store(&call));
    if store.certificate(name).ok_or_else(|| no_certificate(name))?.source.jwt == is_allowed {
        let state = if is_allowed { "already" } else { "not" };
        return Err(format!("Certificate '{name}' is {state} used for JWT validation!"));
    }
    amend(&call, Amendment::Jwt { name: name.into(), is_allowed }).await.map(|()| String::new())
}
