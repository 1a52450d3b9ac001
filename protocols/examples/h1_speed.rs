//! Times the HTTP/1 work of one proxied exchange: both heads, parsed and encoded.
//!
//! Run it with `cargo run --release -p ringway-protocols --example h1_speed`.

use std::hint::black_box;
use std::time::Instant;

use ringway_protocols::h1::{self, Connection, Error, Limits};
use ringway_protocols::message::{Head, Method};

const REQUEST: &[u8] = b"GET /?s=256 HTTP/1.1\r\nHost: 127.0.0.1:8080\r\nUser-Agent: curl/8.5.0\r\nAccept: */*\r\n\r\n";
const RESPONSE: &[u8] = b"HTTP/1.1 200 OK\r\nServer: origin\r\nDate: Thu, 01 Jan 2026 00:00:00 GMT\r\nContent-Type: text/plain\r\nContent-Length: 256\r\nConnection: keep-alive\r\n\r\n";
const EXCHANGES: u32 = 1_000_000;

fn main() -> Result<(), Error> {
    let (mut head, mut out, limits) = (Head::new(), Vec::new(), Limits::default());
    let start = Instant::now();
    for _ in 0..EXCHANGES {
        out.clear();
        if let Some(parsed) = h1::parse_request(black_box(REQUEST), &mut head, limits)? {
            h1::encode_request(&head, parsed.framing, Connection::Omit, &mut out);
        }
        if let Some(parsed) =
            h1::parse_response(black_box(RESPONSE), Method::Get, &mut head, limits)?
        {
            h1::encode_response(&head, parsed.framing, Connection::Omit, &mut out);
        }
        black_box(&out);
    }
    println!("{:?} per exchange", start.elapsed() / EXCHANGES);
    Ok(())
}
