//! From `tune.quic.*` to quiche's configuration.

use quiche::{Config, CongestionControlAlgorithm};
use ringway_config::{Congestion, QuicOptions, QuicSide, Tune};
use ringway_protocols::h3::ALPN;

/// What crosses any IPv6 path. Larger packets are not tried.
const PACKET_BYTES: usize = 1232;
/// HTTP/3 needs three. A peer may open others, to keep the protocol open to extension.
const ONE_WAY_STREAMS: u64 = 8;
const ONE_WAY_WINDOW: u64 = 16 << 10;
/// The most IDs that are kept of the peer. It is also the most addresses that the peer can have in
/// turn, since quiche forgets no path that has carried data.
const PEER_IDS: u64 = 16;
/// In ms.
const MAX_IDLE: u128 = 1 << 40;

/// The limits of the connections of one bind or server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    pub side: QuicSide,
    /// The most requests that a client may send in all.
    pub total_streams: Option<u32>,
    congestion: Congestion,
    /// The window of a whole connection.
    pub receive_bytes: u64,
    is_server: bool,
}

impl Settings {
    pub fn for_clients(tune: &Tune, options: QuicOptions) -> Self {
        let own = Self::new(tune.quic.frontend, tune, options);
        Self { total_streams: tune.quic.max_total_streams, is_server: true, ..own }
    }

    pub fn for_server(tune: &Tune, options: QuicOptions) -> Self {
        Self::new(tune.quic.backend, tune, options)
    }

    fn new(mut side: QuicSide, tune: &Tune, options: QuicOptions) -> Self {
        side.max_window = options.max_window.unwrap_or(side.max_window);
        let usual = u64::from(side.max_streams) * tune.bufsize as u64;
        let receive_bytes = side.receive_buffer.map_or(usual, u64::from).max(tune.bufsize as u64);
        Self {
            side,
            total_streams: None,
            congestion: options.congestion,
            receive_bytes,
            is_server: false,
        }
    }

    pub(crate) fn apply(&self, config: &mut Config) -> quiche::Result<()> {
        let side = &self.side;
        config.set_application_protos(&[ALPN])?;
        config.set_max_idle_timeout(
            side.idle_timeout.map_or(0, |own| own.as_millis().min(MAX_IDLE) as u64),
        );
        config.set_max_send_udp_payload_size(PACKET_BYTES);
        config.set_active_connection_id_limit(PEER_IDS);
        config.enable_hystart(side.hystart);
        config.enable_pacing(side.paces);
        config.set_cc_algorithm(match self.congestion {
            Congestion::Cubic => CongestionControlAlgorithm::CUBIC,
            Congestion::NewReno => CongestionControlAlgorithm::Reno,
            Congestion::Bbr => CongestionControlAlgorithm::Bbr2Gcongestion,
        });
        let stream_bytes = (self.receive_bytes * u64::from(side.data_ratio)).div_ceil(100);
        config.set_initial_max_data(self.receive_bytes);
        config.set_max_connection_window(self.receive_bytes);
        // A window grows while its stream is read, so one that is not takes little from the others.
        let first_bytes = stream_bytes.min(self.receive_bytes.div_ceil(16).max(16 << 10));
        config.set_initial_max_stream_data_bidi_local(first_bytes);
        config.set_initial_max_stream_data_bidi_remote(first_bytes);
        config.set_max_stream_window(stream_bytes);
        config.set_initial_max_stream_data_uni(ONE_WAY_WINDOW);
        config.set_initial_max_streams_uni(ONE_WAY_STREAMS);
        let streams = side.max_streams.min(self.total_streams.unwrap_or(u32::MAX));
        config.set_initial_max_streams_bidi(if self.is_server { streams.into() } else { 0 });
        Ok(())
    }
}
