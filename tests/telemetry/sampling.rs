//! The trace context, who is sampled, and what a bad collector costs.

use super::{Syslog, WEB, config, field, get, info, start};
use crate::support::{OK, Origin, Peer, Ringway, eventually, refusing_address};

const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";

fn parent(flags: &str) -> String {
    format!("00-{TRACE}-00f067aa0ba902b7-{flags}")
}

fn exporting(collector: std::net::SocketAddr, settings: &str) -> String {
    format!("global\n otel.endpoint http://{collector}\n otel.batch-delay 10ms\n {settings}\n")
}

/// How many of so many requests are sampled.
fn count_sampled(settings: &str, requests: usize, fields: &str) -> usize {
    let collector = Origin::new();
    let rule = "frontend web\n bind 127.0.0.1:0\n http-request return status 204 if { otel.sampled }\n http-request return status 304";
    let ringway = start(&(exporting(collector.address(), settings) + rule));
    let mut client = ringway.connect();
    (0..requests).filter(|_| get(&mut client, "", fields) == 204).count()
}

fn take_export(collector: &Origin, answer: &[u8]) -> Vec<u8> {
    let mut peer: Peer = collector.accept();
    let length = field(&peer.head(), "content-length").unwrap().parse().unwrap();
    let body = peer.read(length);
    peer.send(answer);
    body
}

#[test]
fn a_server_and_the_log_get_the_trace_that_the_settings_and_the_client_decide() {
    let (collector, origin, log) = (Origin::new(), Origin::new(), Syslog::new());
    let text = |settings: &str, own: &str| {
        let web = format!(
            "listen web\n bind 127.0.0.1:0\n server a {}\n log {} format raw user",
            origin.address(),
            log.address()
        );
        config(&format!(
            "{}{web}\n log-format %[otel.trace_id]\n {own}",
            exporting(collector.address(), settings)
        ))
    };
    let ringway = Ringway::start(&text("", ""));
    let relay = |settings: &str, own: &str, sent: &str| {
        ringway.reload(&text(settings, &format!("option http-server-close\n {own}")));
        let mut client = ringway.connect();
        client.send(format!(
            "GET / HTTP/1.1\r\nhost: a\r\ntraceparent: {sent}\r\ntracestate: a=1\r\n\r\n"
        ));
        let mut server = origin.accept();
        let head = server.head();
        server.send(OK);
        client.expect(OK);
        assert!(head.matches("traceparent").count() <= 1, "{head}");
        (
            field(&head, "traceparent").unwrap_or_default().to_owned(),
            head.contains("tracestate"),
            log.next(),
        )
    };
    let (none, twice) = ("otel.sample-ratio 0", format!("{0}\r\ntraceparent: {0}", parent("01")));
    for (settings, sent, keeps_trace, flags) in [
        (none, parent("01"), true, "01"),
        ("", parent("ff").replacen("00", "01", 1) + "-later", true, "03"),
        ("otel.parent resample", parent("00"), true, "01"),
        ("otel.parent resample\n otel.sample-ratio 0", parent("01"), true, "00"),
        ("otel.parent ignore", parent("00"), false, "01"),
        (none, parent("01").to_uppercase(), false, "00"),
        (none, parent("01") + "-more", false, "00"),
        (none, twice, false, "00"),
    ] {
        let (got, has_state, logged) = relay(settings, "", &sent);
        assert!(got.starts_with(&format!("00-{logged}-")) && got.ends_with(flags), "{sent}: {got}");
        assert!(got.len() == 55 && !got.contains("00f067aa0ba902b7"), "{sent}: {got}");
        assert_eq!([logged == TRACE, has_state], [keeps_trace; 2], "{sent}");
    }
    assert_eq!(relay("", "", &parent("00")), (parent("00"), true, TRACE.into()));
    assert_eq!(relay("", "no option otel", "anything"), ("anything".into(), true, "-".into()));
    assert_eq!(relay("", "http-request del-header traceparent", &parent("01")).0, "");
}

#[test]
fn a_ratio_samples_its_share_and_a_rate_bounds_even_what_parents_ask_for() {
    assert!((120..280).contains(&count_sampled("otel.sample-ratio 20%", 1000, "")));
    let (started, asking) =
        (std::time::Instant::now(), format!("traceparent: {}\r\n", parent("01")));
    let sampled = count_sampled("otel.max-sample-rate 5", 300, &asking) as u64;
    assert!((5..=5 * (started.elapsed().as_secs() + 2)).contains(&sampled), "{sampled}");
}

#[test]
fn a_dead_collector_costs_only_spans_and_each_is_counted() {
    let (_guard, dead) = refusing_address();
    let settings = "otel.queue-size 50\n otel.timeout 50ms\n httpclient.retries 0";
    let web = WEB.replace(
        " http-request",
        " http-request use-service prometheus-exporter if { path /metrics }\n http-request",
    );
    let ringway = start(&(exporting(dead, settings) + &web));
    let mut client = ringway.connect();
    assert!((0..1000).all(|path| get(&mut client, path, "") == 204));
    eventually("every span is counted", || info(&ringway, "DroppedSpans") == 1000);
    ringway.await_log("cannot export spans");
    client.send("GET /metrics HTTP/1.0\r\n\r\n");
    let metrics = String::from_utf8(client.rest().0).unwrap();
    for cause in ["queue_full", "export_failed"] {
        let name = format!("ringway_otel_dropped_spans_total{{cause=\"{cause}\"}} ");
        assert!(metrics.contains(&name) && !metrics.contains(&format!("{name}0\n")), "{metrics}");
    }
}

#[test]
fn a_busy_collector_gets_the_batch_again_and_what_it_refuses_is_counted() {
    let collector = Origin::new();
    let ringway =
        start(&(exporting(collector.address(), "otel.batch-delay 10m\n otel.batch-size 3") + WEB));
    let mut client = ringway.connect();
    (0..3).for_each(|path| _ = get(&mut client, path, ""));
    let first = take_export(&collector, b"HTTP/1.1 503 Busy\r\ncontent-length: 0\r\n\r\n");
    let second =
        take_export(&collector, b"HTTP/1.1 200 OK\r\ncontent-length: 4\r\n\r\n\x0a\x02\x08\x01");
    assert_eq!(first, second);
    eventually("it is counted", || info(&ringway, "ExportedSpans") == 2);
    (0..3).for_each(|path| _ = get(&mut client, path, ""));
    take_export(&collector, b"HTTP/1.1 400 Bad\r\ncontent-length: 0\r\n\r\n");
    eventually("a 400 is final", || info(&ringway, "DroppedSpans") == 4);
}
