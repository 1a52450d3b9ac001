//! Rings, forwarders, log backends, profiles, traces and OpenTelemetry.

use ringway_config::Parent;

use crate::conversion::assert_round_trip;
use crate::{load, load_cfg, try_load_cfg};

#[test]
fn every_section_means_the_same_in_both_syntaxes_and_moves_no_proxy_s_number() {
    let cfg = "global\n otel.endpoint https://origin.test\n otel.sample-ratio 25%\n otel.attribute a.b src\n\
        ring r\n size 1m\n timeout server 1s\n server s origin.test:514 log-proto octet-count\n\
        log-forward f\n dgram-bind udp@:514\n option host append\n log backend@logs user\n\
        traces\n trace h1 sink r\ntraces\n trace h1 start now\n\
        log-profile p\n on close format a\n on any drop\n\
        backend logs\n mode log\n balance log-hash lower\n server a udp@127.0.0.1:514\n\
        listen web\n bind :80\n timeout client 1s\n log tcp@origin.test profile p user\n log-steps accept,close\n";
    assert_round_trip(cfg);
    let config = load_cfg(cfg);
    let toml = "[global]\notel = { endpoint = 'https://origin.test', sample-ratio = 0.25, attribute.a.b = 'src' }\n\
        [ring.r]\nsize = '1m'\ntimeout.server = '1s'\nserver.s = { address = 'origin.test:514', log-proto = 'octet-count' }\n\
        [log-forward.f]\ndgram-bind = ':514'\noption.host = 'append'\nlog = 'backend@logs user'\n\
        [traces]\ntrace = 'h1 sink r start now'\n\
        [log-profile.p]\non = ['close format a', 'any drop']\n\
        [backend.logs]\nmode = 'log'\nbalance = 'log-hash lower'\nserver.a = 'udp@127.0.0.1:514'\n\
        [listen.web]\nbind = ':80'\ntimeout.client = '1s'\nlog = 'tcp@origin.test profile p user'\nlog-steps = 'accept,close'";
    assert_eq!(load(toml), config);
    assert_eq!(config.global.otel.endpoint.as_deref(), Some("https://origin.test/v1/traces"));
    assert_eq!(config.backends.iter().map(|backend| backend.id).collect::<Vec<_>>(), [4, 2, 3]);
}

#[test]
fn each_fault_names_its_cause() {
    for (cfg, cause) in [
        ("ring buf0", "built in"),
        ("ring r\n size 2g", "1073741824"),
        ("ring a\n backing-file x\nring b\n backing-file x", "the same `backing-file`"),
        ("ring r\n server s 127.0.0.1", "a fixed host and port"),
        ("ring r\n server s udp@127.0.0.1:1 ssl verify none", "`ssl` needs TCP"),
        ("ring r\n server s 127.0.0.1:1 send-proxy", "no PROXY header"),
        ("global\n log backend@b user\nbackend b", "is not in `mode log`"),
        ("global\n log stdout profile p user", "no `log-profile` named `p`"),
        ("frontend f\n mode log", "only for a `backend`"),
        ("frontend f\n default_backend b\nbackend b\n mode log", "takes only log lines"),
        ("backend b\n mode log\n balance leastconn", "log lines are balanced by"),
        ("backend b\n mode log\n tcp-request content reject", "runs no rules"),
        ("backend b\n balance log-hash lower", "needs `mode log`"),
        ("backend b\n server s 127.0.0.1:1 log-proto octet-count", "need `mode log`"),
        ("frontend f\n log-steps accept,error", "`error`"),
        ("log-profile p\n on close", "a value must follow"),
        ("log-forward f\n dgram-bind /dev/log", "an IP address and a port"),
        ("log-forward f\n dgram-bind :514 accept-proxy", "neither `ssl` nor `accept-proxy`"),
        ("traces\n trace h1 sink r", "no sink named `r`"),
        ("traces\n trace h1 level", "a value must follow"),
        ("traces t", "unexpected `t`"),
        ("global\n otel.endpoint collector:4318", "the URL must start with"),
        ("global\n otel.endpoint http://a:b@c", "credentials go in `otel.header`"),
        ("global\n otel.endpoint http://[zz/x", "the URL is not valid"),
        ("global\n otel.sample-ratio NaN", "no share from 0 to 1"),
        ("global\n otel.header content-length 1", "set by the exporter"),
    ] {
        let report = try_load_cfg(cfg).expect_err(cfg).to_string();
        assert!(report.contains(cause), "{cfg}: {report}");
    }
}

#[test]
fn variables_fill_in_what_the_file_leaves_unset() {
    let otel = |lines: &[&str]| load_cfg(format!("global\n {}", lines.join("\n "))).global.otel;
    let endpoint = "setenv OTEL_EXPORTER_OTLP_ENDPOINT http://a:1";
    let own = otel(&[
        endpoint,
        "setenv OTEL_EXPORTER_OTLP_TRACES_ENDPOINT http://b:2",
        "setenv OTEL_TRACES_SAMPLER traceidratio",
        "setenv OTEL_TRACES_SAMPLER_ARG 0.5",
        "setenv OTEL_SERVICE_NAME variable",
        "setenv OTEL_BSP_MAX_QUEUE_SIZE many",
        "otel.service-name file",
    ]);
    assert_eq!(
        [own.endpoint.as_deref(), own.service_name.as_deref()],
        [Some("http://b:2"), Some("file")]
    );
    assert_eq!((own.parent, own.ratio, own.queue_size), (Some(Parent::Resample), Some(0.5), None));
    assert_eq!(otel(&[endpoint, "setenv OTEL_EXPORTER_OTLP_PROTOCOL grpc"]).endpoint, None);
    assert_eq!(otel(&["otel.endpoint http://a", "setenv OTEL_SDK_DISABLED TRUE"]).endpoint, None);
}
