//! The name that a TLS connection to a server is opened with.

use std::sync::Arc;

use ringway_config::{Backend, Line, ServerTls};

use super::Context;
use crate::expression::Expression;
use crate::{Compiler, Phase};

/// One more than a host name can have, so that a longer value is not cut down to a valid one.
const MAX_NAME_BYTES: usize = 256;

/// Compiles each server's `sni`. Neighbours with the same one share it.
pub(super) fn compile(
    compiler: &mut Compiler,
    backend: &Backend,
) -> Box<[Option<Arc<Expression>>]> {
    let lines = || backend.servers.iter().map(|server| server.traffic_tls()?.sni.as_ref());
    if lines().all(|line| line.is_none()) {
        return Box::default();
    }
    let mut parse = |line: &Line| {
        compiler.enter(line, Phase::Anywhere);
        let expression = compiler.word(&line.words[0], Expression::parse);
        compiler.problems.check(expression).map(Arc::new)
    };
    let mut last = (None, None);
    lines()
        .map(|line| {
            if line != last.0 {
                last = (line, line.and_then(&mut parse));
            }
            last.1.clone()
        })
        .collect()
}

impl Context<'_> {
    /// Appends the SNI for the stream's server, whose settings are `tls`, if there is one.
    pub fn write_server_name(&self, tls: &ServerTls, out: &mut Vec<u8>) {
        let scope = self.scope();
        let own = self.backend().zip(self.txn.facts.server);
        let name = match own.and_then(|(rules, server)| rules.server_names.get(server)?.as_ref()) {
            Some(expression) => expression.get(&scope).map(|sample| sample.to_str(scope.arena)),
            None if tls.sni_auto && self.txn.facts.is_http => {
                self.txn.request.head.get("host").map(ringway_tls::without_port)
            }
            None => None,
        };
        out.extend(name.unwrap_or_default().iter().take(MAX_NAME_BYTES));
    }
}
