//! The metrics of log targets, traces and OpenTelemetry.

use ringway_config::TraceSource;
use ringway_proxy::tracing;

use super::process::Process;
use super::prometheus::{Family, quoted};
use crate::log::Figures;

/// Each family, with the labels and the value of each of its samples.
pub(super) fn metrics(process: &Process) -> Vec<(Family, Vec<(String, u64)>)> {
    let of_targets = |read: fn(&Figures) -> u64| {
        let all = process.log_targets.iter();
        all.map(|(name, own)| (format!("{{target=\"{}\"}}", quoted(name)), read(own))).collect()
    };
    let of_source =
        |&it: &TraceSource| (format!("{{source=\"{}\"}}", it.name()), tracing::dropped(it));
    let mut all = vec![
        (
            ("ringway_log_written_lines_total", "counter", "Lines written to a log target"),
            of_targets(|it| it.written),
        ),
        (
            ("ringway_log_dropped_lines_total", "counter", "Lines that a log target has lost"),
            of_targets(|it| it.dropped),
        ),
        (
            ("ringway_log_queued_bytes", "gauge", "Bytes that wait for a log target"),
            of_targets(|it| it.queued_bytes),
        ),
        (
            ("ringway_log_up", "gauge", "0 while writes to a log target fail"),
            of_targets(|it| (!it.is_failing).into()),
        ),
        (
            (
                "ringway_trace_dropped_events_total",
                "counter",
                "Events of a trace that gave way to log lines",
            ),
            TraceSource::ALL.iter().map(of_source).collect(),
        ),
    ];
    if let Some(own) = process.spans {
        let alone = |count| vec![(String::new(), count)];
        let causes = [
            ("queue_full", own.overflowed),
            ("export_failed", own.failed),
            ("rejected", own.rejected),
        ];
        let dropped = causes.map(|(cause, count)| (format!("{{cause=\"{cause}\"}}"), count));
        all.extend([
            (
                (
                    "ringway_otel_exported_spans_total",
                    "counter",
                    "Spans that the collector has taken",
                ),
                alone(own.exported),
            ),
            (
                ("ringway_otel_dropped_spans_total", "counter", "Spans that were lost"),
                dropped.into(),
            ),
            (
                ("ringway_otel_queued_spans", "gauge", "Spans that wait for an export"),
                alone(own.queued),
            ),
            (
                ("ringway_otel_failed_exports_total", "counter", "Exports that were given up"),
                alone(own.failed_exports),
            ),
        ]);
    }
    all
}
