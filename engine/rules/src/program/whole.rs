//! Compiling a whole program, or what an edit adds to one.

use std::collections::HashMap;
use std::mem::swap;
use std::sync::Arc;

use ringway_config::{Environment, Invalid, Line, Problem, Problems};

use super::checks::Operands;
use super::sections::Builder;
use super::{Context, Program, Stock, Workbench};
use crate::compiler::Section;
use crate::expression::Expression;
use crate::format::{Format, Use};
use crate::script;
use crate::variables::Assignment;
use crate::{Compiler, NoTraffic, Object, Phase, Sample, SessionState, Transaction};

pub(super) fn compile(
    program: &mut Program,
    environment: &dyn Environment,
    cores: usize,
) -> Problems {
    let problems = build(program, environment, |builder, program| {
        let config = builder.compiler.config;
        for line in &config.global.set_var {
            builder.check(|builder| set_global(&mut builder.compiler, line, program));
        }
        builder.compiler.variables.note_initial_values();
        if config.global.lua.has_scripts() {
            program.scripts =
                builder.check(|builder| script::start(&mut builder.compiler, program, cores));
            if program.scripts.is_none() {
                // Each use of what it would have registered would be one more error.
                return;
            }
            builder.compiler.scripts = program.scripts.clone();
        }
        let (frontends, backends) = (config.frontends.iter(), config.backends.iter());
        program.frontends =
            frontends.enumerate().map(|(index, each)| builder.frontend(index, each)).collect();
        program.backends =
            backends.enumerate().map(|(index, each)| builder.backend(index, each).into()).collect();
        (builder.compiler.section, builder.compiler.acls) = (Section::default(), HashMap::new());
        let compile = |(name, script): (&String, &Arc<_>)| {
            (name.clone(), Operands::compile(&mut builder.compiler, script))
        };
        program.healthchecks = Arc::new(config.healthchecks.iter().map(compile).collect());
        program.log_profiles = super::log_profiles::Profile::compile_all(&mut builder.compiler);
        program.tracer =
            crate::Tracer::compile(&mut builder.compiler, &config.global.otel).map(Arc::new);
        program.agents = std::mem::take(&mut builder.compiler.agents).into();
        program.variables = builder.compiler.variables.list().into();
        program.directory = crate::variables::Directory::of(&builder.compiler.variables).into();
        builder.compiler.variables.follow(&program.directory);
        if let Some(scripts) = &program.scripts {
            builder.check(|builder| script::finish(&mut builder.compiler, program, scripts));
        }
    });
    let usual = program.config.frontends.iter().filter_map(|frontend| frontend.default_backend);
    program.stock().named.extend(usual.map(Object::Backend));
    problems
}

/// Compiles the backend at `index`: all of it if it is new, and else what belongs to its servers.
pub(super) fn compile_backend(
    program: &mut Program,
    environment: &dyn Environment,
    (index, is_new): (usize, bool),
) -> Problems {
    build(program, environment, |builder, program| {
        let config = &builder.compiler.config.backends[index];
        if is_new {
            program.backends[index] = builder.backend(index, config).into();
        } else {
            builder.compiler.section = Section { frontend: None, backend: Some(index) };
            builder.servers(config, Arc::make_mut(&mut program.backends[index]));
        }
    })
}

/// Lets `work` compile something that is no part of the program, but shares its tables and variables.
pub(super) fn with_compiler(
    program: &mut Program,
    environment: &dyn Environment,
    work: impl FnOnce(&mut Compiler, &Program),
) {
    build(program, environment, |builder, program| work(&mut builder.compiler, program));
}

/// Lends the program's stock to a builder.
fn build(
    program: &mut Program,
    environment: &dyn Environment,
    work: impl FnOnce(&mut Builder, &mut Program),
) -> Problems {
    let config = program.config.clone();
    let mut builder = Builder::new(Compiler::new(&config, environment), program);
    let exchange = |builder: &mut Builder, stock: &mut Stock| {
        swap(&mut builder.compiler.tables, &mut stock.tables);
        swap(&mut builder.compiler.variables, &mut stock.variables);
        swap(builder.compiler.named.get_mut(), &mut stock.named);
        swap(&mut builder.library, &mut stock.library);
    };
    builder.compiler.needs = program.needs;
    builder.compiler.scripts = program.scripts.clone();
    builder.compiler.token_keys = program.token_keys.clone();
    exchange(&mut builder, &mut program.stock());
    work(&mut builder, program);
    if let Some(path) = builder.compiler.tables.edited_regexes() {
        let message =
            format!("{path} is matched as regular expressions, so rules cannot change it");
        builder.compiler.problems.error(Invalid::new(message).at(builder.compiler.span));
    }
    exchange(&mut builder, &mut program.stock());
    (program.origins, program.needs) = (builder.origins, builder.compiler.needs);
    program.token_keys = builder.compiler.token_keys;
    builder.compiler.problems
}

/// Runs a `set-var` or `set-var-fmt` of the `global` section.
fn set_global(compiler: &mut Compiler, line: &Line, program: &Program) -> Result<(), Problem> {
    let [keyword, name, value] = &line.words[..] else { return Ok(()) };
    compiler.enter(line, Phase::TcpConnection);
    let assignment =
        name.parse(|text| match Assignment::new(&mut compiler.variables, text.split(','))? {
            assignment if assignment.variable.is_process_wide() => Ok(assignment),
            _ => Err(Invalid::new("`global` can set only `proc.` variables")),
        })?;
    let (mut txn, session, mut bench) =
        (Transaction::default(), SessionState::new(None), Workbench::default());
    let mut context = Context::new(program, &mut txn, &session, &NoTraffic, &mut bench);
    let is_set = if keyword.text == "set-var" {
        let (expression, scope) = (compiler.word(value, Expression::parse)?, context.scope());
        expression.get(&scope).and_then(|sample| assignment.assign(&scope, sample))
    } else {
        context.render(
            &compiler.word(value, |compiler, text| Format::parse(compiler, text, Use::Plain))?,
        );
        assignment.assign(&context.scope(), Sample::Str(&context.bench.text))
    };
    is_set.ok_or_else(|| {
        Invalid::new("this has no value at load, or is past a `tune.vars` limit").at(value.span)
    })
}
