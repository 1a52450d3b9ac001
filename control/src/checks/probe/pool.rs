//! `check-reuse-pool`: having a data core send the request.

use std::sync::mpsc::Receiver;
use std::time::Duration;

use ringway_config::script::Status;
use ringway_config::{HttpReuse, Protocol};
use ringway_proxy::{PoolAnswer, PoolQuestion, Stat};
use ringway_rules::Message;

use super::Probe;
use super::http::bad;
use super::request::Request;
use crate::checks::outcome::Outcome;
use crate::executor;

impl Probe<'_> {
    /// The response on an idle connection of the traffic. `None` if the check must open its own.
    pub(super) async fn ask_pool(
        &self,
        request: &Request<'_>,
        host: Option<&[u8]>,
    ) -> Result<Option<Message>, Outcome> {
        let is_reverse = self.server.check_address().is_reverse();
        if !is_reverse && !self.may_reuse() {
            return Ok(None);
        }
        let (server, shared) = (self.server, &self.backend.servers[self.place.1]);
        let sni = server
            .traffic_tls()
            .and_then(|tls| tls.check_sni.as_deref().map(str::as_bytes).or(host));
        self.begin_exchange();
        let name = server.check_pool_name.as_deref().map(str::as_bytes).or(sni).unwrap_or_default();
        let question = self.question(request, name)?;
        let answers = self.running.engine.ask_pool((self.backend, self.place.1), question);
        let outcome = match self.await_answer(answers, self.time_left()).await {
            PoolAnswer::NoConnection | PoolAnswer::Busy if !is_reverse => return Ok(None),
            answer @ (PoolAnswer::NoConnection | PoolAnswer::Busy) => {
                // To be full of requests is no failure.
                self.is_starved.set(matches!(answer, PoolAnswer::Busy));
                return Err(Outcome::with_info(Status::ConnectFailed, "no connection is attached"));
            }
            answer => response_of(answer).map(Some),
        };
        shared.row.adjust(Stat::PooledChecks, 1);
        outcome
    }

    pub(super) fn question(
        &self,
        request: &Request<'_>,
        name: &[u8],
    ) -> Result<PoolQuestion, Outcome> {
        Ok(PoolQuestion {
            head: request.head(&self.server.address)?,
            body: request.body.clone().unwrap_or_default(),
            name: name.into(),
            limits: self.limits(),
            timeout: self.time_left(),
        })
    }

    pub(super) async fn await_answer(
        &self,
        answers: Result<Receiver<PoolAnswer>, PoolAnswer>,
        timeout: Duration,
    ) -> PoolAnswer {
        let answer = executor::timeout(Some(timeout), async move {
            let answers = match answers {
                Ok(answers) => answers,
                Err(answer) => return answer,
            };
            loop {
                self.watch.schedule.signal.wait().await;
                if let Ok(answer) = answers.try_recv() {
                    return answer;
                }
            }
        });
        answer.await.unwrap_or(PoolAnswer::Timeout)
    }

    /// Only a check whose connection would be just like one of the traffic may.
    fn may_reuse(&self) -> bool {
        let (server, check) = (self.server, &self.server.check);
        check.reuses_pool
            && matches!(self.backend.config.http_reuse, HttpReuse::Aggressive | HttpReuse::Always)
            && (check.addr, check.port, check.protocol) == (None, None, None)
            && server.mux.protocol != Some(Protocol::Fcgi)
            && server.preamble.is_none()
            && server.check_tls().is_some() == server.traffic_tls().is_some()
            && server.tls.as_ref().is_none_or(|tls| tls.check_alpn.is_none())
    }
}

/// What a data core has found, as a check sees it.
pub(super) fn response_of(answer: PoolAnswer) -> Result<Message, Outcome> {
    match answer {
        PoolAnswer::Response(head, data) => {
            Ok(Message { head: *head, data, has_head: true, is_whole: true, is_foreign: false })
        }
        PoolAnswer::Secured => Ok(Message::default()),
        PoolAnswer::Malformed => Err(bad("the response is malformed, or was cut short")),
        PoolAnswer::Timeout => Err(Outcome::new(Status::ResponseTimeout)),
        PoolAnswer::Silence => Err(Outcome::new(Status::ConnectTimeout)),
        PoolAnswer::Insecure(why) => Err(Outcome::with_info(Status::HandshakeFailed, why)),
        PoolAnswer::NoConnection | PoolAnswer::Busy => {
            Err(Outcome::with_info(Status::ConnectFailed, "the connection was refused or closed"))
        }
    }
}
