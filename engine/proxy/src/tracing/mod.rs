//! Traces: events of Ringway's own parts, for whoever debugs them.
//!
//! Any thread reports one with [`trace!`](crate::trace). While its source is off, that costs the reading
//! of one byte that nobody writes. Events travel as log lines do, but give way to those.

mod subject;
mod tail;

use std::cell::RefCell;
use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Write;
use std::rc::{Rc, Weak};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use arc_swap::ArcSwapOption;
use ringway_config::{LogLevel, Trace, TraceLock, TraceState, TraceVerbosity};
pub use ringway_config::{TraceEvent, TraceLevel, TraceSource};

use crate::log::{LogBatch, LogWriter, Logger};

pub use subject::Subject;
pub use tail::{Tail, Tailing};

/// The most bytes of one event.
const MAX_EVENT_BYTES: usize = 4096;

/// Reports an event: `trace!(H2, Proto, Frame, subject, "GOAWAY {code}")`. The first three are a
/// [`TraceSource`], a [`TraceLevel`] and a [`TraceEvent`], and the fourth is a [`Subject`]. Nothing but
/// the source is evaluated unless it is traced at that level.
#[macro_export]
macro_rules! trace {
    ($source:expr, $level:ident, $event:ident, $subject:expr, $($text:tt)+) => {{
        let point = $crate::tracing::Point {
            source: {
                #[allow(unused_imports)]
                use $crate::tracing::TraceSource::*;
                $source
            },
            level: $crate::tracing::TraceLevel::$level,
            event: $crate::tracing::TraceEvent::$event,
        };
        if $crate::tracing::is_on(point.source, point.level) {
            $crate::tracing::rarely(|| {
                point.report(concat!(file!(), ":", line!()), &$subject, format_args!($($text)+))
            });
        }
    }};
}

/// What every request reads, on a line of its own.
#[repr(align(128))]
struct Gates {
    /// By source: how many levels of events are looked at.
    levels: [AtomicU8; TraceSource::COUNT],
    watches_streams: AtomicBool,
}

struct Source {
    /// With the ID that its lines go by, if it has a sink.
    settings: ArcSwapOption<(Trace, Option<u64>)>,
    state: AtomicU8,
    /// What it has locked on, or 0.
    locked: AtomicU64,
    dropped: AtomicU64,
}

static GATES: Gates = Gates {
    levels: [const { AtomicU8::new(0) }; TraceSource::COUNT],
    watches_streams: AtomicBool::new(false),
};
static SOURCES: [Source; TraceSource::COUNT] = [const {
    Source {
        settings: ArcSwapOption::const_empty(),
        state: AtomicU8::new(TraceState::Stopped as u8),
        locked: AtomicU64::new(0),
        dropped: AtomicU64::new(0),
    }
}; TraceSource::COUNT];
/// For threads that are no data core.
pub(crate) static WRITER: OnceLock<LogWriter> = OnceLock::new();

thread_local! {
    pub(crate) static LOGGER: RefCell<Weak<Logger>> = const { RefCell::new(Weak::new()) };
}

#[inline(always)]
pub fn is_on(source: TraceSource, level: TraceLevel) -> bool {
    GATES.levels[source as usize].load(Relaxed) > level as u8
}

/// Whether a trace or a tail wants to hear of each stream.
#[inline(always)]
pub(crate) fn watches_streams() -> bool {
    GATES.watches_streams.load(Relaxed)
}

/// Keeps the code of `work` off the request's path.
#[cold]
#[inline(never)]
pub fn rarely(work: impl FnOnce()) {
    work();
}

/// The settings in force.
pub fn settings(source: TraceSource) -> Trace {
    let own = &SOURCES[source as usize];
    let settings = own.settings.load().as_ref().map(|both| both.0.clone()).unwrap_or_default();
    Trace { state: own.state(), ..settings }
}

pub fn verbosity(source: TraceSource) -> TraceVerbosity {
    let settings = SOURCES[source as usize].settings.load();
    settings.as_ref().map_or(TraceVerbosity::Clean, |both| both.0.verbosity)
}

/// Puts `settings` in force, and gives up any lock. Only the control core calls this.
pub fn configure(source: TraceSource, settings: Trace) {
    let own = &SOURCES[source as usize];
    // An event of any level can start or stop it.
    let has_triggers = settings.starts | settings.pauses | settings.stops != 0;
    let levels = match settings.state {
        TraceState::Stopped if settings.follows.is_none() => 0,
        _ if has_triggers => u8::MAX,
        _ if settings.reported == 0 => 0,
        _ => settings.level as u8 + 1,
    };
    own.locked.store(0, Relaxed);
    own.state.store(settings.state as u8, Relaxed);
    let sink = settings.sink.as_deref().map(sink_id);
    own.settings.store(Some(Arc::new((settings, sink))));
    GATES.levels[source as usize].store(levels, Relaxed);
    review();
}

/// What the lines for a sink go by. No frontend has such a number.
pub fn sink_id(name: &str) -> u64 {
    hash(("sink", name)) | 1 << 63
}

/// How many events of a source were dropped before they reached their sink.
pub fn dropped(source: TraceSource) -> u64 {
    SOURCES[source as usize].dropped.load(Relaxed)
}

fn review() {
    let of_streams = [TraceSource::Stream, TraceSource::H1, TraceSource::H2, TraceSource::H3];
    let is_traced = of_streams.into_iter().any(|source| is_on(source, TraceLevel::Error));
    GATES.watches_streams.store(is_traced || Tail::is_any_open(), Relaxed);
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// A kind of event.
#[derive(Clone, Copy)]
pub struct Point {
    pub source: TraceSource,
    pub level: TraceLevel,
    pub event: TraceEvent,
}

impl Point {
    /// `place` is the file and the line that it comes from.
    pub fn report(self, place: &str, subject: &Subject, text: fmt::Arguments) {
        let own = &SOURCES[self.source as usize];
        let Some(both) = &*own.settings.load() else { return };
        let (settings, sink) = &**both;
        let logger = LOGGER.with_borrow(Weak::upgrade);
        let thread = logger.as_ref().map(|logger| logger.core.index);
        let key = |lock| subject.key(lock, thread);
        let is_followed = settings.follows.is_some_and(|other| SOURCES[other as usize].holds(key));
        let is_wanted = (own.admit(settings, self.event, key) || is_followed)
            && settings.reported & self.event.bit() != 0
            && self.level <= settings.level;
        if own.state() == TraceState::Stopped && settings.follows.is_none() {
            GATES.levels[self.source as usize].store(0, Relaxed);
            review();
        }
        let Some((sink, writer)) = sink.filter(|_| is_wanted).zip(WRITER.get()) else { return };
        if writer.is_crowded() {
            own.dropped.fetch_add(1, Relaxed);
            return;
        }
        let mut line = Vec::with_capacity(160);
        let thread = thread.map_or("ctl".into(), |index| format!("{:02}", index + 1));
        let names = [self.source.name(), self.level.name(), self.event.name()].join("|");
        // Writing to a vector cannot fail.
        let _ = match settings.level {
            TraceLevel::Developer => write!(line, "[{thread}|{names}|{place}]{subject}"),
            _ => write!(line, "[{thread}|{names}]{subject}"),
        };
        if settings.verbosity > TraceVerbosity::Quiet {
            let _ = write!(line, " {text}");
        }
        if self.send(sink, &line[..line.len().min(MAX_EVENT_BYTES)], logger, writer).is_none() {
            own.dropped.fetch_add(1, Relaxed);
        }
    }

    fn send(
        self,
        sink: u64,
        line: &[u8],
        logger: Option<Rc<Logger>>,
        to: &LogWriter,
    ) -> Option<()> {
        let level = if self.level == TraceLevel::Error { LogLevel::Err } else { LogLevel::Debug };
        let time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64;
        // What a peer has sent stays text.
        let write = |out: &mut Vec<u8>| {
            let start = out.len();
            for &byte in line {
                match byte {
                    b' '..=b'~' => out.push(byte),
                    _ => out.extend(byte.escape_ascii()),
                }
            }
            start
        };
        match logger {
            Some(logger) => logger.log(sink, level as u8, time, write),
            None => {
                let mut batch = LogBatch::default();
                batch.push((sink, <_>::default()), level as u8, time, write);
                to.send(batch).ok()?;
            }
        }
        Some(())
    }
}

impl Source {
    fn state(&self) -> TraceState {
        TraceState::ALL[usize::from(self.state.load(Relaxed))]
    }

    /// Has `event` start, pause or stop the trace, and says whether it lies within it.
    fn admit(&self, settings: &Trace, event: TraceEvent, key: impl Fn(TraceLock) -> u64) -> bool {
        match self.state() {
            TraceState::Running => {}
            TraceState::Waiting if settings.starts & event.bit() != 0 => {
                self.state.store(TraceState::Running as u8, Relaxed)
            }
            _ => return false,
        }
        if settings.lock != TraceLock::Nothing {
            let key = key(settings.lock);
            let locked = match self.locked.load(Relaxed) {
                0 => self.locked.compare_exchange(0, key, Relaxed, Relaxed).err().unwrap_or(key),
                locked => locked,
            };
            if locked != key {
                return false;
            }
        }
        if (settings.stops | settings.pauses) & event.bit() != 0 {
            let stops = settings.stops & event.bit() != 0;
            let state = if stops { TraceState::Stopped } else { TraceState::Waiting };
            self.state.store(state as u8, Relaxed);
            self.locked.store(0, Relaxed);
        }
        true
    }

    /// Whether it has locked on what an event is about.
    fn holds(&self, key: impl Fn(TraceLock) -> u64) -> bool {
        let locked = self.locked.load(Relaxed);
        locked != 0 && self.settings.load().as_ref().is_some_and(|own| key(own.0.lock) == locked)
    }
}
