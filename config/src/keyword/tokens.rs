//! The keywords of JSON web tokens, and the lines of a `jwks` section.

use std::time::Duration;

use super::args::set;
use super::{Args, Keyword, Value};
use crate::model::{CONTENT_ALGORITHMS, KEY_ALGORITHMS};
use crate::problem::{Invalid, Problem};
use crate::value::url::HttpUrl;

const MIN_INTERVAL: Duration = Duration::from_millis(100);

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::global(
        "jwt.decrypt_alg_list",
        Value::Text("NAME[:NAME...]"),
        "The values of `alg` that an encrypted token may have. `ALL` is all, and `!NAME` takes one out.",
        |global, args| {
            set(&mut global.decryption.algorithms, args.parse(|text| list(text, &KEY_ALGORITHMS)))
        },
    )
    .default("ALL:!RSA1_5"),
    Keyword::global(
        "jwt.decrypt_enc_list",
        Value::Text("NAME[:NAME...]"),
        "The same for `enc`.",
        |global, args| {
            let names = args.parse(|text| list(text, &CONTENT_ALGORITHMS));
            set(&mut global.decryption.encryptions, names)
        },
    )
    .default("ALL"),
    Keyword::jwks(
        "url",
        Value::Text("URL"),
        "Where the issuer publishes its keys. It is required.",
        |jwks, args| set(&mut jwks.url, url(args)),
    ),
    Keyword::jwks(
        "refresh",
        Value::Seconds,
        "How long after one fetch the next is due; at least 100ms.",
        |jwks, args| set(&mut jwks.refresh, interval(args)),
    )
    .default("5m"),
    Keyword::jwks(
        "cooldown",
        Value::Seconds,
        "How soon after one fetch its failure, or an unknown `kid`, may cause another; at least 100ms.",
        |jwks, args| set(&mut jwks.cooldown, interval(args)),
    )
    .default("5s"),
    Keyword::jwks("timeout fetch", Value::Time, "How long a fetch may take.", |jwks, args| {
        set(&mut jwks.timeout, args.period())
    })
    .default("10s"),
];

/// A name behind `!` is out, wherever it stands.
fn list(text: &str, known: &[&'static str]) -> Result<Vec<&'static str>, Invalid> {
    let has = |wanted: &str| text.split(':').any(|item| item == wanted);
    for item in text.split(':').filter(|item| *item != "ALL") {
        let name = item.strip_prefix('!').unwrap_or(item);
        if !known.contains(&name) {
            return Err(Invalid::new(format!("`{name}` is no algorithm of this list"))
                .help(format!("they are {}", known.join(", "))));
        }
    }
    let is_in = |name: &&str| (has("ALL") || has(name)) && !has(&format!("!{name}"));
    match known.iter().copied().filter(is_in).collect::<Vec<_>>() {
        names if names.is_empty() => Err(Invalid::new("this list allows no algorithm")
            .help("to allow all but one, write `ALL:!NAME`")),
        names => Ok(names),
    }
}

fn interval(args: &mut Args) -> Result<Duration, Problem> {
    let time = Some(args.time()?).filter(|time| *time >= MIN_INTERVAL);
    time.ok_or_else(|| args.invalid("must be at least 100ms"))
}

fn url(args: &mut Args) -> Result<String, Problem> {
    let word = args.word()?;
    if word.parse(is_exposed)? {
        let doubt = Invalid::new("anyone on the path to this host can replace the keys");
        args.context.problems.warn(doubt.help("use `https://`").at(word.span));
    }
    Ok(word.text.clone())
}

/// Whether the URL is plain HTTP to another machine.
fn is_exposed(url: &str) -> Result<bool, Invalid> {
    let url = HttpUrl::configured(url)?;
    Ok(!(url.is_secure()
        || url.host() == "localhost"
        || url.ip().is_some_and(|ip| ip.is_loopback())))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_plain_http_to_another_machine_is_doubted() {
        for url in
            ["https://a.test/k", "http://localhost:81", "http://[::1]/", "http://127.0.0.2?a"]
        {
            assert_eq!(is_exposed(url).ok(), Some(false), "{url}");
        }
        for url in ["http://a.test", "http://localhost.a.test/", "http://[2001:db8::1]:81/"] {
            assert_eq!(is_exposed(url).ok(), Some(true), "{url}");
        }
        for url in [
            "a.test",
            "https://",
            "https://a:0",
            "https:///k",
            "https://$A/",
            "https://u@a",
            "https://a/ b",
            "https://[a]",
        ] {
            assert!(is_exposed(url).is_err(), "{url}");
        }
    }
}
