//! All that evaluation may read.

use std::cell::Cell;
use std::net::SocketAddr;
use std::time::{Duration, SystemTime};

use bumpalo::Bump;
use bumpalo::collections::Vec as ArenaVec;
use ringway_config::{Audience, Backend, Bind, Config, Frontend, LogLevel};
use ringway_lua::{Answer, Args, Mailbox, Op};
use ringway_protocols::message::Head;

use crate::{Program, SessionState, Timeout, Transaction};

/// The direction of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Request,
    Response,
}

/// Something that has counts, by its indices in the configuration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Object {
    Process,
    Frontend(usize),
    Backend(usize),
    Server(usize, usize),
}

/// A figure of an [`Object`], over all cores.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Gauge {
    /// Client connections of the process or a frontend; streams of a backend or server.
    Active,
    /// Streams that wait in a backend, or for one server.
    Queued,
    /// New connections or streams in a second.
    SessionRate,
    RequestRate,
}

/// A part of the kernel's `TCP_INFO`.
#[derive(Clone, Copy, Debug, Default)]
pub struct TcpInfo {
    pub rtt_micros: u32,
    pub rtt_variance_micros: u32,
    pub unacked: u32,
    pub sacked: u32,
    pub lost: u32,
    pub retransmitted: u32,
    pub fackets: u32,
    pub reordering: u32,
}

/// The world outside a stream. Each method's default describes a host with no traffic.
pub trait Host {
    /// The monotonic clock of [`crate::Facts`], in nanoseconds.
    fn now(&self) -> u64 {
        1
    }

    /// The same instant, in nanoseconds since 1970.
    fn unix_nanos(&self) -> u64 {
        SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64
    }

    fn uptime(&self) -> Duration {
        Duration::ZERO
    }

    /// This core's number, from 0.
    fn thread(&self) -> usize {
        0
    }

    fn thread_group(&self) -> usize {
        0
    }

    fn is_stopping(&self) -> bool {
        false
    }

    /// Our own address on the connection that the message of `side` came by.
    fn local_address(&self, _side: Side) -> Option<SocketAddr> {
        None
    }

    /// The address of the server that the stream was last sent to.
    fn server_address(&self) -> Option<SocketAddr> {
        None
    }

    /// Of the connection that the message of `side` came by.
    fn tcp_info(&self, _side: Side) -> Option<TcpInfo> {
        None
    }

    fn gauge(&self, _object: Object, _gauge: Gauge) -> u64 {
        0
    }

    /// Whether the server passes its health checks, or has none.
    fn is_healthy(&self, _backend: usize, _server: usize) -> bool {
        true
    }

    /// This core's way to the stick table at `index` in the configuration.
    fn table(&self, _index: usize) -> Option<&std::rc::Rc<ringway_tables::Handle>> {
        None
    }

    /// Whether a server that is up is kept from balancing: it is stopping, or tracks one that drains.
    fn is_spared(&self, _backend: usize, _server: usize) -> bool {
        false
    }

    /// Tells the control core that some `jwks` section is wanted, and says whether it could.
    fn ask_for_keys(&self) -> bool {
        false
    }

    /// Sends a line to some of the frontend's loggers. `write` is as in [`crate::AccessLog::emit`].
    fn log(&self, _to: Audience, _level: LogLevel, _write: &dyn Fn(&mut Vec<u8>) -> usize) {}

    /// The newest configuration, if the stream's may be older.
    fn newest_config(&self) -> Option<std::sync::Arc<Config>> {
        None
    }

    /// Does what a script asks of the core or of its sockets. `None` if that is nothing for it.
    fn answer_script(&self, _op: Op, _args: Args) -> Option<Answer> {
        None
    }

    /// Has a script's task run on this core. `done` is rung at its end.
    fn start_task(
        &self,
        _run: crate::Run,
        _done: Option<std::sync::Arc<Mailbox>>,
    ) -> Result<(), String> {
        Err("no task can be started here".into())
    }

    /// Logs for the proxy of the stream with these facts, or else globally.
    fn log_for_script(&self, _facts: Option<&crate::Facts>, _level: u8, _text: String) {}

    /// A run of a script has ended well.
    fn count_script(&self) {}

    fn script_failed(&self, _text: String, _is_timeout: bool) {}

    /// Whether `ip` is an address of this machine.
    fn is_local(&self, ip: std::net::IpAddr) -> bool {
        ip.is_loopback()
    }
}

/// A host with no connections, whose servers are all up.
pub struct NoTraffic;

impl Host for NoTraffic {}

/// A read-only view of one stream. Variables and captures change through it all the same.
pub struct Scope<'a> {
    pub program: &'a Program,
    pub txn: &'a Transaction,
    pub session: &'a SessionState,
    pub host: &'a dyn Host,
    pub arena: &'a Bump,
    /// Which message the running rules are about.
    pub side: Side,
    /// Whether the running rules can wait for more data.
    pub may_wait: bool,
    /// Whether a log line is being written, for which both messages are in reach.
    pub is_log: bool,
    pub(crate) unsettled: Cell<bool>,
}

impl<'a> Scope<'a> {
    #[inline]
    pub fn config(&self) -> &'a Config {
        self.program.config()
    }

    /// The most bytes of one sample or one formatted text.
    #[inline]
    pub fn limit(&self) -> usize {
        self.program.limit()
    }

    /// Notes that the sample being fetched could be different once more has arrived.
    #[inline]
    pub fn may_change(&self) {
        self.unsettled.set(self.may_wait);
    }

    /// The head of one side, if it is there to be read. As in HAProxy, response rules cannot see
    /// the request.
    #[inline]
    pub fn head(&self, side: Side) -> Option<&'a Head> {
        let message = self.txn.message(side);
        if !(message.has_head || message.is_whole || message.is_foreign) {
            self.may_change();
        }
        (message.has_head && (side == self.side || self.is_log)).then_some(&message.head)
    }

    /// The body or TCP payload that has been gathered on one side.
    #[inline]
    pub fn data(&self, side: Side) -> Option<&'a [u8]> {
        (side == self.side).then_some(&self.txn.message(side).data)
    }

    /// As [`Self::may_change`], unless the data of `side` is whole.
    pub fn wants_more(&self, side: Side) {
        if !self.txn.message(side).is_whole {
            self.may_change();
        }
    }

    #[inline]
    pub fn frontend(&self) -> Option<&'a Frontend> {
        self.config().frontends.get(self.txn.facts.frontend).map(|frontend| &**frontend)
    }

    #[inline]
    pub fn backend(&self) -> Option<&'a Backend> {
        self.config().backends.get(self.txn.facts.backend?).map(|backend| &**backend)
    }

    /// The client's address, as rules have left it.
    #[inline]
    pub fn source(&self) -> Option<SocketAddr> {
        let own = self.txn.directives.as_ref().and_then(|directives| directives.source);
        own.or_else(|| self.session.extra()?.session.source.get())
            .or_else(|| self.connection_source())
    }

    /// The peer's address, as `tcp-request connection` rules have left it.
    #[inline]
    pub fn connection_source(&self) -> Option<SocketAddr> {
        self.session.extra().and_then(|extra| extra.connection.source.get()).or(self.session.peer)
    }

    /// The address that the client connected to, as rules have left it.
    pub fn destination(&self) -> Option<SocketAddr> {
        let own = self.txn.directives.as_ref().and_then(|directives| directives.destination);
        own.or_else(|| self.session.extra()?.session.destination.get())
            .or_else(|| self.connection_destination())
    }

    /// The socket's own address, as `tcp-request connection` rules have left it.
    pub fn connection_destination(&self) -> Option<SocketAddr> {
        let set = self.session.extra().and_then(|extra| extra.connection.destination.get());
        set.or_else(|| self.host.local_address(Side::Request))
    }

    /// The `bind` that accepted the connection.
    pub fn bind(&self) -> Option<&'a Bind> {
        self.frontend()?.binds.get(self.txn.facts.listener?.0 as usize)
    }

    /// The accept for a connection's first stream, and else the end of the previous one.
    #[inline]
    pub fn accepted_at(&self) -> u64 {
        let facts = &self.txn.facts;
        let extra = self.session.extra().filter(|_| !facts.is_follow_up);
        facts.started_at.saturating_sub(extra.map_or(0, |extra| extra.handshake_nanos.get()))
    }

    /// The TLS of the connection that the message of `side` comes by.
    #[inline]
    pub fn tls(&self, side: Side) -> Option<&'a ringway_tls::Facts> {
        if side == Side::Request { self.session.tls() } else { self.txn.server_tls.as_deref() }
    }

    /// Whether a server could take traffic, its weight aside.
    pub fn is_up(&self, backend: usize, server: usize) -> bool {
        let config = &self.config().backends[backend];
        !config.disabled
            && !config.servers[server].is_in_maintenance()
            && self.host.is_healthy(backend, server)
    }

    /// A timeout as the configuration sets it.
    pub fn configured_timeout(&self, which: Timeout) -> Option<Duration> {
        let (front, back) = (self.frontend()?, self.backend());
        match which {
            Timeout::Client => front.timeouts.client,
            Timeout::Connect => back?.timeouts.connect,
            Timeout::Queue => back?.timeouts.queue.or(back?.timeouts.connect),
            Timeout::Server => back?.timeouts.server,
            Timeout::Tunnel => back?.timeouts.tunnel,
            Timeout::Tarpit => match back {
                Some(back) => back.http.tarpit_timeout.or(back.timeouts.connect),
                None => front.http.tarpit_timeout,
            },
        }
    }

    /// A monotonic time of the stream, in nanoseconds since 1970.
    #[inline]
    pub fn wall_time(&self, at: u64) -> u64 {
        self.host.unix_nanos().saturating_sub(self.host.now().saturating_sub(at))
    }

    #[inline]
    pub fn copy(&self, bytes: &[u8]) -> &'a [u8] {
        self.arena.alloc_slice_copy(bytes)
    }

    /// Bytes that `write` puts together in the arena. `None` if it fails, or passes the limit.
    #[inline]
    pub fn build(
        &self,
        write: impl FnOnce(&mut ArenaVec<'a, u8>) -> Option<()>,
    ) -> Option<&'a [u8]> {
        let mut bytes = ArenaVec::new_in(self.arena);
        write(&mut bytes)?;
        (bytes.len() <= self.limit()).then(|| bytes.into_bump_slice())
    }
}
