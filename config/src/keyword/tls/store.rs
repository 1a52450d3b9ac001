//! `crt-store` sections, `ssl-f-use`, and the settings of OCSP.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use super::line::Reader;
use super::{FOLDER, SWITCH};
use crate::keyword::args::set;
use crate::keyword::declaration::names;
use crate::keyword::{Args, Keyword, Place, Value};
use crate::problem::{Invalid, Problem};
use crate::{CertificateSource, Global, TlsBases, TlsFile, value};

const LINE: Value = Value::Words("crt PATH [OPTION...]");
const ON_OFF: Value = Value::Choice(&names(&SWITCH));

/// A `crt-store` section while it is read.
#[derive(Default)]
pub(crate) struct StoreDraft {
    pub name: String,
    /// Of this section and the earlier ones.
    pub certificates: BTreeMap<String, Arc<CertificateSource>>,
    pub crt_base: Option<PathBuf>,
    pub key_base: Option<PathBuf>,
}

pub(in crate::keyword) const KEYWORDS: &[Keyword] = &[
    Keyword::store("crt-base", FOLDER, "Replaces the global one for this store.", |store, args| {
        set(&mut store.crt_base, args.parse(value::path))
    }),
    Keyword::store("key-base", FOLDER, "Replaces the global one for this store.", |store, args| {
        set(&mut store.key_base, args.parse(value::path))
    }),
    Keyword::store("load", LINE, "Puts a certificate in the store.", load).repeating(),
    Keyword::proxy(
        "ssl-f-use",
        &[Place::Frontend, Place::Listen],
        LINE,
        "A certificate for each `ssl` bind of this frontend, with the options of a crt-list.",
        |proxy, args| {
            let bases = super::bases(args);
            let mut reader = Reader::new(&bases, &|_| false);
            reader.read(&args.line()?.words, false)?;
            proxy.frontend.certificates.push(reader.line);
            proxy.frontend.certificate_bases = Some(bases.into());
            Ok(())
        },
    )
    .repeating(),
    Keyword::global("key-base", FOLDER, "Where the relative paths of `key` start.", |_, args| {
        args.context.tls.key_base = args.parse(value::path)?;
        Ok(())
    }),
    Keyword::global(
        "issuers-chain-path",
        FOLDER,
        "A folder of chains, for certificates whose files have none.",
        |global, args| {
            let file: TlsFile = super::file(args, |_| "".as_ref())?;
            global.tls.chain_folders.push(file);
            Ok(())
        },
    )
    .repeating(),
    Keyword::global(
        "tune.ssl.ssl-ctx-cache-size",
        Value::Integer(1, 1 << 24),
        "How many certificates a bind with `generate-certificates` keeps.",
        |global, args| set(&mut global.tls.generated_certificates, args.number::<usize>()),
    )
    .default("1000"),
    Keyword::global(
        "ocsp-update.mode",
        ON_OFF,
        "`ocsp-update` for certificates that do not say.",
        |global, args| set(&mut global.tls.ocsp.is_default, args.choice(&SWITCH)),
    )
    .default("off"),
    Keyword::global(
        "ocsp-update.disable",
        ON_OFF,
        "Fetch no OCSP response unasked, whatever certificates say.",
        |global, args| set(&mut global.tls.ocsp.is_disabled, args.choice(&SWITCH)),
    )
    .default("off"),
    Keyword::global(
        "ocsp-update.httpproxy",
        Value::Text("HOST[:PORT]"),
        "An HTTP proxy through which to reach responders.",
        |global, args| {
            let word = args.word()?;
            set(&mut global.tls.ocsp.proxy, word.parse(|text| args.context.addresses.proxy(text)))
        },
    ),
    Keyword::global(
        "ocsp-update.mindelay",
        Value::Seconds,
        "The least time between two updates of one response.",
        min_delay,
    )
    .default("300"),
    Keyword::global("ocsp-update.maxdelay", Value::Seconds, "The most.", max_delay).default("3600"),
    Keyword::global("tune.ssl.ocsp-update.mindelay", Value::Seconds, "An older name.", min_delay),
    Keyword::global("tune.ssl.ocsp-update.maxdelay", Value::Seconds, "An older name.", max_delay),
];

fn min_delay(global: &mut Global, args: &mut Args) -> Result<(), Problem> {
    set(&mut global.tls.ocsp.min_delay, args.period())
}

fn max_delay(global: &mut Global, args: &mut Args) -> Result<(), Problem> {
    set(&mut global.tls.ocsp.max_delay, args.period())
}

fn load(store: &mut StoreDraft, args: &mut Args) -> Result<(), Problem> {
    let (global, base) = (super::bases(args), args.base());
    let own = |folder: &Option<PathBuf>| folder.as_ref().map(|folder| base.join(folder));
    let bases = TlsBases {
        crt: own(&store.crt_base).unwrap_or(global.crt),
        key: own(&store.key_base).unwrap_or(global.key),
        ca: global.ca,
    };
    let mut reader = Reader::new(&bases, &|_| false);
    reader.read(&args.line()?.words, true)?;
    let mut source = CertificateSource { is_declared: true, ..reader.line.source };
    if let Some(name) = reader.alias.or(reader.crt.filter(|_| !store.name.is_empty())) {
        source.name = format!("@{}/{}", store.name, name.trim_start_matches('/'));
    }
    if store.certificates.contains_key(&source.name) {
        let message = format!("the store already has `{}`", source.name);
        return Err(Invalid::new(message).at(source.span.0));
    }
    store.certificates.insert(source.name.clone(), source.into());
    Ok(())
}
