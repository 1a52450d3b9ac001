//! A connection before its first request, and the whole life of one in TCP mode.

use ringway_rules::{ConnectionError, Context, Cursor, Side, Verdict};
use ringway_runtime::{Buf, Recycled, now, until};

use super::failure::state;
use super::pump::Flow;
use super::rules::apply_to_socket;
use super::{Failure, Stream, flush, tunnel};
use crate::backend::Upstream;
use crate::mux::{Client, Endpoint, h1};
use crate::stats::Stat;

impl Stream<'_> {
    /// Runs `tcp-request connection` or `session`, and says whether the connection may stay.
    pub async fn screen(
        &mut self,
        client: &impl Client,
        run: fn(&mut Context, &mut Cursor) -> Verdict,
    ) -> bool {
        let mut cursor = Cursor::default();
        while self.session.frontend.screens_connections {
            let verdict = self.with_rules(client, |context| run(context, &mut cursor));
            if verdict == Verdict::Next {
                break;
            } else if verdict == Verdict::WaitForTables {
                self.wait_for_tables().await;
            } else if !apply_to_socket(client, verdict) {
                self.outcome = Some(Stat::DeniedConnections);
                return false;
            }
        }
        true
    }

    /// Counts and logs a connection whose PROXY header or TLS handshake failed.
    pub fn fail_handshake(&mut self, client: &impl Client, error: ConnectionError) {
        let cause = match error {
            ConnectionError::ProxyTimeout | ConnectionError::TlsTimeout => b'c',
            _ if error.is_silence() => b'C',
            _ => b'P',
        };
        self.workspace.txn.facts.client_error = error;
        self.note_end([cause, b'R'], Stat::HandshakeErrors);
        self.write_line(client);
    }

    /// Ends the set-up, with a log line where the frontend logs connections rather than streams.
    pub async fn note_admitted(&mut self, client: &impl Client) {
        self.track_session().await;
        self.workspace.txn.directives = None;
        if !self.session.frontend.logs_streams {
            let facts = &mut self.workspace.txn.facts;
            (facts.is_unfinished, facts.log_step) = (true, Some(ringway_config::LogStep::Accept));
            self.write_line(client);
        }
    }

    /// Serves the connection to its end, unless it turns out to be for HTTP.
    pub async fn serve_tcp(&mut self, client: &mut h1::Connection) -> Verdict {
        client.start_tunnel();
        let trace = self.begin_trace();
        self.observe_start(client, true);
        let outcome = {
            let life = std::pin::pin!(async {
                let mut upload = Flow::Starved;
                match Recycled::new(|| self.open(client, &mut upload)).await? {
                    Ok(mut upstream) => {
                        let backend = self.backend.ok_or(Failure::NoServer)?;
                        tunnel::run(self, backend, client, &mut upstream.connection, upload)
                            .await
                            .map(|()| Verdict::Next)
                    }
                    Err(verdict) => match self.workspace.txn.take_service() {
                        Some(run) if verdict == Verdict::Serve => {
                            Box::pin(self.run_applet(client, run)).await
                        }
                        _ => Ok(verdict),
                    },
                }
            });
            trace.guard(life).await
        };
        let outcome = outcome.unwrap_or_else(|ending| {
            self.cut_short(client, ending);
            Ok(Verdict::Next)
        });
        match outcome {
            Ok(Verdict::SwitchToHttp) => {
                self.workspace.txn.facts.bytes_in = 0;
                return Verdict::SwitchToHttp;
            }
            Ok(Verdict::Next | Verdict::CloseServer) => {}
            Ok(_) => {
                let state = state(&self.workspace.txn.facts);
                self.note_end(
                    [b'P', state],
                    if state == b'R' { Stat::DeniedRequests } else { Stat::DeniedResponses },
                );
            }
            Err(failure) => self.note_failure(failure),
        }
        if self.session.frontend.config().nolinger {
            client.reset_on_close();
        }
        self.end_script_filters(client);
        self.log(client);
        Verdict::Next
    }

    /// All that precedes the tunnel. The inner error is the verdict that forestalls it.
    async fn open(
        &mut self,
        client: &mut h1::Connection,
        upload: &mut Flow,
    ) -> Result<Result<Upstream, Verdict>, Failure> {
        match self.route(client, Cursor::default()).await? {
            Verdict::Next => {}
            verdict => return Ok(Err(verdict)),
        }
        let backend = self.assign(client).await?;
        let mut upstream = self.connect(client).await?;
        self.note_connected(&upstream);
        if self.is_observed {
            self.observe_connected(client, &upstream.connection);
        }
        let server = &mut upstream.connection;
        server.start_tunnel();
        send_gathered(server, &self.pass_gathered(client, Side::Request));
        self.log_early(client);
        if backend.has_response_rules {
            let verdict = self.run_rules(client, Some((server, upload)), Cursor::default()).await?;
            if !matches!(verdict, Verdict::Next | Verdict::CloseServer) {
                return Ok(Err(verdict));
            }
            let gathered = match verdict {
                Verdict::Next => self.pass_gathered(client, Side::Response),
                _ => std::mem::take(&mut self.workspace.txn.response.data),
            };
            self.workspace.txn.facts.bytes_out += gathered.len() as u64;
            send_gathered(client, &gathered);
            if verdict == Verdict::CloseServer {
                let (start, timeout) = (now(), self.client_timeout());
                drop(upstream);
                client.end_body(&ringway_protocols::message::Head::new());
                until(|| flush(client, start, timeout)).await;
                return Ok(Err(verdict));
            }
        }
        Ok(Ok(upstream))
    }
}

/// Sends the data that was taken from the other end for the rules.
#[inline]
pub fn send_gathered(end: &mut impl Endpoint, data: &[u8]) {
    if !data.is_empty() {
        end.send_body(Buf::copy_from(data));
    }
}
