//! The keywords that say how a server's host name becomes its address.

use std::net::IpAddr;
use std::sync::Arc;

use super::args::set;
use super::declaration::names;
use super::{Args, Keyword, Place, Value, messages, server};
use crate::problem::{Invalid, Problem};
use crate::value::address::{AddressReader, Family};
use crate::{DnsFamilies, InitAddr, LastAddress, Lookup, Server, value};

const MAX_NETWORKS: usize = 64;
pub(super) const FAMILIES: [(&str, bool); 2] = [("ipv4", true), ("ipv6", false)];

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::global(
        "dns-accept-family",
        Value::Text("ipv4|ipv6|auto,..."),
        "The addresses that `resolvers` ask for. `auto` is IPv4, and IPv6 if that has a default route.",
        |global, args| set(&mut global.dns_families, args.parse(families)),
    )
    .default("auto"),
    Keyword::proxy(
        "server-template",
        &[Place::Backend, Place::Listen],
        Value::ServerTemplate,
        "Servers that are alike but for the number behind their prefix: 1 to `range`, or `FIRST-LAST`.",
        server::declare_template,
    )
    .repeating(),
    Keyword::server(
        "resolvers",
        Value::Text("NAME"),
        "The section that keeps the address of the server's host name current.",
        |server, args| set(&mut draft(server).resolvers, args.word().cloned()),
    ),
    Keyword::server(
        "init-addr",
        Value::Text("last|libc|none|IP,..."),
        "Where a host name's first address comes from: the first of these that has one.",
        |server, args| {
            draft(server).init_addr = args.parse(|text| text.split(',').map(method).collect())?;
            Ok(())
        },
    )
    .default("last,libc"),
    Keyword::server(
        "resolve-prefer",
        Value::Choice(&names(&FAMILIES)),
        "The family to take if the name has both.",
        |server, args| set(&mut draft(server).prefers_ipv4, args.choice(&FAMILIES)),
    )
    .default("ipv6"),
    Keyword::server(
        "resolve-net",
        Value::Text("NETWORK,..."),
        "Take an address in one of these networks if the name has one.",
        networks,
    ),
    Keyword::server(
        "resolve-opts",
        Value::Text("allow-dup-ip|prevent-dup-ip|ignore-weight,..."),
        "Whether servers of one name may share an address, and whether SRV weights are passed over.",
        |server, args| args.parse(|text| text.split(',').try_for_each(|own| option(server, own))),
    )
    .repeating(),
];

fn draft(server: &mut Server) -> &mut Lookup {
    Arc::make_mut(server.lookup.get_or_insert_default())
}

fn families(text: &str) -> Result<DnsFamilies, Invalid> {
    let mut named = [false; 3];
    for word in text.split(',') {
        named[value::choice(word, &[("ipv4", 0), ("ipv6", 1), ("auto", 2)])?] = true;
    }
    let [ipv4, ipv6, auto] = named;
    Ok(DnsFamilies { ipv4: ipv4 || auto, ipv6: (ipv6 || !auto).then_some(ipv6) })
}

fn method(text: &str) -> Result<InitAddr, Invalid> {
    let named = [("last", InitAddr::Last), ("libc", InitAddr::Libc), ("none", InitAddr::None)];
    let method = text.parse().map(InitAddr::Fixed).or_else(|_| value::choice(text, &named));
    method.map_err(|invalid| invalid.help("a method is `last`, `libc`, `none` or an IP address"))
}

fn networks(server: &mut Server, args: &mut Args) -> Result<(), Problem> {
    draft(server).networks = args.word()?.parse(|text| {
        if text.split(',').count() > MAX_NETWORKS {
            return Err(Invalid::new(format!("there may be at most {MAX_NETWORKS} networks")));
        }
        text.split(',').map(|text| messages::read_network(text, args)).collect()
    })?;
    Ok(())
}

fn option(server: &mut Server, text: &str) -> Result<(), Invalid> {
    type Effect = fn(&mut Lookup);
    const OPTIONS: [(&str, Effect); 3] = [
        ("allow-dup-ip", |lookup| lookup.allows_duplicates = true),
        ("prevent-dup-ip", |lookup| lookup.allows_duplicates = false),
        ("ignore-weight", |lookup| lookup.ignores_weight = true),
    ];
    value::choice(text, &OPTIONS).map(|apply| apply(draft(server)))
}

/// Gives a server the address that `text` and its `init-addr` come to. If only a server state file
/// can give it one, this returns the error for the case that there is none.
pub(super) fn locate(
    server: &mut Server,
    text: &str,
    addresses: &mut AddressReader,
) -> Result<Option<Invalid>, Invalid> {
    let mut failure = None;
    if let Some((family, host)) = addresses.server(text, server)? {
        let mut lookup = server.lookup.as_deref().cloned().unwrap_or_default();
        let mut outcome = Ok(None);
        if lookup.resolvers.is_some() {
            value::dns_name(host)?;
        }
        if !host.starts_with('_') {
            server.hostname = Some(host.into());
            outcome = first_address(&mut lookup, (family, host), addresses);
        } else if lookup.resolvers.is_some() {
            (lookup.service, server.port_offset) = (Some(host.into()), None);
            if !lookup.init_addr.contains(&InitAddr::Last) {
                lookup.last = LastAddress::Ignored;
            }
        } else {
            return Err(Invalid::new(format!("`{host}` is the name of SRV records"))
                .help("name a section with `resolvers` to look them up"));
        }
        match outcome {
            Ok(ip) => server.resolve_to(ip),
            Err(invalid) if lookup.last == LastAddress::Ignored => return Err(invalid),
            Err(invalid) => {
                (lookup.last, failure) = (LastAddress::Needed, Some(invalid));
                server.resolve_to(None);
            }
        }
        server.lookup = Some(Arc::new(lookup));
    }
    server.lookup.take_if(|lookup| **lookup == Lookup::default());
    Ok(failure)
}

fn first_address(
    lookup: &mut Lookup,
    (family, host): (Family, &str),
    addresses: &mut AddressReader,
) -> Result<Option<IpAddr>, Invalid> {
    let mut failure = Invalid::new(format!("no method of `init-addr` gives `{host}` an address"));
    lookup.last = LastAddress::Ignored;
    for &method in &lookup.init_addr {
        match method {
            InitAddr::Last => lookup.last = LastAddress::Preferred,
            InitAddr::None => return Ok(None),
            InitAddr::Fixed(ip) => return Ok(Some(ip)),
            InitAddr::Libc => match addresses.ip(family, host) {
                Ok(ip) => return Ok(Some(ip)),
                Err(invalid) => failure = invalid,
            },
        }
    }
    if addresses.environment.tolerates_unresolved() {
        return Ok(None);
    }
    Err(failure.help("with `init-addr last,libc,none`, the server starts without one"))
}
