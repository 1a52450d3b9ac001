//! UDP sockets that flows have finished with. Making and closing one is a quarter of what a
//! question and its answer cost.
//!
//! A spare is disconnected, which gives up its port. So it receives nothing, and its next flow has a
//! new port at random, as from a new socket.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use ringway_runtime::{Datagrams, Instant, now, sleep, spawn};

/// Of each family, on one core.
const MAX_SPARES: usize = 256;
/// A datagram that was on its way in shows within this time, and then the socket is not used again.
const REST: Duration = Duration::from_millis(1);
const LIFETIME: Duration = Duration::from_secs(1);

thread_local! {
    /// By whether they are IPv6, oldest first.
    static SPARES: RefCell<[VecDeque<(Instant, Datagrams)>; 2]> = RefCell::default();
    static IS_SWEEPING: Cell<bool> = const { Cell::new(false) };
}

/// `socket` has no options, and nothing to send.
pub fn keep(socket: Datagrams, is_ipv6: bool) {
    SPARES.with_borrow_mut(|spares| {
        let spares = &mut spares[usize::from(is_ipv6)];
        if spares.len() < MAX_SPARES && rustix::net::connect_unspec(socket.socket()).is_ok() {
            spares.push_back((now(), socket));
        }
    });
    if !IS_SWEEPING.replace(true) {
        spawn(sweep(Sweeper));
    }
}

/// One that is connected to `server`.
pub fn take(server: SocketAddr) -> Option<Datagrams> {
    let (_, socket) = SPARES.with_borrow_mut(|spares| {
        let spares = &mut spares[usize::from(server.is_ipv6())];
        spares.front().filter(|(since, _)| *since + REST <= now())?;
        spares.pop_front()
    })?;
    (socket.is_quiet() && socket.socket().connect(&server.into()).is_ok()).then_some(socket)
}

/// Closes what is left when its task ends, as when the core stops.
struct Sweeper;

impl Drop for Sweeper {
    fn drop(&mut self) {
        SPARES.take();
        IS_SWEEPING.set(false);
    }
}

async fn sweep(_sweeper: Sweeper) {
    let sweep = |spares: &mut [VecDeque<(Instant, Datagrams)>; 2]| {
        spares.iter_mut().for_each(|all| all.retain(|(since, _)| now() < *since + LIFETIME));
        spares.iter().any(|all| !all.is_empty())
    };
    while SPARES.with_borrow_mut(sweep) {
        sleep(LIFETIME).await;
    }
}
