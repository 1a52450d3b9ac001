//! Opening a connection to a server, with retries and redispatch.

use std::time::Duration;

use ringway_config::Protocol;
use ringway_rules::{Timeout, Transaction};
use ringway_runtime::{now, poll_deadline, until};

use super::opening::Turn;
use super::{Assignment, Key, Upstream};
use crate::frontend::Seat;
use crate::mux::{Client, h1};
use crate::stats::Stat;
use crate::stream::{Failure, Workspace};

/// The longest pause before the same server is tried again.
const TURN_AROUND: Duration = Duration::from_secs(1);

/// How often a stream waits for a connection that others then fill, before it opens its own.
const MAX_WAITS: usize = 2;

/// What limits a stream's choice of a connection.
#[derive(Clone, Copy, Default)]
pub struct Needs {
    /// A rule chose the server.
    pub is_pinned: bool,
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
    Needs { is_pinned, shuns_http2, is_exclusive }: Needs,
) -> Result<Upstream, Failure> {
    let backend = assignment.as_ref().ok_or(Failure::NoServer)?.backend.clone();
    let (config, txn) = (backend.config(), &workspace.txn);
    let retries = match config.retry_on.connection_failure || !txn.facts.is_http {
        true => backend.retries(txn),
        false => 0,
    };
    let timeout = txn.timeout(Timeout::Connect).or(backend.timeouts.connect);
    let mut retry = 0;
    loop {
        let current = assignment.as_ref().ok_or(Failure::NoServer)?;
        workspace.trace.server.set(Some(current.server));
        let wanted = current.protocol_for(&workspace.txn.request.head, shuns_http2);
        let has_key = current.key((session, client), workspace, wanted)?.is_some();
        let (txn, key) = (&mut workspace.txn, has_key.then_some(&workspace.key));
        let may_share = retry == 0 && !is_exclusive;
        let attempt = current.attempt((session, client), txn, (key, wanted), timeout, may_share);
        let failure = match attempt.await {
            Ok(upstream) => return Ok(upstream),
            Err(failure @ (Failure::ConnectFailed | Failure::ConnectTimeout))
                if retry < retries =>
            {
                failure
            }
            Err(failure) => return Err(failure),
        };
        retry += 1;
        txn.facts.retries += 1;
        let (failed, others) =
            (current.server, if is_pinned { 0 } else { backend.balancer.usable() });
        if redispatches(config.redispatch, retry, retries, others) {
            (*assignment, txn.facts.server) = (None, None);
            while assignment.is_none() {
                *assignment = backend.assign(client, txn, Some(failed)).await?;
            }
            assignment.iter().for_each(|server| server.count(Stat::Balanced));
        }
        let moved = txn.facts.server != Some(failed);
        txn.facts.redispatched |= moved;
        let stat = if moved { Stat::Redispatches } else { Stat::Retries };
        backend.counts.increment(stat);
        backend.servers[failed].counts.increment(stat);
        if !moved && failure == Failure::ConnectFailed {
            let deadline = now() + timeout.map_or(TURN_AROUND, |limit| limit.min(TURN_AROUND));
            until(|| {
                backend.check_client(client)?;
                poll_deadline(deadline).map(Ok::<(), Failure>)
            })
            .await?;
        }
    }
}

impl Assignment {
    /// Opens a connection, or if it `may_share` one, first waits for any that is being opened.
    async fn attempt(
        &self,
        (session, client): (Seat<'_>, &impl Client),
        txn: &mut Transaction,
        (key, wanted): (Option<&Key>, Option<Protocol>),
        timeout: Option<Duration>,
        may_share: bool,
    ) -> Result<Upstream, Failure> {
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
        self.server().pool.make_way(wanted);
        let deadline = now().after(timeout);
        let transport = self.establish((session.frontend, client), txn, key, deadline).await?;
        let agreed = (transport.alpn() == Some(b"h2")).then_some(Protocol::Http2);
        let upstream = if wanted.or(agreed) == Some(Protocol::Http2) {
            self.multiplex(transport, (session, client), key, deadline).await?
        } else {
            self.server().speaks_http2.update(|spoke| spoke && wanted.is_some());
            Upstream::new(h1::Connection::new(transport), key)
        };
        turn.succeed();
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
