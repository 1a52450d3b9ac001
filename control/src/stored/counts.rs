//! The `stats-file`: HAProxy's format, between two comments that give its version and its end.

use std::collections::HashMap;
use std::io;

use ringway_proxy::{Generation, Kind, Stat};

use crate::stats::Output;

const OPENING: &str = "// ringway stats-file ";
const VERSION: &str = "1";
const CLOSING: &str = "// end";

/// The counts that have a column of HAProxy's. The others go by their own names.
const COLUMNS: &[(Stat, &str)] = &[
    (Stat::Total, "stot"),
    (Stat::Requests, "req_tot"),
    (Stat::BytesIn, "bin"),
    (Stat::BytesOut, "bout"),
    (Stat::DeniedRequests, "dreq"),
    (Stat::DeniedResponses, "dresp"),
    (Stat::RequestErrors, "ereq"),
    (Stat::ConnectErrors, "econ"),
    (Stat::ResponseErrors, "eresp"),
    (Stat::Retries, "wretr"),
    (Stat::Redispatches, "wredis"),
    (Stat::CheckFailures, "chkfail"),
    (Stat::Downs, "chkdown"),
    (Stat::Balanced, "lbtot"),
    (Stat::Responses1xx, "hrsp_1xx"),
    (Stat::Responses2xx, "hrsp_2xx"),
    (Stat::Responses3xx, "hrsp_3xx"),
    (Stat::Responses4xx, "hrsp_4xx"),
    (Stat::Responses5xx, "hrsp_5xx"),
    (Stat::ResponsesOther, "hrsp_other"),
    (Stat::ClientAborts, "cli_abrt"),
    (Stat::ServerAborts, "srv_abrt"),
    (Stat::Intercepted, "intercepted"),
    (Stat::DeniedConnections, "dcon"),
    (Stat::DeniedSessions, "dses"),
    (Stat::FailedRewrites, "wrew"),
    (Stat::Connects, "connect"),
    (Stat::Reuses, "reuse"),
];

/// By whether it is on the server side, and its guid.
#[derive(Default)]
pub struct Counts(HashMap<(bool, String), Vec<(Stat, u64)>>);

impl Counts {
    /// Adds them to the rows. With `spares_filed`, not to those that an `shm-stats-file` has filled.
    pub fn apply(&self, generation: &Generation, spares_filed: bool) {
        generation.visit_rows(|object, row| {
            let guid = object.guid.filter(|_| !(spares_filed && row.is_filed()));
            let found =
                guid.and_then(|guid| self.0.get(&(is_server_side(object.kind), guid.into())));
            found.into_iter().flatten().for_each(|&(stat, amount)| row.adjust(stat, amount));
        });
    }
}

pub fn write_counts(out: Output, generation: &Generation) -> io::Result<()> {
    let stats = || Stat::ALL.iter().filter(|(stat, _)| stat.accumulates());
    let name = |&(stat, own): &(Stat, &'static str)| {
        COLUMNS.iter().find(|(known, _)| *known == stat).map_or(own, |(_, column)| column)
    };
    let names: String = stats().flat_map(|stat| [name(stat), ","]).collect();
    writeln!(out, "{OPENING}{VERSION}")?;
    for (heading, side) in [("#fe", false), ("#be", true)] {
        let mut outcome = writeln!(out, "{heading} guid,{names}");
        generation.visit_rows(|object, row| {
            if let Some(guid) =
                object.guid.filter(|_| outcome.is_ok() && is_server_side(object.kind) == side)
            {
                let totals: String =
                    stats().map(|&(stat, _)| format!("{},", row.total(stat))).collect();
                outcome = writeln!(out, "{guid},{totals}");
            }
        });
        outcome?;
    }
    writeln!(out, "{CLOSING}")
}

/// What it does not know, such as a column or a section, it passes over.
pub(super) fn parse(text: &str) -> Result<Counts, String> {
    match text.lines().next().and_then(|line| line.strip_prefix(OPENING)) {
        Some(VERSION) if !text.trim_end().ends_with(CLOSING) => {
            return Err("it is cut short".into());
        }
        Some(VERSION) => {}
        Some(other) => {
            return Err(format!(
                "it has format version {}, and this release reads {VERSION}",
                other.escape_debug()
            ));
        }
        None if text
            .lines()
            .any(|line| line.starts_with("#fe guid,") || line.starts_with("#be guid,")) => {}
        None => return Err("it is no output of `dump stats-file`".into()),
    }
    let (mut counts, mut section) = (Counts::default(), None);
    for line in text.lines().filter(|line| !line.starts_with("//")) {
        let mut cells = line.split(',');
        match (cells.next().unwrap_or_default(), &section) {
            (heading @ ("#fe guid" | "#be guid"), _) => {
                section = Some((heading == "#be guid", cells.map(stat_named).collect::<Vec<_>>()));
            }
            (heading, _) if heading.starts_with('#') => section = None,
            (guid, Some((side, stats))) => {
                let values =
                    stats.iter().zip(cells).filter_map(|(stat, cell)| stat.zip(cell.parse().ok()));
                counts
                    .0
                    .entry((*side, guid.into()))
                    .or_insert_with(|| values.filter(|&(_, value)| value > 0).collect());
            }
            _ => {}
        }
    }
    Ok(counts)
}

fn stat_named(name: &str) -> Option<Stat> {
    let column = COLUMNS.iter().find(|(_, column)| *column == name).map(|&(stat, _)| stat);
    column.or_else(|| Stat::named(name)).filter(|stat| stat.accumulates())
}

fn is_server_side(kind: Kind) -> bool {
    matches!(kind, Kind::Backend | Kind::Server)
}
