//! A connection before its first request, and the whole life of one in TCP mode.

use ringway_rules::{Cursor, Verdict};
use ringway_runtime::{Buf, Recycled, now, spawn, until};

use super::failure::state;
use super::pump::Flow;
use super::rules::apply_to_socket;
use super::{Failure, Stream, flush, tunnel};
use crate::backend::Upstream;
use crate::frontend::Session;
use crate::mux::{Endpoint, h1};
use crate::stats::Stat;

/// Runs the rules on a new connection, and then serves it as TCP or hands it to HTTP.
pub async fn admit(session: Session, mut client: h1::Connection) {
    let frontend = session.frontend.clone();
    let mut workspace = frontend.core.workspaces.take();
    let mut stream = Stream::new(&session, &mut workspace, now());
    let is_admitted = !frontend.screens_connections || stream.screen(&client);
    let is_inspected = is_admitted
        && !frontend.is_http
        && stream.serve_tcp(&mut client).await == Verdict::SwitchToHttp;
    drop(stream);
    if is_inspected {
        let request = std::mem::take(&mut workspace.txn.request);
        spawn(h1::serve(session, client.restart_as_http(&request.data), Some(workspace)));
        return;
    }
    frontend.core.workspaces.give(workspace);
    if is_admitted && frontend.is_http {
        spawn(h1::serve(session, client, None));
    }
}

impl Stream<'_> {
    /// Runs `tcp-request connection` and `session`, and says whether the connection may stay.
    fn screen(&mut self, client: &h1::Connection) -> bool {
        let mut cursor = Cursor::default();
        let verdict = loop {
            let verdict = self.with_rules(client, |context| context.run_connection(&mut cursor));
            if !apply_to_socket(client, verdict) {
                break verdict;
            }
        };
        if verdict != Verdict::Next {
            self.outcome = Some(Stat::DeniedConnections);
            return false;
        }
        self.workspace.txn.directives = None;
        if !self.session.frontend.logs_streams {
            self.workspace.txn.facts.is_unfinished = true;
            self.write_line(client);
        }
        true
    }

    /// Serves the connection to its end, unless it turns out to be for HTTP.
    async fn serve_tcp(&mut self, client: &mut h1::Connection) -> Verdict {
        client.start_tunnel();
        let outcome = async {
            let mut upload = Flow::Starved;
            match Recycled::new(|| self.open(client, &mut upload)).await? {
                Ok(mut upstream) => {
                    let backend = self.backend.ok_or(Failure::NoServer)?;
                    tunnel::run(self, backend, client, &mut upstream.connection, upload)
                        .await
                        .map(|()| Verdict::Next)
                }
                Err(verdict) => Ok(verdict),
            }
        };
        match outcome.await {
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
        let backend = self.backend.ok_or(Failure::NoServer)?;
        self.assign(backend, client).await?;
        let mut upstream = self.connect(client).await?;
        self.note_connected(&upstream);
        let server = &mut upstream.connection;
        server.start_tunnel();
        send_gathered(server, &std::mem::take(&mut self.workspace.txn.request.data));
        self.log_early(client);
        if backend.has_response_rules {
            let verdict = self.run_rules(client, Some((server, upload)), Cursor::default()).await?;
            if !matches!(verdict, Verdict::Next | Verdict::CloseServer) {
                return Ok(Err(verdict));
            }
            let gathered = std::mem::take(&mut self.workspace.txn.response.data);
            self.workspace.txn.facts.bytes_out += gathered.len() as u64;
            send_gathered(client, &gathered);
            if verdict == Verdict::CloseServer {
                let (start, timeout) = (now(), self.client_timeout());
                drop(upstream);
                until(|| flush(client, start, timeout)).await;
                return Ok(Err(verdict));
            }
        }
        Ok(Ok(upstream))
    }
}

/// Sends the data that was taken from the other end for the rules.
#[inline]
pub(super) fn send_gathered(end: &mut impl Endpoint, data: &[u8]) {
    if !data.is_empty() {
        end.send_body(Buf::copy_from(data));
    }
}
