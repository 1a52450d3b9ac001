//! Actions: what a rule does when its condition holds.
//!
//! An action is one entry in the table of its subject's file. Its `parse` reads the rule's words at
//! load, and returns the closure that runs for each request.

mod answer;
mod attach;
mod connection;
mod data;
mod errand;
mod fields;
mod flow;
mod normalize;
mod parser;
mod redirect;
mod resolve;
mod target;

use std::time::Duration;

use ringway_config::{Invalid, Problem};

use crate::Phase;
use crate::program::Context;

pub use attach::Attachment;
pub(crate) use data::store_capture;
pub use errand::ForwardAuth;
pub(crate) use parser::{Parser, Rehearsal};
pub(crate) use redirect::parse as parse_redirect;
pub use resolve::Lookup;
pub(crate) use target::{Part, Parts, splice_target};

pub(crate) type Action = Box<dyn Fn(&mut Context) -> Verdict + Send + Sync>;
pub(crate) type Parsed = Result<Action, Problem>;

/// What the caller must do after a rule. Rules do no I/O, so they ask for it this way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Go on. From a whole sequence: all of it has run.
    Next,
    /// Skip the rest of this rule set. It never leaves a sequence.
    Accept,
    /// The stream ends with the response that is now in the transaction.
    Answer(Cause),
    /// The service in the transaction's directives is to answer.
    Serve,
    /// As `Answer`, after `timeout tarpit`.
    Tarpit,
    /// Close the client's connection without a response.
    Reject,
    /// Forget the client's connection; with a TTL, by a reset that travels that many hops.
    SilentDrop(Option<u8>),
    /// Have a QUIC client prove its address, unless it has.
    SendRetry,
    /// Close the server's connection, deliver what it has sent, and run no more of these rules.
    CloseServer,
    /// Treat this TCP connection as HTTP from here on.
    SwitchToHttp,
    /// Run the sequence again when more has arrived, or with the cursor expired after this long.
    Inspect(Duration),
    /// Gather the body until it ends or has this many bytes, and then go on.
    WaitForBody { bytes: usize, timeout: Option<Duration> },
    /// Go on once the TLS handshake has shown that the early data is no replay.
    WaitForHandshake,
    /// Look up the name in the transaction's directives, and then go on.
    Resolve,
    /// Go on once the cores that own keys of stick tables have answered.
    WaitForTables,
    /// Ask the question in the transaction's directives, and go on if the answer allows.
    Authorise,
    /// Do the transaction's pending work, and resume.
    Await,
    /// Go on after this long.
    Pause(Duration),
    /// Set the client socket's mark, and go on.
    ClientMark(u32),
    /// Set the client socket's TOS byte, and go on.
    ClientTos(u8),
}

/// Why Ringway answers by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// `return` or a redirect.
    Local,
    /// A 401 that asks for credentials.
    Challenge,
    /// `deny`, or a request that a rule finds invalid.
    Denied,
    /// `monitor-uri`.
    Monitor,
    /// A message could not be rewritten.
    Rewrite,
}

/// The declaration of an action.
pub struct ActionKeyword {
    pub name: &'static str,
    /// What follows the name.
    pub usage: &'static str,
    pub help: &'static str,
    phases: &'static [Phase],
    parse: fn(&mut Parser) -> Parsed,
}

pub(crate) const fn keyword(
    name: &'static str,
    usage: &'static str,
    phases: &'static [Phase],
    help: &'static str,
    parse: fn(&mut Parser) -> Parsed,
) -> ActionKeyword {
    ActionKeyword { name, usage, help, phases, parse }
}

impl ActionKeyword {
    /// The keywords of the rule sets that take this action.
    pub fn rule_sets(&self) -> impl Iterator<Item = &'static str> {
        self.phases.iter().map(|&phase| rule_set(phase))
    }
}

/// Every action, by subject.
pub fn actions() -> impl Iterator<Item = &'static ActionKeyword> + Clone {
    [
        flow::ACTIONS,
        answer::ACTIONS,
        fields::ACTIONS,
        target::ACTIONS,
        data::ACTIONS,
        errand::ACTIONS,
        connection::ACTIONS,
        resolve::ACTIONS,
        attach::ACTIONS,
        crate::tables::ACTIONS,
        crate::filters::ACTIONS,
        crate::program::LOG_ACTIONS,
        crate::extension::ACTIONS,
    ]
    .into_iter()
    .flatten()
}

/// Actions of HAProxy that Ringway lacks, by the start of their names, and what they need.
const UNSUPPORTED: &[(&str, &str)] = &[("expect-netscaler-cip", "the NetScaler protocol")];

/// Reads an action, and leaves the parser at its condition.
pub(crate) fn parse(parser: &mut Parser) -> Parsed {
    let word = parser.start()?;
    if word.text.starts_with("lua.") {
        return crate::script::parse_action(parser);
    }
    let name = word.text.split('(').next().unwrap_or_default();
    let listed = if name.starts_with("track-sc") { "track-sc0" } else { name };
    let Some(keyword) = actions().find(|keyword| keyword.name == listed) else {
        let invalid = match UNSUPPORTED.iter().find(|(start, _)| name.starts_with(start)) {
            Some((_, feature)) => Invalid::new(format!("the action `{name}` is not supported"))
                .help(format!("it needs {feature}, which Ringway lacks")),
            None => Invalid::new(format!("unknown action `{name}`"))
                .suggest(name, actions().map(|keyword| keyword.name)),
        };
        return Err(invalid.at(word.span));
    };
    if !keyword.phases.contains(&parser.phase) {
        let message = format!("`{name}` cannot be used in `{}`", rule_set(parser.phase));
        let places = ringway_config::alternatives(keyword.rule_sets());
        return Err(Invalid::new(message).help(format!("use it in {places}")).at(word.span));
    }
    if name.len() < word.text.len() && !keyword.usage.starts_with('(') {
        return Err(Invalid::new(format!("`{name}` takes nothing in parentheses")).at(word.span));
    }
    (keyword.parse)(parser).map_err(|mut problem| {
        let space = if keyword.usage.starts_with('(') { "" } else { " " };
        problem
            .invalid
            .help
            .get_or_insert_with(|| format!("the form is `{name}{space}{}`", keyword.usage));
        problem
    })
}

pub(crate) fn rule_set(phase: Phase) -> &'static str {
    match phase {
        Phase::QuicInitial => "quic-initial",
        Phase::TcpConnection => "tcp-request connection",
        Phase::TcpSession => "tcp-request session",
        Phase::TcpRequestContent => "tcp-request content",
        Phase::TcpResponseContent => "tcp-response content",
        Phase::HttpResponse => "http-response",
        Phase::HttpAfterResponse => "http-after-response",
        _ => "http-request",
    }
}

pub(crate) fn act(action: impl Fn(&mut Context) -> Verdict + Send + Sync + 'static) -> Parsed {
    Ok(Box::new(action))
}

/// An action after which the next rule always runs.
pub(crate) fn effect(action: impl Fn(&mut Context) + Send + Sync + 'static) -> Parsed {
    act(move |context| {
        action(context);
        Verdict::Next
    })
}

pub(crate) mod phases {
    use crate::Phase::{self, *};

    pub const REQUEST: &[Phase] = &[HttpRequest];
    pub const RESPONSES: &[Phase] = &[HttpResponse, HttpAfterResponse];
    pub const MESSAGES: &[Phase] = &[HttpRequest, HttpResponse];
    pub const HTTP: &[Phase] = &[HttpRequest, HttpResponse, HttpAfterResponse];
    pub const BEFORE_SERVER: &[Phase] = &[TcpRequestContent, HttpRequest];
    pub const INBOUND: &[Phase] = &[TcpConnection, TcpSession, TcpRequestContent, HttpRequest];
    pub const STREAM: &[Phase] =
        &[TcpRequestContent, TcpResponseContent, HttpRequest, HttpResponse, HttpAfterResponse];
    pub const LIVE: &[Phase] = ALL.split_last().unwrap().1;
    pub const ALL: &[Phase] = &[
        TcpConnection,
        TcpSession,
        TcpRequestContent,
        TcpResponseContent,
        HttpRequest,
        HttpResponse,
        HttpAfterResponse,
    ];
}
