//! From PCRE's spelling of a pattern to that of the two engines.
//!
//! They read some escapes differently, and give `&&`, `--`, `~~` and `[` a meaning in a class.

/// The backtracker takes only text. So a byte above ASCII stands there as this plus its value: a
/// private-use character, which has no case and is no letter, digit or space.
pub const HIGH_BASE: u32 = 0xe000;

const HORIZONTAL_SPACE: &[u8] = b"\t \xa0";
const VERTICAL_SPACE: &[u8] = b"\n\x0b\x0c\r\x85";

enum Atom {
    Byte(u8),
    /// As the engines spell it.
    Other(String),
}

struct Translation<'a> {
    rest: &'a [u8],
    high_base: u32,
    /// Whether `rest` begins between `\Q` and `\E`.
    is_quoted: bool,
    out: String,
}

/// `high_base` is added to each byte above ASCII. What is malformed is left for the engine to refuse.
pub fn translate(pattern: &[u8], high_base: u32) -> String {
    let mut own = Translation { rest: pattern, high_base, is_quoted: false, out: String::new() };
    while own.has_more() {
        let text = match own.rest {
            _ if own.is_quoted => own.spelled_atom(false),
            [b'[', ..] => own.class(),
            [b'\\' | 0x80.., ..] | [b'{'] | [b'{', ..b'0' | b':'.., ..] => own.spelled_atom(false),
            _ => own.rest.split_off_first().map(|&byte| char::from(byte)).into_iter().collect(),
        };
        own.out += &text;
    }
    own.out
}

impl Translation<'_> {
    /// Passes over the marks of a quotation.
    fn has_more(&mut self) -> bool {
        loop {
            match self.rest {
                [b'\\', b'E', rest @ ..] => (self.rest, self.is_quoted) = (rest, false),
                [b'\\', b'Q', rest @ ..] if !self.is_quoted => {
                    (self.rest, self.is_quoted) = (rest, true)
                }
                rest => return !rest.is_empty(),
            }
        }
    }

    fn take(&mut self, syntax: u8) -> bool {
        let is_there = self.has_more() && !self.is_quoted && self.rest[0] == syntax;
        self.rest = &self.rest[usize::from(is_there)..];
        is_there
    }

    fn class(&mut self) -> String {
        self.take(b'[');
        let (mut out, mut is_first) = (if self.take(b'^') { "[^" } else { "[" }.to_owned(), true);
        while self.has_more() {
            if !std::mem::take(&mut is_first) && self.take(b']') {
                return out + "]";
            }
            let first = self.atom(true);
            let may_range = self.has_more() && !self.rest.starts_with(b"-]");
            let is_range = may_range && self.take(b'-') && self.has_more();
            out += &match (first, is_range.then(|| self.atom(true))) {
                // Between ASCII and the bytes above it lie characters that fold to ASCII letters.
                (Atom::Byte(low @ ..0x80), Some(Atom::Byte(high @ 0x80..))) => {
                    let [low, middle, high] = [low, 0x80, high].map(|byte| self.literal(byte));
                    format!("{low}-\\x7f{middle}-{high}")
                }
                (Atom::Byte(low), Some(Atom::Byte(high))) => {
                    format!("{}-{}", self.literal(low), self.literal(high))
                }
                (first, Some(last)) => format!("{}\\-{}", self.spell(first), self.spell(last)),
                (only, None) => self.spell(only),
            };
        }
        out
    }

    fn spelled_atom(&mut self, in_class: bool) -> String {
        let atom = self.atom(in_class);
        self.spell(atom)
    }

    fn atom(&mut self, in_class: bool) -> Atom {
        let (atom, len) = match self.rest {
            [byte, ..] if self.is_quoted => (Atom::Byte(*byte), 1),
            [b'\\', letter, rest @ ..] => {
                let (atom, len) = self.escape(*letter, rest, in_class);
                (atom, 2 + len)
            }
            [b'\\'] => (Atom::Other("\\".into()), 1),
            [b'[', b':', rest @ ..] => {
                let len = rest.iter().take_while(|own| matches!(own, b'^' | b'a'..=b'z')).count();
                match rest[len..].starts_with(b":]") {
                    true => (Atom::Other(self.rest[..len + 4].escape_ascii().to_string()), len + 4),
                    false => (Atom::Byte(b'['), 1),
                }
            }
            [byte, ..] => (Atom::Byte(*byte), 1),
            [] => (Atom::Other(String::new()), 0),
        };
        self.rest = &self.rest[len..];
        atom
    }

    /// What `\` and `letter` stand for, and how much of `rest` belongs to them.
    fn escape(&self, letter: u8, rest: &[u8], in_class: bool) -> (Atom, usize) {
        let set = |start: &str, bytes: &[u8]| {
            bytes.iter().fold(start.to_owned(), |text, &byte| text + &self.literal(byte)) + "]"
        };
        let atom = match (letter, rest) {
            (b'x', [b'{', digits @ ..]) => match number(digits, 16, 8) {
                (Some(byte), len @ 1..) if digits.get(len) == Some(&b'}') => {
                    return (Atom::Byte(byte), len + 2);
                }
                // No engine has `\y`.
                _ => Atom::Other("\\y".into()),
            },
            (b'x' | b'0', _) => {
                let (byte, len) = number(rest, if letter == b'x' { 16 } else { 8 }, 2);
                return (Atom::Byte(byte.unwrap_or(0)), len);
            }
            (b'c', [key @ b' '..=b'~', ..]) => {
                return (Atom::Byte(key.to_ascii_uppercase() ^ 0x40), 1);
            }
            (b'p' | b'P', [b'{', ..]) => {
                let len = memchr::memchr(b'}', rest).map_or(0, |end| end + 1);
                let text = format!("\\{}{}", char::from(letter), rest[..len].escape_ascii());
                return (Atom::Other(text), len);
            }
            (b'a', _) => Atom::Byte(7),
            (b'b', _) if in_class => Atom::Byte(8),
            (b't', _) => Atom::Byte(b'\t'),
            (b'n', _) => Atom::Byte(b'\n'),
            (b'f', _) => Atom::Byte(0x0c),
            (b'r', _) => Atom::Byte(b'\r'),
            (b'e', _) => Atom::Byte(0x1b),
            (b'h', _) => Atom::Other(set("[", HORIZONTAL_SPACE)),
            (b'H', _) => Atom::Other(set("[^", HORIZONTAL_SPACE)),
            (b'v', _) => Atom::Other(set("[", VERTICAL_SPACE)),
            (b'V', _) => Atom::Other(set("[^", VERTICAL_SPACE)),
            (b'N', _) if !in_class => Atom::Other("[^\\n]".into()),
            (b'R', _) if !in_class => {
                Atom::Other(format!("(?:\\r\\n|{})", set("[", VERTICAL_SPACE)))
            }
            _ if letter.is_ascii_alphanumeric() => Atom::Other(format!("\\{}", char::from(letter))),
            _ => Atom::Byte(letter),
        };
        (atom, 0)
    }

    fn spell(&self, atom: Atom) -> String {
        match atom {
            Atom::Byte(byte) => self.literal(byte),
            Atom::Other(text) => text,
        }
    }

    fn literal(&self, byte: u8) -> String {
        match byte {
            0x80.. if self.high_base > 0 => {
                format!("\\x{{{:x}}}", self.high_base + u32::from(byte))
            }
            // The backtracker would make syntax of these again, were they in hex.
            b'-' | b'&' | b'~' => format!("\\{}", char::from(byte)),
            _ => format!("\\x{byte:02x}"),
        }
    }
}

/// The value of up to `most` digits at the start of `text`, if it fits, and how many there are.
fn number(text: &[u8], radix: u32, most: usize) -> (Option<u8>, usize) {
    let digits = text.iter().take(most).map_while(|&byte| char::from(byte).to_digit(radix));
    let (value, len) = digits.fold((0, 0), |(value, len), digit| (value * radix + digit, len + 1));
    (value.try_into().ok(), len)
}
