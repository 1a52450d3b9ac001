//! The client side of a core: its frontends, and the connections that they accept.

mod accept;
mod dial;
mod establish;
mod listener;
mod listeners;
mod mailbox;
mod pace;
#[cfg(feature = "http3")]
mod quic;
mod session;
mod spread;
mod syslog;
mod udp;

use std::cell::OnceCell;
use std::ops::Deref;
use std::rc::Rc;

use ringway_config::{self as config, Bind, ConnectionMode, FrontendTimeouts, Mode};
use ringway_protocols::h1::Limits;

use crate::core::Scene;
use crate::counters::Counts;

use listener::Listener;
pub use listeners::Listeners;
use mailbox::Mailbox;
pub use pace::{Pace, Paces};
#[cfg(feature = "http3")]
pub use quic::Relay;
pub use session::{Seat, Session};
pub use udp::Flow;

/// A frontend, with the settings that each request reads copied close together.
pub struct Frontend {
    pub counts: Counts,
    pub timeouts: FrontendTimeouts,
    pub limits: Limits,
    pub connection_mode: ConnectionMode,
    pub is_http: bool,
    /// Whether rules, or a log line, come before a connection's first stream.
    pub screens_connections: bool,
    /// Whether rules run on its requests, or on those of its default backend.
    pub has_request_rules: bool,
    pub has_response_rules: bool,
    /// By side: where it compresses among its filters, if it does.
    pub compression: [Option<ringway_rules::Rank>; 2],
    pub logs_streams: bool,
    pub logs_early: bool,
    /// `log-steps`, or 0 if it has no logger.
    pub log_steps: u16,
    pub makes_spans: bool,
    pub drops_trailers: bool,
    pub keeps_idle_on_stop: bool,
    pub keeps_maxima: bool,
    pub default_backend: Option<usize>,
    /// Set if the configuration uses ACME.
    challenges: Option<std::sync::Arc<ringway_tls::acme::Challenges>>,
    scene: Rc<Scene>,
    pub index: usize,
    /// Names it in every generation.
    pub id: u64,
}

impl Frontend {
    pub fn scene(&self) -> &Rc<Scene> {
        &self.scene
    }

    pub fn new(scene: &Rc<Scene>, index: usize) -> Self {
        let generation = &scene.generation;
        let (config, shared) = (&generation.config.frontends[index], &generation.frontends[index]);
        let backend = config.default_backend.map(|index| &generation.config.backends[index]);
        let http_backend = backend.filter(|backend| backend.mode == Mode::Http);
        let mut timeouts = config.timeouts;
        if let (Mode::Tcp, Some(backend)) = (config.mode, http_backend) {
            timeouts.http_request = backend.timeouts.http_request;
            timeouts.http_keep_alive = backend.timeouts.http_keep_alive;
        }
        let (rules, backend_rules) =
            (&generation.program.frontends[index], &generation.program.backends);
        let logs_on_accept = rules.log.as_ref().map(|log| log.on_accept);
        let tune = &generation.config.global.tune;
        Self {
            counts: scene.core.counts_for(&shared.row),
            keeps_maxima: !generation.config.global.omits_maxima,
            timeouts,
            limits: ringway_rules::head_limits(tune),
            connection_mode: config.connection_mode,
            is_http: config.mode == Mode::Http,
            screens_connections: rules.has_connection_rules || logs_on_accept == Some(true),
            has_request_rules: rules.has_request_rules
                || (config.mode == Mode::Tcp && http_backend.is_some())
                || config
                    .default_backend
                    .is_some_and(|backend| backend_rules[backend].has_request_rules),
            has_response_rules: rules.has_response_rules,
            compression: rules.compression,
            logs_streams: logs_on_accept == Some(false),
            logs_early: rules.log.as_ref().is_some_and(|log| log.is_early && !log.on_accept),
            log_steps: rules.log.as_ref().map_or(0, |_| config.access_log.steps),
            makes_spans: generation.program.tracer.is_some() && !config.omits_spans,
            keeps_idle_on_stop: config.keeps_idle_on_stop,
            drops_trailers: config.drop_response_trailers,
            default_backend: config.default_backend,
            challenges: generation.program.tls.challenges().cloned(),
            scene: scene.clone(),
            index,
            id: shared.state.id,
        }
    }

    /// Whether an ACME authority may ask for a token now. The rules then run, even if there are none.
    #[inline]
    pub fn is_challenged(&self) -> bool {
        self.challenges.as_ref().is_some_and(|all| all.has_tokens())
    }

    pub fn config(&self) -> &config::Frontend {
        &self.generation.config.frontends[self.index]
    }
}

impl Deref for Frontend {
    type Target = Scene;

    #[inline]
    fn deref(&self) -> &Scene {
        &self.scene
    }
}

/// A stream's hold on the frontend that it began with, and so on that generation.
pub struct Hold {
    frontend: Rc<Frontend>,
    /// The `bind` in the frontend, and the address in the `bind`; `None` if a reload has removed it.
    pub position: Option<(u32, u32)>,
    /// The one that the stream has moved on to.
    next: OnceCell<Box<Hold>>,
}

impl Hold {
    #[inline]
    fn new(frontend: &Rc<Frontend>, position: Option<(u32, u32)>) -> Self {
        Self { frontend: frontend.clone(), position, next: OnceCell::new() }
    }

    pub fn bind(&self) -> Option<&Bind> {
        self.config().binds.get(self.position?.0 as usize)
    }

    /// Keeps `next` for as long as this lasts.
    pub fn chain(&self, next: Self) -> &Self {
        self.next.get_or_init(|| Box::new(next))
    }
}

impl Clone for Hold {
    fn clone(&self) -> Self {
        Self::new(&self.frontend, self.position)
    }
}

impl Deref for Hold {
    type Target = Frontend;

    #[inline]
    fn deref(&self) -> &Frontend {
        &self.frontend
    }
}
