//! What is traced. The `traces` section, `-dt` and the `trace` command all change these settings.

use crate::Invalid;
use crate::problem::alternatives;

macro_rules! choices {
    ($(#[$about:meta])* $kind:ident { $($variant:ident $name:literal $help:literal,)* }) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum $kind { $(#[doc = $help] $variant,)* }

        impl $kind {
            /// In the order of their values.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn name(self) -> &'static str {
                [$($name,)*][self as usize]
            }

            pub fn help(self) -> &'static str {
                [$($help,)*][self as usize]
            }

            pub fn parse(text: &str) -> Result<Self, Invalid> {
                let names = || Self::ALL.iter().map(|each| each.name());
                let found = Self::ALL.iter().copied().find(|each| each.name() == text);
                found.ok_or_else(|| {
                    let (names, text) = (alternatives(names()), text.escape_debug());
                    Invalid::new(format!("expected {names}, and found `{text}`"))
                })
            }
        }
    };
}

choices! {
    /// A part of Ringway that can be traced.
    TraceSource {
        H1 "h1" "HTTP/1 messages",
        H2 "h2" "HTTP/2 connections and messages",
        H3 "h3" "HTTP/3 connections and messages",
        Quic "quic" "QUIC connections",
        Ssl "ssl" "TLS handshakes",
        Stream "stream" "the life of each request or TCP connection",
        Check "check" "health checks",
        Peers "peers" "the peers protocol",
        Acme "acme" "orders of certificates",
    }
}

choices! {
    /// Each level reports all that those before it do.
    TraceLevel {
        Error "error" "faults",
        User "user" "also requests, responses and outcomes",
        Proto "proto" "also frames and messages of the protocol",
        State "state" "also changes of state",
        Data "data" "also each piece of data",
        Developer "developer" "also the place in Ringway's code",
    }
}

choices! {
    /// How much is said of each event.
    TraceVerbosity {
        Quiet "quiet" "only that it happened",
        Clean "clean" "what happened",
        Minimal "minimal" "the same",
        Simple "simple" "the same",
        Advanced "advanced" "also the names of a message's fields",
        Complete "complete" "also their values, but for credentials",
    }
}

choices! {
    /// A kind of event.
    TraceEvent {
        Open "open" "a connection or a stream begins",
        Close "close" "it ends",
        Handshake "handshake" "a handshake has succeeded",
        Request "request" "a request's head",
        Response "response" "a response's head",
        Frame "frame" "a frame, a packet or a message",
        Data "data" "a piece of a body",
        Rule "rule" "a rule has run",
        Queue "queue" "a wait for a server",
        Connect "connect" "a connection to a server",
        Result "result" "an outcome",
        Error "error" "a fault",
    }
}

choices! {
    /// What a trace keeps to, once an event has named one.
    TraceLock {
        Nothing "nothing" "no lock",
        Connection "connection" "one connection",
        Session "session" "the same",
        Stream "stream" "one stream",
        Frontend "frontend" "one frontend",
        Backend "backend" "one backend",
        Server "server" "one server",
        Thread "thread" "one data core",
    }
}

choices! {
    /// Whether a source reports.
    TraceState {
        Stopped "." "stopped",
        Waiting "w" "waiting",
        Running "R" "running",
    }
}

impl TraceSource {
    pub const COUNT: usize = Self::ALL.len();

    /// The events that it has.
    pub fn events(self) -> &'static [TraceEvent] {
        use TraceEvent::*;
        match self {
            Self::H1 => &[Request, Response, Data, Error],
            Self::H2 | Self::H3 => &[Open, Close, Request, Response, Frame, Data, Error],
            Self::Quic => &[Open, Close, Handshake, Frame, Error],
            Self::Ssl => &[Handshake, Frame, Error],
            Self::Stream => &[Open, Close, Rule, Queue, Connect, Response, Error],
            Self::Check => &[Open, Result, Error],
            Self::Peers => &[Open, Frame, Data, Error],
            Self::Acme => &[Open, Request, Response, Result, Error],
        }
    }
}

impl TraceEvent {
    /// Its place in a set of events.
    #[inline]
    pub const fn bit(self) -> u16 {
        1 << self as u16
    }
}

/// The settings of one source.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trace {
    pub state: TraceState,
    /// `stdout`, `stderr` or a ring's name.
    pub sink: Option<String>,
    pub level: TraceLevel,
    pub verbosity: TraceVerbosity,
    /// The sets of events that are reported, and that start, pause and stop it.
    pub reported: u16,
    pub starts: u16,
    pub pauses: u16,
    pub stops: u16,
    pub lock: TraceLock,
    pub follows: Option<TraceSource>,
}

impl Default for Trace {
    fn default() -> Self {
        Self {
            state: TraceState::Stopped,
            sink: None,
            level: TraceLevel::User,
            verbosity: TraceVerbosity::Clean,
            reported: u16::MAX,
            starts: 0,
            pauses: 0,
            stops: 0,
            lock: TraceLock::Nothing,
            follows: None,
        }
    }
}

/// The settings of every source, in the order of [`TraceSource::ALL`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Traces(pub [Trace; TraceSource::COUNT]);
