//! Giving a request its place in a trace, and deciding whether it is sampled.

use std::cell::RefCell;

use rand::rngs::SmallRng;
use rand::{RngCore, SeedableRng};
use ringway_config::{Line, Otel, Parent};
use ringway_protocols::message::Head;
use ringway_protocols::otlp::TraceParent;

use super::{Allowance, Moment};
use crate::expression::Expression;
use crate::{Compiler, Phase, Transaction};

/// W3C has this many bits at the end of a trace's ID be random.
const RANDOM_BITS: u32 = 56;

thread_local! {
    /// IDs must be unique, not secret. With 256 bits of state, no two cores of a fleet draw the same run.
    static IDS: RefCell<SmallRng> = RefCell::new(SmallRng::from_rng(&mut rand::rng()));
}

/// The settings of OpenTelemetry, compiled.
pub struct Tracer {
    parent: Parent,
    /// A trace is sampled if its random bits reach this, so all nodes with one ratio agree on it.
    threshold: u64,
    rate: Option<u32>,
    allowance: Allowance,
    pub(super) attributes: Vec<(String, Expression)>,
    pub(super) value_bytes: usize,
}

/// A request's span.
#[derive(Clone, Copy)]
pub struct SpanIds {
    pub own: TraceParent,
    /// The client's span, or 0.
    pub parent: u64,
}

impl Tracer {
    /// Compiles the attributes even if there is no endpoint, so that their faults are found.
    pub(crate) fn compile(compiler: &mut Compiler, settings: &Otel) -> Option<Self> {
        let needs = compiler.needs;
        let attribute = |line: &Line| {
            compiler.enter(line, Phase::Log);
            let expression = compiler.word(&line.words[1], Expression::parse);
            Some((line.words[0].text.clone(), compiler.problems.check(expression)?))
        };
        let attributes = settings.attributes.iter().filter_map(attribute).collect();
        if settings.endpoint.is_none() {
            compiler.needs = needs;
            return None;
        }
        let all = 1u64 << RANDOM_BITS;
        Some(Self {
            parent: settings.parent.unwrap_or_default(),
            threshold: all - (settings.ratio.unwrap_or(1.0) * all as f64) as u64,
            rate: settings.rate,
            allowance: Allowance::default(),
            attributes,
            value_bytes: settings.value_bytes(),
        })
    }

    /// Gives the request its span, and names that in its `traceparent`. Says whether it is sampled.
    #[inline(never)]
    pub fn begin(&self, txn: &mut Transaction, now: u64) -> bool {
        let (head, [high, low, span]) = (&mut txn.request.head, draw());
        let (has_field, parent) = read_parent(head);
        let parent = parent.filter(|_| self.parent != Parent::Ignore);
        let followed = parent.filter(|_| self.parent == Parent::Follow);
        let trace = parent.map_or(u128::from(high) << 64 | u128::from(low), |parent| parent.trace);
        let is_drawn = || trace as u64 & ((1 << RANDOM_BITS) - 1) >= self.threshold;
        let is_sampled = followed.map_or_else(is_drawn, |parent| parent.is_sampled())
            && self.rate.is_none_or(|limit| self.allowance.take(limit, now));
        let flags = parent.map_or(0, |parent| parent.flags & TraceParent::RANDOM);
        let own = TraceParent { trace, span, flags: flags | u8::from(is_sampled) };
        txn.span = Some(SpanIds { own, parent: parent.map_or(0, |parent| parent.span) });
        // Where this hop is left out, the server's spans are children of the client's.
        if followed.is_some() && !is_sampled {
            return false;
        }
        if has_field {
            head.retain(|name, _| {
                name != b"traceparent" && (parent.is_some() || name != b"tracestate")
            });
        }
        // A head that has no room goes on without the field.
        let _ = own.append_to(head);
        is_sampled
    }
}

/// Whether `head` has any field of the trace context, and its parent. Two parents are none.
#[inline]
fn read_parent(head: &Head) -> (bool, Option<TraceParent>) {
    let (mut has_field, mut parents, mut parent) = (false, 0, None);
    for (name, value) in head.fields() {
        has_field |= name == b"tracestate";
        if name == TraceParent::NAME.as_bytes() {
            (has_field, parents, parent) = (true, parents + 1, TraceParent::parse(value));
        }
    }
    (has_field, parent.filter(|_| parents == 1))
}

impl Transaction {
    /// Notes that the request is about to be sent. If it is sampled, this attempt becomes the parent in
    /// its `traceparent`, unless a rule has changed or removed that.
    pub fn begin_attempt(&mut self, now: u64) {
        let Some(SpanIds { own, .. }) = self.span.filter(|span| span.own.is_sampled()) else {
            return self.note(Moment::Sending(0), now);
        };
        let (head, span) = (&mut self.request.head, new_span_id());
        if read_parent(head)
            .1
            .is_some_and(|named| (named.trace, named.flags) == (own.trace, own.flags))
        {
            let _ = head.set(TraceParent::NAME, TraceParent { span, ..own }.to_bytes());
        }
        self.note(Moment::Sending(span), now);
    }
}

pub(super) fn new_span_id() -> u64 {
    draw::<1>()[0]
}

/// None of them is 0.
#[inline]
fn draw<const N: usize>() -> [u64; N] {
    IDS.with_borrow_mut(|random| [(); N].map(|()| random.next_u64().max(1)))
}
