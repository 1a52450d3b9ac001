//! Signals, as values that the control core reads when it is ready.
//!
//! SIGPIPE is not among them: Rust's runtime ignores it from the start.

use std::io;
use std::os::fd::AsFd;

use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

use crate::executor;

/// What a signal asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    Stop,
    SoftStop,
    /// Reopen log files, and print the counters.
    Status,
}

const MEANINGS: [(Signal, Request); 4] = [
    (Signal::SIGTERM, Request::Stop),
    (Signal::SIGINT, Request::Stop),
    (Signal::SIGUSR1, Request::SoftStop),
    (Signal::SIGHUP, Request::Status),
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
            while let Ok(Some(info)) = self.0.read_signal() {
                let meaning = MEANINGS.iter().find(|&&(signal, _)| signal as u32 == info.ssi_signo);
                if let Some(&(_, request)) = meaning {
                    return request;
                }
            }
            executor::readable(self.0.as_fd()).await;
        }
    }
}
