//! One end of an HTTP/2 connection, driven frame by frame.

use ringway_protocols::h2::PREFACE;
use ringway_protocols::h2::frame::{self, *};
use ringway_protocols::hpack::{self, Decoder};

use super::{Origin, Peer, Ringway};

pub const WINDOW_SETTING: u16 = 4;
pub const STREAMS_SETTING: u16 = 3;
pub const CONNECT_SETTING: u16 = 8;

/// Frames are shown as text: `1 :status: 200|a: b`, `1 DATA ok END`, `1 RESET 8`, `GOAWAY 1 0`, `PING`.
/// Blocks of fields are written the same way.
pub struct H2 {
    pub peer: Peer,
    decoder: Decoder,
    /// Ringway's settings, and the window updates that it has sent on each stream.
    pub settings: Vec<(u16, u32)>,
    updates: Vec<(u32, u32)>,
}

impl H2 {
    /// A client that has exchanged settings.
    pub fn connect(ringway: &Ringway) -> Self {
        Self::client(ringway.connect(), &[])
    }

    pub fn client(mut peer: Peer, settings: &[(u16, u32)]) -> Self {
        peer.send(PREFACE);
        Self::begin(peer, settings)
    }

    /// The origin's end of its next connection.
    pub fn accept(origin: &Origin, settings: &[(u16, u32)]) -> Self {
        let mut peer = origin.accept();
        assert_eq!(peer.read(PREFACE.len()), PREFACE);
        Self::begin(peer, settings)
    }

    /// Exchanges settings, once the preface has passed.
    pub fn begin(peer: Peer, settings: &[(u16, u32)]) -> Self {
        let mut end =
            Self { peer, decoder: Decoder::new(4096), settings: Vec::new(), updates: Vec::new() };
        let bytes =
            |&(name, value): &(u16, u32)| [&name.to_be_bytes()[..], &value.to_be_bytes()].concat();
        end.frame(SETTINGS, 0, 0, &settings.iter().flat_map(bytes).collect::<Vec<_>>());
        let (header, payload) = end.read();
        assert_eq!((header.kind, header.flags), (SETTINGS, 0));
        let setting =
            |&[a, b, ref value @ ..]: &[u8; 6]| (u16::from_be_bytes([a, b]), number(value));
        end.settings = payload.as_chunks().0.iter().map(setting).collect();
        end.frame(SETTINGS, ACK, 0, &[]);
        end
    }

    #[track_caller]
    pub fn frame(&mut self, kind: u8, flags: u8, stream: u32, payload: &[u8]) -> &mut Self {
        self.peer.send(encode_frame(kind, flags, stream, payload));
        self
    }

    #[track_caller]
    pub fn headers(&mut self, stream: u32, fields: &str, end: bool) -> &mut Self {
        self.frame(HEADERS, END_HEADERS | u8::from(end), stream, &encode_block(fields))
    }

    /// A request for `line`, such as `GET /`, with more `fields`.
    #[track_caller]
    pub fn request(&mut self, stream: u32, line: &str, fields: &str, end: bool) -> &mut Self {
        self.headers(stream, &request(line, fields), end)
    }

    #[track_caller]
    pub fn get(&mut self, stream: u32, path: &str) -> &mut Self {
        self.request(stream, &format!("GET {path}"), "", true)
    }

    #[track_caller]
    pub fn data(&mut self, stream: u32, data: impl AsRef<[u8]>, end: bool) -> &mut Self {
        self.frame(DATA, u8::from(end), stream, data.as_ref())
    }

    #[track_caller]
    pub fn reset(&mut self, stream: u32, code: u32) -> &mut Self {
        self.frame(RST_STREAM, 0, stream, &code.to_be_bytes())
    }

    #[track_caller]
    pub fn widen(&mut self, stream: u32, bytes: u32) -> &mut Self {
        self.frame(WINDOW_UPDATE, 0, stream, &bytes.to_be_bytes())
    }

    /// Answers a stream as [`super::OK`] does.
    #[track_caller]
    pub fn ok(&mut self, stream: u32) -> &mut Self {
        self.headers(stream, ":status: 200|content-length: 2", false).data(stream, "ok", true)
    }

    /// The next frame that is neither SETTINGS nor WINDOW_UPDATE, and its payload.
    #[track_caller]
    pub fn next_frame(&mut self) -> (Header, Vec<u8>) {
        loop {
            match self.read() {
                (Header { kind: WINDOW_UPDATE, stream, .. }, payload) => {
                    self.updates.push((stream, number(&payload)));
                }
                (Header { kind: SETTINGS, .. }, _) => {}
                frame => return frame,
            }
        }
    }

    /// The same, as text. A PING is answered.
    #[track_caller]
    pub fn next(&mut self) -> String {
        let (header @ Header { stream, .. }, payload) = self.next_frame();
        let end = if header.has(END_STREAM) { " END" } else { "" };
        match header.kind {
            HEADERS => {
                let mut fields = Vec::new();
                let decoded = self.decoder.decode(&payload, &mut Vec::new(), |text, field| {
                    let (name, value) = (&text[field.name], &text[field.value]);
                    fields.push(format!("{}: {}", name.escape_ascii(), value.escape_ascii()));
                    Ok(())
                });
                decoded.unwrap();
                format!("{stream} {}{end}", fields.join("|"))
            }
            DATA => format!("{stream} DATA {}{end}", payload.escape_ascii()),
            RST_STREAM => format!("{stream} RESET {}", number(&payload)),
            GOAWAY => format!("GOAWAY {} {}", number(&payload), number(&payload[4..])),
            PING if header.has(ACK) => "PONG".into(),
            PING => {
                self.frame(PING, ACK, 0, &payload);
                "PING".into()
            }
            _ => panic!("unexpected {header:?}"),
        }
    }

    #[track_caller]
    pub fn expect(&mut self, frame: &str) -> &mut Self {
        assert_eq!(self.next(), frame);
        self
    }

    #[track_caller]
    pub fn expect_start(&mut self, start: &str) -> &mut Self {
        let frame = self.next();
        assert!(frame.starts_with(start), "{frame}");
        self
    }

    /// The next frames are [`super::OK`].
    #[track_caller]
    pub fn expect_ok(&mut self, stream: u32) -> &mut Self {
        self.expect(&format!("{stream} :status: 200|content-length: 2"));
        assert_eq!(self.body(stream, usize::MAX), b"ok");
        self
    }

    /// The next frames are Ringway's page for `status`.
    #[track_caller]
    pub fn expect_page(&mut self, stream: u32, status: u16) -> &mut Self {
        self.expect_start(&format!("{stream} :status: {status}|"));
        assert!(self.body(stream, usize::MAX).starts_with(b"<html>"));
        self
    }

    /// The next frames are this stream's body, up to its end or to `len` bytes.
    #[track_caller]
    pub fn body(&mut self, stream: u32, len: usize) -> Vec<u8> {
        let mut body = Vec::new();
        while body.len() < len {
            let (header, payload) = self.next_frame();
            assert_eq!((header.kind, header.stream), (DATA, stream), "after {} bytes", body.len());
            body.extend(payload);
            if header.has(END_STREAM) {
                break;
            }
        }
        body
    }

    /// Ringway has dealt with all that was sent, and has had nothing to say.
    #[track_caller]
    pub fn sync(&mut self) -> &mut Self {
        self.frame(PING, 0, 0, &[0; 8]).expect("PONG")
    }

    /// All that Ringway has added to a stream's window, in the frames read so far.
    pub fn granted(&self, stream: u32) -> usize {
        self.updates
            .iter()
            .filter(|update| update.0 == stream)
            .map(|update| update.1 as usize)
            .sum()
    }

    #[track_caller]
    fn read(&mut self) -> (Header, Vec<u8>) {
        let header = Header::parse(&self.peer.read(Header::BYTES).try_into().unwrap());
        (header, self.peer.read(header.len as usize))
    }
}

/// The fields of a request for `line`, with more `fields`.
pub fn request(line: &str, fields: &str) -> String {
    let (method, path) = line.split_once(' ').unwrap();
    let all = format!(":method: {method}|:scheme: https|:authority: a|:path: {path}|{fields}");
    all.trim_end_matches('|').into()
}

pub fn encode_block(fields: &str) -> Vec<u8> {
    let mut block = Vec::new();
    for (name, value) in fields.split('|').map(|field| field.split_once(": ").unwrap()) {
        hpack::encode_field(name.as_bytes(), value.as_bytes(), &mut block);
    }
    block
}

pub fn encode_frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    frame::write(kind, flags, stream, payload, &mut bytes);
    bytes
}

fn number(bytes: &[u8]) -> u32 {
    u32::from_be_bytes(*bytes.first_chunk().unwrap())
}
