//! The limits of a connection, from the `tune.*` keywords.

use ringway_config::Tune;
use ringway_protocols::h2::frame::{DEFAULT_MAX_BYTES, MAX_31_BITS};
use ringway_protocols::h2::{Config, Role};

/// The most streams on one connection, whatever the configuration says.
pub(super) const MAX_STREAMS: u32 = 1 << 16;
/// Unless it is set, the receive buffer is this many times `tune.bufsize`.
const USUAL_BUFFERS: u32 = 100;
/// The most resets that are read before the streams that they end have had time to go.
const MAX_RESETS_AT_ONCE: u32 = 32;

/// How much input is read before other tasks get to run.
#[derive(Clone, Copy)]
pub(super) struct Batch {
    pub frames: u32,
    pub resets: u32,
}

pub(super) fn settings(tune: &Tune, role: Role) -> (Config, Batch) {
    let (common, bufsize) = (&tune.h2, tune.bufsize as u32);
    let side = if role == Role::Server { &common.frontend } else { &common.backend };
    let max_streams = match side.max_streams.unwrap_or(common.max_streams) {
        0 => MAX_STREAMS,
        limit => limit.min(MAX_STREAMS),
    };
    let usual_buffer = bufsize.saturating_mul(USUAL_BUFFERS);
    let max_frame = common.max_frame_size.unwrap_or(bufsize).min(bufsize);
    let config = Config {
        max_streams,
        initial_window: side.initial_window.or(common.initial_window).unwrap_or(bufsize),
        receive_buffer: side.receive_buffer.unwrap_or(usual_buffer).min(MAX_31_BITS),
        header_table_bytes: common.header_table_size,
        max_frame_bytes: max_frame.clamp(DEFAULT_MAX_BYTES, (1 << 24) - 1),
        extended_connect: !common.hides_websocket,
        glitch_limit: side.glitches_threshold,
        limits: ringway_rules::head_limits(tune),
    };
    let resets = common.max_resets_at_once.unwrap_or(u32::MAX).min(MAX_RESETS_AT_ONCE);
    let frames = side.max_frames_at_once.unwrap_or(u32::MAX);
    (config, Batch { frames, resets: resets.min(max_streams) })
}
