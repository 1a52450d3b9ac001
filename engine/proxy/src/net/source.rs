//! The address that a connection to a server comes from.

use std::io;
use std::net::SocketAddr;

use ringway_config::Source;
use ringway_runtime::os;
use socket2::{Domain, Socket};

use super::context;

/// How many ports of a range are tried before one that is in use is shared.
const MAX_PORTS_TRIED: usize = 64;

/// Binds `socket`, to `guise` if there is one. An address of the other family is left out.
pub fn bind(
    socket: &Socket,
    domain: Domain,
    source: &Source,
    guise: Option<SocketAddr>,
) -> io::Result<()> {
    if let Some(name) = &source.interface {
        socket
            .bind_device(Some(name.as_bytes()))
            .map_err(context(format!("cannot use `interface {name}`")))?;
    }
    let suits = |address: &SocketAddr| Domain::for_address(*address) == domain;
    let guise = guise.map(|own| SocketAddr::new(own.ip().to_canonical(), own.port())).filter(suits);
    let Some(mut address) = guise.or(Some((source.ip, 0).into()).filter(suits)) else {
        return Ok(());
    };
    if guise.is_some() {
        if address.is_ipv6() {
            os::set_transparent_v6(socket)
        } else {
            socket.set_ip_transparent_v4(true)
        }
        .map_err(context("cannot set `usesrc`, which needs CAP_NET_RAW"))?;
    } else if let Some(ports) = source.ports.clone() {
        let start = fastrand::usize(..ports.len());
        for port in ports.clone().cycle().skip(start).take(ports.len().min(MAX_PORTS_TRIED)) {
            address.set_port(port);
            match socket.bind(&address.into()) {
                Err(error) if error.kind() == io::ErrorKind::AddrInUse => {}
                outcome => {
                    return outcome.map_err(context(format!("cannot connect from {address}")));
                }
            }
        }
    }
    // The kernel then needs a port that is free only for this destination.
    if address.port() == 0 {
        os::defer_port_choice(socket)
    } else {
        socket.set_reuse_address(true)
    }?;
    socket.bind(&address.into()).map_err(context(format!("cannot connect from {address}")))
}
