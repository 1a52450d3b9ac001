//! What is counted.

macro_rules! stats {
    ($($(#[doc = $help:literal])* $variant:ident $name:literal,)*) => {
        /// One count of a core, a frontend, a backend or a server.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Stat { $($(#[doc = $help])* $variant,)* }

        impl Stat {
            pub const ALL: &[(Self, &str)] = &[$((Self::$variant, $name),)*];
        }
    };
}

// Those that every request changes come first, and share a cache line.
stats! {
    /// Now: client connections of a core or frontend; streams on a backend or server.
    Active "active",
    /// The same, since the start.
    Total "total",
    Requests "requests",
    /// Bytes from clients, heads included.
    BytesIn "bytes-in",
    /// Bytes to clients, heads included.
    BytesOut "bytes-out",
    /// Requests sent on a server connection that was idle.
    Reuses "reuses",
    /// Now: idle server connections.
    Idle "idle",
    Responses2xx "2xx",
    Responses3xx "3xx",
    Responses4xx "4xx",
    Responses5xx "5xx",
    Responses1xx "1xx",
    ResponsesOther "other-status",
    /// Attempts to connect to a server.
    Connects "connects",
    /// Now: streams that wait for a server below its `maxconn`.
    Queued "queued",
    Retries "retries",
    Redispatches "redispatches",
    /// TLS handshakes that succeeded: with clients on a frontend, with servers elsewhere.
    TlsHandshakes "tls-handshakes",
    /// Those of them that resumed a session.
    TlsResumptions "tls-resumptions",
    /// Connections whose PROXY header or TLS handshake failed.
    HandshakeErrors "handshake-errors",
    /// Requests that were malformed, late or cut short.
    RequestErrors "request-errors",
    /// Streams that reached no server.
    ConnectErrors "connect-errors",
    /// Responses that were malformed, late or cut short.
    ResponseErrors "response-errors",
    ClientAborts "client-aborts",
    /// Connections that `tcp-request connection` or `session` rules ended.
    DeniedConnections "denied-connections",
    DeniedRequests "denied-requests",
    DeniedResponses "denied-responses",
    /// Requests that a rule or `monitor-uri` answered.
    Intercepted "intercepted",
    FailedRewrites "failed-rewrites",
    H2Connections "h2-connections",
    H2Streams "h2-streams",
    /// HTTP/2 streams that the peer reset.
    H2Resets "h2-resets",
    /// HTTP/2 connections that ended for a fault of the peer, or for a flood.
    H2Errors "h2-errors",
    /// Faults of HTTP/2 peers, whether or not they ended anything.
    Glitches "glitches",
    /// Accepts that failed, as for want of descriptors.
    AcceptErrors "accept-errors",
    /// Log lines that the control core was too slow to take.
    DroppedLogs "dropped-logs",
    Panics "panics",
    /// Body bytes that were received, and sent, without being copied into the process.
    SplicedIn "spliced-in",
    SplicedOut "spliced-out",
}

impl Stat {
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().find(|(_, known)| *known == name).map(|&(stat, _)| stat)
    }

    /// Whether it only ever grows, so that a new process can go on from an old one's count.
    pub fn accumulates(self) -> bool {
        !matches!(self, Self::Active | Self::Idle | Self::Queued)
    }

    /// The count of responses in the class of `status`.
    #[inline]
    pub fn of_status(status: u16) -> Self {
        match status {
            200..300 => Self::Responses2xx,
            300..400 => Self::Responses3xx,
            400..500 => Self::Responses4xx,
            500..600 => Self::Responses5xx,
            100..200 => Self::Responses1xx,
            _ => Self::ResponsesOther,
        }
    }
}
