//! Two ends of an HTTP/2 connection, joined in memory.

use ringway_protocols::h2::frame::{self, END_HEADERS, END_STREAM, HEADERS, Header};
use ringway_protocols::h2::{Config, Connection, Error, Event, Key, Role};
use ringway_protocols::hpack;
use ringway_protocols::message::Head;

pub const GET: [(&str, &str); 4] =
    [(":method", "GET"), (":scheme", "https"), (":authority", "a"), (":path", "/")];

/// One end, and all that it has received. Each stream's body is attached to it.
pub struct End {
    pub connection: Connection<Vec<u8>>,
    pub events: Vec<Event>,
    pub heads: Vec<Head>,
    /// Input is split into pieces of this size.
    pub piece: usize,
}

impl End {
    fn new(role: Role, config: Config) -> Self {
        let connection = Connection::new(role, config);
        Self { connection, events: Vec::new(), heads: Vec::new(), piece: usize::MAX }
    }

    pub fn feed(&mut self, bytes: &[u8]) -> Result<(), Error> {
        let mut head = Head::new();
        for mut input in bytes.chunks(self.piece) {
            while !input.is_empty() {
                let (used, event) = self.connection.receive(input, &mut head)?;
                assert!(used > 0, "no progress");
                match &event {
                    Some(Event::Head { .. } | Event::Trailers { .. }) => {
                        self.heads.push(head.clone())
                    }
                    Some(Event::Data { stream, range, .. }) => {
                        self.connection.attached(*stream).extend(&input[range.clone()]);
                    }
                    _ => {}
                }
                self.events.extend(event);
                input = &input[used..];
            }
        }
        Ok(())
    }

    pub fn frame(&mut self, kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Result<(), Error> {
        let mut bytes = Vec::new();
        frame::write(kind, flags, stream, payload, &mut bytes);
        self.feed(&bytes)
    }

    /// Receives a block of exactly these fields, and returns the event that it caused.
    pub fn block(&mut self, stream: u32, end: bool, fields: &[(&str, &str)]) -> Option<Event> {
        self.events.clear();
        let flags = if end { END_HEADERS | END_STREAM } else { END_HEADERS };
        self.frame(HEADERS, flags, stream, &encode(fields)).unwrap();
        self.events.last().cloned()
    }

    /// The stream of the last head.
    pub fn stream(&self) -> Key {
        let head = |event: &Event| match event {
            Event::Head { stream, .. } => Some(*stream),
            _ => None,
        };
        self.events.iter().rev().find_map(head).expect("a head")
    }

    pub fn head(&self) -> String {
        format!("{:?}", self.heads.last().expect("a head"))
    }

    pub fn take_output(&mut self) -> Vec<u8> {
        let output = self.connection.output().to_vec();
        self.connection.clear_output();
        output
    }

    /// Takes the output, and returns the stream and payload of each frame of this kind.
    pub fn sent(&mut self, kind: u8) -> Vec<(u32, Vec<u8>)> {
        let (output, mut frames) = (self.take_output(), Vec::new());
        let mut rest = &output[..];
        while let Some((header, after)) = rest.split_first_chunk() {
            let header = Header::parse(header);
            let payload;
            (payload, rest) = after.split_at(header.len as usize);
            frames.extend((header.kind == kind).then(|| (header.stream, payload.to_vec())));
        }
        frames
    }
}

pub fn encode(fields: &[(&str, &str)]) -> Vec<u8> {
    let mut block = Vec::new();
    for (name, value) in fields {
        hpack::encode_field(name.as_bytes(), value.as_bytes(), &mut block);
    }
    block
}

pub struct Pair {
    pub client: End,
    pub server: End,
}

impl Pair {
    pub fn new() -> Self {
        Self::with(Config::default())
    }

    pub fn with(config: Config) -> Self {
        let mut pair =
            Self { client: End::new(Role::Client, config), server: End::new(Role::Server, config) };
        pair.settle();
        pair
    }

    /// Carries bytes both ways until neither end has more.
    pub fn settle(&mut self) {
        while !self.client.connection.output().is_empty()
            || !self.server.connection.output().is_empty()
        {
            self.server.feed(&self.client.take_output()).unwrap();
            self.client.feed(&self.server.take_output()).unwrap();
        }
    }

    /// Opens a stream with a request written in HTTP/1, and returns its key at each end.
    pub fn open(&mut self, text: &str) -> (Key, Key) {
        let near = self.client.connection.send_request(&crate::support::request(text).unwrap().0);
        self.settle();
        (near.expect("room for a stream"), self.server.stream())
    }

    pub fn open_upload(&mut self) -> (Key, Key) {
        self.open("POST / HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n")
    }
}
