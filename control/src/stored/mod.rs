//! The files that carry counts and servers' states to a process that starts cold.

mod counts;
mod states;

use std::io::{self, ErrorKind};
use std::path::Path;

use ringway_config::{Config, Environment};
use ringway_proxy::{Predecessor, StatsFile};

use crate::console::Console;
use crate::start::Failure;

pub use counts::write_counts;
pub use states::write_states;

const MAX_FILE_BYTES: usize = 64 << 20;

/// What the files that a configuration names hold.
pub struct Stored {
    pub counts: counts::Counts,
    pub states: states::States,
}

impl Stored {
    pub fn read(config: &Config, host: &dyn Environment) -> Result<Self, Failure> {
        let reader = Reader { host, console: Console::new(config.global.process.quiet) };
        let path = config.global.continuity.stats_file.as_ref();
        let counts =
            path.map(|path| reader.parse("`stats-file`", path, counts::parse)).transpose()?;
        Ok(Self { counts: counts.unwrap_or_default(), states: states::read(config, &reader)? })
    }
}

/// For `-c`: whether a start would refuse one. A file that this user may not read passes.
pub fn check_binary_files(config: &Config) -> Result<(), Failure> {
    if let Some(path) = &config.global.continuity.shm_stats_file
        && let Err(error) = Predecessor::open(path)
        && error.kind() != ErrorKind::PermissionDenied
    {
        return Err(unusable(path, error));
    }
    crate::tables::check_whole_state_file(config)
}

/// The file to count in, and the one that it is to replace.
pub fn open_stats_file(
    config: &Config,
    cores: usize,
) -> Result<(Option<StatsFile>, Option<Predecessor>), Failure> {
    let Some(path) = &config.global.continuity.shm_stats_file else { return Ok((None, None)) };
    let open = |last| Ok((Some(StatsFile::create(path, cores)?), last));
    Predecessor::open(path).and_then(open).map_err(|error| unusable(path, error))
}

fn unusable(stats_file: &Path, error: io::Error) -> Failure {
    Failure::to(&format!("use the `shm-stats-file` {}", stats_file.display()))(error)
}

/// Reads `text` as a file of each kind, for the fuzz target.
pub fn parse_either(text: &str) {
    let _ = (counts::parse(text), states::parse(text));
}

struct Reader<'a> {
    host: &'a dyn Environment,
    console: Console,
}

impl Reader<'_> {
    /// A file that is missing or empty, as before the first start, has nothing in it.
    fn parse<T: Default>(
        &self,
        what: &str,
        path: &Path,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<T, Failure> {
        let name = format!("the {what} {}", path.display());
        let bytes = match self.host.read(path, MAX_FILE_BYTES) {
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            other => other.map_err(Failure::to(&format!("read {name}")))?,
        };
        let outcome = match str::from_utf8(&bytes) {
            _ if bytes.len() > MAX_FILE_BYTES => {
                Err(format!("it has more than {MAX_FILE_BYTES} bytes"))
            }
            Ok("") => {
                self.console.warning(format!("{name} is missing or empty"));
                Ok(T::default())
            }
            Ok(text) if text.ends_with('\n') => parse(text),
            Ok(_) => Err("it is cut short".into()),
            Err(_) => Err("it is not text".into()),
        };
        outcome.map_err(|cause| Failure::of(format!("cannot use {name}: {cause}")))
    }
}
