//! Version 1: a line of text.

use std::io::Write;
use std::net::{IpAddr, SocketAddr};

use super::{Endpoints, Error, Header};

pub(super) const SIGNATURE: &[u8] = b"PROXY ";
const MAX_LINE_BYTES: usize = 107;

/// Appends a version 1 header.
pub fn encode_v1(endpoints: Option<Endpoints>, out: &mut Vec<u8>) {
    let Some(endpoints) = endpoints else { return out.extend_from_slice(b"PROXY UNKNOWN\r\n") };
    let (source, destination) = endpoints.ips();
    let family = if source.is_ipv4() { "TCP4" } else { "TCP6" };
    let (from, to) = (endpoints.source.port(), endpoints.destination.port());
    // A vector takes any write.
    let _ = write!(out, "PROXY {family} {source} {destination} {from} {to}\r\n");
}

pub(super) fn parse(input: &[u8]) -> Result<Option<Header<'_>>, Error> {
    let window = &input[..input.len().min(MAX_LINE_BYTES)];
    let Some(end) = memchr::memchr(b'\n', window) else {
        return if window.len() < MAX_LINE_BYTES { Ok(None) } else { Err(Error::Malformed) };
    };
    let line = window[..end].strip_prefix(SIGNATURE).and_then(|line| line.strip_suffix(b"\r"));
    let mut words = line.ok_or(Error::Malformed)?.split(|&byte| byte == b' ');
    let endpoints = match words.next() {
        Some(b"UNKNOWN") => None,
        Some(family @ (b"TCP4" | b"TCP6")) => {
            Some(endpoints(words, family == b"TCP4").ok_or(Error::Malformed)?)
        }
        _ => return Err(Error::UnknownProtocol),
    };
    Ok(Some(Header { len: end + 1, endpoints, tlvs: &[] }))
}

fn endpoints<'a>(words: impl Iterator<Item = &'a [u8]>, is_v4: bool) -> Option<Endpoints> {
    let mut words = words.map(|word| str::from_utf8(word).ok());
    let mut ip = || words.next()??.parse().ok().filter(|ip: &IpAddr| ip.is_ipv4() == is_v4);
    let (source, destination) = (ip()?, ip()?);
    let mut port = || {
        let is_plain = |digits: &&str| *digits == "0" || !digits.starts_with(['0', '+']);
        words.next()?.filter(is_plain)?.parse().ok()
    };
    let (source, destination) =
        (SocketAddr::new(source, port()?), SocketAddr::new(destination, port()?));
    words.next().is_none().then_some(Endpoints { source, destination })
}
