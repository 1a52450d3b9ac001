//! QUIC, and the balancing of UDP.

use std::time::Duration;

/// Whether this build can speak QUIC.
pub const HAS_QUIC: bool = cfg!(feature = "http3");

/// What carries the traffic of a bind or a server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Carriage {
    /// TCP, or a Unix socket.
    #[default]
    Stream,
    Quic,
    /// Plain UDP.
    Datagrams,
}

impl Carriage {
    /// What stands before an address to say so.
    pub fn prefix(self) -> &'static str {
        match self {
            Self::Stream => "",
            Self::Quic => "quic+",
            Self::Datagrams => "dgram+",
        }
    }

    /// As the statistics name it over IP.
    pub fn protocol(self, is_ipv4: bool) -> &'static str {
        let names = match self {
            Self::Stream => ["tcpv6", "tcpv4"],
            Self::Quic => ["quic6", "quic4"],
            Self::Datagrams => ["udp6", "udp4"],
        };
        names[usize::from(is_ipv4)]
    }
}

/// The QUIC options of a bind or a server. Only a bind has the flags.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct QuicOptions {
    pub congestion: Congestion,
    /// `None` takes [`QuicSide::max_window`].
    pub max_window: Option<u32>,
    pub forces_retry: bool,
    /// `http3`. The bind that it adds has this too, and follows the one that it was written on.
    pub is_paired: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Congestion {
    #[default]
    Cubic,
    NewReno,
    Bbr,
}

/// The `tune.quic.*` keywords, and their kin.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct QuicTuning {
    pub frontend: QuicSide,
    pub backend: QuicSide,
    pub listens: bool,
    pub retry_threshold: u32,
    pub max_total_streams: Option<u32>,
    /// `tune.quic.mem.tx-max`
    pub send_memory: Option<u64>,
    pub cluster_secret: Option<String>,
    pub rejects_privileged_ports: bool,
}

impl Default for QuicTuning {
    fn default() -> Self {
        Self {
            frontend: QuicSide::default(),
            backend: QuicSide::default(),
            listens: true,
            retry_threshold: 100,
            max_total_streams: None,
            send_memory: None,
            cluster_secret: None,
            rejects_privileged_ports: true,
        }
    }
}

/// `tune.quic.fe.*` or `tune.quic.be.*`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QuicSide {
    pub hystart: bool,
    pub max_window: u32,
    pub idle_timeout: Option<Duration>,
    pub glitches_threshold: Option<u32>,
    /// The percentage of the receive buffer that one stream may fill.
    pub data_ratio: u32,
    pub max_streams: u32,
    /// `None` is `max_streams` times `tune.bufsize`.
    pub receive_buffer: Option<u32>,
    pub paces: bool,
    /// Whether to send by segmentation offload.
    pub segments: bool,
}

impl Default for QuicSide {
    fn default() -> Self {
        Self {
            hystart: false,
            max_window: 480 << 10,
            idle_timeout: Some(Duration::from_secs(30)),
            glitches_threshold: None,
            data_ratio: 90,
            max_streams: 100,
            receive_buffer: None,
            paces: true,
            segments: true,
        }
    }
}

/// How a backend in `mode udp` treats a flow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct UdpOptions {
    /// Whether each datagram is balanced on its own.
    pub per_datagram: bool,
    /// How many answers each datagram gets. `None` is any number.
    pub responses: Option<u32>,
}
