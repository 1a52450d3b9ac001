//! Filters: steps that a body passes through between the two ends of a stream.
//!
//! A filter sees [`Buf`]s, whatever the HTTP version. Whoever adds one to a stream edits the head
//! first, before that is sent. A stream without filters holds one null pointer, and may splice.

mod compress;
mod script;
mod store;
mod throttle;

use std::any::Any;
use std::rc::Rc;
use std::task::{Poll, ready};

use ringway_rules::{Rank, Side};
use ringway_runtime::Buf;

use crate::backend::Backend;
use crate::frontend::Hold;
use crate::mux::{Endpoint, Fault};
use crate::stats::Stat;
use crate::stream::Flow;

pub use compress::{Compressor, can_afford, has_room_for};
pub use script::Scripted;
pub use store::{Fill, Lead, Storing, Target};
pub use throttle::{Meter, Throttle};

/// [`Self::push`] and [`Self::flush`] are called only after [`Self::poll_output`] has given `None`,
/// so a filter holds at most one piece of input.
pub trait Filter: Any {
    fn push(&mut self, data: Buf);

    /// No more is coming, for now or at all. What it has gathered must come out.
    fn flush(&mut self, _is_last: bool) {}

    /// `None` when it needs input. While this is pending, the source is not read.
    fn poll_output(&mut self) -> Poll<Result<Option<Buf>, Fault>>;

    /// Forgets what it has seen, for the request is to be sent again.
    fn restart(&mut self);
}

/// A stream's chains, by [`Side`].
#[derive(Default)]
pub struct Filters(Option<Box<[Chain; 2]>>);

/// The filters of one direction, in order.
pub struct Chain {
    side: Side,
    stages: Vec<Stage>,
    input: Option<Event>,
    /// What waits for room in the sink.
    output: Option<Buf>,
    is_flushed: bool,
}

struct Stage {
    rank: Rank,
    filter: Box<dyn Filter>,
    /// A flush, which goes on once the filter has given all that it has.
    flush: Option<Event>,
}

enum Event {
    Data(Buf),
    Flush { is_last: bool },
}

impl Filters {
    #[inline]
    pub fn of(&mut self, side: Side) -> Option<&mut Chain> {
        Some(&mut self.0.as_mut()?[side as usize]).filter(|chain| !chain.stages.is_empty())
    }

    pub fn add(&mut self, side: Side, rank: Rank, filter: impl Filter) {
        let chains =
            self.0.get_or_insert_with(|| [Side::Request, Side::Response].map(Chain::new).into());
        let stages = &mut chains[side as usize].stages;
        let position = stages.partition_point(|stage| stage.rank <= rank);
        stages.insert(position, Stage { rank, filter: Box::new(filter), flush: None });
    }

    /// Those of one type.
    pub fn all<F: Filter>(&mut self, side: Side) -> impl Iterator<Item = &mut F> {
        let stages = self.of(side).into_iter().flat_map(|chain| &mut chain.stages);
        stages.filter_map(|stage| (&mut *stage.filter as &mut dyn Any).downcast_mut())
    }
}

impl Chain {
    pub fn new(side: Side) -> Self {
        Self { side, stages: Vec::new(), input: None, output: None, is_flushed: false }
    }

    /// Begins a body, of which `gathered` has been read already.
    pub fn start(&mut self, gathered: &[u8]) {
        for stage in &mut self.stages {
            stage.flush = None;
            stage.filter.restart();
        }
        self.input = (!gathered.is_empty()).then(|| Event::Data(Buf::copy_from(gathered)));
        (self.output, self.is_flushed) = (None, false);
    }

    /// Moves all that can move now. After [`Flow::Done`], the caller ends the sink's body.
    ///
    /// `source` is told whether it may read; if not, it only says whether it has ended. `observe`
    /// sees the bytes as they are on the client's side of the filters.
    pub fn drive(
        &mut self,
        mut source: impl FnMut(bool) -> Poll<Result<Option<Buf>, Fault>>,
        sink: &mut impl Endpoint,
        mut observe: impl FnMut(&[u8]),
    ) -> Result<Flow, Fault> {
        loop {
            if self.output.is_none() {
                match pull(&mut self.stages, &mut self.input)? {
                    Poll::Pending => return Ok(Flow::Blocked),
                    Poll::Ready(Some(Event::Flush { is_last: true })) => return Ok(Flow::Done),
                    Poll::Ready(Some(Event::Data(data))) => self.output = Some(data),
                    Poll::Ready(_) => {}
                }
            }
            let flow = Flow::toward(sink);
            let has_room = flow == Flow::Starved;
            if let Some(data) = self.output.take_if(|_| has_room) {
                if self.side == Side::Response {
                    observe(&data);
                }
                sink.send_body(data);
                continue;
            } else if self.output.is_some() {
                return Ok(flow);
            }
            let event = match source(has_room)? {
                Poll::Ready(Some(data)) => Event::Data(data),
                Poll::Ready(None) => Event::Flush { is_last: true },
                Poll::Pending if has_room && !self.is_flushed => Event::Flush { is_last: false },
                Poll::Pending => return Ok(flow),
            };
            if let (Event::Data(data), Side::Request) = (&event, self.side) {
                observe(data);
            }
            self.is_flushed = matches!(event, Event::Flush { .. });
            self.input = Some(event);
        }
    }
}

/// What comes out of the last of `stages`; `None` if all of them need input.
fn pull(stages: &mut [Stage], input: &mut Option<Event>) -> Poll<Result<Option<Event>, Fault>> {
    let Some((last, earlier)) = stages.split_last_mut() else {
        return Poll::Ready(Ok(input.take()));
    };
    loop {
        let output = ready!(last.filter.poll_output())?.map(Event::Data);
        if let Some(event) = output.or_else(|| last.flush.take()) {
            return Poll::Ready(Ok(Some(event)));
        }
        match ready!(pull(earlier, input))? {
            None => return Poll::Ready(Ok(None)),
            Some(Event::Data(data)) => last.filter.push(data),
            Some(flush @ Event::Flush { is_last }) => {
                last.filter.flush(is_last);
                last.flush = Some(flush);
            }
        }
    }
}

/// A stream's proxies, for a filter to count on.
pub struct Tally {
    pub frontend: Hold,
    pub backend: Option<Rc<Backend>>,
}

impl Tally {
    pub fn add(&self, stat: Stat, amount: usize) {
        self.frontend.counts.add(stat, amount as u64);
        self.backend.iter().for_each(|backend| backend.counts.add(stat, amount as u64));
    }
}
