//! One target's bounded queue.

mod writer;

use std::io;
use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::header::{Clock, Header};
use super::lines::Lines;
pub(super) use writer::{Outlet, RETRY_DELAY};

/// A queue that holds this much takes no more. As much again may be in the writer's hands.
const MAX_QUEUED_BYTES: usize = 4 << 20;
/// Senders wait for a target only if it has taken something within this time.
const PATIENCE: Duration = Duration::from_secs(2);

/// The lines that all targets have lost, those that have gone included.
pub(super) static DROPPED: AtomicU64 = AtomicU64::new(0);

/// The queue. Adding to it never waits for the target.
pub struct Sink {
    pub name: String,
    /// See [`Output::identity`](super::output::Output::identity).
    pub(super) file: Option<(u64, u64)>,
    queue: Mutex<Queue>,
    changed: Condvar,
}

/// What a queue has to know of its target.
#[derive(Clone, Copy, Default)]
pub(super) struct Manner {
    /// Whether a message may have a newline inside.
    pub keeps_frames: bool,
    /// How much may be queued, if that is more than usual.
    pub room_bytes: usize,
}

#[derive(Clone, Copy, Default)]
pub struct Figures {
    pub written: u64,
    pub dropped: u64,
    /// Not counting those in the writer's hands.
    pub queued_bytes: u64,
    pub is_failing: bool,
}

#[derive(Default)]
struct Queue {
    lines: Lines,
    manner: Manner,
    /// Lines lost after `lines`. While there are any, no line is added: that keeps the count in
    /// its place.
    gap: u64,
    /// Lines that the data cores lost, to be told of before `lines`.
    earlier_gap: u64,
    /// The file to go over to.
    reopened: Option<OwnedFd>,
    /// When the write under way began. `None` between writes.
    writing_since: Option<Instant>,
    figures: Figures,
    is_closing: bool,
    has_closed: bool,
}

impl Sink {
    /// Starts the thread, which calls `open`. Counts of dropped lines get the header, if there is one.
    pub(super) fn start(
        (name, file): (String, Option<(u64, u64)>),
        manner: Manner,
        (header, clock): (Option<Header>, Clock),
        open: impl FnOnce() -> Box<dyn Outlet> + Send + 'static,
    ) -> io::Result<Arc<Self>> {
        let queue = Mutex::new(Queue { manner, ..Queue::default() });
        let sink = Arc::new(Self { name, file, queue, changed: Condvar::new() });
        let own = sink.clone();
        let run = move || writer::run(own, open(), header, clock);
        std::thread::Builder::new().name("log-writer".into()).spawn(run)?;
        Ok(sink)
    }

    /// Queues or drops `lines`, and leaves them empty.
    pub fn push(&self, lines: &mut Lines) {
        if lines.ends.is_empty() {
            return;
        }
        let mut queue = self.lock();
        if lines.has_breaks && !queue.manner.keeps_frames {
            lines.escape_breaks();
        }
        if queue.gap > 0 || queue.lines.bytes.len() >= queue.room_bytes() || queue.has_closed {
            queue.gap += lines.ends.len() as u64;
            queue.count_dropped(lines.ends.len() as u64);
        } else if queue.lines.ends.is_empty() {
            std::mem::swap(&mut queue.lines, lines);
            drop(queue);
            self.changed.notify_all();
        } else {
            queue.lines.extend(lines);
        }
        lines.clear();
    }

    /// Queues or drops one line. Returns false if the thread has ended.
    pub fn push_line(&self, line: &[u8]) -> bool {
        let is_open = !self.lock().has_closed;
        if is_open && !line.is_empty() {
            self.push(&mut Lines {
                bytes: line.into(),
                ends: vec![line.len()],
                ..Lines::default()
            });
        }
        is_open
    }

    /// Notes that `count` lines were lost, and counted, before they got here. The target is told
    /// before it gets any later line.
    pub fn report_gap(&self, count: u64) {
        self.lock().earlier_gap += count;
        self.changed.notify_all();
    }

    pub fn reopen(&self, file: OwnedFd) {
        self.lock().reopened = Some(file);
        self.changed.notify_all();
    }

    pub(super) fn set_manner(&self, manner: Manner) {
        self.lock().manner = manner;
    }

    /// Whether its queue is filling, though its target is at work.
    pub fn is_pressed(&self) -> bool {
        let queue = self.lock();
        queue.lines.bytes.len() >= queue.room_bytes() / 4
            && !queue.figures.is_failing
            && queue.writing_since.is_none_or(|since| since.elapsed() < PATIENCE)
    }

    pub fn is_closing(&self) -> bool {
        self.lock().is_closing
    }

    pub fn figures(&self) -> Figures {
        let queue = self.lock();
        Figures { queued_bytes: queue.lines.bytes.len() as u64, ..queue.figures }
    }

    /// Has the thread write what is queued and end, and waits for that until `deadline`.
    pub fn close(&self, deadline: Instant) {
        self.lock().is_closing = true;
        self.changed.notify_all();
        let time = deadline.saturating_duration_since(Instant::now());
        drop(self.changed.wait_timeout_while(self.lock(), time, |queue| !queue.has_closed));
    }

    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Queue {
    fn room_bytes(&self) -> usize {
        self.manner.room_bytes.max(MAX_QUEUED_BYTES)
    }

    fn count_dropped(&mut self, count: u64) {
        self.figures.dropped += count;
        DROPPED.fetch_add(count, Relaxed);
    }
}

/// What a reader gets in place of the lines that it has lost.
pub fn gap_notice(count: u64) -> String {
    format!("{count} event{} dropped", if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use std::os::unix::net::UnixDatagram;

    use ringway_config::LogTarget;

    use super::*;
    use crate::log::output::Output;

    #[test]
    fn each_gap_is_counted_before_the_line_that_follows_it() {
        const LINES: usize = 3000;
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("log");
        let server = UnixDatagram::bind(&path).unwrap();
        server.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        let output = Output::open(&LogTarget::Unix(path), None).unwrap();
        let sink =
            Sink::start(<_>::default(), output.manner(), (None, Clock::new()), || Box::new(output));
        let sink = sink.unwrap();
        let line = |number: usize| format!("{number:8000}\n");
        sink.report_gap(2);
        (2..LINES).for_each(|number| assert!(sink.push_line(line(number).as_bytes())));

        let (mut buffer, mut next, mut lost) = ([0; 9000], 0, 0);
        while next < LINES {
            let len = server.recv(&mut buffer).unwrap();
            let text = str::from_utf8(&buffer[..len]).unwrap();
            if let Some((count, _)) = text.split_once(" event") {
                next += count.parse::<usize>().unwrap();
                lost += count.parse::<u64>().unwrap();
            } else {
                assert!(text == line(next), "line {next} is {}", text.trim());
                next += 1;
            }
        }
        assert!(next == LINES && lost > 2 && lost == sink.figures().dropped + 2);
        sink.close(Instant::now() + Duration::from_secs(30));
        assert!(!sink.push_line(b"late\n"));
    }
}
