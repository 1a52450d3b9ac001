//! Heads, trailers, chunks and streams, at their limits and past them.

use ringway_protocols::h2::frame::{CONTINUATION, END_HEADERS, HEADERS};

use super::{letters, numbered};
use crate::support::h2::{H2, encode_block, request};
use crate::support::{GET, OK, http_proxy, ruled};

const CHUNKED: &str = "POST / HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n";

#[test]
fn a_request_at_a_limit_is_served_and_one_past_it_is_refused() {
    type Case = (usize, fn(usize) -> String, u16);
    let cases: [Case; 5] = [
        (16384, |n| format!("GET / HTTP/1.1\r\nx: {}\r\n\r\n", letters(n - 23)), 431),
        (101, |n| format!("GET / HTTP/1.1\r\n{}\r\n", "x: y\r\n".repeat(n - 1)), 400),
        (4096, |n| format!("{CHUNKED}1;{}\r\na\r\n0\r\n\r\n", letters(n - 4)), 400),
        (16384, |n| format!("{CHUNKED}0\r\nx: {}\r\n\r\n", letters(n - 7)), 431),
        (100, |n| format!("{CHUNKED}0\r\n{}\r\n", "x: y\r\n".repeat(n)), 431),
    ];
    let (ringway, _origin) =
        ruled("http", "option http-buffer-request\n http-request return status 200");
    for (limit, request, status) in cases {
        let found = [limit + 1, limit].map(|n| ringway.connect().send(request(n)).response().0);
        assert_eq!(found, [status, 200], "{limit}");
    }
    assert_eq!(ringway.connect().send("\r\n".repeat(50_000)).response().0, 414);
}

#[test]
fn a_response_with_too_many_fields_is_a_502() {
    let (ringway, origin) = http_proxy("");
    for (lines, status) in [(102, 502), (101, 200)] {
        let (mut client, fields) = (ringway.connect(), "x: y\r\n".repeat(lines - 2));
        client.send(GET);
        origin.accept().expect(GET).send(OK.replace("OK\r\n", &format!("OK\r\n{fields}")));
        assert_eq!(client.response().0, status);
    }
}

#[test]
fn an_http2_stream_past_the_limit_is_refused_until_another_ends() {
    let (ringway, _origin) = ruled("http", "option http-buffer-request\n http-request deny");
    let mut client = H2::connect(&ringway);
    (0..=100).for_each(|n| _ = client.request(2 * n + 1, "POST /", "", false));
    client.expect("201 RESET 7").data(1, "", true).expect_page(1, 403);
    client.get(203, "/").expect_page(203, 403);
}

#[test]
fn a_large_block_costs_its_stream_and_a_huge_one_its_connection() {
    // One field of 4,000 bytes enters the table, and each further byte repeats it.
    let repeated =
        |times| [&b"\x40\x01x\x7f\xa1\x1e"[..], &[b'a'; 4000], &vec![0xbe; times]].concat();
    let literal = |times| encode_block(&format!("x: {}", "~".repeat(4000))).repeat(times);
    let (ringway, _origin) = ruled("http", "http-request deny");
    for (fields, answer) in [
        (literal(17), "GOAWAY 0 11"),
        (repeated(66), "GOAWAY 0 11"),
        (literal(16), "1 :status: 431"),
        (repeated(63), "1 :status: 431"),
    ] {
        let mut client = H2::connect(&ringway);
        client.frame(HEADERS, 1, 1, &encode_block(&request("GET /", "")));
        fields.chunks(16384).for_each(|part| _ = client.frame(CONTINUATION, 0, 1, part));
        client.frame(CONTINUATION, END_HEADERS, 1, &[]).expect_start(answer);
    }
}

#[test]
fn a_flood_of_interim_responses_from_an_http2_server_is_a_502() {
    let (ringway, origin) = crate::http2_servers::h2_proxy("", "");
    let mut client = ringway.connect();
    client.send(GET);
    let mut server = H2::accept(&origin, &[]);
    let hint =
        crate::support::h2::encode_frame(HEADERS, END_HEADERS, 1, &encode_block(":status: 103"));
    server.expect_start("1 :method: GET").peer.send(hint.repeat(100));
    server.expect("1 RESET 11").sync();
    let last = std::iter::repeat_with(|| client.head()).find(|head| !head.contains(" 103 "));
    assert!(last.unwrap().contains(" 502 "));
}

#[test]
fn a_response_that_varies_on_too_many_fields_is_not_stored() {
    let rules = "http-request cache-use c\n http-response cache-store c\ncache c\n total-max-size 4\n process-vary any";
    let (ringway, origin) = ruled("http", rules);
    let (mut client, mut server) = crate::support::warm_pair(&ringway, &origin);
    for (fields, is_stored) in [(33, false), (32, true)] {
        let get = format!("GET /{fields} HTTP/1.1\r\nhost: a\r\n\r\n");
        let more = format!(
            "OK\r\ncache-control: max-age=60\r\nvary: a{}\r\n",
            numbered(fields - 1, ",f#")
        );
        for is_hit in [false, is_stored] {
            client.send(&get);
            if !is_hit {
                server.expect(&get).send(OK.replace("OK\r\n", &more));
            }
            assert_eq!(client.response(), (200, "ok".into()));
        }
    }
}
