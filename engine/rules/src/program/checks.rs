//! The formats, expressions, patterns and variables of health checks.

use ringway_config::script::{Operand, OperandKind, Script};
use ringway_config::{Backend, Invalid, Line, Problem};
use ringway_protocols::message::Head;

use super::{Context, Program, Workbench};
use crate::expression::Expression;
use crate::format::{Format, Use};
use crate::regex::Regex;
use crate::variables::Assignment;
use crate::{Compiler, Host, Phase, Sample, SessionState, Side, Transaction};

/// The frontend of a transaction that is a check.
pub(crate) const NO_FRONTEND: usize = usize::MAX;

/// Parallel to [`Script::operands`]. One with an error is `None`.
#[derive(Default)]
pub struct Operands {
    compiled: Vec<Option<Compiled>>,
    /// Whether any of them looks at a response's body.
    reads_body: bool,
}

enum Compiled {
    Format(Format),
    Expression(Expression),
    Pattern(Regex),
    /// With no value, it unsets the variable.
    Variable(Assignment, Option<Box<Compiled>>),
}

impl Operands {
    pub(super) fn compile(compiler: &mut Compiler, script: &Script) -> Self {
        // What a check reads need not be gathered for traffic.
        let for_traffic = std::mem::take(&mut compiler.needs);
        let compile = |operand: &Operand| {
            compiler.enter(&operand.line, Phase::Anywhere);
            let compiled = compile(compiler, operand);
            compiler.problems.check(compiled)
        };
        let compiled = script.operands.iter().map(compile).collect();
        Self { compiled, reads_body: std::mem::replace(&mut compiler.needs, for_traffic).body }
    }
}

/// The `unique-id-format` of a backend whose checks could ask for it.
pub(super) fn unique_id(compiler: &mut Compiler, backend: &Backend) -> Option<Format> {
    let mut scripts = backend.script.iter().chain(compiler.config.healthchecks.values());
    let has_formats =
        |script: &Script| script.operands.iter().any(|own| own.kind != OperandKind::Pattern);
    let line = backend.http.unique_id_format.as_ref()?;
    scripts.any(|script| has_formats(script)).then_some(())?;
    compiler.enter(line, Phase::Anywhere);
    let format = compiler.word(&line.words[0], |own, text| Format::parse(own, text, Use::UniqueId));
    compiler.problems.check(format)
}

fn compile(compiler: &mut Compiler, Operand { kind, line }: &Operand) -> Result<Compiled, Problem> {
    match kind {
        OperandKind::Variable => variable(compiler, line),
        _ => compiler.word(&line.words[0], |compiler, text| value(compiler, *kind, text)),
    }
}

fn value(compiler: &mut Compiler, kind: OperandKind, text: &[u8]) -> Result<Compiled, Invalid> {
    match kind {
        OperandKind::Format => Format::parse(compiler, text, Use::Plain).map(Compiled::Format),
        OperandKind::FieldFormat => Format::parse(compiler, text, Use::Http).map(Compiled::Format),
        OperandKind::Pattern => Regex::new(text, false).map(Compiled::Pattern),
        OperandKind::CaselessPattern => Regex::new(text, true).map(Compiled::Pattern),
        _ => Expression::parse(compiler, text).map(Compiled::Expression),
    }
}

fn variable(compiler: &mut Compiler, line: &Line) -> Result<Compiled, Problem> {
    let (assignment, kind) = line.words[0].parse(|text| {
        let call = text.strip_suffix(')').and_then(|text| text.split_once('('));
        let (kind, inner) = match call {
            Some(("set-var", inner)) => (Some(OperandKind::Expression), inner),
            Some(("set-var-fmt", inner)) => (Some(OperandKind::Format), inner),
            Some(("unset-var", inner)) => (None, inner),
            _ => {
                return Err(Invalid::new(
                    "expected `set-var(NAME)`, `set-var-fmt(NAME)` or `unset-var(NAME)`",
                ));
            }
        };
        match Assignment::new(&mut compiler.variables, inner.split(','))? {
            assignment if assignment.variable.outlives_streams() => Ok((assignment, kind)),
            _ => Err(Invalid::new("a check has only `check.`, `sess.` and `proc.` variables")),
        }
    })?;
    let value = match (kind, &line.words[1..]) {
        (None, []) => None,
        (Some(kind), [word]) => {
            Some(compiler.word(word, |own, text| value(own, kind, text))?.into())
        }
        (None, _) => return Err(Invalid::new("`unset-var` takes no value").at(line.span())),
        (Some(_), _) => return Err(Invalid::new("this takes one value").at(line.span())),
    };
    Ok(Compiled::Variable(assignment, value))
}

/// One run of one server's check. Each method takes the index of an operand of its script.
pub struct CheckRun<'a> {
    /// The caller puts what the server sends into its response.
    pub txn: Transaction,
    program: &'a Program,
    operands: &'a Operands,
    session: SessionState,
    bench: Workbench,
}

impl<'a> CheckRun<'a> {
    pub fn new(program: &'a Program, (backend, server): (usize, usize)) -> Self {
        let name = program.config.backends[backend].servers[server].healthcheck.as_ref();
        let section = name.and_then(|name| program.healthchecks.get(&name.text));
        let mut txn = Transaction::default();
        (txn.facts.frontend, txn.facts.backend, txn.facts.server) =
            (NO_FRONTEND, Some(backend), Some(server));
        let operands = section.unwrap_or(&program.backends[backend].check);
        Self {
            txn,
            program,
            operands,
            session: SessionState::new(None),
            bench: Workbench::default(),
        }
    }

    pub fn reads_body(&self) -> bool {
        self.operands.reads_body
    }

    pub fn is_match(&self, operand: usize, bytes: &[u8]) -> bool {
        matches!(self.get(operand), Some(Compiled::Pattern(regex)) if regex.is_match(bytes))
    }

    /// The output of a format.
    pub fn text(&mut self, operand: usize, host: &dyn Host) -> Vec<u8> {
        let Some(Compiled::Format(format)) = self.get(operand) else { return Vec::new() };
        self.context(host).render(format);
        std::mem::take(&mut self.bench.text)
    }

    /// The value of an expression, if it is a number.
    pub fn number(&mut self, operand: usize, host: &dyn Host) -> Option<i64> {
        let Some(Compiled::Expression(expression)) = self.get(operand) else { return None };
        expression.get(&self.context(host).scope())?.to_int()
    }

    /// Sets or unsets a variable.
    pub fn assign(&mut self, operand: usize, host: &dyn Host) {
        let Some(Compiled::Variable(assignment, value)) = self.get(operand) else { return };
        let mut context = self.context(host);
        if let Some(Compiled::Format(format)) = value.as_deref() {
            context.render(format);
        }
        let scope = context.scope();
        match value.as_deref() {
            None => assignment.variable.set(&scope, None),
            Some(Compiled::Expression(expression)) => {
                expression.get(&scope).and_then(|sample| assignment.assign(&scope, sample))
            }
            Some(_) => assignment.assign(&scope, Sample::Str(&context.bench.text)),
        };
    }

    /// The FastCGI records that precede the body of a request, by the backend's `fcgi-app`.
    pub fn fcgi_request(&mut self, head: Head, host: &dyn Host) -> Vec<u8> {
        (self.txn.request.head, self.txn.request.has_head) = (head, true);
        Context::new(self.program, &mut self.txn, &self.session, host, &mut self.bench)
            .fcgi_request(false)
    }

    fn get(&self, operand: usize) -> Option<&'a Compiled> {
        self.operands.compiled.get(operand)?.as_ref()
    }

    fn context<'c>(&'c mut self, host: &'c dyn Host) -> Context<'c> {
        let mut context =
            Context::new(self.program, &mut self.txn, &self.session, host, &mut self.bench);
        context.side = Side::Response;
        context
    }
}
