//! Running the steps of a `tcp-check` or an `http-check`.

use std::net::SocketAddr;

use ringway_config::script::{self, Action, Connect, Kind, Port, Script, Status, Step, Text};
use ringway_config::{Address, Protocol};
use ringway_rules::{CheckRun, Message};

use super::channel::broken;
use super::fastcgi::FastCgi;
use super::http::{Exchange, bad};
use super::request::Request;
use super::view::View;
use super::{Probe, connected};
use crate::checks::outcome::Outcome;
use crate::connection::Connection;

pub struct Run<'a> {
    pub(super) probe: &'a Probe<'a>,
    pub script: &'a Script,
    pub rules: CheckRun<'a>,
    pub view: View<'a>,
    /// The implicit `connect` of an HTTP check waits for the request, which may give it an SNI.
    pending: Option<&'a Connect>,
    /// Where the latest connection goes, and the protocol that it is told to speak.
    link: (Address, Option<Protocol>),
    channel: Option<Connection>,
    exchange: Option<Exchange>,
    /// What `send` rules in a row have gathered.
    unsent: Vec<u8>,
    /// That of the check if nothing more follows.
    outcome: Outcome,
}

pub(super) async fn run<'a>(probe: &'a Probe<'a>, script: &'a Script) -> Result<Outcome, Outcome> {
    let mut run = Run {
        probe,
        script,
        rules: CheckRun::new(&probe.generation.program, probe.place),
        view: View { probe, addresses: None },
        pending: None,
        link: <_>::default(),
        channel: None,
        exchange: None,
        unsent: Vec::new(),
        outcome: Outcome::new(Status::Connected),
    };
    run.rules.txn.facts.is_http = script.kind == Kind::Http;
    let outcome = run.steps().await;
    run.close().await;
    outcome.map(|()| run.outcome)
}

impl<'a> Run<'a> {
    async fn steps(&mut self) -> Result<(), Outcome> {
        for (index, step) in self.script.steps.iter().enumerate() {
            let later = &self.script.steps[index + 1..];
            self.step(step, later).await.map_err(|failure| self.locate(failure, step))?;
        }
        Ok(())
    }

    async fn step(&mut self, step: &'a Step, later: &[Step]) -> Result<(), Outcome> {
        let mut later =
            later.iter().map(|step| &step.action).filter(|own| !matches!(own, Action::Variable(_)));
        match &step.action {
            Action::Variable(operand) => self.rules.assign(*operand, &self.view),
            Action::Connect(connect) => {
                self.close().await;
                self.rules.txn.response = Message::default();
                let asks = || matches!(later.clone().next(), Some(Action::Request(_)));
                if self.script.kind == Kind::Http
                    && (step.number == 0 || (self.probe.uses_quic(connect) && asks()))
                {
                    self.pending = Some(connect);
                    return Ok(());
                }
                // A reset could overtake what is sent last.
                let last = later.take_while(|own| !matches!(own, Action::Connect(_))).last();
                self.connect(connect, None, matches!(last, Some(Action::Send(_)))).await?;
            }
            Action::Send(text) => {
                let bytes = self.text(text)?;
                self.unsent.extend(bytes);
                if !matches!(later.next(), Some(Action::Send(_))) {
                    self.send().await?;
                }
            }
            Action::Request(request) => self.request(request).await?,
            Action::Expect(expect) => self.outcome = self.expect(expect).await?,
        }
        Ok(())
    }

    /// `host` is the SNI if there is no other.
    async fn connect(
        &mut self,
        connect: &'a Connect,
        host: Option<&[u8]>,
        lingers: bool,
    ) -> Result<(), Outcome> {
        let mut route = self.probe.route(connect, self.address(connect)?);
        route.lingers |= lingers;
        route.tls.iter_mut().for_each(|target| target.sni = target.sni.or(host));
        self.link = (route.address.clone(), route.protocol);
        let channel = self.channel.insert(self.probe.open(route).await?);
        self.outcome = connected(channel);
        self.rules.txn.server_tls = channel.tls().cloned();
        if !self.script.operands.is_empty() {
            self.view.addresses = channel.addresses();
        }
        Ok(())
    }

    fn address(&mut self, connect: &Connect) -> Result<Address, Outcome> {
        let port = match connect.port {
            Some(Port::Computed(operand)) => {
                let port =
                    self.rules.number(operand, &self.view).and_then(|port| port.try_into().ok());
                let missing =
                    || Outcome::with_info(Status::SocketError, "the expression gives no port");
                Some(port.filter(|&port| port > 0).ok_or_else(missing)?)
            }
            Some(Port::Fixed(port)) => Some(port),
            None => None,
        };
        Ok(match (self.probe.server.check_address(), connect.addr.zip(port)) {
            (Address::Inet(usual), _) => Address::Inet(SocketAddr::new(
                connect.addr.unwrap_or(usual.ip()),
                port.unwrap_or(usual.port()),
            )),
            (usual, both) => both.map_or(usual, |both| Address::Inet(both.into())),
        })
    }

    async fn send(&mut self) -> Result<(), Outcome> {
        let Some(channel) = &mut self.channel else { return Ok(()) };
        self.rules.txn.response.data.clear();
        self.rules.txn.response.is_whole = false;
        let bytes = std::mem::take(&mut self.unsent);
        self.probe
            .within(Status::ResponseTimeout, async {
                channel.write_all(&bytes).await.map_err(broken)
            })
            .await
    }

    async fn request(&mut self, written: &'a script::Request) -> Result<(), Outcome> {
        let (method, version) = (&*written.method, &*written.version);
        let mut request =
            Request { method, uri: Vec::new(), version, fields: Vec::new(), body: None };
        for (name, value) in &written.fields {
            request.fields.push((name, self.text(value)?));
        }
        if self.script.sends_state {
            request.fields.push(("x-haproxy-server-state", self.probe.state_field().into()));
        }
        request.body = written.body.as_ref().map(|body| self.text(body)).transpose()?;
        request.set_uri(&self.text(&written.uri)?);
        if let Some(connect) = self.pending.take() {
            let host = request
                .field("host")
                .filter(|_| self.probe.chooses_sni() && self.script.steps[0].number == 0)
                .map(ringway_tls::without_port);
            if let Some(response) = self.probe.ask_pool(&request, host).await? {
                self.rules.txn.response = response;
                return Ok(());
            }
            if self.probe.uses_quic(connect) {
                self.rules.txn.response =
                    Box::pin(self.probe.ask_by_quic(Some(&request), host)).await?;
                return Ok(());
            }
            self.connect(connect, host, false).await?;
        }
        let agreed = self.channel.as_ref().is_some_and(|channel| channel.agreed_on(b"h2"));
        let protocol =
            self.link.1.unwrap_or(if agreed { Protocol::Http2 } else { Protocol::Http1 });
        let (address, limits) = (&self.link.0, self.probe.limits());
        self.exchange = Some(if protocol == Protocol::Fcgi {
            let head = request.head(address)?;
            let (method, body) = (head.method(), request.body.as_deref().unwrap_or_default());
            Exchange::fastcgi(
                FastCgi::new(method, self.rules.fcgi_request(head, &self.view), body),
                limits,
            )
        } else {
            Exchange::new(protocol, &request, address, limits)?
        });
        Ok(())
    }

    /// Reads some more of the response.
    pub async fn receive(&mut self, on_timeout: Status) -> Result<(), Outcome> {
        let (response, limit) = (&mut self.rules.txn.response, self.probe.limits().max_head_bytes);
        let read = async {
            match (&mut self.channel, &mut self.exchange) {
                (Some(channel), Some(exchange)) => exchange.advance(channel, response).await?,
                (Some(channel), None) => {
                    response.is_whole = !channel.gather(&mut response.data, limit).await?
                }
                (None, _) => return Err(bad("there is no connection")),
            }
            Ok(())
        };
        self.probe.within(on_timeout, read).await
    }

    pub fn text(&mut self, text: &Text) -> Result<Vec<u8>, Outcome> {
        match text {
            Text::Fixed(bytes) => Ok(bytes.clone()),
            Text::Format(operand) => Ok(self.rules.text(*operand, &self.view)),
            Text::HexFormat(operand) => {
                ringway_config::parse_hex(&self.rules.text(*operand, &self.view))
                    .map_err(|_| bad("the format does not give pairs of hex digits"))
            }
        }
    }

    async fn close(&mut self) {
        let Some(mut channel) = self.channel.take() else { return };
        if let Some(exchange) = self.exchange.take() {
            // The verdict stands even if the server has gone.
            let _ = self.probe.within(Status::ResponseTimeout, exchange.finish(&mut channel)).await;
        }
        self.probe.close(channel).await;
    }

    /// Says at which rule a check has failed. An HTTP check with one request needs no number.
    fn locate(&self, mut failure: Outcome, step: &Step) -> Outcome {
        let is_http = self.script.kind == Kind::Http;
        let has_own_words =
            matches!(&step.action, Action::Expect(own) if own.failure_info.is_some());
        if step.number > 0 && !has_own_words && (!is_http || self.script.connects().count() > 1) {
            let rule = match &step.action {
                Action::Connect(Connect { port: Some(Port::Fixed(port)), .. }) => {
                    format!("connect port {port}")
                }
                Action::Connect(_) => "connect".into(),
                Action::Expect(_) => "expect".into(),
                _ => "send".into(),
            };
            let kind = if is_http { "http-check" } else { "tcp-check" };
            failure = failure.and(format_args!("at step {} of {kind} ({rule})", step.number));
        }
        match &step.comment {
            Some(comment) => failure.and(format_args!("comment: {}", comment.escape_debug())),
            None => failure,
        }
    }
}
