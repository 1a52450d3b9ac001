//! Loading the configuration, at a start or for a reload. All of it blocks.

use std::sync::Arc;

use ringway_config::{Config, Environment, Severity};
use ringway_proxy::Sockets;
use ringway_rules::Program;

use super::{Failure, Invocation};
use crate::cli::Options;
use crate::console::{self, Console};
use crate::handoff::Parcel;
use crate::log;
use crate::placement::{self, Plan};
use crate::stored::Stored;

/// A configuration that has passed every check that needs no socket.
pub struct Loaded {
    pub program: Program,
    pub plan: Plan,
    pub stored: Stored,
    pub written: ringway_config::Written,
}

impl Invocation {
    /// Call it inside [`console::record`]. `previous` is the program that is running.
    pub fn load(
        &self,
        host: &dyn Environment,
        previous: Option<&Program>,
    ) -> Result<Loaded, Failure> {
        let loaded =
            read(&self.options, host)?.ok_or_else(|| Failure::of("there is no configuration"))?;
        let console = Console::new(loaded.config.global.process.quiet);
        let plan =
            placement::plan(&loaded.config.global.cpu, &self.topology).map_err(Failure::of)?;
        plan.warnings.iter().for_each(|warning| console.warning(warning));
        let written = loaded.written.clone();
        let mut program = compile(loaded, host, previous, plan.cores.len())?;
        check_listeners(program.config(), &plan)?;
        let stored = Stored::read(program.config(), host)?;
        stored.states.supply_addresses(&mut program)?;
        if program.config().global.process.zero_warning && console::has_warned() {
            return Err(Failure::of("there are warnings, and `zero-warning` or -dW allows none"));
        }
        Ok(Loaded { program, plan, stored, written })
    }
}

impl Loaded {
    /// Opens the log files, and the sockets that `held` lacks.
    pub fn open(&self, held: &Sockets) -> Result<Parcel, Failure> {
        let (config, mut warnings) = (self.program.config(), Vec::new());
        let logs = log::open_files(config).map_err(Failure::of)?;
        let groups: Vec<_> = self.plan.cores.iter().map(|core| core.group).collect();
        let sockets = Sockets::open(config, &groups, held, &mut warnings)?;
        warnings
            .iter()
            .for_each(|warning| Console::new(config.global.process.quiet).warning(warning));
        let rings = log::open_ring_files(config).map_err(Failure::of)?;
        Ok(Parcel { sockets, logs, rings, ..Parcel::default() })
    }
}

/// Reads the configuration, if one was given.
pub fn read(
    options: &Options,
    host: &dyn Environment,
) -> Result<Option<ringway_config::Loaded>, Failure> {
    let loaded = match (options.files(), options.shorthand()) {
        (_, Some(shorthand)) => ringway_config::load_shorthand(&shorthand, host),
        ([], None) => return Ok(None),
        (files, None) => ringway_config::load_all(files, host),
    };
    let mut loaded = loaded.map_err(Failure::Config)?;
    options.overrule(&mut loaded.config);
    let console = Console::new(loaded.config.global.process.quiet);
    loaded.notices.iter().for_each(|notice| console.notice(notice));
    console.warnings(&loaded.warnings);
    super::adopt_variables(&loaded.config);
    Ok(Some(loaded))
}

/// Compiles the rules, and reads the files that they and TLS name.
pub fn compile(
    mut loaded: ringway_config::Loaded,
    host: &dyn Environment,
    previous: Option<&Program>,
    cores: usize,
) -> Result<Program, Failure> {
    let config = Arc::new(std::mem::take(&mut loaded.config));
    let (program, problems) = Program::compile_for(cores, config, host, previous);
    let report = loaded.report(problems);
    if report.count(Severity::Error) > 0 {
        return Err(Failure::Config(report));
    }
    Console::new(program.config().global.process.quiet).warnings(&report);
    Ok(program)
}

/// What `-c` can tell of the binds without opening them.
fn check_listeners(config: &Config, plan: &Plan) -> Result<(), Failure> {
    let enabled = config.frontends.iter().filter(|frontend| !frontend.disabled);
    let binds: Vec<_> = enabled.flat_map(|frontend| &frontend.binds).collect();
    let forwarders = config.frontends.iter().flat_map(|frontend| &frontend.forwarding);
    let takes_datagrams = forwarders.flat_map(|own| &own.datagram_binds).next().is_some();
    if binds.is_empty() && config.global.cli.sockets.is_empty() && !takes_datagrams {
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
