//! The Prometheus exporter.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use super::{await_cell, exchange, get};
use crate::peers::{Killed, curl, output};
use crate::reload::web;
use crate::support::{Responder, Ringway, eventually};

/// After one request to its server.
fn start() -> (Ringway, Responder) {
    let origin = Responder::new("A!");
    let ringway = Ringway::start(&web(&format!(
        " option socket-stats\n http-request use-service prometheus-exporter if {{ path /metrics }}\n \
         server a {} check\n server b 127.0.0.1:1 disabled\nglobal\n nbthread 3",
        origin.address
    )));
    ringway.connect().get();
    await_cell(&ringway, "web,a", "hrsp_2xx", "1");
    (ringway, origin)
}

#[test]
fn metrics_have_haproxys_names_and_ringways_own() {
    let (ringway, _origin) = start();
    let text = get(&ringway, "/metrics");
    for line in [
        "haproxy_process_nbthread 3",
        r#"haproxy_frontend_status{proxy="web",state="UP"} 1"#,
        r#"haproxy_listener_status{proxy="web",listener="sock-1",state="OPEN"} 1"#,
        r#"haproxy_backend_agg_server_status{proxy="web",state="MAINT"} 1"#,
        r#"haproxy_server_http_responses_total{proxy="web",server="a",code="2xx"} 1"#,
        r#"haproxy_server_limit_sessions{proxy="web",server="a"} NaN"#,
        r#"ringway_backend_response_duration_seconds_bucket{proxy="web",le="+Inf"} 1"#,
        r#"ringway_frontend_request_duration_seconds_count{proxy="web"} 1"#,
    ] {
        assert!(text.lines().any(|each| each == line), "{line}\n{text}");
    }
    let cpu = text
        .lines()
        .find_map(|line| line.strip_prefix("ringway_core_cpu_seconds_total{core=\"2\"} "));
    assert!(cpu.unwrap().parse::<f64>().unwrap() > 0.0);
}

#[test]
fn the_query_chooses_what_is_exported() {
    let (ringway, _origin) = start();
    let ask = |query| get(&ringway, &format!("/metrics?{query}"));
    assert_eq!(ask("scope=server&scope="), "");
    let servers = ask("scope=server&no-maint");
    assert!(
        servers.lines().all(|line| line.contains("haproxy_server_"))
            && !servers.contains("server=\"b\"")
    );
    assert_eq!(ask("metrics=haproxy_process_nbthread,ringway_reloads_total").lines().count(), 6);
    assert!(!ask("metrics=-haproxy_server_status").contains("haproxy_server_status"));
    assert!(ask("extra-counters").contains("_ssl_sess") && !ask("").contains("_ssl_sess"));
    for query in ["scope", "scope=moon"] {
        assert!(exchange(&ringway, &format!("GET /metrics?{query}"), "", "").0.contains(" 400 "));
    }
}

#[test]
#[ignore = "needs promtool"]
fn promtool_has_no_complaint_about_ringways_own_metrics() {
    let (ringway, _origin) = start();
    let (text, path) = (get(&ringway, "/metrics"), ringway.folder().join("metrics"));
    let own: String = text.split_inclusive('\n').filter(|line| line.contains("ringway_")).collect();
    fs::write(&path, own).unwrap();
    output(
        Command::new("promtool").args(["check", "metrics"]).stdin(fs::File::open(path).unwrap()),
    );
}

#[test]
#[ignore = "needs prometheus and curl"]
fn prometheus_scrapes_it() {
    let (ringway, _origin) = start();
    let config = format!(
        "scrape_configs: [{{job_name: lb, scrape_interval: 1s, static_configs: [{{targets: ['{}']}}]}}]",
        ringway.address()
    );
    fs::write(ringway.folder().join("prometheus.yml"), config).unwrap();
    let mut command = Command::new("prometheus");
    command.args([
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
        "--web.listen-address=127.0.0.1:0",
    ]);
    let mut prometheus = Killed(
        command.current_dir(ringway.folder()).env_clear().stderr(Stdio::piped()).spawn().unwrap(),
    );
    let mut lines = BufReader::new(prometheus.0.stderr.take().unwrap()).lines().map(Result::unwrap);
    let mut address = None;
    let mut is_ready = false;
    while address.is_none() || !is_ready {
        let line = lines.next().unwrap();
        is_ready |= line.contains("ready to receive");
        let listens = line.split_once("\"Listening on\" address=");
        address = address.or(listens.map(|(_, address)| address.to_owned()));
    }
    let address = address.unwrap();
    for name in ["haproxy_server_sessions_total", "ringway_backend_response_duration_seconds_count"]
    {
        let url = format!("http://{address}/api/v1/query?query={name}");
        eventually(name, || String::from_utf8_lossy(&curl(&[&url])).contains(",\"1\"]"));
    }
}
