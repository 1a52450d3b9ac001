//! The command line of `ringway-compare`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::builder::{PossibleValue, PossibleValuesParser};
use clap::{Parser, Subcommand, value_parser};

use super::contender::{Contender, Kind};
use super::workload::{WORKLOADS, Workload};
use crate::units::{parse_period, parse_rate};

const MAX_CONTENDERS: usize = 16;

/// Compares Ringway with HAProxy, nginx and a bare byte relay, each on one CPU, over loopback.
#[derive(Parser)]
#[command(name = "ringway-compare", version, disable_help_subcommand = true)]
pub struct Options {
    /// The workloads to run, separated by commas [default: all]
    #[arg(short, long, value_name = "NAMES", value_delimiter = ',', value_parser = workload_names())]
    workloads: Vec<String>,
    /// The proxies to run, separated by commas
    #[arg(
        short,
        long,
        value_name = "NAMES",
        value_delimiter = ',',
        default_value = "ringway,haproxy,nginx,caddy,relay"
    )]
    proxies: Vec<Kind>,
    /// How many times each proxy runs each workload
    #[arg(short, long, value_name = "N", default_value_t = 7, value_parser = value_parser!(u16).range(1..=1000))]
    pub(super) rounds: u16,
    /// The length of one run
    #[arg(short, long, value_name = "TIME", default_value = "1s", value_parser = parse_period)]
    pub(super) duration: Duration,
    /// A Ringway program; repeat it to compare builds [default: the one beside this program]
    #[arg(long, value_name = "[NAME=]PATH")]
    ringway: Vec<String>,
    /// The HAProxy program
    #[arg(long, value_name = "PATH", default_value = "haproxy")]
    pub(super) haproxy: PathBuf,
    /// The nginx program
    #[arg(long, value_name = "PATH", default_value = "nginx")]
    nginx: PathBuf,
    /// The Caddy program
    #[arg(long, value_name = "PATH", default_value = "caddy")]
    caddy: PathBuf,
    /// The proxy that ratios refer to [default: the better of haproxy and nginx, or else the first]
    #[arg(long, value_name = "NAME")]
    pub(super) baseline: Option<String>,
    /// Requests per second in open-loop workloads [default: half of HAProxy's top rate]
    #[arg(long, value_name = "N", value_parser = parse_rate)]
    pub(super) rate: Option<f64>,
    /// The CPU for the proxy [default: the last one allowed]
    #[arg(long, value_name = "CPU")]
    pub(super) proxy_cpu: Option<usize>,
    /// Write every run and ratio to this file
    #[arg(long, value_name = "FILE")]
    pub(super) json: Option<PathBuf>,
    /// Draw a chart in this file
    #[arg(long, value_name = "FILE")]
    pub(super) svg: Option<PathBuf>,
    #[command(subcommand)]
    pub(super) role: Option<Role>,
}

/// The parts that this program plays for itself, in a process of their own.
#[derive(Clone, Copy, Subcommand)]
pub(super) enum Role {
    #[command(hide = true)]
    Relay { listen: SocketAddr, origin: SocketAddr },
}

impl Options {
    pub(super) fn workloads(&self) -> impl Iterator<Item = &'static Workload> {
        let chosen =
            |name| self.workloads.is_empty() || self.workloads.iter().any(|chosen| chosen == name);
        WORKLOADS.iter().filter(move |workload| chosen(workload.name))
    }

    /// Finds every program, so that none is found missing halfway through.
    pub(super) fn contenders(&self) -> Result<Vec<Contender>> {
        let this_program = std::env::current_exe()?;
        let mut contenders = Vec::new();
        for &kind in &self.proxies {
            let programs = match kind {
                Kind::Ringway if self.ringway.is_empty() => {
                    vec![("ringway".into(), this_program.with_file_name("ringway"))]
                }
                Kind::Ringway => self.builds(),
                Kind::Haproxy => vec![("haproxy".into(), self.haproxy.clone())],
                Kind::Nginx => vec![("nginx".into(), self.nginx.clone())],
                Kind::Caddy if !self.workloads().any(|each| each.suits(kind)) => Vec::new(),
                Kind::Caddy => vec![("caddy".into(), self.caddy.clone())],
                Kind::Relay => vec![("relay".into(), this_program.clone())],
            };
            for (name, program) in programs {
                ensure!(
                    contenders.iter().all(|known: &Contender| known.name != name),
                    "two proxies are named {name}"
                );
                contenders.push(Contender::find(kind, name, &program)?);
            }
        }
        ensure!(
            contenders.len() <= MAX_CONTENDERS,
            "at most {MAX_CONTENDERS} proxies can be compared"
        );
        if let Some(baseline) = &self.baseline {
            ensure!(
                contenders.iter().any(|known| known.name == *baseline),
                "the baseline {baseline} is not among the proxies"
            );
        }
        Ok(contenders)
    }

    fn builds(&self) -> Vec<(String, PathBuf)> {
        let build = |(index, text): (usize, &String)| match text.split_once('=') {
            Some((name, path)) if !name.is_empty() && !name.contains('/') => {
                (name.into(), path.into())
            }
            _ if self.ringway.len() == 1 => ("ringway".into(), text.into()),
            _ => (format!("ringway-{}", index + 1), text.into()),
        };
        self.ringway.iter().enumerate().map(build).collect()
    }
}

fn workload_names() -> PossibleValuesParser {
    PossibleValuesParser::new(
        WORKLOADS.iter().map(|workload| PossibleValue::new(workload.name).help(workload.title)),
    )
}
