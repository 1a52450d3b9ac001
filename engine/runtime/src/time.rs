//! The monotonic clock, and waiting for it.

use std::future::{Future, poll_fn};
use std::ops::Add;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

use crate::driver;

/// A point on the monotonic clock, in nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Instant(pub(crate) u64);

impl Instant {
    /// A deadline that never comes.
    pub const NEVER: Self = Self(u64::MAX);

    /// Reads the clock. On a hot path, [`now`] is cheaper.
    pub fn read() -> Self {
        let time = clock_gettime(ClockId::Monotonic);
        Self(time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64)
    }

    /// The nanoseconds since the clock began.
    #[inline]
    pub fn as_nanos(self) -> u64 {
        self.0
    }

    /// The deadline of a timeout that starts at this instant; [`Self::NEVER`] without one.
    #[inline]
    pub fn after(self, timeout: Option<Duration>) -> Self {
        timeout.map_or(Self::NEVER, |timeout| self + timeout)
    }

    /// The time since `earlier`, or zero if that is later.
    #[inline]
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

impl Add<Duration> for Instant {
    type Output = Self;

    #[inline]
    fn add(self, duration: Duration) -> Self {
        let nanos = duration.as_secs().saturating_mul(1_000_000_000);
        Self(self.0.saturating_add(nanos).saturating_add(duration.subsec_nanos().into()))
    }
}

/// The time at which this turn of the loop began.
#[inline]
pub fn now() -> Instant {
    driver::with(|driver| driver.now.get())
}

/// Ready once `deadline` has passed. Until then, the current task will be woken no later than it.
///
/// There is no timer to cancel or reset. A task keeps only its earliest wake-up, so pushing a
/// deadline back, as every read does to an inactivity timeout, costs one comparison. The price is
/// that a task may be woken for a deadline it no longer has, and must then poll again.
#[inline]
pub fn poll_deadline(deadline: Instant) -> Poll<()> {
    driver::with(|driver| {
        let now = driver.now.get();
        if deadline <= now {
            return Poll::Ready(());
        }
        driver.timers.borrow_mut().wake_by(driver.tasks.current(), deadline, now);
        Poll::Pending
    })
}

/// Waits until `deadline`: to the microsecond if that is near, else to the millisecond.
pub async fn sleep_until(deadline: Instant) {
    poll_fn(|_| poll_deadline(deadline)).await;
}

/// Waits for `duration` from the start of this turn.
pub async fn sleep(duration: Duration) {
    sleep_until(now() + duration).await;
}

/// Runs `future`, or gives up on it at `deadline`.
pub async fn timeout_at<F: Future>(deadline: Instant, future: F) -> Option<F::Output> {
    let mut future = pin!(future);
    poll_fn(|context| match future.as_mut().poll(context) {
        Poll::Ready(output) => Poll::Ready(Some(output)),
        Poll::Pending => poll_deadline(deadline).map(|()| None),
    })
    .await
}
