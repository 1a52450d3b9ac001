//! The `email-alert` lines of a proxy, and the lines of a `mailers` section.

use std::sync::Arc;

use super::args::set;
use super::declaration::{ANY_PROXY, names};
use super::{Args, Keyword, Value};
use crate::{Alerts, Backend, Invalid, LogLevel, Mailers, Problem, Word, value};

const MAX_MAILERS: usize = 16;
/// SMTP's limit on a path.
const MAX_ADDRESS_BYTES: usize = 254;

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::proxy(
        "email-alert mailers",
        ANY_PROXY,
        Value::Text("NAME"),
        "The `mailers` section that takes news of this backend's servers. It needs `from` and `to`.",
        |proxy, args| set(&mut alerts(&mut proxy.backend, args).section, args.word().cloned()),
    ),
    Keyword::proxy(
        "email-alert from",
        ANY_PROXY,
        Value::Text("ADDRESS"),
        "The sender.",
        |proxy, args| set(&mut alerts(&mut proxy.backend, args).from, args.parse(plain)),
    ),
    Keyword::proxy(
        "email-alert to",
        ANY_PROXY,
        Value::Text("ADDRESS"),
        "The recipient.",
        |proxy, args| set(&mut alerts(&mut proxy.backend, args).to, args.parse(plain)),
    ),
    Keyword::proxy(
        "email-alert level",
        ANY_PROXY,
        Value::Choice(&names(&LogLevel::NAMES)),
        "The least severe news that is sent. Without this it is `alert`.",
        |proxy, args| {
            set(&mut alerts(&mut proxy.backend, args).level, args.choice(&LogLevel::NAMES))
        },
    ),
    Keyword::proxy(
        "email-alert myhostname",
        ANY_PROXY,
        Value::Text("NAME"),
        "The name to greet mailers with, in place of the host's.",
        |proxy, args| set(&mut alerts(&mut proxy.backend, args).hostname, args.parse(plain)),
    ),
    Keyword::mailers(
        "mailer",
        Value::NamedText("NAME", "HOST:PORT"),
        "An SMTP server. Each gets every alert.",
        mailer,
    )
    .repeating(),
    Keyword::mailers(
        "timeout mail",
        Value::Time,
        "How long sending one mail may take.",
        |mailers, args| set(&mut mailers.timeout, args.period()),
    )
    .default("10s"),
];

fn alerts<'b>(backend: &'b mut Backend, args: &Args) -> &'b mut Alerts {
    let alerts = Arc::make_mut(backend.alerts.get_or_insert_default());
    alerts.word = Word::new("", args.span());
    alerts
}

/// Text that stays one word of an SMTP command.
fn plain(text: &str) -> Result<String, Invalid> {
    let is_plain = text.bytes().all(|byte| byte.is_ascii_graphic() && !b"<>,".contains(&byte));
    match is_plain && (1..=MAX_ADDRESS_BYTES).contains(&text.len()) {
        true => Ok(text.into()),
        false => Err(Invalid::new(
            "this must be 1 to 254 visible ASCII characters, without `<`, `>` or `,`",
        )),
    }
}

fn mailer(mailers: &mut Mailers, args: &mut Args) -> Result<(), Problem> {
    let (name, address) = (args.word()?, args.word()?);
    name.parse(value::name)?;
    if mailers.servers.iter().any(|(other, _)| *other == name.text) {
        return Err(Invalid::new("this section already has a mailer of this name").at(name.span));
    } else if mailers.servers.len() == MAX_MAILERS {
        return Err(args.invalid(&format!("may stand at most {MAX_MAILERS} times in a section")));
    }
    let address = address.parse(|text| args.context.addresses.endpoint(text))?;
    mailers.servers.push((name.text.clone(), address));
    Ok(())
}
