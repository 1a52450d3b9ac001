//! The layout of `ringway top`.

use std::cmp::Reverse;

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, Paragraph, Row, Table};

use super::Screen;
use crate::units::scaled;

/// What the servers can be sorted by. The first puts those that are down on top.
pub const ORDERS: [(&str, &str); 5] = [
    ("state", ""),
    ("rate", "rate"),
    ("streams", "scur"),
    ("response time", "rtime"),
    ("5xx", "hrsp_5xx"),
];

/// Headings, and the columns of `show stat` under them.
type Columns = [(&'static str, &'static str)];

const FRONTENDS: &Columns = &[
    ("conns", "scur"),
    ("conn/s", "rate"),
    ("req/s", "req_rate"),
    ("requests", "req_tot"),
    ("4xx", "hrsp_4xx"),
    ("5xx", "hrsp_5xx"),
    ("errors", "ereq"),
    ("in", "bin"),
    ("out", "bout"),
];
const SERVERS: &Columns = &[
    ("check", "check_status"),
    ("weight", "weight"),
    ("streams", "scur"),
    ("rate/s", "rate"),
    ("total", "stot"),
    ("resp ms", "rtime"),
    ("5xx", "hrsp_5xx"),
    ("errors", "econ"),
    ("out", "bout"),
];

const CORE_WIDTH: usize = 38;
const BAR_WIDTH: usize = 12;
/// A table's border and headings.
const TABLE_FRAME: usize = 3;

/// The lines that it takes to show everything.
pub fn height(screen: &Screen, width: u16) -> usize {
    1 + core_lines(screen, width).len() + 2 + 2 * TABLE_FRAME + screen.stats.rows.len()
}

pub fn draw(frame: &mut Frame, screen: &mut Screen) {
    let (area, stats) = (frame.area(), &screen.stats);
    let (frontends, mut servers): (Vec<_>, Vec<_>) =
        stats.rows.iter().partition(|row| stats.cell(row, "type") == "0");
    let (order, column) = ORDERS[screen.order];
    servers.sort_by_cached_key(|row| match column {
        "" => Reverse(u64::from(stats.cell(row, "status").starts_with("DOWN"))),
        _ => Reverse(stats.cell(row, column).parse().unwrap_or(0)),
    });
    let cores = core_lines(screen, area.width);
    // Where all does not fit, cores and frontends each get at most a third.
    let is_roomy = height(screen, area.width) <= area.height.into();
    let most = usize::from(if is_roomy { area.height } else { area.height / 3 });
    let lines = |wanted: usize| Constraint::Length(wanted.min(most) as u16);
    let parts = [
        lines(1),
        lines(cores.len() + 2),
        lines(frontends.len() + TABLE_FRAME),
        Constraint::Fill(1),
    ];
    let [top, core_area, frontend_area, server_area] = Layout::vertical(parts).areas(area);
    let visible = usize::from(server_area.height).saturating_sub(TABLE_FRAME);
    let skipped = screen.skipped.min(servers.len().saturating_sub(visible));

    frame.render_widget(heading(screen), top);
    frame.render_widget(Paragraph::new(cores).block(Block::bordered().title(" Cores ")), core_area);
    table(
        frame,
        frontend_area,
        screen,
        (FRONTENDS, &frontends),
        Block::bordered().title(" Frontends "),
    );
    let block = Block::bordered()
        .title(format!(" Servers ({}), by {order} ", servers.len()))
        .title_bottom(Line::from(" q quit   s sort   ↑↓ scroll ").right_aligned());
    table(frame, server_area, screen, (SERVERS, &servers[skipped..]), block);
    screen.skipped = skipped;
}

fn heading(screen: &Screen) -> Line<'static> {
    let field = |name| {
        screen
            .info
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
            .unwrap_or("?")
    };
    match &screen.fault {
        Some(fault) => Line::from(fault.lines().next().unwrap_or_default().to_owned()).red(),
        None => Line::from(vec![
            format!(" Ringway {} on {}", field("Version"), field("node")).bold(),
            format!(
                "   up {}   {} of {} connections   {} reloads",
                field("Uptime"),
                field("CurrConns"),
                field("Maxconn"),
                field("Reloads")
            )
            .into(),
        ]),
    }
}

fn core_lines(screen: &Screen, width: u16) -> Vec<Line<'static>> {
    let core = |row: &Vec<String>| {
        let cell = |name| screen.cores.cell(row, name);
        let percent: f64 = cell("cpu_pct").parse().unwrap_or(0.0);
        let filled = ((percent / 100.0 * BAR_WIDTH as f64).round() as usize).min(BAR_WIDTH);
        [
            Span::from(format!("{:>3} ", cell("core"))),
            "█".repeat(filled).fg(if percent < 80.0 { Color::Green } else { Color::Red }),
            "░".repeat(BAR_WIDTH - filled).dark_gray(),
            format!("{percent:>4.0}% {:>6} conns    ", short(cell("conn_cur"))).into(),
        ]
    };
    let per_line = (usize::from(width.saturating_sub(2)) / CORE_WIDTH).max(1);
    screen.cores.rows.chunks(per_line).map(|rows| rows.iter().flat_map(core).collect()).collect()
}

fn table(
    frame: &mut Frame,
    area: Rect,
    screen: &Screen,
    (columns, rows): (&Columns, &[&Vec<String>]),
    block: Block,
) {
    let row = |row: &&Vec<String>| {
        let cell = |name| screen.stats.cell(row, name);
        let name = match cell("type") {
            "0" => cell("pxname").into(),
            _ => format!("{}/{}", cell("pxname"), cell("svname")),
        };
        let color = match cell("status") {
            "UP" | "OPEN" => Color::Green,
            "no check" => Color::Reset,
            status if status.starts_with("DOWN") => Color::Red,
            _ => Color::Yellow,
        };
        let figures =
            columns.iter().map(|&(_, name)| Line::from(short(cell(name))).right_aligned());
        Row::new(
            [Line::from(name), Line::from(cell("status").to_owned()).fg(color)]
                .into_iter()
                .chain(figures),
        )
    };
    let headings = columns.iter().map(|&(heading, _)| Line::from(heading).right_aligned());
    let headings = Row::new(["name".into(), "state".into()].into_iter().chain(headings)).bold();
    let widths =
        [Constraint::Min(16)].into_iter().chain((0..=columns.len()).map(|_| Constraint::Max(8)));
    let rows = rows.iter().take(area.height.into()).map(row);
    frame.render_widget(Table::new(rows, widths).header(headings).block(block), area);
}

fn short(cell: &str) -> String {
    cell.parse().map_or_else(|_| cell.into(), scaled)
}
