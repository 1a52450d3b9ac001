//! Fetches of frontends, backends and servers.

use ringway_config::{Invalid, Server};

use super::{FetchKeyword, Made, fetch, flag, number, text};
use crate::Timeout::{self, Client, Connect, Queue, Tarpit, Tunnel};
use crate::Type::{Bool, Int, Str};
use crate::arguments::Arguments;
use crate::{Gauge, Object, Scope};

const FRONTEND: &str = "([FRONTEND])";
const BACKEND: &str = "([BACKEND])";
const SERVER: &str = "(BACKEND/SERVER)";

pub const FETCHES: &[FetchKeyword] = &[
    fetch("fe_name", "", Str, "The frontend's name.", |_| {
        text(|scope| Some(scope.frontend()?.name.as_bytes()))
    }),
    fetch("fe_id", "", Int, "Its ID.", |_| number(|scope| Some(scope.frontend()?.id))),
    fetch("fe_defbe", "", Str, "The name of its default backend.", |_| {
        text(|scope| {
            Some(scope.config().backends[scope.frontend()?.default_backend?].name.as_bytes())
        })
    }),
    fetch("fe_conn", FRONTEND, Int, "A frontend's connections.", |arguments| {
        of_frontend(arguments, Gauge::Active)
    }),
    fetch("fe_sess_rate", FRONTEND, Int, "Its new connections in a second.", |arguments| {
        of_frontend(arguments, Gauge::SessionRate)
    }),
    fetch("fe_req_rate", FRONTEND, Int, "Its requests in a second.", |arguments| {
        of_frontend(arguments, Gauge::RequestRate)
    }),
    fetch("be_name", "", Str, "The backend's name; until there is one, the frontend's.", |_| {
        text(backend_name)
    }),
    fetch("be_id", "", Int, "Its ID.", |_| {
        number(|scope| scope.backend().map(|backend| backend.id).or(Some(scope.frontend()?.id)))
    }),
    fetch("be_conn", BACKEND, Int, "A backend's streams.", |arguments| {
        of_backend(arguments, |scope, index| gauge(scope, index, Gauge::Active))
    }),
    fetch("be_sess_rate", BACKEND, Int, "Its new streams in a second.", |arguments| {
        of_backend(arguments, |scope, index| gauge(scope, index, Gauge::SessionRate))
    }),
    fetch("queue", BACKEND, Int, "The streams in its queue.", |arguments| {
        of_backend(arguments, |scope, index| gauge(scope, index, Gauge::Queued))
    }),
    fetch(
        "avg_queue",
        BACKEND,
        Int,
        "Those for each usable server; twice them all if there is none.",
        |arguments| {
            of_backend(arguments, |scope, index| {
                match (
                    gauge(scope, index, Gauge::Queued) as u64,
                    usable_servers(scope, index).count() as u64,
                ) {
                    (queued, 0) => 2 * queued as i64,
                    (queued, servers) => queued.div_ceil(servers) as i64,
                }
            })
        },
    ),
    fetch("nbsrv", BACKEND, Int, "Its usable servers.", |arguments| {
        of_backend(arguments, |scope, index| usable_servers(scope, index).count() as i64)
    }),
    fetch(
        "be_conn_free",
        BACKEND,
        Int,
        "Its servers' free slots; -1 if one has no `maxconn`.",
        |arguments| of_backend(arguments, free_in_backend),
    ),
    fetch(
        "connslots",
        BACKEND,
        Int,
        "The free places of its servers and their queues; -1 if one has no `maxconn` or no `maxqueue`.",
        |arguments| {
            of_backend(arguments, |scope, index| {
                let free = |server: usize| {
                    let queued =
                        scope.host.gauge(Object::Server(index, server), Gauge::Queued) as i64;
                    let places =
                        i64::from(scope.config().backends[index].servers[server].maxqueue?);
                    Some(free_slots(scope, index, server)? + (places - queued).max(0))
                };
                usable_servers(scope, index).map(free).sum::<Option<i64>>().unwrap_or(-1)
            })
        },
    ),
    fetch("srv_name", "", Str, "The server's name.", |_| {
        text(|scope| Some(own_server(scope)?.name.as_bytes()))
    }),
    fetch("srv_id", "", Int, "Its ID.", |_| number(|scope| Some(own_server(scope)?.id))),
    fetch(
        "srv_is_up",
        SERVER,
        Bool,
        "Whether a server is up. Within its backend, its name is enough.",
        |arguments| {
            let (backend, server) = named_server(arguments)?;
            flag(move |scope| Some(scope.is_up(backend, server)))
        },
    ),
    fetch("srv_conn", SERVER, Int, "A server's streams.", |arguments| {
        of_server(arguments, |scope, b, s| {
            scope.host.gauge(Object::Server(b, s), Gauge::Active) as i64
        })
    }),
    fetch("srv_sess_rate", SERVER, Int, "Its new streams in a second.", |arguments| {
        of_server(arguments, |scope, b, s| {
            scope.host.gauge(Object::Server(b, s), Gauge::SessionRate) as i64
        })
    }),
    fetch("srv_conn_free", SERVER, Int, "Its free slots; -1 without `maxconn`.", |arguments| {
        of_server(arguments, |scope, b, s| free_slots(scope, b, s).unwrap_or(-1))
    }),
    fetch("srv_queue", SERVER, Int, "The streams that wait for this very server.", |arguments| {
        of_server(arguments, |scope, b, s| {
            scope.host.gauge(Object::Server(b, s), Gauge::Queued) as i64
        })
    }),
    fetch("srv_weight", SERVER, Int, "Its weight in effect.", |arguments| {
        of_server(arguments, weight)
    }),
    fetch("srv_uweight", SERVER, Int, "Its weight as an operator sees it.", |arguments| {
        of_server(arguments, weight)
    }),
    fetch("srv_iweight", SERVER, Int, "Its configured weight.", |arguments| {
        of_server(arguments, weight)
    }),
    fetch("fe_client_timeout", "", Int, "`timeout client` in milliseconds.", |_| {
        timeout(Client, false)
    }),
    fetch("fe_tarpit_timeout", "", Int, "The frontend's `timeout tarpit`.", |_| {
        number(|scope| Some(scope.frontend()?.http.tarpit_timeout.unwrap_or_default().as_millis()))
    }),
    fetch("be_connect_timeout", "", Int, "`timeout connect`.", |_| timeout(Connect, false)),
    fetch("be_queue_timeout", "", Int, "`timeout queue`.", |_| timeout(Queue, false)),
    fetch("be_server_timeout", "", Int, "`timeout server`.", |_| timeout(Timeout::Server, false)),
    fetch("be_tarpit_timeout", "", Int, "The backend's `timeout tarpit`.", |_| {
        timeout(Tarpit, false)
    }),
    fetch("be_tunnel_timeout", "", Int, "`timeout tunnel`.", |_| timeout(Tunnel, false)),
    fetch(
        "cur_client_timeout",
        "",
        Int,
        "The client timeout, as `set-timeout` has left it.",
        |_| timeout(Client, true),
    ),
    fetch("cur_connect_timeout", "", Int, "The same, of the connect timeout.", |_| {
        timeout(Connect, true)
    }),
    fetch("cur_queue_timeout", "", Int, "The same, of the queue timeout.", |_| {
        timeout(Queue, true)
    }),
    fetch("cur_server_timeout", "", Int, "The same, of the server timeout.", |_| {
        timeout(Timeout::Server, true)
    }),
    fetch("cur_tarpit_timeout", "", Int, "The same, of the tarpit timeout.", |_| {
        timeout(Tarpit, true)
    }),
    fetch("cur_tunnel_timeout", "", Int, "The same, of the tunnel timeout.", |_| {
        timeout(Tunnel, true)
    }),
];

#[inline]
pub fn backend_name<'a>(scope: &Scope<'a>) -> Option<&'a [u8]> {
    Some(
        scope
            .backend()
            .map(|backend| &backend.name)
            .or(scope.frontend().map(|frontend| &frontend.name))?
            .as_bytes(),
    )
}

#[inline]
pub fn own_server<'a>(scope: &Scope<'a>) -> Option<&'a Server> {
    scope.backend()?.servers.get(scope.txn.facts.server?)
}

/// The servers that balancing may choose: the active ones, or else the backups that stand in.
pub fn usable_servers<'a>(scope: &'a Scope, index: usize) -> impl Iterator<Item = usize> + 'a {
    let backend = &scope.config().backends[index];
    let usable = move |backup: bool| {
        let is_usable = move |&server: &usize| {
            backend.servers[server].backup == backup
                && backend.servers[server].takes_traffic()
                && scope.is_up(index, server)
                && !scope.host.is_spared(index, server)
        };
        (0..backend.servers.len()).filter(is_usable)
    };
    let needs_backups = usable(false).next().is_none();
    usable(needs_backups).take(if needs_backups && !backend.all_backups { 1 } else { usize::MAX })
}

fn gauge(scope: &Scope, backend: usize, gauge: Gauge) -> i64 {
    scope.host.gauge(Object::Backend(backend), gauge) as i64
}

fn free_slots(scope: &Scope, backend: usize, server: usize) -> Option<i64> {
    let limit = u64::from(scope.config().backends[backend].servers[server].limit()?);
    Some(limit.saturating_sub(scope.host.gauge(Object::Server(backend, server), Gauge::Active))
        as i64)
}

fn free_in_backend(scope: &Scope, backend: usize) -> i64 {
    usable_servers(scope, backend)
        .map(|server| free_slots(scope, backend, server))
        .sum::<Option<i64>>()
        .unwrap_or(-1)
}

fn weight(scope: &Scope, backend: usize, server: usize) -> i64 {
    scope.config().backends[backend].servers[server].weight.into()
}

fn timeout(which: Timeout, is_current: bool) -> Made {
    number(move |scope| {
        let set = scope.txn.timeout(which).filter(|_| is_current);
        Some(set.or(scope.configured_timeout(which)).unwrap_or_default().as_millis())
    })
}

fn of_frontend(arguments: &mut Arguments, gauge: Gauge) -> Made {
    let (name, frontends) = (arguments.text(0)?, &arguments.compiler.config.frontends);
    let unknown = || {
        Invalid::new(format!("there is no frontend `{name}`"))
            .suggest(name, frontends.iter().map(|frontend| &*frontend.name))
    };
    let named = (!name.is_empty())
        .then(|| frontends.iter().position(|frontend| frontend.name == name).ok_or_else(unknown))
        .transpose()?;
    number(move |scope| {
        let index = named.or(scope.frontend().map(|_| scope.txn.facts.frontend))?;
        Some(scope.host.gauge(Object::Frontend(index), gauge))
    })
}

/// The backend of this name, or with none that of the section, or else that of the stream.
fn named_backend(arguments: &Arguments, name: &str) -> Result<Option<usize>, Invalid> {
    match name {
        "" => Ok(arguments.compiler.section.backend),
        _ => arguments.compiler.backend(name).map(Some),
    }
}

fn of_backend(arguments: &mut Arguments, read: fn(&Scope, usize) -> i64) -> Made {
    let named = named_backend(arguments, arguments.text(0)?)?;
    number(move |scope| Some(read(scope, named.or(scope.txn.facts.backend)?)))
}

fn named_server(arguments: &mut Arguments) -> Result<(usize, usize), Invalid> {
    let text = arguments.text(0)?;
    let (backend, name) = text.split_once('/').unwrap_or(("", text));
    let missing = || {
        Invalid::new(format!("`{name}` needs its backend here"))
            .help(format!("write `BACKEND/{name}`"))
    };
    let backend = named_backend(arguments, backend)?.ok_or_else(missing)?;
    Ok((backend, arguments.compiler.server(backend, name)?))
}

fn of_server(arguments: &mut Arguments, read: fn(&Scope, usize, usize) -> i64) -> Made {
    let (backend, server) = named_server(arguments)?;
    number(move |scope| Some(read(scope, backend, server)))
}
