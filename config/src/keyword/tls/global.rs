//! The TLS keywords of the global section.

use std::sync::Arc;
use std::time::Duration;

use super::server::VERIFY;
use super::{FOLDER, LIST, SWITCH, VERSIONS, exclude, force, oldest_version};
use crate::TlsVersion::{Ssl3, Tls10, Tls11, Tls12, Tls13};
use crate::keyword::args::set;
use crate::keyword::declaration::{COUNT, names};
use crate::keyword::{Args, Keyword, Value};
use crate::problem::{Invalid, Problem};
use crate::value::{self, ciphers};
use crate::{ConnectTls, Global, TlsOptions, Word};

const OPTIONS: Value = Value::Words("OPTION...");
const RECORD: Value = Value::Size(0, 1 << 20);
const CAPTURE: Value = Value::Size(0, 65535);
/// RFC 8446 lets no ticket live longer.
const MAX_LIFETIME: Duration = Duration::from_secs(7 * 24 * 3600);

/// A line that sets one list for every later bind or server.
macro_rules! default_list {
    ($name:literal, $help:literal, $side:ident, $field:ident, $parser:ident) => {
        Keyword::global($name, LIST, $help, |_, args| {
            let list = args.parse(ciphers::$parser);
            set(&mut $side(args).$field, list)
        })
    };
}

pub(in crate::keyword) const KEYWORDS: &[Keyword] = &[
    Keyword::global("crt-base", FOLDER, "Where the relative paths of `crt` start.", |_, args| {
        args.context.tls.crt_base = args.parse(value::path)?;
        Ok(())
    }),
    Keyword::global("ca-base", FOLDER, "Where those of `ca-file`, `ca-verify-file` and `crl-file` start.", |_, args| {
        args.context.tls.ca_base = args.parse(value::path)?;
        Ok(())
    }),
    default_list!("ssl-default-bind-ciphers", "`ciphers` for binds.", binds, ciphers, ciphers),
    default_list!("ssl-default-bind-ciphersuites", "`ciphersuites` for binds.", binds, ciphersuites, ciphersuites),
    default_list!("ssl-default-bind-curves", "`curves` for binds.", binds, curves, curves),
    default_list!("ssl-default-bind-sigalgs", "`sigalgs` for binds.", binds, sigalgs, sigalgs),
    default_list!("ssl-default-bind-client-sigalgs", "`client-sigalgs` for binds.", binds, client_sigalgs, sigalgs),
    Keyword::global(
        "ssl-default-bind-options",
        OPTIONS,
        "For binds: the options for versions, `no-tls-tickets`, `prefer-client-ciphers` and `strict-sni`.",
        bind_options,
    ),
    default_list!("ssl-default-server-ciphers", "`ciphers` for servers.", servers, ciphers, ciphers),
    default_list!("ssl-default-server-ciphersuites", "`ciphersuites` for servers.", servers, ciphersuites, ciphersuites),
    default_list!("ssl-default-server-curves", "`curves` for servers.", servers, curves, curves),
    default_list!("ssl-default-server-sigalgs", "`sigalgs` for servers.", servers, sigalgs, sigalgs),
    default_list!("ssl-default-server-client-sigalgs", "`client-sigalgs` for servers.", servers, client_sigalgs, sigalgs),
    Keyword::global(
        "ssl-default-server-options",
        OPTIONS,
        "For servers: the options for versions, `no-tls-tickets` and `no-ssl-reuse`.",
        server_options,
    ),
    Keyword::global("ssl-server-verify", Value::Choice(&names(&VERIFY)), "`verify` for servers.", |global, args| {
        set(&mut global.tls.server_verify, args.choice(&VERIFY))
    })
    .default("required"),
    Keyword::global(
        "ssl-load-extra-files",
        Value::Words("none|all|bundle|key|ocsp|issuer|sctl..."),
        "What to look for beside a `crt`: `NAME.ecdsa` and `NAME.rsa`, `NAME.key`, `NAME.ocsp` or `NAME.issuer`.",
        extra_files,
    )
    .default("all"),
    Keyword::global("ssl-load-extra-del-ext", Value::Flag, "The key of `NAME.crt` is `NAME.key`, not `NAME.crt.key`.", |global, args| {
        set(&mut global.tls.replace_extension, args.flag())
    }),
    Keyword::global("ssl-skip-self-issued-ca", Value::Flag, "Leave root certificates out of the chains that are sent.", |global, args| {
        set(&mut global.tls.skip_self_issued_ca, args.flag())
    }),
    Keyword::global("maxsslconn", COUNT, "The most TLS connections at once, to clients and to servers. Further ones fail. 0 is no limit.", |global, args| {
        set(&mut global.tls.maxconn, args.limit(0))
    })
    .default("0"),
    Keyword::global("maxsslrate", COUNT, "The most connections that TLS binds accept in a second. Further ones wait. 0 is no limit.", |global, args| {
        set(&mut global.tls.max_rate, args.limit(0))
    })
    .default("0"),
    Keyword::global("tune.ssl.cachesize", COUNT, "The size of the session cache, in blocks of 200 bytes. 0 turns it off.", |global, args| {
        set(&mut global.tls.cache_blocks, args.number::<u32>())
    })
    .default("20000"),
    Keyword::global("tune.ssl.lifetime", Value::Seconds, "How long a client's session can be resumed, from a second to a week.", |global, args| {
        set(&mut global.tls.lifetime, args.period().map(|time| time.clamp(Duration::from_secs(1), MAX_LIFETIME)))
    })
    .default("300"),
    Keyword::global("tune.ssl.keylog", Value::Choice(&names(&SWITCH)), "Keep each connection's secrets for the fetches that log them.", |global, args| {
        set(&mut global.tls.key_log, args.choice(&SWITCH))
    })
    .default("off"),
    Keyword::global("tune.ssl.capture-buffer-size", CAPTURE, "The most bytes of each list of a ClientHello that fetches give. 0 keeps none.", |global, args| {
        set(&mut global.tls.capture_bytes, args.number::<usize>())
    })
    .default("0"),
    Keyword::global("tune.ssl.capture-cipherlist-size", CAPTURE, "An older name of `tune.ssl.capture-buffer-size`.", |global, args| {
        set(&mut global.tls.capture_bytes, args.number::<usize>())
    }),
    Keyword::global("tune.ssl.maxrecord", RECORD, "The most plaintext in a record, for the first 32 KiB after a second's pause. 0 is no limit.", |global, args| {
        set(&mut global.tls.first_record_bytes, args.limit(0))
    })
    .default("0"),
    Keyword::global("tune.ssl.hard-maxrecord", RECORD, "The most plaintext in any record, at least 64 bytes. 0 is no limit.", |global, args| {
        set(&mut global.tls.record_bytes, args.limit(0))
    })
    .default("0"),
];

fn binds<'a>(args: &'a mut Args) -> &'a mut TlsOptions {
    &mut args.context.tls.bind.options
}

fn connections<'a>(args: &'a mut Args) -> &'a mut ConnectTls {
    &mut Arc::make_mut(&mut args.context.tls.server).settings
}

fn servers<'a>(args: &'a mut Args) -> &'a mut TlsOptions {
    &mut connections(args).options
}

fn bind_options(_: &mut Global, args: &mut Args) -> Result<(), Problem> {
    let mut tls = args.context.tls.bind.clone();
    while let Some(word) = args.optional() {
        match word.text.as_str() {
            "prefer-client-ciphers" => tls.prefer_client_ciphers = true,
            "strict-sni" => tls.strict_sni = true,
            "no-strict-sni" => tls.strict_sni = false,
            _ => common_option(&mut tls.options, word, args)?,
        }
    }
    args.context.tls.bind = tls;
    Ok(())
}

fn server_options(_: &mut Global, args: &mut Args) -> Result<(), Problem> {
    let mut tls = connections(args).clone();
    while let Some(word) = args.optional() {
        match word.text.as_str() {
            "no-ssl-reuse" => tls.never_resumes = true,
            "ssl-reuse" => tls.never_resumes = false,
            "no-renegotiate" => {}
            _ => common_option(&mut tls.options, word, args)?,
        }
    }
    *connections(args) = tls;
    Ok(())
}

fn common_option(options: &mut TlsOptions, word: &Word, args: &mut Args) -> Result<(), Problem> {
    match word.text.as_str() {
        "no-tls-tickets" => options.tickets = false,
        "tls-tickets" => options.tickets = true,
        "ssl-min-ver" => options.versions.min = Some(oldest_version(args)?),
        "ssl-max-ver" => options.versions.max = Some(args.choice(&VERSIONS)?),
        "force-tlsv12" => force(options, Tls12, args)?,
        "force-tlsv13" => force(options, Tls13, args)?,
        "no-sslv3" => exclude(options, Ssl3, args)?,
        "no-tlsv10" => exclude(options, Tls10, args)?,
        "no-tlsv11" => exclude(options, Tls11, args)?,
        "no-tlsv12" => exclude(options, Tls12, args)?,
        "no-tlsv13" => exclude(options, Tls13, args)?,
        other => {
            return Err(Invalid::new(format!(
                "`{other}` is not supported as a default TLS option"
            ))
            .help("Ringway speaks TLS 1.2 and 1.3; docs/tls.md lists the options")
            .at(word.span));
        }
    }
    Ok(())
}

fn extra_files(global: &mut Global, args: &mut Args) -> Result<(), Problem> {
    const KINDS: [(&str, u8); 7] = [
        ("none", 0),
        ("all", 31),
        ("bundle", 1),
        ("key", 2),
        ("ocsp", 4),
        ("issuer", 8),
        ("sctl", 16),
    ];
    let mut bits = 0;
    for word in args.line()?.words {
        bits |= word.parse(|text| value::choice(text, &KINDS))?;
    }
    let tls = &mut global.tls;
    [tls.load_bundles, tls.load_keys, tls.load_ocsp, tls.load_issuers, tls.load_timestamps] =
        std::array::from_fn(|bit| bits >> bit & 1 == 1);
    Ok(())
}
