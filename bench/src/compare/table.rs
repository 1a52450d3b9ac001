//! The results as text.

use super::distance;
use super::metric::Metric;
use super::results::{Outcome, RunResult, Setup, Standing};

/// The machine, the programs, and how to read the tables.
pub(super) fn introduction(setup: &Setup) -> String {
    let Setup { processor, kernel, cpus, rounds, run_seconds, proxies } = setup;
    let versions: Vec<_> =
        proxies.iter().map(|proxy| format!("{} {}", proxy.name, proxy.version)).collect();
    format!(
        "{processor}, Linux {kernel}; proxy on CPU {}, load and origin on {:?}\n{}\n\
         Medians of {rounds} rounds of {run_seconds} s. A ratio above 1× is better than the baseline.",
        cpus.proxy,
        cpus.clients,
        versions.join(", "),
    )
}

/// One workload: a row for each proxy, then the reason for each void run.
pub(super) fn workload(outcome: &Outcome) -> String {
    let mut header = vec![String::new()];
    header.extend(outcome.metrics.iter().map(|metric| metric.label().to_owned()));
    header.insert(2, "by round".into());
    let mut rows = vec![header];
    rows.extend(outcome.proxies.iter().map(|standing| row(outcome, standing)));

    let mut lines =
        vec![format!("\n{}: {} (baseline: {})", outcome.name, outcome.title, outcome.baseline)];
    lines.extend(align(&rows));
    if outcome.headline() == Metric::CpuPerRequest {
        lines.extend(distance::breakdown(outcome));
    }
    for standing in &outcome.proxies {
        for (round, run) in (1..).zip(&standing.runs) {
            if let RunResult::Void(reason) = run {
                lines.push(format!("  void: {}, round {round}: {reason}", standing.name));
            }
        }
    }
    lines.join("\n")
}

fn row(outcome: &Outcome, standing: &Standing) -> Vec<String> {
    let mut cells = vec![standing.name.clone()];
    cells.extend(outcome.metrics.iter().map(|&metric| {
        let value =
            standing.medians.get(&metric).map_or("void".into(), |&value| metric.show(value));
        let ratio = outcome.ratio(standing, metric).map(|ratio| format!(" {:>5.2}×", ratio.median));
        value + &ratio.unwrap_or_default()
    }));
    let range =
        outcome.ratio(standing, outcome.headline()).filter(|_| standing.name != outcome.baseline);
    cells.insert(
        2,
        range.map(|range| format!("{:.2}–{:.2}×", range.min, range.max)).unwrap_or_default(),
    );
    cells
}

/// Pads the first column on the right and the others on the left.
fn align(rows: &[Vec<String>]) -> impl Iterator<Item = String> {
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    rows.iter().map(move |row| {
        let pad = |(column, cell): (usize, &String)| match column {
            0 => format!("  {cell:<0$}", width(0)),
            _ => format!("   {cell:>0$}", width(column)),
        };
        row.iter().enumerate().map(pad).collect()
    })
}
