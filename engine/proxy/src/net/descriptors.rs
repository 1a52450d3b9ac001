//! The limit on open files, and how many connections it allows.

use std::io;

use ringway_config::{Config, Global};
use rustix::io::Errno;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::engine::StartError;

/// Without `ulimit-n` or `maxconn`, no more than this many are counted on, whatever the limit.
const MAX_ASSUMED: u64 = 1 << 20;
/// For standard streams, the control core and the like.
const RESERVED: u64 = 32;

/// How many descriptors the process may open.
#[derive(Clone, Copy)]
pub struct Descriptors(u64);

impl Descriptors {
    /// Sets the limit to `ulimit-n`, or else as high as is allowed.
    pub fn raise_limit(global: &Global) -> Result<Self, StartError> {
        let hard = getrlimit(Resource::Nofile).maximum.unwrap_or(MAX_ASSUMED);
        let wanted = global.ulimit_n.map_or(hard, u64::from);
        let limit = Rlimit { current: Some(wanted), maximum: Some(wanted.max(hard)) };
        setrlimit(Resource::Nofile, limit).map_err(|error| {
            StartError::new(format!(
                "cannot allow {wanted} open files, as the hard limit is {hard}: {error}; \
                 raise it with `ulimit -Hn`, or `LimitNOFILE=` in a systemd unit"
            ))
        })?;
        Ok(Self(wanted))
    }

    pub fn limit(&self) -> u64 {
        self.0
    }

    /// The global `maxconn`. By default, each client has a descriptor for a server too.
    pub fn maxconn(
        &self,
        config: &Config,
        cores: usize,
        listeners: usize,
        warnings: &mut Vec<String>,
    ) -> u32 {
        let servers = config.backends.iter().flat_map(|backend| &backend.servers);
        let checks = servers
            .map(|own| usize::from(own.check.enabled) + own.agent().iter().len())
            .sum::<usize>();
        // Checks are short and spread out, so only a share of them is open at once.
        let fixed = RESERVED + (2 * cores + listeners) as u64 + (checks as u64).min(self.0 / 4);
        let options = config.frontends.iter().map(|frontend| frontend.splice);
        let mut options = options.chain(config.backends.iter().map(|backend| backend.splice));
        let pipes = config.global.pipes;
        let splices = !pipes.are_forbidden && options.any(|own| own != <_>::default());
        // A pipe has two descriptors, and without `maxpipes` there is one for every fourth client.
        let (fixed, for_two) = match (splices, pipes.most) {
            (false, _) => (fixed, 4),
            (true, Some(most)) => (fixed + (2 * u64::from(most)).min(self.0 / 4), 4),
            (true, None) => (fixed, 5),
        };
        let fitting = |limit: u64| (limit.saturating_sub(fixed) * 2 / for_two).max(1);
        let Some(maxconn) = config.global.maxconn else {
            return fitting(self.0.min(MAX_ASSUMED)) as u32;
        };
        if u64::from(maxconn) > fitting(self.0) {
            warnings.push(format!(
                "`maxconn {maxconn}` may need {} open files, and the limit is {}",
                for_two * u64::from(maxconn) / 2 + fixed,
                self.0
            ));
        }
        maxconn
    }

    /// The idle server connections that one core may keep: its share of a quarter of the limit.
    pub fn idle_limit(&self, cores: usize) -> usize {
        (self.0 as usize / 4).div_ceil(cores.max(1))
    }
}

/// Lets the process open as many files as it may be allowed to, for it may hold many listening sockets.
pub fn raise_descriptor_limit() {
    // The start of the cores tries again, and says why if it cannot.
    let _ = Descriptors::raise_limit(&Global::default());
}

/// Whether `error` says that the process or the host has no descriptor left.
pub fn is_shortage(error: &io::Error) -> bool {
    matches!(Errno::from_io_error(error), Some(Errno::MFILE | Errno::NFILE))
}
