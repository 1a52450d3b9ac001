//! Socket options. A listener's are set once, and its connections inherit them.

use std::io;

use ringway_config::{Bind, Carriage, SocketOptions, SocketTuning, TcpKeepAlive};
use ringway_runtime::os;
use rustix::net::sockopt;
use socket2::Socket;

use super::context;

/// How long `defer-accept` waits for a client's first bytes.
const DEFER_ACCEPT_SECONDS: i32 = 1;

pub fn set_buffers(socket: &Socket, tuning: &SocketTuning) -> io::Result<()> {
    if let Some(size) = tuning.rcvbuf {
        socket.set_recv_buffer_size(size as usize).map_err(context("cannot set `tune.rcvbuf`"))?;
    }
    if let Some(size) = tuning.sndbuf {
        socket.set_send_buffer_size(size as usize).map_err(context("cannot set `tune.sndbuf`"))?;
    }
    Ok(())
}

/// The options of any TCP socket. A congestion algorithm that is refused leaves the system's.
pub fn set_tcp(
    socket: &Socket,
    options: &SocketOptions,
    tuning: &SocketTuning,
    keep_alive: &TcpKeepAlive,
    warn: &mut dyn FnMut(io::Error),
) -> io::Result<()> {
    socket.set_tcp_nodelay(true)?;
    if let Some(bytes) = tuning.notsent_lowat {
        socket.set_tcp_notsent_lowat(bytes).map_err(context("cannot set `tune.notsent-lowat`"))?;
    }
    if keep_alive.enabled {
        set_keep_alive(socket, keep_alive).map_err(context("cannot set TCP keep-alives"))?;
    }
    if let Some(name) = &options.congestion
        && let Err(error) = socket.set_tcp_congestion(name.as_bytes())
    {
        let sysctl = "net.ipv4.tcp_allowed_congestion_control";
        warn(context(format!("`cc {name}` has no effect, see the sysctl {sysctl}"))(error));
    }
    if let Some(password) = &options.md5_password {
        os::set_md5_signature(socket, password.as_bytes())
            .map_err(context("cannot set `tcp-md5sig`"))?;
    }
    if options.user_timeout.is_some() {
        socket
            .set_tcp_user_timeout(options.user_timeout)
            .map_err(context("cannot set `tcp-ut`"))?;
    }
    Ok(())
}

/// Undoes what [`set_tcp`] and [`set_accepting`] may have set, as far as that can be undone.
pub fn reset(socket: &Socket) -> io::Result<()> {
    let usual = Socket::new(socket.domain()?, socket2::Type::STREAM, None)?;
    socket.set_tcp_notsent_lowat(0)?;
    socket.set_keepalive(false)?;
    sockopt::set_tcp_keepcnt(socket, sockopt::tcp_keepcnt(&usual)?)?;
    sockopt::set_tcp_keepidle(socket, sockopt::tcp_keepidle(&usual)?)?;
    sockopt::set_tcp_keepintvl(socket, sockopt::tcp_keepintvl(&usual)?)?;
    socket.set_tcp_congestion(&usual.tcp_congestion()?)?;
    socket.set_tcp_user_timeout(None)?;
    socket.set_tcp_mss(0)?;
    os::set_fast_open(socket, 0)?;
    os::set_defer_accept(socket, 0)
}

fn set_keep_alive(socket: &Socket, keep_alive: &TcpKeepAlive) -> io::Result<()> {
    socket.set_keepalive(true)?;
    keep_alive.count.map(|count| sockopt::set_tcp_keepcnt(socket, count)).transpose()?;
    keep_alive.idle.map(|idle| sockopt::set_tcp_keepidle(socket, idle)).transpose()?;
    keep_alive.interval.map(|interval| sockopt::set_tcp_keepintvl(socket, interval)).transpose()?;
    Ok(())
}

/// The options of a listener that decide what it may bind.
pub fn set_before_bind(socket: &Socket, bind: &Bind, ipv6: bool) -> io::Result<()> {
    // With UDP, that would let any user bind the address as well.
    socket.set_reuse_address(bind.carriage == Carriage::Stream)?;
    if ipv6 && (bind.v6only || bind.v4v6) {
        socket.set_only_v6(bind.v6only)?;
    }
    if let Some(name) = &bind.interface {
        socket
            .bind_device(Some(name.as_bytes()))
            .map_err(context(format!("cannot use `interface {name}`")))?;
    }
    if bind.transparent {
        if ipv6 { os::set_transparent_v6(socket) } else { socket.set_ip_transparent_v4(true) }
            .map_err(context("cannot set `transparent`, which needs CAP_NET_RAW"))?;
    }
    Ok(())
}

/// The options of a TCP listener that decide how it accepts.
pub fn set_accepting(socket: &Socket, bind: &Bind, backlog: i32) -> io::Result<()> {
    if bind.tfo {
        os::set_fast_open(socket, backlog).map_err(context("cannot set `tfo`"))?;
    }
    if bind.defer_accept {
        os::set_defer_accept(socket, DEFER_ACCEPT_SECONDS)
            .map_err(context("cannot set `defer-accept`"))?;
    }
    if let Some(mss @ 1..) = bind.mss {
        socket.set_tcp_mss(mss as u32).map_err(context("cannot set `mss`"))?;
    }
    Ok(())
}

/// The options of a UDP socket that clients send to.
pub fn set_datagrams(socket: &Socket, bind: &Bind, tuning: &SocketTuning) -> io::Result<()> {
    os::widen_buffers(socket, super::DATAGRAM_BUFFER_BYTES)?;
    set_buffers(socket, tuning)?;
    if socket.local_addr()?.as_socket().is_some_and(|local| local.ip().is_unspecified()) {
        os::report_destinations(socket)?;
    }
    if bind.carriage == Carriage::Quic {
        os::forbid_fragments(socket)?;
        os::join_datagrams(socket)?;
        // Where this is forbidden, the cores pass packets to each other.
        #[cfg(feature = "http3")]
        let _ = os::steer_datagrams(socket, ringway_quic::SHARD_OFFSET);
    }
    Ok(())
}

/// Sets the TOS byte in whichever family the socket has. A Unix socket has none.
pub fn set_tos(socket: &Socket, tos: u8) {
    let _ = (socket.set_tos_v4(tos.into()), socket.set_tclass_v6(tos.into()));
}

/// Makes closing the socket send nothing; or, with a `ttl` or without the privilege, a reset that
/// expires on its way.
pub fn prepare_silent_drop(socket: &Socket, ttl: Option<u8>) {
    // Whatever fails here leaves an ordinary close.
    let _ = (socket.set_tcp_quickack(true), socket.set_linger(Some(std::time::Duration::ZERO)));
    if ttl.is_some() || os::set_repair(socket).is_err() {
        let hops = ttl.unwrap_or(1).into();
        let _ = (socket.set_ttl_v4(hops), socket.set_unicast_hops_v6(hops));
    }
}
