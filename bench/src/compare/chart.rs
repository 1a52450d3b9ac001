//! The results as an SVG chart: for each workload, a bar for each proxy's headline ratio.

use super::contender::Kind;
use super::results::{Comparison, Outcome, Standing};

const WIDTH: f64 = 820.0;
const MARGIN: f64 = 24.0;
const BARS_LEFT: f64 = 130.0;
const BARS_WIDTH: f64 = 520.0;
const ROW: f64 = 20.0;
const BAR: f64 = 14.0;
/// Ratios beyond this are drawn to the edge, so that one outlier does not flatten the rest.
const MAX_SCALE: f64 = 4.0;
const INK: &str = "#1f2933";
const FAINT: &str = "#616e7c";

/// The whole document.
pub(super) fn render(comparison: &Comparison) -> String {
    let ratios = comparison.workloads.iter().flat_map(|outcome| {
        outcome.proxies.iter().filter_map(|standing| outcome.ratio(standing, outcome.headline()))
    });
    let full_scale = ratios.map(|ratio| ratio.max).fold(1.0, f64::max).min(MAX_SCALE);
    let mut chart = Chart { elements: Vec::new(), y: 36.0, full_scale };

    let setup = &comparison.setup;
    chart.text(
        MARGIN,
        r#"font-size="18" font-weight="bold""#,
        "Times better than the baseline (longer is better)",
    );
    for line in [
        format!(
            "Bars are medians of {} interleaved rounds of {} s; lines span the rounds.",
            setup.rounds, setup.run_seconds
        ),
        format!("One CPU of {}, Linux {}.", setup.processor, setup.kernel),
    ] {
        chart.y += ROW;
        chart.text(MARGIN, &format!(r#"fill="{FAINT}""#), &line);
    }
    comparison.workloads.iter().for_each(|outcome| chart.workload(outcome));

    let height = chart.y + MARGIN;
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" role="img" font-family="Helvetica, Arial, sans-serif" font-size="13" fill="{INK}">
<title>Proxies compared</title>
<rect width="100%" height="100%" fill="white"/>
{}
</svg>"#,
        chart.elements.join("\n")
    )
}

struct Chart {
    elements: Vec<String>,
    /// The baseline of the current line of text.
    y: f64,
    /// The ratio of the longest bar.
    full_scale: f64,
}

impl Chart {
    fn workload(&mut self, outcome: &Outcome) {
        self.y += 1.8 * ROW;
        self.text(MARGIN, r#"font-weight="bold""#, &outcome.title);
        let measure = format!("{}, against {}", outcome.headline().label(), outcome.baseline);
        self.text(WIDTH - MARGIN, &format!(r#"text-anchor="end" fill="{FAINT}""#), &measure);
        let top = self.y + 6.0;
        for standing in &outcome.proxies {
            self.y += ROW;
            self.bar(outcome, standing);
        }
        let (x, bottom) = (self.x(1.0), self.y + 5.0);
        self.elements.push(format!(
            r#"<path d="M{x:.1} {top}V{bottom}" stroke="{FAINT}" stroke-dasharray="2 2"/>"#
        ));
    }

    fn bar(&mut self, outcome: &Outcome, standing: &Standing) {
        self.text(BARS_LEFT - 8.0, r#"text-anchor="end""#, &standing.name);
        let metric = outcome.headline();
        let value =
            standing.medians.get(&metric).map_or("void".into(), |&value| metric.show(value));
        self.text(WIDTH - MARGIN, &format!(r#"text-anchor="end" fill="{FAINT}""#), &value);
        let Some(ratio) = outcome.ratio(standing, metric) else { return };

        let (middle, width) = (self.y - 4.5, self.x(ratio.median) - BARS_LEFT);
        let (top, fill) = (middle - BAR / 2.0, colour(standing.kind));
        let (from, to) = (self.x(ratio.min), self.x(ratio.max));
        self.elements.extend([
            format!(r#"<rect x="{BARS_LEFT}" y="{top}" width="{width:.1}" height="{BAR}" fill="{fill}"/>"#),
            format!(r#"<path d="M{from:.1} {middle}H{to:.1}" stroke="{INK}"/>"#),
        ]);
        let weight = if standing.kind == Kind::Ringway { r#"font-weight="bold""# } else { "" };
        self.text(to.max(self.x(1.0)) + 8.0, weight, &format!("{:.2}×", ratio.median));
    }

    fn x(&self, ratio: f64) -> f64 {
        BARS_LEFT + BARS_WIDTH * (ratio / self.full_scale).min(1.0)
    }

    fn text(&mut self, x: f64, attributes: &str, text: &str) {
        let text = text.replace('&', "&amp;").replace('<', "&lt;").replace(char::is_control, " ");
        self.elements
            .push(format!(r#"<text x="{x:.1}" y="{}" {attributes}>{text}</text>"#, self.y));
    }
}

fn colour(kind: Kind) -> &'static str {
    match kind {
        Kind::Ringway => "#f08c2e",
        Kind::Haproxy => "#6b9fd4",
        Kind::Nginx => "#6fb79b",
        Kind::Caddy => "#a98fd0",
        Kind::Relay => "#cbd2d9",
    }
}
