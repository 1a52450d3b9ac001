//! The character classes and list syntax of RFC 9110 and RFC 3986.

const TOKEN: [bool; 256] = alphanumeric_and(b"!#$%&'*+-.^_`|~");
const LOWER_TOKEN: [bool; 256] = {
    let (mut table, mut letter) = (TOKEN, b'A');
    while letter <= b'Z' {
        table[letter as usize] = false;
        letter += 1;
    }
    table
};
const AUTHORITY: [bool; 256] = alphanumeric_and(b"-._~!$&'()*+,;=%:[]");

const fn alphanumeric_and(extra: &[u8]) -> [bool; 256] {
    let mut table = [false; 256];
    let mut index = 0;
    while index < table.len() {
        table[index] = (index as u8).is_ascii_alphanumeric();
        index += 1;
    }
    index = 0;
    while index < extra.len() {
        table[extra[index] as usize] = true;
        index += 1;
    }
    table
}

/// A method or a field name.
pub(crate) fn is_token(bytes: &[u8]) -> bool {
    !bytes.is_empty() && bytes.iter().all(|&byte| TOKEN[usize::from(byte)])
}

/// A field name in HTTP/2.
#[inline]
pub(crate) fn is_lower_token(bytes: &[u8]) -> bool {
    !bytes.is_empty() && bytes.iter().fold(true, |ok, &byte| ok & LOWER_TOKEN[usize::from(byte)])
}

/// A byte of a field value or a reason phrase: anything but a control other than tab.
pub(crate) fn is_text_byte(byte: u8) -> bool {
    (byte == b'\t') | ((byte >= b' ') & (byte != 0x7f))
}

/// A field value or a reason phrase.
pub(crate) fn is_text(bytes: &[u8]) -> bool {
    bytes.iter().fold(true, |ok, &byte| ok & is_text_byte(byte))
}

/// A request target: visible ASCII without a fragment.
pub(crate) fn is_target(bytes: &[u8]) -> bool {
    // A fold has no early exit, so it vectorises; `all` does not.
    let clean = |ok: bool, &byte: &u8| ok & byte.is_ascii_graphic() & (byte != b'#');
    !bytes.is_empty() && bytes.iter().fold(true, clean)
}

/// Whether only bytes that may appear in `host[:port]` do.
pub(crate) fn is_authority(bytes: &[u8]) -> bool {
    bytes.iter().all(|&byte| AUTHORITY[usize::from(byte)])
}

/// Removes outer spaces and tabs.
pub(crate) fn trim(mut bytes: &[u8]) -> &[u8] {
    while let [b' ' | b'\t', rest @ ..] = bytes {
        bytes = rest;
    }
    while let [rest @ .., b' ' | b'\t'] = bytes {
        bytes = rest;
    }
    bytes
}

/// The trimmed items of a comma-separated list, empty ones included.
pub(crate) fn list(value: &[u8]) -> impl Iterator<Item = &[u8]> {
    value.split(|&byte| byte == b',').map(trim)
}

/// A number of decimal digits only, at most `i64::MAX` since many peers keep lengths signed.
pub(crate) fn decimal(digits: &[u8]) -> Option<u64> {
    if digits.is_empty() {
        return None;
    }
    let number = digits.iter().try_fold(0_i64, |number, &byte| {
        let digit = char::from(byte).to_digit(10)?;
        number.checked_mul(10)?.checked_add(i64::from(digit))
    })?;
    Some(number.unsigned_abs())
}

/// Reads one `content-length` field into `length`, and returns the digits to keep if it is the first.
/// Later ones, and the items of a list, must repeat it.
pub(crate) fn read_length<'v>(
    value: &'v [u8],
    length: &mut Option<u64>,
) -> Result<Option<&'v [u8]>, ()> {
    let mut first = None;
    for mut digits in list(value) {
        let number = decimal(digits).ok_or(())?;
        match length.replace(number) {
            None => {
                // Some parsers read a leading zero as octal.
                while let [b'0', _, ..] = digits {
                    digits = &digits[1..];
                }
                first = Some(digits);
            }
            Some(earlier) if earlier == number => {}
            Some(_) => return Err(()),
        }
    }
    Ok(first)
}

/// The weight in a parameter such as `q=0.8`.
pub fn thousandths(parameter: &[u8]) -> Option<u16> {
    match parameter {
        [b'q' | b'Q', b'=', b'1'..=b'9', ..] => Some(1000),
        [b'q' | b'Q', b'=', b'0', b'.', digits @ ..] => {
            let digits = digits.iter().take_while(|digit| digit.is_ascii_digit());
            Some(
                digits
                    .zip([100, 10, 1])
                    .map(|(digit, place)| u16::from(digit - b'0') * place)
                    .sum(),
            )
        }
        [b'q' | b'Q', b'=', b'0'] => Some(0),
        _ => None,
    }
}
