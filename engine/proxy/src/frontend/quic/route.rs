//! Where a datagram goes: to a connection here, to another core or process, or to none.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::rc::Rc;
use std::time::Duration;

use ringway_protocols::quic::{Header, Kind, MIN_INITIAL_BYTES};
use ringway_quic::{ID_BYTES, Id, Refusal};
use ringway_runtime::{BufMut, Datagram, now};

use super::{PORTS, Port};
use crate::core::Message;
use crate::stats::Stat;

/// The most stateless resets, version negotiations and refusals of one core in a second.
const MAX_ANSWERS: u32 = 1000;

impl Port {
    /// `cores` share the socket that it came by. `visited` has a bit for each process that has had it.
    #[inline]
    pub(super) fn route(self: &Rc<Self>, datagram: Datagram, cores: &[usize], visited: u16) {
        let Some(header) = Header::parse(&datagram.data, ID_BYTES) else { return self.drop_one() };
        let (id, core) = (Id::parse(header.destination), &self.listener.core);
        let owner = match id.map(|id| id.home()) {
            Some(home)
                if home.slot == self.relay.slot() && usize::from(home.core) < core.count() =>
            {
                home.core.into()
            }
            Some(home) if home.slot != self.relay.slot() && visited == 0 => {
                if self.courier.take(&self.relay, home.slot, &datagram, visited) {
                    return self.listener.count(Stat::QuicForwarded, 1);
                }
                core.index
            }
            // A client keeps its address until its handshake is over.
            None if header.kind != Kind::Short && cores.len() > 1 => {
                let mut hash = DefaultHasher::new();
                datagram.peer.hash(&mut hash);
                cores[hash.finish() as usize % cores.len()]
            }
            _ => core.index,
        };
        if owner == core.index {
            return self.deliver(datagram, visited);
        }
        let (listener, bytes) = (self.listener.state.id, datagram.data.to_vec());
        let Datagram { peer, local, segment_bytes, .. } = datagram;
        let job = Message::Job(Box::new(move |_| {
            let mut data = BufMut::with_capacity(bytes.len());
            data.extend(&bytes);
            if let Some(port) = PORTS.with(|ports| ports.get(listener)) {
                port.deliver(Datagram { data, peer, local, segment_bytes }, visited);
                port.courier.flush(&port.relay);
            }
        }));
        match core.shared.inboxes[owner].send(job) {
            Ok(()) => self.listener.count(Stat::QuicForwarded, 1),
            Err(_) => self.drop_one(),
        }
    }

    /// If it has a connection at all, that is on this core.
    #[inline]
    fn deliver(self: &Rc<Self>, datagram: Datagram, visited: u16) {
        let Some(header) = Header::parse(&datagram.data, ID_BYTES) else { return };
        let find = |id: &Id| self.connections.borrow().get(id).cloned();
        let given = Id::parse(header.destination);
        let mut mailbox = given.as_ref().and_then(find);
        let opens = matches!(header.kind, Kind::Initial { .. } | Kind::EarlyData);
        let first = (opens && mailbox.is_none())
            .then(|| Id::answering(self.home(), header.destination, datagram.peer));
        mailbox = mailbox.or_else(|| find(first.as_ref()?));
        if let Some(mailbox) = mailbox {
            return self.listener.count(Stat::DatagramsDropped, (!mailbox.push(datagram)).into());
        }
        let is_whole = datagram.data.len() >= MIN_INITIAL_BYTES;
        let frontend = self.listener.hold_to_accept();
        let tuning = &frontend.generation.config.global.tune.quic;
        let lowest_port = if tuning.rejects_privileged_ports { 1024 } else { 1 };
        match (header.kind, given, first) {
            _ if datagram.peer.port() < lowest_port || !tuning.listens => self.drop_one(),
            (Kind::Short, Some(id), _) if self.relay.knows_the_end_of(id.home().slot) => {
                let token = || self.keys().reset_token(&id);
                self.answer(&datagram, Stat::QuicResets, || {
                    ringway_quic::reset(token(), datagram.data.len())
                });
            }
            (Kind::OtherVersion, ..) if is_whole => {
                self.answer(&datagram, Stat::QuicNegotiations, || ringway_quic::negotiate(&header));
            }
            (_, _, Some(_))
                if self.entrances.get() == 0
                    && self.courier.pass_on(&self.relay, &datagram, visited) =>
            {
                self.listener.count(Stat::QuicForwarded, 1);
            }
            (Kind::Initial { .. }, _, Some(id)) if is_whole && header.destination.len() >= 8 => {
                match self.entrances.get() {
                    0 => self.refuse(&datagram, &header, Refusal::Refused),
                    _ => self.admit(id, datagram),
                }
            }
            _ => self.drop_one(),
        }
    }

    pub(super) fn refuse(&self, datagram: &Datagram, header: &Header, why: Refusal) {
        self.answer(datagram, Stat::QuicRefusals, || ringway_quic::refuse(header, why));
    }

    pub(super) fn drop_one(&self) {
        self.listener.count(Stat::DatagramsDropped, 1);
    }

    /// Sends what `make` gives, unless there have been too many such answers.
    fn answer(&self, datagram: &Datagram, stat: Stat, make: impl FnOnce() -> Option<Vec<u8>>) {
        let (until, count) = Some(self.answers.get())
            .filter(|&(until, _)| now() < until)
            .unwrap_or((now() + Duration::from_secs(1), 0));
        let Some(packet) = (count < MAX_ANSWERS).then(make).flatten() else {
            return self.drop_one();
        };
        self.answers.set((until, count + 1));
        self.socket.send(&packet, datagram.reply_route());
        self.listener.count(stat, 1);
    }
}
