//! Finding the messages in a stream (RFC 6587).

/// The most digits of a length.
const MAX_DIGITS: u8 = 9;

/// Splits a stream into messages. Each may be framed by its length or end at a newline.
pub struct Deframer {
    max_bytes: usize,
    assumes_lines: bool,
    state: State,
    /// The start of a message that has come in pieces.
    partial: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Between,
    Length { value: usize, digits: u8 },
    Counted { left: usize },
    Line,
}

/// A message starts with a digit, but not with a length and a space. The stream cannot go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a message starts with a digit, but not with its length")]
pub struct BadLength;

impl Deframer {
    /// Longer messages are cut to `max_bytes`. With `assumes_lines`, none is framed by its length.
    pub fn new(max_bytes: usize, assumes_lines: bool) -> Self {
        Self { max_bytes, assumes_lines, state: State::Between, partial: Vec::new() }
    }

    /// Whether a part of a message has come.
    pub fn is_in_message(&self) -> bool {
        self.state != State::Between
    }

    /// Takes in the next bytes, and hands each message that they complete to `found`, unless it is empty.
    pub fn feed(
        &mut self,
        mut input: &[u8],
        mut found: impl FnMut(&[u8]),
    ) -> Result<(), BadLength> {
        while let Some(&byte) = input.first() {
            // How much of the input is message, and how much to skip behind it if it ends there.
            let (len, end) = match self.state {
                State::Between => {
                    self.state = match byte.is_ascii_digit() && !self.assumes_lines {
                        true => State::Length { value: 0, digits: 0 },
                        false => State::Line,
                    };
                    continue;
                }
                State::Length { value, digits } => {
                    self.state = match byte {
                        b' ' if value == 0 => State::Between,
                        b' ' => State::Counted { left: value },
                        b'0'..=b'9' if digits < MAX_DIGITS => State::Length {
                            value: value * 10 + usize::from(byte - b'0'),
                            digits: digits + 1,
                        },
                        _ => return Err(BadLength),
                    };
                    input = &input[1..];
                    continue;
                }
                State::Counted { left } => {
                    let len = left.min(input.len());
                    self.state = State::Counted { left: left - len };
                    (len, (len == left).then_some(0))
                }
                State::Line => match memchr::memchr(b'\n', input) {
                    Some(len) => (len, Some(1)),
                    None => (input.len(), None),
                },
            };
            let piece = &input[..len.min(self.max_bytes - self.partial.len())];
            input = &input[len + end.unwrap_or(0)..];
            if end.is_none() || !self.partial.is_empty() {
                self.partial.extend_from_slice(piece);
            }
            if end.is_some() {
                let message = if self.partial.is_empty() { piece } else { &self.partial };
                if !message.is_empty() {
                    found(message);
                }
                self.partial.clear();
                self.state = State::Between;
            }
        }
        Ok(())
    }
}
