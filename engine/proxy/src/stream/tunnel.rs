//! Plain bytes both ways: TCP mode, and HTTP after an upgrade or a CONNECT.

use std::task::Poll;
use std::time::Duration;

use ringway_protocols::message::Head;
use ringway_rules::Timeout;
use ringway_runtime::{Instant, now, poll_deadline, until};

use super::clock::Clock;
use super::pump::Flow;
use super::splice::Splicer;
use super::{Failure, Stream};
use crate::backend::Backend;
use crate::mux::Endpoint;

/// Relays until both directions have ended and all their bytes have left. Each direction ends on
/// its own, and that is passed on as a half-close. `upload` is how far the client's has come.
pub async fn run(
    stream: &mut Stream<'_>,
    backend: &Backend,
    client: &mut impl crate::mux::Client,
    server: &mut impl Endpoint,
    upload: Flow,
) -> Result<(), Failure> {
    let tunnel = stream.workspace.txn.timeout(Timeout::Tunnel).or(backend.timeouts.tunnel);
    let mut near =
        Side::new(tunnel.or(stream.client_timeout()), stream.session.frontend.timeouts.client_fin);
    let mut far = Side::new(tunnel.or(stream.server_timeout()), backend.timeouts.server_fin);
    near.flow = upload;
    stream.trace(b'D');
    let (request, response) = (ringway_rules::Side::Request, ringway_rules::Side::Response);
    let up = Splicer::new(client, stream.proxies(), request).map(Box::new);
    let down = Splicer::new(server, stream.proxies(), response).map(Box::new);
    until(|| {
        let (facts, filters) = (&mut stream.workspace.txn.facts, &mut stream.filters);
        near.pump(client, (server, up.as_deref(), filters.of(request)), &mut facts.bytes_in);
        far.pump(server, (client, down.as_deref(), filters.of(response)), &mut facts.bytes_out);
        // An end that has failed takes nothing more, but what it sent before is still delivered.
        near.check_output(client, &mut far);
        far.check_output(server, &mut near);
        if near.flow.is_over() && far.flow.is_over() {
            let flushed = |side: &Side, poll: Poll<_>| side.failed || poll.is_ready();
            if flushed(&near, client.poll_flushed()) & flushed(&far, server.poll_flushed()) {
                return Poll::Ready(match (near.failed, far.failed) {
                    (true, _) => Err(Failure::ClientAborted),
                    (_, true) => Err(Failure::ServerAborted),
                    _ => Ok(()),
                });
            }
        }
        stream.tend_filters(client);
        let half_closed = near.flow.is_over() || far.flow.is_over();
        let (client, server) =
            (near.deadline(client, half_closed), far.deadline(server, half_closed));
        poll_deadline(client.min(server)).map(|()| {
            Err(if client < server { Failure::ClientTimeout } else { Failure::ServerTimeout })
        })
    })
    .await
}

/// One end of a tunnel, and the flow of what it sends.
struct Side {
    flow: Flow,
    clock: Clock,
    half_closed_timeout: Option<Duration>,
    failed: bool,
}

impl Side {
    fn new(timeout: Option<Duration>, half_closed_timeout: Option<Duration>) -> Self {
        Self { flow: Flow::Starved, clock: Clock::new(timeout), half_closed_timeout, failed: false }
    }

    #[inline]
    fn pump(
        &mut self,
        source: &mut impl Endpoint,
        sink: (&mut impl Endpoint, Option<&Splicer>, Option<&mut crate::filter::Chain>),
        bytes: &mut u64,
    ) {
        let (count, no_trailers) =
            (|len, _: Option<&[u8]>| *bytes += len as u64, (&mut Head::new(), false));
        if self.flow.pump((source, &mut self.clock), sink, no_trailers, count).is_err() {
            (self.flow, self.failed) = (Flow::Done, true);
        }
    }

    #[inline]
    fn check_output(&mut self, end: &impl Endpoint, other: &mut Self) {
        self.failed |= end.output().is_err();
        if self.failed {
            other.flow = Flow::Refused;
        }
    }

    #[inline]
    fn deadline(&mut self, end: &impl Endpoint, half_closed: bool) -> Instant {
        if half_closed && let Some(timeout) = self.half_closed_timeout.take() {
            self.clock = Clock::new(Some(timeout));
        }
        let output = end.output().ok().filter(|_| !self.failed);
        self.clock.deadline(now(), self.flow == Flow::Starved, output)
    }
}
