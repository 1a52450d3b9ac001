use ringway_protocols::h1::{Error, Framing};
use ringway_protocols::message::Method;

use crate::support::response;

#[test]
fn framing_follows_the_status_the_method_and_the_fields() {
    let (length, upgrade) = ("content-length: 5\r\n", "connection: upgrade\r\nupgrade: irc\r\n");
    for (method, status, fields, framing, keep_alive) in [
        (Method::Get, 200, length, Framing::Length(5), true),
        (Method::Get, 200, "transfer-encoding: chunked\r\n", Framing::Chunked, true),
        (
            Method::Get,
            200,
            "transfer-encoding: chunked\r\ncontent-length: 5\r\n",
            Framing::Chunked,
            false,
        ),
        (Method::Get, 200, "", Framing::UntilClose, false),
        (Method::Head, 200, length, Framing::None, true),
        (Method::Head, 200, "connection: close\r\n", Framing::None, false),
        (Method::Get, 103, length, Framing::None, true),
        (Method::Get, 204, length, Framing::None, true),
        (Method::Get, 304, length, Framing::None, true),
        (Method::Get, 101, upgrade, Framing::Tunnel, false),
        (Method::Connect, 200, length, Framing::Tunnel, false),
        (Method::Connect, 407, length, Framing::Length(5), true),
    ] {
        let (head, parsed) =
            response(method, &format!("HTTP/1.1 {status} X\r\n{fields}\r\n")).unwrap();
        assert_eq!((parsed.framing, parsed.keep_alive), (framing, keep_alive), "{head:?}");
        assert_eq!((head.status(), head.body), (status, framing.body_size()));
        assert_eq!((head.is_interim(), head.upgrade), (status == 103, status == 101));
    }
}

#[test]
fn a_status_that_is_not_three_digits_is_refused() {
    for status in ["20", "2000", "099", "2x0", "-20", "OK"] {
        let found = response(Method::Get, &format!("HTTP/1.1 {status} OK\r\n\r\n"));
        assert_eq!(found.unwrap_err(), Error::StatusLine, "{status}");
    }
}

#[test]
fn the_reason_is_optional() {
    for (line, reason) in
        [("200", ""), ("200 ", ""), ("200 All fine", "All fine"), ("200 Très bien", "")]
    {
        let (head, _) = response(Method::Get, &format!("HTTP/1.0 {line}\r\n\r\n")).unwrap();
        assert_eq!(head.reason(), reason.as_bytes());
    }
}

#[test]
fn ambiguous_responses_are_refused() {
    for (rest, error) in [
        ("200 OK\r\ncontent-length: 1\r\ncontent-length: 2", Error::ContentLength),
        ("200 OK\r\ntransfer-encoding: gzip", Error::TransferEncoding),
        ("200 OK\r\ntransfer-encoding: chunked, chunked", Error::TransferEncoding),
        ("200 OK\r\ncontent-length : 1", Error::FieldName),
        ("101 Switching", Error::Upgrade),
        ("101 Switching\r\nconnection: upgrade\r\nupgrade: h2c", Error::Upgrade),
    ] {
        assert_eq!(response(Method::Get, &format!("HTTP/1.1 {rest}\r\n\r\n")).unwrap_err(), error);
    }
}
