//! The exporter: HAProxy's metrics under their own names, and Ringway's under `ringway_`.

use std::fmt::{self, Display};
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use ringway_proxy::{Histogram, Kind, Stat};
use ringway_tables::Table;

use super::columns::{Column, FIXED, MODULES};
use super::fields::{Field, Value};
use super::service::{Response, parameters};
use super::{Filter, Omitted, Output, Process, Subject, certificates};
use crate::VERSION;

const SCOPES: [&str; 9] = [
    "global",
    "frontend",
    "listener",
    "backend",
    "server",
    "sticktable",
    "resolver",
    "certificate",
    "jwks",
];
const KINDS: [Kind; 4] = [Kind::Frontend, Kind::Listener, Kind::Backend, Kind::Server];

const SERVER_STATES: &[&str] = &["DOWN", "UP", "MAINT", "DRAIN", "NOLB"];
const CHECK_STATES: &[&str] = &[
    "HANA", "SOCKERR", "L4OK", "L4TOUT", "L4CON", "L6OK", "L6TOUT", "L6RSP", "L7TOUT", "L7RSP",
    "L7OK", "L7OKC", "L7STS", "PROCERR", "PROCTOUT", "PROCOK",
];

/// A metric's name, kind and help.
pub(super) type Family = (&'static str, &'static str, &'static str);
type TableMetric = (Family, fn(&Table) -> Option<u64>);

const TABLE_METRICS: [TableMetric; 5] = [
    (("haproxy_sticktable_size", "gauge", "The most entries"), |it| Some(it.config.size.into())),
    (("haproxy_sticktable_used", "gauge", "Entries in use"), |it| Some(it.used().into())),
    (
        (
            "ringway_sticktable_evictions_total",
            "counter",
            "Entries that made room before their time",
        ),
        |it| Some(it.evictions()),
    ),
    (
        ("ringway_sticktable_refusals_total", "counter", "Keys and changes that found no room"),
        |it| Some(it.refusals()),
    ),
    (
        ("ringway_sticktable_store_up", "gauge", "Whether an aggregated table reaches its store"),
        |it| it.config.aggregate.as_ref().map(|_| it.is_store_up.load(Relaxed).into()),
    ),
];

const ERRAND_METRICS: [(Stat, &str, &str); 7] = [
    (Stat::SpoeEvents, "spoe_events", "Events and groups of messages for its SPOE agents"),
    (Stat::SpoeErrors, "spoe_errors", "SPOE events and groups that got no answer"),
    (Stat::SpoeTimeouts, "spoe_timeouts", "SPOE events and groups that got no answer in time"),
    (Stat::AuthRefusals, "auth_refusals", "Answers to forward-auth that were no 2xx"),
    (Stat::AuthFailures, "auth_failures", "Questions of forward-auth that got no answer"),
    (Stat::Mirrored, "mirrored", "Mirrored requests that were answered"),
    (Stat::MirrorDrops, "mirror_drops", "Mirrored requests that were dropped or failed"),
];

/// What the query asks for.
#[derive(Default)]
struct Query {
    scopes: Vec<&'static str>,
    filter: Filter,
    has_modules: bool,
    /// From `metrics=`: the only ones to show, if there are any; and those to leave out.
    wanted: Vec<String>,
    unwanted: Vec<String>,
}

pub fn respond(process: Process, target: &[u8]) -> Response {
    match Query::parse(target.splitn(2, |&byte| byte == b'?').nth(1).unwrap_or_default()) {
        Ok(query) => Response::streamed("text/plain; version=0.0.4; charset=utf-8", move |out| {
            Exporter { out, query: &query }.write(&process)
        }),
        Err(cause) => Response::plain(400, cause),
    }
}

impl Query {
    fn parse(text: &[u8]) -> Result<Self, String> {
        let (mut query, mut scopes) = (Self::default(), None::<Vec<_>>);
        for (name, value) in parameters(text) {
            match (&*name, value.as_deref()) {
                ("scope", Some("")) => scopes = Some(Vec::new()),
                ("scope", Some("*")) => scopes = Some(SCOPES.into()),
                ("scope", value) => {
                    let known = SCOPES.into_iter().find(|&scope| Some(scope) == value);
                    let known = known.ok_or_else(|| {
                        format!("`scope` takes `*` or one of: {}.", SCOPES.join(", "))
                    })?;
                    scopes.get_or_insert_default().push(known);
                }
                ("metrics", None) => return Err("`metrics` takes a list of names.".into()),
                ("metrics", Some(names)) => {
                    for name in names.split(',').filter(|name| !name.is_empty()) {
                        match name.strip_prefix('-') {
                            Some(name) => query.unwanted.push(name.into()),
                            None => query.wanted.push(name.into()),
                        }
                    }
                }
                ("no-maint", _) => query.filter.omitted = Omitted::Maintenance,
                ("extra-counters", _) => query.has_modules = true,
                _ => {}
            }
        }
        Ok(Self { scopes: scopes.unwrap_or(SCOPES.into()), ..query })
    }
}

struct Exporter<'a> {
    out: Output<'a>,
    query: &'a Query,
}

impl Exporter<'_> {
    fn write(&mut self, process: &Process) -> io::Result<()> {
        let query = self.query;
        if query.scopes.contains(&"global") {
            self.process(process)?;
            process.acme.iter().try_for_each(|figures| self.acme(figures))?;
            for (family, samples) in super::telemetry::metrics(process) {
                self.family(family, samples.into_iter().map(|(labels, it)| (labels, it.into())))?;
            }
        }
        let scopes = KINDS.into_iter().zip(&SCOPES[1..]);
        for (kind, scope) in scopes.filter(|(_, scope)| query.scopes.contains(scope)) {
            let subjects =
                query.filter.subjects(&process.generation).filter(|each| each.kind() == kind);
            let subjects: Vec<_> = subjects.map(|subject| (labels(&subject), subject)).collect();
            if subjects.is_empty() {
                continue;
            }
            let columns = FIXED.iter().chain(MODULES.iter().filter(|_| query.has_modules));
            let columns: Vec<_> = columns.filter(|column| is_exported(column, kind)).collect();
            for family in columns.chunk_by(|one, other| one.field.metric == other.field.metric) {
                let name = format!("haproxy_{scope}_{}", family[0].field.metric);
                if self.open(&name, kind_of(&family[0].field), family[0].field.help)? {
                    for (labels, subject) in &subjects {
                        family
                            .iter()
                            .try_for_each(|column| self.column(&name, labels, subject, column))?;
                    }
                }
            }
            self.histograms(kind, &subjects)?;
            for (stat, name, help) in ERRAND_METRICS.into_iter().filter(|_| kind == Kind::Backend) {
                let totals = subjects
                    .iter()
                    .map(|(labels, it)| (format!("{{{labels}}}"), it.row.total(stat).into()));
                self.family((&format!("ringway_backend_{name}_total"), "counter", help), totals)?;
            }
        }
        if query.scopes.contains(&"sticktable") {
            self.tables(&process.generation.tables)?;
        }
        if query.scopes.contains(&"certificate") {
            for (family, measure) in certificates::METRICS {
                let all = process.generation.program.tls.store().certificates();
                let label = |name| format!("{{certificate=\"{}\"}}", quoted(name));
                self.family(family, all.filter_map(|own| Some((label(&own.name), measure(own)?))))?;
            }
        }
        if query.scopes.contains(&"jwks") {
            for (family, measure) in super::key_sets::METRICS {
                let all = process.generation.program.key_sets();
                let label = |name| format!("{{jwks=\"{}\"}}", quoted(name));
                self.family(family, all.map(|(name, set)| (label(name), measure(set).into())))?;
            }
        }
        self.nameservers(process)
    }

    fn acme(&mut self, own: &crate::acme::Figures) -> io::Result<()> {
        let orders = [("issued", own.issued), ("failed", own.failed)];
        self.family(
            ("ringway_acme_orders_total", "counter", "Attempts to get a certificate"),
            orders.map(|(name, count)| (format!("{{outcome=\"{name}\"}}"), count.into())),
        )?;
        self.family(
            ("ringway_acme_bad_nonces_total", "counter", "Requests sent again with a new nonce"),
            [(String::new(), own.bad_nonces.into())],
        )?;
        self.family(
            (
                "ringway_acme_failed_saves_total",
                "counter",
                "Keys and certificates that were not written",
            ),
            [(String::new(), own.failed_saves.into())],
        )?;
        let sample = |(name, count): &(String, u32)| {
            (format!("{{certificate=\"{}\"}}", quoted(name)), (*count).into())
        };
        self.family(
            (
                "ringway_acme_consecutive_failures",
                "gauge",
                "Orders that have failed since the last that did not",
            ),
            own.failures.iter().map(sample),
        )
    }

    fn nameservers(&mut self, process: &Process) -> io::Result<()> {
        let is_wanted = self.query.scopes.contains(&"resolver");
        for (at, (name, help)) in crate::discovery::COUNTS.iter().enumerate().filter(|_| is_wanted)
        {
            let samples = process.nameservers.iter().map(|own| {
                let (section, name) = (&own.section, &own.nameserver);
                (format!("{{resolver=\"{section}\",nameserver=\"{name}\"}}"), own.counts[at].into())
            });
            self.family((&format!("haproxy_resolver_{name}"), "gauge", help), samples)?;
        }
        Ok(())
    }

    /// Begins a family of metrics, if it is wanted.
    fn open(&mut self, name: &str, kind: &str, help: &str) -> io::Result<bool> {
        let has = |names: &[String]| names.iter().any(|each| each == name);
        if has(&self.query.unwanted) || !(self.query.wanted.is_empty() || has(&self.query.wanted)) {
            return Ok(false);
        }
        writeln!(self.out, "# HELP {name} {help}.\n# TYPE {name} {kind}").map(|()| true)
    }

    fn process(&mut self, process: &Process) -> io::Result<()> {
        for (entry, value) in process.entries().filter(|(entry, _)| !entry.field.metric.is_empty())
        {
            let name = format!("haproxy_process_{}", entry.field.metric);
            self.family(
                (&name, kind_of(&entry.field), entry.field.help),
                [(String::new(), value)],
            )?;
        }
        let version = [(format!("{{version=\"{VERSION}\"}}"), Value::Count(1))];
        self.family(("haproxy_process_build_info", "gauge", "Ringway's version"), version)?;
        let each_core = |read: fn(&super::load::CoreLoad) -> Value| {
            (1..)
                .zip(&process.cores)
                .map(move |(number, core)| (format!("{{core=\"{number}\"}}"), read(core)))
        };
        self.family(
            ("ringway_core_cpu_seconds_total", "counter", "CPU time that a data core has used"),
            each_core(|core| core.cpu_time.into()),
        )?;
        self.family(
            ("ringway_core_connections", "gauge", "Open client connections of a data core"),
            each_core(|core| core.connections.into()),
        )?;
        self.family(
            (
                "ringway_core_served_connections_total",
                "counter",
                "Client connections that a data core has taken",
            ),
            each_core(|core| core.accepted.into()),
        )?;
        self.family(
            ("ringway_reloads_total", "counter", "Reloads taken up in place"),
            [(String::new(), process.reloads.into())],
        )?;
        self.family(
            ("ringway_httpclient_requests_total", "counter", "Requests of the control core"),
            process.own_requests.map(|(name, n)| (format!("{{outcome=\"{name}\"}}"), n.into())),
        )?;
        self.extensions(process)?;
        self.family(
            ("ringway_panics_total", "counter", "Connections closed by a fault in Ringway"),
            [(String::new(), process.row.total(Stat::Panics).into())],
        )
    }

    /// Each only where the configuration uses it.
    fn extensions(&mut self, process: &Process) -> io::Result<()> {
        if let Some(scripts) = &process.generation.program.scripts {
            for (stat, name, help) in [
                (
                    Stat::LuaCalls,
                    "ringway_lua_calls_total",
                    "Runs of Lua functions that have ended",
                ),
                (Stat::LuaErrors, "ringway_lua_errors_total", "Runs of Lua functions that failed"),
                (
                    Stat::LuaTimeouts,
                    "ringway_lua_timeouts_total",
                    "Runs of Lua functions that took too long",
                ),
            ] {
                self.family(
                    (name, "counter", help),
                    [(String::new(), process.row.total(stat).into())],
                )?;
            }
            let bytes = [(String::new(), (scripts.used_bytes() as u64).into())];
            self.family(
                ("ringway_lua_memory_bytes", "gauge", "The memory of all Lua states"),
                bytes,
            )?;
        }
        if !process.generation.config.mailers.is_empty() {
            self.family(
                ("ringway_mail_alerts_total", "counter", "Mail alerts, once for each mailer"),
                process.mails.map(|(name, n)| (format!("{{outcome=\"{name}\"}}"), n.into())),
            )?;
        }
        Ok(())
    }

    fn tables(&mut self, tables: &[Arc<Table>]) -> io::Result<()> {
        TABLE_METRICS.iter().try_for_each(|&(family, read)| {
            let sample = |table: &Arc<Table>| {
                let (name, kind) = (&table.config.name, table.config.key.name());
                Some((format!("{{name=\"{name}\",type=\"{kind}\"}}"), read(table)?.into()))
            };
            self.family(family, tables.iter().filter_map(sample))
        })
    }

    fn family(
        &mut self,
        (name, kind, help): (&str, &str, &str),
        samples: impl IntoIterator<Item = (String, Value)>,
    ) -> io::Result<()> {
        if self.open(name, kind, help)? {
            for (labels, value) in samples {
                writeln!(self.out, "{name}{labels} {}", Sample(value))?;
            }
        }
        Ok(())
    }

    fn column(
        &mut self,
        name: &str,
        labels: &str,
        subject: &Subject,
        column: &Column,
    ) -> io::Result<()> {
        let checks = || {
            subject.members().filter_map(|each| each.report()).map(|report| report.status.code())
        };
        let (states, found): (&[&str], Vec<&str>) = match (column.field.name, subject.kind()) {
            ("status", Kind::Frontend) => {
                (&["DOWN", "UP"], vec![if subject.state() == "OPEN" { "UP" } else { "DOWN" }])
            }
            ("status", Kind::Listener) => (&["WAITING", "OPEN", "FULL"], vec![subject.state()]),
            ("status", Kind::Backend) => (&["DOWN", "UP"], vec![subject.state()]),
            ("status" | "agg_server_status" | "agg_server_check_status", _) => {
                (SERVER_STATES, subject.members().map(|each| each.state()).collect())
            }
            ("check_status", _) if !subject.is_checked() => return Ok(()),
            ("agent_status", _) if subject.agent().is_none() => return Ok(()),
            ("agent_status", _) => (
                CHECK_STATES,
                subject.agent_report().map(|own| own.status.code()).into_iter().collect(),
            ),
            ("check_status" | "agg_check_status", _) => (CHECK_STATES, checks().collect()),
            (field, _) => {
                return match (field.strip_prefix("hrsp_"), column.read(subject)) {
                    (Some(_), Value::Absent) => Ok(()),
                    (Some(code), value) => {
                        writeln!(self.out, "{name}{{{labels},code=\"{code}\"}} {value}")
                    }
                    (None, value) => writeln!(self.out, "{name}{{{labels}}} {}", Sample(value)),
                };
            }
        };
        states.iter().try_for_each(|state| {
            let count = found.iter().filter(|&each| each == state).count();
            writeln!(self.out, "{name}{{{labels},state=\"{state}\"}} {count}")
        })
    }

    fn histograms(&mut self, kind: Kind, subjects: &[(String, Subject)]) -> io::Result<()> {
        let (name, help) = match kind {
            Kind::Frontend => (
                "ringway_frontend_request_duration_seconds",
                "From a request's first byte to the end of its response",
            ),
            Kind::Backend => (
                "ringway_backend_response_duration_seconds",
                "From having a server connection to having the response's head",
            ),
            _ => return Ok(()),
        };
        if !self.open(name, "histogram", help)? {
            return Ok(());
        }
        for (labels, subject) in subjects {
            let Histogram { cumulative: [bounded @ .., count], sum } = subject.row.histogram();
            if count == 0 && !subject.is_http() {
                continue;
            }
            for (bound, below) in Histogram::BOUNDS_MICROS.into_iter().zip(bounded) {
                writeln!(
                    self.out,
                    "{name}_bucket{{{labels},le=\"{}\"}} {below}",
                    bound as f64 / 1e6
                )?;
            }
            writeln!(self.out, "{name}_bucket{{{labels},le=\"+Inf\"}} {count}")?;
            writeln!(self.out, "{name}_sum{{{labels}}} {}", sum.as_secs_f64())?;
            writeln!(self.out, "{name}_count{{{labels}}} {count}")?;
        }
        Ok(())
    }
}

fn is_exported(column: &Column, kind: Kind) -> bool {
    let is_redundant =
        kind == Kind::Server && ["act", "bck", "req_tot"].contains(&column.field.name);
    column.is_for(kind) && !column.field.metric.is_empty() && !is_redundant
}

fn kind_of(field: &Field) -> &'static str {
    if &field.tags[1..2] == "C" { "counter" } else { "gauge" }
}

pub(super) fn quoted(text: &str) -> String {
    text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n")
}

fn labels(subject: &Subject) -> String {
    let proxy = format!("proxy=\"{}\"", quoted(subject.proxy().0));
    match subject.kind() {
        Kind::Listener => format!("{proxy},listener=\"{}\"", quoted(&subject.name())),
        Kind::Server => format!("{proxy},server=\"{}\"", quoted(&subject.name())),
        _ => proxy,
    }
}

/// Times are in seconds.
struct Sample(Value);

impl Display for Sample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Value::Absent | Value::Text(_) => f.write_str("NaN"),
            Value::Time(time) => write!(f, "{:.6}", time.as_secs_f64()),
            value => write!(f, "{value:#}"),
        }
    }
}
