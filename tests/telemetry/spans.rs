//! What OpenTelemetry's own package makes of the exported spans.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use super::{config, field, get, start};
use crate::support::h2::H2;
use crate::support::{GET, OK, Origin, Responder, Ringway, refusing_address};

const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";
const CALLER: &str = "00f067aa0ba902b7";

/// Takes exports until they have had `count` spans. Returns those, and the last request's head.
fn collect(collector: &Origin, count: usize) -> (Vec<Value>, String) {
    let (mut spans, mut head) = (Vec::new(), String::new());
    while spans.len() < count {
        let mut peer = collector.accept();
        head = peer.head();
        let body = peer.read(field(&head, "content-length").unwrap().parse().unwrap());
        peer.send("HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n");
        let python =
            Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("python-peers/bin/python");
        let mut command = Command::new(python);
        command.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/peers/otlp_peer.py"));
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(&body).unwrap();
        let output = child.wait_with_output().unwrap().stdout;
        spans.extend(serde_json::from_slice::<Vec<Value>>(&output).unwrap());
    }
    assert_eq!(spans.len(), count, "{spans:#?}");
    (spans, head)
}

fn exporting(collector: &Origin, text: &str) -> Ringway {
    start(&format!(
        "global\n otel.endpoint http://{}\n otel.batch-delay 20ms\n{text}",
        collector.address()
    ))
}

#[track_caller]
fn assert_has(span: &Value, wanted: Value) {
    for (name, value) in wanted.as_object().unwrap() {
        assert_eq!(&span["attributes"][name], value, "{name} in {span:#}");
    }
}

/// Each as `KIND name`, with ` failed` if it has.
fn outline(spans: &[Value]) -> Vec<String> {
    let failed = |span: &Value| if span["failed"] == true { " failed" } else { "" };
    spans
        .iter()
        .map(|it| format!("{} {}{}", it["kind"], it["name"], failed(it)).replace('"', ""))
        .collect()
}

#[test]
#[ignore = "needs opentelemetry-proto"]
fn a_request_has_a_child_for_each_connection_and_attempt_and_the_server_s_parent_is_its_own() {
    let (collector, (_guard, dead), busy, good) =
        (Origin::new(), refusing_address(), Origin::new(), Origin::new());
    let ringway = exporting(
        &collector,
        &format!(
            " otel.attribute tenant var(txn.tenant)\n otel.attribute tries txn.conn_retries\n otel.attribute none req.hdr(no)\n\
             listen web\n bind 127.0.0.1:0\n balance roundrobin\n option redispatch 1\n retry-on conn-failure 503\n\
             http-request set-var(txn.tenant) hdr(x-tenant)\n http-request del-header x-tenant\n\
             http-request set-path /inner\n server dead {dead}\n server busy {}\n server good {}",
            busy.address(),
            good.address()
        ),
    );
    let mut client = ringway.connect();
    let start = "GET /outer?a=1&sig=secret HTTP/1.1\r\nhost: shop.test:8080\r\nx-tenant: t";
    let context = format!(
        "\r\ntraceparent: 00-{TRACE}-{CALLER}-01\r\ntracestate: a=1\r\ntracestate: b=2\r\n\r\n"
    );
    client.send([start.as_bytes(), b"\xff", context.as_bytes()].concat());
    let mut parents = Vec::new();
    for (origin, answer) in [(&busy, "HTTP/1.1 503 Busy\r\ncontent-length: 0\r\n\r\n"), (&good, OK)]
    {
        let mut server = origin.accept();
        parents.push(field(&server.head(), "traceparent").unwrap().to_owned());
        server.send(answer);
    }
    client.expect(OK);

    let (spans, head) = collect(&collector, 7);
    assert!(
        head.starts_with("POST /v1/traces ") && head.contains("application/x-protobuf"),
        "{head}"
    );
    let (connect, failed) = ("INTERNAL connect", "CLIENT GET failed");
    let wanted =
        ["SERVER GET", "INTERNAL connect failed", failed, connect, failed, connect, "CLIENT GET"];
    assert_eq!(outline(&spans), wanted);
    let (root, time) = (&spans[0], |span: &Value, end: &str| span[end].as_u64().unwrap());
    assert_eq!(
        [&root["parent"], &root["flags"], &root["state"]],
        [&json!(CALLER), &json!(0x301), &json!("a=1,b=2")]
    );
    for child in &spans[1..] {
        assert_eq!([&child["trace"], &child["parent"]], [&json!(TRACE), &root["id"]]);
        assert!(
            [time(root, "start"), time(child, "start"), time(child, "end"), time(root, "end")]
                .is_sorted()
        );
    }
    let ids: std::collections::HashSet<_> = spans.iter().map(|span| span["id"].as_str()).collect();
    assert_eq!(ids.len(), spans.len());
    assert_eq!(
        parents,
        [4, 6].map(|at| format!("00-{TRACE}-{}-01", spans[at]["id"].as_str().unwrap()))
    );
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_nanos() as u64;
    assert!(now.abs_diff(time(root, "start")) < 60_000_000_000);

    assert_has(
        root,
        json!({
            "http.request.method": "GET", "url.scheme": "http", "url.path": "/outer", "url.query": "a=1&sig=REDACTED",
            "server.address": "shop.test", "server.port": 8080, "client.address": "127.0.0.1",
            "network.protocol.version": "1.1", "http.response.status_code": 200, "error.type": null,
            "ringway.server": "good", "tenant": "t\u{fffd}", "tries": 2, "none": null,
        }),
    );
    assert_has(
        &spans[2],
        json!({ "error.type": "EREFUSED", "server.port": dead.port(), "http.request.resend_count": null }),
    );
    assert_has(
        &spans[4],
        json!({ "error.type": "503", "http.response.status_code": 503, "ringway.server": "busy" }),
    );
    let url = format!("http://{}/inner?a=1&sig=REDACTED", good.address());
    assert_has(&spans[6], json!({ "url.full": url, "http.request.resend_count": 2 }));
}

#[test]
#[ignore = "needs opentelemetry-proto"]
fn a_wait_in_a_queue_has_a_span_and_an_idle_connection_none() {
    let (collector, origin) = (Origin::new(), Origin::new());
    let text = format!(
        "listen web\n bind 127.0.0.1:0\n http-reuse always\n server a {} maxconn 1",
        origin.address()
    );
    let ringway = exporting(&collector, &text);
    let (mut first, mut second) = (ringway.connect(), ringway.connect());
    first.send(GET);
    let mut server = origin.accept();
    second.send(GET);
    ringway.await_counter("backend web", "queued", 1);
    for _ in 0..2 {
        server.head();
        server.send(OK);
    }
    let (spans, _) = collect(&collector, 6);
    assert_eq!(outline(&spans[3..]), ["SERVER GET", "INTERNAL queue", "CLIENT GET"]);
    assert_eq!([&spans[3]["parent"], &spans[4]["parent"]], [&json!(""), &spans[3]["id"]]);
    assert!(
        spans[0]["trace"] != spans[3]["trace"]
            && spans[4]["start"].as_u64() < spans[4]["end"].as_u64()
    );
    assert_has(&spans[5], json!({ "ringway.connection_reused": true }));
}

#[test]
#[ignore = "needs opentelemetry-proto"]
fn only_a_fault_on_this_side_fails_a_request_s_span() {
    let (collector, silent) = (Origin::new(), Origin::new());
    let text = format!(
        "listen web\n bind 127.0.0.1:0\n timeout server 20ms\n http-request deny if {{ method BREW }}\n server a {}",
        silent.address()
    );
    let ringway = exporting(&collector, &text);
    H2::connect(&ringway).request(1, "BREW /", "", true).expect_page(1, 403);
    assert_eq!(get(&mut ringway.connect(), "", ""), 504);
    let (spans, _) = collect(&collector, 4);
    assert_eq!(
        outline(&spans),
        ["SERVER HTTP", "SERVER GET failed", "INTERNAL connect", "CLIENT GET failed"]
    );
    let method = json!({ "http.request.method": "_OTHER", "http.request.method_original": "BREW", "network.protocol.version": "2" });
    assert_has(&spans[0], method);
    assert_has(&spans[1], json!({ "error.type": "server_timeout", "ringway.termination": "sH" }));
}

#[test]
#[ignore = "needs opentelemetry-proto"]
fn the_usual_variables_set_it_up_and_an_exit_flushes_the_spans() {
    let (collector, origin) = (Origin::new(), Responder::new("a"));
    let mut command = Command::new(Ringway::BINARY);
    command.envs([
        ("OTEL_EXPORTER_OTLP_ENDPOINT", &*format!("http://{}/base/", collector.address())),
        ("OTEL_EXPORTER_OTLP_HEADERS", "Authorization=Bearer%20x, x-a=variable"),
        ("OTEL_EXPORTER_OTLP_COMPRESSION", "gzip"),
        ("OTEL_SERVICE_NAME", "edge"),
        ("OTEL_RESOURCE_ATTRIBUTES", "service.name=loses,zone=a%2Cb"),
        ("OTEL_BSP_SCHEDULE_DELAY", "600000"),
        ("OTEL_ATTRIBUTE_VALUE_LENGTH_LIMIT", "12"),
        ("OTEL_TRACES_SAMPLER", "sometimes"),
    ]);
    let text = format!(
        "global\n otel.header x-a file\nlisten web\n bind 127.0.0.1:0\n server a {}",
        origin.address
    );
    let mut ringway = Ringway::start_with(command, &config(&text));
    ringway.await_log("OTEL_TRACES_SAMPLER is left out");
    get(&mut ringway.connect(), "a-path-that-is-long", "");
    ringway.signal(rustix::process::Signal::USR1);
    let (spans, head) = collect(&collector, 3);
    assert!(head.starts_with("POST /base/v1/traces ") && ringway.wait().success(), "{head}");
    let fields =
        ["authorization", "x-a", "content-encoding"].map(|name| field(&head, name).unwrap());
    assert_eq!(fields, ["Bearer x", "file", "gzip"]);
    let resource = &spans[0]["resource"];
    assert_eq!([&resource["service.name"], &resource["zone"]], ["edge", "a,b"]);
    assert_has(&spans[0], json!({ "url.path": "/a-path-that" }));
}

#[test]
#[ignore = "needs opentelemetry-proto"]
fn an_attribute_with_a_built_in_name_hides_that_in_every_span() {
    let (collector, origin) = (Origin::new(), crate::support::Responder::new("a"));
    let ringway = exporting(
        &collector,
        &format!(
            " otel.attribute url.path str(hidden)\n otel.attribute url.full req.hdr(none)\n\
             listen web\n bind 127.0.0.1:0\n server a {}",
            origin.address
        ),
    );
    assert_eq!(super::get(&mut ringway.connect(), "private", ""), 200);
    let spans = collect(&collector, 3).0;
    assert_eq!(spans[0]["attributes"]["url.path"], "hidden");
    assert!(!format!("{spans:?}").contains("private"), "{spans:#?}");
}
