//! The parameters of a request to a FastCGI application.

use std::collections::BTreeMap;

use ringway_config::{Backend, FcgiApp, Invalid, Line, Problem, Protocol, Span};
use ringway_protocols::fcgi::{put_parameter, put_request};
use ringway_protocols::message::BodySize;

use super::Context;
use crate::acl::Acl;
use crate::action::{Action, Parts};
use crate::condition::Condition;
use crate::fetch::basic;
use crate::format::{Format, Use};
use crate::regex::Regex;
use crate::{Cause, Compiler, Phase, Scope, Verdict};

/// Fields that reach an application only by `pass-header`. It would take `proxy` for the variable
/// that names its own HTTP proxy.
const WITHHELD: [&[u8]; 9] = [
    b"authorization",
    b"connection",
    b"keep-alive",
    b"proxy",
    b"proxy-authenticate",
    b"proxy-authorization",
    b"te",
    b"trailer",
    b"upgrade",
];
/// Those that never do, for parameters say the same.
const REPLACED: [&[u8]; 3] = [b"content-length", b"content-type", b"transfer-encoding"];

type Parameters = BTreeMap<Vec<u8>, Vec<u8>>;

/// An `fcgi-app` section, compiled.
pub struct App {
    docroot: Vec<u8>,
    index: Vec<u8>,
    path_info: Option<Regex>,
    passed: Vec<(String, Option<Condition>)>,
    parameters: Vec<(String, Format, Option<Condition>)>,
}

impl App {
    /// The compiler keeps the ACLs that it had.
    pub fn compile(compiler: &mut Compiler, config: &FcgiApp) -> Self {
        fn each<T>(
            compiler: &mut Compiler,
            lines: &[Line],
            parse: fn(&mut Compiler, &Line) -> Result<T, Problem>,
        ) -> Vec<T> {
            let compile = |line| {
                compiler.enter(line, Phase::HttpRequest);
                let parsed = parse(compiler, line);
                compiler.problems.check(parsed)
            };
            lines.iter().filter_map(compile).collect()
        }
        let others = std::mem::take(&mut compiler.acls);
        each(compiler, &config.acl, Acl::declare);
        let passed = each(compiler, &config.pass_header, |compiler, line| {
            Ok((
                line.words[0].text.to_ascii_lowercase(),
                Condition::parse(compiler, &line.words[1..])?,
            ))
        });
        let parameters = each(compiler, &config.set_param, |compiler, line| {
            let [name, value, rest @ ..] = &line.words[..] else {
                return Err(Invalid::new("a value is missing after this").at(line.span()));
            };
            let format =
                compiler.word(value, |compiler, text| Format::parse(compiler, text, Use::Http))?;
            Ok((name.text.clone(), format, Condition::parse(compiler, rest)?))
        });
        compiler.acls = others;
        let path_info = config.path_info.as_ref().and_then(|word| {
            compiler.problems.check(Regex::new(word.bytes(), false).map_err(|it| it.at(word.span)))
        });
        let (docroot, index) =
            (config.docroot.trim_end_matches('/').into(), config.index.clone().into());
        Self { docroot, index, path_info, passed, parameters }
    }

    /// The rules that refuse what no application could be asked. A body of unknown length is
    /// gathered first, in case it is short.
    pub fn guards(bytes: usize, timeout: Option<std::time::Duration>) -> [Action; 2] {
        let is_unsized = |context: &Context| {
            context.txn.request.head.body == BodySize::Unknown && !context.txn.request.is_whole
        };
        let gather = move |context: &mut Context| match path(context.txn.request.head.target()) {
            None => context.answer_with_page(400, Verdict::Answer(Cause::Denied)),
            Some(_) if is_unsized(context) => Verdict::WaitForBody { bytes: bytes + 1, timeout },
            Some(_) => Verdict::Next,
        };
        let refuse = move |context: &mut Context| match is_unsized(context) {
            true => context.answer_with_page(411, Verdict::Answer(Cause::Denied)),
            false => Verdict::Next,
        };
        [Box::new(gather), Box::new(refuse)]
    }

    fn add_script(&self, all: &mut Parameters, path: &[u8]) {
        let groups = self.path_info.as_ref().and_then(|regex| regex.find(path, 0));
        let group = |number: usize| Some(&path[groups.as_ref()?[number].clone()?]);
        let script = group(1).unwrap_or(path);
        let script = [script, if script.ends_with(b"/") { &self.index } else { &[] }].concat();
        if let Some(info) = group(2).filter(|info| !info.is_empty()) {
            set(all, "PATH_INFO", info);
            set(all, "PATH_TRANSLATED", [&self.docroot, info].concat());
        }
        set(all, "SCRIPT_FILENAME", [&self.docroot[..], &script].concat());
        set(all, "SCRIPT_NAME", script);
        set(all, "DOCUMENT_ROOT", if self.docroot.is_empty() { &b"/"[..] } else { &self.docroot });
    }

    fn add_fields(&self, all: &mut Parameters, scope: &Scope) {
        let is_passed = |name| {
            self.passed.iter().any(|(own, when)| own.as_bytes() == name && holds(when, scope))
        };
        for (name, value) in scope.txn.request.head.fields() {
            if REPLACED.contains(&name) || (WITHHELD.contains(&name) && !is_passed(name)) {
                continue;
            }
            let letters = name
                .iter()
                .map(|&byte| if byte == b'-' { b'_' } else { byte.to_ascii_uppercase() });
            let joint: &[u8] = if name == b"cookie" { b"; " } else { b", " };
            let slot = all.entry(b"HTTP_".iter().copied().chain(letters).collect());
            slot.and_modify(|earlier| earlier.extend(joint)).or_default().extend(value);
        }
    }
}

impl Context<'_> {
    /// The records that precede the request's body.
    pub fn fcgi_request(&mut self, keeps_open: bool) -> Vec<u8> {
        let (scope, mut all) = (self.scope(), Parameters::new());
        add_request(&mut all, &scope);
        if let Some(app) = self.backend().and_then(|backend| backend.fcgi.as_ref()) {
            app.add_script(&mut all, &path(scope.txn.request.head.target()).unwrap_or_default());
            app.add_fields(&mut all, &scope);
            for (name, format, _) in app.parameters.iter().filter(|(.., when)| holds(when, &scope))
            {
                let mut value = Vec::new();
                format.write(&scope, &mut value);
                all.extend((!value.is_empty()).then(|| (name.clone().into(), value)));
            }
        }
        let (mut parameters, mut ends, mut records) = (Vec::new(), Vec::new(), Vec::new());
        for (name, value) in all {
            put_parameter(&mut parameters, &name, &value);
            ends.push(parameters.len());
        }
        put_request(&mut records, keeps_open, &parameters, &ends);
        records
    }
}

/// Also for a server that is added at run time.
pub fn check_servers(backend: &Backend) -> Result<(), Problem> {
    let mut servers = backend.servers.iter().filter(|_| backend.fcgi_app.is_none());
    let Some(server) = servers.find(|server| server.mux.protocol == Some(Protocol::Fcgi)) else {
        return Ok(());
    };
    let message = format!(
        "{}: `proto fcgi` needs `use-fcgi-app` in backend `{}`",
        server.location, backend.name
    );
    Err(Invalid::new(message).at(Span::default()))
}

fn add_request(all: &mut Parameters, scope: &Scope) {
    let (request, head) = (&scope.txn.request, &scope.txn.request.head);
    let Parts { path, query, .. } = Parts::of(head.target());
    set(all, "GATEWAY_INTERFACE", "CGI/1.1");
    set(all, "SERVER_SOFTWARE", concat!("Ringway ", env!("CARGO_PKG_VERSION")));
    set(all, "SERVER_PROTOCOL", head.version.as_str());
    set(all, "REQUEST_METHOD", head.method_bytes());
    set(all, "REQUEST_URI", [path, query].concat());
    set(all, "QUERY_STRING", query.get(1..).unwrap_or_default());
    let len = if let BodySize::Known(len) = head.body { len } else { request.data.len() as u64 };
    set(all, "CONTENT_LENGTH", len.to_string());
    head.get("content-type").into_iter().for_each(|value| set(all, "CONTENT_TYPE", value));
    if let Some(source) = scope.source() {
        set(all, "REMOTE_ADDR", source.ip().to_string());
        set(all, "REMOTE_PORT", source.port().to_string());
    }
    if let Some(destination) = scope.destination() {
        set(all, "SERVER_NAME", destination.ip().to_string());
        set(all, "SERVER_PORT", destination.port().to_string());
    }
    head.get("host")
        .into_iter()
        .for_each(|host| set(all, "SERVER_NAME", ringway_tls::without_port(host)));
    if let Some((user, _)) = basic(scope) {
        set(all, "AUTH_TYPE", "Basic");
        set(all, "REMOTE_USER", user);
    }
    if scope.session.tls().is_some() {
        set(all, "HTTPS", "on");
    }
}

fn set(all: &mut Parameters, name: &str, value: impl Into<Vec<u8>>) {
    all.insert(name.into(), value.into());
}

fn holds(condition: &Option<Condition>, scope: &Scope) -> bool {
    condition.iter().all(|condition| condition.holds(scope) == Some(true))
}

/// The target's path, decoded. `None` if that could name a file outside the document root, or fool
/// the expression that splits it.
fn path(target: &[u8]) -> Option<Vec<u8>> {
    let (mut rest, mut path) = (Parts::of(target).path, Vec::new());
    while let Some(&byte) = rest.split_off_first() {
        let digit = |digit: &u8| char::from(*digit).to_digit(16);
        path.push(match byte {
            b'%' => (digit(rest.split_off_first()?)? << 4 | digit(rest.split_off_first()?)?) as u8,
            _ => byte,
        });
    }
    let is_safe = path.starts_with(b"/")
        && !path.iter().any(|byte| b"\0\r\n".contains(byte))
        && path.split(|&byte| byte == b'/').all(|segment| segment != b"..");
    is_safe.then_some(path)
}
