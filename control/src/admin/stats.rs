//! Commands that show and clear statistics.

use std::io;

use ringway_config::AccessLevel::{Admin, Operator, User};
use ringway_config::{Address, Config};
use ringway_proxy::{Generation, Row, Stat};

use super::commands::{Answer, Call, Command, Run, find_backend};
use crate::stats::{self, Filter, Format, Omitted, Output, Process};
use crate::{executor, stored};

/// Rows that are cleared between two chances for the checks to run.
const CLEARED_PER_TURN: usize = 256;

pub const COMMANDS: &[Command] = &[
    Command {
        name: "show stat",
        arguments: "[domain proxy|resolvers] [<proxy>|<id> <type> <server-id>] [typed|json] [desc] [up|no-maint]",
        level: User,
        help: "print the figures of frontends, listeners, servers and backends",
        run: Run::Later(|call| Box::pin(show_stat(call))),
    },
    Command {
        name: "show info",
        arguments: "[typed|json] [desc] [float]",
        level: User,
        help: "print the process's limits and totals",
        run: Run::Now(|call| {
            let (format, [describes, floats]) = options(&call, &call.words, ["desc", "float"])?;
            let (process, mut text) = (Process::read(&call.session.running), Vec::new());
            stats::write_info(&mut text, &process, format, (describes, floats))
                .map_err(|error| error.to_string())?;
            Ok(String::from_utf8_lossy(&text).into_owned())
        }),
    },
    Command {
        name: "show load",
        arguments: "",
        level: User,
        help: "print each data core's connections and use of its CPU",
        run: Run::Now(|call| {
            let running = &call.session.running;
            let lines = (1..).zip(running.meter.read(&running.engine)).map(|(number, core)| {
                let (time, percent) = (core.cpu_time.as_millis(), 100.0 * core.busy);
                format!("{number},{},{},{time},{percent:.1}\n", core.connections, core.accepted)
            });
            Ok(lines.fold("# core,conn_cur,conn_tot,cpu_ms,cpu_pct\n".to_owned(), |text, line| {
                text + &line
            }))
        }),
    },
    Command {
        name: "show schema json",
        arguments: "",
        level: User,
        help: "print the schema of `show stat json` and `show info json`",
        run: Run::Now(|_| Ok(stats::SCHEMA.split_whitespace().chain(["\n"]).collect())),
    },
    Command {
        name: "show servers state",
        arguments: "[<backend>]",
        level: User,
        help: "print what a `server-state-file` holds",
        run: Run::Later(|call| {
            Box::pin(async move {
                let (generation, filter) = servers_of(&call)?;
                let edits = call.session.running.edits.borrow().clone();
                let write = move |out: Output| {
                    stored::write_states(out, filter.subjects(&generation), &edits)
                };
                stats::to_session(call.session, write).await
            })
        }),
    },
    Command {
        name: "show servers conn",
        arguments: "[<backend>]",
        level: User,
        help: "print each server's used and idle connections",
        run: Run::Later(|call| {
            Box::pin(async move {
                let (generation, filter) = servers_of(&call)?;
                let cores = call.session.running.engine.row().cores();
                let write = move |out: Output| write_connections(out, &generation, &filter, cores);
                stats::to_session(call.session, write).await
            })
        }),
    },
    Command {
        name: "dump stats-file",
        arguments: "",
        level: User,
        help: "print what a `stats-file` holds",
        run: Run::Later(|call| {
            let generation = call.session.running.engine.generation();
            Box::pin(stats::to_session(call.session, move |out| {
                stored::write_counts(out, &generation)
            }))
        }),
    },
    Command {
        name: "clear counters",
        arguments: "",
        level: Operator,
        help: "set the maxima back to zero",
        run: Run::Later(|call| Box::pin(clear(call, Row::clear_maxima))),
    },
    Command {
        name: "clear counters all",
        arguments: "",
        level: Admin,
        help: "set the maxima, and the counts of proxies and servers, back to zero",
        run: Run::Later(|call| Box::pin(clear(call, Row::clear))),
    },
];

async fn show_stat(call: Call<'_>) -> Answer {
    const FLAGS: [&str; 3] = ["desc", "up", "no-maint"];
    let (generation, mut filter) = (call.session.running.engine.generation(), Filter::default());
    let mut words = match &call.words[..] {
        ["domain", "proxy", rest @ ..] => rest,
        ["domain", "resolvers", rest @ ..] => {
            let (format, [describes]) = options(&call, rest, ["desc"])?;
            let all = call.session.running.discovery.figures();
            let write = move |out: Output| stats::write_nameservers(out, &all, format, describes);
            return stats::to_session(call.session, write).await;
        }
        ["domain", ..] => return Err("The domains are 'proxy' and 'resolvers'.".into()),
        all => all,
    };
    if let [proxy, kinds, id, rest @ ..] = words
        && let (Ok(kinds), Ok(id)) = (kinds.parse::<i64>(), id.parse::<i64>())
    {
        filter.proxy_id = proxy_id(&generation.config, proxy)?;
        (filter.kinds, filter.id, words) = (kinds.try_into().ok(), id.try_into().ok(), rest);
    }
    let (format, [describes, only_up, no_maintenance]) = options(&call, words, FLAGS)?;
    filter.omitted = match (only_up, no_maintenance) {
        (true, _) => Omitted::AllDown,
        (_, true) => Omitted::Maintenance,
        _ => Omitted::Nothing,
    };
    let locates = call.session.level >= Operator;
    let write = move |out: Output| {
        stats::write_subjects(out, (&generation, &filter), format, (describes, locates))
    };
    stats::to_session(call.session, write).await
}

/// `None` stands for every proxy.
fn proxy_id(config: &Config, word: &str) -> Result<Option<u32>, String> {
    let frontend = || config.frontends.iter().find(|each| each.name == word).map(|each| each.id);
    let named = frontend().or_else(|| Some(config.backends[config.find_backend(word)?].id));
    match named.or(word.parse().ok()) {
        None if word != "-1" => Err("No such proxy.".into()),
        id => Ok(id),
    }
}

/// The format that `words` name, and which of the `flags` are among them.
fn options<const N: usize>(
    call: &Call,
    words: &[&str],
    flags: [&str; N],
) -> Result<(Format, [bool; N]), String> {
    let mut format = Format::Plain;
    for word in words.iter().filter(|word| !flags.contains(word)) {
        format = match *word {
            "typed" => Format::Typed,
            "json" => Format::Json,
            _ => return Err(call.usage()),
        };
    }
    Ok((format, flags.map(|flag| words.contains(&flag))))
}

/// The servers of the backend that the call names by its name or its ID, or else of all.
fn servers_of(call: &Call) -> Result<(std::sync::Arc<Generation>, Filter), String> {
    let generation = call.session.running.engine.generation();
    let config = &generation.config;
    let index = match call.words[..] {
        [] => None,
        [word] => Some(
            find_backend(config, word).or_else(|_| find_backend(config, &format!("#{word}")))?,
        ),
        _ => return Err(call.usage()),
    };
    let proxy_id = index.map(|index| config.backends[index].id);
    Ok((generation, Filter { proxy_id, kinds: Some(4), ..Filter::default() }))
}

fn write_connections(
    out: Output,
    generation: &Generation,
    filter: &Filter,
    cores: usize,
) -> io::Result<()> {
    writeln!(
        out,
        "# bkname/svname bkid/svid addr port - purge_delay served used_cur used_max idle_lim idle_cur idle_per_thr[{cores}]"
    )?;
    for (subject, server) in
        filter.subjects(generation).filter_map(|each| Some((each, each.server()?)))
    {
        let ((backend, id, _), row) = (subject.proxy(), subject.row);
        let (ip, port) = match server.address {
            Address::Inet(address) => (address.ip().to_string(), address.port()),
            _ => ("-".into(), 0),
        };
        let (delay, used) = (server.pool_purge_delay.as_millis(), row.gauge(Stat::Active));
        let limit = server.pool_max_conn.map_or(-1, i64::from);
        write!(out, "{backend}/{} {id}/{} {ip} {port} - {delay} ", server.name, server.id)?;
        write!(out, "{used} {used} {} {limit} {}", row.most_active(), row.gauge(Stat::Idle))?;
        (0..cores).try_for_each(|core| {
            write!(out, " {}", row.of_core(core)[Stat::Idle as usize].get())
        })?;
        writeln!(out)?;
    }
    Ok(())
}

/// It stays on the control core, which alone may adjust a row.
async fn clear(call: Call<'_>, clear: fn(&Row)) -> Answer {
    let (engine, mut rows) = (&call.session.running.engine, Vec::new());
    engine.row().clear_maxima();
    engine.generation().visit_rows(|_, row| rows.push(row.clone()));
    for rows in rows.chunks(CLEARED_PER_TURN) {
        rows.iter().for_each(clear);
        executor::pause().await;
    }
    Ok(String::new())
}
