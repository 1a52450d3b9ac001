//! Where certificates come from, and how binds list them.

use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::{Anywhere, BindTls, TlsFile, TlsVersion, Verify};

/// What a `load` line, a line of a crt-list or a plain `crt` says of one certificate.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CertificateSource {
    pub span: Anywhere,
    /// What the store calls it: its path, or `@STORE/NAME`.
    pub name: String,
    pub crt: PathBuf,
    pub key: Option<PathBuf>,
    pub ocsp: Option<PathBuf>,
    pub issuer: Option<PathBuf>,
    /// `None` takes `ocsp-update.mode`.
    pub ocsp_update: Option<bool>,
    /// Whether tokens may be verified or decrypted with it.
    pub jwt: bool,
    /// The `acme` section that renews it.
    pub acme: Option<String>,
    /// In lower case.
    pub domains: Vec<String>,
    pub ips: Vec<IpAddr>,
    /// `generate-dummy`: the key to make if there is no file.
    pub dummy: Option<KeyKind>,
    /// Whether a `crt-store` declares it. No files beside it are then looked for.
    pub is_declared: bool,
}

impl CertificateSource {
    /// One that is only named.
    pub fn of(file: &TlsFile) -> Self {
        let (name, crt) = (file.path.display().to_string(), file.path.clone());
        Self { span: Anywhere(file.span), name, crt, ..Self::default() }
    }
}

/// A kind of key, with its size in bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyKind {
    Rsa(u16),
    Ecdsa(u16),
}

/// A line of a crt-list, or an `ssl-f-use`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CertificateUse {
    pub source: CertificateSource,
    pub overrides: TlsOverrides,
    /// The words between the brackets.
    pub options: String,
    /// In lower case, each with any `!`.
    pub filters: Vec<String>,
}

/// What one certificate of a bind changes in that bind's settings.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct TlsOverrides {
    pub early_data: bool,
    pub no_ca_names: bool,
    pub alpn: Option<Arc<[String]>>,
    pub ca_file: Option<TlsFile>,
    pub ca_verify_file: Option<TlsFile>,
    pub crl_file: Option<TlsFile>,
    pub ciphers: Option<Arc<[u16]>>,
    pub ciphersuites: Option<Arc<[u16]>>,
    pub curves: Option<Arc<[u16]>>,
    pub ecdhe: Option<Arc<[u16]>>,
    pub sigalgs: Option<Arc<[u16]>>,
    pub client_sigalgs: Option<Arc<[u16]>>,
    pub min_version: Option<TlsVersion>,
    pub max_version: Option<TlsVersion>,
    pub verify: Option<Verify>,
}

impl TlsOverrides {
    pub fn apply(&self, bind: &mut BindTls) {
        fn lay<T: Clone>(slot: &mut Option<T>, own: &Option<T>) {
            *slot = own.clone().or(slot.take());
        }
        let options = &mut bind.options;
        options.early_data |= self.early_data;
        bind.no_ca_names |= self.no_ca_names;
        bind.verify = self.verify.unwrap_or(bind.verify);
        options.curves.take_if(|_| self.ecdhe.is_some());
        lay(&mut bind.ecdhe, &self.ecdhe);
        lay(&mut bind.ca_verify_file, &self.ca_verify_file);
        lay(&mut options.alpn, &self.alpn);
        lay(&mut options.ca_file, &self.ca_file);
        lay(&mut options.crl_file, &self.crl_file);
        lay(&mut options.ciphers, &self.ciphers);
        lay(&mut options.ciphersuites, &self.ciphersuites);
        lay(&mut options.curves, &self.curves);
        lay(&mut options.sigalgs, &self.sigalgs);
        lay(&mut options.client_sigalgs, &self.client_sigalgs);
        lay(&mut options.versions.min, &self.min_version);
        lay(&mut options.versions.max, &self.max_version);
    }
}

/// One of a bind's options that name certificates.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum BindCertificates {
    /// `crt`
    Plain(TlsFile),
    /// `default-crt`
    Default(TlsFile),
    /// `crt-list`
    List(TlsFile, TlsBases),
}

/// Where the relative paths of a line start.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TlsBases {
    pub crt: PathBuf,
    pub key: PathBuf,
    pub ca: PathBuf,
}

/// The `ocsp-update.*` settings.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OcspUpdates {
    /// For certificates that do not say.
    pub is_default: bool,
    pub is_disabled: bool,
    pub proxy: Option<std::net::SocketAddr>,
    pub min_delay: Duration,
    pub max_delay: Duration,
}

impl Default for OcspUpdates {
    fn default() -> Self {
        let (min_delay, max_delay) = (Duration::from_secs(300), Duration::from_secs(3600));
        Self { is_default: false, is_disabled: false, proxy: None, min_delay, max_delay }
    }
}
