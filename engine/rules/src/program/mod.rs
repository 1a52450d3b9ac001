//! A whole configuration's rules, compiled.

mod access_log;
mod acme;
mod checks;
mod context;
mod edit;
mod fcgi;
mod hashing;
mod http_client;
mod log_profiles;
mod operator;
mod options;
pub(crate) mod pages;
mod particulars;
mod persistence;
mod proxy_header;
pub(crate) mod reply;
mod router;
mod run;
mod sections;
mod sequence;
mod state;
mod stats_page;
mod token_keys;
mod whole;

use std::collections::{HashMap, HashSet};
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, LazyLock, Mutex};

use jiff::tz::TimeZone;
use ringway_config::{Config, Environment, Location, Problems, Span};
use ringway_protocols::message::Head;
use ringway_tls::Contexts;

use crate::condition::Condition;
use crate::expression::Expression;
use crate::format::Format;
use crate::pattern::Tables;
use crate::variables::{Names, Variable};
use crate::{Needs, Object, Side};

pub use access_log::AccessLog;
pub use checks::CheckRun;
pub(crate) use checks::NO_FRONTEND;
use checks::Operands;
pub use context::{Context, Workbench};
pub use http_client::HttpClientSetup;
pub(crate) use log_profiles::ACTIONS as LOG_ACTIONS;
pub use pages::reason as reason_phrase;
use pages::{Library, Pages};
pub use persistence::CookieFacts;
use router::Router;
pub use run::Cursor;
use sequence::Sequence;
pub(crate) use token_keys::{NamedCertificate, TokenKeys};

/// Immutable but for `proc` variables and edited tables, and shared by all cores. A copy shares
/// those, and is cheap.
#[derive(Clone)]
pub struct Program {
    config: Arc<Config>,
    /// Parallel to the configuration's frontends, as `backends` is to its backends.
    pub frontends: Arc<[FrontendRules]>,
    pub backends: imbl::Vector<Arc<BackendRules>>,
    /// By the name of a `healthcheck` section.
    healthchecks: Arc<HashMap<String, Operands>>,
    /// Parallel to the configuration's.
    log_profiles: Arc<[log_profiles::Profile]>,
    /// `None` without OpenTelemetry.
    pub tracer: Option<Arc<crate::Tracer>>,
    pub needs: Needs,
    pub tls: Contexts,
    /// By the name of a stick table: what its `aggregate-ca-file` holds.
    pub store_authorities: Arc<HashMap<String, Vec<u8>>>,
    /// `None` unless something in the configuration makes requests.
    pub http_client: Option<Arc<HttpClientSetup>>,
    pub agents: Arc<[Arc<crate::Agent>]>,
    pub scripts: Option<Arc<crate::Scripts>>,
    /// Whether any section has a filter that is a script or an agent.
    pub has_hooks: bool,
    pub(crate) directory: Arc<crate::variables::Directory>,
    pub(crate) token_keys: TokenKeys,
    /// By the name of an `acme` section.
    pub acme: Arc<HashMap<String, Arc<ringway_tls::acme::Credentials>>>,
    origins: imbl::Vector<Origin>,
    /// Every variable that the configuration names, in order.
    pub(crate) variables: Arc<[(String, Variable)]>,
    stock: Arc<Mutex<Stock>>,
    /// The indices of backends that have been deleted.
    vacant: imbl::Vector<usize>,
    limit: usize,
    pub(crate) hostname: String,
    pub(crate) zone: TimeZone,
}

/// What a compilation has loaded, which later ones for the same program go on from.
struct Stock {
    tables: Tables,
    variables: Names,
    library: Library,
    named: HashSet<Object>,
}

/// Read once, for a chroot hides it.
static ZONE: LazyLock<TimeZone> = LazyLock::new(TimeZone::system);

/// What answers a request in a server's place.
#[derive(Clone)]
pub enum Service {
    Prometheus,
    StatsPage {
        page: Arc<ringway_config::StatsPage>,
        /// The name of the proxy that has the page.
        proxy: String,
        is_admin: bool,
    },
}

/// Where a rule comes from.
#[derive(Clone)]
pub struct Origin {
    pub location: Location,
    /// The rule as it was written, or the option that it stands for.
    pub text: String,
}

#[derive(Default)]
pub struct FrontendRules {
    quic_initial: Sequence,
    connection: Sequence,
    session: Sequence,
    content: Sequence,
    request: Sequence,
    router: Router,
    /// `force-be-switch`
    forces_switch: Vec<Condition>,
    pub(crate) filters: Vec<crate::extension::Declared>,
    /// What the frontend's options add once all rules have run.
    finish: Sequence,
    response: Sequence,
    after_response: Sequence,
    pages: Arc<Pages>,
    /// By side: where each capture slot was declared, and its length.
    slots: [Vec<(Span, usize)>; 2],
    pub(crate) unique_id: Option<Format>,
    pub(crate) log_count: AtomicU64,
    /// By side: where it compresses among its filters, if it does.
    pub compression: [Option<crate::Rank>; 2],
    /// `None` if the frontend logs nothing.
    pub log: Option<AccessLog>,
    /// Whether any rule runs on its connections, on its requests, and on their responses.
    pub has_connection_rules: bool,
    pub has_request_rules: bool,
    pub has_response_rules: bool,
}

#[derive(Clone, Default)]
pub struct BackendRules {
    content: Sequence,
    request: Sequence,
    finish: Sequence,
    router: Arc<Router>,
    response_content: Sequence,
    response: Sequence,
    after_response: Sequence,
    pages: Arc<Pages>,
    /// By server: the formats of its `set-proxy-v2-tlv-fmt`. Empty if no server has one.
    proxy_tlvs: Box<[proxy_header::Formats]>,
    particulars: particulars::Particulars,
    cookies: Option<Arc<persistence::Values>>,
    /// `force-persist` and `ignore-persist`
    persists: Arc<[Vec<Condition>; 2]>,
    stickiness: Option<Arc<crate::tables::Stickiness>>,
    pub(crate) stick_servers: Option<Arc<crate::tables::Servers>>,
    fcgi: Option<Arc<fcgi::App>>,
    pub(crate) filters: Vec<crate::extension::Declared>,
    /// As a frontend's.
    pub compression: [Option<crate::Rank>; 2],
    /// Of `balance hash`.
    hashed: Option<Arc<Expression>>,
    check: Arc<Operands>,
    /// `unique-id-format`, which in a backend serves its checks.
    pub(crate) unique_id: Option<Arc<Format>>,
    pub has_request_rules: bool,
    pub has_response_rules: bool,
}

impl Program {
    /// Compiles every rule, and reads the files that rules and TLS name. The program is sound only if the
    /// problems hold no error. `previous` is the one that it is to replace.
    pub fn compile(
        config: Arc<Config>,
        environment: &dyn Environment,
        previous: Option<&Self>,
    ) -> (Self, Problems) {
        Self::compile_for(1, config, environment, previous)
    }

    /// The same for so many data cores, each of which may get a Lua state.
    pub fn compile_for(
        cores: usize,
        config: Arc<Config>,
        environment: &dyn Environment,
        previous: Option<&Self>,
    ) -> (Self, Problems) {
        let tune = &config.global.tune;
        let mut program = Self {
            frontends: Arc::default(),
            backends: imbl::Vector::new(),
            healthchecks: Arc::default(),
            log_profiles: Arc::default(),
            tracer: None,
            needs: Needs { tables: !config.tables.is_empty(), ..Needs::default() },
            tls: Contexts::default(),
            store_authorities: Arc::default(),
            http_client: None,
            scripts: None,
            agents: Arc::default(),
            has_hooks: crate::extension::are_declared(&config),
            directory: crate::variables::Directory::of(&Names::new(&tune.variables)).into(),
            token_keys: TokenKeys::new(&config, previous),
            acme: Arc::default(),
            origins: imbl::Vector::new(),
            variables: Arc::default(),
            vacant: imbl::Vector::new(),
            stock: Arc::new(Mutex::new(Stock {
                tables: previous.map(|old| old.stock().tables.successor()).unwrap_or_default(),
                variables: Names::new(&tune.variables),
                library: Library::default(),
                named: HashSet::new(),
            })),
            // Twice a buffer, so that a whole buffer can be written in hex.
            limit: 2 * tune.large_bufsize.unwrap_or(tune.bufsize),
            hostname: ringway_config::host_name(),
            zone: ZONE.clone(),
            config: config.clone(),
        };
        let mut problems = whole::compile(&mut program, environment, cores);
        program.stock().tables.forget_earlier();
        let earlier = previous.map(|previous| &previous.tls);
        program.tls = Contexts::load(&config, environment, earlier, &mut problems);
        program.load_token_certificates(environment, &mut problems);
        program.store_authorities =
            crate::tables::store_authorities(&config, environment, &mut problems).into();
        program.acme = acme::load(&program, environment, &mut problems).into();
        if program.needs_http_client() {
            let setup = HttpClientSetup::load(&config, environment, &mut problems);
            program.http_client = Some(setup.into());
        }
        (program, problems)
    }

    #[inline]
    pub fn config(&self) -> &Arc<Config> {
        &self.config
    }

    /// The most bytes of one sample or one formatted text.
    #[inline]
    pub(crate) fn limit(&self) -> usize {
        self.limit
    }

    pub(crate) fn origin(&self, rule: u32) -> &Origin {
        &self.origins[rule as usize]
    }

    #[inline]
    pub(crate) fn capture_lengths(&self, frontend: usize, side: Side) -> &[(Span, usize)] {
        self.frontends.get(frontend).map_or(&[], |rules| &rules.slots[side as usize])
    }
}

/// About how many bytes a head takes as HTTP/1.
pub(crate) fn head_bytes(head: &Head) -> usize {
    let start_line = head.method_bytes().len() + head.target().len() + head.reason().len() + 14;
    head.fields().fold(start_line, |sum, (name, value)| sum + name.len() + value.len() + 4)
}
