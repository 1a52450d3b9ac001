//! Times a browser's block of fields: HPACK alone, and its whole way into a validated head and a stream.
//!
//! Run it with `cargo run --release -p ringway-protocols --example hpack_speed`.

use std::hint::black_box;
use std::time::Instant;

use ringway_protocols::h2::frame::{self, END_HEADERS, END_STREAM, HEADERS, Header, SETTINGS};
use ringway_protocols::h2::{Config, Connection, Error, Event, PREFACE, Role};
use ringway_protocols::hpack::{Decoder, huffman};
use ringway_protocols::message::Head;

/// The static index of each name, or 0; the name; the value.
const FIELDS: &[(u8, &str, &str)] = &[
    (1, ":authority", "www.example.com"),
    (4, ":path", "/articles/2026/load-balancing?utm_source=feed"),
    (0, "sec-ch-ua", r#""Chromium";v="140", "Not=A?Brand";v="24", "Google Chrome";v="140""#),
    (0, "sec-ch-ua-mobile", "?0"),
    (0, "sec-ch-ua-platform", r#""Linux""#),
    (
        58,
        "user-agent",
        "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
    ),
    (
        19,
        "accept",
        "text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,*/*;q=0.8",
    ),
    (0, "sec-fetch-site", "same-origin"),
    (0, "sec-fetch-mode", "navigate"),
    (0, "sec-fetch-dest", "document"),
    (16, "accept-encoding", "gzip, deflate, br, zstd"),
    (17, "accept-language", "en-US,en;q=0.9"),
    (32, "cookie", "session=8f14e45fceea167a5a36dedd4bea2543"),
];
/// `:method: GET` and `:scheme: https`.
const START: [u8; 2] = [0x82, 0x87];
const REQUESTS: u32 = 500_000;

fn main() -> Result<(), Error> {
    let mut first = START.to_vec();
    for &(index, name, value) in FIELDS {
        first.push(0x40 | index);
        for text in [name, value].into_iter().skip(usize::from(index != 0)) {
            let mut coded = Vec::new();
            huffman::encode(text.as_bytes(), &mut coded);
            first.push(0x80 | coded.len() as u8);
            first.extend(coded);
        }
    }
    let indexed = (0..FIELDS.len() as u8).rev().map(|age| 0x80 | (62 + age));
    let later: Vec<u8> = START.into_iter().chain(indexed).collect();

    let (mut decoder, mut text) = (Decoder::new(4096), Vec::new());
    for (what, block) in
        [("a first request, all Huffman", &first), ("a later one, all indexed", &later)]
    {
        let start = Instant::now();
        for _ in 0..REQUESTS {
            text.clear();
            let decoded = decoder.decode(black_box(block), &mut text, |_, _| Ok(()));
            assert!(black_box(&text).len() > block.len() && decoded.is_ok());
        }
        println!("{what} ({} bytes), decoded: {:?}", block.len(), start.elapsed() / REQUESTS);
    }

    let mut server = Connection::new(Role::Server, Config::default());
    let mut settings = Vec::new();
    frame::write(SETTINGS, 0, 0, &[], &mut settings);
    server.receive(PREFACE, &mut Head::new())?;
    server.receive(&settings, &mut Head::new())?;
    time("a first request, all Huffman", &mut server, &first, 0)?;
    time("a later one, all indexed", &mut server, &later, REQUESTS)
}

fn time(what: &str, server: &mut Connection<()>, block: &[u8], done: u32) -> Result<(), Error> {
    let (mut head, mut input) = (Head::new(), Vec::new());
    frame::write(HEADERS, 0, 0, block, &mut input);
    let start = Instant::now();
    for request in done..done + REQUESTS {
        let (len, flags) = (block.len() as u32, END_HEADERS | END_STREAM);
        let header = Header { len, kind: HEADERS, flags, stream: 2 * request + 1 };
        input[..Header::BYTES].copy_from_slice(&header.to_bytes());
        let (_, event) = server.receive(black_box(&input), &mut head)?;
        let Some(Event::Head { stream, .. }) = event else { panic!("not a request: {event:?}") };
        server.release(stream);
        server.clear_output();
    }
    println!("{what}, made a stream: {:?}", start.elapsed() / REQUESTS);
    Ok(())
}
