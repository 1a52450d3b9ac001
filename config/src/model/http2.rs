//! HTTP/2, and the choice of a connection's protocol.

use std::time::Duration;

/// What a connection speaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Http1,
    Http2,
    /// HTTP/3.
    Quic,
    /// Only towards servers.
    Fcgi,
    /// `none`: the plain bytes of TCP mode.
    Bytes,
}

/// How a bind or a server chooses its protocol, and keeps an HTTP/2 connection alive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MuxOptions {
    /// `proto`. `None` leaves the choice to ALPN, or to what a client sends first.
    pub protocol: Option<Protocol>,
    pub idle_ping: Option<Duration>,
}

/// The `tune.h2.*` keywords, and their kin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Http2Tuning {
    pub frontend: Http2Side,
    pub backend: Http2Side,
    /// For a side that has none; `None` is `tune.bufsize`.
    pub initial_window: Option<u32>,
    /// For a side that has none; 0 is no limit.
    pub max_streams: u32,
    pub header_table_size: u32,
    /// `None` is `tune.bufsize`.
    pub max_frame_size: Option<u32>,
    pub max_resets_at_once: Option<u32>,
    pub max_total_streams: Option<u32>,
    pub log_errors: Http2Errors,
    /// `h2-workaround-bogus-websocket-clients`
    pub hides_websocket: bool,
}

impl Default for Http2Tuning {
    fn default() -> Self {
        Self {
            frontend: Http2Side::default(),
            backend: Http2Side::default(),
            initial_window: None,
            max_streams: 100,
            header_table_size: 4096,
            max_frame_size: None,
            max_resets_at_once: None,
            max_total_streams: None,
            log_errors: Http2Errors::Stream,
            hides_websocket: false,
        }
    }
}

/// `tune.h2.fe.*` or `tune.h2.be.*`. `None` is unset, or 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Http2Side {
    pub glitches_threshold: Option<u32>,
    pub initial_window: Option<u32>,
    pub max_streams: Option<u32>,
    pub max_frames_at_once: Option<u32>,
    pub receive_buffer: Option<u32>,
}

/// `tune.h2.log-errors`, ordered from the fewest log lines to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Http2Errors {
    None,
    Connection,
    Stream,
}
