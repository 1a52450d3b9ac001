//! Setting up a client connection: its rules, its handshakes, and the choice of who serves it.

use std::sync::Arc;
use std::task::{Poll, ready};

use ringway_protocols::proxy;
use ringway_rules::{Attachment, ConnectionError, Verdict};
use ringway_tls::Acceptor;

use super::{Hold, Seat, Session};
use crate::mux::{self, Client, h1};
use crate::stats::Stat;
use crate::stream::Stream;
use crate::transport::{Shaking, Transport};
use ringway_runtime::{Instant, Recycled, now, poll_deadline, until};

/// Sets a new connection up, and then serves it as TCP or hands it to HTTP.
pub async fn establish(session: Session, frontend: Hold, mut client: h1::Connection) {
    let seat = Seat { session: &session, frontend: &frontend };
    let mut workspace = frontend.core.workspaces.take();
    let mut stream = Stream::new(seat, &mut workspace, now());
    let admission = Recycled::new(|| admit(seat, &mut stream, &mut client)).await;
    let is_admitted = matches!(admission, Admission::Client);
    if let Some(settings) = frontend.config().forwarding.as_deref().filter(|_| is_admitted) {
        drop(stream);
        frontend.core.workspaces.give(workspace);
        return Box::pin(super::syslog::serve(seat, client.transport(), settings)).await;
    }
    let is_inspected = is_admitted
        && !frontend.is_http
        && stream.serve_tcp(&mut client).await == Verdict::SwitchToHttp;
    drop(stream);
    if is_inspected {
        let request = std::mem::take(&mut workspace.txn.request);
        workspace.inspected_by = Some(frontend.clone());
        mux::serve_http(session, &frontend, client.restart_as_http(&request.data), Some(workspace));
        return;
    }
    frontend.core.workspaces.give(workspace);
    if let Admission::Server(attachment) = admission {
        crate::backend::reverse::attach(session, &frontend, client.into_transport(), *attachment);
    } else if is_admitted && frontend.is_http {
        mux::serve_http(session, &frontend, client, None);
    }
}

/// What a new connection is to be.
pub(super) enum Admission {
    Refused,
    Client,
    Server(Box<Attachment>),
}

/// All that precedes the first stream.
pub(super) async fn admit(
    session: Seat<'_>,
    stream: &mut Stream<'_>,
    client: &mut h1::Connection,
) -> Admission {
    if !screen_connection(session, stream, client).await {
        return Admission::Refused;
    }
    let Some(bind) = session.frontend.bind() else { return Admission::Refused };
    let directives = stream.workspace.txn.directives.as_ref();
    let expects_proxy = bind.accept_proxy || directives.is_some_and(|rules| rules.expects_proxy);
    if expects_proxy || bind.tls.is_some() {
        let accepted_at = now();
        let outcome = shake_hands(session, stream, client.transport(), expects_proxy).await;
        session.state.set_handshake_nanos(now().since(accepted_at).as_nanos() as u64);
        stream.workspace.txn.facts.started_at = now().as_nanos();
        stream.workspace.txn.tracking.get_mut().age();
        if let Err(error) = outcome {
            let failure = session.state.tls().and_then(|facts| Some(facts.error()?.failure));
            if failure != Some(ringway_tls::Failure::Challenge) {
                stream.fail_handshake(client, error);
            }
            return Admission::Refused;
        }
    }
    if !screen_session(session, stream, client).await {
        return Admission::Refused;
    }
    let attachment = stream.workspace.txn.directives.as_mut().and_then(|own| own.attachment.take());
    stream.note_admitted(client).await;
    attachment.map_or(Admission::Client, Admission::Server)
}

/// The same for a client of UDP, which has nothing left to do between the two sets of rules.
pub(super) async fn screen(
    session: Seat<'_>,
    stream: &mut Stream<'_>,
    client: &impl Client,
) -> bool {
    let is_admitted = screen_connection(session, stream, client).await
        && screen_session(session, stream, client).await;
    if is_admitted {
        stream.note_admitted(client).await;
    }
    is_admitted
}

async fn screen_connection(
    session: Seat<'_>,
    stream: &mut Stream<'_>,
    client: &impl Client,
) -> bool {
    let is_admitted = stream.screen(client, |context, cursor| context.run_connection(cursor)).await;
    if !is_admitted {
        session.frontend.uncount_session();
    }
    is_admitted
}

async fn screen_session(session: Seat<'_>, stream: &mut Stream<'_>, client: &impl Client) -> bool {
    let is_admitted = stream.screen(client, |context, cursor| context.run_session(cursor)).await;
    if !is_admitted {
        let counts = [&session.frontend.counts].into_iter().chain(session.listener_counts());
        counts.for_each(|counts| counts.increment(Stat::DeniedSessions));
    }
    is_admitted
}

async fn shake_hands(
    session: Seat<'_>,
    stream: &mut Stream<'_>,
    transport: &mut Transport,
    expects_proxy: bool,
) -> Result<(), ConnectionError> {
    let timeouts = &session.frontend.config().timeouts;
    let deadline = now().after(timeouts.client_handshake.or(timeouts.client));
    if expects_proxy {
        let partial = &mut stream.workspace.partial;
        until(|| poll_proxy_header(session, transport, partial, deadline)).await?;
    }
    let (frontend, tls) = (session.frontend, &session.frontend.generation.program.tls);
    match frontend.position.and_then(|(bind, _)| tls.acceptor(frontend.index, bind as usize)) {
        Some(acceptor) => accept_tls(session, transport, acceptor, deadline).await,
        None => Ok(()),
    }
}

async fn accept_tls(
    session: Seat<'_>,
    transport: &mut Transport,
    acceptor: &Arc<Acceptor>,
    deadline: Instant,
) -> Result<(), ConnectionError> {
    let (frontend, handshake) = (&session.frontend, acceptor.accept());
    session.state.set_tls(handshake.facts().clone());
    let aborts_on_close = frontend.config().abort_on_close.unwrap_or(frontend.is_http);
    let limits = &frontend.core.tls_limits();
    let mut shaking = Shaking::with_client(handshake, limits, aborts_on_close)?;
    let outcome = until(|| match poll_deadline(deadline) {
        Poll::Ready(()) => Poll::Ready(Err(ConnectionError::TlsTimeout)),
        Poll::Pending => shaking.poll(transport),
    })
    .await;
    if outcome.is_err() {
        shaking.abandon();
        return outcome;
    }
    frontend.counts.increment(Stat::TlsHandshakes);
    if shaking.facts().terms().is_some_and(|terms| terms.is_resumed) {
        frontend.counts.increment(Stat::TlsResumptions);
    }
    shaking.install(transport);
    Ok(())
}

/// `partial` keeps what has arrived of the header between calls.
fn poll_proxy_header(
    session: Seat<'_>,
    transport: &Transport,
    partial: &mut Vec<u8>,
    deadline: Instant,
) -> Poll<Result<(), ConnectionError>> {
    let limit = session.frontend.limits.max_head_bytes;
    let error = loop {
        let Poll::Ready(received) = transport.poll_receive() else {
            ready!(poll_deadline(deadline));
            break ConnectionError::ProxyTimeout;
        };
        let mut buf = match received {
            Ok(Some(buf)) => buf,
            _ if !partial.is_empty() => break ConnectionError::ProxyTruncated,
            Ok(None) => break ConnectionError::ProxyEmpty,
            Err(_) => break ConnectionError::ProxyAborted,
        };
        let seen = partial.len();
        partial.extend_from_slice(&buf[..buf.len().min(limit - seen)]);
        match proxy::parse(partial) {
            Ok(Some(header)) => {
                session.state.set_proxy_header(&header);
                buf.advance(header.len - seen);
                transport.unread(buf);
                partial.clear();
                return Poll::Ready(Ok(()));
            }
            Ok(None) if partial.len() < limit => {}
            Ok(None) | Err(proxy::Error::Malformed) => break ConnectionError::ProxyMalformed,
            Err(proxy::Error::NotAHeader) => break ConnectionError::ProxyNotAHeader,
            Err(proxy::Error::UnknownProtocol) => break ConnectionError::ProxyProtocol,
        }
    };
    Poll::Ready(Err(error))
}
