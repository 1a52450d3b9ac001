//! Opening a connection to a server, with retries and redispatch.

use std::time::Duration;

use ringway_rules::Timeout;
use ringway_runtime::{now, poll_deadline, until};

use super::{Assignment, Upstream};
use crate::frontend::Session;
use crate::mux::{Client, h1};
use crate::stats::Stat;
use crate::stream::{Failure, Workspace};

/// The longest pause before the same server is tried again.
const TURN_AROUND: Duration = Duration::from_secs(1);

/// Connects to the assigned server, or to another where `option redispatch` allows. On return,
/// `assignment` is the last server tried, or `None` if the stream was waiting for one.
///
/// `is_pinned` says that a rule chose the server.
pub async fn connect(
    assignment: &mut Option<Assignment>,
    (session, client): (&Session, &impl Client),
    workspace: &mut Workspace,
    is_pinned: bool,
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
        let has_key = current.key((session, client), workspace)?.is_some();
        let (txn, key) = (&mut workspace.txn, has_key.then_some(&workspace.key));
        let failure = match current.establish(client, txn, key, now().after(timeout)).await {
            Ok(transport) => return Ok(Upstream::new(h1::Connection::new(transport), key)),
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
            *assignment = Some(backend.assign(client, txn, Some(failed)).await?);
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
