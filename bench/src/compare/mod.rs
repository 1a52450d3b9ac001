//! `ringway-compare`: the same load through several proxies, in interleaved runs.
//!
//! Single runs on a shared machine drift by tens of percent. So each round runs every proxy once,
//! in rotating order, and a ratio is the median of the ratios within rounds.

mod chart;
mod configs;
mod contender;
mod cpus;
mod distance;
mod measure;
mod metric;
mod options;
mod process;
mod results;
mod rig;
mod table;
mod workload;
mod wrk;

use std::fs;
use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, Result};

pub use options::Options;
use options::Role;
use results::Comparison;
use rig::Rig;

use crate::{program, relay};

/// Runs the command. The exit status is 1 if any run was void.
pub fn main(options: Options) -> Result<ExitCode> {
    if let Some(Role::Relay { listen, origin }) = options.role {
        return relay::run(listen, origin).map(|()| ExitCode::SUCCESS);
    }
    let contenders = options.contenders()?;
    let rig = Rig::new(&options)?;
    let mut comparison = Comparison { setup: rig.describe(&contenders), workloads: Vec::new() };
    program::print(&table::introduction(&comparison.setup))?;
    for workload in options.workloads() {
        let entrants = workload.entrants(&contenders);
        let entrants: Vec<_> = entrants.iter().collect();
        if entrants.is_empty() {
            continue;
        }
        let outcome = rig
            .compare(workload, &entrants)
            .with_context(|| format!("workload {}", workload.name))?;
        program::print(&table::workload(&outcome))?;
        comparison.workloads.push(outcome);
    }
    if let Some(path) = &options.json {
        save(path, &serde_json::to_string_pretty(&comparison)?)?;
    }
    if let Some(path) = &options.svg {
        save(path, &chart::render(&comparison))?;
    }
    Ok(if comparison.has_void_runs() { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

fn save(path: &Path, text: &str) -> Result<()> {
    fs::write(path, format!("{text}\n"))
        .with_context(|| format!("cannot write {}", path.display()))?;
    program::note(&format!("Wrote {}", path.display()));
    Ok(())
}
