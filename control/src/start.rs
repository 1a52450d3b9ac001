//! From the command line to running data cores.

use std::fmt::Display;
use std::io::{self, Write};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use ringway_config::{Config, Loaded, Report, Severity};
use ringway_proxy::{CorePlan, Engine};
use ringway_rules::Program;
use ringway_runtime::os::{pin_thread, replace_environment};
use ringway_runtime::topology::Topology;

use crate::admin;
use crate::cli::Options;
use crate::console::{self, Console};
use crate::executor::Executor;
use crate::host::Host;
use crate::log::Log;
use crate::placement::{self, DataCore, Plan};
use crate::process::{self, Daemon};
use crate::serve::{Running, serve};
use crate::signals::Signals;

/// Why the process did not do what it was asked.
pub enum Failure {
    Config(Report),
    Other(String),
}

impl Failure {
    pub fn of(cause: impl Display) -> Self {
        Self::Other(cause.to_string())
    }

    pub fn to<E: Display>(action: &str) -> impl FnOnce(E) -> Self {
        move |cause| Self::Other(format!("cannot {action}: {cause}"))
    }

    pub fn print(&self, console: Console) {
        match self {
            Self::Config(report) => {
                console.report(report);
                let errors = report.count(Severity::Error);
                let more = if report.omitted > 0 { "at least " } else { "" };
                let plural = if errors == 1 { "" } else { "s" };
                console.always(format!("the configuration has {more}{errors} error{plural}"));
            }
            Self::Other(cause) => console.always(format!("error: {cause}")),
        }
    }
}

/// Does what `options` ask; for a proxy, until it is told to stop.
pub fn run(options: &Options) -> Result<(), Failure> {
    let loaded = load(options)?;
    let process = loaded.as_ref().map(|loaded| &loaded.config.global.process);
    let console = Console::new(process.map_or(options.quiet, |process| process.quiet));
    let cpu = loaded.as_ref().map(|loaded| loaded.config.global.cpu.clone()).unwrap_or_default();
    let topology = Topology::detect().map_err(Failure::to("read the CPU topology"))?;
    let plan = placement::plan(&cpu, &topology).map_err(Failure::of)?;
    plan.warnings.iter().for_each(|warning| console.warning(warning));
    if options.show_cpus || options.only_draws() {
        print(&placement::draw(&topology, &plan))?;
    }
    let Some(loaded) = loaded.filter(|_| !options.only_draws()) else { return Ok(()) };
    let program = compile(loaded, console)?;
    let config = program.config();
    check_listeners(config, &plan)?;
    if config.global.process.zero_warning && console::has_warned() {
        return Err(Failure::of("there are warnings, and `zero-warning` or -dW allows none"));
    }
    match options.check {
        true if config.global.process.quiet => Ok(()),
        true if options.verbose => print("Configuration file is valid\n"),
        true => print("the configuration is valid\n"),
        false => launch(program, plan, console),
    }
}

/// Reads the configuration, if one was given, and gives the process its environment.
pub fn load(options: &Options) -> Result<Option<Loaded>, Failure> {
    let loaded = match (options.files(), options.shorthand()) {
        (_, Some(shorthand)) => ringway_config::load_shorthand(&shorthand, &Host(options)),
        ([], None) => return Ok(None),
        (files, None) => ringway_config::load_all(files, &Host(options)),
    };
    let mut loaded = loaded.map_err(Failure::Config)?;
    options.overrule(&mut loaded.config);
    let console = Console::new(loaded.config.global.process.quiet);
    loaded.notices.iter().for_each(|notice| console.notice(notice));
    console.warnings(&loaded.warnings);
    if let Err(error) = replace_environment(&loaded.config.variables) {
        console.warning(format!("cannot set the environment that `env()` reads: {error}"));
    }
    Ok(Some(loaded))
}

/// Compiles the rules, and reads the files that they name.
pub fn compile(mut loaded: Loaded, console: Console) -> Result<Program, Failure> {
    let config = Arc::new(std::mem::take(&mut loaded.config));
    let (program, problems) = Program::compile(config, &ringway_config::System, None);
    let report = loaded.report(problems);
    if report.count(Severity::Error) > 0 {
        return Err(Failure::Config(report));
    }
    console.warnings(&report);
    Ok(program)
}

/// What `-c` can tell of the binds without opening them.
fn check_listeners(config: &Config, plan: &Plan) -> Result<(), Failure> {
    let enabled = config.frontends.iter().filter(|frontend| !frontend.disabled);
    let binds: Vec<_> = enabled.flat_map(|frontend| &frontend.binds).collect();
    if binds.is_empty() && config.global.cli.sockets.is_empty() {
        return Err(Failure::of("nothing to listen on: add a frontend with a `bind`"));
    }
    let groups: Vec<_> = plan.cores.iter().map(|core| core.group).collect();
    let errors = binds.iter().filter_map(|bind| {
        let error = bind.thread.as_ref()?.resolve(&groups).err()?;
        Some(format!("{}: {error}", bind.location))
    });
    match errors.collect::<Vec<_>>().join("\nerror: ") {
        errors if errors.is_empty() => Ok(()),
        errors => Err(Failure::Other(errors)),
    }
}

fn launch(program: Program, plan: Plan, console: Console) -> Result<(), Failure> {
    let config = program.config().clone();
    ringway_runtime::check_support().map_err(Failure::of)?;
    let process = &config.global.process;
    // Threads and rings do not survive a fork, so it comes first.
    let daemon = process.daemon.then(Daemon::fork).transpose().map_err(Failure::to("fork"))?;
    // Both of these are inherited, so they come before any other thread.
    let signals = Signals::catch().map_err(Failure::to("catch signals"))?;
    if let Err(error) = pin_thread(&plan.control) {
        console.warning(format!("cannot pin the control core: {error}"));
    }
    let executor = Executor::new().map_err(Failure::to("start the control core"))?;
    // Declared before the engine, so that it is dropped after the cores have sent their last lines.
    let log = Rc::new(Log::open(&config).map_err(Failure::of)?);
    let core = |DataCore { cpus, node, group }| CorePlan { cpus, node, group };
    let cores = plan.cores.into_iter().map(core).collect();
    let engine = Rc::new(Engine::start(program, cores).map_err(Failure::of)?);
    log.follow(&config, &engine).map_err(Failure::to("start the log thread"))?;
    let sockets = admin::bind(&config.global).map_err(Failure::of)?;
    process::settle_in(&config).map_err(Failure::of)?;
    let running = Running { config, engine, log: log.clone(), console, started: Instant::now() };
    executor.run(serve(Rc::new(running), sockets, signals, daemon)).map_err(Failure::to("detach"))
}

/// Writes to standard output. A reader that has had enough, such as `head`, is no failure.
pub fn print(text: &str) -> Result<(), Failure> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Failure::to("print")(error)),
        _ => Ok(()),
    }
}
