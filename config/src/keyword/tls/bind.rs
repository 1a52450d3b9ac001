//! The TLS options of a `bind`.

use std::path::Path;

use super::{PROTOCOLS, authority_file, certificate_file, with_common_keywords};
use crate::keyword::args::set;
use crate::keyword::declaration::names;
use crate::keyword::{Args, Keyword, Value};
use crate::problem::{Invalid, Problem};
use crate::source::Span;
use crate::value::verify_errors;
use crate::{Bind, BindCertificates, BindTls, TlsOptions, Verify};

pub(super) const VERIFY: [(&str, Verify); 3] =
    [("none", Verify::None), ("optional", Verify::Optional), ("required", Verify::Required)];
const ERRORS: Value = Value::Text("all|ERROR,...");

pub(in crate::keyword) const KEYWORDS: &[Keyword] = with_common_keywords!(Keyword::bind, options, [
    Keyword::bind("ssl", Value::Flag, "Speak TLS.", |bind, args| set(&mut draft(bind, args).enabled, args.flag())),
    Keyword::bind("crt", FILE, "A PEM file with a certificate, its chain and its key, or a folder of them. The first is the default.", |bind, args| {
        add_certificate(bind, args, BindCertificates::Plain)
    })
    .repeating(),
    Keyword::bind("default-crt", FILE, "A `crt` that also serves clients whose name no certificate has.", |bind, args| {
        add_certificate(bind, args, BindCertificates::Default)
    })
    .repeating(),
    Keyword::bind("crt-list", FILE, "A file with a certificate on each line, with its own options and names.", |bind, args| {
        let list = BindCertificates::List(super::file(args, |_| Path::new(""))?, super::bases(args));
        draft(bind, args).certificates.push(list);
        Ok(())
    })
    .repeating(),
    Keyword::bind("generate-certificates", Value::Flag, "Make a certificate for each name that none has.", |bind, args| {
        set(&mut draft(bind, args).generates, args.flag())
    }),
    Keyword::bind("ca-sign-file", FILE, "The authority that signs those, with its key.", |bind, args| {
        set(&mut draft(bind, args).signer, authority_file(args))
    }),
    Keyword::bind("strict-sni", Value::Flag, "Refuse clients whose name no certificate has.", |bind, args| {
        set(&mut draft(bind, args).strict_sni, args.flag())
    }),
    Keyword::bind("alpn", PROTOCOLS, "The protocols to choose from, the most preferred first. Unset, HTTP mode has `h2,http/1.1`.", |bind, args| {
        set(&mut options(bind, args).alpn, args.parse(ciphers::protocols))
    }),
    Keyword::bind("no-alpn", Value::Flag, "Choose no protocol by ALPN.", |bind, args| {
        if args.is_on() {
            options(bind, args).alpn = Some([].into());
        }
        Ok(())
    }),
    Keyword::bind("allow-0rtt", Value::Flag, "Accept early data in TLS 1.3.", |bind, args| {
        set(&mut options(bind, args).early_data, args.flag())
    }),
    Keyword::bind("ecdhe", Value::Text("CURVE"), "The one group for key exchange, unless `curves` is set.", |bind, args| {
        set(&mut draft(bind, args).ecdhe, args.parse(ciphers::curves))
    }),
    Keyword::bind("prefer-client-ciphers", Value::Flag, "Choose the cipher by the client's order.", |bind, args| {
        set(&mut draft(bind, args).prefer_client_ciphers, args.flag())
    }),
    Keyword::bind("tls-ticket-keys", FILE, "At least three ticket keys, one to a line. Unset, they are random.", |bind, args| {
        set(&mut draft(bind, args).ticket_keys, super::file(args, |_| Path::new("")))
    }),
    Keyword::bind("verify", Value::Choice(&names(&VERIFY)), "Whether to ask clients for a certificate, and whether they must have one.", |bind, args| {
        set(&mut draft(bind, args).verify, args.choice(&VERIFY))
    })
    .default("none"),
    Keyword::bind("ca-verify-file", FILE, "More authorities, whose names clients are not told.", |bind, args| {
        set(&mut draft(bind, args).ca_verify_file, authority_file(args))
    }),
    Keyword::bind("no-ca-names", Value::Flag, "Tell clients the name of no authority.", |bind, args| {
        set(&mut draft(bind, args).no_ca_names, args.flag())
    }),
    Keyword::bind("ca-ignore-err", ERRORS, "Errors to let pass in the authorities of a client's chain, by OpenSSL's numbers or names.", |bind, args| {
        set(&mut draft(bind, args).ca_ignore, args.parse(verify_errors::ignored))
    }),
    Keyword::bind("crt-ignore-err", ERRORS, "Errors to let pass in a client's own certificate.", |bind, args| {
        set(&mut draft(bind, args).crt_ignore, args.parse(verify_errors::ignored))
    }),
]);

pub(in crate::keyword) fn draft<'a>(bind: &'a mut Bind, args: &Args) -> &'a mut BindTls {
    bind.tls.get_or_insert_with(|| Box::new(args.context.tls.bind.clone()))
}

fn options<'a>(bind: &'a mut Bind, args: &Args) -> &'a mut TlsOptions {
    &mut draft(bind, args).options
}

fn add_certificate(
    bind: &mut Bind,
    args: &mut Args,
    kind: fn(crate::TlsFile) -> BindCertificates,
) -> Result<(), Problem> {
    let file = certificate_file(args)?;
    draft(bind, args).certificates.push(kind(file));
    Ok(())
}

/// Checks the options as a whole, once all are read. `span` is that of the address.
pub(in crate::keyword) fn finish(
    bind: &mut Bind,
    options: &[crate::document::Directive],
    args: &mut Args,
    span: Span,
) -> Result<(), Problem> {
    if let Some(idle) = bind.tls.take_if(|tls| !tls.enabled) {
        let invalid = Invalid::new("this bind has TLS options but no `ssl`, so it speaks no TLS");
        if idle.verify != Verify::None {
            return Err(invalid.help("no client would be verified").at(span));
        }
        args.context.problems.warn(invalid.at(span));
    }
    let Some(tls) = &mut bind.tls else { return Ok(()) };
    tls.span.0 = span;
    let is_named = |name| options.iter().any(|option| option.keyword.name == name);
    if tls.generates && !is_named("ca-sign-file") {
        return Err(Invalid::new("`generate-certificates` needs a `ca-sign-file`").at(span));
    }
    super::check_versions(&tls.options, span)
}
