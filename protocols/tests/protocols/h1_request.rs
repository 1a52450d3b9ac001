use ringway_protocols::h1::{self, Error, Framing, Limits, Parsed};
use ringway_protocols::message::{BodySize, Head, Method, Version};

use crate::support::{fields, post, request};

#[track_caller]
fn assert_bad_request(field_lines: &str, expected: Error) {
    assert_eq!(post(field_lines).unwrap_err(), expected, "{field_lines:?}");
    assert_eq!(expected.status(), 400);
}

#[test]
fn a_pipelined_request_is_left_in_the_input() {
    let first = "\r\n\nGET /a?b HTTP/1.1\r\nHost: Example.test\nX-Empty:\r\nAccept:  */* \r\n\r\n";
    let (head, parsed) = request(&format!("{first}GET /next")).unwrap();
    assert_eq!(parsed, Parsed { consumed: first.len(), framing: Framing::None, keep_alive: true });
    assert_eq!(
        (head.method(), head.target(), head.version),
        (Method::Get, &b"/a?b"[..], Version::Http11)
    );
    assert_eq!(fields(&head), ["host: Example.test", "x-empty: ", "accept: */*"]);
}

#[test]
fn conflicting_or_malformed_lengths_are_refused() {
    for value in [
        "",
        "1,",
        ",1",
        "+1",
        "-1",
        "0x1",
        "1 1",
        "1.0",
        "1, 2",
        "9223372036854775808",
        "1\r\ncontent-length: 2",
    ] {
        assert_bad_request(&format!("Content-Length: {value}"), Error::ContentLength);
    }
}

#[test]
fn equal_lengths_become_one() {
    let (head, parsed) = post("Content-Length: 007, 7\r\nContent-Length: 7").unwrap();
    assert_eq!((parsed.framing, head.body), (Framing::Length(7), BodySize::Known(7)));
    assert_eq!(fields(&head), ["content-length: 7"]);
}

#[test]
fn any_coding_but_one_final_chunked_is_refused() {
    for value in [
        "",
        "gzip",
        "identity",
        "xchunked",
        "chunked,",
        "chunked;q=1",
        "chunked, gzip",
        "chunked, chunked",
        "chunked\r\ntransfer-encoding: chunked",
    ] {
        assert_bad_request(&format!("Transfer-Encoding: {value}"), Error::TransferEncoding);
    }
    let error = post("Transfer-Encoding: gzip, chunked").unwrap_err();
    assert_eq!((error, error.status()), (Error::UnknownCoding, 422));
    assert_eq!(post("Transfer-Encoding: Chunked").unwrap().1.framing, Framing::Chunked);
}

#[test]
fn chunks_outrank_a_length_and_end_the_connection() {
    let (head, parsed) = post("Content-Length: 4\r\nTransfer-Encoding: chunked").unwrap();
    assert_eq!((parsed.framing, parsed.keep_alive), (Framing::Chunked, false));
    assert_eq!(fields(&head), ["transfer-encoding: chunked"]);
}

#[test]
fn chunks_in_http_10_end_the_connection() {
    let text = "POST / HTTP/1.0\r\nconnection: keep-alive\r\ntransfer-encoding: chunked\r\n\r\n";
    let (_, parsed) = request(text).unwrap();
    assert_eq!((parsed.framing, parsed.keep_alive), (Framing::Chunked, false));
}

#[test]
fn bodies_that_a_server_might_not_read_are_refused() {
    let with_length =
        |line: &str, length: u8| request(&format!("{line}\r\ncontent-length: {length}\r\n\r\n"));
    assert_eq!(with_length("GET / HTTP/1.0", 1).unwrap_err().status(), 413);
    assert_eq!(with_length("CONNECT a:1 HTTP/1.1", 1).unwrap_err(), Error::BodyInConnect);
    assert!(with_length("GET / HTTP/1.0", 0).is_ok() && with_length("GET / HTTP/1.1", 1).is_ok());
}

#[test]
fn space_before_a_colon_a_bare_cr_and_a_nul_are_refused() {
    for line in ["a : 1", "a\t: 1", " a: 1", ": 1", "a\0: 1", "a\rb: 1", "no-colon"] {
        assert_bad_request(line, Error::FieldName);
    }
    for line in ["a: 1\rb: 2", "a: \r1", "a: 1\0", "a: 1\r\n \0", "a: 1\r\r\n 2"] {
        assert_bad_request(line, Error::FieldValue);
    }
    assert_bad_request("a: 1\r\n\rb: 2", Error::LineEnding);
}

#[test]
fn two_different_hosts_are_refused_and_equal_ones_merged() {
    assert_bad_request("Host: a\r\nHost: b", Error::HostConflict);
    assert_bad_request("Host: a\r\nHost: a:80", Error::HostConflict);
    assert_eq!(fields(&post("Host: a\r\nHost: A").unwrap().0), ["host: a"]);
    for host in ["a/b", "a b", "a@b", "a#", "a?", "é"] {
        assert_bad_request(&format!("Host: {host}"), Error::Host);
    }
}

#[test]
fn folded_lines_are_joined_with_spaces() {
    let (head, _) = post("a: 1\r\n 2\n\t3\r\nb: 4").unwrap();
    assert_eq!(fields(&head), ["a: 1   2 \\t3", "b: 4"]);
    assert_bad_request("content-length: 1\r\n 2", Error::ContentLength);
}

#[test]
fn each_method_takes_only_its_target_forms() {
    let check = |line: &str| request(&format!("{line} HTTP/1.1\r\n\r\n")).map(drop);
    for line in
        ["OPTIONS *", "OPTIONS /", "GET //a", "GET /{a}|\"", "GET ftp://a/", "CONNECT [::1]:22"]
    {
        assert_eq!(check(line), Ok(()), "{line}");
    }
    for line in [
        "GET *",
        "OPTIONS *x",
        "GET a",
        "GET a:80",
        "GET a/b://c",
        "GET ://a",
        "GET /a#b",
        "GET /é",
        "GET http://a:x/",
        "GET http://a\\@b/",
        "GET http://a@b@c/",
        "CONNECT /",
        "CONNECT a",
        "CONNECT a:",
        "CONNECT :1",
        "CONNECT u@a:1",
        "CONNECT http://a:1",
    ] {
        assert_eq!(check(line), Err(Error::Target), "{line}");
    }
    for line in ["GET /\0", "GET /\x7f", "GET /a\tb", "GET /\r", "G(T /"] {
        assert_eq!(check(line), Err(Error::RequestLine), "{line:?}");
    }
    assert_eq!(request("GET / HTTP/2.0\r\n\r\n").unwrap_err(), Error::Version);
}

#[test]
fn an_authority_must_agree_with_host_and_loses_its_default_port() {
    for (line, host, expected) in [
        ("GET http://u:p@a:80/x", "a", Some("http://u:p@a/x a")),
        ("GET HTTPS://a:443?q", "A:", Some("HTTPS://a/?q a")),
        ("GET http://[::1]:", "[::1]:80", Some("http://[::1]/ [::1]")),
        ("GET https://a:80/", "a:80", Some("https://a:80/ a:80")),
        ("GET http://a/", "a:80", Some("http://a/ a:80")),
        ("OPTIONS http://a", "a", Some("http://a a")),
        ("CONNECT a:443", "a:443", Some("a:443 a")),
        ("CONNECT a:80", "a", Some("a:80 a")),
        ("CONNECT a:22", "a:22", Some("a:22 a:22")),
        ("GET http://a/", "b", None),
        ("GET http://a@b/", "a", None),
        ("GET http://a:81/", "a", None),
        ("GET https://a/", "a:80", None),
        ("CONNECT a:22", "a", None),
        ("CONNECT a:80", "a:443", None),
    ] {
        let found =
            request(&format!("{line} HTTP/1.1\r\nhost: {host}\r\n\r\n")).map(|(head, _)| {
                format!(
                    "{} {}",
                    head.target().escape_ascii(),
                    head.get("host").unwrap().escape_ascii()
                )
            });
        assert_eq!(found, expected.map(String::from).ok_or(Error::HostConflict), "{line}");
    }
    assert_eq!(fields(&request("GET http://a:81/ HTTP/1.0\r\n\r\n").unwrap().0), ["host: a:81"]);
}

#[test]
fn close_and_keep_alive_leave_the_connection_field() {
    let (head, parsed) =
        post("Connection: Keep-Alive, x-a, CLOSE, x-b\r\nConnection: keep-alive").unwrap();
    assert_eq!(fields(&head), ["connection: x-a, x-b"]);
    assert!(!parsed.keep_alive);
    assert!(!request("GET / HTTP/1.0\r\n\r\n").unwrap().1.keep_alive);
    assert!(request("GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n").unwrap().1.keep_alive);
}

#[test]
fn te_keeps_only_trailers() {
    assert_eq!(fields(&post("TE: deflate, trailers").unwrap().0), ["te: trailers"]);
    assert_eq!(post("TE: deflate\r\nTE: trailers;q=0.1").unwrap().0.field_count(), 0);
}

#[test]
fn an_upgrade_needs_both_fields_and_is_never_to_http_2() {
    let (head, _) = post("Connection: Upgrade\r\nUpgrade: h2c, irc").unwrap();
    assert!(head.upgrade);
    assert_eq!(fields(&head), ["connection: Upgrade", "upgrade: irc"]);
    for lines in [
        "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: H2C\r\nHTTP2-Settings: AA",
        "Upgrade: irc",
        "Connection: upgrade",
    ] {
        let (head, _) = post(lines).unwrap();
        assert!(!head.upgrade && head.field_count() == 0, "{head:?}");
    }
    let old = request("GET / HTTP/1.0\r\nConnection: upgrade\r\nUpgrade: irc\r\n\r\n");
    assert!(!old.unwrap().0.upgrade);
    assert_bad_request("Connection: upgrade\r\nUpgrade: websocket", Error::WebSocketKey);
}

#[test]
fn only_http_11_expects_100_continue() {
    assert!(post("Expect: 100-Continue").unwrap().0.expects_continue);
    assert!(
        !request("POST / HTTP/1.0\r\nExpect: 100-continue\r\n\r\n").unwrap().0.expects_continue
    );
}

#[test]
fn limits_are_exact_and_can_be_raised() {
    let parse = |text: &str, max_head_bytes, max_fields| {
        let limits = Limits { max_head_bytes, max_fields };
        h1::parse_request(text.as_bytes(), &mut Head::new(), limits).map(|parsed| parsed.is_some())
    };
    let text = format!("GET / HTTP/1.1\r\n{}\r\n", "a: 1\r\n".repeat(5000));
    assert_eq!(parse(&text, text.len(), 5000), Ok(true));
    assert_eq!(parse(&text, usize::MAX, usize::MAX), Ok(true));
    assert_eq!(parse(&text, text.len(), 4999), Err(Error::TooManyFields));
    assert_eq!(parse(&text, text.len(), 101), Err(Error::TooManyFields));
    assert_eq!(parse(&text, text.len() - 1, 5000).unwrap_err().status(), 431);
    assert_eq!(parse(&text, 10, 5000).unwrap_err().status(), 414);
}

#[test]
fn a_byte_at_a_time_is_parsed_twice_however_many_empty_lines_lead() {
    let text = format!("{}GET / HTTP/1.1\r\n{}\r\n", "\r\n\n".repeat(500), "a: 1\r\n".repeat(50));
    let worth =
        |&end: &usize| h1::worth_parsing(&text.as_bytes()[..end], end - 1, Limits::default());
    assert_eq!((1..=text.len()).filter(worth).collect::<Vec<_>>(), [1, text.len()]);
    assert!(h1::worth_parsing(&[b'a'; 16_384], 16_383, Limits::default()));
}
