//! `ringway-load`: a load generator that checks every response.
//!
//! `worker` decides when requests go and times them, whatever the protocol; `h1`, `h2`, `h3`
//! and `udp` carry them.

mod client;
mod h1;
mod h2;
#[cfg(feature = "http3")]
mod h3;
mod hold;
mod options;
mod plan;
mod report;
mod run;
mod tally;
mod target;
mod udp;
mod worker;

use std::io::{self, IsTerminal};
use std::process::ExitCode;

use anyhow::Result;

pub(crate) use hold::Held;
pub use options::Options;
pub(crate) use plan::{Plan, Request};
pub(crate) use run::Run;

use crate::program;

/// Runs the command. The exit status is 1 unless every request was sent and succeeded.
pub fn main(options: Options) -> Result<ExitCode> {
    let mut plan = options.plan()?;
    plan.progress = options.progress || (!options.quiet && io::stderr().is_terminal());
    if !options.quiet {
        program::note(&format!("{}: {}", options.url, plan.describe()));
    }
    let run = Run::start(plan, program::interrupt_flag()?)?;
    let report =
        run.finish(|second, tally| program::note(&report::progress_line(second, tally)))?;
    program::print(&if options.json {
        serde_json::to_string_pretty(&report)?
    } else {
        report.to_string()
    })?;
    Ok(if report.fault().is_none() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
