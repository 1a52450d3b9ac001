//! Ringway's control core: the command line, start-up, reloads, signals, health checks and log output.
//!
//! All of it but the writing of logs runs on the main thread. The data cores never wait for it.

mod acme;
mod admin;
mod certificates;
mod checks;
mod cli;
mod client;
mod connection;
mod console;
mod ctl;
mod discovery;
mod edits;
mod executor;
mod explain;
#[doc(hidden)]
pub mod fuzzing;
mod handoff;
mod host;
mod http_client;
mod key_sets;
mod log;
mod mail;
mod master;
mod otel;
mod peers;
mod placement;
mod process;
mod queries;
mod reload;
mod restore;
mod running;
mod scripts;
mod serve;
mod signals;
mod start;
mod stats;
mod stored;
mod tables;
mod tail;
mod top;
mod units;

use std::process::ExitCode;

use console::Console;
use start::Failure;

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Runs the `ringway` command. The status is 0 for success, 1 for a failure and 2 for bad usage.
pub fn main() -> ExitCode {
    main_with(std::env::args_os())
}

fn main_with(arguments: impl IntoIterator<Item = std::ffi::OsString>) -> ExitCode {
    let options = cli::Options::read(arguments).unwrap_or_else(|error| error.exit());
    let console = Console::new(options.quiet);
    run(options).unwrap_or_else(|failure| {
        failure.print(console);
        ExitCode::FAILURE
    })
}

fn run(options: cli::Options) -> Result<ExitCode, Failure> {
    let origin = handoff::Origin::capture();
    if let Some(folder) = &options.directory {
        let action = format!("change to {}", folder.display());
        std::env::set_current_dir(folder).map_err(Failure::to(&action))?;
    }
    match queries::answer(&options)? {
        Some(status) => Ok(status),
        None => start::run(options, origin).map(|()| ExitCode::SUCCESS),
    }
}
