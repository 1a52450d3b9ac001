//! What a connection to a server is opened with: its SNI, its name in the pool, and its source.

use std::net::SocketAddr;
use std::sync::Arc;

use ringway_config::{Backend, Guise, Line, Server, ServerTls};

use super::Context;
use crate::expression::Expression;
use crate::{Compiler, Phase};

/// One more than a host name can have, so that a longer value is not cut down to a valid one.
const MAX_NAME_BYTES: usize = 256;

/// By server. Empty if no server has one.
type Expressions = Box<[Option<Arc<Expression>>]>;

#[derive(Clone, Default)]
pub(super) struct Particulars {
    sni: Expressions,
    pool_names: Expressions,
    sources: Expressions,
}

impl Particulars {
    pub fn compile<'a>(compiler: &mut Compiler, backend: &'a Backend) -> Self {
        let source = |server: &'a Server| match &backend.source_of(server)?.guise {
            Some(Guise::Field(line)) => Some(line),
            _ => None,
        };
        Self {
            sni: compile(compiler, backend, |server| server.traffic_tls()?.sni.as_ref()),
            pool_names: compile(compiler, backend, |server| server.pool_name.as_deref()),
            sources: compile(compiler, backend, source),
        }
    }
}

/// Neighbours with the same line share its expression.
fn compile<'a>(
    compiler: &mut Compiler,
    backend: &'a Backend,
    line_of: impl Fn(&'a Server) -> Option<&'a Line>,
) -> Expressions {
    let lines = || backend.servers.iter().map(&line_of);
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

impl<'a> Context<'a> {
    /// Appends the SNI for the stream's server, whose settings are `tls`, if there is one.
    pub fn write_server_name(&self, tls: &ServerTls, out: &mut Vec<u8>) {
        let scope = self.scope();
        let name = match self.particular(|all| &all.sni) {
            Some(expression) => expression.get(&scope).map(|sample| sample.to_str(scope.arena)),
            None if tls.sni_auto && self.txn.facts.is_http => {
                self.txn.request.head.get("host").map(ringway_tls::without_port)
            }
            None => None,
        };
        out.extend(name.unwrap_or_default().iter().take(MAX_NAME_BYTES));
    }

    /// Appends the value of the server's `pool-conn-name`, and says whether it has that.
    pub fn write_pool_name(&self, out: &mut Vec<u8>) -> bool {
        let expression = self.particular(|all| &all.pool_names);
        out.extend_from_slice(expression.and_then(|own| self.bytes(own)).unwrap_or_default());
        expression.is_some()
    }

    /// The address that `usesrc` has the stream's server see.
    pub fn guise(&self, guise: &Guise) -> Option<SocketAddr> {
        let scope = self.scope();
        match guise {
            Guise::Fixed(address) => Some(*address),
            Guise::Client => scope.source(),
            Guise::ClientIp => Some((scope.source()?.ip(), 0).into()),
            Guise::Field(_) => {
                Some((self.particular(|all| &all.sources)?.get(&scope)?.to_ip()?, 0).into())
            }
        }
    }

    fn particular(&self, list: fn(&Particulars) -> &Expressions) -> Option<&'a Expression> {
        list(&self.backend()?.particulars).get(self.txn.facts.server?)?.as_deref()
    }
}
