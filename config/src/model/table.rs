//! Stick tables, and the peers that share them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::PathBuf;
use std::time::Duration;

use super::{Backend, Frontend, Location, Word};

/// A `stick-table` line, or a `table` line of a `peers` section.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct StickTable {
    /// Its proxy's name, or `PEERS/NAME`.
    pub name: String,
    pub location: Location,
    pub key: KeyType,
    /// The `len` of a string or binary key, as written.
    pub len: Option<usize>,
    pub size: u32,
    pub expire: Option<Duration>,
    pub nopurge: bool,
    pub recv_only: bool,
    /// `srvkey addr`
    pub names_servers_by_address: bool,
    /// `brates-factor`: from 1.
    pub byte_factor: u32,
    /// In the order of [`Datum`], each at most once.
    pub stored: Vec<Stored>,
    pub peers: Option<Word>,
    pub write_to: Option<Word>,
    /// The URL of `aggregate`, which may hold a password.
    pub aggregate: Option<Word>,
    pub aggregate_ca_file: Option<PathBuf>,
}

/// Each has its number in the peers protocol.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum KeyType {
    Integer = 2,
    #[default]
    Ipv4 = 4,
    Ipv6 = 5,
    String = 6,
    Binary = 7,
}

/// One item of `store`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stored {
    pub datum: Datum,
    /// 1, unless it is an array.
    pub count: u8,
    /// 0, unless it is a rate.
    pub period_ms: u32,
}

macro_rules! data {
    ($($variant:ident $name:literal),* $(,)?) => {
        /// What a table can store. The order is that of the bits in the peers protocol.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Datum { $($variant),* }

        impl Datum {
            pub const ALL: &[(&str, Self)] = &[$(($name, Self::$variant)),*];
        }
    };
}

data! {
    ServerId "server_id", Gpt0 "gpt0", Gpc0 "gpc0", Gpc0Rate "gpc0_rate",
    ConnCnt "conn_cnt", ConnRate "conn_rate", ConnCur "conn_cur",
    SessCnt "sess_cnt", SessRate "sess_rate",
    HttpReqCnt "http_req_cnt", HttpReqRate "http_req_rate",
    HttpErrCnt "http_err_cnt", HttpErrRate "http_err_rate",
    BytesInCnt "bytes_in_cnt", BytesInRate "bytes_in_rate",
    BytesOutCnt "bytes_out_cnt", BytesOutRate "bytes_out_rate",
    Gpc1 "gpc1", Gpc1Rate "gpc1_rate", ServerKey "server_key",
    HttpFailCnt "http_fail_cnt", HttpFailRate "http_fail_rate",
    Gpt "gpt", Gpc "gpc", GpcRate "gpc_rate",
    GlitchCnt "glitch_cnt", GlitchRate "glitch_rate",
}

impl Datum {
    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].0
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().find(|(known, _)| *known == name).map(|&(_, datum)| datum)
    }

    pub fn is_rate(self) -> bool {
        self.name().ends_with("_rate")
    }

    pub fn is_array(self) -> bool {
        matches!(self, Self::Gpt | Self::Gpc | Self::GpcRate)
    }

    /// The rate of a count.
    #[inline]
    pub fn rate(self) -> Option<Self> {
        Self::ALL.get(self as usize + 1).map(|&(_, next)| next).filter(|_| self.is_count())
    }

    /// Whether it adds events up.
    #[inline]
    pub fn is_count(self) -> bool {
        use Datum::*;
        matches!(self, Gpc0 | Gpc1 | Gpc | ConnCnt | SessCnt | BytesInCnt | BytesOutCnt)
            || matches!(self, HttpReqCnt | HttpErrCnt | HttpFailCnt | GlitchCnt)
    }

    /// The element of an array that stands in for it.
    #[inline]
    pub fn element(self) -> Option<(Self, u8)> {
        match self {
            Self::Gpt0 => Some((Self::Gpt, 0)),
            Self::Gpc0 => Some((Self::Gpc, 0)),
            Self::Gpc1 => Some((Self::Gpc, 1)),
            Self::Gpc0Rate => Some((Self::GpcRate, 0)),
            Self::Gpc1Rate => Some((Self::GpcRate, 1)),
            _ => None,
        }
    }
}

impl KeyType {
    pub fn parse_key(self, text: &str) -> Option<Vec<u8>> {
        Some(match self {
            Self::Integer => {
                u32::to_be_bytes(text.parse().or(text.parse().map(i32::cast_unsigned)).ok()?).into()
            }
            Self::Ipv4 => text.parse::<Ipv4Addr>().ok()?.octets().into(),
            Self::Ipv6 => match text.parse().ok()? {
                IpAddr::V4(ip) => ip.to_ipv6_mapped().octets().into(),
                IpAddr::V6(ip) => ip.octets().into(),
            },
            Self::String => text.into(),
            Self::Binary => crate::value::hex(text.as_bytes()).ok()?,
        })
    }

    /// The first name of each is the one that is printed.
    pub const ALL: [(&str, Self); 6] = [
        ("ip", Self::Ipv4),
        ("ipv4", Self::Ipv4),
        ("ipv6", Self::Ipv6),
        ("integer", Self::Integer),
        ("string", Self::String),
        ("binary", Self::Binary),
    ];

    pub fn name(self) -> &'static str {
        Self::ALL.iter().find(|(_, each)| *each == self).map_or("", |(name, _)| name)
    }
}

impl StickTable {
    /// The other way from [`KeyType::parse_key`]. `key` may lack the zeros at its end.
    pub fn show_key(&self, mut key: Vec<u8>) -> Vec<u8> {
        if self.key != KeyType::String {
            key.resize(self.key_bytes(), 0);
        }
        let number = key.iter().fold(0, |number: u128, &byte| number << 8 | u128::from(byte));
        Vec::from(match self.key {
            KeyType::Integer => number.to_string(),
            KeyType::Ipv4 => Ipv4Addr::from_bits(number as u32).to_string(),
            KeyType::Ipv6 => Ipv6Addr::from_bits(number).to_string(),
            KeyType::String => return key,
            KeyType::Binary => key.iter().map(|byte| format!("{byte:02X}")).collect(),
        })
    }

    /// The most bytes of a key.
    pub fn key_bytes(&self) -> usize {
        match self.key {
            KeyType::Integer | KeyType::Ipv4 => 4,
            KeyType::Ipv6 => 16,
            KeyType::String | KeyType::Binary => self.len.unwrap_or(32),
        }
    }

    /// What peers call it: a table of a `peers` section goes without that section's name.
    pub fn shared_name(&self) -> &str {
        &self.name[self.name.find('/').unwrap_or(0)..]
    }

    pub fn stores(&self, datum: Datum) -> bool {
        self.stored.iter().any(|each| each.datum == datum)
    }
}

/// A `peers` section.
#[derive(Clone, Debug, PartialEq)]
pub struct Peers {
    pub name: String,
    /// The name of this node, which is among the servers unless the section is disabled.
    pub local: String,
    /// Also if it has no table, or does not list this node.
    pub disabled: bool,
    /// The binds of this node, and the loggers.
    pub frontend: Frontend,
    /// A server for each peer.
    pub backend: Backend,
}

/// What the `global` section says of tables.
#[derive(Clone, Debug, PartialEq)]
pub struct TableSettings {
    /// `tune.stick-counters`
    pub counters: u8,
    /// `tune.peers.max-updates-at-once`
    pub updates_at_once: usize,
    pub error_codes: StatusSet,
    pub failure_codes: StatusSet,
    pub state_file: Option<PathBuf>,
    pub state_interval: Duration,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct StatusSet([u64; 10]);

impl StatusSet {
    #[inline]
    pub fn contains(&self, status: u16) -> bool {
        self.0.get(usize::from(status / 64)).is_some_and(|word| word >> (status % 64) & 1 == 1)
    }

    /// Takes in, or takes out, statuses below 640.
    pub(crate) fn with(mut self, statuses: impl IntoIterator<Item = u16>, is_in: bool) -> Self {
        for status in statuses {
            let word = &mut self.0[usize::from(status / 64)];
            *word = *word & !(1 << (status % 64)) | u64::from(is_in) << (status % 64);
        }
        self
    }
}

impl Default for TableSettings {
    fn default() -> Self {
        Self {
            counters: 3,
            updates_at_once: 200,
            error_codes: StatusSet::default().with(400..500, true),
            failure_codes: StatusSet::default().with(500..600, true).with([501, 505], false),
            state_file: None,
            state_interval: Duration::from_secs(60),
        }
    }
}
