//! The io_uring instance: submission, the one system call of each turn, and completions.

use std::io;
use std::ptr::NonNull;

use io_uring::squeue::Entry;
use io_uring::types::{Fd, TimeoutFlags, Timespec};
use io_uring::{EnterFlags, IoUring, Submitter, cqueue, opcode};

use crate::time::Instant;

/// The low bits of an operation's `user_data`. The rest is an address or an index.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u64)]
pub(crate) enum Op {
    /// Nothing waits for the result.
    Detached,
    Receive,
    CancelReceive,
    Send,
    Ready,
    ReceiveDatagram,
    CancelDatagram,
    SendDatagram,
}

impl Op {
    const BITS: u32 = 3;
    const MASK: u64 = (1 << Self::BITS) - 1;

    #[inline]
    pub fn with_address<T>(self, address: *const T) -> u64 {
        const { assert!(align_of::<T>() > Self::MASK as usize) };
        address.expose_provenance() as u64 | self as u64
    }

    #[inline]
    pub fn with_index(self, index: usize) -> u64 {
        (index as u64) << Self::BITS | self as u64
    }
}

pub(crate) struct Completion {
    user_data: u64,
    pub result: i32,
    pub flags: u32,
}

impl Completion {
    #[inline]
    pub fn op(&self) -> Op {
        match self.user_data & Op::MASK {
            1 => Op::Receive,
            2 => Op::CancelReceive,
            3 => Op::Send,
            4 => Op::Ready,
            5 => Op::ReceiveDatagram,
            6 => Op::CancelDatagram,
            7 => Op::SendDatagram,
            _ => Op::Detached,
        }
    }

    #[inline]
    pub fn address<T>(&self) -> *const T {
        std::ptr::with_exposed_provenance((self.user_data & !Op::MASK) as usize)
    }

    #[inline]
    pub fn index(&self) -> usize {
        (self.user_data >> Op::BITS) as usize
    }

    /// Whether the operation will complete again.
    #[inline]
    pub fn has_more(&self) -> bool {
        cqueue::more(self.flags)
    }
}

pub(crate) struct Ring {
    uring: NonNull<IoUring>,
    /// Borrows `uring`, and holds its registered descriptor.
    submitter: Submitter<'static>,
    enter_flags: EnterFlags,
    /// The kernel timeouts in flight, earliest last.
    alarms: Vec<Instant>,
    alarm_time: Box<Timespec>,
    /// Whether a multishot receive can be told to end after so many bytes (Linux 6.17).
    pub limits_multishot: bool,
}

impl Ring {
    pub fn new(entries: u32) -> io::Result<Self> {
        let uring: IoUring = IoUring::builder()
            .setup_single_issuer()
            .setup_defer_taskrun()
            .setup_submit_all()
            .setup_cqsize(entries * 2)
            .build(entries)?;
        let mut enter_flags = EnterFlags::GETEVENTS;
        // Without this, an idle core shows as waiting for disk.
        enter_flags.set(EnterFlags::NO_IOWAIT, uring.params().is_feature_no_iowait());
        let uring = NonNull::from(Box::leak(Box::new(uring)));
        let mut ring = Self {
            uring,
            // SAFETY: the box is freed only in `drop`, after the submitter's last use.
            submitter: unsafe { uring.as_ref() }.submitter(),
            enter_flags,
            alarms: Vec::new(),
            alarm_time: Box::default(),
            limits_multishot: false,
        };
        ring.submitter.register_ring_fd()?;
        ring.limits_multishot = ring.probe_multishot_limit();
        Ok(ring)
    }

    /// An older kernel rejects the limit before it looks at the descriptor.
    fn probe_multishot_limit(&mut self) -> bool {
        // SAFETY: the operation names no memory, and fails at once.
        unsafe { self.push(&opcode::RecvMulti::new(Fd(-1), 0).total_len(1).build()) };
        self.enter(true);
        self.next_completion().is_some_and(|completion| completion.result == -libc::EBADF)
    }

    pub fn submitter(&self) -> &Submitter<'_> {
        &self.submitter
    }

    #[inline]
    fn uring(&self) -> &IoUring {
        // SAFETY: the box lives until `drop`.
        unsafe { self.uring.as_ref() }
    }

    /// Queues an operation for the next [`Self::enter`], or sooner if the queue is full.
    ///
    /// # Safety
    /// The memory and the descriptor that `entry` names stay valid for as long as the kernel uses
    /// them, and its `user_data` is what the handler of its [`Op`] expects.
    #[inline]
    pub unsafe fn push(&mut self, entry: &Entry) {
        // SAFETY: `&mut self` rules out a second view of the queue; the entry is the caller's care.
        while unsafe { self.uring().submission_shared().push(entry) }.is_err() {
            self.submit(0, EnterFlags::empty());
        }
    }

    /// Submits all that is queued and collects completions, first sleeping for one if `wait`.
    #[inline]
    pub fn enter(&mut self, wait: bool) {
        self.submit(wait.into(), self.enter_flags);
    }

    fn submit(&mut self, want: u32, flags: EnterFlags) {
        let mut queued = self.queued();
        loop {
            // SAFETY: no argument is passed, and `push` has vouched for the entries.
            let result =
                unsafe { self.submitter.enter::<libc::sigset_t>(queued, want, flags.bits(), None) };
            match result.map_err(|error| error.raw_os_error()) {
                Ok(_) | Err(Some(libc::EINTR | libc::EBUSY)) => {}
                // The kernel is short of memory for the moment.
                Err(Some(libc::EAGAIN | libc::ENOMEM)) => std::thread::yield_now(),
                Err(code) => lost_ring(io::Error::from_raw_os_error(code.unwrap_or(0))),
            }
            queued = self.queued();
            if queued == 0 {
                return;
            }
        }
    }

    #[inline]
    fn queued(&mut self) -> u32 {
        // SAFETY: `&mut self` rules out a second view of the queue.
        unsafe { self.uring().submission_shared() }.len() as u32
    }

    /// The next completion. `None` means that none is left, in the queue or in the kernel's
    /// overflow list: a send that has not been reported by then has succeeded.
    #[inline]
    pub fn next_completion(&mut self) -> Option<Completion> {
        loop {
            // SAFETY: `&mut self` rules out a second view of the queue.
            if let Some(entry) = unsafe { self.uring().completion_shared() }.next() {
                let (user_data, result, flags) = (entry.user_data(), entry.result(), entry.flags());
                return Some(Completion { user_data, result, flags });
            }
            // SAFETY: as above.
            let overflowed = unsafe { self.uring().submission_shared() }.cq_overflow();
            // SAFETY: as above.
            if unsafe { self.uring().completion_shared() }.overflow() != 0 {
                lost_ring(io::Error::other(
                    "the kernel ran out of memory and dropped a completion",
                ));
            }
            if !overflowed {
                return None;
            }
            self.enter(false);
        }
    }

    /// Whether any completion has yet to be taken.
    pub fn has_completions(&mut self) -> bool {
        // SAFETY: `&mut self` rules out a second view of either queue.
        unsafe {
            !self.uring().completion_shared().is_empty()
                || self.uring().submission_shared().cq_overflow()
        }
    }

    /// Makes sure that the `enter` that follows sleeps no later than `deadline`.
    ///
    /// A timeout passed to each `enter` would start and cancel a kernel timer on every sleep. These
    /// stay armed until they fire.
    #[inline]
    pub fn set_alarm(&mut self, deadline: Instant, now: Instant) {
        while self.alarms.pop_if(|alarm| *alarm <= now).is_some() {}
        if deadline < self.alarms.last().copied().unwrap_or(Instant::NEVER) {
            self.alarms.push(deadline);
            *self.alarm_time = std::time::Duration::from_nanos(deadline.0).into();
            let entry = opcode::Timeout::new(&*self.alarm_time).flags(TimeoutFlags::ABS).build();
            // SAFETY: the kernel copies the time on submission, which precedes the next call.
            unsafe { self.push(&entry) };
        }
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        // Failing leaves the registration to the end of the thread.
        let _ = self.submitter.unregister_ring_fd();
        // SAFETY: the pointer came from a box, and the submitter is not used again.
        drop(unsafe { Box::from_raw(self.uring.as_ptr()) });
    }
}

/// Nobody can know which operations completed, so no byte that the core sends could be trusted.
#[cold]
fn lost_ring(error: io::Error) -> ! {
    use std::io::Write;
    let _ = writeln!(io::stderr(), "fatal: a core's io_uring failed: {error}");
    std::process::abort()
}
