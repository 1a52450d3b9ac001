//! From the command line to running data cores.

use std::fmt::Display;
use std::io::{self, Write};
use std::rc::Rc;
use std::sync::Arc;

use ringway_config::{Config, Report, Severity, System};
use ringway_proxy::{CorePlan, Engine};
use ringway_runtime::os::pin_thread;
use ringway_runtime::topology::Topology;

use crate::cli::Options;
use crate::console::Console;
use crate::executor::Executor;
use crate::placement::{self, DataCore, Plan};
use crate::serve::serve;
use crate::signals::Signals;

/// Why the process did not do what it was asked.
pub enum Failure {
    Config(Report),
    Other(String),
}

impl Failure {
    fn of(cause: impl Display) -> Self {
        Self::Other(cause.to_string())
    }

    fn to<E: Display>(action: &str) -> impl FnOnce(E) -> Self {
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
pub fn run(options: &Options, console: Console) -> Result<(), Failure> {
    let config = load(options, console)?;
    let topology = Topology::detect().map_err(Failure::to("read the CPU topology"))?;
    let plan = placement::plan(&config.global.cpu, &topology).map_err(Failure::of)?;
    plan.warnings.iter().for_each(|warning| console.warning(warning));
    if options.show_cpus || options.only_draws() {
        print(&placement::draw(&topology, &plan))?;
    }
    if options.only_draws() {
        return Ok(());
    }
    check_listeners(&config, &plan)?;
    match options.check {
        true if options.quiet => Ok(()),
        true => print("the configuration is valid\n"),
        false => launch(Arc::new(config), plan, console),
    }
}

fn load(options: &Options, console: Console) -> Result<Config, Failure> {
    let loaded = match (&options.file, options.shorthand()) {
        (Some(file), _) => ringway_config::load(file),
        (None, Some(shorthand)) => ringway_config::load_shorthand(&shorthand, &System),
        (None, None) => return Ok(Config::default()),
    };
    let loaded = loaded.map_err(Failure::Config)?;
    console.warnings(&loaded.warnings);
    Ok(loaded.config)
}

/// What `-c` can tell of the binds without opening them.
fn check_listeners(config: &Config, plan: &Plan) -> Result<(), Failure> {
    let enabled = config.frontends.iter().filter(|frontend| !frontend.disabled);
    let binds: Vec<_> = enabled.flat_map(|frontend| &frontend.binds).collect();
    if binds.is_empty() {
        return Err(Failure::of("nothing to listen on: add a `[frontend.NAME]` with a `bind`"));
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

fn launch(config: Arc<Config>, plan: Plan, console: Console) -> Result<(), Failure> {
    ringway_runtime::check_support().map_err(Failure::of)?;
    // Both of these are inherited, so they come before any other thread.
    let signals = Signals::catch().map_err(Failure::to("catch signals"))?;
    if let Err(error) = pin_thread(&plan.control) {
        console.warning(format!("cannot pin the control core: {error}"));
    }
    let executor = Executor::new().map_err(Failure::to("start the control core"))?;
    let core = |DataCore { cpus, node, group }| CorePlan { cpus, node, group };
    let cores = plan.cores.into_iter().map(core).collect();
    let engine = Rc::new(Engine::start(config.clone(), cores).map_err(Failure::of)?);
    executor.run(serve(config, engine, signals, console));
    Ok(())
}

/// Writes to standard output. A reader that has had enough, such as `head`, is no failure.
fn print(text: &str) -> Result<(), Failure> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Failure::to("print")(error)),
        _ => Ok(()),
    }
}
