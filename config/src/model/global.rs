//! Settings of the whole process.

use std::time::Duration;

use super::{CpuSettings, Shards};

/// The `global` section.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Global {
    /// Client connections at once; `None` derives it from the descriptor limit.
    pub maxconn: Option<u32>,
    /// The descriptor limit to set; `None` takes the hard limit.
    pub ulimit_n: Option<u32>,
    /// How long a soft stop may last; `None` waits for ever.
    pub hard_stop_after: Option<Duration>,
    /// Do not set `SO_REUSEPORT`, so that each address has one socket.
    pub noreuseport: bool,
    pub cpu: CpuSettings,
    pub tune: Tune,
}

/// The `tune.*` keywords.
#[derive(Clone, Debug, PartialEq)]
pub struct Tune {
    /// The largest message head in bytes: a multiple of 16, from 1 KiB to 16 MiB.
    pub bufsize: usize,
    /// `tune.http.maxhdr`: the most lines in a head, the start line included.
    pub max_headers: usize,
    /// Connections that a listener accepts in a row; `None` is no limit.
    pub maxaccept: Option<u32>,
    /// For binds that have no `shards`.
    pub default_shards: Shards,
    pub multi_queue: MultiQueue,
    /// Sockets towards clients.
    pub client: SocketTuning,
    /// Sockets towards servers.
    pub server: SocketTuning,
}

impl Default for Tune {
    fn default() -> Self {
        Self {
            bufsize: 16384,
            max_headers: 101,
            maxaccept: Some(4),
            default_shards: Shards::ByThread,
            multi_queue: MultiQueue::On,
            client: SocketTuning::default(),
            server: SocketTuning::default(),
        }
    }
}

/// Kernel buffer sizes in bytes, each from 1 to `i32::MAX`. `None` leaves them to the kernel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SocketTuning {
    pub notsent_lowat: Option<u32>,
    pub rcvbuf: Option<u32>,
    pub sndbuf: Option<u32>,
}

/// `tune.listener.multi-queue`: how accepted connections move between data cores.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MultiQueue {
    /// To a core that has fewer connections.
    On,
    /// To each core in turn.
    Fair,
    /// They stay on the core that accepted them.
    Off,
}
