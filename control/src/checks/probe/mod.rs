//! One check of one server, from connecting to the verdict.

mod channel;
mod connect;
mod dialogue;
mod expect;
mod external;
mod fastcgi;
mod http;
mod http2;
mod pool;
mod preamble;
mod quic;
mod request;
mod script;
mod view;

use std::cell::Cell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ringway_config::script::{Connect, Kind, Status};
use ringway_config::{Address, Server};
use ringway_protocols::h1::Limits;
use ringway_proxy::{Generation, SharedBackend};

use super::outcome::Outcome;
use super::watch::Watch;
use crate::connection::Connection;
use crate::executor;
use crate::running::Running;
use channel::broken;
use connect::Route;

/// The longest line that an agent may send.
const MAX_AGENT_BYTES: usize = 4096;

/// `None` if this host is short of descriptors or memory, which says nothing of the server.
pub async fn check(running: &Running, watch: &Watch) -> Option<Outcome> {
    let generation = running.engine.generation();
    let probe = Probe::new(running, &generation, watch, |server| Some(server.check.inter))?;
    let outcome = probe.run().await.unwrap_or_else(|failure| failure);
    let outcome = (!probe.is_starved.get()).then_some(outcome);
    running.engine.release(generation);
    outcome
}

/// The agent's line, or why there is none. `None` is as for [`check`].
pub async fn ask_agent(running: &Running, watch: &Watch) -> Option<Result<Vec<u8>, Outcome>> {
    let generation = running.engine.generation();
    let probe = Probe::new(running, &generation, watch, |server| Some(server.agent()?.inter))?;
    let line = probe.ask_agent(probe.server.agent_address()?, &probe.server.agent()?.send).await;
    let line = (!probe.is_starved.get()).then_some(line);
    running.engine.release(generation);
    line
}

/// A server as one generation has it, and the time that is left to ask it.
struct Probe<'a> {
    running: &'a Running,
    generation: &'a Arc<Generation>,
    watch: &'a Watch,
    place: (usize, usize),
    backend: &'a Arc<SharedBackend>,
    server: &'a Server,
    inter: Duration,
    /// Of what it is doing now.
    deadline: Cell<Instant>,
    is_starved: Cell<bool>,
}

impl<'a> Probe<'a> {
    fn new(
        running: &'a Running,
        generation: &'a Arc<Generation>,
        watch: &'a Watch,
        inter: fn(&Server) -> Option<Duration>,
    ) -> Option<Self> {
        let place = watch.place.get();
        let backend = &generation.backends[place.0];
        let server = &backend.config.servers[place.1];
        let (inter, is_starved) = (inter(server)?, false.into());
        let deadline = (Instant::now() + inter).into();
        Some(Self {
            running,
            generation,
            watch,
            place,
            backend,
            server,
            inter,
            deadline,
            is_starved,
        })
    }

    /// An error is an outcome like any other, which has ended the check early.
    async fn run(&self) -> Result<Outcome, Outcome> {
        let Some(script) = self.generation.config.script_of(&self.backend.config, self.server)
        else {
            if self.server.is_checked_by_quic() {
                return Box::pin(self.ask_by_quic(None, None))
                    .await
                    .map(|_| Outcome::new(Status::Secured));
            }
            let channel = self.open(self.usual_route(false)).await?;
            let outcome = connected(&channel);
            self.close(channel).await;
            return Ok(outcome);
        };
        // Each is boxed, so that a check takes no more memory than its own kind needs.
        match &script.kind {
            Kind::Tcp | Kind::Http => Box::pin(script::run(self, script)).await,
            Kind::Grpc { service, authority } => {
                Box::pin(self.call_grpc(service, authority.as_deref())).await
            }
            Kind::External { command, path } => Box::pin(self.run_program(command, path)).await,
            kind => Box::pin(self.converse(kind)).await,
        }
    }

    async fn ask_agent(
        &self,
        address: std::net::SocketAddr,
        question: &[u8],
    ) -> Result<Vec<u8>, Outcome> {
        let route = Route { lingers: true, ..Route::plain(Address::Inet(address)) };
        let mut channel = self.open(route).await?;
        self.within(Status::ResponseTimeout, async {
            if !question.is_empty() {
                channel.write_all(question).await.map_err(broken)?;
            }
            let mut line = Vec::new();
            loop {
                let goes_on = channel.gather(&mut line, MAX_AGENT_BYTES).await?;
                if let Some(end) = memchr::memchr2(b'\r', b'\n', &line) {
                    line.truncate(end);
                    return Ok(line);
                } else if !goes_on {
                    // Its last word could be the start of another: `1` of `100%`.
                    return Err(Outcome::with_info(
                        Status::BadResponse,
                        "the agent's line has no end",
                    ));
                }
            }
        })
        .await
    }

    /// As the server's own settings say.
    fn usual_route(&self, lingers: bool) -> Route<'a> {
        static USUAL: Connect = Connect::INHERITING;
        Route { lingers, ..self.route(&USUAL, self.server.check_address()) }
    }

    /// The result of `work`, or `status` if the deadline passes first.
    async fn within<T>(
        &self,
        status: Status,
        work: impl Future<Output = Result<T, Outcome>>,
    ) -> Result<T, Outcome> {
        executor::timeout(Some(self.time_left()), work).await.unwrap_or(Err(Outcome::new(status)))
    }

    fn time_left(&self) -> Duration {
        self.deadline.get().saturating_duration_since(Instant::now())
    }

    /// `inter` bounds a whole check, unless there is a `timeout check`. That then bounds the exchange on
    /// each connection.
    fn begin_exchange(&self) {
        if let Some(limit) = self.backend.config.timeouts.check {
            self.deadline.set(Instant::now() + limit);
        }
    }

    async fn close(&self, channel: Connection) {
        if channel.tls().is_some() {
            executor::timeout(Some(self.time_left()), channel.close()).await;
        }
    }

    fn limits(&self) -> Limits {
        let tune = &self.generation.config.global.tune;
        ringway_rules::head_limits(tune)
    }
}

/// The outcome of a check that asks for no more than a connection.
fn connected(channel: &Connection) -> Outcome {
    Outcome::new(if channel.tls().is_some() { Status::Secured } else { Status::Connected })
}
