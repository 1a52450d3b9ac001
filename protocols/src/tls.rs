//! The hello messages of TLS, which travel in the clear. They are read here to route a connection
//! or to choose its certificate; nothing here decides whether a handshake is valid.

use std::borrow::Cow;

/// The length of a record's header.
pub const HEADER_BYTES: usize = 5;
/// The most plaintext in one record.
pub const MAX_PLAINTEXT_BYTES: usize = 1 << 14;
/// The content type of handshake records.
pub const HANDSHAKE: u8 = 22;

const CLIENT_HELLO: u8 = 1;
const SERVER_HELLO: u8 = 2;
const MAX_MESSAGE_BYTES: usize = 1 << 16;
/// The most records that one message may span, which bounds the work of each attempt.
const MAX_RECORDS: usize = 256;

/// The numbers of extensions.
pub mod extension {
    pub const SERVER_NAME: u16 = 0;
    pub const STATUS_REQUEST: u16 = 5;
    pub const SUPPORTED_GROUPS: u16 = 10;
    pub const POINT_FORMATS: u16 = 11;
    pub const SIGNATURE_ALGORITHMS: u16 = 13;
    pub const ALPN: u16 = 16;
    pub const SESSION_TICKET: u16 = 35;
    pub const EARLY_DATA: u16 = 42;
    pub const SUPPORTED_VERSIONS: u16 = 43;
    pub const KEY_SHARE: u16 = 51;
}

/// Why there is no message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoMessage {
    /// More bytes may yet make one.
    Incomplete,
    Invalid,
}

/// The first handshake message of a stream, with its four-byte header. It is copied only if it
/// spans records.
pub fn first_message(stream: &[u8]) -> Result<Cow<'_, [u8]>, NoMessage> {
    let (mut rest, mut header, mut gathered) = (stream, [0; 4], 0);
    for count in 1..=MAX_RECORDS {
        let fragment = next_fragment(&mut rest)?;
        header.iter_mut().skip(gathered).zip(fragment).for_each(|(to, from)| *to = *from);
        gathered += fragment.len();
        let len = 4 + u32::from_be_bytes([0, header[1], header[2], header[3]]) as usize;
        if len > MAX_MESSAGE_BYTES {
            break;
        }
        if gathered < len {
            continue;
        }
        if count == 1 {
            return Ok(Cow::Borrowed(&fragment[..len]));
        }
        let (mut rest, mut message) = (stream, Vec::with_capacity(gathered));
        for _ in 0..count {
            message.extend_from_slice(next_fragment(&mut rest)?);
        }
        message.truncate(len);
        return Ok(Cow::Owned(message));
    }
    Err(NoMessage::Invalid)
}

fn next_fragment<'a>(stream: &mut &'a [u8]) -> Result<&'a [u8], NoMessage> {
    match **stream {
        [HANDSHAKE, 3, _, high, low, ref rest @ ..] => {
            let len = usize::from(u16::from_be_bytes([high, low]));
            if !(1..=MAX_PLAINTEXT_BYTES).contains(&len) {
                return Err(NoMessage::Invalid);
            }
            let fragment;
            (fragment, *stream) = rest.split_at_checked(len).ok_or(NoMessage::Incomplete)?;
            Ok(fragment)
        }
        [] | [HANDSHAKE] | [HANDSHAKE, 3, ..] => Err(NoMessage::Incomplete),
        _ => Err(NoMessage::Invalid),
    }
}

/// A ClientHello. Its lists are as on the wire: see [`numbers`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClientHello<'a> {
    /// The newest version before TLS 1.3 that the client has.
    pub version: u16,
    pub random: &'a [u8],
    pub session_id: &'a [u8],
    pub cipher_suites: &'a [u8],
    extensions: &'a [u8],
}

impl<'a> ClientHello<'a> {
    /// Reads what [`first_message`] gave.
    pub fn parse(message: &'a [u8]) -> Option<Self> {
        let (mut body, version, random, session_id) = hello(message, CLIENT_HELLO)?;
        let cipher_suites = body.vector(2)?;
        body.vector(1)?;
        let extensions = if body.0.is_empty() { &[] } else { body.vector(2)? };
        let whole_bytes: usize = tagged(extensions).map(|(_, data)| 4 + data.len()).sum();
        let hello = Self { version, random, session_id, cipher_suites, extensions };
        (whole_bytes == extensions.len()).then_some(hello)
    }

    /// Each extension's number and data, in order.
    pub fn extensions(&self) -> impl Iterator<Item = (u16, &'a [u8])> + use<'a> {
        tagged(self.extensions)
    }

    pub fn extension(&self, number: u16) -> Option<&'a [u8]> {
        self.extensions().find(|&(own, _)| own == number).map(|(_, data)| data)
    }

    /// The host name, unchecked.
    pub fn server_name(&self) -> Option<&'a [u8]> {
        let mut names = Reader(self.list(extension::SERVER_NAME, 2)?);
        (names.take(1)? == [0]).then(|| names.vector(2))?.filter(|name| !name.is_empty())
    }

    /// The protocols offered by ALPN.
    pub fn protocols(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let mut list = Reader(self.list(extension::ALPN, 2).unwrap_or_default());
        std::iter::from_fn(move || list.vector(1))
    }

    pub fn groups(&self) -> Option<&'a [u8]> {
        self.list(extension::SUPPORTED_GROUPS, 2)
    }

    pub fn point_formats(&self) -> Option<&'a [u8]> {
        self.list(extension::POINT_FORMATS, 1)
    }

    pub fn signature_schemes(&self) -> Option<&'a [u8]> {
        self.list(extension::SIGNATURE_ALGORITHMS, 2)
    }

    pub fn versions(&self) -> Option<&'a [u8]> {
        self.list(extension::SUPPORTED_VERSIONS, 1)
    }

    /// The groups for which the client sent a key.
    pub fn key_share_groups(&self) -> Option<impl Iterator<Item = u16> + use<'a>> {
        Some(tagged(self.list(extension::KEY_SHARE, 2)?).map(|(group, _)| group))
    }

    fn list(&self, number: u16, width: usize) -> Option<&'a [u8]> {
        Reader(self.extension(number)?).vector(width)
    }
}

/// The start of a ServerHello.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ServerHello<'a> {
    pub random: &'a [u8],
    pub session_id: &'a [u8],
}

impl<'a> ServerHello<'a> {
    /// Reads a handshake message. `None` also for a HelloRetryRequest, which has the same form.
    pub fn parse(message: &'a [u8]) -> Option<Self> {
        /// How the fixed "random" of RFC 8446, 4.1.3 begins.
        const RETRY: [u8; 8] = [0xcf, 0x21, 0xad, 0x74, 0xe5, 0x9a, 0x61, 0x11];
        let (_, _, random, session_id) = hello(message, SERVER_HELLO)?;
        (!random.starts_with(&RETRY)).then_some(Self { random, session_id })
    }
}

/// The two-byte numbers of a list.
pub fn numbers(list: &[u8]) -> impl Iterator<Item = u16> + Clone {
    list.as_chunks().0.iter().map(|&pair| u16::from_be_bytes(pair))
}

/// Whether `number` is one of those that clients add to keep servers tolerant (RFC 8701).
pub fn is_grease(number: u16) -> bool {
    number & 0x0f0f == 0x0a0a && number >> 8 == number & 0xff
}

/// What both hellos start with: the rest, the version, the random and the session's ID.
fn hello(message: &[u8], kind: u8) -> Option<(Reader<'_>, u16, &[u8], &[u8])> {
    let mut body = Reader(Reader(message.strip_prefix(&[kind])?).vector(3)?);
    let (version, random, session_id) = (body.number(2)? as u16, body.take(32)?, body.vector(1)?);
    (session_id.len() <= 32).then_some((body, version, random, session_id))
}

/// Entries of a two-byte tag and a vector.
fn tagged(bytes: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    let mut reader = Reader(bytes);
    std::iter::from_fn(move || Some((reader.number(2)? as u16, reader.vector(2)?)))
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    fn number(&mut self, width: usize) -> Option<usize> {
        Some(self.take(width)?.iter().fold(0, |number, &byte| number << 8 | usize::from(byte)))
    }

    /// Bytes behind their count, which is `width` bytes wide.
    fn vector(&mut self, width: usize) -> Option<&'a [u8]> {
        let len = self.number(width)?;
        self.take(len)
    }
}
