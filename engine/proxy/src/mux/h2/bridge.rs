//! Lending a connection to another core, which speaks HTTP/2 to this one over a socket pair.
//!
//! Streams are passed on as they are: rules, timeouts, counts and logs stay with the other core. So does
//! the handling of failures, each of which is shown to it as it would have seen it here.

use std::cell::Cell;
use std::rc::{Rc, Weak};
use std::task::Poll;
use std::time::Duration;

use ringway_protocols::h1::Limits;
use ringway_protocols::h2::{Code, Connection, Role};
use ringway_protocols::message::{BodySize, Head};
use ringway_runtime::{Instant, now, poll_deadline, spawn, until};

use super::input::Arrival;
use super::link::{Driving, Ending, Link};
use super::settings::{MAX_STREAMS, settings};
use super::{Channel, Exchange, heads};
use crate::core::{Core, SETTLE_DELAY};
use crate::mux::{Client, Endpoint, Fault};
use crate::stream::{Clock, Flow};
use crate::transport::Transport;

/// A bridge closes when it has had no stream for this long.
const IDLE_TIME: Duration = Duration::from_secs(5);
/// Rules may have made a head this many times as large as one that a peer may send.
const HEAD_GROWTH: usize = 4;

impl Link {
    /// The end of a bridge that sends the requests. [`Self::drive`] must then drive it.
    pub fn to_bridge(core: &Core, transport: Transport) -> Rc<Self> {
        Self::of_bridge(core, transport, Role::Client, false)
    }

    fn of_bridge(core: &Core, transport: Transport, role: Role, upgrades: bool) -> Rc<Self> {
        let (mut config, batch) = settings(&core.view().scene.generation.config.global.tune, role);
        let Limits { max_head_bytes, max_fields } = &mut config.limits;
        (*max_head_bytes, *max_fields) = (*max_head_bytes * HEAD_GROWTH, *max_fields * HEAD_GROWTH);
        (config.max_streams, config.extended_connect) = (MAX_STREAMS, upgrades);
        config.glitch_limit = None;
        Self::with(transport, (Connection::new(role, config), batch), role, core.counts.clone())
    }
}

struct Bridge {
    near: Rc<Link>,
    /// An idle bridge does not keep its socket open.
    far: Weak<Link>,
    /// The streams that only the end of the bridge can tell that `far` is lost.
    stranded: Cell<usize>,
}

/// Passes the requests that come over `transport` on to `far`.
pub fn serve_bridge(core: &Core, transport: Transport, far: Rc<Link>) {
    let upgrades = far.state.borrow().connection.peer_takes_upgrades();
    let near = Link::of_bridge(core, transport, Role::Server, upgrades);
    let bridge = Rc::new(Bridge { near, far: Rc::downgrade(&far), stranded: Cell::new(0) });
    spawn(async move {
        let (_driving, mut idle_since) = (Driving::begin(&bridge.near), None);
        let ending = until(|| bridge.poll(&mut idle_since)).await;
        bridge.near.close(ending, Some(IDLE_TIME)).await;
    });
}

impl Bridge {
    fn poll(self: &Rc<Self>, idle_since: &mut Option<Instant>) -> Poll<Ending> {
        let mut rejected = Vec::new();
        let outcome = self.near.advance(|arrival| match arrival {
            Arrival::Request { stream, head, .. } => {
                let client = Channel::new(self.near.clone(), Some(stream));
                spawn(self.clone().pass_on(client, std::mem::replace(head, heads::take())));
            }
            Arrival::Rejected { stream, .. } => rejected.push(stream),
            Arrival::Malformed => {}
        });
        rejected
            .into_iter()
            .for_each(|stream| Channel::new(self.near.clone(), Some(stream)).abort());
        if let Err(ending) = outcome {
            return Poll::Ready(ending);
        }
        let connection = &mut self.near.state.borrow_mut().connection;
        let streams = connection.stream_count();
        if connection.is_drained() || (streams > 0 && streams == self.stranded.get()) {
            return Poll::Ready(Ending::Done);
        }
        *idle_since = (streams == 0).then(|| idle_since.unwrap_or_else(now));
        let is_idle = idle_since.is_some_and(|since| poll_deadline(since + IDLE_TIME).is_ready());
        let is_spent = self.far.upgrade().is_none_or(|far| !far.is_usable());
        if (is_idle || is_spent) && !connection.is_draining() {
            connection.drain();
            self.near.driver.get().wake();
        }
        Poll::Pending
    }

    async fn pass_on(self: Rc<Self>, mut client: Channel, mut head: Head) {
        client.attach();
        client.body_ended = head.body == BodySize::None;
        let Some(far) = self.far.upgrade() else { return client.reset(Code::REFUSED_STREAM) };
        // The other core has taken a place, but the stream that had it may not have ended here yet.
        let has_waited = until(|| match client.poll_closed() {
            Poll::Ready(_) => Poll::Ready(false),
            _ if far.has_room() || !far.is_usable() => Poll::Ready(true),
            _ => poll_deadline(now() + SETTLE_DELAY).map(|()| true),
        });
        if !has_waited.await {
            return;
        }
        let mut server = Exchange::new(far);
        server.send_request(&head);
        let mut passage =
            Passage { upload: Flow::Starved, download: None, trailers: <_>::default() };
        let outcome = until(|| passage.poll(&mut client, &mut server, &mut head)).await;
        heads::give(head);
        match outcome {
            Ok(()) => {}
            Err(_) if passage.download.is_some() => client.abort(),
            Err(_) if server.was_refused() => client.reset(Code::REFUSED_STREAM),
            Err(_) if server.lost_connection() => {
                self.stranded.update(|count| count + 1);
                self.near.driver.get().wake();
                until(|| client.poll_closed().map(drop)).await;
                self.stranded.update(|count| count - 1);
            }
            Err(_) => client.abort(),
        }
    }
}

/// One request and its response, on their way.
struct Passage {
    upload: Flow,
    /// `None` until the final head has come.
    download: Option<Flow>,
    trailers: [Head; 2],
}

impl Passage {
    /// Ready with an error if the server has failed. A client that has gone is no error.
    fn poll(
        &mut self,
        client: &mut Channel,
        server: &mut Exchange,
        head: &mut Head,
    ) -> Poll<Result<(), Fault>> {
        let (clock, [request, response]) = (&mut Clock::new(None), &mut self.trailers);
        loop {
            let sent = self.upload.pump(
                (client, clock),
                (&mut server.channel, None, None),
                (request, false),
                |_, _| (),
            );
            if sent.is_err() || client.poll_closed().is_ready() {
                return Poll::Ready(Ok(()));
            } else if let Some(download) = &mut self.download {
                download.pump(
                    (&mut server.channel, clock),
                    (client, None, None),
                    (response, false),
                    |_, _| (),
                )?;
                let is_over = download.is_over()
                    && self.upload.is_over()
                    && client.poll_flushed().is_ready()
                    && server.channel.poll_flushed().is_ready();
                return if is_over { Poll::Ready(Ok(())) } else { Poll::Pending };
            }
            let opens_tunnel = std::task::ready!(server.poll_response(head))?;
            client.send_response(head);
            self.download = (!head.is_interim()).then_some(Flow::Starved);
            if opens_tunnel {
                client.start_tunnel();
                server.channel.start_tunnel();
                self.upload = Flow::Starved;
            }
        }
    }
}
