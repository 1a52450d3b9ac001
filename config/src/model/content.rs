//! Caches and compression.

use std::time::Duration;

use super::Config;
use crate::Invalid;

/// A `cache` section.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cache {
    pub name: String,
    /// Never 0 in a loaded configuration.
    pub total_bytes: usize,
    /// `max-object-size`, or else a 256th of the total.
    pub object_bytes: usize,
    pub max_age: Duration,
    pub vary: VaryOn,
    pub max_variants: usize,
    /// Those that may be stored, sorted; `None` is any.
    pub statuses: Option<Vec<u16>>,
    /// For responses that lack the directive of the same name.
    pub stale_while_revalidate: Duration,
    pub stale_if_error: Duration,
    /// How long a miss waits for another's response. Zero turns that off.
    pub collapse_timeout: Duration,
    /// `cache-status`
    pub tells_status: bool,
}

/// `process-vary`: the fields that a stored response may vary on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VaryOn {
    Nothing,
    /// `accept-encoding`, `referer` and `origin`.
    Usual,
    Any,
}

impl Default for Cache {
    fn default() -> Self {
        Self {
            name: String::new(),
            total_bytes: 0,
            object_bytes: 0,
            max_age: Duration::from_secs(60),
            vary: VaryOn::Nothing,
            max_variants: 10,
            statuses: Some(vec![200]),
            stale_while_revalidate: Duration::ZERO,
            stale_if_error: Duration::ZERO,
            collapse_timeout: Duration::from_secs(5),
            tells_status: false,
        }
    }
}

impl Config {
    /// The index in [`Config::caches`] of the one called `name`.
    pub fn find_cache(&self, name: &str) -> Result<usize, Invalid> {
        self.caches.iter().position(|cache| cache.name == name).ok_or_else(|| {
            Invalid::new(format!("there is no cache named `{name}`"))
                .suggest(name, self.caches.iter().map(|cache| cache.name.as_str()))
        })
    }
}

/// A proxy's `compression` lines.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Compression {
    pub request: Compressing,
    pub response: Compressing,
    pub direction: Direction,
    pub offloads: bool,
}

/// What is compressed in one direction.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Compressing {
    /// The preferred one first.
    pub algorithms: Vec<Algorithm>,
    /// The starts of media types, in lower case. Without any, all types count.
    pub types: Vec<String>,
    pub min_bytes: Option<u64>,
}

/// `compression direction`
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Direction {
    Request,
    #[default]
    Response,
    Both,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    Identity,
    Gzip,
    Deflate,
    /// Deflate without zlib's wrapper, under the same token.
    RawDeflate,
    Brotli,
    Zstd,
}

impl Algorithm {
    pub const ALL: [(&str, Self); 6] = [
        ("identity", Self::Identity),
        ("gzip", Self::Gzip),
        ("deflate", Self::Deflate),
        ("raw-deflate", Self::RawDeflate),
        ("br", Self::Brotli),
        ("zstd", Self::Zstd),
    ];

    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].0
    }

    /// Its name in `accept-encoding` and `content-encoding`.
    pub fn token(self) -> &'static str {
        if self == Self::RawDeflate { "deflate" } else { self.name() }
    }
}

/// What the process may spend on compression.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CompressionLimits {
    pub level: u8,
    /// `maxcomprate`: KiB of input in a second.
    pub rate_kib: Option<u32>,
    /// `maxcompcpuusage`
    pub cpu_percent: u8,
    /// `maxzlibmem`
    pub memory_mib: Option<u32>,
}

impl Default for CompressionLimits {
    fn default() -> Self {
        Self { level: 1, rate_kib: None, cpu_percent: 100, memory_mib: None }
    }
}
