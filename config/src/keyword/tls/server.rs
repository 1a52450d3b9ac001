//! The TLS options of a `server`.

use std::sync::Arc;

use super::{PROTOCOLS, certificate_file, with_common_keywords};
use crate::keyword::args::set;
use crate::keyword::declaration::names;
use crate::keyword::{Args, Keyword, Value};
use crate::problem::Problem;
use crate::source::Span;
use crate::{Server, ServerTls, TlsOptions, Verify};

pub(super) const VERIFY: [(&str, Verify); 2] =
    [("none", Verify::None), ("required", Verify::Required)];
const HOST: Value = Value::Text("NAME");
const MAX_HOST_BYTES: usize = 253;

pub(in crate::keyword) const KEYWORDS: &[Keyword] = with_common_keywords!(
    Keyword::server,
    options,
    [
        Keyword::server(
            "ssl",
            Value::Flag,
            "Speak TLS. So do checks, unless they have an `addr` or a `port`.",
            |server, args| {
                server.declines_tls = !args.is_on();
                let tls = draft(server, args);
                tls.was_enabled |= args.is_on();
                set(&mut tls.enabled, args.flag())
            }
        ),
        Keyword::server(
            "verify",
            Value::Choice(&names(&VERIFY)),
            "Whether the server's certificate must verify. Unset, `ssl-server-verify` applies.",
            |server, args| { set(&mut draft(server, args).settings.verify, args.choice(&VERIFY)) }
        ),
        Keyword::server(
            "verifyhost",
            HOST,
            "The name that the certificate must have when no SNI is sent.",
            |server, args| {
                set(&mut draft(server, args).verify_host, args.text("a host name", MAX_HOST_BYTES))
            }
        ),
        Keyword::server(
            "no-verifyhost",
            Value::Flag,
            "Forget the `verifyhost` of `default-server`.",
            |server, args| {
                draft(server, args).verify_host.take_if(|_| args.is_on());
                Ok(())
            }
        ),
        Keyword::server(
            "sni",
            Value::Text("EXPRESSION"),
            "The name to send, which the certificate must have.",
            |server, args| { set(&mut draft(server, args).sni, args.single()) }
        ),
        Keyword::server(
            "sni-auto",
            Value::Flag,
            "Without `sni`, send the request's host.",
            |server, args| { set(&mut draft(server, args).sni_auto, args.flag()) }
        )
        .default("true"),
        Keyword::server(
            "crt",
            FILE,
            "A client certificate and its key, for a server that asks.",
            |server, args| {
                set(&mut draft(server, args).settings.certificate, certificate_file(args))
            }
        ),
        Keyword::server("alpn", PROTOCOLS, "The protocols to offer.", |server, args| {
            set(&mut options(server, args).alpn, args.parse(ciphers::protocols))
        }),
        Keyword::server(
            "allow-0rtt",
            Value::Flag,
            "Send as early data what came as early data; with `retry-on 0rtt-rejected`, any request.",
            |server, args| { set(&mut options(server, args).early_data, args.flag()) }
        ),
        Keyword::server("ssl-reuse", Value::Flag, "Resume sessions.", |server, args| {
            draft(server, args).settings.never_resumes = !args.is_on();
            Ok(())
        })
        .default("true"),
        Keyword::server(
            "check-ssl",
            Value::Flag,
            "Whether checks speak TLS, whatever traffic does.",
            |server, args| {
                draft(server, args).check = args.explicit_flag();
                Ok(())
            }
        ),
        Keyword::server("check-sni", HOST, "The name that checks send.", |server, args| {
            set(&mut draft(server, args).check_sni, args.text("a host name", MAX_HOST_BYTES))
        }),
        Keyword::server(
            "check-sni-auto",
            Value::Flag,
            "Without `check-sni`, send the host of an HTTP check's request.",
            |server, args| { set(&mut draft(server, args).check_sni_auto, args.flag()) }
        )
        .default("true"),
        Keyword::server("check-alpn", PROTOCOLS, "Replaces `alpn` for checks.", |server, args| {
            set(&mut draft(server, args).check_alpn, args.parse(ciphers::protocols))
        }),
    ]
);

fn draft<'a>(server: &'a mut Server, args: &Args) -> &'a mut ServerTls {
    Arc::make_mut(server.tls.get_or_insert_with(|| args.context.tls.server.clone()))
}

fn options<'a>(server: &'a mut Server, args: &Args) -> &'a mut TlsOptions {
    &mut draft(server, args).settings.options
}

/// Turns `ssl` on, unless `no-ssl` was written.
pub(in crate::keyword) fn imply(server: &mut Server, args: &Args) {
    if !server.declines_tls {
        let tls = draft(server, args);
        (tls.enabled, tls.was_enabled) = (true, true);
    }
}

/// Checks the options as a whole, and shares them with the server before if they are the same.
pub(in crate::keyword) fn finish(
    server: &mut Server,
    previous: Option<&Server>,
    span: Span,
) -> Result<(), Problem> {
    server.unused_tls = server.tls.take_if(|tls| !tls.was_enabled && tls.check != Some(true));
    let Some(tls) = &mut server.tls else { return Ok(()) };
    if let Some(same) = previous.and_then(|server| server.tls.as_ref()).filter(|&old| old == tls) {
        *tls = same.clone();
    } else {
        Arc::make_mut(tls).span.0 = span;
    }
    super::check_versions(&tls.settings.options, span)
}
