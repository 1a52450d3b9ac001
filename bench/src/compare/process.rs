//! A child process and its descendants: what they use, and ending them.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use rustix::process::{Pid, Signal, kill_process};

/// How long a process has to end after SIGTERM, before SIGKILL.
const STOP_TIMEOUT: Duration = Duration::from_secs(3);
/// How much of a process's output an error quotes.
const LOG_TAIL_BYTES: usize = 2000;

/// A running program. Dropping it ends it.
pub(super) struct Process {
    child: Child,
    log: PathBuf,
    /// The child and its descendants, as of [`Self::find_family`].
    family: Vec<u32>,
}

impl Process {
    /// Starts `command` with all its threads confined to `cpu`, and its output in `log`.
    pub fn start(mut command: Command, cpu: usize, log: &Path) -> Result<Self> {
        let output = File::create(log)?;
        command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(output);
        // A child inherits the affinity of the thread that starts it.
        let spawn = move || ringway_runtime::os::pin_thread(&[cpu]).and_then(|()| command.spawn());
        let child = thread::spawn(spawn).join().map_err(|_| anyhow!("a thread panicked"))??;
        Ok(Self { family: vec![child.id()], child, log: log.into() })
    }

    /// Fails, with the end of the program's output, if it has exited.
    pub fn check_alive(&mut self) -> Result<()> {
        match self.child.try_wait()? {
            Some(status) => bail!("it ended with {status}, saying:\n{}", self.log_tail()),
            None => Ok(()),
        }
    }

    /// How much it has written to its standard output and error.
    pub fn output_bytes(&self) -> Result<u64> {
        Ok(fs::metadata(&self.log)?.len())
    }

    pub fn log_tail(&self) -> String {
        let log = fs::read(&self.log).unwrap_or_default();
        String::from_utf8_lossy(&log[log.len().saturating_sub(LOG_TAIL_BYTES)..]).trim().into()
    }

    /// Looks up the descendants, whose use counts from then on.
    pub fn find_family(&mut self) {
        let parent_of = |pid: u32| Some((pid, field(format!("/proc/{pid}/status"), "PPid:")?));
        let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
        let parents: Vec<_> = entries
            .filter_map(|entry| parent_of(entry.file_name().to_str()?.parse().ok()?))
            .collect();
        self.family = vec![self.child.id()];
        let mut searched = 0;
        while let Some(&member) = self.family.get(searched) {
            let children = parents.iter().filter(|(_, parent)| *parent == u64::from(member));
            self.family.extend(children.map(|(pid, _)| pid));
            searched += 1;
        }
    }

    /// The time that every thread has spent on a CPU, in user space and in the kernel.
    pub fn cpu_time(&self) -> Result<Duration> {
        let mut nanos = 0;
        for pid in &self.family {
            let threads = fs::read_dir(format!("/proc/{pid}/task"))
                .with_context(|| format!("process {pid} is gone"))?;
            for thread in threads {
                let path = thread?.path().join("schedstat");
                nanos +=
                    field(&path, "").with_context(|| format!("cannot read {}", path.display()))?;
            }
        }
        Ok(Duration::from_nanos(nanos))
    }

    /// The resident memory of all the processes.
    pub fn resident_bytes(&self) -> Result<u64> {
        let of = |pid: &u32| {
            // The first is exact; the second may lag by some pages, but needs no permission.
            let kib = field(format!("/proc/{pid}/smaps_rollup"), "Rss:")
                .or_else(|| field(format!("/proc/{pid}/status"), "VmRSS:"));
            kib.map(|kib| kib * 1024).with_context(|| format!("process {pid} is gone"))
        };
        self.family.iter().map(of).sum()
    }

    fn has_ended(&mut self) -> bool {
        !matches!(self.child.try_wait(), Ok(None))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Once the child has been reaped, its number may be another process's.
        if self.has_ended() {
            return;
        }
        signal(self.child.id(), Signal::TERM);
        let deadline = Instant::now() + STOP_TIMEOUT;
        while !self.has_ended() {
            if Instant::now() > deadline {
                self.find_family();
                self.family.iter().for_each(|&pid| signal(pid, Signal::KILL));
            }
            thread::sleep(Duration::from_millis(5));
        }
    }
}

fn signal(pid: u32, signal: Signal) {
    if let Some(pid) = i32::try_from(pid).ok().and_then(Pid::from_raw) {
        // This fails only if the process has just ended.
        let _ = kill_process(pid, signal);
    }
}

/// The number after `label`, on the first line of a file that starts with it.
fn field(path: impl AsRef<Path>, label: &str) -> Option<u64> {
    let text = fs::read_to_string(path).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}
