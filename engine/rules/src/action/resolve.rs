//! `do-resolve`.

use std::net::IpAddr;
use std::sync::Arc;

use ringway_config::{Invalid, Resolvers, parse_dns_name};

use super::phases::BEFORE_SERVER;
use super::{ActionKeyword, Parsed, Parser, Verdict, act, keyword};
use crate::Sample;
use crate::program::Context;
use crate::variables::Variable;

pub const ACTIONS: &[ActionKeyword] = &[keyword(
    "do-resolve",
    "(VARIABLE,RESOLVERS[,ipv4|ipv6]) EXPRESSION",
    BEFORE_SERVER,
    "Waits for the address of a host name, and sets a variable to it if there is one.",
    do_resolve,
)];

/// A look-up that a rule waits for.
#[derive(Clone)]
pub struct Lookup {
    pub resolvers: Arc<Resolvers>,
    /// In lower case, without a final dot.
    pub name: String,
    pub prefers_ipv4: bool,
    variable: Variable,
}

impl Context<'_> {
    /// Hands the rule behind a [`Verdict::Resolve`] the address that it asked for.
    pub fn resolved(&mut self, lookup: &Lookup, ip: IpAddr) {
        lookup.variable.set(&self.scope(), Some(Sample::Ip(ip)));
    }
}

fn do_resolve(parser: &mut Parser) -> Parsed {
    let config = parser.config();
    let (variable, resolvers, prefers_ipv4) = parser.parenthesised(|compiler, text| {
        let (variable, section, family) = match text.split(',').collect::<Vec<_>>()[..] {
            [variable, section] => (variable, section, "ipv6"),
            [variable, section, family @ ("ipv4" | "ipv6")] => (variable, section, family),
            _ => return Err(Invalid::new("expected a variable, a section and perhaps a family")),
        };
        let resolvers = config.find_resolvers(section).ok_or_else(|| {
            Invalid::new(format!("there is no `resolvers` section named `{section}`"))
                .suggest(section, config.resolvers.iter().map(|each| each.name.as_str()))
        })?;
        Ok((compiler.variables.get(variable)?, resolvers.clone(), family == "ipv4"))
    })?;
    let expression = parser.expression()?;
    act(move |context| {
        let scope = context.scope();
        let text = expression.get(&scope).map(|sample| sample.to_str(scope.arena));
        let name = text.and_then(|text| parse_dns_name(str::from_utf8(text).ok()?).ok());
        let Some(name) = name.map(str::to_ascii_lowercase) else { return Verdict::Next };
        let (resolvers, variable) = (resolvers.clone(), variable.clone());
        context.txn.direct().lookup =
            Some(Box::new(Lookup { resolvers, name, prefers_ipv4, variable }));
        Verdict::Resolve
    })
}
