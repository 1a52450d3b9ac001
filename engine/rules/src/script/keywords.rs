//! The actions, fetches, converters and services whose names start with `lua.`.

use ringway_config::{Invalid, Mode, alternatives};
use ringway_lua::Value;

use super::load::RULE_SETS;
use super::{Handler, samples};
use crate::Verdict;
use crate::action::{Parsed, Parser, act};
use crate::arguments::Arguments;
use crate::compiler::{Compiler, Phase};
use crate::convert::{self, ConverterKeyword};
use crate::fetch::{self, FetchKeyword};
use crate::sample::{Sample, Type};
use crate::scope::Scope;

const PHASES: [Phase; 5] = [
    Phase::TcpRequestContent,
    Phase::TcpResponseContent,
    Phase::HttpRequest,
    Phase::HttpResponse,
    Phase::HttpAfterResponse,
];

pub static FETCH: FetchKeyword =
    fetch::fetch("lua.", "[(ARGUMENT,...)]", Type::Str, "", |arguments| {
        let (own, args) = sampler(arguments, "fetch")?;
        fetch::one(move |scope| sample(scope, own, scope.txn.facts.is_http.into(), &args))
    });

pub static CONVERTER: ConverterKeyword =
    convert::converter("lua.", "[(ARGUMENT,...)]", Type::Str, "", |arguments| {
        let (own, args) = sampler(arguments, "converter")?;
        convert::any(move |scope, input| {
            sample(scope, own, input.to_bytes(scope.arena).into(), &args)
        })
    });

/// The handlers of this kind that are called `keyword`. There is at least one.
pub(super) fn find(
    compiler: &Compiler,
    kind: &str,
    keyword: &str,
) -> Result<Vec<Handler>, Invalid> {
    let all = compiler.scripts.iter().flat_map(|scripts| scripts.of_kind(kind));
    let name = keyword.strip_prefix("lua.").unwrap_or(keyword);
    let found: Vec<_> = all.clone().filter(|own| own.name == name).cloned().collect();
    if found.is_empty() {
        let invalid = Invalid::new(format!("no script registers the {kind} `{keyword}`"));
        return Err(match compiler.config.global.lua.has_scripts() {
            true => invalid.suggest(name, all.map(|own| own.name.as_str())),
            false => invalid.help("name its file with `lua-load` or `lua-load-per-thread`"),
        });
    }
    Ok(found)
}

fn sampler(arguments: &mut Arguments, kind: &str) -> Result<((bool, u32), Vec<Value>), Invalid> {
    let own = &find(arguments.compiler, kind, arguments.name)?[0];
    let args = (0..arguments.count()).map(|index| arguments.bytes(index).into());
    Ok(((own.is_shared, own.number), args.collect()))
}

fn sample<'a>(
    scope: &Scope<'a>,
    (is_shared, number): (bool, u32),
    first: Value,
    rest: &[Value],
) -> Option<Sample<'a>> {
    let scripts = scope.program.scripts.as_deref()?;
    let (handler, total) = ((number, joined(first, rest)), scripts.settings.session_timeout);
    let value = scripts.run((is_shared, scope.host.thread()), handler, false, total).finish(scope);
    if value.is_none() {
        scope.txn.extensions().has_failed.set(true);
    }
    samples::from_lua(scope, &value?)
}

#[inline]
fn joined(first: Value, rest: &[Value]) -> Vec<Value> {
    std::iter::once(first).chain(rest.iter().cloned()).collect()
}

pub fn parse_action(parser: &mut Parser) -> Parsed {
    let (word, phase) = (parser.first, parser.phase);
    let all = word.parse(|name| find(parser.compiler, "action", name))?;
    let set = PHASES.iter().position(|own| *own == phase).map(|index| RULE_SETS[index]);
    let own = all.iter().find(|own| Some(own.detail.as_str()) == set).ok_or_else(|| {
        let sets = alternatives(all.iter().map(|own| own.detail.as_str()));
        let text =
            format!("`{}` cannot be used in `{}`", word.text, crate::action::rule_set(phase));
        Invalid::new(text).help(format!("its script registers it for {sets}")).at(word.span)
    })?;
    let what = format!("{} arguments", own.count);
    let args = (0..own.count).map(|_| parser.word(&what).map(|word| word.bytes().into()));
    let args: Vec<Value> = args.collect::<Result<_, _>>()?;
    let (is_shared, number) = (own.is_shared, own.number);
    let is_of_http = !matches!(phase, Phase::TcpRequestContent | Phase::TcpResponseContent);
    act(move |context| {
        let Some(scripts) = context.program.scripts.as_deref() else { return Verdict::Next };
        let handler = (number, joined(context.txn.facts.is_http.into(), &args));
        let (may_wait, total) =
            (phase != Phase::HttpAfterResponse, scripts.settings.session_timeout);
        let mut run = scripts.run((is_shared, context.host.thread()), handler, may_wait, total);
        run.denies_with_page = is_of_http;
        context.go_on_with(run, Ok(Value::Nil))
    })
}

/// What follows `use-service`.
pub fn parse_service(parser: &mut Parser) -> Parsed {
    let word = parser.word("a service")?;
    let own = word.parse(|name| find(parser.compiler, "service", name))?.remove(0);
    let is_http = parser.phase == Phase::HttpRequest;
    let fault = match own.detail.as_str() {
        "http" if !is_http => Some("this service is for HTTP, so it needs an `http-request` rule"),
        "tcp" if is_http || parser.compiler.mode() == Some(Mode::Http) => {
            Some("this service is for TCP, so it needs `tcp-request content` and `mode tcp`")
        }
        _ => None,
    };
    if let Some(fault) = fault {
        return Err(Invalid::new(fault).at(word.span));
    }
    let name: Box<str> = format!("<{}>", word.text).into();
    act(move |context| {
        let Some(scripts) = context.program.scripts.as_deref() else { return Verdict::Next };
        if context.txn.facts.is_http != is_http {
            return context.internal_error();
        }
        let (state, total) =
            ((own.is_shared, context.host.thread()), scripts.settings.service_timeout);
        context.txn.extend().service =
            Some(scripts.run(state, (own.number, Vec::new()), true, total));
        context.txn.direct().service_name = Some(name.clone());
        Verdict::Serve
    })
}

impl Compiler<'_> {
    /// That of the section being compiled, if it is a proxy.
    pub(crate) fn mode(&self) -> Option<Mode> {
        let frontend = self.section.frontend.map(|index| self.config.frontends[index].mode);
        frontend.or(self.section.backend.map(|index| self.config.backends[index].mode))
    }
}
