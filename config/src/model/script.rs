//! What a check asks of a server, and which answers pass.

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::{Line, Protocol};

/// A check's `option` and its rules, merged. The default only opens a connection.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Script {
    pub kind: Kind,
    /// Only for [`Kind::Tcp`] and [`Kind::Http`]. What the rules leave implicit is spelled out: any
    /// exchange follows a [`Action::Connect`], and a request has an [`Action::Expect`] behind it.
    pub steps: Vec<Step>,
    /// What the rule compiler must make something of. Steps refer to these by index.
    pub operands: Vec<Operand>,
    /// `http-check disable-on-404`
    pub stops_on_404: bool,
    /// `http-check send-state`
    pub sends_state: bool,
}

impl Script {
    pub fn connects(&self) -> impl Iterator<Item = &Connect> {
        self.steps.iter().filter_map(|step| match &step.action {
            Action::Connect(connect) => Some(connect),
            _ => None,
        })
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Kind {
    #[default]
    Tcp,
    Http,
    TlsHello,
    /// With the command to greet with, and its domain.
    Smtp(String),
    /// With the user's name.
    Postgres(String),
    /// With no user, the greeting is enough.
    Mysql(Option<(String, MysqlClient)>),
    Redis,
    Ldap,
    Spop,
    Grpc {
        /// Empty for the server as a whole.
        service: String,
        authority: Option<String>,
    },
    External {
        command: String,
        path: String,
    },
}

/// The generation of MySQL's protocol that a check logs in with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MysqlClient {
    Pre41,
    Post41,
    Post80,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Step {
    pub action: Action,
    /// Among the written rules that touch the connection, from 1; 0 if it is implicit.
    pub number: usize,
    pub comment: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Connect(Connect),
    Send(Text),
    Request(Request),
    Expect(Expect),
    /// `set-var`, `set-var-fmt` or `unset-var`: an operand.
    Variable(usize),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Connect {
    /// `default`: the server's own settings apply where this has none.
    pub inherits: bool,
    pub addr: Option<IpAddr>,
    pub port: Option<Port>,
    pub sends_proxy: bool,
    pub via_socks4: bool,
    pub tls: bool,
    pub sni: Option<String>,
    pub alpn: Option<Arc<[String]>>,
    pub protocol: Option<Protocol>,
    /// Close in good order, and not with a reset.
    pub lingers: bool,
}

impl Connect {
    /// `connect default`
    pub const INHERITING: Self = Self {
        inherits: true,
        addr: None,
        port: None,
        sends_proxy: false,
        via_socks4: false,
        tls: false,
        sni: None,
        alpn: None,
        protocol: None,
        lingers: false,
    };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Port {
    Fixed(u16),
    /// An operand.
    Computed(usize),
}

/// Bytes as they were written, or an operand that gives them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Text {
    Fixed(Vec<u8>),
    Format(usize),
    /// The format gives hex digits.
    HexFormat(usize),
}

/// Whatever is fixed is valid on the wire as it stands.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    pub method: String,
    pub uri: Text,
    /// `HTTP/1.0` or `HTTP/1.1`.
    pub version: String,
    pub fields: Vec<(String, Text)>,
    pub body: Option<Text>,
}

impl Default for Request {
    fn default() -> Self {
        Self {
            method: "OPTIONS".into(),
            uri: Text::Fixed(b"/".into()),
            version: "HTTP/1.0".into(),
            fields: Vec::new(),
            body: None,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Expect {
    /// Written `!`: the check fails if the response matches.
    pub negated: bool,
    pub matches: Match,
    /// `min-recv`: with this much input, the verdict is final. Unset, a miss waits for more.
    pub least_bytes: Option<usize>,
    /// `ok-status`, `error-status` and `tout-status`
    pub on_pass: Option<Status>,
    pub on_failure: Option<Status>,
    pub on_timeout: Option<Status>,
    /// The operands of `on-success`, `on-error` and `status-code`.
    pub pass_info: Option<usize>,
    pub failure_info: Option<usize>,
    pub code: Option<usize>,
}

impl Expect {
    pub fn new(matches: Match) -> Self {
        Self {
            negated: false,
            matches,
            least_bytes: None,
            on_pass: None,
            on_failure: None,
            on_timeout: None,
            pass_info: None,
            failure_info: None,
            code: None,
        }
    }
}

/// What an `expect` rule looks for. Each number is a regular expression among the operands.
#[derive(Clone, Debug, PartialEq)]
pub enum Match {
    Status(Vec<RangeInclusive<u16>>),
    StatusPattern(usize),
    /// With `is_list`, a value is taken apart at its commas.
    Field {
        name: Comparison,
        value: Option<Comparison>,
        is_list: bool,
    },
    /// In the body, or in what a TCP server has sent.
    Contains(Text),
    Pattern(usize),
    /// Against the input as hex digits.
    HexPattern(usize),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Comparison {
    Equals(Text),
    Starts(Text),
    Ends(Text),
    Contains(Text),
    Pattern(usize),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Operand {
    pub kind: OperandKind,
    /// One word, but for [`OperandKind::Variable`], which is the whole rule.
    pub line: Line,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OperandKind {
    Format,
    /// A format whose control bytes are escaped.
    FieldFormat,
    Expression,
    Pattern,
    CaselessPattern,
    Variable,
}

/// What one check found, in HAProxy's terms.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    TrafficErrors,
    SocketError,
    Connected,
    ConnectFailed,
    ConnectTimeout,
    Secured,
    HandshakeFailed,
    HandshakeTimeout,
    GoodResponse,
    /// The server works, and wants no new clients.
    Stopping,
    BadResponse,
    BadCode,
    ResponseTimeout,
    ProgramPassed,
    ProgramFailed,
    ProgramTimeout,
}

impl Status {
    pub fn passes(self) -> bool {
        use Status::*;
        matches!(self, Connected | Secured | GoodResponse | Stopping | ProgramPassed)
    }

    /// The short form that rules and statistics have.
    pub fn code(self) -> &'static str {
        self.words().0
    }

    pub fn description(self) -> &'static str {
        self.words().1
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::TrafficErrors => ("HANA", "Health analyze"),
            Self::SocketError => ("SOCKERR", "Socket error"),
            Self::Connected => ("L4OK", "Layer4 check passed"),
            Self::ConnectFailed => ("L4CON", "Layer4 connection problem"),
            Self::ConnectTimeout => ("L4TOUT", "Layer4 timeout"),
            Self::Secured => ("L6OK", "Layer6 check passed"),
            Self::HandshakeFailed => ("L6RSP", "Layer6 invalid response"),
            Self::HandshakeTimeout => ("L6TOUT", "Layer6 timeout"),
            Self::GoodResponse => ("L7OK", "Layer7 check passed"),
            Self::Stopping => ("L7OKC", "Layer7 check conditionally passed"),
            Self::BadResponse => ("L7RSP", "Layer7 invalid response"),
            Self::BadCode => ("L7STS", "Layer7 wrong status"),
            Self::ResponseTimeout => ("L7TOUT", "Layer7 timeout"),
            Self::ProgramPassed => ("PROCOK", "External check passed"),
            Self::ProgramFailed => ("PROCERR", "External check error"),
            Self::ProgramTimeout => ("PROCTOUT", "External check timeout"),
        }
    }
}
