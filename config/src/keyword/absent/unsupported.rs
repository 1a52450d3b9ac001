//! Keywords that would change traffic or security, and that Ringway does not carry out.

use super::Group;
use super::Scope::{Bind, Global, Proxy, Server};

pub(super) const GROUPS: &[Group] = &[
    Group {
        advice: "Name certificates with `ssl-f-use`, or with `crt` on each `bind`.",
        lists: &[(Proxy, "crt")],
    },
    Group {
        advice: "Take the key's passphrase off with `openssl pkey`, and let only root read the file.",
        lists: &[(Global, "ssl-passphrase-cmd"), (Bind, "ca-sign-pass")],
    },
    Group {
        advice: "Ringway speaks TLS 1.2 and 1.3 with ALPN, at OpenSSL's security level 2, and \
                 never renegotiates.",
        lists: &[
            (Global, "ssl-provider, ssl-security-level"),
            (Bind, "ech, force-sslv3, force-tlsv10, force-tlsv11, npn"),
            (Server, "force-sslv3, force-tlsv10, force-tlsv11, npn, renegotiate"),
        ],
    },
    Group {
        advice: "Glitches end an HTTP/2 connection at its threshold whatever the load, and HTTP/1 \
                 tolerates none. See `tune.h2.fe.glitches-threshold`.",
        lists: &[(
            Global,
            "tune.glitches.kill.cpu-usage, tune.h1.be.glitches-threshold, \
             tune.h1.fe.glitches-threshold",
        )],
    },
    Group {
        advice: "Pass the client's address with the PROXY protocol or `option forwardfor`.",
        lists: &[(Bind, "accept-netscaler-cip")],
    },
    Group {
        advice: "Ringway connects to each `server`, with a plain TCP handshake.",
        lists: &[(Server, "no-tfo, tfo"), (Bind, "tcp-ss")],
    },
    Group {
        advice: "Ringway applies HTTP/1's rules strictly, and has no switch for this.",
        lists: &[
            (
                Global,
                "h1-accept-payload-with-any-method, h1-case-adjust, h1-case-adjust-file, \
                 h1-do-not-close-on-insecure-transfer-encoding",
            ),
            (
                Proxy,
                "option accept-invalid-http-request, option accept-invalid-http-response, \
                 option accept-unsafe-violations-in-http-request, \
                 option accept-unsafe-violations-in-http-response, \
                 option h1-case-adjust-bogus-client, option h1-case-adjust-bogus-server, \
                 option http-use-proxy-header",
            ),
        ],
    },
    Group {
        advice: "Every peer gets every key. Put tables for other peers in a section of their own.",
        lists: &[(super::Scope::Peers, "shards"), (Server, "shard")],
    },
    Group {
        advice: "Limit the load with `maxconn` and `timeout queue`.",
        lists: &[(Global, "fd-hard-limit, strict-limits"), (Proxy, "max-keep-alive-queue")],
    },
    Group {
        advice: "Govern server connections with `http-reuse`, `pool-max-conn` and \
                 `pool-purge-delay`.",
        lists: &[(Proxy, "max-session-srv-conns"), (Server, "max-reuse")],
    },
    Group {
        advice: "Use `show info` on a `stats socket`, or send SIGHUP to print every counter.",
        lists: &[(Bind, "label")],
    },
    Group {
        advice: "Express it with `http-request` and `http-response` rules, maps and variables.",
        lists: &[(Proxy, "mode haterm, option checkcache"), (Server, "redir")],
    },
    Group {
        advice: "Match `req.fhdr(user-agent)` against a map.",
        lists: &[(
            Global,
            "51degrees-allow-unmatched, 51degrees-cache-size, 51degrees-data-file, \
                 51degrees-difference, 51degrees-drift, 51degrees-property-name-list, \
                 51degrees-property-separator, 51degrees-use-performance-graph, \
                 51degrees-use-predictive-graph, deviceatlas-json-file, deviceatlas-log-level, \
                 deviceatlas-properties-cookie, deviceatlas-separator, wurfl-cache-size, \
                 wurfl-data-file, wurfl-information-list, wurfl-information-list-separator, \
                 wurfl-patch-file",
        )],
    },
    Group {
        advice: "Give each `bind` its own path, `mode`, `user` and `group`.",
        lists: &[(Global, "unix-bind")],
    },
    Group {
        advice: "Set the buffers with `tune.rcvbuf.client`, `tune.sndbuf.server` and the like.",
        lists: &[(
            Global,
            "tune.rcvbuf.backend, tune.rcvbuf.frontend, tune.sndbuf.backend, \
                 tune.sndbuf.frontend",
        )],
    },
    Group {
        advice: "Traffic in either direction keeps a connection alive. Set `timeout tunnel` to \
                 suit.",
        lists: &[(Proxy, "option independent-streams")],
    },
    Group {
        advice: "Write `tcp-request connection reject if { src_port lt 1024 }`.",
        lists: &[(Global, "harden.reject-privileged-ports.tcp")],
    },
    Group {
        advice: "Let the service manager set capabilities, priority and core dumps.",
        lists: &[(Global, "set-dumpable, setcap, tune.renice.runtime, tune.renice.startup")],
    },
];
