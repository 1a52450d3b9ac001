//! Taking over from a process that this one did not start: `-x`, `-sf` and `-st`.

use std::fs;
use std::io::{self, Write};
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use ringway_config::Config;
use rustix::process::{Pid, Signal, kill_process};

use super::{Failure, Inheritance};
use crate::cli::Options;
use crate::console::Console;
use crate::handoff::{Channel, Message};

const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);
/// How long old processes have to let go of an address, and how often it is tried meanwhile.
const RELEASE_TIMEOUT: Duration = Duration::from_secs(2);
const RELEASE_POLL: Duration = Duration::from_millis(10);

/// The sockets and the state of the process that `-x` names. Without them, a start binds anew.
pub(super) fn inherit(options: &Options, console: Console) -> Inheritance {
    let Some(path) = options.sockets_from.as_ref().filter(|path| *path != Path::new("/dev/null"))
    else {
        return Inheritance::default();
    };
    let ask = || {
        let mut stream = UnixStream::connect(path)?;
        stream.write_all(b"_handover\n")?;
        let channel = Channel::new(stream)?;
        channel.set_patience(Some(ANSWER_TIMEOUT))?;
        match channel.receive()? {
            (Message::Succeed { state }, parcel) => {
                Ok(Inheritance { sockets: parcel.sockets, state })
            }
            (Message::Failed { output }, _) => {
                Err(io::Error::other(output.trim_start_matches("error: ").trim_end()))
            }
            _ => Err(io::ErrorKind::InvalidData.into()),
        }
    };
    ask().unwrap_or_else(|error: io::Error| {
        let cause = match error.kind() {
            io::ErrorKind::InvalidData => "it must be Ringway's, with `expose-fd listeners`".into(),
            _ => error.to_string(),
        };
        console.warning(format!("cannot take the sockets from {}: {cause}", path.display()));
        Inheritance::default()
    })
}

/// Second names for the Unix sockets whose paths a start is about to take. Dropping it gives them
/// their paths back, so that a start that fails leaves a running process within reach.
pub(super) struct Displaced(Vec<(PathBuf, PathBuf)>);

impl Displaced {
    pub fn keep(configs: [&Config; 2]) -> Self {
        let keep = |path: &Path| {
            path.symlink_metadata().ok().filter(|found| found.file_type().is_socket())?;
            let spare = path.with_file_name(format!(".{}.displaced", path.file_name()?.display()));
            let _ = fs::remove_file(&spare);
            fs::hard_link(path, &spare).ok().map(|()| (spare, path.into()))
        };
        Self(configs.into_iter().flat_map(ringway_proxy::Sockets::paths).filter_map(keep).collect())
    }

    pub fn give_up(mut self) {
        self.0.drain(..).for_each(|(spare, _)| _ = fs::remove_file(spare));
    }
}

impl Drop for Displaced {
    fn drop(&mut self) {
        for (spare, path) in &self.0 {
            // Where both still name one socket, this leaves both.
            let _ = fs::rename(spare, path).and_then(|()| fs::remove_file(spare));
        }
    }
}

/// Calls `open`. If an address is in use, the `old` processes are asked to pause while it is tried again.
pub(super) fn with_patience<T>(
    old: &[(Pid, Signal)],
    open: impl Fn() -> Result<T, Failure>,
) -> Result<T, Failure> {
    let is_in_use = |outcome: &_| matches!(outcome, Err(Failure::AddressInUse(_)));
    let tell = |signal| old.iter().for_each(|&(pid, _)| _ = kill_process(pid, signal));
    let (mut outcome, deadline) = (open(), Instant::now() + RELEASE_TIMEOUT);
    if old.is_empty() || !is_in_use(&outcome) {
        return outcome;
    }
    tell(Signal::TTOU);
    while is_in_use(&outcome) && Instant::now() < deadline {
        std::thread::sleep(RELEASE_POLL);
        outcome = open();
    }
    outcome.inspect_err(|_| tell(Signal::TTIN))
}

/// Tells the old processes to stop, now that this one serves.
pub(super) fn dismiss(old: &[(Pid, Signal)], console: Console) {
    for &(pid, signal) in old {
        match kill_process(pid, signal) {
            Ok(()) | Err(rustix::io::Errno::SRCH) => {}
            Err(error) => {
                console.warning(format!("cannot stop process {}: {error}", pid.as_raw_pid()))
            }
        }
    }
}
