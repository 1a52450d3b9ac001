//! The lines of a `peers` section.

use super::args::set;
use super::{Args, Keyword, Value, bind, discovery, logging, server, tables, tls};
use crate::assemble::Proxy;
use crate::document::Directive;
use crate::problem::{Invalid, Problem};
use crate::{Address, Server, StickTable, Word, value};

const MAX_PEERS: usize = 1024;

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::peers(
        "peer",
        Value::Server,
        "A node of the fleet. The one that has the `localpeer` name listens on its address.",
        peer,
    )
    .repeating(),
    Keyword::peers(
        "server",
        Value::Server,
        "The same. Where there is a `bind`, this node's address is left out, or empty.",
        peer,
    )
    .repeating(),
    Keyword::peers("bind", Value::Bind, "Where this node listens.", |draft, args| {
        let address = args.word()?;
        draft.listen(address, args.options(), args)
    }),
    Keyword::peers("default-bind", Value::BindOptions, "Options for its bind.", |draft, args| {
        draft.default_bind.extend_from_slice(args.options());
        Ok(())
    }),
    Keyword::peers(
        "default-server",
        Value::ServerOptions,
        "Options for connecting to every peer, such as `ssl`.",
        |draft, args| {
            server::apply_options(&mut draft.proxy.default_server, args);
            Ok(())
        },
    ),
    Keyword::peers(
        "table",
        Value::NamedWords("NAME", tables::FORM),
        "A stick table that these peers share. Rules call it `PEERS/NAME`.",
        |draft, args| {
            let name = args.word()?;
            name.parse(value::name)?;
            match tables::read(args)? {
                table if table.peers.is_some() => Err(args.invalid("takes no `peers` here")),
                table => {
                    draft.tables.push((name.clone(), table));
                    Ok(())
                }
            }
        },
    )
    .repeating(),
    Keyword::peers(
        "disabled",
        Value::Flag,
        "Keep the tables, but share nothing.",
        |draft, args| set(&mut draft.proxy.frontend.disabled, args.flag()),
    ),
    Keyword::peers(
        "log",
        Value::FlagOrWords("global|TARGET ... FACILITY [LEVEL [CAP]]"),
        "A target for news of peers that come and go.",
        |draft, args| logging::log(&mut draft.proxy, args),
    )
    .repeating(),
    Keyword::global(
        "tune.peers.max-updates-at-once",
        Value::Integer(1, 1 << 20),
        "How many entries of one table go to a peer before other work has its turn.",
        |global, args| set(&mut global.tables.updates_at_once, args.number::<usize>()),
    )
    .default("200"),
];

/// A section while it is read.
#[derive(Default)]
pub(crate) struct PeersDraft {
    pub local: String,
    pub proxy: Proxy,
    pub tables: Vec<(Word, StickTable)>,
    default_bind: Vec<Directive>,
}

impl PeersDraft {
    pub fn new(local: String) -> Self {
        Self { local, ..Self::default() }
    }

    fn listen(
        &mut self,
        address: &Word,
        own: &[Directive],
        args: &mut Args,
    ) -> Result<(), Problem> {
        let bind = bind::with_options(address, &[&self.default_bind[..], own].concat(), args);
        let fault = match &mut self.proxy.frontend.binds {
            binds if !binds.is_empty() => "this node already has an address in this section",
            _ if bind.accept_proxy => "peers take no PROXY header",
            _ if bind.addresses.iter().any(Address::is_reverse) => "peers cannot be at `rhttp@`",
            binds => {
                binds.push(bind);
                return Ok(());
            }
        };
        Err(Invalid::new(fault).at(address.span))
    }
}

fn peer(draft: &mut PeersDraft, args: &mut Args) -> Result<(), Problem> {
    let (name, address) = (args.word()?, args.word()?);
    let fault = |text: &str| Err(Invalid::new(text).at(name.span));
    let mut peer = Server { location: args.location(), ..draft.proxy.default_server.clone() };
    server::apply_options(&mut peer, args);
    peer.name = name.parse(value::name)?;
    if !draft.proxy.server_names.insert(peer.name.clone()) {
        return fault("this section already has a peer of this name");
    } else if draft.proxy.backend.servers.len() == MAX_PEERS {
        return fault(&format!("a section may have at most {MAX_PEERS} peers"));
    } else if peer.has_health()
        || peer.lookup.is_some()
        || peer.preamble.is_some()
        || peer.socket.namespace.is_some()
    {
        return fault("a peer takes no check, resolvers, PROXY header, SOCKS4 or namespace");
    }
    match (peer.name == draft.local, address.text.is_empty()) {
        (true, true) => {}
        (true, false) => draft.listen(address, &[], args)?,
        (false, true) => {
            let message = format!("this peer needs an address, for this node is `{}`", draft.local);
            let help = "`localpeer`, or the flag `-L`, names this node";
            return Err(Invalid::new(message).help(help).at(name.span));
        }
        (false, false) => {
            let addresses = &mut args.context.addresses;
            address
                .parse(|text| discovery::locate(&mut peer, text, addresses)?.map_or(Ok(()), Err))?;
            if peer.follows_client() || peer.address.is_reverse() {
                return fault("a peer needs a fixed host and port");
            }
            tls::server::finish(&mut peer, draft.proxy.backend.servers.last(), name.span)?;
        }
    }
    draft.proxy.backend.servers.push(peer);
    Ok(())
}
