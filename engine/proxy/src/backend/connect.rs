//! Opening a connection to a server, with retries and redispatch.

use std::time::Duration;

use ringway_config::Protocol;
use ringway_rules::{Moment, Tie, Timeout, Transaction};
use ringway_runtime::{now, poll_deadline, until};

use super::assign::untie;
use super::lending::Supply;
use super::opening::Turn;
use super::{Assignment, Key, Sign, Upstream};
use crate::frontend::Seat;
use crate::mux::{Client, Server};
use crate::stats::Stat;
use crate::stream::{Failure, Workspace};
use crate::tracing::Subject;

/// The longest pause before the same server is tried again.
const TURN_AROUND: Duration = Duration::from_secs(1);

/// How often a stream waits for a connection that others then fill, before it opens its own.
const MAX_WAITS: usize = 2;

/// What limits a stream's choice of a connection.
#[derive(Clone, Copy, Default)]
pub struct Needs {
    /// An idle connection has just turned out to be closed.
    pub shuns_idle: bool,
    /// The server's HTTP/2 has turned out unable to carry the request.
    pub shuns_http2: bool,
    /// The connection must be new, and serve this stream alone.
    pub is_exclusive: bool,
}

/// Connects to the assigned server, or to another where `option redispatch` allows. On return,
/// `assignment` is the last server tried, or `None` if the stream was waiting for one.
pub async fn connect(
    assignment: &mut Option<Assignment>,
    (session, client): (Seat<'_>, &impl Client),
    workspace: &mut Workspace,
    Needs { shuns_idle, shuns_http2, is_exclusive }: Needs,
) -> Result<Upstream, Failure> {
    let backend = assignment.as_ref().ok_or(Failure::NoServer)?.backend.clone();
    let may_retry = backend.config().retry_on.connection_failure || !workspace.txn.facts.is_http;
    let timeout = workspace.txn.timeout(Timeout::Connect).or(backend.timeouts.connect);
    let mut may_share = !is_exclusive && !shuns_idle && workspace.txn.facts.is_http;
    loop {
        let current = assignment.as_ref().ok_or(Failure::NoServer)?;
        workspace.trace.server.set(Some(current.server));
        let wanted = current.protocol_for(&workspace.txn.request.head, shuns_http2);
        let has_key = current.key((session, client), workspace, wanted)?.is_some();
        let (txn, key) = (&mut workspace.txn, has_key.then_some(&workspace.key));
        txn.note(Moment::Connecting, now().as_nanos());
        let attempt = current.attempt(
            (session, client),
            txn,
            (key, wanted),
            timeout,
            std::mem::take(&mut may_share),
        );
        let failure = match attempt.await {
            Err(failure @ (Failure::ConnectFailed | Failure::ConnectTimeout)) => failure,
            outcome => return outcome,
        };
        current.witness(Sign::Unreachable);
        txn.note(Moment::Unreachable(txn.facts.server_error), now().as_nanos());
        crate::trace!(
            Stream,
            Error,
            Error,
            Subject {
                stream: Some(txn.facts.id),
                ..Subject::of_server(&backend.config().name, &current.config().name)
            },
            "cannot connect: {}",
            if failure == Failure::ConnectTimeout {
                "timeout"
            } else {
                txn.facts.server_error.message()
            }
        );
        if !may_retry || txn.facts.retries >= backend.retries(txn) {
            return Err(failure);
        }
        if !retry(assignment, client, txn).await? && failure == Failure::ConnectFailed {
            let deadline = now() + timeout.map_or(TURN_AROUND, |limit| limit.min(TURN_AROUND));
            until(|| {
                backend.check_client(client)?;
                poll_deadline(deadline).map(Ok::<(), Failure>)
            })
            .await?;
        }
    }
}

/// Uses up one of the stream's retries. Says whether `option redispatch` has moved it to another server.
pub async fn retry(
    assignment: &mut Option<Assignment>,
    client: &impl Client,
    txn: &mut Transaction,
) -> Result<bool, Failure> {
    let (backend, failed) = assignment
        .as_ref()
        .map(|own| (own.backend.clone(), own.server))
        .ok_or(Failure::NoServer)?;
    txn.facts.retries += 1;
    let others = if txn.facts.tie == Tie::Loose && txn.facts.hash.is_none() {
        backend.balancer.usable()
    } else {
        0
    };
    if txn.facts.tie != Tie::Forced
        && redispatches(
            backend.config().redispatch,
            txn.facts.retries,
            backend.retries(txn),
            others,
        )
    {
        *assignment = None;
        untie(txn);
        while assignment.is_none() {
            *assignment = backend.assign(client, txn, Some(failed)).await?;
        }
    }
    let has_moved = txn.facts.server != Some(failed);
    txn.facts.redispatched |= has_moved;
    let stat = if has_moved { Stat::Redispatches } else { Stat::Retries };
    backend.counts.increment(stat);
    backend.servers[failed].counts.increment(stat);
    Ok(has_moved)
}

impl Assignment {
    /// Opens a connection, or if it `may_share` one, first waits for any that is being opened, and
    /// asks other cores.
    async fn attempt(
        &self,
        (session, client): (Seat<'_>, &impl Client),
        txn: &mut Transaction,
        (key, wanted): (Option<&Key>, Option<Protocol>),
        timeout: Option<Duration>,
        may_share: bool,
    ) -> Result<Upstream, Failure> {
        if self.config().address.is_reverse() {
            return Box::pin(self.reach_attached(client, txn, key, now().after(timeout))).await;
        }
        let mut turn = Turn::Alone;
        for _ in 0..if may_share { MAX_WAITS } else { 0 } {
            turn = self
                .take_turn_to_connect((&session, client), (key, wanted), now().after(timeout))
                .await?;
            match turn {
                Turn::Waited { is_open: true } => match self.reuse(&session, key, wanted) {
                    Some(upstream) => return Ok(upstream),
                    None => continue,
                },
                _ => break,
            }
        }
        let deadline = now().after(timeout);
        let unit = match self.supply((session, client), (key, wanted), may_share, deadline).await? {
            Supply::Connection(upstream) => return Ok(upstream),
            Supply::Leave(unit) => unit,
        };
        self.server().pool.make_way(key, wanted);
        #[cfg(feature = "http3")]
        if wanted == Some(Protocol::Quic) {
            let upstream =
                Box::pin(self.open_quic((session, client), txn, (key, unit), deadline)).await?;
            turn.succeed();
            self.witness(Sign::Connected);
            return Ok(upstream);
        }
        let transport = self.establish((session.frontend, client), txn, key, deadline).await?;
        let agreed = (transport.alpn() == Some(b"h2")).then_some(Protocol::Http2);
        let upstream = if wanted.or(agreed) == Some(Protocol::Http2) {
            self.multiplex((transport, unit), (session, client), key, deadline).await?
        } else {
            self.server().speaks_http2.update(|spoke| spoke && wanted.is_some());
            let is_fcgi = self.config().mux.protocol == Some(Protocol::Fcgi);
            Upstream::new(Server::serial(transport, is_fcgi), key, unit)
        };
        turn.succeed();
        self.witness(Sign::Connected);
        Ok(upstream)
    }
}

/// Whether retry number `retry` of `retries` chooses a server afresh. Nothing ties a stream to a
/// server that the balancer chose, so where there is another, every retry does.
fn redispatches(interval: i32, retry: u32, retries: u32, usable_servers: usize) -> bool {
    match interval {
        0 => false,
        _ if usable_servers > 1 => true,
        1.. => retry.is_multiple_of(interval.unsigned_abs()),
        _ => retries - retry + 1 == interval.unsigned_abs(),
    }
}

#[cfg(test)]
mod tests {
    use super::redispatches;

    #[test]
    fn the_interval_picks_the_retries_that_redispatch() {
        let retries = |interval, servers| -> Vec<u32> {
            (1..=6).filter(|&retry| redispatches(interval, retry, 6, servers)).collect()
        };
        assert!(retries(0, 2).is_empty());
        assert_eq!(retries(-1, 1), [6]);
        assert_eq!(retries(-3, 1), [4]);
        assert_eq!(retries(3, 1), [3, 6]);
        assert_eq!(retries(-1, 2), [1, 2, 3, 4, 5, 6]);
    }
}
