//! Getting a stream its place on an attached connection, on whichever core that is.

use std::cell::RefCell;
use std::os::unix::net::UnixStream;
use std::rc::Rc;
use std::task::Poll;

use ringway_rules::{ConnectionError, Transaction};
use ringway_runtime::{Instant, Socket, TaskId, now, poll_deadline, spawn, until};

use super::Station;
use super::directory::{Choice, Entry};
use crate::backend::{Assignment, Key, Sign, Upstream};
use crate::core::{Core, Message, SETTLE_DELAY};
use crate::mux::Endpoint;
use crate::mux::h2::{self, Link};
use crate::stats::Stat;
use crate::stream::Failure;
use crate::transport::Transport;

/// The near end of a bridge, and the streams that wait for the far end to speak.
pub(super) struct Bridge {
    link: Rc<Link>,
    waiters: RefCell<Option<Vec<TaskId>>>,
}

impl Assignment {
    /// Fails like a refused connect if there is no connection of the stream's name, and waits
    /// until `deadline` while all are full.
    pub(in crate::backend) async fn reach_attached(
        &self,
        client: &impl Endpoint,
        txn: &mut Transaction,
        key: Option<&Key>,
        deadline: Instant,
    ) -> Result<Upstream, Failure> {
        let (core, pool) = (&self.backend.core, &self.backend.shared.servers[self.server].pool);
        let (station, name) = (Station::of(core, pool), key.map_or(&[][..], |key| &key.name));
        let wait = async |is_over: &dyn Fn() -> Poll<()>| {
            until(|| {
                self.backend.check_client(client)?;
                match is_over() {
                    _ if now() >= deadline => Poll::Ready(Err(Failure::ConnectTimeout)),
                    Poll::Ready(()) => Poll::Ready(Ok(())),
                    Poll::Pending => poll_deadline(deadline).map(|()| Err(Failure::ConnectTimeout)),
                }
            })
            .await
        };
        let mut gone = Vec::new();
        loop {
            match pool.directory().choose(name, core.index, &gone) {
                Choice::Nothing => {
                    txn.facts.server_error = ConnectionError::Refused;
                    return Err(Failure::ConnectFailed);
                }
                Choice::AllFull => {}
                Choice::Place(place) => {
                    let (entry, is_here) = (&place.0, place.0.core == core.index);
                    let mut link = station.links.borrow().get(&entry.id).cloned();
                    if let Some(bridge) = (!is_here).then(|| station.bridge(core, entry)).flatten()
                    {
                        bridge
                            .waiters
                            .borrow_mut()
                            .iter_mut()
                            .for_each(|all| all.push(TaskId::current()));
                        wait(&|| bridge.poll_settled()).await?;
                        link = Some(bridge.link.clone());
                    }
                    let Some(link) = link.filter(|link| link.is_usable()) else {
                        gone.push(entry.id);
                        continue;
                    };
                    if link.has_room() {
                        txn.facts.server_error = ConnectionError::None;
                        self.count(Stat::Reuses);
                        self.counts().add(Stat::Takeovers, (!is_here).into());
                        self.witness(Sign::Connected);
                        return Ok(Upstream::attached(link, place));
                    }
                }
            }
            let again = now() + SETTLE_DELAY;
            wait(&|| poll_deadline(again)).await?;
        }
    }
}

impl Station {
    /// `None` if descriptors are short, or the other core's inbox is full.
    fn bridge(self: &Rc<Self>, core: &Rc<Core>, entry: &Entry) -> Option<Rc<Bridge>> {
        let serves = |own: &&Rc<Bridge>| own.poll_settled().is_pending() || own.link.is_usable();
        if let Some(bridge) = self.bridges.borrow().get(&entry.id).filter(serves) {
            return Some(bridge.clone());
        }
        let (near, far) = UnixStream::pair().inspect_err(|_| core.relieve_shortage()).ok()?;
        near.set_nonblocking(true).and_then(|()| far.set_nonblocking(true)).ok()?;
        let (pool, id) = (self.pool.id, entry.id);
        // If the connection has gone meanwhile, the socket closes.
        let job = move |core: &Rc<Core>| {
            let link = core.stations.get(pool).and_then(|own| own.links.borrow().get(&id).cloned());
            if let Some(link) = link {
                h2::serve_bridge(core, Transport::new(Socket::new(far.into())), link);
            }
        };
        core.shared.inboxes[entry.core].send(Message::Job(Box::new(job))).ok()?;
        let link = Link::to_bridge(core, Transport::new(Socket::new(near.into())));
        let bridge = Rc::new(Bridge { link, waiters: Some(Vec::new()).into() });
        self.bridges.borrow_mut().insert(id, bridge.clone());
        let (station, driven, awaited) = (self.clone(), bridge.clone(), bridge.clone());
        spawn(async move {
            driven.link.drive(None).await;
            let mut bridges = station.bridges.borrow_mut();
            if bridges.get(&id).is_some_and(|current| Rc::ptr_eq(current, &driven)) {
                bridges.remove(&id);
            }
        });
        spawn(async move {
            // Each waiter sees for itself how that has ended.
            let _ = until(|| awaited.link.poll_established()).await;
            awaited.waiters.take().into_iter().flatten().for_each(TaskId::wake);
        });
        Some(bridge)
    }
}

impl Bridge {
    fn poll_settled(&self) -> Poll<()> {
        if self.waiters.borrow().is_some() { Poll::Pending } else { Poll::Ready(()) }
    }
}
