//! The parts of a syslog message.

const MONTHS: [&[u8]; 12] = [
    b"Jan", b"Feb", b"Mar", b"Apr", b"May", b"Jun", b"Jul", b"Aug", b"Sep", b"Oct", b"Nov", b"Dec",
];
const MAX_PRIORITY: u8 = 191;
const MAX_HOST_BYTES: usize = 255;
const MAX_TAG_BYTES: usize = 48;
const MAX_PID_BYTES: usize = 128;

/// Any bytes are a message: what is not a header is text. A part that is missing is empty.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Message<'a> {
    /// The facility times 8, plus the level.
    pub priority: Option<u8>,
    pub is_rfc5424: bool,
    pub stamp: Option<Stamp<'a>>,
    pub host: &'a [u8],
    pub tag: &'a [u8],
    pub pid: &'a [u8],
    pub id: &'a [u8],
    pub structured_data: &'a [u8],
    pub text: &'a [u8],
    /// The text, behind the tag and the process ID as RFC 3164 has them. Empty in RFC 5424.
    pub tagged_text: &'a [u8],
}

/// A time as it was written. Its digits and separators are in their places, but it may be no real time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stamp<'a> {
    /// `Mar  4 09:05:01`, with the month from 1.
    Bsd(&'a [u8], u8),
    /// `2026-03-04T09:05:01`, and whatever follows that up to a space.
    Iso(&'a [u8]),
}

impl<'a> Message<'a> {
    pub fn parse(bytes: &'a [u8]) -> Self {
        let Some((priority, rest)) = priority(bytes) else { return Self::plain(bytes) };
        let header =
            rest.strip_prefix(b"1 ").and_then(Self::rfc5424).or_else(|| Self::rfc3164(rest));
        Self { priority: Some(priority), ..header.unwrap_or_else(|| Self::plain(rest)) }
    }

    /// One without a header.
    pub fn plain(text: &'a [u8]) -> Self {
        Self { text, tagged_text: text, ..Self::default() }
    }

    fn rfc5424(mut rest: &'a [u8]) -> Option<Self> {
        let mut field = || word(&mut rest).map(|word| if word == b"-" { &[] } else { word });
        let (time, host, tag, pid, id) = (field()?, field()?, field()?, field()?, field()?);
        let stamp = if time.is_empty() { None } else { Some(Stamp::iso(time)?) };
        let (structured_data, text) = match rest.strip_prefix(b"-") {
            Some(text) => (&[][..], text),
            None => rest.split_at(structured_data_len(rest)?),
        };
        let text = if text.is_empty() { text } else { text.strip_prefix(b" ")? };
        let known = Self { stamp, host, tag, pid, id, structured_data, text, ..Self::default() };
        Some(Self { is_rfc5424: true, ..known })
    }

    /// A sender on the same host leaves the host name out.
    fn rfc3164(mut rest: &'a [u8]) -> Option<Self> {
        let stamp = match rest.get(..16).and_then(Stamp::bsd) {
            Some(stamp) => rest.split_off(..16).map(|_| stamp)?,
            None => Stamp::iso(word(&mut rest)?)?,
        };
        let mut behind = rest;
        let is_name = |word: &&[u8]| {
            word.len() <= MAX_HOST_BYTES && !word.ends_with(b":") && !word.contains(&b'[')
        };
        let host = word(&mut behind).filter(is_name).unwrap_or_default();
        let tagged_text = if host.is_empty() { rest } else { behind };
        let mut text = tagged_text;
        let names = word(&mut text).and_then(|word| word.strip_suffix(b":")).and_then(tag_and_pid);
        let ((tag, pid), text) = names.map_or((<_>::default(), tagged_text), |names| (names, text));
        Some(Self { stamp: Some(stamp), host, tag, pid, text, tagged_text, ..Self::default() })
    }
}

impl<'a> Stamp<'a> {
    /// `text` has the space behind it too.
    fn bsd(text: &'a [u8]) -> Option<Self> {
        let month = MONTHS.iter().position(|name| text.starts_with(name))?;
        let fits = has_form(&text[3..], b"  9 99:99:99 ") || has_form(&text[3..], b" 99 99:99:99 ");
        fits.then(|| Self::Bsd(&text[..15], month as u8 + 1))
    }

    fn iso(text: &'a [u8]) -> Option<Self> {
        (text.len() <= 40 && has_form(text, b"9999-99-99T99:99:99")).then_some(Self::Iso(text))
    }

    /// Appends it as RFC 3164 has it, and says whether it could.
    pub fn write_bsd(self, out: &mut Vec<u8>) -> bool {
        match self {
            Self::Bsd(text, _) => out.extend_from_slice(text),
            Self::Iso(text) => {
                let month = usize::from((text[5] - b'0') * 10 + text[6] - b'0');
                let Some(name) = MONTHS.get(month.wrapping_sub(1)) else { return false };
                out.extend_from_slice(name);
                out.extend([b' ', if text[8] == b'0' { b' ' } else { text[8] }, text[9], b' ']);
                out.extend_from_slice(&text[11..19]);
            }
        }
        true
    }
}

/// Whether `text` starts as `form` does, where 9 stands for any digit.
fn has_form(text: &[u8], form: &[u8]) -> bool {
    let fits =
        |(byte, wanted): (&u8, &u8)| byte == wanted || (*wanted == b'9' && byte.is_ascii_digit());
    text.len() >= form.len() && text.iter().zip(form).all(fits)
}

fn priority(bytes: &[u8]) -> Option<(u8, &[u8])> {
    let rest = bytes.strip_prefix(b"<")?;
    let len = rest.iter().take(4).position(|byte| !byte.is_ascii_digit())?;
    let value = str::from_utf8(&rest[..len]).ok()?.parse().ok().filter(|&it| it <= MAX_PRIORITY)?;
    Some((value, rest[len..].strip_prefix(b">")?))
}

/// Takes a word of printable ASCII, and the space behind it.
fn word<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = rest.iter().position(|byte| !byte.is_ascii_graphic()).filter(|&len| len > 0)?;
    let (word, behind) = rest.split_at(len);
    *rest = behind.strip_prefix(b" ")?;
    Some(word)
}

fn tag_and_pid(word: &[u8]) -> Option<(&[u8], &[u8])> {
    let (tag, pid) = match word.iter().position(|&byte| byte == b'[') {
        Some(open) => (&word[..open], word[open + 1..].strip_suffix(b"]")?),
        None => (word, &[][..]),
    };
    ((1..=MAX_TAG_BYTES).contains(&tag.len()) && pid.len() <= MAX_PID_BYTES).then_some((tag, pid))
}

/// How many bytes the elements in brackets at the start of `text` take.
fn structured_data_len(text: &[u8]) -> Option<usize> {
    let mut len = 0;
    while text.get(len) == Some(&b'[') {
        let mut is_quoted = false;
        loop {
            len += 1;
            match text.get(len)? {
                b'\\' if is_quoted => len += 1,
                b'"' => is_quoted = !is_quoted,
                b']' if !is_quoted => break,
                _ => {}
            }
        }
        len += 1;
    }
    (len > 0).then_some(len)
}
