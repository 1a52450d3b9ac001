//! What an operator can read and change of a running program: its tables and its `proc` variables.

use ringway_config::{Environment, Invalid};

use super::{Context, Program, Workbench, whole};
use crate::expression::Expression;
use crate::format::{Format, Use};
use crate::pattern::NamedTable;
use crate::{NoTraffic, Phase, Sample, SessionState, Transaction};

impl Program {
    /// Every map and list of patterns that `wanted` takes, with its ID.
    pub fn tables(&self, wanted: impl Fn(u32, &NamedTable) -> bool) -> Vec<(u32, NamedTable)> {
        let stock = self.stock();
        let tables = stock.tables.list().filter(|(id, table)| wanted(*id, table));
        tables.map(|(id, table)| (id, table.clone())).collect()
    }

    /// The type of a `proc` variable and its value as text, if it is set.
    pub fn variable(&self, name: &str) -> Option<(&'static str, Vec<u8>)> {
        let variable = self.stock().variables.known(name).filter(|v| v.is_process_wide())?;
        self.without_traffic(|context| {
            let scope = context.scope();
            let sample = variable.get(&scope)?;
            let kind = match sample {
                Sample::Bool(_) => "bool",
                Sample::Int(_) => "sint",
                Sample::Ip(ip) if ip.is_ipv4() => "ipv4",
                Sample::Ip(_) => "ipv6",
                Sample::Str(_) => "str",
                Sample::Bin(bytes) => {
                    let digits = bytes.iter().flat_map(|byte| format!("{byte:02X}").into_bytes());
                    return Some(("bin", digits.collect()));
                }
            };
            Some((kind, sample.to_bytes(scope.arena).into()))
        })
    }

    /// Sets a `proc` variable to an expression's value, or with `is_format` to a format's.
    pub fn set_variable(
        &self,
        name: &str,
        (text, is_format): (&str, bool),
        environment: &dyn Environment,
    ) -> Result<(), Invalid> {
        if !name.starts_with("proc.") {
            return Err(Invalid::new("only `proc.` variables can be set"));
        }
        let mut is_set = Ok(None);
        whole::with_compiler(&mut self.clone(), environment, |compiler, program| {
            compiler.phase = Phase::TcpConnection;
            is_set = program.without_traffic(|context| {
                compiler.variables.check_room(name)?;
                let variable = compiler.variables.get(name)?;
                if is_format {
                    context.render(&Format::parse(compiler, text.as_bytes(), Use::Plain)?);
                    let text = Sample::Str(&context.bench.text);
                    return Ok(variable.set(&context.scope(), Some(text)));
                }
                let expression = Expression::parse(compiler, text.as_bytes())?;
                let scope = context.scope();
                Ok(expression.get(&scope).and_then(|sample| variable.set(&scope, Some(sample))))
            });
        });
        is_set?.ok_or_else(|| Invalid::new("this has no value, or is past a `tune.vars` limit"))
    }

    pub(crate) fn without_traffic<T>(&self, run: impl FnOnce(&mut Context) -> T) -> T {
        let (mut txn, session, mut bench) =
            (Transaction::default(), SessionState::new(None), Workbench::default());
        run(&mut Context::new(self, &mut txn, &session, &NoTraffic, &mut bench))
    }
}
