//! From the command line to a running process, in whichever role it has.

mod failure;
mod load;
mod takeover;
mod worker;

use std::io::{self, Write};
use std::sync::Arc;

use ringway_config::{Config, Environment};
use ringway_proxy::{Sockets, raise_descriptor_limit};
use ringway_runtime::os::replace_environment;
use ringway_runtime::topology::Topology;

use crate::cli::Options;
use crate::console::{self, Console};
use crate::handoff::{Channel, Message, Origin, Parcel, Recorder, Supervision};
use crate::host::Host;
use crate::master;
use crate::placement;
use crate::process::{self, Daemon};

pub use failure::Failure;
pub use load::{Loaded, compile, read};
use worker::Worker;

/// All that a load goes by, besides the files. It is the same for every reload.
pub struct Invocation {
    pub options: Options,
    pub origin: Origin,
    /// As it was before any thread was pinned.
    pub topology: Topology,
}

/// What a process takes over from the one before it.
#[derive(Default)]
struct Inheritance {
    sockets: Sockets,
    state: Option<String>,
}

/// Does what `options` ask; for a proxy, until it is told to stop.
pub fn run(options: Options, origin: Origin) -> Result<(), Failure> {
    let parent =
        Origin::parent().map_err(Failure::to("reach the process that started this one"))?;
    let topology = Topology::detect().map_err(Failure::to("read the CPU topology"))?;
    let invocation = Invocation { options, origin, topology };
    let Some(parent) = parent.map(Arc::new) else { return begin(invocation, None) };
    raise_descriptor_limit();
    let (message, parcel) = parent.receive().map_err(Failure::to("read the first message"))?;
    let outcome = match message {
        Message::Prepare { dry_run } => prepare(&invocation, &parent, &parcel.sockets, dry_run),
        Message::Start { state, detach } => work(invocation, &parent, parcel, (state, detach)),
        Message::Succeed { state } => {
            begin(invocation, Some((&parent, Inheritance { sockets: parcel.sockets, state })))
        }
        _ => Err(Failure::of("the first message is not one that this release knows")),
    };
    outcome.map_err(|failure| match parent.send(&Message::Failed { output: failure.render() }) {
        Ok(()) => Failure::Reported(String::new()),
        Err(_) => failure,
    })
}

/// The life of a process that loads the configuration for itself. It may have a `predecessor` that
/// waits to hear of its start.
fn begin(
    invocation: Invocation,
    predecessor: Option<(&Channel, Inheritance)>,
) -> Result<(), Failure> {
    let options = &invocation.options;
    let host = Host::of(&invocation);
    if options.only_draws() {
        let cpu = read(options, &host)?.map(|loaded| loaded.config.global.cpu).unwrap_or_default();
        let plan = placement::plan(&cpu, &invocation.topology).map_err(Failure::of)?;
        plan.warnings.iter().for_each(|warning| Console::new(options.quiet).warning(warning));
        return print(&placement::draw(&invocation.topology, &plan));
    }
    let recorder = Recorder::new(&host);
    let environment: &dyn Environment = if options.check { &host } else { &recorder };
    let (loaded, output) = console::record(true, || invocation.load(environment, None));
    let (loaded, snapshot) = (loaded?, recorder.into_snapshot());
    let config = loaded.program.config().clone();
    let console = Console::new(config.global.process.quiet);
    if options.show_cpus && predecessor.is_none() {
        print(&placement::draw(&invocation.topology, &loaded.plan))?;
    }
    if options.check {
        crate::stored::check_binary_files(&config)?;
    }
    match options.check {
        true if config.global.process.quiet => return Ok(()),
        true => return print("Configuration file is valid\n"),
        false => ringway_runtime::check_support().map_err(Failure::of)?,
    }
    raise_descriptor_limit();
    let (predecessor, Inheritance { sockets, state }) = match predecessor {
        Some((channel, inheritance)) => (Some(channel), inheritance),
        None => (None, takeover::inherit(options, console)),
    };
    let old = if predecessor.is_some() { Vec::new() } else { options.old_processes() };
    let master_cli = master::read_flags(&options.master_cli, &host)?;
    let displaced = takeover::Displaced::keep([&config, &master_cli]);
    let mut parcel = takeover::with_patience(&old, || loaded.open(&sockets))?;
    drop(sockets);
    // Threads and rings do not survive a fork, so it comes before them.
    let is_daemon = config.global.process.daemon && predecessor.is_none();
    let daemon = is_daemon.then(Daemon::fork).transpose().map_err(Failure::to("fork"))?;
    let pidfile = process::Pidfile::create(&config).map_err(Failure::of)?;
    let (version, binary) = (crate::VERSION.to_owned(), invocation.origin.binary.clone());
    let on_ready = move || {
        pidfile.write().map_err(Failure::of)?;
        displaced.give_up();
        takeover::dismiss(&old, console);
        let told = predecessor.map(|channel| channel.send(&Message::Ready { version, binary }));
        told.transpose().map(drop).map_err(Failure::to("reach the old process"))
    };
    if !needs_master(options, &config) {
        let files = snapshot.digests();
        drop((snapshot, config));
        let worker =
            Worker { invocation, loaded, parcel, files, output, state, master: None, daemon };
        return worker.run(on_ready);
    }
    parcel.snapshot = Some(snapshot.write().map_err(Failure::to("record the configuration"))?);
    let (listeners, notifies) = (master::listen(&master_cli)?, options.systemd);
    let (supervision, writable) =
        (Supervision::of(&config), crate::acme::writable(&loaded.program));
    drop((loaded, snapshot, config));
    let origin = invocation.origin;
    let launch = master::Launch {
        origin,
        console,
        parcel,
        state,
        supervision,
        writable,
        output,
        listeners,
        notifies,
        daemon,
    };
    Err(master::run(launch, on_ready))
}

/// Whether a process that keeps its privileges must stand behind the one that serves.
pub fn needs_master(options: &Options, config: &Config) -> bool {
    let process = &config.global.process;
    let gives_up_privileges =
        process.uid.is_some() || process.gid.is_some() || process.chroot.is_some();
    options.master_worker
        || options.systemd
        || !options.master_cli.is_empty()
        || config.global.continuity.master_worker
        || gives_up_privileges
}

/// The life of a process that loads the configuration for a master.
fn prepare(
    invocation: &Invocation,
    master: &Channel,
    held: &Sockets,
    dry_run: bool,
) -> Result<(), Failure> {
    crate::executor::lower_priority();
    let host = Host::of(invocation);
    let recorder = Recorder::new(&host);
    let (prepared, output) = console::record(false, || {
        let loaded = invocation.load(&recorder, None)?;
        let parcel = if dry_run { Parcel::default() } else { loaded.open(held)? };
        Ok::<_, Failure>((loaded, parcel))
    });
    let (loaded, mut parcel) = prepared.map_err(|failure| failure.after(&output))?;
    let snapshot = recorder.into_snapshot().write();
    parcel.snapshot = Some(snapshot.map_err(Failure::to("record the configuration"))?);
    let (binary, supervision) =
        (invocation.origin.binary.clone(), Supervision::of(loaded.program.config()));
    let writable = crate::acme::writable(&loaded.program).into_iter().map(Into::into).collect();
    let prepared = Message::Prepared { output, binary, supervision, writable };
    master.send_with(&prepared, &parcel).map_err(Failure::to("reach the master"))
}

/// The life of a master's worker.
fn work(
    invocation: Invocation,
    master: &Arc<Channel>,
    mut parcel: Parcel,
    (state, detach): (Option<String>, bool),
) -> Result<(), Failure> {
    let snapshot = parcel.take_snapshot().map_err(Failure::to("read the configuration"))?;
    let (files, host) = (snapshot.digests(), Host::of(&invocation));
    // The master has said all that there is to say of it.
    let (loaded, output) =
        console::record(false, || invocation.load(&Recorder::replay(snapshot, &host), None));
    let loaded = loaded?;
    let daemon =
        detach.then(Daemon::of_master).transpose().map_err(Failure::to("open /dev/null"))?;
    let ready =
        Message::Ready { version: crate::VERSION.into(), binary: invocation.origin.binary.clone() };
    let worker = Worker {
        invocation,
        loaded,
        parcel,
        files,
        output,
        state,
        master: Some(master.clone()),
        daemon,
    };
    worker.run(|| master.send(&ready).map_err(Failure::to("reach the master")))
}

/// Gives the process the variables that the files set, for the libraries that read them, such as `TZ`.
fn adopt_variables(config: &Config) {
    // This fails once there are threads, so a reload leaves them as they are.
    let _ = replace_environment(&config.variables);
}

/// Writes to standard output. A reader that has had enough, such as `head`, is no failure.
pub fn print(text: &str) -> Result<(), Failure> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Failure::to("print")(error)),
        _ => Ok(()),
    }
}
