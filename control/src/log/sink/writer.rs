//! The thread that empties one target's queue.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::{Arc, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use ringway_config::LogLevel;

use super::{Queue, Sink, gap_notice};
use crate::console::Console;
use crate::log::header::{Clock, Header, Message};
use crate::log::lines::Lines;

/// How long a target that failed is left alone.
pub const RETRY_DELAY: Duration = Duration::from_millis(500);
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

/// Where a sink's lines go. Every call may block.
pub trait Outlet {
    /// Writes some of the bytes from `offset` on, and returns the offset that it reached.
    fn write(&mut self, lines: &Lines, offset: usize, sink: &Sink) -> io::Result<usize>;

    /// How many lines that it had written have turned out not to arrive, since the last call.
    fn take_lost(&mut self) -> u64;

    /// Whether it hears of losses in time for their count to stand in their place.
    fn is_connection(&self) -> bool {
        false
    }

    fn replace_file(&mut self, _file: OwnedFd) {}

    fn finish(&mut self) {}
}

/// Returns once `sink` has closed.
pub fn run(sink: Arc<Sink>, outlet: Box<dyn Outlet>, header: Option<Header>, clock: Clock) {
    Writer { sink, outlet, header, clock, lost: 0, warned: None }.run();
}

struct Writer {
    sink: Arc<Sink>,
    outlet: Box<dyn Outlet>,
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
                self.outlet.finish();
                let mut queue = sink.lock();
                let late = std::mem::take(&mut queue.lines).ends.len() as u64;
                queue.count_dropped(late + self.outlet.take_lost());
                queue.has_closed = true;
                return sink.changed.notify_all();
            }
        }
    }

    fn tell_of_losses(&mut self) {
        while let count @ 1.. = std::mem::take(&mut self.lost) {
            self.write_notice(count);
            if !self.outlet.is_connection() {
                break;
            }
        }
    }

    fn write_notice(&mut self, count: u64) {
        let text = gap_notice(count);
        let message = Message::plain(LogLevel::Notice, &text, SystemTime::now());
        let mut line = Lines { is_notice: true, ..Lines::default() };
        line.push_with(|out| match &self.header {
            Some(header) => header.write(&message, &mut self.clock, out),
            None => out.extend(text.bytes().chain([b'\n'])),
        });
        self.write(&line);
    }

    /// Keeps trying until all is written, or the sink is closing.
    fn write(&mut self, lines: &Lines) {
        let left = |offset| if lines.is_notice { 0 } else { lines.ends_after(offset).len() as u64 };
        let mut offset = 0;
        while offset < lines.bytes.len() {
            self.sink.lock().writing_since = Some(Instant::now());
            let mut outcome = self.outlet.write(lines, offset, &self.sink);
            let (mut queue, mut lost) = (self.sink.lock(), self.outlet.take_lost());
            match &outcome {
                Ok(reached) => queue.figures.written += left(offset) - left(*reached),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => outcome = Ok(offset),
                Err(error) if error.raw_os_error() == Some(nix::libc::EMSGSIZE) => {
                    (outcome, lost) = (Ok(lines.ends_after(offset)[0]), lost + 1);
                }
                Err(_) => {}
            }
            (queue.writing_since, queue.figures.is_failing) = (None, outcome.is_err());
            queue.count_dropped(lost);
            drop(queue);
            self.lost += lost;
            match outcome {
                Ok(reached) => offset = reached,
                Err(error) if self.rest(&error) => {}
                Err(_) => return self.sink.lock().count_dropped(left(offset)),
            }
            if self.outlet.is_connection() && !lines.is_notice {
                self.tell_of_losses();
            }
        }
    }

    /// Waits before another attempt. Returns false if there should be none.
    fn rest(&mut self, error: &io::Error) -> bool {
        if self.warned.is_none_or(|warned| warned.elapsed() >= WARNING_INTERVAL) {
            self.warned = Some(Instant::now());
            let target = &self.sink.name;
            Console::new(false).warning(format!("cannot log to {target}, and will retry: {error}"));
        }
        let was_closing = self.sink.is_closing();
        let is_open = |queue: &mut Queue| !queue.is_closing;
        drop(self.sink.changed.wait_timeout_while(self.sink.lock(), RETRY_DELAY, is_open));
        self.reopen_if_due();
        !was_closing
    }

    fn reopen_if_due(&mut self) {
        let file = self.sink.lock().reopened.take();
        file.into_iter().for_each(|file| self.outlet.replace_file(file));
    }
}
