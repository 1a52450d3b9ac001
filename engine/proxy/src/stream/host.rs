//! What rules and log formats may ask of a core and of a stream's connections.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::time::Duration;

use crate::script;
use ringway_config::{Address, Audience, LogLevel};
use ringway_lua::{Answer, Args, Mailbox, Op};
use ringway_rules::{Context, Gauge, Host, Object, Side, TcpInfo, Transaction};
use ringway_runtime::observe::note_work;
use ringway_runtime::{now, os};
use socket2::Socket;

use super::Stream;
use crate::frontend::{Frontend, Seat};
use crate::mux::Client;
use crate::stats::Stat;

struct View<'a> {
    frontend: &'a Frontend,
    client: &'a Socket,
    client_figures: &'a dyn Fn() -> Option<TcpInfo>,
    server: Option<(usize, usize)>,
    server_connection: Option<&'a (Option<SocketAddr>, Option<TcpInfo>)>,
}

impl Stream<'_> {
    /// Lets `run` run rules, or write a format, on this stream.
    #[inline]
    pub(super) fn with_rules<T>(
        &mut self,
        client: &impl Client,
        run: impl FnOnce(&mut Context) -> T,
    ) -> T {
        self.session.with_rules(
            client,
            &mut self.workspace.txn,
            self.server_connection.as_deref(),
            run,
        )
    }
}

impl Seat<'_> {
    /// Lets `run` run rules, or write a format, on one of this connection's streams.
    #[inline]
    pub fn with_rules<T>(
        &self,
        client: &impl Client,
        txn: &mut Transaction,
        server_connection: Option<&(Option<SocketAddr>, Option<TcpInfo>)>,
        run: impl FnOnce(&mut Context) -> T,
    ) -> T {
        client.describe(&mut txn.facts);
        let (frontend, socket) = (&**self.frontend, client.socket());
        let server = txn.facts.backend.zip(txn.facts.server);
        let view = View {
            frontend,
            client: &socket,
            client_figures: &|| client.path_figures(),
            server,
            server_connection,
        };
        let mut bench = frontend.core.workbench.borrow_mut();
        note_work(crate::engine::rules_of(frontend.id, txn.facts.id));
        let result = run(&mut Context::new(
            &frontend.generation.program,
            txn,
            &self.state,
            &view,
            &mut bench,
        ));
        note_work(0);
        result
    }
}

impl crate::core::Scene {
    pub fn gauge(&self, object: Object, gauge: Gauge) -> u64 {
        let (generation, figures) = (&self.generation, &self.core.figures);
        let row = match object {
            Object::Process => &self.core.shared.row,
            Object::Frontend(index) => &generation.frontends[index].row,
            Object::Backend(index) => &generation.backends[index].row,
            Object::Server(backend, server) => &generation.backends[backend].servers[server].row,
        };
        let rate = |stat| figures.rate(figures.total(row, stat), row, stat);
        match gauge {
            Gauge::Active => figures.total(row, Stat::Active),
            Gauge::Queued => figures.total(row, Stat::Queued),
            Gauge::SessionRate => rate(Stat::Total),
            Gauge::RequestRate => rate(Stat::Requests),
        }
    }
}

impl Host for View<'_> {
    #[inline]
    fn now(&self) -> u64 {
        now().as_nanos()
    }

    fn unix_nanos(&self) -> u64 {
        self.frontend.core.figures.unix_nanos()
    }

    fn uptime(&self) -> Duration {
        now().since(self.frontend.core.shared.started)
    }

    fn thread(&self) -> usize {
        self.frontend.core.index
    }

    fn thread_group(&self) -> usize {
        self.frontend.core.shared.groups[self.thread()]
    }

    fn ask_for_keys(&self) -> bool {
        self.frontend.core.shared.control.send(crate::core::Report::Keys).is_ok()
    }

    fn log(&self, to: Audience, level: LogLevel, write: &dyn Fn(&mut Vec<u8>) -> usize) {
        let frontend = self.frontend;
        frontend.logger.log_for((frontend.id, to), level as u8, self.unix_nanos(), write);
    }

    fn is_stopping(&self) -> bool {
        self.frontend.core.shared.is_stop_due.load(std::sync::atomic::Ordering::Relaxed)
    }

    fn local_address(&self, side: Side) -> Option<SocketAddr> {
        if side == Side::Request { local_address(self.client) } else { self.server_connection?.0 }
    }

    fn server_address(&self) -> Option<SocketAddr> {
        let (backend, server) = self.server?;
        match &self.frontend.generation.config.backends[backend].servers[server] {
            server if server.follows_client() => server.address_for(local_address(self.client)?),
            ringway_config::Server { address: Address::Inet(address), .. } => Some(*address),
            _ => None,
        }
    }

    fn tcp_info(&self, side: Side) -> Option<TcpInfo> {
        if side == Side::Request { (self.client_figures)() } else { self.server_connection?.1 }
    }

    fn gauge(&self, object: Object, gauge: Gauge) -> u64 {
        self.frontend.gauge(object, gauge)
    }

    fn is_healthy(&self, backend: usize, server: usize) -> bool {
        self.frontend.generation.backends[backend].servers[server].state.is_up()
    }

    #[inline]
    fn table(&self, index: usize) -> Option<&std::rc::Rc<ringway_tables::Handle>> {
        self.frontend.tables.get(index)
    }

    fn is_spared(&self, backend: usize, server: usize) -> bool {
        !self.frontend.generation.backends[backend].servers[server].state.is_balanced()
    }

    fn newest_config(&self) -> Option<std::sync::Arc<ringway_config::Config>> {
        Some(self.frontend.core.view().scene.generation.config.clone())
    }

    fn answer_script(&self, op: Op, args: Args) -> Option<Answer> {
        if op != Op::Mark {
            return script::answer(self.frontend, op, args);
        }
        let mark = || {
            match (&*args.bytes(0)?, args.int(1)?) {
                (b"tos", tos) => crate::net::set_tos(self.client, tos as u8),
                // Without the privilege, the packets go unmarked.
                (_, mark) => _ = self.client.set_mark(mark as u32),
            }
            Ok(().into())
        };
        Some(mark())
    }

    fn start_task(
        &self,
        run: ringway_rules::Run,
        done: Option<std::sync::Arc<Mailbox>>,
    ) -> Result<(), String> {
        script::start_task(self.frontend.scene(), run, done)
    }

    fn log_for_script(&self, facts: Option<&ringway_rules::Facts>, level: u8, text: String) {
        let config = &self.frontend.generation.config;
        let logging = facts.map_or(&config.global.log, |facts| {
            facts.backend.map_or(&self.frontend.config().log, |index| &config.backends[index].log)
        });
        script::log(self.frontend, logging, level, text);
    }

    fn count_script(&self) {
        self.frontend.core.counts.increment(Stat::LuaCalls);
    }

    fn script_failed(&self, text: String, is_timeout: bool) {
        script::fail_in(self.frontend, text, is_timeout);
    }

    /// Only an address of this machine can be bound.
    fn is_local(&self, ip: IpAddr) -> bool {
        ip.is_loopback() || UdpSocket::bind((ip, 0)).is_ok()
    }
}

pub(super) fn local_address(socket: &Socket) -> Option<SocketAddr> {
    let local = socket.local_addr().ok()?.as_socket()?;
    Some(SocketAddr::new(local.ip().to_canonical(), local.port()))
}

pub fn tcp_info(socket: &Socket) -> Option<TcpInfo> {
    os::tcp_info(socket).ok().map(|info| TcpInfo {
        rtt_micros: info.tcpi_rtt,
        rtt_variance_micros: info.tcpi_rttvar,
        unacked: info.tcpi_unacked,
        sacked: info.tcpi_sacked,
        lost: info.tcpi_lost,
        retransmitted: info.tcpi_retrans,
        fackets: info.tcpi_fackets,
        reordering: info.tcpi_reordering,
    })
}
