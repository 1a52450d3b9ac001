use ringway_protocols::h1::{BodyDecoder, Error, Framing, Limits};
use ringway_protocols::message::Head;

use crate::support::{Decoded, decode};

/// Decodes whole and a byte at a time, which must agree.
fn chunked(text: &str) -> Result<Decoded, Error> {
    let run = |piece| decode(BodyDecoder::new(Framing::Chunked), text.as_bytes(), piece);
    assert_eq!(run(1), run(usize::MAX));
    run(1)
}

#[test]
fn chunks_extensions_and_trailers_are_decoded() {
    let body = "2;a=\"x;\\\"y\";b\r\nhi\r\n00A \r\n0123456789\r\n0;z\r\nX-Sum: 1 \r\nHost: b\r\nContent-Length: 1\r\n\r\n";
    let decoded = chunked(&format!("{body}GET /")).unwrap();
    assert_eq!(decoded.data, b"hi0123456789");
    assert_eq!(decoded.trailers, ["x-sum: 1"]);
    assert_eq!((decoded.consumed, decoded.ended), (body.len(), true));
}

#[test]
fn an_unclosed_quote_or_a_line_break_in_an_extension_fails_the_message() {
    for extension in
        ["a=\"b", "a=\"b\nc\"", "a=\"b\r\nc\"", "a=\"b\\\"", "a=\"\\\r\n\"", "a\nb", "a\0"]
    {
        assert_eq!(
            chunked(&format!("1;{extension}\r\nx\r\n0\r\n\r\n")),
            Err(Error::ChunkExtension),
            "{extension:?}"
        );
    }
}

#[test]
fn malformed_chunks_and_trailers_fail_the_message() {
    for text in
        ["\r\n", " 1\r\n", "-1\r\n", "0x1\r\n", "1 1\r\n", "1\nx", ";a\r\n", "8000000000000000\r\n"]
    {
        assert_eq!(chunked(text), Err(Error::ChunkSize), "{text:?}");
    }
    for text in ["1\rx", "1\r\nxy", "1\r\nx\n", "1\r\nx\r0"] {
        assert_eq!(chunked(text), Err(Error::ChunkEnd), "{text:?}");
    }
    for text in ["\n", "a: 1\n", "a : 1\r\n", "a\r\n", "a: \0\r\n", "a: 1\rb", "a: 1\r\n b\r\n"] {
        assert_eq!(chunked(&format!("0\r\n{text}")), Err(Error::Trailer), "{text:?}");
    }
}

#[test]
fn an_error_is_final() {
    let mut decoder = BodyDecoder::new(Framing::Chunked);
    assert!(decoder.decode(b"x", &mut Head::new()).is_err());
    assert_eq!(decoder.decode(b"0\r\n\r\n", &mut Head::new()), Err(Error::ChunkSize));
    assert!(!decoder.eof_is_clean());
}

#[test]
fn size_lines_and_trailers_are_bounded() {
    assert!(chunked(&format!("0;{}\r\n\r\n", "a".repeat(4092))).is_ok());
    assert_eq!(chunked(&format!("0;{}\r\n", "a".repeat(4093))), Err(Error::ChunkLineTooLong));
    assert_eq!(chunked(&"0".repeat(5000)), Err(Error::ChunkLineTooLong));
    assert_eq!(
        chunked(&format!("0\r\n{}", "host: 1\r\n".repeat(102))),
        Err(Error::TrailersTooLarge)
    );

    let long = format!("0\r\na: {}\r\n\r\n", "b".repeat(20_000));
    assert_eq!(chunked(&long), Err(Error::TrailersTooLarge));
    let limits = Limits { max_head_bytes: 32_768, ..Limits::default() };
    assert!(
        decode(BodyDecoder::with_limits(Framing::Chunked, limits), long.as_bytes(), 99)
            .unwrap()
            .ended
    );
}

#[test]
fn a_body_cut_short_is_seen_as_cut_short() {
    for (framing, body) in
        [(Framing::Chunked, "1\r\nx\r\n0\r\na: 1\r\n\r\n"), (Framing::Length(3), "abc")]
    {
        for cut in 0..=body.len() {
            let decoded = decode(BodyDecoder::new(framing), &body.as_bytes()[..cut], 2).unwrap();
            assert_eq!(
                (decoded.ended, decoded.eof_is_clean),
                (cut == body.len(), cut == body.len())
            );
        }
    }
    let decoded = decode(BodyDecoder::new(Framing::UntilClose), b"abc", 2).unwrap();
    assert!(decoded.eof_is_clean && !decoded.ended && decoded.data == b"abc");
}

#[test]
fn the_decoder_stays_small() {
    assert!(size_of::<BodyDecoder>() <= 24);
}
