//! A core's QUIC connections, for `show quic`.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::{Rc, Weak};

use super::Link;
use crate::engine::QuicSummary;

/// How many are described in one turn, and how many streams of each.
const PAGE: usize = 128;
const MAX_STREAMS: usize = 256;

thread_local! {
    static LINKS: RefCell<BTreeMap<u64, Weak<Link>>> = const { RefCell::new(BTreeMap::new()) };
}

pub(super) fn enter(link: &Rc<Link>) {
    LINKS.with_borrow_mut(|links| links.insert(link.label.0, Rc::downgrade(link)));
}

pub(super) fn leave(link: &Link) {
    LINKS.with_borrow_mut(|links| links.remove(&link.label.0));
}

/// A page of those whose numbers are `start` or more, and where the next begins.
pub fn summaries(start: u64) -> (Vec<QuicSummary>, Option<u64>) {
    LINKS.with_borrow(|links| {
        let mut rest = links.range(start..);
        let page = rest.by_ref().take(PAGE).filter_map(|(_, link)| describe(&*link.upgrade()?));
        (page.collect(), rest.next().map(|(&number, _)| number))
    })
}

fn describe(link: &Link) -> Option<QuicSummary> {
    let state = link.state.borrow();
    let (quic, stats) = (&state.wire.quic, state.wire.quic.stats());
    let (path, theirs) =
        (quic.path_stats().max_by_key(|path| path.active)?, quic.peer_transport_params());
    let streams = state.lanes.iter().take(MAX_STREAMS);
    Some(QuicSummary {
        number: link.label.0,
        name: link.label.1.clone(),
        is_to_server: !quic.is_server(),
        is_established: state.is_established,
        is_closing: state.is_draining || state.ending.is_some(),
        addresses: [path.local_addr, path.peer_addr],
        ids: [quic.source_id().to_vec(), quic.destination_id().to_vec()],
        round_trip: [path.rtt, path.rttvar, path.min_rtt.unwrap_or_default()],
        window: path.cwnd,
        packet_bytes: path.pmtu,
        held_bytes: state.wire.meter.bytes(),
        packets: [stats.recv, stats.sent, stats.lost],
        peer_limits: theirs.map_or([0; 3], |all| {
            [all.max_idle_timeout, all.initial_max_data, all.initial_max_streams_bidi]
        }),
        glitches: state.glitches,
        stream_count: state.lanes.len(),
        streams: streams.map(|(&id, lane)| (id, lane.has_end, lane.outbox.bytes())).collect(),
    })
}
