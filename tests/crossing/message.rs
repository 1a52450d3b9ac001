//! A message apart from its version, and its random forms on the wire.

use std::io::{BufRead, Read};

use fastrand::Rng;
use ringway_protocols::h2::frame::{CONTINUATION, DATA, END_HEADERS, END_STREAM, HEADERS, PADDED};
use ringway_protocols::hpack;

use crate::support::h2::encode_frame;
use crate::support::{Peer, h3};

/// A FastCGI application gets no longer body whose length is not announced.
const UNANNOUNCED_BYTES: usize = 16_000;

pub type Fields = Vec<(String, String)>;

/// Only fields whose names begin with `x-` are part of it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Message {
    pub fields: Fields,
    pub body: Vec<u8>,
    pub trailers: Fields,
}

impl Message {
    /// `via` names its backend. Its body is noise, so that no part of it can pass for another's.
    pub fn random(random: &mut Rng, via: &str) -> Self {
        let mut fields = |most| {
            let field = |_| {
                let (name, len) = (format!("x-{}", random.u8(..6)), random.usize(..200));
                let value: String = (0..len).map(|_| random.char(' '..='~')).collect();
                (name, value.trim().to_owned())
            };
            (0..most).map(field).collect::<Fields>()
        };
        let (mut fields, mut trailers) = (fields(6), fields(2));
        fields.truncate(random.usize(..=6));
        trailers.truncate(random.usize(..6).saturating_sub(3));
        // FastCGI has no trailers, and joins the fields of one name.
        if via == "fcgi" {
            fields.sort();
            fields.dedup_by(|a, b| a.0 == b.0);
            trailers.clear();
        }
        fields.push(("x-via".into(), via.into()));
        let most = [0, 10, 1500, 20_000][random.usize(..4)];
        let mut body = vec![0; random.usize(..=most)];
        random.fill(&mut body);
        Self { fields, body, trailers }
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.fields.iter().find(|field| field.0 == name).map(|field| &*field.1)
    }

    /// Takes a head, or trailers after one.
    pub fn take(&mut self, fields: impl Iterator<Item = (String, String)>) {
        let list = if self.fields.is_empty() { &mut self.fields } else { &mut self.trailers };
        list.extend(fields.filter(|field| field.0.starts_with("x-")));
    }

    /// Its fields behind `start`, at random with its length. Trailers need chunks in HTTP/1.
    fn head(&self, start: &[(&str, &str)], random: &mut Rng) -> (Fields, bool) {
        let mut all: Fields = start.iter().map(|&(a, b)| (a.into(), b.into())).collect();
        let needs_length = self.get("x-via") == Some("fcgi") && self.body.len() > UNANNOUNCED_BYTES;
        let has_length = self.trailers.is_empty() && (random.bool() || needs_length);
        all.extend(has_length.then(|| ("content-length".into(), self.body.len().to_string())));
        all.extend(self.fields.iter().cloned());
        (all, has_length)
    }

    pub fn as_http1(&self, start: &str, random: &mut Rng) -> Vec<u8> {
        let lines =
            |all: &Fields| all.iter().map(|(a, b)| format!("{a}: {b}\r\n")).collect::<String>();
        let (fields, has_length) = self.head(&[], random);
        let head = format!("{start}\r\n{}", lines(&fields));
        if has_length {
            return [head.as_bytes(), b"\r\n", &self.body].concat();
        }
        let mut out = format!("{head}transfer-encoding: chunked\r\n\r\n").into_bytes();
        for piece in split(&self.body, random) {
            out.extend([format!("{:x}\r\n", piece.len()).as_bytes(), piece, b"\r\n"].concat());
        }
        [out, format!("0\r\n{}\r\n", lines(&self.trailers)).into()].concat()
    }

    /// Each item may be followed by frames of other streams.
    pub fn as_http2(&self, stream: u32, start: &[(&str, &str)], random: &mut Rng) -> Vec<Vec<u8>> {
        let block = |fields: &Fields, end: u8, random: &mut Rng| {
            let mut block = Vec::new();
            fields
                .iter()
                .for_each(|(a, b)| hpack::encode_field(a.as_bytes(), b.as_bytes(), &mut block));
            let (first, rest) = block.split_at(random.usize(1..=block.len()));
            match rest {
                [] => encode_frame(HEADERS, END_HEADERS | end, stream, first),
                _ => [
                    encode_frame(HEADERS, end, stream, first),
                    encode_frame(CONTINUATION, END_HEADERS, stream, rest),
                ]
                .concat(),
            }
        };
        let mut frames = vec![block(&self.head(start, random).0, 0, random)];
        for piece in split(&self.body, random) {
            frames.push(match random.bool() {
                true => encode_frame(DATA, PADDED, stream, &[&[2], piece, &[0, 0]].concat()),
                false => encode_frame(DATA, 0, stream, piece),
            });
        }
        frames.push(match self.trailers.is_empty() {
            true => encode_frame(DATA, END_STREAM, stream, &[]),
            false => block(&self.trailers, END_STREAM, random),
        });
        frames
    }

    pub fn as_http3(&self, start: &[(&str, &str)], random: &mut Rng) -> Vec<u8> {
        let block =
            |fields: &Fields| h3::frame(1, &h3::block(fields.iter().map(|(a, b)| (&**a, &**b))));
        let mut out = block(&self.head(start, random).0);
        out.extend(split(&self.body, random).into_iter().flat_map(|piece| h3::frame(0, piece)));
        if !self.trailers.is_empty() {
            out.extend(block(&self.trailers));
        }
        out
    }

    /// A response's records, some of them padded.
    pub fn as_fcgi(&self, random: &mut Rng) -> Vec<u8> {
        let record = |kind: u8, content: &[u8], padding: u8| {
            let [high, low] = (content.len() as u16).to_be_bytes();
            [&[1, kind, 0, 1, high, low, padding, 0], content, &vec![0; padding.into()]].concat()
        };
        let fields = self.head(&[], random).0;
        let head: String = fields.iter().map(|(a, b)| format!("{a}: {b}\r\n")).collect();
        let output = [head.as_bytes(), b"\r\n", &self.body].concat();
        let pieces = split(&output, random).into_iter().chain([&[][..]]);
        let records: Vec<_> = pieces.map(|piece| record(6, piece, random.u8(..8))).collect();
        [records.concat(), record(3, &[0; 8], 0)].concat()
    }

    /// A request, unless the connection ends first.
    pub fn read_fcgi(peer: &mut Peer) -> Option<Self> {
        const PARAMETERS: usize = 4;
        const INPUT: usize = 5;
        let mut streams: [Vec<u8>; INPUT + 1] = Default::default();
        loop {
            let header = read(peer, 8)?;
            let (kind, len) = (usize::from(header[1]), u16::from_be_bytes([header[4], header[5]]));
            streams[kind].extend(read(peer, len.into())?);
            read(peer, header[6].into())?;
            if (kind, len) == (INPUT, 0) {
                break;
            }
        }
        let mut rest = &streams[PARAMETERS][..];
        let parameters = std::iter::from_fn(|| {
            let mut length = || {
                let bytes = rest.split_off(..if *rest.first()? < 128 { 1 } else { 4 })?;
                Some(bytes.iter().fold(0, |sum, &byte| sum << 8 | usize::from(byte)) & 0x7fff_ffff)
            };
            let lengths = [length()?, length()?];
            Some(
                lengths
                    .map(|len| String::from_utf8(rest.split_off(..len).unwrap().into()).unwrap()),
            )
        });
        let mut message = Self { body: streams[INPUT].clone(), ..Self::default() };
        message.take(parameters.filter_map(|[name, value]| {
            Some((name.strip_prefix("HTTP_")?.to_lowercase().replace('_', "-"), value))
        }));
        Some(message)
    }

    /// The message and its first line, unless the connection ends first.
    pub fn read_http1(peer: &mut Peer) -> Option<(String, Self)> {
        let fields = |text: &str| -> Fields {
            let pairs = text.lines().filter_map(|line| line.split_once(':'));
            pairs.map(|(name, value)| (name.into(), value.trim().into())).collect()
        };
        let (head, mut message) = (peer.try_head()?, Self::default());
        message.take(fields(&head).into_iter());
        match head.lines().find_map(|line| line.strip_prefix("content-length: ")) {
            Some(len) => message.body = read(peer, len.parse().unwrap())?,
            None if head.contains("\ntransfer-encoding: chunked") => {
                while let len @ 1.. = usize::from_str_radix(&line(peer)?, 16).unwrap() {
                    message.body.extend(read(peer, len)?);
                    assert_eq!(line(peer)?, "");
                }
                while let Some(trailer) = Some(line(peer)?).filter(|line| !line.is_empty()) {
                    message.take(fields(&trailer).into_iter());
                }
            }
            None => {}
        }
        Some((head.lines().next()?.into(), message))
    }
}

pub fn read(peer: &mut Peer, len: usize) -> Option<Vec<u8>> {
    let mut bytes = vec![0; len];
    peer.input().read_exact(&mut bytes).ok().map(|()| bytes)
}

fn line(peer: &mut Peer) -> Option<String> {
    let mut line = String::new();
    peer.input().read_line(&mut line).ok()?;
    line.strip_suffix("\r\n").map(Into::into)
}

/// Pieces that are not empty, of sizes from one byte to what fits a frame.
pub fn split<'a>(mut bytes: &'a [u8], random: &mut Rng) -> Vec<&'a [u8]> {
    let next = || {
        let most = [3, 100, 16_000, 16_000][random.usize(..4)].min(bytes.len());
        (most > 0).then(|| bytes.split_off(..random.usize(1..=most)))?
    };
    std::iter::from_fn(next).collect()
}

/// The items of all lists with their lists' numbers: each list in its order, and mixed at random.
pub fn shuffle<T>(lists: Vec<Vec<T>>, random: &mut Rng) -> Vec<(usize, T)> {
    let turns = lists.iter().enumerate().flat_map(|(index, list)| vec![index; list.len()]);
    let mut turns: Vec<_> = turns.collect();
    random.shuffle(&mut turns);
    let mut lists: Vec<_> = lists.into_iter().map(Vec::into_iter).collect();
    turns.into_iter().map(|index| (index, lists[index].next().unwrap())).collect()
}
