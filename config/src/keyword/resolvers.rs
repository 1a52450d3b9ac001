//! The lines of a `resolvers` section.

use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use super::args::set;
use super::{Args, Keyword, Value};
use crate::problem::{Invalid, Problem};
use crate::value::address::DNS_PORT;
use crate::{Environment, Nameserver, Resolvers, value};

const MAX_NAMESERVERS: usize = 32;
const RESOLV_CONF: &str = "/etc/resolv.conf";
const MAX_RESOLV_CONF_BYTES: usize = 64 << 10;

macro_rules! hold {
    ($name:literal, $field:ident, $default:literal, $help:literal) => {
        Keyword::resolvers($name, Value::Time, $help, |section, args| {
            set(&mut section.hold.$field, args.time())
        })
        .default($default)
    };
}

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::resolvers(
        "nameserver",
        Value::NamedWords("NAME", "[tcp@]HOST[:PORT] [maxconn COUNT]"),
        "A DNS server. All are asked at once, and the first good answer counts.",
        nameserver,
    )
    .repeating(),
    Keyword::resolvers(
        "parse-resolv-conf",
        Value::Flag,
        "Add the name servers of `/etc/resolv.conf`.",
        |section, args| {
            if args.is_on()
                && let Err(invalid) = add_system(section, args.context.environment)
            {
                let problem = invalid.at(args.span());
                args.context.problems.warn(problem);
            }
            Ok(())
        },
    ),
    Keyword::resolvers(
        "accepted_payload_size",
        Value::Integer(512, 65535),
        "The largest answer over UDP, in bytes.",
        |section, args| set(&mut section.payload_bytes, args.number::<u16>()),
    )
    .default("512"),
    Keyword::resolvers(
        "resolve_retries",
        Value::Integer(0, 1000),
        "How often a name is asked for before its look-up fails; at least once.",
        |section, args| set(&mut section.attempts, args.number::<u32>()),
    )
    .default("3"),
    Keyword::resolvers(
        "timeout resolve",
        Value::Time,
        "The time between two look-ups of a name.",
        |section, args| set(&mut section.interval, args.period()),
    )
    .default("1s"),
    Keyword::resolvers(
        "timeout retry",
        Value::Time,
        "How long a query waits for its answer.",
        |section, args| set(&mut section.patience, args.period()),
    )
    .default("1s"),
    hold!("hold nx", nx, "30s", "How long the last good answer outweighs NXDOMAIN."),
    hold!("hold refused", refused, "30s", "The same for REFUSED."),
    hold!("hold timeout", timeout, "30s", "The same for silence."),
    hold!("hold other", other, "30s", "The same for any other failure."),
    hold!("hold valid", valid, "10s", "How long `do-resolve` keeps an address."),
    hold!("hold obsolete", obsolete, "0s", "How long a record stays once answers lack it."),
];

fn nameserver(section: &mut Resolvers, args: &mut Args) -> Result<(), Problem> {
    let (name, address) = (args.word()?, args.word()?);
    let (address, is_stream) = address.parse(|text| args.context.addresses.nameserver(text))?;
    let maxconn = args.take("maxconn").then(|| args.number_in(0..=i32::MAX.into())).transpose()?;
    let maxconn = maxconn.filter(|&limit| limit > 0);
    name.parse(|name| {
        add(section, Nameserver { name: value::name(name)?, address, is_stream, maxconn })
    })
}

fn add(section: &mut Resolvers, new: Nameserver) -> Result<(), Invalid> {
    if section.nameservers.iter().any(|other| other.name == new.name) {
        Err(Invalid::new(format!("this section already has a name server named `{}`", new.name)))
    } else if section.nameservers.len() == MAX_NAMESERVERS {
        Err(Invalid::new(format!("a section may have at most {MAX_NAMESERVERS} name servers")))
    } else {
        section.nameservers.push(new);
        Ok(())
    }
}

/// Adds the host's name servers, each named for its address. An error tells of the first that is left out.
pub(crate) fn add_system(section: &mut Resolvers, host: &dyn Environment) -> Result<(), Invalid> {
    let bytes = host.read(Path::new(RESOLV_CONF), MAX_RESOLV_CONF_BYTES);
    let bytes = bytes.map_err(|why| Invalid::new(format!("cannot read {RESOLV_CONF}: {why}")))?;
    let mut outcome = Ok(());
    for line in String::from_utf8_lossy(&bytes).lines() {
        let mut words = line.split(['#', ';']).next().unwrap_or_default().split_ascii_whitespace();
        let (Some("nameserver"), Some(name)) = (words.next(), words.next()) else { continue };
        let added = match name.parse::<IpAddr>().map(|ip| SocketAddr::new(ip, DNS_PORT)) {
            Ok(_) if section.nameservers.iter().any(|other| other.name == name) => Ok(()),
            Ok(address) => {
                let name = name.into();
                add(section, Nameserver { name, address, is_stream: false, maxconn: None })
            }
            Err(_) => Err(Invalid::new(format!("`{name}` in {RESOLV_CONF} is no IP address"))),
        };
        outcome = outcome.and(added);
    }
    outcome
}
