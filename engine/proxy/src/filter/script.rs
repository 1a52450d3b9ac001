//! A script's filter.
//!
//! Its callbacks need the whole stream, which a chain cannot reach. So it holds its input and stays
//! pending, until the stream calls [`Scripted::tend`].

use std::task::Poll;

use ringway_protocols::message::BodySize;
use ringway_rules::{Context, ScriptFilter, Side, Window};
use ringway_runtime::{Buf, Instant, now, poll_deadline};

use super::Filter;
use crate::mux::Fault;

/// It gathers this much before the script is called, unless the source pauses.
const BATCH_BYTES: usize = 16 << 10;

pub struct Scripted {
    filter: ScriptFilter,
    state: State,
}

#[derive(Default)]
struct State {
    window: Window,
    /// How much of the window the script has yet to see.
    fresh: usize,
    /// What came when that was already a batch. Holding it back lets the last batch be told as that.
    next: Option<Buf>,
    output: Option<Buf>,
    given: u64,
    is_due: bool,
    wake_at: Option<Instant>,
    has_source_ended: bool,
    is_over: bool,
    has_failed: bool,
}

impl Scripted {
    pub fn new(filter: ScriptFilter) -> Self {
        Self { filter, state: State::default() }
    }

    /// Whether [`Self::tend`] has work. The current task is woken when it gets some by time.
    pub fn is_due(&self) -> bool {
        let state = &self.state;
        let is_time = state.wake_at.is_some_and(|time| poll_deadline(time).is_ready());
        (state.is_due || is_time) && state.output.is_none() && !state.has_failed
    }

    /// Calls the script. `size` is what the head has promised of this filter's output. An error is
    /// one that has not been logged.
    pub fn tend(
        &mut self,
        context: &mut Context,
        side: Side,
        size: BodySize,
    ) -> Result<(), &'static str> {
        let state = &mut self.state;
        (state.has_failed, state.is_due, state.fresh) = (true, false, 0);
        let window = &mut state.window;
        window.is_whole = state.has_source_ended;
        if state.wake_at.take().is_some() || !window.data.is_empty() {
            let Some(delay) = context.filter_data(self.filter, side, window) else { return Ok(()) };
            state.wake_at = delay.map(|delay| now() + delay);
        }
        let goes_on =
            state.wake_at.is_some() && (!window.is_whole || window.forwarded < window.data.len());
        state.is_over = (state.has_source_ended || window.is_whole) && !goes_on;
        if state.is_over {
            (window.is_whole, state.wake_at) = (true, None);
            let Some(()) = context.filter_end(self.filter, side, window) else { return Ok(()) };
            window.forwarded = window.data.len();
        }
        let count = std::mem::take(&mut window.forwarded);
        state.given += count as u64;
        let promised = if let BodySize::Known(length) = size { length } else { 0 };
        if size != BodySize::Unknown
            && (state.given > promised || (state.is_over && state.given < promised))
        {
            return Err("has changed the length of a body without `set_body_len`");
        } else if window.data.len() - count >= Window::MAX_BYTES {
            return Err("holds back 1 MiB of data");
        }
        state.output = (count > 0).then(|| Buf::copy_from(&window.data[..count]));
        window.data.drain(..count);
        state.has_failed = false;
        if let Some(data) = state.next.take() {
            self.push(data);
        }
        Ok(())
    }
}

impl Filter for Scripted {
    fn push(&mut self, data: Buf) {
        let state = &mut self.state;
        match (state.is_over, state.has_source_ended) {
            // A tunnel has followed the message.
            (true, true) => state.output = Some(data),
            (true, false) => {}
            _ if state.fresh >= BATCH_BYTES => (state.next, state.is_due) = (Some(data), true),
            _ => {
                state.fresh += data.len();
                state.window.data.extend_from_slice(&data);
            }
        }
    }

    fn flush(&mut self, is_last: bool) {
        let state = &mut self.state;
        state.has_source_ended |= is_last;
        state.is_due = !state.is_over && (is_last || state.fresh > 0);
    }

    fn poll_output(&mut self) -> Poll<Result<Option<Buf>, Fault>> {
        let state = &mut self.state;
        let is_full = state.window.data.len() >= BATCH_BYTES;
        let is_holding = state.wake_at.is_some() && (is_full || state.has_source_ended);
        match state.output.take() {
            _ if state.has_failed => Poll::Ready(Err(Fault::Malformed(500))),
            None if state.is_due || is_holding => Poll::Pending,
            output => Poll::Ready(Ok(output)),
        }
    }

    fn restart(&mut self) {
        self.state = State::default();
    }
}
