//! Connections to servers: where they come from and go to, and which are kept.

use std::net::SocketAddr;
use std::sync::Arc;

use super::args::set;
use super::declaration::{COUNT, SERVER_SIDE, names};
use super::{Args, Keyword, Place, Value};
use crate::assemble::Proxy;
use crate::problem::{Invalid, Problem};
use crate::{Guise, PoolSharing, Server, Source};

const MAX_INTERFACE_BYTES: usize = 15;
const SHARING: [(&str, PoolSharing); 3] =
    [("off", PoolSharing::Off), ("on", PoolSharing::Group), ("full", PoolSharing::Full)];
const TAKEOVER: [(&str, bool); 3] = [("none", false), ("restricted", false), ("full", true)];

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::proxy(
        "source",
        SERVER_SIDE,
        Value::Words(
            "ADDRESS[:PORT] [usesrc ADDRESS|client|clientip|hdr_ip(NAME[,N])] [interface NAME]",
        ),
        "Connect to servers from this address. `usesrc` takes that of another host, and needs root.",
        |proxy, args| {
            let mut source = Source::default();
            address(&mut source, args)?;
            loop {
                if args.take("usesrc") {
                    source.guise = Some(guise(args)?);
                } else if args.take("interface") {
                    source.interface = Some(interface(args)?);
                } else {
                    return set(&mut proxy.backend.source, Ok(Arc::new(source)));
                }
            }
        },
    ),
    Keyword::server(
        "source",
        Value::Text("ADDRESS[:PORT[-PORT]]"),
        "Connect from this address, in place of the backend's `source` and its options.",
        |server, args| address(source_of(server), args),
    ),
    Keyword::server(
        "usesrc",
        Value::Text("ADDRESS|client|clientip|hdr_ip(NAME[,N])"),
        "Let the server see this address of another host. It needs root.",
        |server, args| set(&mut source_of(server).guise, guise(args)),
    ),
    Keyword::server(
        "interface",
        Value::Text("NAME"),
        "Connect through this interface.",
        |server, args| set(&mut source_of(server).interface, interface(args)),
    ),
    Keyword::proxy(
        "dispatch",
        &[Place::Backend, Place::Listen],
        Value::Text("ADDRESS"),
        "Send clients that have no cookie here, to a server named `dispatch`.",
        |proxy, args| {
            let word = args.word()?;
            word.parse(|text| stand_in(proxy, args, "dispatch", text))
        },
    ),
    Keyword::proxy(
        "option transparent",
        SERVER_SIDE,
        Value::Flag,
        "Send clients that have no cookie where they connected to, as a server named `transparent`.",
        transparent,
    ),
    Keyword::proxy(
        "transparent",
        SERVER_SIDE,
        Value::Flag,
        "The same as `option transparent`.",
        transparent,
    ),
    Keyword::server(
        "pool-max-conn",
        Value::Integer(-1, i32::MAX as i64),
        "The most idle connections to keep. -1 is no limit.",
        |server, args| set(&mut server.pool_max_conn, args.limit(-1)),
    )
    .default("-1"),
    Keyword::server(
        "pool-low-conn",
        COUNT,
        "A core takes another's idle connection only while the server has at least this many.",
        |server, args| set(&mut server.pool_low_conn, args.number::<u32>()),
    )
    .default("0"),
    Keyword::server(
        "pool-purge-delay",
        Value::Time,
        "Half of the idle connections close each time this passes. With 0, none are kept.",
        |server, args| set(&mut server.pool_purge_delay, args.time()),
    )
    .default("5s"),
    Keyword::server(
        "pool-conn-name",
        Value::Text("EXPRESSION"),
        "Reuse a connection only for requests that give this the same value. It replaces the SNI for that.",
        |server, args| set(&mut server.pool_name, args.single().map(Arc::new)),
    ),
    Keyword::server(
        "strict-maxconn",
        Value::Flag,
        "Let `maxconn` bound the server's connections too, idle ones included.",
        |server, args| set(&mut server.strict_maxconn, args.flag()),
    ),
    Keyword::global(
        "tune.idle-pool.shared",
        Value::Choice(&names(&SHARING)),
        "Whose idle connections a core may take: nobody's, its thread group's, or any core's.",
        |global, args| set(&mut global.tune.pool_sharing, args.choice(&SHARING)),
    )
    .default("on"),
    Keyword::global(
        "tune.takeover-other-tg-connections",
        Value::Choice(&names(&TAKEOVER)),
        "`full` is `tune.idle-pool.shared full`. With `strict-maxconn`, all groups always share.",
        |global, args| {
            if args.choice(&TAKEOVER)? {
                global.tune.pool_sharing = PoolSharing::Full;
            }
            Ok(())
        },
    )
    .default("none"),
];

fn source_of(server: &mut Server) -> &mut Source {
    Arc::make_mut(server.source.get_or_insert_default())
}

fn address(source: &mut Source, args: &mut Args) -> Result<(), Problem> {
    let word = args.word()?;
    (source.ip, source.ports) = word.parse(|text| args.context.addresses.source(text))?;
    Ok(())
}

fn interface(args: &mut Args) -> Result<String, Problem> {
    args.text("an interface's name", MAX_INTERFACE_BYTES)
}

fn guise(args: &mut Args) -> Result<Guise, Problem> {
    let line = args.single()?;
    let word = &line.words[0];
    Ok(match word.text.as_str() {
        "client" => Guise::Client,
        "clientip" => Guise::ClientIp,
        text if text.starts_with("hdr_ip(") => Guise::Field(line),
        _ => {
            let (ip, ports) = word.parse(|text| args.context.addresses.source(text))?;
            Guise::Fixed(SocketAddr::new(ip, ports.map_or(0, |ports| *ports.start())))
        }
    })
}

fn transparent(proxy: &mut Proxy, args: &mut Args) -> Result<(), Problem> {
    proxy.stand_in = None;
    match args.is_on() {
        true => stand_in(proxy, args, "transparent", "0.0.0.0")
            .map_err(|invalid| invalid.at(args.span())),
        false => Ok(()),
    }
}

fn stand_in(proxy: &mut Proxy, args: &mut Args, name: &str, address: &str) -> Result<(), Invalid> {
    let server = Server { name: name.into(), location: args.location(), ..Server::default() };
    let server = proxy.stand_in.insert(server);
    if address.starts_with("rhttp@") {
        return Err(Invalid::new("`rhttp@` is for a `server` or a `bind`"));
    }
    super::discovery::locate(server, address, &mut args.context.addresses)?.map_or(Ok(()), Err)
}
