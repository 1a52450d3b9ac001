//! Running scripts during a load: first their files, and at the end their init functions.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use ringway_config::{ConnectTls, Invalid, Line, Problem, TlsOptions, Verify};
use ringway_lua::{Answer, Args, Host, Machine, Op, Step, Value, handler};
use ringway_tls::Connector;

use super::{Handler, Scripts, catalog, lock, patterns, samples, text};
use crate::Program;
use crate::compiler::{Compiler, read_file};
use crate::pattern::Method;
use crate::sample::Type;

pub(super) const MAX_FILE_BYTES: usize = 64 << 20;
const MAX_HANDLERS: usize = 10_000;
/// The most tasks and init functions, and the most log lines, that one load may leave.
const MAX_LEFT: usize = 100_000;
const MAX_LINES: usize = 1000;
const MAX_ARGUMENTS: i64 = 64;

pub(super) const RULE_SETS: [&str; 5] =
    ["tcp-req", "tcp-res", "http-req", "http-res", "http-after-res"];

/// The host of a script that runs during a load.
pub(super) struct Loader<'a, 'c> {
    pub compiler: &'a mut Compiler<'c>,
    pub scripts: &'a Scripts,
    /// `None` while a section is being compiled.
    pub program: Option<&'a Program>,
    /// `None` once the files have run.
    pub handlers: Option<&'a mut Vec<Handler>>,
    /// Whether it is the shared state, and its core.
    pub state: (bool, usize),
}

/// Makes the states for so many cores, and runs the files in each.
pub fn start(
    compiler: &mut Compiler,
    program: &Program,
    cores: usize,
) -> Result<Arc<Scripts>, Problem> {
    static IDS: AtomicU64 = AtomicU64::new(1);
    let config = compiler.config;
    let settings = &config.global.lua;
    let span = settings.shared.iter().chain(&settings.per_thread).map(Line::span).min();
    let span = span.unwrap_or_default();
    if settings.keeps_booleans.is_none() {
        let doubt =
            Invalid::new("scripts get boolean samples as 0 and 1, which are both true in Lua");
        let help =
            "set `tune.lua.bool-sample-conversion` to `normal`, or to `pre-3.1-bug` to keep this";
        compiler.problems.warn(doubt.help(help).at(span));
    }
    let counts = [
        usize::from(!settings.shared.is_empty()),
        cores * usize::from(!settings.per_thread.is_empty()),
    ];
    let max_bytes = ((settings.max_megabytes as usize) << 20) / (counts[0] + counts[1]);
    let machine = |thread| match Machine::new(settings, thread, max_bytes) {
        Ok(machine) => Ok(Arc::new(machine)),
        Err(why) => Err(Invalid::new(format!("cannot make a Lua state: {why}")).at(span)),
    };
    let options = TlsOptions { ca_file: None, ..config.tls_defaults.server_options().clone() };
    let tls =
        ConnectTls { options, verify: Some(Verify::None), certificate: None, never_resumes: true };
    let unverified = Connector::alone(&tls, &config.global.tls, compiler.environment);
    let scripts = Scripts {
        id: IDS.fetch_add(1, Relaxed),
        settings: settings.clone(),
        shared: (counts[0] > 0).then(|| machine(0)).transpose()?,
        own: (1..=counts[1]).map(machine).collect::<Result<_, _>>()?,
        cores,
        handlers: OnceLock::new(),
        tables: OnceLock::new(),
        unverified: unverified.map_err(|problem| problem.invalid.message),
        reads_server_connection: false.into(),
        sends_mail: false.into(),
        is_launched: false.into(),
        inits: <_>::default(),
        tasks: <_>::default(),
        lines: <_>::default(),
        watchers: <_>::default(),
        revisions: <_>::default(),
    };
    let mut handlers = Vec::new();
    for state in scripts.states() {
        let lines = if state.0 { &settings.shared } else { &settings.per_thread };
        let known = handlers.len();
        let (scripts, program) = (&scripts, Some(program));
        let mut loader =
            Loader { compiler, scripts, program, handlers: Some(&mut handlers), state };
        lines.iter().try_for_each(|line| loader.run_file(line))?;
        loader.call(handler::PHASE, vec!["init".into()]).map_err(|invalid| invalid.at(span))?;
        if let Some(own) = handlers.get(known).filter(|_| state.1 > 0) {
            let text =
                format!("thread {} registers `{}`, and thread 1 does not", state.1 + 1, own.name);
            return Err(Invalid::new(text).at(span));
        }
    }
    scripts.handlers.get_or_init(|| handlers);
    // Which fetches a script will use is not known, and these must be prepared for.
    (compiler.needs.request_line, compiler.needs.body) = (true, true);
    compiler.needs.server_connection |= scripts.reads_server_connection.load(Relaxed);
    Ok(Arc::new(scripts))
}

/// Runs the init functions, once all else has been compiled.
pub fn finish(
    compiler: &mut Compiler,
    program: &Program,
    scripts: &Scripts,
) -> Result<(), Problem> {
    let settings = &scripts.settings;
    let span = settings.shared.iter().chain(&settings.per_thread).map(Line::span).min();
    compiler.base = std::path::Path::new("").into();
    let mut call = |state, number, args| {
        let mut loader =
            Loader { compiler, scripts, program: Some(program), handlers: None, state };
        loader.call(number, args).map_err(|invalid| invalid.at(span.unwrap_or_default()))
    };
    let inits = std::mem::take(&mut *lock(&scripts.inits));
    for (is_shared, core, function) in inits {
        call((is_shared, core), handler::RUN, vec![function])?;
    }
    scripts.states().try_for_each(|state| call(state, handler::PHASE, Vec::new()).map(drop))?;
    scripts.tables.get_or_init(|| compiler.tables.list().map(|(_, table)| table.clone()).collect());
    Ok(())
}

impl Scripts {
    /// Whether each is the shared one, and its core.
    pub(super) fn states(&self) -> impl Iterator<Item = (bool, usize)> + use<> {
        let shared = self.shared.is_some().then_some((true, 0));
        shared.into_iter().chain((0..self.own.len()).map(|core| (false, core)))
    }
}

impl Loader<'_, '_> {
    pub fn call(&mut self, number: u32, args: Vec<Value>) -> Result<Value, Invalid> {
        let (scripts, (is_shared, core)) = (self.scripts, self.state);
        let machine =
            scripts.shared.as_ref().filter(|_| is_shared).unwrap_or_else(|| &scripts.own[core]);
        let burst = scripts.settings.burst_timeout.map(|time| time * 10);
        let mut call = ringway_lua::Call::new(machine, (number, args), false, [burst, None]);
        match call.step(Ok(Value::Nil), self) {
            Step::Done(value) => Ok(value),
            Step::Wait(_) => Err(Invalid::new("a script cannot wait during a load")),
            Step::Failed(failure) => {
                let invalid =
                    Invalid::new(format!("Lua: {}", text::printable(failure.text.as_bytes())));
                Err(match lock(&scripts.lines).last() {
                    Some((_, line)) => invalid.help(format!("its last log line was: {line}")),
                    None => invalid,
                })
            }
        }
    }

    fn run_file(&mut self, line: &Line) -> Result<(), Problem> {
        self.compiler.base = line.base.clone();
        let run = |name: &str| {
            let path = line.resolve(name).display().to_string();
            let text = self.read(&path)?;
            let args = line.words[1..].iter().map(|word| word.bytes().into());
            self.call(handler::LOAD, [path.into(), text.into()].into_iter().chain(args).collect())
        };
        line.words[0].parse(run).map(drop)
    }

    fn read(&self, path: &str) -> Result<Vec<u8>, Invalid> {
        let text = read_file(self.compiler.environment, path.as_ref(), MAX_FILE_BYTES)?;
        let is_read = memchr::memmem::find(&text, b"bc_").is_some();
        self.scripts.reads_server_connection.fetch_or(is_read, Relaxed);
        Ok(text)
    }

    fn register(&mut self, args: Args) -> Answer {
        let handlers = self.handlers.as_mut().ok_or("only a file's body can register that")?;
        let kind = args.text(0)?;
        let name = if kind == "command" { args.list(1)?.texts()?.join(" ") } else { args.text(1)? };
        let detail = args.has(2).then(|| args.bytes(2)).transpose()?.unwrap_or_default();
        let (detail, count) =
            (text::printable(&detail), if args.has(3) { args.int(3)? } else { 0 });
        let is_same = |own: &&Handler| {
            (&own.kind, &own.name) == (&kind, &name) && (kind != "action" || own.detail == detail)
        };
        let number = handler::FIRST_FREE + handlers.len() as u32;
        Err(match handlers.iter().find(is_same) {
            // A later registration takes the place of an earlier one.
            Some(own) if own.is_shared == self.state.0 => return Ok(own.number.into()),
            Some(_) => format!("`{name}` is registered both in the shared state and per thread"),
            None if name.is_empty() || name.contains(char::is_control) => {
                "the name is not valid".into()
            }
            None if kind == "action" && !RULE_SETS.contains(&detail.as_str()) => {
                format!(
                    "there is no rule set `{detail}`; use {}",
                    ringway_config::alternatives(RULE_SETS)
                )
            }
            None if !(0..=MAX_ARGUMENTS).contains(&count) => {
                format!("an action takes at most {MAX_ARGUMENTS} arguments")
            }
            None if handlers.len() == MAX_HANDLERS => {
                format!("scripts may register at most {MAX_HANDLERS} things")
            }
            None => {
                let (is_shared, count) = (self.state.0, count as usize);
                handlers.push(Handler { number, is_shared, kind, name, detail, count });
                return Ok(number.into());
            }
        })
    }
}

impl Host for Loader<'_, '_> {
    fn ask(&mut self, op: Op, args: Args) -> Answer {
        let (scripts, (is_shared, core)) = (self.scripts, self.state);
        let why = |invalid: Invalid| invalid.message;
        match op {
            Op::Register => self.register(args),
            Op::Init if self.handlers.is_none() => {
                Err("only a file's body can register that".into())
            }
            Op::Init | Op::Task => {
                let mut list = lock(if op == Op::Init { &scripts.inits } else { &scripts.tasks });
                (list.len() < MAX_LEFT).then_some(()).ok_or("there are too many tasks")?;
                list.push((is_shared, core, args.get(0).clone()));
                Ok(Value::Nil)
            }
            Op::ReadFile => {
                // The patterns of `require` have had `default-path` applied already.
                let path = args.text(0)?;
                let based = self.read(&self.compiler.resolve(&path).display().to_string());
                based
                    .or_else(|invalid| self.read(&path).or(Err(invalid)))
                    .map(Value::from)
                    .map_err(why)
            }
            Op::Log => {
                let (line, mut lines) = (text::log_line(args)?, lock(&scripts.lines));
                lines.truncate(MAX_LINES - 1);
                lines.push(line);
                Ok(Value::Nil)
            }
            Op::TakeOverMail => {
                scripts.sends_mail.store(true, Relaxed);
                Ok(Value::Nil)
            }
            Op::NewMap => {
                let method = Method::parse(&args.text(1)?).map_err(why)?;
                let table = self.compiler.table(&args.text(0)?, true).map_err(why)?;
                table.for_map(method, Type::Str).map(Value::handle).map_err(why)
            }
            Op::LookUp | Op::GetVariable => {
                let program = self.program.ok_or("this cannot be read while a filter is set up")?;
                program.without_traffic(|context| match op {
                    Op::LookUp => patterns::look_up(&context.scope(), args),
                    _ => {
                        let variable = self.compiler.variables.known(&args.text(0)?);
                        let scope = context.scope();
                        Ok(samples::to_lua(
                            &scope,
                            scripts,
                            variable.and_then(|own| own.get(&scope)),
                        ))
                    }
                })
            }
            Op::Patterns
            | Op::ListPatterns
            | Op::EditPattern
            | Op::ReplacePatterns
            | Op::WatchPatterns => {
                let name = args.text(usize::from(op == Op::WatchPatterns))?;
                let mut tables = self.compiler.tables.list().map(|(_, table)| table);
                patterns::answer(
                    tables.find(|table| table.name == name || table.path() == name),
                    op,
                    args,
                )
            }
            _ => catalog::before_traffic(self.compiler.config, scripts, op, args)
                .or_else(|| catalog::answer(self.compiler.config, scripts, op, args))
                .or_else(|| text::answer(op, args))
                .unwrap_or_else(|| Err("this cannot be done during a load".into())),
        }
    }
}
