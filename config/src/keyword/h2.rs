//! HTTP/2, and the choice of a connection's protocol.

use super::args::set;
use super::declaration::{CLIENT_SIDE, COUNT, names};
use super::{Keyword, Value};
use crate::{Http2Errors, Protocol};

const PROTOCOLS: [(&str, Protocol); 4] = [
    ("h1", Protocol::Http1),
    ("h2", Protocol::Http2),
    ("quic", Protocol::Quic),
    ("none", Protocol::Bytes),
];
const PROTOCOL: Value = Value::Choice(&names(&PROTOCOLS));

pub(super) const SERVER_PROTOCOLS: [(&str, Protocol); 5] =
    [PROTOCOLS[0], PROTOCOLS[1], PROTOCOLS[2], ("fcgi", Protocol::Fcgi), PROTOCOLS[3]];

const WEBSOCKET: [(&str, Option<Protocol>); 3] =
    [("auto", None), ("h1", Some(Protocol::Http1)), ("h2", Some(Protocol::Http2))];

const ERRORS: [(&str, Http2Errors); 3] = [
    ("none", Http2Errors::None),
    ("connection", Http2Errors::Connection),
    ("stream", Http2Errors::Stream),
];

const BYTES: Value = Value::Size(0, i32::MAX as i64);
const IDLE_PING: &str = "Send PING on an HTTP/2 or QUIC connection that is idle this long, and close it if the next is due first.";

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::bind("proto", PROTOCOL, "Speak only this protocol, whatever ALPN or a client's first bytes say. `none` is for TCP mode.", |bind, args| set(&mut bind.mux.protocol, args.choice(&PROTOCOLS))),
    Keyword::bind("idle-ping", Value::Time, IDLE_PING, |bind, args| set(&mut bind.mux.idle_ping, args.timeout())),
    Keyword::server("proto", Value::Choice(&names(&SERVER_PROTOCOLS)), "Speak this protocol. Unset, it is HTTP/2 where ALPN agrees on that. `none` is for TCP mode.", |server, args| set(&mut server.mux.protocol, args.choice(&SERVER_PROTOCOLS))),
    Keyword::server("idle-ping", Value::Time, IDLE_PING, |server, args| set(&mut server.mux.idle_ping, args.timeout())),
    Keyword::server("check-proto", Value::Choice(&names(&SERVER_PROTOCOLS)), "Replaces `proto` for HTTP checks.", |server, args| set(&mut server.check.protocol, args.choice(&SERVER_PROTOCOLS))),
    Keyword::server("ws", Value::Choice(&names(&WEBSOCKET)), "The protocol for WebSocket. `auto` prefers HTTP/1.1 where `alpn` has it, or the server's HTTP/2 cannot.", |server, args| set(&mut server.websocket, args.choice(&WEBSOCKET))).default("auto"),
    Keyword::proxy("option disable-h2-upgrade", CLIENT_SIDE, Value::Flag, "Answer the HTTP/2 preface with 405, unless ALPN or `proto` has chosen HTTP/2.", |proxy, args| set(&mut proxy.frontend.disables_h2_upgrade, args.flag())),
    Keyword::global("h2-workaround-bogus-websocket-clients", Value::Flag, "Do not offer WebSocket over HTTP/2, so that clients use HTTP/1.1 for it.", |global, args| set(&mut global.tune.h2.hides_websocket, args.flag())),
    Keyword::global("tune.h2.header-table-size", Value::Integer(0, 65_536), "The bytes of the table that a peer may compress fields with.", |global, args| set(&mut global.tune.h2.header_table_size, args.number::<u32>())).default("4096"),
    Keyword::global("tune.h2.initial-window-size", COUNT, "The body bytes that any stream may have in flight. Unset or 0, it is `tune.bufsize`.", |global, args| set(&mut global.tune.h2.initial_window, args.limit(0))),
    Keyword::global("tune.h2.log-errors", Value::Choice(&names(&ERRORS)), "Which of a client's HTTP/2 errors are logged: none, those that end its connection, or all.", |global, args| set(&mut global.tune.h2.log_errors, args.choice(&ERRORS))).default("stream"),
    Keyword::global("tune.h2.max-concurrent-streams", COUNT, "The most streams at once on a connection. 0, and any number above 65,536, is 65,536.", |global, args| set(&mut global.tune.h2.max_streams, args.number::<u32>())).default("100"),
    Keyword::global("tune.h2.max-frame-size", Value::Integer(16_384, (1 << 24) - 1), "The largest frame that a peer may send. `tune.bufsize` bounds it, down to 16,384.", |global, args| set(&mut global.tune.h2.max_frame_size, args.limit(0))),
    Keyword::global("tune.h2.fe.glitches-threshold", COUNT, "End a client connection at this many glitches, and drain it at three quarters; 0 is never.", |global, args| set(&mut global.tune.h2.frontend.glitches_threshold, args.limit(0))).default("0"),
    Keyword::global("tune.h2.fe.initial-window-size", COUNT, "Replaces `tune.h2.initial-window-size` on client connections.", |global, args| set(&mut global.tune.h2.frontend.initial_window, args.limit(0))),
    Keyword::global("tune.h2.fe.max-concurrent-streams", COUNT, "Replaces `tune.h2.max-concurrent-streams` on client connections.", |global, args| set(&mut global.tune.h2.frontend.max_streams, args.limit(0))),
    Keyword::global("tune.h2.fe.max-frames-at-once", COUNT, "Let other tasks run after this many frames from a client; 0 is no limit.", |global, args| set(&mut global.tune.h2.frontend.max_frames_at_once, args.limit(0))).default("0"),
    Keyword::global("tune.h2.fe.rxbuf", BYTES, "The memory that a client connection's streams share to widen their windows. Unset, it is 100 times `tune.bufsize`.", |global, args| set(&mut global.tune.h2.frontend.receive_buffer, args.limit(0))),
    Keyword::global("tune.h2.fe.max-rst-at-once", COUNT, "Let other tasks run after this many resets from a client. 0, and any number above 32, is 32.", |global, args| set(&mut global.tune.h2.max_resets_at_once, args.limit(0))).default("0"),
    Keyword::global("tune.h2.fe.max-total-streams", COUNT, "Ask a client to reconnect after this many streams; 0 is never.", |global, args| set(&mut global.tune.h2.max_total_streams, args.limit(0))).default("0"),
    Keyword::global("tune.h2.be.glitches-threshold", COUNT, "End a server connection at this many glitches, and drain it at three quarters; 0 is never.", |global, args| set(&mut global.tune.h2.backend.glitches_threshold, args.limit(0))).default("0"),
    Keyword::global("tune.h2.be.initial-window-size", COUNT, "Replaces `tune.h2.initial-window-size` on server connections.", |global, args| set(&mut global.tune.h2.backend.initial_window, args.limit(0))),
    Keyword::global("tune.h2.be.max-concurrent-streams", COUNT, "Replaces `tune.h2.max-concurrent-streams` on server connections.", |global, args| set(&mut global.tune.h2.backend.max_streams, args.limit(0))),
    Keyword::global("tune.h2.be.max-frames-at-once", COUNT, "Let other tasks run after this many frames from a server; 0 is no limit.", |global, args| set(&mut global.tune.h2.backend.max_frames_at_once, args.limit(0))).default("0"),
    Keyword::global("tune.h2.be.rxbuf", BYTES, "The memory that a server connection's streams share to widen their windows. Unset, it is 100 times `tune.bufsize`.", |global, args| set(&mut global.tune.h2.backend.receive_buffer, args.limit(0))),
];
