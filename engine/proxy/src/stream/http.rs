//! The life of one HTTP request: backend, server, connection, forward.

use std::rc::Rc;

use ringway_config::ConnectionMode;
use ringway_protocols::message::{Head, Method};
use ringway_runtime::{Buf, until};

use super::relay::Relay;
use super::{Failure, Record, Workspace, refuse, tunnel};
use crate::backend::{self, Backend, Upstream};
use crate::frontend::Session;
use crate::mux::{Client, Endpoint};
use crate::stats::Stat;

/// Forwards the request in `workspace`, and answers it one way or another.
#[inline]
pub async fn http<C: Client>(session: &Session, client: &mut C, workspace: &mut Workspace) {
    let frontend = &*session.frontend;
    frontend.counts.increment(Stat::Requests);
    let mut record = Record::new(frontend);
    let Err(failure) = forward(session, client, workspace, &mut record).await else { return };
    record.failure = Some(failure);
    // A client whose own connection was reused knows what a close without an answer means, and
    // whether its request is safe to repeat.
    if record.status.is_some() || (failure == Failure::StaleConnection && session.has_served.get())
    {
        client.abort();
    } else {
        refuse(frontend, client, failure.status(), workspace.request.method() != Method::Head);
    }
}

#[inline]
async fn forward<'r, C: Client>(
    session: &'r Session,
    client: &mut C,
    workspace: &mut Workspace,
    record: &mut Record<'r>,
) -> Result<(), Failure> {
    let backend = session.frontend.default_backend().ok_or(Failure::NoServer)?;
    record.enter(backend);
    let assignment = record.assignment.insert(backend.assign(client, None).await?);
    let mut idle = assignment.reuse(session);
    loop {
        let mut upstream = match idle.take() {
            Some(upstream) => upstream,
            None => backend::connect(&mut record.assignment, client).await?,
        };
        match exchange(backend, client, &mut upstream, workspace, record).await? {
            Outcome::Complete => {
                record.assignment.iter().zip([upstream]).for_each(|(assignment, upstream)| {
                    assignment.release(upstream, session);
                });
                return Ok(());
            }
            Outcome::Tunnel => {
                return tunnel::run(backend, client, &mut upstream.connection, record).await;
            }
            Outcome::Repeat => {
                record.assignment.iter().for_each(|server| server.count(Stat::Retries))
            }
        }
    }
}

enum Outcome {
    Complete,
    Tunnel,
    /// The server closed an idle connection just as it was used, and the request is safe to repeat.
    /// That is done on a new connection, so it happens once.
    Repeat,
}

#[inline]
async fn exchange<C: Client>(
    backend: &Rc<Backend>,
    client: &mut C,
    upstream: &mut Upstream,
    workspace: &mut Workspace,
    record: &mut Record<'_>,
) -> Result<Outcome, Failure> {
    let (frontend, server) = (record.frontend, &mut upstream.connection);
    let keep_alive = backend.connection_mode == ConnectionMode::KeepAlive
        && frontend.connection_mode != ConnectionMode::ServerClose;
    let method = workspace.request.method();
    server.send_request(&workspace.request, keep_alive);
    if !workspace.replay.is_empty() {
        server.send_body(Buf::copy_from(&workspace.replay));
    }
    upstream.private |= binds_connection(&workspace.request, "authorization");
    let replay_limit =
        (upstream.reused && method.is_idempotent()).then_some(frontend.limits.max_head_bytes);
    let mut relay = Relay::new((client, server), workspace, record, backend, replay_limit);

    let opens_tunnel = match until(|| relay.poll_response(frontend.limits)).await {
        Err(Failure::ServerAborted) if upstream.reused && relay.server_was_silent() => {
            return if relay.can_replay() {
                Ok(Outcome::Repeat)
            } else {
                Err(Failure::StaleConnection)
            };
        }
        outcome => outcome?,
    };
    let status = relay.workspace.response.status();
    if opens_tunnel {
        if status == 101 && !relay.workspace.request.upgrade {
            return Err(Failure::BadResponse);
        }
        until(|| relay.poll_upload()).await?;
        relay.client.send_tunnel_response(&relay.workspace.response);
        relay.record.status = Some(status);
        return Ok(Outcome::Tunnel);
    }
    upstream.private |=
        status == 401 && binds_connection(&relay.workspace.response, "www-authenticate");
    if !relay.upload_is_done() {
        relay.server.note_early_answer();
    }
    // What follows a CONNECT that was refused was meant for the tunnel, and is no request.
    if !(relay.upload_is_done() || relay.upload_goes_on())
        || method == Method::Connect
        || frontend.core.stopping.get()
    {
        relay.client.refuse_more();
    }
    relay.client.send_response(&relay.workspace.response);
    relay.record.status = Some(status);
    until(|| relay.poll_bodies()).await?;
    Ok(Outcome::Complete)
}

/// Whether field `name` has a scheme that authenticates the connection rather than the request.
#[inline]
fn binds_connection(head: &Head, name: &str) -> bool {
    head.get_all(name).flat_map(|value| value.split(|&byte| byte == b',')).any(|item| {
        let scheme = item.trim_ascii_start().split(|&byte| byte == b' ').next().unwrap_or_default();
        scheme.eq_ignore_ascii_case(b"ntlm") || scheme.eq_ignore_ascii_case(b"negotiate")
    })
}
