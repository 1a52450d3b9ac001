//! Single look-ups for the control core's own needs. Nothing is kept.

use std::net::IpAddr;
use std::sync::Arc;

use hickory_proto::rr::RecordType;
use ringway_config::Resolvers;

use super::family;
use super::message::Records;
use super::resolver::{Failure, Resolver};
use crate::running::Running;

/// The addresses of the preferred kind, or else of the other.
pub async fn addresses(
    running: &Running,
    section: &Arc<Resolvers>,
    name: &str,
    prefers_ipv4: bool,
) -> Result<Vec<IpAddr>, String> {
    let kinds = family::kinds(running.config().global.dns_families, prefers_ipv4);
    Ok(records(running, section, name, kinds).await?.addresses)
}

/// The TXT records.
pub async fn texts(
    running: &Running,
    section: &Arc<Resolvers>,
    name: &str,
) -> Result<Vec<Vec<u8>>, String> {
    Ok(records(running, section, name, &[RecordType::TXT]).await?.texts)
}

/// `section` may be one that the configuration lacks.
async fn records(
    running: &Running,
    section: &Arc<Resolvers>,
    name: &str,
    kinds: &[RecordType],
) -> Result<Records, String> {
    if section.nameservers.is_empty() {
        return Err(format!("resolvers `{}` has no name server", section.name));
    }
    let resolver = running.discovery.section(&section.name);
    let resolver = resolver.unwrap_or_else(|| Resolver::new(section, None));
    let why = match resolver.look_up(name, kinds).await {
        Ok((records, _)) => return Ok(records),
        Err(Failure::Nx) => "there is no such name",
        Err(Failure::Refused) => "the name server refused",
        Err(Failure::Timeout) => "no name server answered",
        Err(Failure::Other) => "no answer had such a record",
    };
    Err(why.into())
}
