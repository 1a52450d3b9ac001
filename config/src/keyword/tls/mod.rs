//! The TLS keywords, and how the `ssl-default-*` lines reach binds and servers.
//!
//! As in HAProxy, a default counts for the lines that follow it.

pub(super) mod bind;
pub(super) mod global;
mod line;
pub(super) mod server;
pub(super) mod store;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::declaration::names;
use super::{Args, Value};
use crate::problem::{Invalid, Problem};
use crate::source::Span;
use crate::{BindTls, ServerTls, TlsBases, TlsFile, TlsOptions, TlsVersion, value};

/// What the global sections have said so far.
#[derive(Clone, Debug, Default)]
pub struct TlsDefaults {
    crt_base: PathBuf,
    key_base: PathBuf,
    ca_base: PathBuf,
    bind: BindTls,
    pub(super) server: Arc<ServerTls>,
}

impl TlsDefaults {
    pub fn crt_base(&self) -> &Path {
        &self.crt_base
    }

    /// What the `ssl-default-server-*` lines come to.
    pub fn server_options(&self) -> &TlsOptions {
        &self.server.settings.options
    }
}

const VERSIONS: [(&str, TlsVersion); 5] = [
    ("SSLv3", TlsVersion::Ssl3),
    ("TLSv1.0", TlsVersion::Tls10),
    ("TLSv1.1", TlsVersion::Tls11),
    ("TLSv1.2", TlsVersion::Tls12),
    ("TLSv1.3", TlsVersion::Tls13),
];
const VERSION: Value = Value::Choice(&names(&VERSIONS));
const LIST: Value = Value::Text("NAME:...");
const PROTOCOLS: Value = Value::Text("PROTOCOL,...");
const FILE: Value = Value::Text("PATH");
const FOLDER: Value = Value::Text("FOLDER");
const SWITCH: [(&str, bool); 2] = [("on", true), ("off", false)];

/// A table of the keywords that binds and servers share, then those given. `$options` finds the
/// [`TlsOptions`] in what `$declare`'s effects are applied to.
macro_rules! with_common_keywords {
    ($declare:path, $options:path, [$($own:expr,)*]) => {{
        use crate::TlsVersion::*;
        use crate::keyword::tls::{self, FILE, LIST, VERSION, VERSIONS};
        use crate::value::ciphers;
        &[
            $($own,)*
            $declare("ca-file", FILE, "The authorities that verify the peer: a PEM file, a folder, or `@system-ca`.", |to, args| {
                set(&mut $options(to, args).ca_file, tls::authority_file(args))
            }),
            $declare("crl-file", FILE, "Revocation lists: one for each authority of the peer's chain.", |to, args| {
                set(&mut $options(to, args).crl_file, tls::authority_file(args))
            }),
            $declare("ciphers", LIST, "The ciphers of TLS 1.2, as an OpenSSL cipher list.", |to, args| {
                set(&mut $options(to, args).ciphers, args.parse(ciphers::ciphers))
            }),
            $declare("ciphersuites", LIST, "The cipher suites of TLS 1.3.", |to, args| {
                set(&mut $options(to, args).ciphersuites, args.parse(ciphers::ciphersuites))
            }),
            $declare("curves", LIST, "The groups for key exchange.", |to, args| {
                set(&mut $options(to, args).curves, args.parse(ciphers::curves))
            }),
            $declare("sigalgs", LIST, "The signature algorithms of the handshake.", |to, args| {
                set(&mut $options(to, args).sigalgs, args.parse(ciphers::sigalgs))
            }),
            $declare("client-sigalgs", LIST, "Replaces `sigalgs` for client certificates.", |to, args| {
                set(&mut $options(to, args).client_sigalgs, args.parse(ciphers::sigalgs))
            }),
            $declare("tls-tickets", Value::Flag, "Resume sessions by tickets. Without them, the side that accepts keeps a cache.", |to, args| {
                set(&mut $options(to, args).tickets, args.flag())
            })
            .default("true"),
            $declare("ssl-min-ver", VERSION, "The oldest version. Nothing before TLS 1.2 is spoken.", |to, args| {
                set(&mut $options(to, args).versions.min, tls::oldest_version(args))
            }),
            $declare("ssl-max-ver", VERSION, "The newest version.", |to, args| {
                set(&mut $options(to, args).versions.max, args.choice(&VERSIONS))
            }),
            $declare("force-tlsv12", Value::Flag, "Speak only TLS 1.2.", |to, args| tls::force($options(to, args), Tls12, args)),
            $declare("force-tlsv13", Value::Flag, "Speak only TLS 1.3.", |to, args| tls::force($options(to, args), Tls13, args)),
            $declare("no-sslv3", Value::Flag, "Refuse SSL 3, which is always so.", |to, args| tls::exclude($options(to, args), Ssl3, args)),
            $declare("no-tlsv10", Value::Flag, "Refuse TLS 1.0, which is always so.", |to, args| tls::exclude($options(to, args), Tls10, args)),
            $declare("no-tlsv11", Value::Flag, "Refuse TLS 1.1, which is always so.", |to, args| tls::exclude($options(to, args), Tls11, args)),
            $declare("no-tlsv12", Value::Flag, "Refuse TLS 1.2.", |to, args| tls::exclude($options(to, args), Tls12, args)),
            $declare("no-tlsv13", Value::Flag, "Refuse TLS 1.3.", |to, args| tls::exclude($options(to, args), Tls13, args)),
        ]
    }};
}
use with_common_keywords;

fn force(options: &mut TlsOptions, version: TlsVersion, args: &Args) -> Result<(), Problem> {
    if args.is_on() {
        (options.versions.min, options.versions.max) = (Some(version), Some(version));
    }
    Ok(())
}

fn exclude(options: &mut TlsOptions, version: TlsVersion, args: &Args) -> Result<(), Problem> {
    options.versions.excluded[version as usize] = args.is_on();
    Ok(())
}

fn oldest_version(args: &mut Args) -> Result<TlsVersion, Problem> {
    let word = args.word()?;
    let version = word.parse(|text| value::choice(text, &VERSIONS))?;
    if version < TlsVersion::Tls12 {
        let invalid = Invalid::new(format!("peers that have only {} will be refused", word.text))
            .help("Ringway speaks TLS 1.2 and 1.3");
        args.context.problems.warn(invalid.at(word.span));
    }
    Ok(version)
}

fn check_versions(options: &TlsOptions, span: Span) -> Result<(), Problem> {
    if options.versions.allows(TlsVersion::Tls12) || options.versions.allows(TlsVersion::Tls13) {
        return Ok(());
    }
    Err(Invalid::new("these settings allow neither TLS 1.2 nor TLS 1.3")
        .help("Ringway speaks no other; see `ssl-min-ver`, `ssl-max-ver` and the default options")
        .at(span))
}

fn bases(args: &Args) -> TlsBases {
    let (base, tls) = (args.base(), &args.context.tls);
    let [crt, key, ca] = [&tls.crt_base, &tls.key_base, &tls.ca_base].map(|own| base.join(own));
    TlsBases { crt, key, ca }
}

fn certificate_file(args: &mut Args) -> Result<TlsFile, Problem> {
    file(args, |defaults| &defaults.crt_base)
}

pub(super) fn authority_file(args: &mut Args) -> Result<TlsFile, Problem> {
    file(args, |defaults| &defaults.ca_base)
}

pub(super) fn file(args: &mut Args, folder: fn(&TlsDefaults) -> &Path) -> Result<TlsFile, Problem> {
    let word = args.word()?;
    let mut path = word.parse(value::path)?;
    // That is `@system-ca`, or a name in a store.
    if !word.text.starts_with('@') {
        path = args.base().join(folder(&args.context.tls)).join(path);
    }
    Ok(TlsFile { path, span: word.span })
}
