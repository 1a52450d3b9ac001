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

// Those that every request changes come first, in two cache lines. A name that starts with `_` is
// that of a working value, which means nothing when added up over cores.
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
    /// The end of the last second in which the core counted here, in monotonic nanoseconds.
    SecondEnds "_second-ends",
    /// The most that were active on this core.
    OwnPeak "_own-peak",
    /// Streams whose server the balancer chose.
    Balanced "balanced",
    /// The weight of the moving sums of nanoseconds that follow.
    Timed "_timed",
    QueueTime "_queue-time",
    ConnectTime "_connect-time",
    ResponseTime "_response-time",
    WholeTime "_whole-time",
    MaxQueueTime "_max-queue-time",
    MaxConnectTime "_max-connect-time",
    MaxResponseTime "_max-response-time",
    MaxWholeTime "_max-whole-time",
    Responses3xx "3xx",
    Responses4xx "4xx",
    Responses5xx "5xx",
    Responses1xx "1xx",
    ResponsesOther "other-status",
    /// Attempts to connect to a server.
    Connects "connects",
    /// Now: streams that wait for a server below its `maxconn`.
    Queued "queued",
    /// Reuses of a connection that was idle on another core.
    Takeovers "takeovers",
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
    /// Those of the response errors where the server left in the middle of a body.
    ServerAborts "server-aborts",
    /// Client connections that were served as HTTP, of any version.
    HttpConnections "http-connections",
    /// Checks that failed while the server was up.
    CheckFailures "check-failures",
    /// The times that `observe` has seen `error-limit` errors in a row.
    ErrorBursts "error-bursts",
    /// Checks that were sent on an idle connection of the traffic.
    PooledChecks "pooled-checks",
    /// Changes from up to down.
    Downs "downs",
    MaxActive "_max-active",
    MaxQueued "_max-queued",
    TotalMark "_total-mark",
    TotalPrevious "_total-previous",
    MaxTotalRate "_max-total-rate",
    RequestsMark "_requests-mark",
    RequestsPrevious "_requests-previous",
    MaxRequestRate "_max-request-rate",
    /// Connections that `tcp-request connection` or `session` rules ended.
    DeniedConnections "denied-connections",
    /// Those of them that a `session` rule ended.
    DeniedSessions "denied-sessions",
    DeniedRequests "denied-requests",
    DeniedResponses "denied-responses",
    /// Requests that a rule or `monitor-uri` answered.
    Intercepted "intercepted",
    FailedRewrites "failed-rewrites",
    H2Connections "h2-connections",
    /// Now: those of them that are open.
    H2Open "h2-open",
    H2Streams "h2-streams",
    /// HTTP/2 streams that the peer reset.
    H2Resets "h2-resets",
    /// HTTP/2 connections that ended for a fault of the peer, or for a flood.
    H2Errors "h2-errors",
    QuicConnections "quic-connections",
    /// Now: those of them that are open.
    QuicOpen "quic-open",
    /// Those of a frontend that got as far as HTTP/3.
    H3Connections "h3-connections",
    H3Streams "h3-streams",
    /// HTTP/3 streams that the peer reset or stopped.
    H3Resets "h3-resets",
    /// QUIC connections that ended for a fault of the peer.
    QuicErrors "quic-errors",
    QuicPacketsIn "quic-packets-in",
    QuicPacketsOut "quic-packets-out",
    QuicPacketsLost "quic-packets-lost",
    /// Changes of a client's address.
    QuicMigrations "quic-migrations",
    /// Packets that were passed to another core or process.
    QuicForwarded "quic-forwarded",
    /// Answers that took no connection: Retry, a stateless reset, the version, or a refusal.
    QuicRetries "quic-retries",
    QuicResets "quic-resets",
    QuicNegotiations "quic-negotiations",
    QuicRefusals "quic-refusals",
    /// In `mode udp`: those from clients, and those to them.
    DatagramsIn "datagrams-in",
    DatagramsOut "datagrams-out",
    /// Those of QUIC too: malformed, unknown, or past a limit.
    DatagramsDropped "datagrams-dropped",
    /// Faults of HTTP/2 and HTTP/3 peers, whether or not they ended anything.
    Glitches "glitches",
    /// Accepts that failed, as for want of descriptors.
    AcceptErrors "accept-errors",
    /// Log lines that the control core was too slow to take.
    DroppedLogs "dropped-logs",
    /// The same of OpenTelemetry's spans.
    DroppedSpans "dropped-spans",
    Panics "panics",
    /// Runs of scripts that have ended; those that failed; and those of them that ran for too long.
    LuaCalls "lua-calls",
    LuaErrors "lua-errors",
    LuaTimeouts "lua-timeouts",
    /// The same three for the events and groups that were sent to a backend's SPOE agents.
    SpoeEvents "spoe-events",
    SpoeErrors "spoe-errors",
    SpoeTimeouts "spoe-timeouts",
    /// Body bytes that were received, and sent, without being copied into the process.
    SplicedIn "spliced-in",
    SplicedOut "spliced-out",
    /// Answers to `forward-auth` that were no 2xx, and questions that got none.
    AuthRefusals "auth-refusals",
    AuthFailures "auth-failures",
    /// Copies of `mirror` that were answered, and those that were not.
    Mirrored "mirrored",
    MirrorDrops "mirror-drops",
    CacheLookups "cache-lookups",
    /// Requests that a cache answered without asking a server.
    CacheHits "cache-hits",
    /// Those of them that had waited for another request's response.
    CacheCollapsed "cache-collapsed",
    /// Responses that were sent from a cache after their time.
    CacheStale "cache-stale",
    /// Stale responses that a server confirmed with a 304.
    CacheRevalidations "cache-revalidations",
    CacheStores "cache-stores",
    /// Responses that were compressed here.
    Compressed "compressed",
    /// Bytes that went into encoders, that came out, and that a limit let pass as they were.
    CompressionIn "compression-in",
    CompressionOut "compression-out",
    CompressionBypassed "compression-bypassed",
}

impl Stat {
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().find(|(_, known)| *known == name).map(|&(stat, _)| stat)
    }

    /// Whether it only ever grows, so that a new process can go on from an old one's count.
    pub fn accumulates(self) -> bool {
        self.adds_up()
            && !matches!(
                self,
                Self::Active | Self::Idle | Self::Queued | Self::H2Open | Self::QuicOpen
            )
    }

    /// Whether its total over the cores means anything.
    pub fn adds_up(self) -> bool {
        !Self::ALL[self as usize].1.starts_with('_')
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
