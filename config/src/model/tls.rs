//! TLS on binds and servers. Files are only named here; a later stage reads them.

use std::hash::{Hash, Hasher};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::Line;
use crate::source::Span;

/// What binds and servers have in common. Algorithms are IANA's numbers, the most preferred first,
/// and a list of `None` is the built-in one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct TlsOptions {
    pub versions: TlsVersions,
    /// For TLS 1.2.
    pub ciphers: Option<Arc<[u16]>>,
    /// For TLS 1.3.
    pub ciphersuites: Option<Arc<[u16]>>,
    pub curves: Option<Arc<[u16]>>,
    pub sigalgs: Option<Arc<[u16]>>,
    /// For client certificates; `None` takes `sigalgs`.
    pub client_sigalgs: Option<Arc<[u16]>>,
    /// `None` is the default, and an empty list is `no-alpn`. Names have 1 to 255 bytes.
    pub alpn: Option<Arc<[String]>>,
    pub tickets: bool,
    /// `allow-0rtt`
    pub early_data: bool,
    pub ca_file: Option<TlsFile>,
    pub crl_file: Option<TlsFile>,
}

impl Default for TlsOptions {
    fn default() -> Self {
        Self {
            versions: TlsVersions::default(),
            ciphers: None,
            ciphersuites: None,
            curves: None,
            sigalgs: None,
            client_sigalgs: None,
            alpn: None,
            tickets: true,
            early_data: false,
            ca_file: None,
            crl_file: None,
        }
    }
}

/// A version that a configuration can name. Only the last two are spoken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum TlsVersion {
    Ssl3,
    Tls10,
    Tls11,
    Tls12,
    Tls13,
}

/// The bounds and exclusions as written. In a loaded configuration they allow some version.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct TlsVersions {
    pub min: Option<TlsVersion>,
    pub max: Option<TlsVersion>,
    /// Indexed by [`TlsVersion`].
    pub excluded: [bool; 5],
}

impl TlsVersions {
    pub fn allows(&self, version: TlsVersion) -> bool {
        version >= self.min.unwrap_or(TlsVersion::Tls12).max(TlsVersion::Tls12)
            && self.max.is_none_or(|max| version <= max)
            && !self.excluded[version as usize]
    }
}

/// A file or a folder, with `crt-base`, `ca-base` and `default-path` applied. Compares by its path.
#[derive(Clone, Debug)]
pub struct TlsFile {
    pub path: PathBuf,
    pub span: Span,
}

impl TlsFile {
    /// The name that stands for the host's trusted authorities.
    pub const SYSTEM_CA: &str = "@system-ca";
}

impl PartialEq for TlsFile {
    fn eq(&self, other: &Self) -> bool {
        self.path == other.path
    }
}

impl Eq for TlsFile {}

impl Hash for TlsFile {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.path.hash(state);
    }
}

/// Where a bind or a server stands, for later errors. All compare equal.
#[derive(Clone, Copy, Debug, Default)]
pub struct Anywhere(pub Span);

impl PartialEq for Anywhere {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Anywhere {}

/// Whether the peer must have a certificate that verifies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Verify {
    #[default]
    None,
    /// A client may have none, but one that it has must verify.
    Optional,
    Required,
}

/// Verification errors that do not end a handshake: a bit for each of OpenSSL's numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct IgnoredErrors(pub u128);

impl IgnoredErrors {
    pub const ALL: Self = Self(u128::MAX);

    pub fn contains(self, code: u8) -> bool {
        self.0.checked_shr(code.into()).is_some_and(|bits| bits & 1 == 1)
    }
}

/// TLS on one `bind` line.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BindTls {
    pub span: Anywhere,
    /// `ssl`: always set in a loaded configuration.
    pub enabled: bool,
    pub options: TlsOptions,
    pub certificates: Vec<super::BindCertificates>,
    /// `generate-certificates`, and the `ca-sign-file` that it needs.
    pub generates: bool,
    pub signer: Option<TlsFile>,
    /// Its certificate is among those in a loaded configuration.
    pub acme: Option<Box<super::BindAcme>>,
    pub strict_sni: bool,
    pub prefer_client_ciphers: bool,
    /// The one curve to use if there are no `curves`.
    pub ecdhe: Option<Arc<[u16]>>,
    pub verify: Verify,
    pub ca_verify_file: Option<TlsFile>,
    pub no_ca_names: bool,
    pub ca_ignore: IgnoredErrors,
    pub crt_ignore: IgnoredErrors,
    pub ticket_keys: Option<TlsFile>,
}

/// TLS towards one server, for its traffic, its checks or both.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ServerTls {
    /// Of the first of the servers that share these settings.
    pub span: Anywhere,
    /// `ssl`: whether traffic uses it.
    pub enabled: bool,
    /// Whether `ssl` was written or inherited, even if it was then switched off.
    pub was_enabled: bool,
    /// `check-ssl` as written; see [`Server::check_tls`](super::Server::check_tls).
    pub check: Option<bool>,
    /// Whether a `connect` rule of its check has `ssl`.
    pub is_scripted: bool,
    pub settings: ConnectTls,
    /// One word: a sample expression.
    pub sni: Option<Line>,
    pub sni_auto: bool,
    pub verify_host: Option<String>,
    pub check_sni: Option<String>,
    pub check_sni_auto: bool,
    pub check_alpn: Option<Arc<[String]>>,
}

impl Default for ServerTls {
    fn default() -> Self {
        Self {
            span: Anywhere::default(),
            enabled: false,
            was_enabled: false,
            check: None,
            is_scripted: false,
            settings: ConnectTls::default(),
            sni: None,
            sni_auto: true,
            verify_host: None,
            check_sni: None,
            check_sni_auto: true,
            check_alpn: None,
        }
    }
}

/// The part of [`ServerTls`] that names no host, so that many servers have it in common.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct ConnectTls {
    pub options: TlsOptions,
    /// Never [`Verify::Optional`]. `None` takes `ssl-server-verify`.
    pub verify: Option<Verify>,
    pub certificate: Option<TlsFile>,
    /// `no-ssl-reuse`
    pub never_resumes: bool,
}

/// The process-wide TLS settings. The `ssl-default-*` lines are already merged into each bind
/// and server.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GlobalTls {
    pub server_verify: Verify,
    /// `SSL_CERT_DIR`, as the files left it: folders with `:` between.
    pub system_ca: Option<String>,
    /// Whether a missing `NAME` stands for `NAME.ecdsa` and `NAME.rsa`.
    pub load_bundles: bool,
    /// Whether a certificate without a key takes it from `NAME.key`.
    pub load_keys: bool,
    /// Whether `NAME.ocsp` is stapled.
    pub load_ocsp: bool,
    /// Whether `NAME.issuer` is read, and whether `NAME.sctl` would be.
    pub load_issuers: bool,
    pub load_timestamps: bool,
    /// `issuers-chain-path`
    pub chain_folders: Vec<TlsFile>,
    pub ocsp: super::OcspUpdates,
    /// `tune.ssl.ssl-ctx-cache-size`
    pub generated_certificates: usize,
    /// Whether `NAME.crt` loses its extension before it gets one of those.
    pub replace_extension: bool,
    pub skip_self_issued_ca: bool,
    /// In blocks of 200 bytes; 0 turns the cache off.
    pub cache_blocks: u32,
    /// At least a second, and at most seven days.
    pub lifetime: Duration,
    pub key_log: bool,
    /// The most bytes of a ClientHello's lists that the fetches give; 0 keeps no hello.
    pub capture_bytes: usize,
    /// The most plaintext in the first records of a transfer.
    pub first_record_bytes: Option<u32>,
    /// The most plaintext in any record.
    pub record_bytes: Option<u32>,
    /// `maxsslconn`
    pub maxconn: Option<u32>,
    /// `maxsslrate`
    pub max_rate: Option<u32>,
}

impl Default for GlobalTls {
    fn default() -> Self {
        Self {
            server_verify: Verify::Required,
            system_ca: None,
            load_bundles: true,
            load_keys: true,
            load_ocsp: true,
            load_issuers: true,
            load_timestamps: true,
            chain_folders: Vec::new(),
            ocsp: <_>::default(),
            generated_certificates: 1000,
            replace_extension: false,
            skip_self_issued_ca: false,
            cache_blocks: 20_000,
            lifetime: Duration::from_secs(300),
            key_log: false,
            capture_bytes: 0,
            first_record_bytes: None,
            record_bytes: None,
            maxconn: None,
            max_rate: None,
        }
    }
}
