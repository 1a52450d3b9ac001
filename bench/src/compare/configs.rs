//! One set-up in each proxy's language: one thread, no logs, server connections kept and shared, the
//! same timeouts, no cap on a connection's requests, nothing on disk. All else is the proxy's default.

use std::net::SocketAddr;
use std::path::Path;

use super::workload::Mode;

const CONNECT_TIMEOUT: &str = "5s";
/// Longer than any run that holds connections idle.
const IDLE_TIMEOUT: &str = "1h";
const NGINX_STREAM_MODULE: &str = "/usr/lib/nginx/modules/ngx_stream_module.so";

/// What differs from one start of a proxy to the next.
pub(super) struct Settings {
    pub mode: Mode,
    pub listen: SocketAddr,
    pub origin: SocketAddr,
    /// The most client connections.
    pub maxconn: u32,
}

pub(super) fn ringway(&Settings { mode, listen, origin, maxconn }: &Settings) -> String {
    let (mode, reuse) = match mode {
        Mode::Http => ("http", "http-reuse = \"always\""),
        Mode::Tcp => ("tcp", ""),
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

pub(super) fn haproxy(&Settings { mode, listen, origin, maxconn }: &Settings) -> String {
    let (mode, reuse) = match mode {
        Mode::Http => ("http", "http-reuse always"),
        Mode::Tcp => ("tcp", ""),
    };
    format!(
        "global
    nbthread 1
    maxconn {maxconn}

defaults
    mode {mode}
    timeout connect {CONNECT_TIMEOUT}
    timeout client {IDLE_TIMEOUT}
    timeout server {IDLE_TIMEOUT}

frontend front
    bind {listen}
    default_backend back

backend back
    {reuse}
    server origin {origin}
"
    )
}

pub(super) fn nginx(settings: &Settings) -> String {
    // Other builds have the stream module linked in.
    let module = if settings.mode == Mode::Tcp && Path::new(NGINX_STREAM_MODULE).exists() {
        format!("load_module {NGINX_STREAM_MODULE};")
    } else {
        String::new()
    };
    let service = match settings.mode {
        Mode::Http => nginx_http(settings),
        Mode::Tcp => nginx_stream(settings),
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

fn nginx_http(&Settings { listen, origin, maxconn, .. }: &Settings) -> String {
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
        listen {listen} backlog={maxconn};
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

fn nginx_stream(&Settings { listen, origin, maxconn, .. }: &Settings) -> String {
    format!(
        "stream {{
    server {{
        listen {listen} backlog={maxconn};
        proxy_pass {origin};
        proxy_connect_timeout {CONNECT_TIMEOUT};
        proxy_timeout {IDLE_TIMEOUT};
    }}
}}"
    )
}
