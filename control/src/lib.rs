//! Ringway's control core: the command line, start-up, signals and health checks.
//!
//! All of it runs on the main thread. The data cores never wait for it.

mod checks;
mod cli;
mod console;
mod executor;
mod placement;
mod serve;
mod signals;
mod start;

use std::process::ExitCode;

use console::Console;

/// Runs the `ringway` command. The status is 0 for success, 1 for a failure and 2 for bad usage.
pub fn main() -> ExitCode {
    let options = cli::Options::read(std::env::args_os()).unwrap_or_else(|error| error.exit());
    let console = Console::new(options.quiet);
    match start::run(&options, console) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            failure.print(console);
            ExitCode::FAILURE
        }
    }
}
