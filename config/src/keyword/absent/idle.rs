//! Knobs of HAProxy's and OpenSSL's internals, which Ringway does not have.

use super::Group;
use super::Scope::{Bind, Global, Proxy, Server};

pub(super) const GROUPS: &[Group] = &[
    Group {
        advice: "Each data core has one ring, and no other poller or scheduler.",
        lists: &[
            (
                Global,
                "busy-polling, noepoll, noevports, nokqueue, nopoll, tune.epoll.mask-events X, \
                 tune.events.max-events-at-once X, tune.fd.edge-triggered X, \
                 tune.max-rules-at-once X, tune.maxpollevents X, \
                 tune.runqueue-depth X, tune.sched.low-latency X, tune.recv_enough X, \
                 tune.idletimer X, tune.ring.queues X, tune.streams-elasticity X",
            ),
            (Bind, "nice X"),
        ],
    },
    Group {
        advice: "Ringway forwards the same way with or without them.",
        lists: &[
            (
                Global,
                "tune.disable-fast-forward, tune.disable-zero-copy-forwarding, \
                 tune.applet.zero-copy-forwarding X, \
                 tune.h1.zero-copy-fwd-recv X, tune.h1.zero-copy-fwd-send X, \
                 tune.h2.zero-copy-fwd-send X, tune.pt.zero-copy-forwarding X, \
                 tune.quic.zero-copy-fwd-send X",
            ),
            (Proxy, "option http-no-delay, option tcp-smart-connect"),
        ],
    },
    Group {
        advice: "Ringway has its own buffers, pools and pattern indexes.",
        lists: &[
            (
                Global,
                "prealloc-fd, quick-exit, tune.defaults.purge ..., \
                 tune.buffers.limit X, tune.buffers.reserve X, tune.bufsize.small X, \
                 tune.memory.hot-size X, tune.pattern.cache-size X, tune.pool-high-fd-ratio X, \
                 tune.pool-low-fd-ratio X, tune.zlib.memlevel X, \
                 tune.zlib.windowsize X",
            ),
            (Proxy, "option use-small-buffers ..."),
        ],
    },
    Group {
        advice: "Ringway does not warn of what HAProxy calls deprecated.",
        lists: &[(Global, "expose-deprecated-directives")],
    },
    Group {
        advice: "QUIC's losses are found as RFC 9002 says, and each core has one socket for all its connections.",
        lists: &[
            (
                Global,
                "limited-quic, tune.quic.be.cc.cubic-min-losses X, tune.quic.be.cc.max-frame-loss X, \
                 tune.quic.be.cc.reorder-ratio X, tune.quic.cc.cubic.min-losses X, \
                 tune.quic.fe.cc.cubic-min-losses X, tune.quic.fe.cc.max-frame-loss X, \
                 tune.quic.fe.cc.reorder-ratio X, tune.quic.fe.sock-per-conn X, \
                 tune.quic.max-frame-loss X, tune.quic.reorder-ratio X, tune.quic.socket-owner X",
            ),
            (Bind, "quic-socket X"),
        ],
    },
    Group {
        advice: "Bytes are counted when a stream ends.",
        lists: &[(Proxy, "option contstats")],
    },
    Group {
        advice: "Names are always looked up with `getaddrinfo`.",
        lists: &[(Global, "nogetaddrinfo")],
    },
    Group {
        advice: "They serve the debugging of HAProxy itself.",
        lists: &[(
            Global,
            "anonkey X, debug.counters X, force-cfg-parser-pause X, profiling.memory X, \
                 stress-level X, tune.fail-alloc X",
        )],
    },
    Group {
        advice: "Ringway does not use OpenSSL.",
        lists: &[
            (
                Global,
                "noktls, ssl-mode-async, ssl-engine ..., tune.ssl.force-private-cache, \
                 ssl-dh-param-file X, ssl-propquery X, ssl-provider-path X, \
                 tune.ssl.default-dh-param X, \
                 tune.ssl.certificate-compression X",
            ),
            (Bind, "ktls X"),
            (Server, "ktls X, no-renegotiate"),
        ],
    },
];
