//! One target's bounded queue, and the thread that empties it.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use ringway_config::LogLevel;

use super::header::{Clock, Header, Message};
use super::output::Output;
use crate::console::Console;

/// A queue that holds this much takes no more. As much again may be in the writer's hands.
const MAX_QUEUED_BYTES: usize = 4 << 20;
/// How long a target that failed is left alone.
const RETRY_DELAY: Duration = Duration::from_millis(500);
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

/// Whole lines, end to end.
#[derive(Default)]
pub struct Lines {
    pub bytes: Vec<u8>,
    /// Where each line ends in `bytes`.
    pub ends: Vec<usize>,
}

impl Lines {
    /// Adds what `write` appends, as one line.
    pub fn push_with(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        write(&mut self.bytes);
        self.ends.push(self.bytes.len());
    }

    /// The ends of the lines that are not wholly within the first `offset` bytes.
    pub fn ends_after(&self, offset: usize) -> &[usize] {
        &self.ends[self.ends.partition_point(|&end| end <= offset)..]
    }

    fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
    }
}

/// The queue. Adding to it never waits for the target.
pub struct Sink {
    /// See [`Output::identity`].
    pub(super) file: Option<(u64, u64)>,
    queue: Mutex<Queue>,
    changed: Condvar,
    dropped: AtomicU64,
}

#[derive(Default)]
struct Queue {
    lines: Lines,
    /// Lines lost after `lines`. While there are any, no line is added: that keeps the count in
    /// its place.
    gap: u64,
    /// Lines that the data cores lost, to be told of before `lines`.
    earlier_gap: u64,
    /// The file to go over to.
    reopened: Option<OwnedFd>,
    is_closing: bool,
    has_closed: bool,
}

impl Sink {
    /// Starts the thread. Counts of dropped lines get `header`, if there is one.
    pub(super) fn start(
        output: Output,
        header: Option<Header>,
        clock: Clock,
    ) -> io::Result<Arc<Self>> {
        let sink = Arc::new(Self {
            file: output.identity(),
            queue: Mutex::default(),
            changed: Condvar::new(),
            dropped: 0.into(),
        });
        let writer = Writer { sink: sink.clone(), output, header, clock, lost: 0, warned: None };
        std::thread::Builder::new().name("log-writer".into()).spawn(move || writer.run())?;
        Ok(sink)
    }

    /// Queues or drops `lines`, and leaves them empty.
    pub fn push(&self, lines: &mut Lines) {
        if lines.ends.is_empty() {
            return;
        }
        let mut queue = self.lock();
        if queue.gap > 0 || queue.lines.bytes.len() >= MAX_QUEUED_BYTES {
            queue.gap += lines.ends.len() as u64;
            self.dropped.fetch_add(lines.ends.len() as u64, Relaxed);
        } else if queue.lines.ends.is_empty() {
            std::mem::swap(&mut queue.lines, lines);
            drop(queue);
            self.changed.notify_all();
        } else {
            let offset = queue.lines.bytes.len();
            queue.lines.bytes.extend_from_slice(&lines.bytes);
            queue.lines.ends.extend(lines.ends.iter().map(|end| offset + end));
        }
        lines.clear();
    }

    /// Queues or drops one line. Returns false if the thread has ended.
    pub fn push_line(&self, line: &[u8]) -> bool {
        let is_open = !self.lock().has_closed;
        if is_open && !line.is_empty() {
            self.push(&mut Lines { bytes: line.into(), ends: vec![line.len()] });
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

    pub fn dropped(&self) -> u64 {
        self.dropped.load(Relaxed)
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

struct Writer {
    sink: Arc<Sink>,
    output: Output,
    header: Option<Header>,
    clock: Clock,
    /// Lines lost that the target has not been told of.
    lost: u64,
    /// When the operator last heard that the target fails.
    warned: Option<Instant>,
}

impl Writer {
    fn run(mut self) {
        let (sink, mut lines) = (self.sink.clone(), Lines::default());
        loop {
            let is_idle = |queue: &mut Queue| {
                queue.lines.ends.is_empty()
                    && queue.gap + queue.earlier_gap == 0
                    && queue.reopened.is_none()
                    && !queue.is_closing
            };
            let queue = sink.changed.wait_while(sink.lock(), is_idle);
            let mut queue = queue.unwrap_or_else(PoisonError::into_inner);
            std::mem::swap(&mut queue.lines, &mut lines);
            let (gap, is_last) = (std::mem::take(&mut queue.gap), queue.is_closing);
            self.lost += std::mem::take(&mut queue.earlier_gap);
            drop(queue);
            self.reopen_if_due();
            self.tell_of_losses();
            self.write(&lines);
            lines.clear();
            self.lost += gap;
            self.tell_of_losses();
            if is_last {
                sink.lock().has_closed = true;
                return sink.changed.notify_all();
            }
        }
    }

    fn tell_of_losses(&mut self) {
        let count @ 1.. = std::mem::take(&mut self.lost) else { return };
        let text = format!("{count} event{} dropped", if count == 1 { "" } else { "s" });
        let message = Message::plain(LogLevel::Notice, &text, SystemTime::now());
        let mut line = Lines::default();
        line.push_with(|out| match &self.header {
            Some(header) => header.write(&message, &mut self.clock, out),
            None => out.extend(text.bytes().chain([b'\n'])),
        });
        self.write(&line);
    }

    /// Keeps trying until all is written, or the sink is closing.
    fn write(&mut self, lines: &Lines) {
        let mut offset = 0;
        while offset < lines.bytes.len() {
            let error = match self.output.write(lines, offset) {
                Ok(reached) => {
                    offset = reached;
                    continue;
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => error,
            };
            let is_too_long = error.raw_os_error() == Some(nix::libc::EMSGSIZE);
            if is_too_long || self.output.has_lost_one(&error) {
                self.lost += 1;
                self.sink.dropped.fetch_add(1, Relaxed);
            }
            if is_too_long {
                offset = lines.ends_after(offset)[0];
            } else if !self.rest(&error) {
                return;
            }
        }
    }

    /// Waits before another attempt. Returns false if there should be none.
    fn rest(&mut self, error: &io::Error) -> bool {
        if self.warned.is_none_or(|warned| warned.elapsed() >= WARNING_INTERVAL) {
            self.warned = Some(Instant::now());
            let target = &self.output.target;
            Console::new(false).warning(format!("cannot log to {target}, and will retry: {error}"));
        }
        let was_closing = self.sink.lock().is_closing;
        let is_open = |queue: &mut Queue| !queue.is_closing;
        drop(self.sink.changed.wait_timeout_while(self.sink.lock(), RETRY_DELAY, is_open));
        self.reopen_if_due();
        !was_closing
    }

    fn reopen_if_due(&mut self) {
        let file = self.sink.lock().reopened.take();
        file.into_iter().for_each(|file| self.output.replace_file(file));
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::net::UnixDatagram;

    use ringway_config::LogTarget;

    use super::*;

    #[test]
    fn each_gap_is_counted_before_the_line_that_follows_it() {
        const LINES: usize = 3000;
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("log");
        let server = UnixDatagram::bind(&path).unwrap();
        server.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        let output = Output::open(&LogTarget::Unix(path), None).unwrap();
        let sink = Sink::start(output, None, Clock::new()).unwrap();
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
        assert!(next == LINES && lost > 2 && lost == sink.dropped() + 2);
        sink.close(Instant::now() + Duration::from_secs(30));
        assert!(!sink.push_line(b"late\n"));
    }
}
