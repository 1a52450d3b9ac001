//! HTTP in each version. Input means the same however it is split, and a head that is accepted
//! means the same to the next hop.

use ringway_protocols::h1::{self, BodyDecoder, Connection, Framing, Limits};
use ringway_protocols::h2::{self, Role, frame};
use ringway_protocols::message::{BodySize, Head, Method};
use ringway_protocols::{h3, hpack};

use crate::{Target, owned, pieces};

const LIMITS: Limits = Limits { max_head_bytes: 1024, max_fields: 16 };
const REQUEST: &[u8] = b"POST /a?b HTTP/1.1\r\nhost: a\r\ncookie: c\r\ncontent-length: 2\r\n\r\n";

pub const HTTP1: Target = Target {
    name: "http1",
    run: |input| {
        let (size, input) = pieces(input);
        let (mut request, mut response) = (Head::new(), Head::new());
        let as_request = h1::parse_request(input, &mut request, LIMITS).ok().flatten();
        as_request.inspect(|parsed| forward_request(&request, parsed.framing));
        let as_response =
            h1::parse_response(input, Method::Get, &mut response, LIMITS).ok().flatten();
        as_response.inspect(|parsed| forward_response(&response, parsed.framing));
        if let Some(parsed) = as_request.or(as_response) {
            let body = |size| body(parsed.framing, &input[parsed.consumed..], size);
            assert_eq!(body(size), body(usize::MAX));
        }
    },
    seeds: || {
        owned(&[
            b"\x03PUT http://a:80/b HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n2;a=\"b\"\r\nxy\r\n0\r\nt: u\r\n\r\n",
            b"\x00GET / HTTP/1.0\r\nConnection: keep-alive, upgrade\r\nUpgrade: websocket\r\nExpect: 100-continue\r\nTE: trailers\r\n\r\n",
            b"\x01HTTP/1.1 200 OK\r\nContent-Length: 2, 2\r\nA: b\r\n c\r\n\r\nok",
            b"\x01CONNECT a:443 HTTP/1.1\r\n\r\n",
        ])
    },
};

pub const CLIENT: Target = Target {
    name: "client",
    run: |input| {
        let (size, input) = pieces(input);
        for method in [Method::Get, Method::Head, Method::Connect] {
            assert_eq!(collect(method, input, size), collect(method, input, usize::MAX));
        }
    },
    seeds: || {
        owned(&[
            b"\x02HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\nt: u\r\n\r\n",
            b"\x00HTTP/1.1 404 Not Found\r\nContent-Length: 2\r\n\r\nno",
            b"\x05HTTP/1.0 200 OK\r\n\r\nuntil the end",
        ])
    },
};

pub const HTTP2: Target = Target {
    name: "http2",
    run: |input| {
        let (size, input) = pieces(input);
        for role in [Role::Server, Role::Client] {
            assert_eq!(http2(role, input, size), http2(role, input, usize::MAX));
        }
    },
    seeds: || {
        let opening = |block: &[u8]| {
            let mut out = vec![4];
            frame::write(frame::HEADERS, 0, 1, &block[..1], &mut out);
            frame::write(frame::CONTINUATION, frame::END_HEADERS, 1, &block[1..], &mut out);
            frame::write(frame::DATA, frame::PADDED, 1, b"\x01ok\0", &mut out);
            frame::write(frame::WINDOW_UPDATE, 0, 1, &[0, 0, 0, 9], &mut out);
            frame::write(frame::SETTINGS, 0, 0, &[0, 4, 0, 0, 0, 9], &mut out);
            frame::write(
                frame::HEADERS,
                frame::END_HEADERS | frame::END_STREAM,
                1,
                b"\x40\x01t\x01u",
                &mut out,
            );
            frame::write(frame::PING, 0, 0, &[0; 8], &mut out);
            frame::write(frame::RST_STREAM, 0, 1, &[0; 4], &mut out);
            frame::write(frame::GOAWAY, 0, 0, &[0; 8], &mut out);
            out
        };
        vec![opening(b"\x83\x87\x84\x41\x01a\x5c\x012\x60\x01c"), opening(b"\x88\x5c\x012")]
    },
};

pub const HPACK: Target = Target {
    name: "hpack",
    run: |input| {
        let mut decoder = hpack::Decoder::new(4096);
        let (first, second) = input.split_at(input.len() / 2);
        for block in [input, first, second] {
            let Some(fields) = fields(&mut decoder, block) else { return };
            let mut again = Vec::new();
            fields.iter().for_each(|(name, value)| hpack::encode_field(name, value, &mut again));
            assert_eq!(self::fields(&mut hpack::Decoder::new(4096), &again), Some(fields));
        }
    },
    seeds: || {
        owned(&[b"\x3f\x20\x82\x41\x8c\xf1\xe3\xc2\xe5\xf2\x3a\x6b\xa0\xab\x90\xf4\xff\xbe\x10\x01a\x01b"])
    },
};

pub const HTTP3: Target = Target {
    name: "http3",
    run: |input| {
        let (size, input) = pieces(input);
        for is_request in [true, false] {
            assert_eq!(http3(is_request, input, size), http3(is_request, input, usize::MAX));
        }
        for (role, stream) in [(Role::Server, 2), (Role::Client, 3)] {
            let mut control = h3::Control::new(role);
            let _ = input.chunks(size).try_for_each(|piece| control.receive(stream, piece));
        }
    },
    seeds: || {
        let (mut request, mut control) = (vec![2], vec![2]);
        h3::write::request(&request_head(), &mut request);
        request.extend(b"\x00\x02ok\x21\x01x\x01\x06\x00\x00\x21t\x01u");
        h3::write::preface(LIMITS, true, &mut control);
        h3::write::goaway(4, &mut control);
        vec![request, control, b"\x01\x01\x03\x00\x00\xd9\x00\x02ok".into()]
    },
};

fn request_head() -> Head {
    let mut head = Head::new();
    h1::parse_request(REQUEST, &mut head, LIMITS).unwrap();
    head
}

/// How a head of any version goes to an HTTP/1 peer.
fn framing_of(head: &Head) -> Framing {
    match head.body {
        BodySize::None => Framing::None,
        BodySize::Known(len) => Framing::Length(len),
        _ => Framing::Chunked,
    }
}

fn forward_request(head: &Head, framing: Framing) {
    let (mut wire, mut again) = (Vec::new(), Head::new());
    h1::encode_request(head, framing, Connection::Omit, &mut wire);
    let parsed = h1::parse_request(&wire, &mut again, Limits::default());
    let shown = wire.escape_ascii();
    let parsed = parsed.unwrap_or_else(|error| panic!("{error}: {shown}")).unwrap();
    assert_eq!((parsed.consumed, parsed.framing), (wire.len(), framing), "{shown}");
    assert_eq!(again.method_bytes(), head.method_bytes(), "{shown}");
}

fn forward_response(head: &Head, framing: Framing) {
    let (mut wire, mut again) = (Vec::new(), Head::new());
    h1::encode_response(head, framing, Connection::Omit, &mut wire);
    let parsed = h1::parse_response(&wire, Method::Get, &mut again, Limits::default());
    let shown = wire.escape_ascii();
    let parsed = parsed.unwrap_or_else(|error| panic!("{error}: {shown}")).unwrap();
    assert_eq!((parsed.consumed, again.status()), (wire.len(), head.status()), "{shown}");
}

/// The body and its length on the wire, or `None` if it is malformed.
fn body(framing: Framing, input: &[u8], size: usize) -> Option<(Vec<u8>, usize)> {
    let mut decoder = BodyDecoder::with_limits(framing, LIMITS);
    let (mut data, mut used, mut trailers) = (Vec::new(), 0, Head::new());
    while !decoder.is_done() && used < input.len() {
        let piece = input[used..].chunks(size).next()?;
        let step = decoder.decode(piece, &mut trailers).ok()?;
        assert!(step.skip + step.data > 0);
        data.extend(&piece[step.skip..][..step.data]);
        used += step.skip + step.data;
    }
    Some((data, used))
}

/// The response that Ringway's own client makes of `input`, if it is whole and sound.
fn collect(method: Method, input: &[u8], size: usize) -> Option<(u16, Vec<u8>)> {
    const MAX_BODY_BYTES: usize = 200;
    let mut collector = h1::client::Collector::new(method, MAX_BODY_BYTES);
    input.chunks(size).try_for_each(|piece| collector.receive(piece)).ok()?;
    (collector.is_whole() || collector.end(true).is_ok()).then_some(())?;
    assert!(collector.body.len() <= MAX_BODY_BYTES && !collector.head.is_interim());
    Some((collector.head.status(), collector.body))
}

/// The heads that `input` gives, after a sound start, and whether the connection lives.
fn http2(role: Role, input: &[u8], size: usize) -> (Vec<String>, bool) {
    let other = if role == Role::Server { Role::Client } else { Role::Server };
    let [mut own, peer] = [role, other].map(|role| h2::Connection::<()>::new(role, <_>::default()));
    let (mut head, mut heads) = (Head::new(), Vec::new());
    for (index, mut piece) in [peer.output()].into_iter().chain(input.chunks(size)).enumerate() {
        while !piece.is_empty() {
            let Ok((used, event)) = own.receive(piece, &mut head) else { return (heads, false) };
            assert!(used > 0);
            piece = &piece[used..];
            match event {
                Some(h2::Event::Head { .. }) => heads.push(forward(&head, role == Role::Server)),
                Some(h2::Event::Trailers { .. }) => heads.push(format!("{head:?}")),
                _ => {}
            }
        }
        if index == 0 && role == Role::Client {
            own.send_request(&request_head()).unwrap();
        }
    }
    (heads, true)
}

/// The heads and the body of a stream that is sound to its end.
fn http3(is_request: bool, input: &[u8], size: usize) -> Option<(Vec<String>, Vec<u8>)> {
    let mut stream = match is_request {
        true => h3::Incoming::request(LIMITS),
        false => h3::Incoming::response(h3::Asked::Plain, LIMITS),
    };
    let (mut head, mut heads, mut data) = (Head::new(), Vec::new(), Vec::new());
    for mut piece in input.chunks(size) {
        while !piece.is_empty() {
            let (used, event) = stream.receive(piece, false, &mut head).ok()?;
            assert!(used > 0);
            match event {
                Some(h3::Event::Head) => heads.push(forward(&head, is_request)),
                Some(h3::Event::Trailers) => heads.push(format!("{head:?}")),
                Some(h3::Event::Data(range)) => data.extend(&piece[range]),
                Some(h3::Event::Rejected(_)) => return None,
                None => {}
            }
            piece = &piece[used..];
        }
    }
    stream.end().ok().map(|()| (heads, data))
}

fn forward(head: &Head, is_request: bool) -> String {
    match is_request {
        true if head.method() == Method::Connect || head.upgrade => {
            forward_request(head, Framing::None)
        }
        true => forward_request(head, framing_of(head)),
        false => forward_response(head, framing_of(head)),
    }
    format!("{head:?}")
}

fn fields(decoder: &mut hpack::Decoder, block: &[u8]) -> Option<Vec<(Vec<u8>, Vec<u8>)>> {
    let mut all = Vec::new();
    let outcome = decoder.decode(block, &mut Vec::new(), |text, field| {
        all.push((text[field.name].to_vec(), text[field.value].to_vec()));
        text.clear();
        Ok(())
    });
    outcome.ok().map(|()| all)
}
