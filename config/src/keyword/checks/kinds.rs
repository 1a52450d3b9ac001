//! The arguments of each kind of check.

use super::MAX_PART_BYTES;
use crate::Line;
use crate::keyword::{Args, token};
use crate::problem::{Invalid, Problem};
use crate::script::{Kind, MysqlClient};
use crate::value;

const MAX_NAME_BYTES: usize = 255;

/// The kinds that a `healthcheck` section can have.
pub const TYPES: [&str; 10] = [
    "tcp-check",
    "httpchk",
    "grpc-check",
    "ssl-hello-chk",
    "smtpchk",
    "pgsql-check",
    "mysql-check",
    "redis-check",
    "ldap-check",
    "spop-check",
];

/// What `option httpchk` says of the first request.
#[derive(Clone, Default)]
pub struct RequestLine {
    pub method: Option<String>,
    pub uri: Option<String>,
    pub version: Option<String>,
    /// One word, a format.
    pub host: Option<Line>,
}

pub fn parse(name: &str, args: &mut Args, request: &mut RequestLine) -> Result<Kind, Problem> {
    Ok(match name {
        "httpchk" => http(args, request).map(|()| Kind::Http)?,
        "grpc-check" => grpc(args)?,
        "ssl-hello-chk" => Kind::TlsHello,
        "smtpchk" => smtp(args)?,
        "pgsql-check" if args.take("user") => Kind::Postgres(args.parse(plain_name)?),
        "pgsql-check" => return Err(args.invalid("needs `user NAME`")),
        "mysql-check" => mysql(args)?,
        "redis-check" => Kind::Redis,
        "ldap-check" => Kind::Ldap,
        "spop-check" => Kind::Spop,
        "external-check" => Kind::External { command: String::new(), path: String::new() },
        _ => Kind::Tcp,
    })
}

fn http(args: &mut Args, request: &mut RequestLine) -> Result<(), Problem> {
    match (args.optional(), args.optional()) {
        (Some(first), Some(second)) => {
            (request.method, request.uri) = (Some(first.parse(token)?), Some(second.parse(uri)?));
        }
        (only, _) => request.uri = only.map(|only| only.parse(uri)).transpose()?,
    }
    request.version = args.optional().map(|word| word.parse(version)).transpose()?;
    request.host = args.has_more().then(|| field_value(args)).transpose()?;
    Ok(())
}

fn grpc(args: &mut Args) -> Result<Kind, Problem> {
    let (mut service, mut authority) = (String::new(), None);
    while args.has_more() {
        match args.choice(&[("service", true), ("authority", false)])? {
            true => service = args.parse(plain_name)?,
            false => authority = Some(args.parse(uri)?),
        }
    }
    Ok(Kind::Grpc { service, authority })
}

/// HAProxy takes any command but `EHLO` for `HELO`, and a command without a domain for neither.
fn smtp(args: &mut Args) -> Result<Kind, Problem> {
    let (Some(command), Some(domain)) = (args.optional(), args.optional()) else {
        return Ok(Kind::Smtp("HELO localhost".into()));
    };
    let command = if command.text == "EHLO" { "EHLO" } else { "HELO" };
    Ok(Kind::Smtp(format!("{command} {}", domain.parse(plain_name)?)))
}

fn mysql(args: &mut Args) -> Result<Kind, Problem> {
    use MysqlClient::*;
    if !args.take("user") {
        return Ok(Kind::Mysql(None));
    }
    let user = args.parse(plain_name)?;
    let clients = [("post-41", Post41), ("pre-41", Pre41), ("post-80", Post80)];
    Ok(Kind::Mysql(Some((user, if args.has_more() { args.choice(&clients)? } else { Post41 }))))
}

fn plain_name(text: &str) -> Result<String, Invalid> {
    match text.chars().find(|c| c.is_control()) {
        Some(c) => Err(Invalid::new(format!("a name cannot hold {c:?}"))),
        None => value::bounded(text, "a name", MAX_NAME_BYTES),
    }
}

pub fn uri(text: &str) -> Result<String, Invalid> {
    match text.chars().find(|c| !c.is_ascii_graphic()) {
        Some(c) => Err(Invalid::new(format!("a URI cannot hold {c:?}")).help("percent-encode it")),
        None => value::bounded(text, "a URI", MAX_PART_BYTES),
    }
}

pub fn version(text: &str) -> Result<String, Invalid> {
    if text.contains("\r\n") {
        return Err(Invalid::new("a version cannot carry fields")
            .help("add them with `http-check send hdr NAME VALUE`"));
    }
    value::choice(text, &[("HTTP/1.0", ()), ("HTTP/1.1", ())]).map(|()| text.to_owned())
}

pub fn field_value(args: &mut Args) -> Result<Line, Problem> {
    let line = part(args)?;
    match line.words[0].text.chars().find(|&c| c.is_control() && c != '\t') {
        Some(c) => Err(Invalid::new(format!("a field's value cannot hold {c:?}")).at(line.span())),
        None => Ok(line),
    }
}

/// The next word, which may be any bytes, as a line of its own.
pub fn part(args: &mut Args) -> Result<Line, Problem> {
    let line = args.single()?;
    if line.words[0].bytes().len() > MAX_PART_BYTES {
        let message = format!("a part of a check has at most {MAX_PART_BYTES} bytes");
        return Err(Invalid::new(message).at(line.span()));
    }
    Ok(line)
}
