use ringway_protocols::h1::{self, Connection, Framing};
use ringway_protocols::message::{Head, Method};

use crate::support::{request, response};

fn written(write: impl FnOnce(&mut Vec<u8>)) -> String {
    let mut out = Vec::new();
    write(&mut out);
    String::from_utf8(out).unwrap()
}

#[test]
fn the_framing_outranks_fields_that_rules_left() {
    let (mut head, _) = request("PURGE /x HTTP/1.0\r\nContent-Length: 3\r\nA: b\r\n\r\n").unwrap();
    head.append("Transfer-Encoding", "gzip").unwrap();
    for (framing, connection, expected) in [
        (Framing::None, Connection::Omit, "1.0\r\na: b"),
        (
            Framing::Length(9),
            Connection::KeepAlive,
            "1.0\r\na: b\r\ncontent-length: 9\r\nconnection: keep-alive",
        ),
        (
            Framing::Chunked,
            Connection::Close,
            "1.1\r\na: b\r\ntransfer-encoding: chunked\r\nconnection: close",
        ),
    ] {
        let found = written(|out| h1::encode_request(&head, framing, connection, out));
        assert_eq!(found, format!("PURGE /x HTTP/{expected}\r\n\r\n"));
    }
}

#[test]
fn only_responses_that_describe_an_absent_body_keep_their_length() {
    for (status, framing, kept) in [
        (200, Framing::None, "content-length: 5\r\n"),
        (304, Framing::None, "content-length: 5\r\n"),
        (204, Framing::None, ""),
        (100, Framing::None, ""),
        (200, Framing::UntilClose, ""),
        (200, Framing::Tunnel, ""),
    ] {
        let line = format!("HTTP/1.1 {status} Why\r\n");
        let (head, _) =
            response(Method::Head, &format!("{line}Content-Length: 5\r\n\r\n")).unwrap();
        let found = written(|out| h1::encode_response(&head, framing, Connection::Omit, out));
        assert_eq!(found, format!("{line}{kept}\r\n"));
    }
}

#[test]
fn chunk_sizes_are_hexadecimal() {
    for len in [1, 15, 16, 0xabc, usize::MAX] {
        assert_eq!(written(|out| h1::encode_chunk_header(len, out)), format!("{len:x}\r\n"));
    }
}

#[test]
fn the_last_chunk_carries_no_framing_field() {
    let mut trailers = Head::new();
    trailers.append("content-length", "1").unwrap();
    trailers.append("grpc-status", "0").unwrap();
    assert_eq!(written(|out| h1::encode_last_chunk(None, out)), "0\r\n\r\n");
    assert_eq!(
        written(|out| h1::encode_last_chunk(Some(&trailers), out)),
        "0\r\ngrpc-status: 0\r\n\r\n"
    );
}
