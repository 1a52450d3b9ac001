//! Certificates from an ACME authority.

use std::path::PathBuf;
use std::time::Duration;

use super::{Anywhere, KeyKind, TlsFile};

/// An `acme` section, or what the `acme.*` options of a bind stand for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Acme {
    pub name: String,
    pub span: Anywhere,
    /// An `http` or `https` URL.
    pub directory: String,
    /// It is made if it does not exist.
    pub account_key: PathBuf,
    /// An e-mail address.
    pub contact: Option<String>,
    pub challenge: Challenge,
    /// `challenge-ready` as written; see [`Self::readiness`].
    pub ready: Option<Readiness>,
    pub dns_delay: Duration,
    pub dns_timeout: Duration,
    pub provider_name: Option<String>,
    /// `acme-vars`
    pub variables: Option<String>,
    /// `keytype`, `bits` and `curves`; see [`Self::key_kind`].
    pub is_rsa: bool,
    pub rsa_bits: u16,
    pub curve_bits: u16,
    pub reuses_key: bool,
    /// The name of a map, as rules write it.
    pub map: Option<String>,
    pub profile: Option<String>,
    pub eab_key_id: Option<TlsFile>,
    pub eab_mac_key: Option<TlsFile>,
    /// The bits of the hash of `eab-mac-alg`: 256, 384 or 512.
    pub eab_hash_bits: u16,
}

impl Default for Acme {
    fn default() -> Self {
        Self {
            name: String::new(),
            span: Anywhere::default(),
            directory: String::new(),
            account_key: PathBuf::new(),
            contact: None,
            challenge: Challenge::Http,
            ready: None,
            dns_delay: Duration::from_secs(30),
            dns_timeout: Duration::from_secs(600),
            provider_name: None,
            variables: None,
            is_rsa: false,
            rsa_bits: 2048,
            curve_bits: 384,
            reuses_key: false,
            map: None,
            profile: None,
            eab_key_id: None,
            eab_mac_key: None,
            eab_hash_bits: 256,
        }
    }
}

impl Acme {
    pub fn key_kind(&self) -> KeyKind {
        if self.is_rsa { KeyKind::Rsa(self.rsa_bits) } else { KeyKind::Ecdsa(self.curve_bits) }
    }

    /// What must happen before the authority is told to look at DNS.
    pub fn readiness(&self) -> Readiness {
        let none = Readiness::default();
        self.ready.unwrap_or(match self.challenge {
            Challenge::Dns => Readiness { command: true, ..none },
            Challenge::DnsPersist => Readiness { delay: true, record: true, ..none },
            Challenge::Http | Challenge::TlsAlpn => none,
        })
    }

    /// Whether it looks TXT records up itself.
    pub fn reads_dns(&self) -> bool {
        self.challenge == Challenge::DnsPersist || self.readiness().record
    }
}

/// How control of a name is proved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Challenge {
    Http,
    TlsAlpn,
    Dns,
    DnsPersist,
}

impl Challenge {
    /// By their names in the protocol.
    pub const ALL: [(&str, Self); 4] = [
        ("http-01", Self::Http),
        ("tls-alpn-01", Self::TlsAlpn),
        ("dns-01", Self::Dns),
        ("dns-persist-01", Self::DnsPersist),
    ];

    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].0
    }

    pub fn is_dns(self) -> bool {
        matches!(self, Self::Dns | Self::DnsPersist)
    }
}

/// The conditions of `challenge-ready`, in the order in which they are awaited.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Readiness {
    /// `cli`
    pub command: bool,
    pub delay: bool,
    /// `dns`
    pub record: bool,
}

/// The `acme.*` keywords of the global section.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct GlobalAcme {
    /// `acme.scheduler off`
    pub is_manual: bool,
    /// `acme.folder`
    pub folder: Option<PathBuf>,
}

/// The `acme.*` options of a bind, as written.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BindAcme {
    /// Names in lower case, and IP addresses.
    pub domains: Vec<String>,
    pub contact: Option<String>,
    pub directory: Option<String>,
    pub section: Option<String>,
}
