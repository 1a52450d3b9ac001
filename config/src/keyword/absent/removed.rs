//! Keywords of older releases of HAProxy, each with the form that it has today.

use super::Group;
use super::Scope::{Bind, Global, Proxy, Section};

pub(super) const GROUPS: &[Group] = &[
    Group {
        advice: "Write `http-request replace-path REGEX FORMAT`, `replace-uri`, or \
                 `replace-header NAME REGEX FORMAT`.",
        lists: &[(Proxy, "reqrep, reqirep")],
    },
    Group {
        advice: "Write `http-response replace-header NAME REGEX FORMAT`, or `set-status CODE`.",
        lists: &[(Proxy, "rsprep, rspirep")],
    },
    Group { advice: "Write `http-request add-header NAME VALUE`.", lists: &[(Proxy, "reqadd")] },
    Group { advice: "Write `http-response add-header NAME VALUE`.", lists: &[(Proxy, "rspadd")] },
    Group { advice: "Write `http-request del-header NAME`.", lists: &[(Proxy, "reqdel, reqidel")] },
    Group {
        advice: "Write `http-response del-header NAME`.",
        lists: &[(Proxy, "rspdel, rspidel")],
    },
    Group {
        advice: "Write `http-request deny if CONDITION`.",
        lists: &[(Proxy, "block, reqdeny, reqideny")],
    },
    Group {
        advice: "Write `http-response deny if CONDITION`.",
        lists: &[(Proxy, "rspdeny, rspideny")],
    },
    Group {
        advice: "Write `http-request allow if CONDITION`.",
        lists: &[(Proxy, "reqallow, reqiallow, reqpass, reqipass")],
    },
    Group {
        advice: "Write `http-request tarpit if CONDITION`.",
        lists: &[(Proxy, "reqtarpit, reqitarpit")],
    },
    Group {
        advice: "Write `use_backend NAME if CONDITION`.",
        lists: &[(Proxy, "reqsetbe, reqisetbe")],
    },
    Group {
        advice: "Write `nbthread N`: one process runs a thread on each CPU.",
        lists: &[(Global, "nbproc")],
    },
    Group {
        advice: "Write `thread N` on each `bind`.",
        lists: &[(Global, "stats bind-process"), (Proxy, "bind-process"), (Bind, "process")],
    },
    Group {
        advice: "Write `timeout client TIME`.",
        lists: &[(Proxy, "clitimeout, timeout clitimeout")],
    },
    Group {
        advice: "Write `timeout connect TIME`.",
        lists: &[(Proxy, "contimeout, timeout contimeout")],
    },
    Group {
        advice: "Write `timeout server TIME`.",
        lists: &[(Proxy, "srvtimeout, timeout srvtimeout")],
    },
    Group { advice: "Write `option redispatch`.", lists: &[(Proxy, "redisp, redispatch")] },
    Group { advice: "Write `option httpclose`.", lists: &[(Proxy, "option forceclose")] },
    Group {
        advice: "Write `http-request return status 200 if { src NETWORK }`, or use \
                 `monitor-uri`.",
        lists: &[(Proxy, "mode health, monitor-net")],
    },
    Group {
        advice: "Write `http-request set-dst url_ip`, `set-dst-port url_port` and `server NAME \
                 0.0.0.0:0`.",
        lists: &[(Proxy, "option http_proxy")],
    },
    Group {
        advice: "Route on the cookie with `use-server NAME if { req.cook(NAME) VALUE }`.",
        lists: &[(Proxy, "appsession")],
    },
    Group {
        advice: "Leave it out: every message is parsed, and buffers have one size.",
        lists: &[(Global, "tune.chksize"), (Proxy, "option http-tunnel, option http-use-htx")],
    },
    Group {
        advice: "Write `hard-stop-after TIME` in the global section.",
        lists: &[(Proxy, "grace")],
    },
    Group { advice: "Run with `-d`.", lists: &[(Global, "debug")] },
    Group { advice: "Let the service manager start the program.", lists: &[(Section, "program")] },
];
