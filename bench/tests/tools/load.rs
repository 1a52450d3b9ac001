use std::net::{SocketAddr, TcpListener};

use serde_json::{Value, json};

use crate::support::{LOAD, Origin, answer_once, run};

/// The exit status and the JSON report.
fn load(address: SocketAddr, target: &str, flags: &str) -> (i32, Value) {
    let url = format!("http://{address}{target}");
    let ran = run(LOAD, flags.split(' ').chain(["--json", &url]));
    (ran.code, serde_json::from_str(&ran.stdout).expect(&ran.stderr))
}

#[test]
fn a_closed_loop_sends_exactly_the_requests_asked_for() {
    let origin = Origin::start(&[]);
    let (code, report) =
        load(origin.address, "/?s=100k&k=1", "-n 101 -c 3 -t 2 --expect-size 100k --body hi");
    assert_eq!((code, &report["statuses"]), (0, &json!({"200": 101})), "{report}");
    assert_eq!(
        (&report["body_bytes"], &report["connections_opened"]),
        (&json!(101 * 102_400), &json!(3))
    );
}

#[test]
fn either_side_can_ask_for_a_connection_per_request() {
    let origin = Origin::start(&[]);
    for (target, flags) in [("/", "-n 20 -c 2 --no-keep-alive"), ("/?C=1", "-n 20 -c 2")] {
        let (code, report) = load(origin.address, target, flags);
        assert_eq!((code, &report["connections_opened"]), (0, &json!(20)), "{report}");
    }
}

#[test]
fn an_open_loop_sends_its_rate_and_leaves_out_the_warm_up() {
    let origin = Origin::start(&[]);
    let (code, report) = load(origin.address, "/", "-R 200 -w 100ms -d 250ms -c 4 -t 2");
    assert_eq!((code, &report["succeeded"]), (0, &json!(50)), "{report}");
    assert!(report["seconds"].as_f64().unwrap() >= 0.25);
}

#[test]
fn an_open_loop_counts_the_wait_behind_a_slow_server() {
    let origin = Origin::start(&[]);
    // The tenth request is due at 9 ms, and cannot be answered before 200 ms.
    let (code, report) = load(origin.address, "/?t=20", "-R 1000 -n 10 -c 1");
    assert!(code == 0 && report["latency_us"]["max"].as_f64().unwrap() > 190_000.0, "{report}");
}

#[test]
fn requests_that_an_open_loop_could_not_send_are_reported() {
    let origin = Origin::start(&[]);
    let (code, report) = load(origin.address, "/?t=100", "-R 10000 -d 100ms -c 1");
    let count = |key: &str| report[key].as_u64().unwrap();
    assert_eq!((code, count("succeeded") + count("unsent")), (1, 1000), "{report}");
    assert!(report["latency_us"]["p50"].as_f64().unwrap() > 900_000.0);
}

#[test]
fn each_kind_of_wrong_response_is_named() {
    for (response, cause) in [
        ("", "closed without a response"),
        ("HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nx", "response cut short"),
        ("HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n1\r\nx\r\n", "response cut short"),
        ("HTTP/1.1 200 OK\r\ncontent-length: 1\r\n\r\nxy", "bytes after the end of the response"),
        ("HTTP/1.1 200 OK\r\n\r\nxy", "unexpected body size"),
        ("HTTP/1.1 103 Hints\r\n\r\nHTTP/1.1 503 Busy\r\n\r\n", "unexpected status 503"),
        ("SSH-2.0-x\r\n", "malformed response: the version is not HTTP/1.0 or HTTP/1.1"),
    ] {
        let (code, report) = load(answer_once(response).0, "/", "-n 1 -c 1 --expect-size 1");
        assert_eq!((code, &report["failures"]), (1, &json!({ cause: 1 })));
    }
}

#[test]
fn a_silent_server_times_out_and_a_closed_port_is_refused() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let (_, report) = load(silent.local_addr().unwrap(), "/", "-n 2 --timeout 50ms");
    assert_eq!(report["failures"], json!({"timed out": 2}));

    let bound = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    bound.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
    let (_, report) = load(bound.local_addr().unwrap().as_socket().unwrap(), "/", "-n 2");
    assert!(
        report["failed"] == 2 && report["failures"].to_string().contains("cannot connect"),
        "{report}"
    );
}

#[test]
fn the_request_has_the_method_and_fields_given() {
    let (address, server) = answer_once("HTTP/1.1 204 None\r\n\r\n");
    assert_eq!(load(address, "?q", "-n 1 -c 1 -X PURGE -H Host:a.test -H X-B:c").0, 0);
    assert_eq!(server.join().unwrap(), "PURGE /?q HTTP/1.1\r\nhost: a.test\r\nx-b: c\r\n\r\n");
}

#[test]
fn progress_goes_to_standard_error_and_the_result_to_standard_output() {
    let origin = Origin::start(&[]);
    let ran =
        run(LOAD, ["--progress", "-R", "20", "-d", "1.2", &format!("http://{}/", origin.address)]);
    assert!(ran.stderr.contains("   1 s "), "{}", ran.stderr);
    assert!(
        ran.stdout.contains("24 succeeded, 0 failed") && ran.stdout.contains("p99.9"),
        "{}",
        ran.stdout
    );
}

#[test]
fn bad_arguments_are_told_the_cause() {
    let origin = Origin::start(&[]);
    for (arguments, cause) in [
        ("ftp://HOST/", "must start with http://"),
        ("http://HOST/ -H a", "expected NAME: VALUE"),
        ("http://HOST/ -H content-length:1", "the body sets this field"),
        ("http://HOST/ -R 0", "requests per second"),
        ("http://HOST/ -d soon", "expected a time"),
    ] {
        let ran = run(LOAD, arguments.replace("HOST", &origin.address.to_string()).split(' '));
        assert!(ran.code == 2 && ran.stderr.contains(cause), "{}", ran.stderr);
    }
}

#[test]
fn every_version_and_tls_carry_large_bodies_both_ways() {
    let body = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&body, vec![7; 1 << 21]).unwrap();
    let tls = if cfg!(feature = "http3") { "--http3" } else { "--tls" };
    let (plain, secure) = (Origin::start(&[]), Origin::start(&[tls]));
    for (scheme, origin, flags) in [
        ("http", &plain, "--http2 -m 4"),
        ("https", &secure, "--http2 -m 4 -k"),
        ("https", &secure, "-k"),
        #[cfg(feature = "http3")]
        ("https", &secure, "--http3 -m 4 -k"),
    ] {
        let url = format!("{scheme}://{}/?s=2m", origin.address);
        let rest = ["--json", "--body-file", body.path().to_str().unwrap(), &url];
        let ran =
            run(LOAD, flags.split(' ').chain("-n 12 -c 2 --expect-size 2m".split(' ')).chain(rest));
        let report: Value = serde_json::from_str(&ran.stdout).expect(&ran.stderr);
        assert_eq!(
            (&report["succeeded"], &report["connections_opened"]),
            (&json!(12), &json!(2)),
            "{report}"
        );
    }
}

#[test]
fn http2_moves_to_a_new_connection_when_the_server_says_goodbye() {
    let origin = Origin::start(&[]);
    let (code, report) = load(origin.address, "/?C=1", "-n 20 -c 1 --http2");
    assert_eq!((code, &report["connections_opened"]), (0, &json!(20)), "{report}");
}

#[test]
fn a_certificate_is_checked_unless_that_is_switched_off() {
    let folder = tempfile::tempdir().unwrap();
    let [ours, other] = ["ours", "other"].map(|name| {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
        let path = folder.path().join(name).to_str().unwrap().to_owned();
        std::fs::write(&path, made.cert.pem() + &made.signing_key.serialize_pem()).unwrap();
        path
    });
    let origin = Origin::start(&["--crt", &ours]);
    let url = format!("https://{}/", origin.address);
    assert_eq!(run(LOAD, ["-n", "1", "-c", "1", "--ca-file", &ours, &url]).code, 0);
    for version in [&[][..], &["--http2"]] {
        let flags = ["-n", "1", "-c", "1", "--ca-file", &other, &url];
        let ran = run(LOAD, flags.into_iter().chain(version.iter().copied()));
        assert!(ran.code == 1 && ran.stdout.contains("is not trusted"), "{}", ran.stdout);
    }
}

#[test]
fn a_datagram_must_come_back_as_it_was_sent() {
    let (echo, silent) =
        (Origin::start(&["--udp-echo"]), std::net::UdpSocket::bind("127.0.0.1:0").unwrap());
    for (address, flags, succeeded) in [
        (echo.address, "-n 8 -c 2", 8),
        (echo.address, "-n 8 -c 2 --no-keep-alive", 8),
        (silent.local_addr().unwrap(), "-n 1 -c 1 --timeout 50ms", 0),
    ] {
        let url = format!("udp://{address}");
        let ran = run(LOAD, flags.split(' ').chain(["--json", "--body", "hello", &url]));
        let report: Value = serde_json::from_str(&ran.stdout).expect(&ran.stderr);
        assert_eq!(
            (&report["succeeded"], ran.code == 0),
            (&json!(succeeded), succeeded > 0),
            "{report}"
        );
    }
}
