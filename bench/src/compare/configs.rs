//! One set-up in each proxy's language: one thread, no logs, server connections kept and shared, the
//! same timeouts, no cap on a connection's requests, nothing on disk. All else is the proxy's default.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use super::workload::{Mode, Rules};

const CONNECT_TIMEOUT: &str = "5s";
/// Longer than any run that holds connections idle.
const IDLE_TIMEOUT: &str = "1h";
const NGINX_STREAM_MODULE: &str = "/usr/lib/nginx/modules/ngx_stream_module.so";

/// The host that requests name when there are rules.
pub(super) const HOST: &str = "shop.test";
/// The path and the other fields that [`TYPICAL_RULES`] work on.
pub(super) const TYPICAL_PATH: &str = "/api/v1/items";
pub(super) const TYPICAL_FIELDS: [(&str, &str); 3] = [
    ("user-agent", "ringway-compare"),
    ("cookie", "theme=dark; session=4f7b0a69c8ck8sx8; lang=en"),
    ("x-debug", "1"),
];
const TYPICAL_RULES: &str = r"    log stdout format raw local0
    option httplog
    acl shop hdr(host) -i shop.test www.shop.test
    acl api path_beg /api/
    acl signed_in req.cook(session) -m found
    http-request deny if { path_beg /admin /.git } !{ src 10.0.0.0/8 }
    http-request redirect prefix https://shop.test code 301 if { hdr(host) -i old.shop.test }
    http-request deny deny_status 401 if api !signed_in
    http-request set-header x-forwarded-for %[src]
    http-request set-header x-forwarded-proto http
    http-request del-header x-debug
    http-request replace-path ^/api/v1/(.*) /api/v2/\1 if api
    http-response set-header x-frame-options DENY
    use_backend back if { path_end .css .js .png }
    use_backend api if shop api
";

const TRACKING_RULES: &str = "    http-request track-sc0 rand(100000) table addresses
    http-request track-sc1 rand(100000) table users
    http-request track-sc2 rand(100000) table paths
    http-request deny if { sc_http_req_rate(0) gt 1000 } || { sc_conn_cur(1) gt 1000 }
    http-request deny if { sc_http_err_rate(2) gt 1000 }
";
const TABLES: &str = "backend addresses
    stick-table type ip size 200k expire 10m store http_req_rate(10s)
backend users
    stick-table type string size 200k expire 10m store conn_cur,http_req_cnt
backend paths
    stick-table type integer size 200k expire 10m store http_req_rate(10s),http_err_rate(10s)
";

const CACHE_RULES: &str = "    http-request cache-use small
    http-response cache-store small
";
const CACHE: &str = "cache small
    total-max-size 16
    max-age 86400
";

/// The file that holds [`SCRIPT`], beside the configuration.
pub(super) const SCRIPT_FILE: &str = "header.lua";
pub(super) const SCRIPT: &str = r#"core.register_action("tag", { "http-req" }, function(txn)
    txn.http:req_set_header("x-tag", "lua")
end)
"#;

const SCRIPT_RULES: &str = "    http-request lua.tag
    use_backend api if { req.hdr(x-tag) -m found }
";

/// What differs from one start of a proxy to the next.
pub(super) struct Settings {
    pub mode: Mode,
    pub rules: Rules,
    pub listen: SocketAddr,
    pub origin: SocketAddr,
    /// With one, the proxy takes TLS, and offers HTTP/2.
    pub certificate: Option<PathBuf>,
    /// The most client connections.
    pub maxconn: u32,
    pub http3: bool,
    /// In UDP: whether a flow ends with its first answer.
    pub answers_once: bool,
}

pub(super) fn ringway(
    &Settings { mode, listen, origin, maxconn, answers_once, .. }: &Settings,
) -> String {
    let (mode, reuse) = match mode {
        Mode::Http => ("http", "http-reuse = \"always\""),
        Mode::Tcp => ("tcp", ""),
        Mode::Udp => ("udp", if answers_once { "udp-responses = 1" } else { "" }),
    };
    format!(
        r#"[global]
nbthread = 1
maxconn = {maxconn}

[defaults]
mode = "{mode}"
timeout = {{ connect = "{CONNECT_TIMEOUT}", client = "{IDLE_TIMEOUT}", server = "{IDLE_TIMEOUT}" }}

[frontend.front]
bind = ["{listen}"]
default-backend = "back"

[backend.back]
{reuse}
server.origin = "{origin}"
"#
    )
}

pub(super) fn haproxy(
    &Settings { mode, rules, listen, origin, maxconn, ref certificate, http3, .. }: &Settings,
    count: u32,
    folder: &Path,
) -> String {
    let (mode, reuse) = match mode {
        Mode::Http => ("http", "http-reuse always"),
        Mode::Tcp => ("tcp", ""),
        Mode::Udp => ("udp", ""),
    };
    let http3 = if http3 { " http3" } else { "" };
    let tls = certificate
        .as_ref()
        .map(|path| format!(" ssl crt {path:?} alpn h2,http/1.1{http3}"))
        .unwrap_or_default();
    let backend = |name: &str| format!("backend {name}\n    {reuse}\n    server origin {origin}\n");
    let script = match rules {
        Rules::Lua => format!("    lua-load-per-thread {:?}\n", folder.join(SCRIPT_FILE)),
        _ => String::new(),
    };
    // With rules, the default backend has no server, so a request that they miss voids the run.
    let (rules, backends) = match rules {
        Rules::None => (String::new(), backend("back")),
        Rules::Typical => (TYPICAL_RULES.to_owned(), backend("api") + "backend back\n"),
        Rules::Lua => (SCRIPT_RULES.to_owned(), backend("api") + "backend back\n"),
        Rules::Tables => (TRACKING_RULES.to_owned(), backend("back") + TABLES),
        Rules::Cache => (String::new(), backend("back") + CACHE_RULES + CACHE),
        Rules::Gzip => ("    compression algo gzip\n".to_owned(), backend("back")),
        Rules::Spans if count == 0 => (String::new(), backend("back")),
        Rules::Spans => {
            let otel = format!("otel.endpoint http://{origin}\n    otel.sample-ratio {count}%");
            (String::new(), format!("{}global\n    {otel}\n", backend("back")))
        }
        Rules::Servers(lines) => {
            let others = (2..=count).map(|number| format!("    server s{number} {origin}\n"));
            (
                String::new(),
                others.fold(format!("{}    {lines}\n", backend("back")), |all, line| all + &line),
            )
        }
        Rules::Hosts => {
            let host = |number| {
                if number == count { HOST.to_owned() } else { format!("site-{number}.test") }
            };
            let route = |number| {
                format!("    use_backend b{number} if {{ hdr(host) -i {} }}\n", host(number))
            };
            let backends: String =
                (1..=count).map(|number| backend(&format!("b{number}"))).collect();
            ((1..=count).map(route).collect(), backends + "backend back\n")
        }
    };
    format!(
        "global
    nbthread 1
    maxconn {maxconn}
{script}
defaults
    mode {mode}
    timeout connect {CONNECT_TIMEOUT}
    timeout client {IDLE_TIMEOUT}
    timeout server {IDLE_TIMEOUT}

frontend front
    bind {listen}{tls}
{rules}    default_backend back

{backends}"
    )
}

pub(super) fn nginx(settings: &Settings) -> String {
    // Other builds have the stream module linked in.
    let module = if settings.mode != Mode::Http && Path::new(NGINX_STREAM_MODULE).exists() {
        format!("load_module {NGINX_STREAM_MODULE};")
    } else {
        String::new()
    };
    let service = match settings.mode {
        Mode::Http => nginx_http(settings),
        Mode::Tcp | Mode::Udp => nginx_stream(settings),
    };
    // nginx counts server connections against the same limit.
    let connections = 2 * settings.maxconn;
    format!(
        "{module}
daemon off;
worker_processes 1;
pid nginx.pid;
error_log stderr error;
events {{ worker_connections {connections}; }}
{service}
"
    )
}

fn nginx_http(&Settings { listen, origin, maxconn, ref certificate, .. }: &Settings) -> String {
    let tls = certificate.as_ref().map(|path| {
        format!(" ssl http2; ssl_protocols TLSv1.3; ssl_certificate {path:?}; ssl_certificate_key {path:?}")
    });
    let tls = tls.unwrap_or_default();
    format!(
        r#"http {{
    access_log off;
    client_body_temp_path temp;
    proxy_temp_path temp;
    fastcgi_temp_path temp;
    scgi_temp_path temp;
    uwsgi_temp_path temp;
    keepalive_requests 2000000000;
    keepalive_timeout {IDLE_TIMEOUT};
    upstream back {{
        server {origin};
        keepalive {maxconn};
        keepalive_requests 2000000000;
        keepalive_timeout {IDLE_TIMEOUT};
    }}
    server {{
        listen {listen} backlog={maxconn}{tls};
        location / {{
            proxy_pass http://back;
            proxy_http_version 1.1;
            proxy_set_header Connection "";
            proxy_request_buffering off;
            proxy_max_temp_file_size 0;
            proxy_connect_timeout {CONNECT_TIMEOUT};
            proxy_read_timeout {IDLE_TIMEOUT};
            proxy_send_timeout {IDLE_TIMEOUT};
        }}
    }}
}}"#
    )
}

fn nginx_stream(
    &Settings { mode, listen, origin, maxconn, answers_once, .. }: &Settings,
) -> String {
    let options = match (mode, answers_once) {
        (Mode::Udp, true) => "udp rcvbuf=4m; proxy_responses 1".into(),
        (Mode::Udp, false) => "udp rcvbuf=4m".into(),
        _ => format!("backlog={maxconn}"),
    };
    format!(
        "stream {{
    server {{
        listen {listen} {options};
        proxy_pass {origin};
        proxy_connect_timeout {CONNECT_TIMEOUT};
        proxy_timeout {IDLE_TIMEOUT};
    }}
}}"
    )
}

/// It has no admin port, and asks nobody for certificates or their status.
pub(super) fn caddy(Settings { listen, origin, maxconn, certificate, .. }: &Settings) -> String {
    let (ip, port, pem) = (listen.ip(), listen.port(), certificate.clone().unwrap_or_default());
    format!(
        "{{
    admin off
    auto_https off
    ocsp_stapling off
}}
https://:{port} {{
    bind {ip}
    tls {pem:?} {pem:?}
    reverse_proxy {origin} {{
        transport http {{
            dial_timeout {CONNECT_TIMEOUT}
            keepalive {IDLE_TIMEOUT}
            keepalive_idle_conns {maxconn}
            keepalive_idle_conns_per_host {maxconn}
            compression off
        }}
    }}
}}
"
    )
}
