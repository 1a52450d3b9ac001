//! Converters that look at proxies and at the course of the stream.

use std::io::Write;

use ringway_config::Invalid;

use super::{ConverterKeyword, Made, any, converter};
use crate::Type::{Any, Bool, Int};
use crate::acl::{Acl, MAX_ACL_DEPTH};
use crate::arguments::Arguments;
use crate::fetch::usable_servers;
use crate::{Sample, Scope};

pub const CONVERTERS: &[ConverterKeyword] = &[
    converter(
        "nbsrv",
        "",
        Int,
        "The usable servers of the backend that the sample names.",
        |arguments| {
            let backends =
                Index::new(arguments.compiler.config.backends.iter().map(|backend| &backend.name));
            any(move |scope, sample| {
                let backend = backends.find(sample.to_str(scope.arena))?;
                Some(Sample::Int(usable_servers(scope, backend).count() as i64))
            })
        },
    ),
    converter(
        "srv_is_up",
        "",
        Bool,
        "Whether the server that it names, as `SERVER` or `BACKEND/SERVER`, is up.",
        |arguments| {
            of_server(arguments, |scope, backend, server| {
                Sample::Bool(scope.is_up(backend, server))
            })
        },
    ),
    converter(
        "srv_queue",
        "",
        Int,
        "The streams that wait for the server of this name.",
        |arguments| {
            of_server(arguments, |scope, b, s| {
                Sample::Int(
                    scope.host.gauge(crate::Object::Server(b, s), crate::Gauge::Queued) as i64
                )
            })
        },
    ),
    converter("fe_exists", "", Bool, "Whether a frontend has this name.", |arguments| {
        let frontends =
            Index::new(arguments.compiler.config.frontends.iter().map(|frontend| &frontend.name));
        any(move |scope, sample| {
            Some(Sample::Bool(frontends.find(sample.to_str(scope.arena)).is_some()))
        })
    }),
    converter(
        "when",
        "(CONDITION[,ACL])",
        Any,
        "Passes the sample on only if `error`, `normal`, `forwarded`, `toapplet`, `processed`, `stopping` or `acl` holds. A `!` inverts it.",
        when,
    ),
    converter(
        "debug",
        "([PREFIX,DESTINATION])",
        Any,
        "Writes the sample to the destination, which must be `stderr`, and passes it on.",
        debug,
    ),
];

/// Positions by name.
struct Index(foldhash::HashMap<Box<[u8]>, usize>);

impl Index {
    fn new<'a>(names: impl Iterator<Item = &'a String>) -> Self {
        Self(names.map(|name| name.as_bytes().into()).zip(0..).collect())
    }

    fn find(&self, name: &[u8]) -> Option<usize> {
        self.0.get(name).copied()
    }
}

fn of_server(arguments: &Arguments, read: fn(&Scope, usize, usize) -> Sample<'static>) -> Made {
    let backends =
        Index::new(arguments.compiler.config.backends.iter().map(|backend| &backend.name));
    let own = arguments.compiler.section.backend;
    any(move |scope, sample| {
        let text = sample.to_str(scope.arena);
        let (backend, name) = match memchr::memchr(b'/', text) {
            Some(slash) => (backends.find(&text[..slash])?, &text[slash + 1..]),
            None => (own.or(scope.txn.facts.backend)?, text),
        };
        let servers = &scope.config().backends[backend].servers;
        Some(read(
            scope,
            backend,
            servers.iter().position(|server| server.name.as_bytes() == name)?,
        ))
    })
}

fn when(arguments: &mut Arguments) -> Made {
    let text = arguments.text(0)?;
    let (name, wanted) = text.strip_prefix('!').map_or((text, true), |name| (name, false));
    if (name == "acl") != (arguments.count() == 2) {
        return Err(Invalid::new("`when` takes an ACL's name after `acl`, and nowhere else"));
    }
    let holds: fn(&Scope) -> bool = match name {
        "acl" => return when_acl(arguments, wanted),
        "error" => |scope| scope.txn.facts.is_error(),
        "normal" => |scope| !scope.txn.facts.is_error(),
        // There are no applets, so only a server ever processes a request.
        "forwarded" | "processed" => |scope| scope.txn.facts.server.is_some(),
        "toapplet" => |_| false,
        "stopping" => |scope| scope.host.is_stopping(),
        _ => {
            let known = "must be `error`, `normal`, `forwarded`, `toapplet`, `processed`, `stopping` or `acl`";
            return Err(arguments.invalid(0, known));
        }
    };
    any(move |scope, sample| (holds(scope) == wanted).then_some(sample))
}

fn when_acl(arguments: &mut Arguments, wanted: bool) -> Made {
    let name = arguments.text(1)?;
    let acl = Acl::named(arguments.compiler, name)?;
    if acl.depth() >= MAX_ACL_DEPTH {
        return Err(Invalid::new(format!("`when(acl)` nests more than {MAX_ACL_DEPTH} deep")));
    }
    arguments.compiler.acl_depth = arguments.compiler.acl_depth.max(acl.depth() + 1);
    any(move |scope, sample| {
        let was_unsettled = scope.unsettled.get();
        let holds = acl.holds(scope);
        scope.unsettled.set(was_unsettled || holds.is_none());
        (holds? == wanted).then_some(sample)
    })
}

fn debug(arguments: &mut Arguments) -> Made {
    let destination = Some(arguments.text(1)?).filter(|name| !name.is_empty()).unwrap_or("buf0");
    if destination != "stderr" {
        return Err(Invalid::new(format!(
            "the destination `{destination}` of `debug` is not supported"
        ))
        .help("write `debug(PREFIX,stderr)`"));
    }
    let prefix =
        Some(arguments.text(0)?).filter(|text| !text.is_empty()).unwrap_or("debug").to_owned();
    any(move |scope, sample| {
        let kind = match sample {
            Sample::Bool(_) => "bool",
            Sample::Int(_) => "sint",
            Sample::Ip(ip) if ip.is_ipv4() => "ipv4",
            Sample::Ip(_) => "ipv6",
            Sample::Str(_) => "str",
            Sample::Bin(_) => "bin",
        };
        let printable =
            |&byte: &u8| if matches!(byte, b' '..=b'~') { char::from(byte) } else { '.' };
        let value: String = sample.to_bytes(scope.arena).iter().map(printable).collect();
        // One write keeps the line whole. The stream goes on even if it fails.
        let _ = std::io::stderr()
            .write_all(format!("[debug] {prefix}: type={kind} <{value}>\n").as_bytes());
        Some(sample)
    })
}
