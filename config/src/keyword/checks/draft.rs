//! A check while its section is read. Its `option` and its rules may come in any order.

use std::sync::Arc;

use super::kinds::{self, RequestLine};
use super::steps::Steps;
use crate::keyword::Args;
use crate::problem::{Invalid, Problem, Problems};
use crate::script::{Kind, Script};

#[derive(Clone, Default)]
pub(crate) struct CheckDraft {
    /// The name of the `option`, and what it stands for.
    kind: Option<(&'static str, Kind)>,
    request: RequestLine,
    is_kind_inherited: bool,
    http: Steps,
    tcp: Steps,
    stops_on_404: bool,
    sends_state: bool,
    pub(super) command: String,
    pub(super) path: String,
}

impl CheckDraft {
    /// Marks what is there as coming from `defaults`. A section's own `option`, or its first rule,
    /// replaces all the rules that it has inherited.
    pub fn inherit(&mut self) {
        (self.is_kind_inherited, self.http.is_inherited, self.tcp.is_inherited) =
            (true, true, true);
    }

    /// The effect of `option NAME`.
    pub(super) fn choose(&mut self, name: &'static str, args: &mut Args) -> Result<(), Problem> {
        if args.is_on() {
            self.request = RequestLine::default();
            self.kind = Some((name, kinds::parse(name, args, &mut self.request)?));
            self.is_kind_inherited = false;
        } else if self.kind.take_if(|(chosen, _)| *chosen == name).is_some() {
            self.request = RequestLine::default();
        } else if name != "httpchk" || self.kind.is_some() {
            return Ok(());
        }
        self.http.own();
        self.tcp.own();
        Ok(())
    }

    pub(super) fn choose_type(&mut self, args: &mut Args) -> Result<(), Problem> {
        let name = args.choice(&kinds::TYPES.map(|name| (name, name)))?;
        self.choose(name, args)
    }

    pub(super) fn http_rule(&mut self, args: &mut Args) -> Result<(), Problem> {
        if args.take("disable-on-404") {
            self.stops_on_404 = true;
        } else if args.take("send-state") {
            self.sends_state = true;
        } else {
            self.http.own().read_http(args)?;
        }
        Ok(())
    }

    pub(super) fn tcp_rule(&mut self, args: &mut Args) -> Result<(), Problem> {
        self.tcp.own().read_tcp(args)
    }

    /// `None` if a connection is all that it asks for.
    pub fn finish(self, problems: &mut Problems) -> Option<Arc<Script>> {
        let implied = self.http.start.map(|_| Kind::Http);
        let kind = self.kind.map(|(_, kind)| kind).or(implied);
        for (rules, own, keyword, option) in [
            (&self.http, Kind::Http, "http-check", "httpchk"),
            (&self.tcp, Kind::Tcp, "tcp-check", "tcp-check"),
        ] {
            if let Some(span) = rules.start.filter(|_| !rules.is_inherited && kind != Some(own)) {
                let message = format!("these `{keyword}` rules are not used");
                let help = format!("they need a check of the kind `{option}`");
                problems.warn(Invalid::new(message).help(help).at(span));
            }
        }
        let script = match kind? {
            Kind::Tcp => self.tcp.into_tcp(),
            Kind::Http => {
                let starts_afresh =
                    self.is_kind_inherited && !self.http.is_inherited && self.http.has_request();
                let line = if starts_afresh { RequestLine::default() } else { self.request };
                let (stops_on_404, sends_state) = (self.stops_on_404, self.sends_state);
                Script { stops_on_404, sends_state, ..self.http.into_http(line) }
            }
            Kind::External { .. } => {
                let kind = Kind::External { command: self.command, path: self.path };
                Script { kind, ..Script::default() }
            }
            kind => Script { kind, ..Script::default() },
        };
        Some(Arc::new(script))
    }
}
