//! The options of UDP sockets.

use std::io;

use socket2::{Domain, Socket};

use super::sockets::set_option;

/// Has each datagram come with the address that it was sent to.
pub fn report_destinations(socket: &Socket) -> io::Result<()> {
    match socket.domain()? {
        Domain::IPV4 => set_option(socket, libc::IPPROTO_IP, libc::IP_PKTINFO, &1i32),
        _ => set_option(socket, libc::IPPROTO_IPV6, libc::IPV6_RECVPKTINFO, &1i32),
    }
}

/// Lets the kernel join one sender's datagrams (GRO).
pub fn join_datagrams(socket: &Socket) -> io::Result<()> {
    set_option(socket, libc::SOL_UDP, libc::UDP_GRO, &1i32)
}

/// Forbids fragments, and has the socket ignore what ICMP claims of a path's MTU.
pub fn forbid_fragments(socket: &Socket) -> io::Result<()> {
    if socket.domain()? == Domain::IPV6 {
        let probe = libc::IPV6_PMTUDISC_PROBE;
        set_option(socket, libc::IPPROTO_IPV6, libc::IPV6_MTU_DISCOVER, &probe)?;
    }
    set_option(socket, libc::IPPROTO_IP, libc::IP_MTU_DISCOVER, &libc::IP_PMTUDISC_PROBE)
}

/// Sets both buffers: past the system's limit with `CAP_NET_ADMIN`, and else up to it.
pub fn widen_buffers(socket: &Socket, bytes: i32) -> io::Result<()> {
    [(libc::SO_RCVBUFFORCE, libc::SO_RCVBUF), (libc::SO_SNDBUFFORCE, libc::SO_SNDBUF)]
        .into_iter()
        .try_for_each(|(forced, plain)| {
            set_option(socket, libc::SOL_SOCKET, forced, &bytes)
                .or_else(|_| set_option(socket, libc::SOL_SOCKET, plain, &bytes))
        })
}

/// Among the sockets that share a port, gives a datagram whose first bit is clear to the one that the
/// 16 bits at `offset` name, counted in the order of binding. Others go by the hash of their addresses.
pub fn steer_datagrams(socket: &Socket, offset: u32) -> io::Result<()> {
    use libc::{BPF_A, BPF_ABS, BPF_B, BPF_H, BPF_JMP, BPF_JSET, BPF_K, BPF_LD, BPF_RET};
    let step = |code: u32, jt, k| libc::sock_filter { code: code as u16, jt, jf: 0, k };
    let mut steps = [
        step(BPF_LD | BPF_B | BPF_ABS, 0, 0),
        step(BPF_JMP | BPF_JSET | BPF_K, 2, 0x80),
        step(BPF_LD | BPF_H | BPF_ABS, 0, offset),
        step(BPF_RET | BPF_A, 0, 0),
        // No socket has this number.
        step(BPF_RET | BPF_K, 0, u32::MAX),
    ];
    let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    set_option(socket, libc::SOL_SOCKET, libc::SO_ATTACH_REUSEPORT_CBPF, &program)
}
