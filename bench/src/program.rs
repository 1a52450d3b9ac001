//! What the three commands share: start-up, signals and the exit status.

use std::io::{self, Write};
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use anyhow::{Context, Result};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use signal_hook::consts::{SIGINT, SIGTERM};

/// Parses the command line and runs `main`. An error is printed, and gives exit status 2.
pub fn run<O: clap::Parser>(main: fn(O) -> Result<ExitCode>) -> ExitCode {
    let options = O::parse();
    let maximum = getrlimit(Resource::Nofile).maximum;
    // If this fails and it matters, `require_descriptors` says so.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    ringway_runtime::check_support()
        .map_err(Into::into)
        .and_then(|()| main(options))
        .unwrap_or_else(|error| {
            note(&format!("error: {error:#}"));
            ExitCode::from(2)
        })
}

/// Fails unless this process may have `connections` sockets open.
pub(crate) fn require_descriptors(connections: u32) -> Result<()> {
    const SPARE: u64 = 64;
    let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    anyhow::ensure!(
        u64::from(connections) + SPARE <= limit,
        "{connections} connections need more than the limit of {limit} open files: raise `ulimit -n`"
    );
    Ok(())
}

/// A flag that SIGINT or SIGTERM sets. A second SIGINT ends the process at once.
pub(crate) fn interrupt_flag() -> Result<Arc<AtomicBool>> {
    let flag = Arc::new(AtomicBool::new(false));
    signal_hook::flag::register_conditional_default(SIGINT, flag.clone())
        .and_then(|_| signal_hook::flag::register(SIGINT, flag.clone()))
        .and_then(|_| signal_hook::flag::register(SIGTERM, flag.clone()))
        .context("cannot handle signals")?;
    Ok(flag)
}

/// Writes a line of results. Unlike `println!`, it does not panic on a closed pipe.
pub(crate) fn print(line: &str) -> Result<()> {
    writeln!(io::stdout(), "{line}").context("cannot write to standard output")
}

/// Writes a line of progress or warning, if anything is listening.
pub(crate) fn note(line: &str) {
    let _ = writeln!(io::stderr(), "{line}");
}
