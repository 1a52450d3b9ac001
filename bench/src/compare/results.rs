//! From runs to medians and ratios. These types are the JSON output.

use std::collections::BTreeMap;

use serde::Serialize;

use super::contender::{Contender, Kind};
use super::cpus::Cpus;
use super::metric::{Metric, Sample};
use super::workload::Workload;

#[derive(Serialize)]
pub(super) struct Comparison {
    pub setup: Setup,
    pub workloads: Vec<Outcome>,
}

impl Comparison {
    pub fn has_void_runs(&self) -> bool {
        let standings = self.workloads.iter().flat_map(|outcome| &outcome.proxies);
        standings.flat_map(|standing| &standing.runs).any(|run| run.sample().is_none())
    }
}

/// Where and how the figures were taken.
#[derive(Serialize)]
pub(super) struct Setup {
    pub processor: String,
    pub kernel: String,
    pub cpus: Cpus,
    pub rounds: u16,
    pub run_seconds: f64,
    pub proxies: Vec<Contender>,
}

/// The results of one workload.
#[derive(Serialize)]
pub(super) struct Outcome {
    pub name: &'static str,
    pub title: String,
    /// The headline first.
    pub metrics: &'static [Metric],
    pub target_rate: Option<f64>,
    /// The proxy that the table's and the chart's ratios refer to.
    pub baseline: String,
    pub proxies: Vec<Standing>,
}

/// How one proxy did on one workload.
#[derive(Serialize)]
pub(super) struct Standing {
    pub name: String,
    pub kind: Kind,
    pub medians: Sample,
    /// How many times better it is than each proxy, over the rounds in which neither was void.
    pub ratios: BTreeMap<String, BTreeMap<Metric, Spread>>,
    /// One for each round.
    pub runs: Vec<RunResult>,
}

#[derive(Clone, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum RunResult {
    Measured(Sample),
    /// Why the run does not count.
    Void(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(super) struct Spread {
    pub median: f64,
    pub min: f64,
    pub max: f64,
}

impl Outcome {
    /// `runs` has the rounds of each of `entrants`, which is not empty.
    pub fn new(
        workload: &Workload,
        target_rate: Option<f64>,
        entrants: &[&Contender],
        runs: Vec<Vec<RunResult>>,
        baseline: Option<&str>,
    ) -> Self {
        let metrics = workload.metrics;
        let standing = |(contender, own): (&&Contender, &Vec<RunResult>)| Standing {
            name: contender.name.clone(),
            kind: contender.kind,
            medians: metrics
                .iter()
                .filter_map(|&metric| Some((metric, median(own, metric)?)))
                .collect(),
            ratios: entrants
                .iter()
                .zip(&runs)
                .map(|(rival, theirs)| (rival.name.clone(), ratios(own, theirs, metrics)))
                .collect(),
            runs: own.clone(),
        };
        let proxies: Vec<_> = entrants.iter().zip(&runs).map(standing).collect();
        let baseline = baseline.or(workload.baseline);
        let named = proxies.iter().find(|standing| Some(standing.name.as_str()) == baseline);
        let baseline =
            named.or_else(|| best_peer(&proxies, metrics[0])).unwrap_or(&proxies[0]).name.clone();
        let rate = target_rate.map(|rate| format!(", {rate} requests/s")).unwrap_or_default();
        Self {
            name: workload.name,
            title: format!("{}{rate}", workload.title),
            metrics,
            target_rate,
            baseline,
            proxies,
        }
    }

    pub fn headline(&self) -> Metric {
        self.metrics[0]
    }

    /// How many times better than the baseline `standing` is.
    pub fn ratio(&self, standing: &Standing, metric: Metric) -> Option<Spread> {
        standing.ratios.get(&self.baseline)?.get(&metric).copied()
    }
}

impl RunResult {
    fn sample(&self) -> Option<&Sample> {
        match self {
            Self::Measured(sample) => Some(sample),
            Self::Void(_) => None,
        }
    }

    pub fn get(&self, metric: Metric) -> Option<f64> {
        self.sample()?.get(&metric).copied()
    }
}

impl Spread {
    /// `None` if there are no values.
    pub fn of(mut values: Vec<f64>) -> Option<Self> {
        values.sort_by(f64::total_cmp);
        let (min, max) = (*values.first()?, *values.last()?);
        Some(Self {
            median: values[(values.len() - 1) / 2].midpoint(values[values.len() / 2]),
            min,
            max,
        })
    }
}

fn median(runs: &[RunResult], metric: Metric) -> Option<f64> {
    Spread::of(runs.iter().filter_map(|run| run.get(metric)).collect()).map(|spread| spread.median)
}

fn ratios(own: &[RunResult], theirs: &[RunResult], metrics: &[Metric]) -> BTreeMap<Metric, Spread> {
    let spread = |metric: Metric| {
        let rounds = own.iter().zip(theirs);
        Spread::of(
            rounds
                .filter_map(|(own, theirs)| metric.advantage(own.get(metric)?, theirs.get(metric)?))
                .collect(),
        )
    };
    metrics.iter().filter_map(|&metric| Some((metric, spread(metric)?))).collect()
}

/// The better of HAProxy and nginx, round by round.
fn best_peer(proxies: &[Standing], metric: Metric) -> Option<&Standing> {
    let is_peer = |standing: &&Standing| {
        matches!(standing.kind, Kind::Haproxy | Kind::Nginx)
            && standing.medians.contains_key(&metric)
    };
    proxies.iter().filter(is_peer).reduce(|best, next| {
        let ratio = next.ratios.get(&best.name).and_then(|ratios| ratios.get(&metric));
        if ratio.is_some_and(|ratio| ratio.median > 1.0) { next } else { best }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn runs(costs: &[Option<f64>]) -> Vec<RunResult> {
        let measured = |cost| RunResult::Measured(Sample::from([(Metric::CpuPerRequest, cost)]));
        costs.iter().map(|cost| cost.map_or(RunResult::Void("failed".into()), measured)).collect()
    }

    #[test]
    fn ratios_are_taken_within_rounds_and_skip_void_ones() {
        let own = runs(&[Some(10.0), Some(40.0), None, Some(10.0)]);
        let theirs = runs(&[Some(20.0), Some(80.0), Some(1.0), Some(50.0)]);
        let found = ratios(&own, &theirs, &[Metric::CpuPerRequest]);
        assert_eq!(found[&Metric::CpuPerRequest], Spread { median: 2.0, min: 2.0, max: 5.0 });
        assert_eq!(median(&theirs, Metric::CpuPerRequest), Some(35.0));
        assert_eq!(median(&runs(&[None]), Metric::CpuPerRequest), None);
    }
}
