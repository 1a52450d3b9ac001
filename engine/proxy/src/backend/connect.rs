//! Opening a connection to a server, with retries and redispatch.

use std::io;
use std::net::SocketAddr;
use std::task::Poll;
use std::time::Duration;

use ringway_rules::{Timeout, Transaction};
use ringway_runtime::{Socket, now, poll_deadline, until};

use super::{Assignment, Upstream};
use crate::mux::{Endpoint, h1};
use crate::net;
use crate::stats::Stat;
use crate::stream::Failure;

/// The longest pause before the same server is tried again.
const TURN_AROUND: Duration = Duration::from_secs(1);

/// Connects to the assigned server, or to another where `option redispatch` allows. On return,
/// `assignment` is the last server tried, or `None` if the stream was waiting for one.
///
/// `reached` gives the address that the client connected to. `is_pinned` says that a rule chose the server.
pub async fn connect(
    assignment: &mut Option<Assignment>,
    client: &impl Endpoint,
    txn: &mut Transaction,
    reached: Option<SocketAddr>,
    is_pinned: bool,
) -> Result<Upstream, Failure> {
    let backend = assignment.as_ref().ok_or(Failure::NoServer)?.backend.clone();
    let config = backend.config();
    let retries =
        txn.directives.as_ref().and_then(|directives| directives.retries).unwrap_or(config.retries);
    let timeout = txn.timeout(Timeout::Connect).or(backend.timeouts.connect);
    let mut retry = 0;
    loop {
        let current = assignment.as_ref().ok_or(Failure::NoServer)?;
        let reached = reached.filter(|_| current.follows_client());
        let failure = match current.attempt(client, txn, reached, timeout).await {
            Ok(socket) => return Ok(Upstream::new(h1::Connection::new(socket), reached)),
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

impl Assignment {
    async fn attempt(
        &self,
        client: &impl Endpoint,
        txn: &Transaction,
        reached: Option<SocketAddr>,
        timeout: Option<Duration>,
    ) -> Result<Socket, Failure> {
        let backend = &self.backend;
        backend.check_client(client)?;
        self.count(Stat::Connects);
        self.server().pool.make_way();
        let socket = self
            .dial(txn, reached)
            .inspect_err(|error| self.report(error))
            .map_err(|_| Failure::ConnectFailed)?;
        let deadline = now().after(timeout);
        until(|| {
            if let Poll::Ready(outcome) = socket.poll_connected() {
                return Poll::Ready(outcome.map_err(|_| Failure::ConnectFailed));
            }
            backend.check_client(client)?;
            poll_deadline(deadline).map(|()| Err(Failure::ConnectTimeout))
        })
        .await?;
        Ok(socket)
    }

    fn dial(&self, txn: &Transaction, reached: Option<SocketAddr>) -> io::Result<Socket> {
        let backend = &self.backend;
        let server = &backend.config().servers[self.server];
        let address = if server.follows_client() {
            let address = reached.and_then(|reached| server.address_for(reached));
            address.ok_or(io::ErrorKind::InvalidInput)?.into()
        } else {
            net::socket_address(&server.address)?
        };
        let socket = net::server_socket(
            &backend.generation,
            backend.index,
            self.server,
            &address,
            &mut drop,
        )?;
        if backend.config().nolinger {
            socket.set_linger(Some(Duration::ZERO))?;
        }
        if let Some(directives) = &txn.directives {
            directives.server_mark.map(|mark| socket.set_mark(mark)).transpose()?;
            directives.server_tos.iter().for_each(|&tos| net::set_tos(&socket, tos));
        }
        Socket::connect(socket, &address)
    }

    /// Tells the operator of a failure whose cause lies on this host.
    fn report(&self, error: &io::Error) {
        let (core, config) = (&self.backend.core, self.backend.config());
        if net::is_shortage(error) {
            core.relieve_shortage();
        } else if !matches!(
            error.kind(),
            io::ErrorKind::AddrNotAvailable | io::ErrorKind::PermissionDenied
        ) {
            return;
        }
        let server = &config.servers[self.server].name;
        core.notice(|| format!("cannot connect to server {}/{server}: {error}", config.name));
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
