//! The `http-check` and `tcp-check` rules.

use super::kinds::{self, RequestLine, part};
use super::{MAX_PART_BYTES, expect, server};
use crate::keyword::{Args, h2, token};
use crate::problem::{Invalid, Problem};
use crate::script::{
    Action, Connect, Expect, Kind, Match, Operand, OperandKind, Port, Request, Script, Step, Text,
};
use crate::source::Span;
use crate::value::{self, ciphers, number};
use crate::{Line, Protocol};

const MAX_STEPS: usize = 1000;
const MAX_HOST_BYTES: usize = 253;

/// The rules of one kind that a section has.
#[derive(Clone, Default)]
pub struct Steps {
    pub is_inherited: bool,
    /// Where the first stands.
    pub start: Option<Span>,
    steps: Vec<Step>,
    pub operands: Operands,
    /// For the next step.
    pub comment: Option<String>,
    /// Whether the first `send` gives its method, its URI and its version.
    given: [bool; 3],
}

#[derive(Clone, Default)]
pub struct Operands(Vec<Operand>);

type Rule = fn(&mut Steps, &mut Args) -> Result<Action, Problem>;

impl Steps {
    /// Forgets the rules if they come from `defaults`.
    pub fn own(&mut self) -> &mut Self {
        if self.is_inherited {
            *self = Self::default();
        }
        self
    }

    pub fn read_http(&mut self, args: &mut Args) -> Result<(), Problem> {
        let connect: Rule = |steps, args| steps.connect(args, true);
        self.read(args, &[("connect", connect), ("send", Self::request), ("expect", expect::http)])
    }

    pub fn read_tcp(&mut self, args: &mut Args) -> Result<(), Problem> {
        let rules: [(_, Rule); 6] = [
            ("connect", |steps, args| steps.connect(args, false)),
            ("send", |steps, args| steps.send(args, Operands::fixed)),
            ("send-lf", |steps, args| steps.send(args, Operands::format)),
            ("send-binary", |steps, args| steps.send(args, Operands::hex)),
            ("send-binary-lf", |steps, args| steps.send(args, Operands::hex_format)),
            ("expect", expect::tcp),
        ];
        self.read(args, &rules)
    }

    fn read(&mut self, args: &mut Args, rules: &[(&str, Rule)]) -> Result<(), Problem> {
        self.start.get_or_insert(args.span());
        if self.steps.len() == MAX_STEPS {
            return Err(args.invalid(&format!("takes at most {MAX_STEPS} rules")));
        } else if args.take("comment") {
            return self.read_comment(args);
        }
        let is_variable = |text: &str| text.starts_with("set-var") || text.starts_with("unset-var");
        let step = if args.peek().is_some_and(is_variable) {
            let operand = self.operands.add(OperandKind::Variable, args.line()?);
            implicit(Action::Variable(operand))
        } else {
            let action = args.choice(rules)?(self, args)?;
            let number = self.last().map_or(1, |last| last.number + 1);
            Step { action, number, comment: self.comment.take() }
        };
        self.steps.push(step);
        Ok(())
    }

    pub fn read_comment(&mut self, args: &mut Args) -> Result<(), Problem> {
        self.comment = Some(args.text("a comment", MAX_PART_BYTES)?);
        Ok(())
    }

    /// The latest that touches the connection.
    fn last(&self) -> Option<&Step> {
        self.steps.iter().rfind(|step| step.number > 0)
    }

    pub fn has_request(&self) -> bool {
        self.steps.iter().any(|step| matches!(step.action, Action::Request(_)))
    }

    fn connect(&mut self, args: &mut Args, is_http: bool) -> Result<Action, Problem> {
        const OPTIONS: [&str; 11] = [
            "default",
            "addr",
            "port",
            "send-proxy",
            "via-socks4",
            "ssl",
            "sni",
            "alpn",
            "proto",
            "linger",
            "comment",
        ];
        let mut connect = Connect::default();
        while args.has_more() {
            match args.choice(&OPTIONS.map(|name| (name, name)))? {
                "default" => connect.inherits = true,
                "addr" => {
                    let (addr, port) = server::host(args)?;
                    (connect.addr, connect.port) =
                        (Some(addr), connect.port.or(port.map(Port::Fixed)));
                }
                "port" => connect.port = Some(self.port(args)?),
                "send-proxy" => connect.sends_proxy = true,
                "via-socks4" => connect.via_socks4 = true,
                "ssl" => connect.tls = true,
                "sni" => connect.sni = Some(args.text("a host name", MAX_HOST_BYTES)?),
                "alpn" => connect.alpn = Some(args.parse(ciphers::protocols)?),
                "proto" => {
                    let suits = |(_, own): &(_, _)| (*own != Protocol::Bytes) == is_http;
                    let protocols: Vec<_> =
                        h2::SERVER_PROTOCOLS.into_iter().filter(suits).collect();
                    connect.protocol = Some(args.choice(&protocols)?);
                }
                "linger" => connect.lingers = true,
                _ => self.read_comment(args)?,
            }
        }
        Ok(Action::Connect(connect))
    }

    fn port(&mut self, args: &mut Args) -> Result<Port, Problem> {
        if args.peek().is_some_and(|text| text.starts_with(|c: char| c.is_ascii_alphabetic())) {
            return Ok(Port::Computed(self.operands.add(OperandKind::Expression, part(args)?)));
        }
        args.parse(|text| number::integer(text, 1..=65535)).map(Port::Fixed)
    }

    fn send(&mut self, args: &mut Args, reader: Reader) -> Result<Action, Problem> {
        let text = reader(&mut self.operands, part(args)?)?;
        if args.take("comment") {
            self.read_comment(args)?;
        }
        Ok(Action::Send(text))
    }

    fn request(&mut self, args: &mut Args) -> Result<Action, Problem> {
        const PARTS: [&str; 8] =
            ["meth", "uri", "uri-lf", "ver", "hdr", "body", "body-lf", "comment"];
        if self.last().is_some_and(|last| !matches!(last.action, Action::Connect(_))) {
            return Err(args.invalid("takes one `send` for each `connect`, before any `expect`"));
        }
        let (mut request, mut given) = (Request::default(), [false; 3]);
        while args.has_more() {
            match args.choice(&PARTS.map(|name| (name, name)))? {
                "meth" => (request.method, given[0]) = (args.parse(token)?, true),
                "uri" => {
                    (request.uri, given[1]) = (Text::Fixed(args.parse(kinds::uri)?.into()), true);
                }
                "uri-lf" => (request.uri, given[1]) = (self.operands.format(part(args)?)?, true),
                "ver" => (request.version, given[2]) = (args.parse(kinds::version)?, true),
                "hdr" => request.fields.extend(self.field(args)?),
                "body" => request.body = Some(self.operands.fixed(part(args)?)?),
                "body-lf" => request.body = Some(self.operands.format(part(args)?)?),
                _ => self.read_comment(args)?,
            }
        }
        if !self.has_request() {
            self.given = given;
        }
        Ok(Action::Request(request))
    }

    fn field(&mut self, args: &mut Args) -> Result<Option<(String, Text)>, Problem> {
        let word = args.word()?;
        let (name, value) = (word.parse(token)?, kinds::field_value(args)?);
        if ["content-length", "transfer-encoding"].contains(&&*name.to_ascii_lowercase()) {
            let message = format!("`{name}` is left out: a check frames its own body");
            args.context.problems.warn(Invalid::new(message).at(word.span));
            return Ok(None);
        }
        Ok(Some((name, self.operands.text(OperandKind::FieldFormat, value))))
    }

    pub fn into_tcp(mut self) -> Script {
        self.open_first();
        Script { steps: self.steps, operands: self.operands.0, ..Script::default() }
    }

    /// Gives each connection a request and an `expect`. The first request lies over `line`.
    pub fn into_http(mut self, line: RequestLine) -> Script {
        self.open_first();
        let (mut steps, mut line) = (Vec::new(), Some(line));
        let request = || implicit(Action::Request(Request::default()));
        let expect = || implicit(Action::Expect(Expect::new(Match::Status(vec![200..=399]))));
        // How much the present connection has of the two.
        let mut progress = 2;
        for step in self.steps.drain(..).map(Some).chain([None]) {
            let (needs, leaves) = match step.as_ref().map(|step| &step.action) {
                Some(Action::Request(_)) => (0, 1),
                Some(Action::Expect(_)) => (1, 2),
                Some(Action::Connect(_)) | None => (2, 0),
                Some(_) => (0, progress),
            };
            steps.extend([request(), expect()].into_iter().take(needs).skip(progress));
            steps.extend(step);
            progress = leaves;
        }
        for step in &mut steps {
            if let Action::Request(request) = &mut step.action
                && let Some(line) = line.take()
            {
                let given = self.given.map(|given| given && step.number > 0);
                lay_over(request, line, given, &mut self.operands);
            }
        }
        Script { kind: Kind::Http, steps, operands: self.operands.0, ..Script::default() }
    }

    /// Connects as the server says, unless the rules begin by connecting.
    fn open_first(&mut self) {
        let first = self.steps.iter().find(|step| step.number > 0);
        if !first.is_some_and(|step| matches!(step.action, Action::Connect(_))) {
            self.steps.insert(0, implicit(Action::Connect(Connect::INHERITING)));
        }
    }
}

fn implicit(action: Action) -> Step {
    Step { action, number: 0, comment: None }
}

fn lay_over(request: &mut Request, line: RequestLine, given: [bool; 3], operands: &mut Operands) {
    if let Some(method) = line.method.filter(|_| !given[0]) {
        request.method = method;
    }
    if let Some(uri) = line.uri.filter(|_| !given[1]) {
        request.uri = Text::Fixed(uri.into());
    }
    if let Some(version) = line.version.filter(|_| !given[2]) {
        request.version = version;
    }
    let has_host = request.fields.iter().any(|(name, _)| name.eq_ignore_ascii_case("host"));
    if let Some(host) = line.host.filter(|_| !has_host) {
        request.fields.insert(0, ("host".into(), operands.text(OperandKind::FieldFormat, host)));
    }
}

/// One way to take a word as bytes.
pub type Reader = fn(&mut Operands, Line) -> Result<Text, Problem>;

impl Operands {
    pub fn add(&mut self, kind: OperandKind, line: Line) -> usize {
        self.0.push(Operand { kind, line });
        self.0.len() - 1
    }

    fn text(&mut self, kind: OperandKind, line: Line) -> Text {
        match line.words[0].bytes() {
            bytes if bytes.contains(&b'%') => Text::Format(self.add(kind, line)),
            bytes => Text::Fixed(bytes.into()),
        }
    }

    pub fn fixed(&mut self, line: Line) -> Result<Text, Problem> {
        Ok(Text::Fixed(line.words[0].bytes().into()))
    }

    pub fn format(&mut self, line: Line) -> Result<Text, Problem> {
        Ok(self.text(OperandKind::Format, line))
    }

    pub fn hex(&mut self, line: Line) -> Result<Text, Problem> {
        line.words[0].parse(|text| value::hex(text.as_bytes())).map(Text::Fixed)
    }

    pub fn hex_format(&mut self, line: Line) -> Result<Text, Problem> {
        Ok(Text::HexFormat(self.add(OperandKind::Format, line)))
    }
}
