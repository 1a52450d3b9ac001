//! What scripts can learn of proxies and servers from the configuration alone.

use std::sync::Arc;

use ringway_config::{Address, Backend, Config, Server};
use ringway_lua::{Answer, Args, Op, Value};

use super::{Scripts, lock};

/// The most subscriptions to one server, and to all servers.
const MAX_WATCHERS: usize = 4096;

pub fn answer(config: &Config, scripts: &Scripts, op: Op, args: Args) -> Option<Answer> {
    let answer: fn(&Config, &Scripts, Args) -> Answer = match op {
        Op::Proxies => |config, _, args| Ok(proxies(config, args.has(0).then(|| args.flag(0)))),
        Op::Proxy => |config, _, args| Ok(proxy(config, &args.text(0)?, args.flag(1)).into()),
        Op::Servers => |config, _, args| {
            let all = backend(config, args)?.into_iter().flat_map(|own| &own.servers);
            Ok(all.filter(|server| !server.is_deleted).map(|server| server.name.as_str()).collect())
        },
        Op::Listeners => |config, _, args| Ok(listeners(config, &args.text(0)?)),
        Op::Server => |config, scripts, args| {
            Ok(server(config, args)?
                .map(|(backend, server)| describe(scripts, backend, server))
                .into())
        },
        Op::Trackers => trackers,
        Op::Mailers => {
            |config, _, args| Ok(backend(config, args)?.and_then(|own| mailers(config, own)).into())
        }
        Op::WatchServers => |_, scripts, args| {
            let (name, mut watchers) = (args.text(1).unwrap_or_default(), lock(&scripts.watchers));
            let own = watchers.entry(name).or_default();
            own.retain(|mailbox| mailbox.strong_count() > 0);
            (own.len() < MAX_WATCHERS).then_some(()).ok_or("there are too many subscriptions")?;
            own.push(Arc::downgrade(&args.object(0)?));
            Ok(Value::Nil)
        },
        _ => return None,
    };
    Some(answer(config, scripts, args))
}

/// The figures that there are during a load.
pub fn before_traffic(config: &Config, scripts: &Scripts, op: Op, args: Args) -> Option<Answer> {
    let answer: fn(&Config, Args) -> Answer = match op {
        Op::Info => return Some(Ok(Value::Record(scripts.plain_info(config)))),
        Op::Stats => |config, args| {
            let servers = backend(config, args.rest(1))?.into_iter().flat_map(|own| &own.servers);
            let usable = |is_backup| {
                servers.clone().filter(|own| own.takes_traffic() && own.backup == is_backup).count()
            };
            Ok(match args.text(3).as_deref() {
                Ok("act") => usable(false).into(),
                Ok("bck") => usable(true).into(),
                Ok(_) => Value::Int(0),
                Err(_) => Value::record([
                    ("pxname", args.get(1).clone()),
                    ("svname", args.get(2).clone()),
                ]),
            })
        },
        Op::TableInfo => |config, args| {
            let table = config.table_names.get(&args.text(0)?).map(|&index| &config.tables[index]);
            Ok(table.map(|table| Scripts::table_info(table, 0)).into())
        },
        Op::TableEntry => |_, _| Ok(Value::Nil),
        Op::TablePage => |_, _| Ok(Value::record([("entries", Value::List(Vec::new()))])),
        _ => return None,
    };
    Some(answer(config, args))
}

impl Scripts {
    /// What `core.get_info` gives where it cannot wait for the control core.
    pub fn plain_info(&self, config: &Config) -> Vec<(std::borrow::Cow<'static, str>, Value)> {
        let node = config.global.node.clone().unwrap_or_else(ringway_config::host_name);
        vec![
            ("Name".into(), "Ringway".into()),
            ("Version".into(), ringway_config::HAPROXY_VERSION.into()),
            ("Pid".into(), std::process::id().into()),
            ("Nbthread".into(), self.cores.into()),
            ("node".into(), node.into()),
        ]
    }

    /// What `StickTable:info` gives.
    pub fn table_info(table: &ringway_config::StickTable, used: u32) -> Value {
        let period = |own: &ringway_config::Stored| {
            if own.datum.is_rate() { own.period_ms.into() } else { Value::Int(-1) }
        };
        Value::record([
            ("type", table.key.name().into()),
            ("length", table.key_bytes().into()),
            ("size", table.size.into()),
            ("used", used.into()),
            ("nopurge", table.nopurge.into()),
            ("expire", table.expire.map_or(0, |time| time.as_millis() as u64).into()),
            (
                "data",
                Value::Record(
                    table.stored.iter().map(|own| (own.datum.name().into(), period(own))).collect(),
                ),
            ),
        ])
    }
}

/// With `None`, each name once.
fn proxies(config: &Config, wants_backends: Option<bool>) -> Value {
    let is_listed = |name: &str| wants_backends.is_some() || config.find_backend(name).is_none();
    let frontends = config.frontends.iter().filter(|own| !own.disabled && is_listed(&own.name));
    let backends = config.backends.iter().filter(|own| !(own.disabled || own.is_deleted));
    let frontends = frontends.filter(|_| wants_backends != Some(true)).map(|own| own.name.as_str());
    frontends
        .chain(backends.filter(|_| wants_backends != Some(false)).map(|own| own.name.as_str()))
        .collect()
}

fn proxy(config: &Config, name: &str, is_backend: bool) -> Option<Value> {
    let frontend = config.frontends.iter().find(|own| own.name == name && !own.disabled);
    let backend =
        config.find_backend(name).map(|index| &config.backends[index]).filter(|own| !own.disabled);
    let both = [frontend.map(|own| (own.id, own.mode)), backend.map(|own| (own.id, own.mode))];
    let (id, mode) = both[usize::from(is_backend)]?;
    let cap =
        if both[0] == both[1] { "proxy" } else { ["frontend", "backend"][usize::from(is_backend)] };
    let mode = format!("{mode:?}").to_lowercase();
    Some(Value::record([
        ("uuid", id.to_string().into()),
        ("cap", cap.into()),
        ("mode", mode.into()),
    ]))
}

/// As statistics name them.
fn listeners(config: &Config, frontend: &str) -> Value {
    let binds =
        config.frontends.iter().filter(|own| own.name == frontend).flat_map(|own| &own.binds);
    let names = binds.flat_map(|bind| {
        bind.ids.iter().map(|id| bind.name.clone().unwrap_or_else(|| format!("sock-{id}")))
    });
    names.collect()
}

fn backend<'c>(config: &'c Config, args: Args) -> Result<Option<&'c Backend>, String> {
    Ok(config.find_backend(&args.text(0)?).map(|index| &*config.backends[index]))
}

fn server<'c>(config: &'c Config, args: Args) -> Result<Option<(&'c Backend, &'c Server)>, String> {
    let (backend, name) = (backend(config, args)?, args.text(1)?);
    Ok(backend.and_then(|own| {
        Some((own, own.servers.iter().find(|own| own.name == name && !own.is_deleted)?))
    }))
}

fn describe(scripts: &Scripts, backend: &Backend, server: &Server) -> Value {
    let revision = scripts.revision(&format!("{}/{}", backend.name, server.name));
    let tracked = server.tracked(&backend.name).map(|(home, name)| Value::from_iter([home, name]));
    let address = match &server.address {
        Address::Unix(path) => path.display().to_string(),
        other => other.to_string(),
    };
    Value::record([
        ("name", server.name.as_str().into()),
        ("puid", server.id.to_string().into()),
        ("rid", revision.to_string().into()),
        ("address", address.into()),
        ("weight", server.weight.into()),
        ("maxconn", server.maxconn.unwrap_or(0).into()),
        ("is_backup", server.backup.into()),
        ("is_dynamic", (revision > 0).into()),
        ("is_draining", (server.draining || server.weight == 0).into()),
        ("tracked", tracked.into()),
    ])
}

fn trackers(config: &Config, _: &Scripts, args: Args) -> Answer {
    let (home, name) = (args.text(0)?, args.text(1)?);
    let all =
        config.backends.iter().flat_map(|own| own.servers.iter().map(move |server| (own, server)));
    let trackers = all.filter(|(own, server)| {
        !server.is_deleted && server.tracked(&own.name) == Some((&home, &name))
    });
    Ok(trackers.flat_map(|(own, server)| [own.name.as_str(), server.name.as_str()]).collect())
}

fn mailers(config: &Config, backend: &Backend) -> Option<Value> {
    let alerts = backend.alerts.as_deref()?;
    let mailers = alerts.mailers(config)?;
    let servers = mailers
        .servers
        .iter()
        .map(|(name, address)| (name.clone().into(), address.to_string().into()));
    Some(Value::record([
        ("track_server_health", backend.log_health_checks.into()),
        ("log_level", (alerts.level as i64).into()),
        ("mailservers", Value::Record(servers.collect())),
        ("mailservers_timeout", (mailers.timeout.as_millis() as u64).into()),
        ("smtp_hostname", alerts.hostname.clone().unwrap_or_else(ringway_config::host_name).into()),
        ("smtp_from", alerts.from.as_deref().into()),
        ("smtp_to", alerts.to.as_deref().into()),
    ]))
}
