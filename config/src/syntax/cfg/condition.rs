//! The conditions of `.if` and `-cc`.

use super::variables::Variables;
use crate::problem::{Invalid, alternatives};

/// The release of HAProxy whose manual Ringway follows, and for which `version_atleast` answers.
pub const HAPROXY_VERSION: &str = "3.4.0";

/// The names for which `feature()` holds: HAProxy's build options whose job Ringway does.
pub const FEATURES: &[&str] = &[
    "ACCEPT4",
    "CPU_AFFINITY",
    "CRYPT_H",
    "GETADDRINFO",
    "LIBCRYPT",
    "LINUX_SPLICE",
    "LINUX_TPROXY",
    "LUA",
    "NS",
    "OPENSSL",
    "PROMEX",
    #[cfg(feature = "http3")]
    "QUIC",
    "TFO",
    "THREAD",
];

/// The OpenSSL whose algorithm names and error numbers Ringway follows.
const OPENSSL_VERSION: [u32; 3] = [3, 5, 0];

const MAX_DEPTH: usize = 100;

type Test = fn(&[String], &Variables) -> Result<bool, Invalid>;

/// Each predicate's name, its number of arguments, and its test.
const PREDICATES: [(&str, usize, Test); 13] = [
    ("defined", 1, |args, variables| Ok(variables.get(&args[0]).is_some())),
    ("feature", 1, |args, _| Ok(FEATURES.contains(&args[0].as_str()))),
    ("enabled", 1, |args, variables| Ok(variables.is_enabled(&args[0]))),
    ("streq", 2, |args, _| Ok(args[0] == args[1])),
    ("strneq", 2, |args, _| Ok(args[0] != args[1])),
    ("strstr", 2, |args, _| Ok(args[0].contains(&args[1]))),
    ("version_atleast", 1, |args, _| Ok(version(HAPROXY_VERSION)? >= version(&args[0])?)),
    ("version_before", 1, |args, _| Ok(version(HAPROXY_VERSION)? < version(&args[0])?)),
    ("openssl_version_atleast", 1, |args, _| Ok(OPENSSL_VERSION >= openssl_version(&args[0])?)),
    ("openssl_version_before", 1, |args, _| Ok(OPENSSL_VERSION < openssl_version(&args[0])?)),
    ("ssllib_name_startswith", 1, |args, _| Ok("rustls".starts_with(&args[0]))),
    // That library's TLS is not here, so nothing holds of it.
    ("awslc_api_atleast", 1, |_, _| Ok(false)),
    ("awslc_api_before", 1, |_, _| Ok(false)),
];

/// Whether `text`, whose words are already split and joined again, holds. An empty one does not.
pub(crate) fn evaluate(text: &str, variables: &Variables) -> Result<bool, Invalid> {
    if text.trim().is_empty() {
        return Ok(false);
    }
    let mut parser = Parser { rest: text, variables };
    let holds = parser.any(0)?;
    match parser.rest.trim() {
        "" => Ok(holds),
        rest => Err(Invalid::new(format!("unexpected `{rest}` in a condition"))
            .help("join conditions with `&&` or `||`")),
    }
}

struct Parser<'a> {
    rest: &'a str,
    variables: &'a Variables,
}

impl Parser<'_> {
    fn take(&mut self, token: &str) -> bool {
        self.rest = self.rest.trim_start();
        self.rest.strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    fn any(&mut self, depth: usize) -> Result<bool, Invalid> {
        let mut holds = self.all(depth)?;
        while self.take("||") {
            holds |= self.all(depth)?;
        }
        Ok(holds)
    }

    fn all(&mut self, depth: usize) -> Result<bool, Invalid> {
        let mut holds = self.term(depth)?;
        while self.take("&&") {
            holds &= self.term(depth)?;
        }
        Ok(holds)
    }

    fn term(&mut self, depth: usize) -> Result<bool, Invalid> {
        if depth > MAX_DEPTH {
            return Err(Invalid::new(format!("a condition may nest at most {MAX_DEPTH} deep")));
        }
        if self.take("!") {
            return Ok(!self.term(depth + 1)?);
        }
        if self.take("(") {
            let holds = self.any(depth + 1)?;
            return self.take(")").then_some(holds).ok_or_else(unclosed);
        }
        let end = self.rest.find(|c: char| !c.is_ascii_alphanumeric() && !"_-".contains(c));
        let (name, rest) = self.rest.split_at(end.unwrap_or(self.rest.len()));
        self.rest = rest;
        if let Ok(number) = name.parse::<i64>() {
            return Ok(number != 0);
        }
        let Some(&(_, count, test)) = PREDICATES.iter().find(|predicate| predicate.0 == name)
        else {
            let names = || PREDICATES.iter().map(|predicate| predicate.0);
            let message = match name {
                "" => "a number or a predicate is missing from this condition".into(),
                _ => format!("unknown predicate `{name}`"),
            };
            let help = format!("a predicate is {}", alternatives(names()));
            return Err(Invalid::new(message).help(help).suggest(name, names()));
        };
        match self.arguments()? {
            arguments if arguments.len() == count => test(&arguments, self.variables),
            _ => Err(Invalid::new(format!("`{name}` takes {count} argument(s) in parentheses"))),
        }
    }

    /// What stands in parentheses, cut at commas. Quotes and backslashes protect both.
    fn arguments(&mut self) -> Result<Vec<String>, Invalid> {
        let Some(inside) = self.rest.strip_prefix('(') else { return Ok(Vec::new()) };
        let (mut arguments, mut argument) = (Vec::new(), String::new());
        let (mut chars, mut quote) = (inside.chars(), None);
        loop {
            match (chars.next().ok_or_else(unclosed)?, quote) {
                (c @ ('\'' | '"'), None) => quote = Some(c),
                (c, Some(open)) if c == open => quote = None,
                ('\\', None | Some('"')) if chars.as_str().starts_with(['\\', ' ', '\'', '"']) => {
                    argument.extend(chars.next());
                }
                (',', None) => arguments.push(std::mem::take(&mut argument)),
                (')', None) => break,
                (c, _) => argument.push(c),
            }
        }
        self.rest = chars.as_str();
        arguments.push(argument);
        Ok(arguments)
    }
}

fn unclosed() -> Invalid {
    Invalid::new("a parenthesis in this condition is never closed")
}

/// A key that orders versions such as `2.4`, `2.4.1` and `2.4-dev19`. Previews come before their
/// release.
fn version(text: &str) -> Result<[u32; 7], Invalid> {
    let invalid =
        || Invalid::new(format!("`{text}` is not a version")).help("write one like `3.2`");
    let mut parts = text.trim().split('-').peekable();
    let mut key = [0, 0, 0, 0, 3, 0, 0];
    for (index, number) in parts.next().unwrap_or_default().split('.').enumerate() {
        *key[..4].get_mut(index).ok_or_else(invalid)? = number.parse().map_err(|_| invalid())?;
    }
    for (stage, name) in (0..).zip(["dev", "pre", "rc"]) {
        if let Some(part) = parts.next_if(|part| part.starts_with(name)) {
            (key[4], key[5]) = (stage, part[name.len()..].parse().unwrap_or(0));
        }
    }
    key[6] = parts.last().and_then(|patches| patches.parse().ok()).unwrap_or(0);
    Ok(key)
}

/// The numbers of a version such as `1.1.1w` or `3.0.0-beta1`.
fn openssl_version(text: &str) -> Result<[u32; 3], Invalid> {
    let end = text.find(|c: char| c.is_ascii_alphabetic() || c == '-').unwrap_or(text.len());
    let [major, minor, patch, ..] = version(if end == 0 { text } else { &text[..end] })?;
    Ok([major, minor, patch])
}
