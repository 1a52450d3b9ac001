//! Socket options and network namespaces.

use std::fs::File;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd};
use std::path::Path;

use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};
use socket2::{SockAddr, Socket};

/// Lets a listener take data in a SYN, from at most `queue` pending connections.
pub fn set_fast_open(socket: &Socket, queue: i32) -> io::Result<()> {
    set_option(socket, libc::IPPROTO_TCP, libc::TCP_FASTOPEN, &queue)
}

/// Has a listener report a connection only once it has data, or after `seconds`.
pub fn set_defer_accept(socket: &Socket, seconds: i32) -> io::Result<()> {
    set_option(socket, libc::IPPROTO_TCP, libc::TCP_DEFER_ACCEPT, &seconds)
}

/// Lets an IPv6 socket bind an address that is not local.
pub fn set_transparent_v6(socket: &Socket) -> io::Result<()> {
    set_option(socket, libc::IPPROTO_IPV6, libc::IPV6_TRANSPARENT, &1i32)
}

/// Has a socket that is bound without a port get one only when it connects.
pub fn defer_port_choice(socket: &Socket) -> io::Result<()> {
    set_option(socket, libc::IPPROTO_IP, libc::IP_BIND_ADDRESS_NO_PORT, &1i32)
}

/// Makes closing a TCP socket send nothing at all. It takes `CAP_NET_ADMIN`.
pub fn set_repair(socket: &Socket) -> io::Result<()> {
    set_option(socket, libc::IPPROTO_TCP, libc::TCP_REPAIR, &1i32)
}

/// The kernel's figures for a TCP connection.
pub fn tcp_info(socket: &Socket) -> io::Result<libc::tcp_info> {
    // SAFETY: the structure is integers, for which zero is valid.
    let mut info: libc::tcp_info = unsafe { std::mem::zeroed() };
    let (place, mut len) =
        (std::ptr::from_mut(&mut info).cast(), size_of_val(&info) as libc::socklen_t);
    // SAFETY: the kernel writes at most `len` bytes at `place`.
    match unsafe {
        libc::getsockopt(socket.as_raw_fd(), libc::IPPROTO_TCP, libc::TCP_INFO, place, &mut len)
    } {
        0 => Ok(info),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Signs every segment with `key` (RFC 2385), whoever the peer is. The key has at most 80 bytes.
pub fn set_md5_signature(socket: &Socket, key: &[u8]) -> io::Result<()> {
    if socket.domain()? == socket2::Domain::IPV4 {
        return set_md5_key(socket, Ipv4Addr::UNSPECIFIED.into(), key);
    }
    set_md5_key(socket, Ipv6Addr::UNSPECIFIED.into(), key)?;
    set_md5_key(socket, Ipv4Addr::UNSPECIFIED.to_ipv6_mapped().into(), key)
}

/// Sets the key for the prefix of length zero in the family of `any`.
fn set_md5_key(socket: &Socket, any: IpAddr, key: &[u8]) -> io::Result<()> {
    /// `struct tcp_md5sig` of `linux/tcp.h`.
    #[repr(C)]
    struct Signature {
        address: socket2::SockAddrStorage,
        flags: u8,
        prefix_len: u8,
        key_len: u16,
        interface: i32,
        key: [u8; libc::TCP_MD5SIG_MAXKEYLEN],
    }
    const FLAG_PREFIX: u8 = 1;
    let mut signature = Signature {
        address: SockAddr::from(SocketAddr::new(any, 0)).as_storage(),
        flags: FLAG_PREFIX,
        prefix_len: 0,
        key_len: key.len() as u16,
        interface: 0,
        key: [0; libc::TCP_MD5SIG_MAXKEYLEN],
    };
    signature.key.get_mut(..key.len()).ok_or(io::ErrorKind::InvalidInput)?.copy_from_slice(key);
    set_option(socket, libc::IPPROTO_TCP, libc::TCP_MD5SIG_EXT, &signature)
}

pub(super) fn set_option<T>(socket: &Socket, level: i32, name: i32, value: &T) -> io::Result<()> {
    let (value, len) = (std::ptr::from_ref(value).cast(), size_of::<T>() as libc::socklen_t);
    // SAFETY: the kernel only reads `len` bytes at `value`.
    match unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, value, len) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// A network namespace in which sockets can be made.
pub struct Namespace {
    target: File,
    home: File,
}

impl Namespace {
    /// Opens the namespace that `ip netns` knows as `name`.
    pub fn open(name: &str) -> io::Result<Self> {
        let target = File::open(Path::new("/var/run/netns").join(name))?;
        Ok(Self { target, home: File::open("/proc/thread-self/ns/net")? })
    }

    /// Runs `action` with the calling thread inside the namespace. That takes `CAP_SYS_ADMIN`.
    pub fn enter<T>(&self, action: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
        let switch =
            |to: &File| move_into_link_name_space(to.as_fd(), Some(LinkNameSpaceType::Network));
        // Going home is tried first, so that a thread that could not return never leaves.
        switch(&self.home)?;
        switch(&self.target)?;
        let result = action();
        switch(&self.home)?;
        result
    }
}
