//! Compression in both directions.

use std::io::Write;
use std::process::Command;
use std::thread;

use super::{Rig, Seen, get, ok, prose, response};

const GZIP: &str = "accept-encoding: gzip\r\n";
const ENDLESS: &str = "HTTP/1.1 200 OK\r\nconnection: close\r\ntransfer-encoding: chunked\r\n\r\n";

/// The data of the next chunk.
fn chunk(peer: &mut crate::support::Peer) -> Vec<u8> {
    let mut line = String::new();
    while !line.ends_with('\n') {
        line.push(peer.read(1)[0].into());
    }
    let data = peer.read(usize::from_str_radix(line.trim_end(), 16).unwrap());
    peer.expect("\r\n");
    data
}

#[test]
#[ignore = "needs curl"]
fn curl_decodes_each_coding_over_both_versions() {
    let body = prose(700_000);
    for (algorithm, level) in [
        ("gzip", 1),
        ("gzip", 6),
        ("deflate", 1),
        ("raw-deflate", 1),
        ("br", 1),
        ("zstd", 1),
        ("zstd", 9),
    ] {
        let rig = Rig::new(
            &format!("compression algo {algorithm}\nglobal\n tune.comp.maxlevel {level}"),
            "",
        );
        for version in ["--http1.1", "--http2-prior-knowledge"] {
            let mut curl = Command::new("curl");
            curl.args([
                "-sS",
                "--noproxy",
                "*",
                "--max-time",
                "30",
                "--compressed",
                version,
                "-w",
                "%{stderr}%header{content-encoding} %{size_download}",
            ]);
            let output = thread::scope(|scope| {
                scope.spawn(|| {
                    let mut server = rig.origin.accept();
                    server.head();
                    server.send(ok("", &body));
                });
                curl.arg(format!("http://{}/", rig.ringway.address())).output().unwrap()
            });
            let report = String::from_utf8(output.stderr).unwrap();
            assert!(
                output.status.success() && output.stdout == body.as_bytes(),
                "{algorithm}: {report}"
            );
            let (coding, size) = report.split_once(' ').unwrap();
            assert!(
                algorithm.ends_with(coding) && size.parse::<usize>().unwrap() < 250_000,
                "{report}"
            );
        }
    }
}

#[test]
fn a_compressed_response_has_a_weak_tag_and_varies_on_the_coding() {
    let (mut rig, body) =
        (Rig::new("compression algo gzip\n compression offload", ""), prose(3000));
    let (asked, seen) = rig.exchange(
        &get("/", GZIP),
        &ok("etag: \"1\"\r\nvary: origin\r\naccept-ranges: bytes\r\n", &body),
    );
    assert_eq!(asked.field("accept-encoding"), "");
    assert_eq!(seen.gunzip(), body);
    let fields = ["etag", "vary", "accept-ranges", "content-length"].map(|name| seen.field(name));
    assert_eq!(fields, ["W/\"1\"", "origin,Accept-Encoding", "", ""]);
}

#[test]
fn unfit_responses_pass_as_they_are() {
    let mut rig = Rig::new(
        "compression algo gzip\n compression type text/ multipart/\n compression minsize-res 100",
        "",
    );
    let (body, text) = (prose(100), |more: &str| format!("content-type: Text/HTML\r\n{more}"));
    assert_eq!(rig.miss(&get("/", GZIP), &ok(&text(""), &body)).gunzip(), body);
    for (accepted, answer) in [
        ("", ok(&text(""), &body)),
        ("accept-encoding: gzip;q=0, br\r\n", ok(&text(""), &body)),
        (GZIP, ok(&text(""), &body[1..])),
        (GZIP, ok("content-type: image/png\r\n", &body)),
        (GZIP, ok("content-type: multipart/mixed\r\n", &body)),
        (GZIP, ok(&text("cache-control: public, no-transform\r\n"), &body)),
        (GZIP, ok(&text("content-encoding: br\r\n"), &body)),
        (GZIP, ok(&text("etag: bare\r\n"), &body)),
        (GZIP, response(206, &text(""), &body)),
    ] {
        let seen = rig.miss(&get("/", accepted), &answer);
        assert!(body.ends_with(seen.text()) && seen.body.len() >= 99, "{answer}");
    }
}

#[test]
fn each_event_of_a_stream_arrives_before_the_next_is_sent() {
    let mut rig = Rig::new("compression algo gzip", "");
    rig.client.send(get("/", GZIP));
    let (mut server, mut decoder) =
        (rig.origin.accept(), flate2::write::GzDecoder::new(Vec::new()));
    server.head();
    server.send(ENDLESS);
    assert!(rig.client.head().contains("content-encoding: gzip"));
    for number in 0..3 {
        server.send(format!("9\r\ndata: {number}\n\n\r\n"));
        decoder.write_all(&chunk(&mut rig.client)).and_then(|()| decoder.flush()).unwrap();
        assert!(decoder.get_ref().ends_with(format!("data: {number}\n\n").as_bytes()));
    }
    // One that is cut short must not get a proper end.
    drop(server);
    rig.client.expect_gone();
}

#[test]
fn a_large_body_leaves_its_core_free_for_others() {
    let lines = format!(
        "{}\n compression algo gzip\n http-request return status 204 if {{ path /ping }}\nglobal\n tune.comp.maxlevel 9",
        super::CACHING
    );
    let (mut rig, body) =
        (Rig::new(&lines, "total-max-size 32\n max-object-size 9m"), prose(4 << 20));
    let answer = ok(super::FRESH, &body);
    rig.client.send(get("/", ""));
    let mut server = rig.origin.accept();
    server.head();
    thread::scope(|scope| {
        scope.spawn(|| _ = server.send(&answer));
        Seen::read(&mut rig.client);
    });
    // From the cache, nothing but the filter itself makes the stream wait.
    let mut other = rig.ringway.connect();
    other.send(format!("{}{}", get("/ping", ""), get("/", GZIP))).head();
    other.head();
    rig.client.send(get("/ping", "")).head();
    assert!(rig.ringway.counter("frontend web", "compression-in") < 2 << 20);
}

#[test]
fn a_request_is_compressed_anew_for_each_attempt() {
    let lines = "compression direction request\n compression algo-req gzip\n compression algo-res gzip\n \
        retries 1\n retry-on 503\n option http-buffer-request";
    let (mut rig, body) = (Rig::new(lines, ""), prose(5000));
    rig.client
        .send(get("/", &format!("content-length: 5000\r\n{GZIP}")).replace("GET", "PUT") + &body);
    for status in [503, 200] {
        let mut server = rig.origin.accept();
        assert_eq!(Seen::read(&mut server).gunzip(), body);
        server.send(response(status, "", "plain"));
    }
    assert_eq!(Seen::read(&mut rig.client).text(), "plain");
}

#[test]
fn past_maxcomprate_the_rest_is_stored_and_new_responses_are_plain() {
    let (mut rig, body) =
        (Rig::new("compression algo gzip\nglobal\n maxcomprate 1", ""), prose(150_000));
    assert_eq!(rig.miss(&get("/", GZIP), &ok("", &body)).gunzip(), body);
    assert!(rig.ringway.counter("frontend web", "compression-bypassed") > 0);
    rig.ringway.ask("set rate-limit http-compression global 0");
    crate::support::eventually("it compresses", || {
        rig.miss(&get("/", GZIP), &ok("", &body)).body.len() < 75_000
    });
    let mut rig = Rig::new("compression algo gzip\nglobal\n maxcompcpuusage 0", "");
    assert_eq!(rig.miss(&get("/", GZIP), &ok("", "plain")).text(), "plain");
}

#[test]
fn past_maxzlibmem_a_client_gets_a_coding_that_needs_no_memory() {
    let (mut rig, request) = (
        Rig::new("compression algo zstd gzip\nglobal\n maxzlibmem 1", ""),
        get("/", "accept-encoding: gzip, zstd\r\n"),
    );
    let mut holder = rig.ringway.connect();
    holder.send(&request);
    let mut server = rig.origin.accept();
    server.head();
    server.send(ENDLESS);
    assert!(holder.head().contains("content-encoding: zstd"));
    assert_eq!(rig.miss(&request, &ok("", "body")).gunzip(), "body");
    server.send("0\r\n\r\n");
    holder.chunked_body();
    assert_eq!(rig.miss(&request, &ok("", "body")).field("content-encoding"), "zstd");
}

#[test]
fn a_304_has_the_tag_and_the_vary_of_the_response_that_the_client_holds() {
    let mut rig = Rig::new(
        &format!(
            "compression algo gzip\n filter cache c\n filter compression\n {}",
            super::CACHING
        ),
        "",
    );
    let fields = format!("{}etag: \"a\"\r\ncontent-type: text/plain\r\n", super::FRESH);
    rig.miss(&get("/", ""), &ok(&fields, "text"));
    for (tag, vary) in [("W/\"a\"", "Accept-Encoding"), ("\"a\"", "")] {
        rig.client.send(get("/", &format!("accept-encoding: gzip\r\nif-none-match: {tag}\r\n")));
        let seen = Seen::read(&mut rig.client);
        assert!(seen.head.starts_with("HTTP/1.1 304"), "{}", seen.head);
        assert_eq!([seen.field("etag"), seen.field("vary")], [tag, vary]);
    }
}
