//! The statistics page. Any of its keywords enables it.

use std::sync::Arc;

use super::args::set;
use super::declaration::ANY_PROXY;
use super::{Args, Keyword, Place, Value};
use crate::assemble::Proxy;
use crate::problem::{Invalid, Problem};
use crate::{Line, StatsPage, value};

const MAX_TEXT_BYTES: usize = 1024;
const PROXIES: &[Place] = &[Place::Frontend, Place::Backend, Place::Listen];

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::proxy(
        "stats enable",
        ANY_PROXY,
        Value::Flag,
        "Serve the statistics page. So does any other `stats` keyword of a proxy.",
        |proxy, args| {
            let page = proxy.http.stats.take().unwrap_or_default();
            proxy.http.stats = args.is_on().then_some(page);
            Ok(())
        },
    ),
    Keyword::proxy(
        "stats uri",
        ANY_PROXY,
        Value::Text("PREFIX"),
        "A request whose target starts with this gets the page. Unset, it is `/haproxy?stats`.",
        |proxy, args| set(&mut page(proxy).uri, plain(args, "a prefix")),
    ),
    Keyword::proxy(
        "stats auth",
        ANY_PROXY,
        Value::Text("USER:PASSWORD"),
        "Ask for credentials, and accept these.",
        |proxy, args| {
            let account = plain(args, "an account")?;
            if !account.contains(':') {
                return Err(args.invalid("takes `USER:PASSWORD`"));
            }
            page(proxy).accounts.push(account);
            Ok(())
        },
    )
    .repeating(),
    Keyword::proxy(
        "stats realm",
        ANY_PROXY,
        Value::Text("REALM"),
        "What a browser shows when it asks for the credentials. Unset, it is `HAProxy Statistics`.",
        |proxy, args| set(&mut page(proxy).realm, plain(args, "a realm")),
    ),
    Keyword::proxy(
        "stats scope",
        ANY_PROXY,
        Value::Text("PROXY"),
        "Show, and let the page change, only the proxies so named. `.` is the page's own.",
        |proxy, args| plain(args, "a name").map(|name| page(proxy).scope.push(name)),
    )
    .repeating(),
    Keyword::proxy(
        "stats refresh",
        ANY_PROXY,
        Value::Seconds,
        "Have the browser load the page again this often.",
        |proxy, args| set(&mut page(proxy).refresh, args.timeout()),
    ),
    Keyword::proxy(
        "stats admin",
        PROXIES,
        Value::Words("if|unless CONDITION"),
        "Let such requests change the state of servers.",
        |proxy, args| {
            starting(args, &[("if", ()), ("unless", ())]).map(|line| page(proxy).admin.push(line))
        },
    )
    .repeating(),
    Keyword::proxy(
        "stats http-request",
        PROXIES,
        Value::Words("allow|deny|auth [realm REALM] [if|unless CONDITION]"),
        "Who may see the page. The first that applies decides, and `stats auth` comes after it.",
        |proxy, args| {
            let line = starting(args, &[("allow", ()), ("deny", ()), ("auth", ())])?;
            page(proxy).access.push(line);
            Ok(())
        },
    )
    .repeating(),
    Keyword::proxy(
        "stats show-version",
        ANY_PROXY,
        Value::Flag,
        "Show Ringway's version.",
        |proxy, args| set(&mut page(proxy).shows_version, args.flag()),
    ),
    Keyword::proxy(
        "stats hide-version",
        ANY_PROXY,
        Value::Flag,
        "Undo an inherited `stats show-version`.",
        |proxy, args| set(&mut page(proxy).shows_version, args.flag().map(|hides| !hides)),
    ),
    Keyword::proxy(
        "stats show-legends",
        ANY_PROXY,
        Value::Flag,
        "Show IDs, modes, algorithms and addresses.",
        |proxy, args| set(&mut page(proxy).shows_legends, args.flag()),
    ),
    Keyword::proxy(
        "stats show-modules",
        ANY_PROXY,
        Value::Flag,
        "Show the counts of TLS and HTTP/2.",
        |proxy, args| set(&mut page(proxy).shows_modules, args.flag()),
    ),
    Keyword::proxy(
        "stats show-node",
        ANY_PROXY,
        Value::FlagOrWords("NAME"),
        "Show this name, or else the global `node`.",
        |proxy, args| set(&mut page(proxy).node, label(args)),
    ),
    Keyword::proxy(
        "stats show-desc",
        ANY_PROXY,
        Value::FlagOrWords("TEXT"),
        "Show this text, or else the global `description`.",
        |proxy, args| set(&mut page(proxy).description, label(args)),
    ),
    Keyword::global(
        "stats calculate-max-counters",
        Value::Choice(&["on", "off"]),
        "With `off`, the statistics have no maxima, and those of times are not kept.",
        |global, args| set(&mut global.omits_maxima, args.choice(&[("on", false), ("off", true)])),
    )
    .keyed("stats-calculate-max-counters")
    .default("on"),
];

fn page(proxy: &mut Proxy) -> &mut StatsPage {
    Arc::make_mut(proxy.http.stats.get_or_insert_default())
}

fn plain(args: &mut Args, what: &str) -> Result<String, Problem> {
    args.parse(|text| match text.contains(char::is_control) {
        true => Err(Invalid::new(format!("{what} cannot have a control character"))),
        false => value::bounded(text, what, MAX_TEXT_BYTES),
    })
}

/// A line whose first word is one of `words`.
fn starting(args: &mut Args, words: &[(&str, ())]) -> Result<Line, Problem> {
    let line = args.line()?;
    line.words[0].parse(|text| value::choice(text, words))?;
    Ok(line)
}

fn label(args: &mut Args) -> Result<Option<String>, Problem> {
    let words: Vec<_> = std::iter::from_fn(|| args.optional()).map(|word| &*word.text).collect();
    match words.join(" ") {
        text if text.len() > MAX_TEXT_BYTES => {
            Err(args.invalid(&format!("takes at most {MAX_TEXT_BYTES} bytes")))
        }
        text => Ok(args.is_on().then_some(text)),
    }
}
