//! Signals, as values that the control core reads when it is ready.
//!
//! SIGPIPE is not among them: Rust's runtime ignores it from the start.

use std::io;
use std::os::fd::AsFd;

use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use rustix::event::{PollFd, PollFlags, poll};

use crate::executor;

/// What a signal asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    Stop,
    /// As `Stop`, but a master ends with the status of a command that was interrupted.
    Interrupt,
    SoftStop,
    /// Reopen log files, and print the counters.
    Status,
    Reload,
    /// Stop listening, so that another process can bind the addresses.
    Pause,
    Resume,
}

const MEANINGS: [(Signal, Request); 7] = [
    (Signal::SIGTERM, Request::Stop),
    (Signal::SIGINT, Request::Interrupt),
    (Signal::SIGUSR1, Request::SoftStop),
    (Signal::SIGHUP, Request::Status),
    (Signal::SIGUSR2, Request::Reload),
    (Signal::SIGTTOU, Request::Pause),
    (Signal::SIGTTIN, Request::Resume),
];

/// The signals that the process has been sent.
pub struct Signals(SignalFd);

impl Signals {
    /// Blocks the signals in this thread, and so in all that it starts: none interrupts a data core.
    pub fn catch() -> io::Result<Self> {
        let set: SigSet = MEANINGS.iter().map(|&(signal, _)| signal).collect();
        set.thread_block()?;
        Ok(Self(SignalFd::with_flags(&set, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?))
    }

    /// Waits for a signal. Dropping the future loses none.
    pub async fn next(&self) -> Request {
        loop {
            match self.pending() {
                Some(request) => return request,
                None => executor::readable(self.0.as_fd()).await,
            }
        }
    }

    /// As [`Self::next`], for a thread that has no executor.
    pub fn wait(&self) -> Request {
        loop {
            match self.pending() {
                Some(request) => return request,
                None => _ = poll(&mut [PollFd::new(&self.0, PollFlags::IN)], None),
            }
        }
    }

    fn pending(&self) -> Option<Request> {
        let number = self.0.read_signal().ok()??.ssi_signo;
        MEANINGS.iter().find(|&&(signal, _)| signal as u32 == number).map(|&(_, request)| request)
    }
}
