//! Opening a connection to a server, with retries and redispatch.

use std::io;
use std::task::Poll;
use std::time::Duration;

use ringway_runtime::{Socket, now, poll_deadline, until};

use super::{Assignment, Upstream};
use crate::mux::{Client, h1};
use crate::net;
use crate::stats::Stat;
use crate::stream::Failure;

/// The longest pause before the same server is tried again.
const TURN_AROUND: Duration = Duration::from_secs(1);

enum Attempt {
    Connected(Socket),
    Failed,
    TimedOut,
}

/// Connects to the assigned server, or to another where `option redispatch` allows. On return,
/// `assignment` is the last server tried, or `None` if the stream was waiting for one.
pub async fn connect(
    assignment: &mut Option<Assignment>,
    client: &impl Client,
) -> Result<Upstream, Failure> {
    let backend = assignment.as_ref().ok_or(Failure::NoServer)?.backend.clone();
    let config = backend.config();
    let mut retry = 0;
    loop {
        let current = assignment.as_ref().ok_or(Failure::NoServer)?;
        let timed_out = match current.attempt(client).await? {
            Attempt::Connected(socket) => return Ok(Upstream::new(h1::Connection::new(socket))),
            Attempt::Failed => false,
            Attempt::TimedOut => true,
        };
        if retry == config.retries {
            return Err(Failure::ConnectFailed);
        }
        retry += 1;
        let failed = current.server;
        if redispatches(config.redispatch, retry, config.retries, backend.balancer.usable()) {
            *assignment = None;
            *assignment = Some(backend.assign(client, Some(failed)).await?);
        }
        let moved = assignment.as_ref().is_some_and(|next| next.server != failed);
        let stat = if moved { Stat::Redispatches } else { Stat::Retries };
        backend.counts.increment(stat);
        backend.servers[failed].counts.increment(stat);
        if !moved && !timed_out {
            let pause =
                backend.timeouts.connect.map_or(TURN_AROUND, |limit| limit.min(TURN_AROUND));
            let deadline = now() + pause;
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
    async fn attempt(&self, client: &impl Client) -> Result<Attempt, Failure> {
        let backend = &self.backend;
        backend.check_client(client)?;
        self.count(Stat::Connects);
        self.server().pool.make_way();
        let socket = match self.dial(client) {
            Ok(socket) => socket,
            Err(error) => {
                self.report(&error);
                return Ok(Attempt::Failed);
            }
        };
        let deadline = now().after(backend.timeouts.connect);
        let connected = until(|| {
            if let Poll::Ready(outcome) = socket.poll_connected() {
                return Poll::Ready(Ok(Some(outcome.is_ok())));
            }
            backend.check_client(client)?;
            poll_deadline(deadline).map(|()| Ok::<_, Failure>(None))
        });
        Ok(match connected.await? {
            Some(true) => Attempt::Connected(socket),
            Some(false) => Attempt::Failed,
            None => Attempt::TimedOut,
        })
    }

    fn dial(&self, client: &impl Client) -> io::Result<Socket> {
        let backend = &self.backend;
        let server = &backend.config().servers[self.server];
        let address = if server.follows_client() {
            let address = client.destination().and_then(|reached| server.address_for(reached));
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
        Socket::connect(socket, &address)
    }

    /// Tells the operator of a failure whose cause lies on this host.
    fn report(&self, error: &io::Error) {
        let (core, config) = (&self.backend.core, self.backend.config());
        if net::is_shortage(error) {
            core.relieve_shortage();
        } else if error.kind() != io::ErrorKind::AddrNotAvailable {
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
        assert_eq!(retries(0, 2), []);
        assert_eq!(retries(-1, 1), [6]);
        assert_eq!(retries(-3, 1), [4]);
        assert_eq!(retries(3, 1), [3, 6]);
        assert_eq!(retries(-1, 2), [1, 2, 3, 4, 5, 6]);
    }
}
