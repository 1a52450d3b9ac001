//! The checks that speak one protocol each.

use std::sync::LazyLock;

use ringway_config::Protocol;
use ringway_config::script::{Kind, MysqlClient, Status};
use ringway_protocols::health::{self, MysqlLogin, Round, grpc};
use ringway_rules::Message;

use super::Probe;
use super::http::Exchange;
use super::request::Request;
use crate::checks::outcome::Outcome;
use crate::connection::Connection;

impl Probe<'_> {
    pub(super) async fn converse(&self, kind: &Kind) -> Result<Outcome, Outcome> {
        let is_hello = *kind == Kind::TlsHello;
        let mut route = self.usual_route(!is_hello);
        // A hello is not sent inside TLS.
        route.tls.take_if(|_| is_hello);
        let mut channel = self.open(route).await?;
        let outcome =
            self.within(Status::ResponseTimeout, self.play(&mut channel, rounds(kind))).await;
        self.close(channel).await;
        let mut outcome = outcome.unwrap_or_else(|failure| failure);
        outcome.status = match outcome.status {
            Status::GoodResponse if is_hello => Status::Secured,
            Status::BadResponse if is_hello => Status::HandshakeFailed,
            Status::ResponseTimeout if is_hello => Status::HandshakeTimeout,
            status => status,
        };
        Ok(outcome)
    }

    async fn play(&self, channel: &mut Connection, rounds: Vec<Round>) -> Result<Outcome, Outcome> {
        let (mut outcome, mut step) = (Outcome::new(Status::GoodResponse), 0);
        for Round { send, judge } in rounds {
            step += 1;
            if !send.is_empty() {
                step += 1;
                // A server that has closed may have said why.
                let _ = channel.write_all(&send).await;
            }
            let mut input = Vec::new();
            let found = loop {
                let goes_on = channel.gather(&mut input, self.limits().max_head_bytes).await?;
                if let Some(finding) = judge(&input) {
                    break Outcome::from(finding);
                } else if !goes_on {
                    return Err(unanswered(&input).and(format_args!("at step {step}")));
                }
            };
            outcome = found;
            if !outcome.status.passes() {
                break;
            }
        }
        Ok(outcome)
    }

    pub(super) async fn call_grpc(
        &self,
        service: &str,
        authority: Option<&str>,
    ) -> Result<Outcome, Outcome> {
        static ALPN: LazyLock<[String; 1]> = LazyLock::new(|| ["h2".into()]);
        let mut route = self.usual_route(false);
        if let Some(target) = &mut route.tls {
            let sni = authority.filter(|_| self.chooses_sni());
            target.sni = target.sni.or(sni.map(|host| ringway_tls::without_port(host.as_bytes())));
            target.alpn = &*ALPN;
        }
        let host = authority.map_or_else(|| super::request::authority(&route.address), Into::into);
        let scheme = if route.tls.is_some() { "https" } else { "http" };
        let request = Request {
            method: "POST",
            uri: format!("{scheme}://{host}{}", grpc::PATH).into(),
            version: "HTTP/1.1",
            fields: vec![
                ("host", host.into()),
                ("content-type", "application/grpc".into()),
                ("te", "trailers".into()),
            ],
            body: Some(grpc::request(service)),
        };
        let (address, mut response) = (route.address.clone(), Message::default());
        let mut channel = self.open(route).await?;
        let mut exchange = Exchange::new(Protocol::Http2, &request, &address, self.limits())?;
        let call = async {
            while !response.is_whole {
                exchange.advance(&mut channel, &mut response).await?;
            }
            Ok(())
        };
        self.within(Status::ResponseTimeout, call).await?;
        let finding = grpc::judge(&response.head, &response.data, &exchange.trailers);
        let _ = self.within(Status::ResponseTimeout, exchange.finish(&mut channel)).await;
        self.close(channel).await;
        Ok(finding.map_or_else(|| unanswered(&response.data), Outcome::from))
    }

    /// `check-sni-auto`
    pub(super) fn chooses_sni(&self) -> bool {
        self.server.tls.as_ref().is_some_and(|tls| tls.check_sni_auto)
    }
}

/// The outcome when no more will come, and `input` is not enough for a verdict.
pub fn unanswered(input: &[u8]) -> Outcome {
    let info =
        if input.is_empty() { "TCPCHK got an empty response" } else { "the response is not whole" };
    Outcome::with_info(Status::BadResponse, info)
}

fn rounds(kind: &Kind) -> Vec<Round> {
    let login = |client: &MysqlClient| match client {
        MysqlClient::Pre41 => MysqlLogin::V320,
        MysqlClient::Post41 => MysqlLogin::V41,
        MysqlClient::Post80 => MysqlLogin::V41WithPlugin,
    };
    match kind {
        // No key comes of it, so it need not be secret.
        Kind::TlsHello => health::tls_hello(std::array::from_fn(|_| fastrand::u8(..))),
        Kind::Smtp(greeting) => health::smtp(greeting),
        Kind::Postgres(user) => health::postgres(user),
        Kind::Mysql(user) => {
            health::mysql(user.as_ref().map(|(name, client)| (&**name, login(client))))
        }
        Kind::Redis => health::redis(),
        Kind::Ldap => health::ldap(),
        Kind::Spop => health::spop(),
        Kind::Tcp | Kind::Http | Kind::Grpc { .. } | Kind::External { .. } => Vec::new(),
    }
}
