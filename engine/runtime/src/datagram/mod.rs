//! UDP sockets. A datagram that finds no room, in either direction, is dropped and counted.

mod control;
mod receive;
mod send;

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::sync::Arc;

use rustix::io::Errno;
use socket2::Socket;

use crate::{BufMut, TaskId, driver};

pub(crate) use receive::{Intake, cancelled};
pub(crate) use send::Dispatch;

/// One thread's use of a UDP socket, which other threads may use too.
pub struct Datagrams(Rc<State>);

/// What has arrived. With receive offload it is several datagrams of one sender.
pub struct Datagram {
    pub data: BufMut,
    /// In the socket's own family, so an IPv4 peer of an IPv6 socket has a mapped address.
    pub peer: SocketAddr,
    /// The address that it was sent to, if the socket [reports](crate::os::report_destinations) that.
    pub local: Option<IpAddr>,
    /// The size of each datagram but the last.
    pub segment_bytes: usize,
}

/// Where a datagram goes. The default suits a connected socket.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Route {
    pub peer: Option<SocketAddr>,
    /// The address that it is to come from.
    pub local: Option<IpAddr>,
}

struct State {
    socket: Arc<Socket>,
    queue: RefCell<VecDeque<Datagram>>,
    queued_bytes: Cell<usize>,
    waiter: Cell<TaskId>,
    is_armed: Cell<bool>,
    is_stopped: Cell<bool>,
    /// What the network has said of an earlier datagram.
    error: Cell<Option<Errno>>,
    can_segment: Cell<bool>,
    drops: Cell<u64>,
}

impl Datagrams {
    /// The socket must be non-blocking. It receives nothing here until it is first polled.
    pub fn new(socket: Arc<Socket>) -> io::Result<Self> {
        driver::with(|driver| driver.intake.prepare(driver))?;
        Ok(Self(Rc::new(State {
            socket,
            queue: RefCell::default(),
            queued_bytes: Cell::new(0),
            waiter: Cell::new(TaskId::NONE),
            is_armed: Cell::new(false),
            is_stopped: Cell::new(false),
            error: Cell::new(None),
            can_segment: Cell::new(true),
            drops: Cell::new(0),
        })))
    }

    pub fn socket(&self) -> &Arc<Socket> {
        &self.0.socket
    }

    /// How many datagrams were dropped here, or refused by the kernel, since the last call.
    #[inline]
    pub fn take_drops(&self) -> u64 {
        self.0.drops.take()
    }
}

impl Drop for Datagrams {
    fn drop(&mut self) {
        self.stop_receiving();
    }
}

impl Datagram {
    /// Takes the first datagram away, unless it is the only one.
    #[inline]
    pub fn split_first(&mut self) -> Option<Self> {
        (self.data.len() > self.segment_bytes)
            .then(|| Self { data: self.data.split_to(self.segment_bytes), ..*self })
    }

    /// The way back to its sender.
    #[inline]
    pub fn reply_route(&self) -> Route {
        Route { peer: Some(self.peer), local: self.local }
    }
}
