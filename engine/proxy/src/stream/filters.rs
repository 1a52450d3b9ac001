//! Giving a stream the filters that its proxies and rules call for.

use ringway_config::{Algorithm, Compressing, Compression};
use ringway_content::coding::{self, Encoder};
use ringway_rules::{Rank, Side};
use ringway_tables::Rate;

use super::Stream;
use crate::filter::{Compressor, Meter, Tally, Throttle, can_afford, has_room_for};
use crate::mux::Client;
use crate::stats::Stat;

/// What the client would like its response in: best, and best among those that need no memory.
pub type Codings = [Option<Algorithm>; 2];

/// One direction's settings. Each is the backend's, or else the frontend's.
struct Settings<'s> {
    rank: Rank,
    algorithms: &'s [Algorithm],
    types: &'s [String],
    min_bytes: u64,
}

impl<'s> Stream<'s> {
    /// Takes up the limits that rules have set.
    #[inline]
    pub(super) fn follow_bandwidths(&mut self) {
        let txn = &mut self.workspace.txn;
        for &settings in txn.directives.iter().flat_map(|directives| &directives.bandwidths) {
            let meter = match settings.period_ms {
                Some(period_ms) => Some(Meter::Own(Rate::default(), period_ms)),
                None => txn.tracking.get_mut().seat(settings.number).cloned().map(Meter::Shared),
            };
            let Some(meter) = meter else { continue };
            let is_it = |own: &&mut Throttle| own.settings.number == settings.number;
            let known = self.filters.all(settings.side).find(is_it);
            match known {
                Some(own) if own.settings.period_ms == settings.period_ms => {
                    own.settings = settings
                }
                Some(own) => (own.settings, own.meter) = (settings, meter),
                None => {
                    self.filters.add(settings.side, settings.rank, Throttle::new(settings, meter))
                }
            }
        }
    }

    #[inline]
    fn compresses(&self, side: Side) -> bool {
        self.session.frontend.compression[side as usize].is_some()
            || self.backend.is_some_and(|backend| backend.compression[side as usize].is_some())
    }

    /// Notes what the client accepts, once the request's rules have run.
    #[inline]
    pub(super) fn choose_codings(&mut self) {
        let request = &self.workspace.txn.request.head;
        if self.compresses(Side::Response)
            && let Some(settings) = self.compression(Side::Response)
            && coding::may_compress_for(request)
        {
            let level = self.session.frontend.generation.config.global.compression.level;
            let offered = settings.algorithms.iter().copied();
            let light = offered.clone().filter(|&each| !Encoder::has_state(each, level));
            self.codings = [coding::choose(request, offered), coding::choose(request, light)];
        }
    }

    /// Makes the request what a server is to get.
    #[inline]
    pub(super) fn filter_request(&mut self) {
        if self.compresses(Side::Response)
            && self.compressors(Side::Response).any(|(_, own)| own.offloads)
        {
            self.workspace.txn.request.head.remove("accept-encoding");
        }
        if self.compresses(Side::Request)
            && !self.workspace.txn.request.head.upgrade
            // FastCGI states the length of a body before the body.
            && self.backend.is_none_or(|backend| backend.config().fcgi_app.is_none())
            && let Some(settings) = self.compression(Side::Request)
        {
            self.compress(Side::Request, &settings, [settings.algorithms.first().copied(), None]);
        }
    }

    /// Sends the head of a response whose body is then pumped through the filters.
    #[inline]
    pub(super) fn send_filtered_response(&mut self, client: &mut impl Client) {
        if self.codings[0].is_some() || self.miss.is_some() {
            self.filter_response();
        }
        self.add_script_filters(client, Side::Response);
        if let Some(chain) = self.filters.of(Side::Response) {
            let gathered = &mut self.workspace.txn.response.data;
            chain.start(gathered);
            gathered.clear();
        }
        self.send_response(client);
    }

    fn filter_response(&mut self) {
        let txn = &mut self.workspace.txn;
        let response = &mut txn.response.head;
        if self.codings[0].is_some() && response.status() == 304 {
            // Without room for them, it is still a 304.
            let _ = coding::mark_unchanged(&txn.request.head, response);
        }
        let is_fit = self.codings[0].is_some() && (200..=203).contains(&response.status());
        let compressed =
            is_fit.then(|| self.compression(Side::Response)).flatten().and_then(|settings| {
                Some((settings.rank, self.compress(Side::Response, &settings, self.codings)?))
            });
        if let Some((_, algorithm)) = compressed {
            self.workspace.txn.facts.compression = Some(algorithm);
            self.count(Stat::Compressed);
        }
        self.start_storing(compressed);
    }

    /// Adds the filter and edits the head, if the message and the limits allow one of `codings`.
    fn compress(&mut self, side: Side, settings: &Settings, codings: Codings) -> Option<Algorithm> {
        let (frontend, head) =
            (self.session.frontend, &mut self.workspace.txn.message_mut(side).head);
        (coding::is_compressible(head, settings.types, settings.min_bytes) && can_afford(frontend))
            .then_some(())?;
        let algorithm = codings.into_iter().flatten().find(|&each| has_room_for(each, frontend))?;
        coding::mark(head, algorithm, side == Side::Response).ok()?;
        self.filters.add(side, settings.rank, Compressor::new(algorithm, self.tally()));
        Some(algorithm)
    }

    /// The backend's lines and then the frontend's, where each has the filter.
    fn compressors(
        &self,
        side: Side,
    ) -> impl Iterator<Item = (Rank, &'s Compression)> + Clone + use<'s> {
        let (frontend, backend) = self.proxies();
        let of_backend = backend.map(|backend| (backend.compression, &backend.config().http));
        let both = of_backend.into_iter().chain([(frontend.compression, &frontend.config().http)]);
        both.filter_map(move |(ranks, http)| ranks[side as usize].zip(http.compression.as_deref()))
    }

    fn compression(&self, side: Side) -> Option<Settings<'s>> {
        let of_side = move |(rank, own): (Rank, &'s Compression)| -> (Rank, &'s Compressing) {
            (rank, if side == Side::Request { &own.request } else { &own.response })
        };
        let both = self.compressors(side).map(of_side);
        let (rank, chosen) = both.clone().find(|(_, own)| !own.algorithms.is_empty())?;
        let types = both.clone().map(|(_, own)| &own.types[..]).find(|types| !types.is_empty());
        Some(Settings {
            rank,
            algorithms: &chosen.algorithms,
            types: types.unwrap_or_default(),
            min_bytes: both.clone().find_map(|(_, own)| own.min_bytes).unwrap_or(0),
        })
    }

    pub(super) fn tally(&self) -> Tally {
        Tally { frontend: self.session.frontend.clone(), backend: self.backend.cloned() }
    }

    /// Adds one for the frontend and the backend.
    #[inline]
    pub(super) fn count(&self, stat: Stat) {
        self.session.frontend.counts.increment(stat);
        self.backend.iter().for_each(|backend| backend.counts.increment(stat));
    }
}
