//! `attach-srv`.

use ringway_config::{Address, Invalid, Mode};

use super::{ActionKeyword, Parsed, Parser, Verdict, act, keyword};
use crate::{Object, Phase};

/// One less than what an SNI is cut down to, so that no longer one can match.
const MAX_NAME_BYTES: usize = 255;

pub const ACTIONS: &[ActionKeyword] = &[keyword(
    "attach-srv",
    "BACKEND/SERVER [name EXPRESSION]",
    &[Phase::TcpSession],
    "Makes an HTTP/2 connection one of a server at `rhttp@`. If its name has no value, it is closed.",
    attach,
)];

/// The server that a client connection is to become one of.
#[derive(Clone)]
pub struct Attachment {
    pub backend: usize,
    pub server: usize,
    pub name: Vec<u8>,
}

fn attach(parser: &mut Parser) -> Parsed {
    let (config, span) = (parser.config(), parser.last_span());
    parser.require_frontend()?;
    if !config.global.expose_experimental {
        let invalid = Invalid::new("`attach-srv` is experimental");
        return Err(invalid.help("put `expose-experimental-directives` in `global`").at(span));
    } else if parser
        .compiler
        .section
        .frontend
        .is_some_and(|own| config.frontends[own].mode != Mode::Http)
    {
        return Err(Invalid::new("`attach-srv` needs a frontend in http mode").at(span));
    }
    let (backend, server) = parser.value("a server", |text| {
        let place =
            text.split_once('/').and_then(|(backend, server)| config.find_server(backend, server));
        let place = place.ok_or_else(|| Invalid::new(format!("there is no server `{text}`")))?;
        match config.backends[place.0].servers[place.1].address {
            Address::Reverse(_) => Ok(place),
            _ => Err(Invalid::new(format!("the address of `{text}` is not `rhttp@`"))),
        }
    })?;
    parser
        .compiler
        .named
        .borrow_mut()
        .extend([Object::Backend(backend), Object::Server(backend, server)]);
    let name = parser.flag("name").then(|| parser.expression()).transpose()?;
    let own = &config.backends[backend].servers[server];
    if name.is_some()
        && own.pool_name.is_none()
        && own.traffic_tls().is_none_or(|tls| tls.sni.is_none())
    {
        let invalid = Invalid::new("no request could ask for a connection by this name");
        return Err(invalid.help("give the server a `pool-conn-name`").at(parser.last_span()));
    }
    act(move |context| {
        let name = name.as_ref().map_or(Some(&[][..]), |expression| context.bytes(expression));
        let Some(name) = name.filter(|name| name.len() <= MAX_NAME_BYTES).map(Vec::from) else {
            return Verdict::Reject;
        };
        context.txn.direct().attachment = Some(Box::new(Attachment { backend, server, name }));
        Verdict::Next
    })
}
