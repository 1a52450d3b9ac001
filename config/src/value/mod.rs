//! Parsers for single words. They know no keyword and no position.

pub(crate) mod address;
pub mod ciphers;
pub(crate) mod number;
pub(crate) mod sets;
pub(crate) mod url;
pub mod verify_errors;

use std::path::PathBuf;

use crate::problem::{Invalid, alternatives};

/// The longest name of a proxy, a server or a bind.
const MAX_NAME_BYTES: usize = 255;
const MAX_PATH_BYTES: usize = 4095;

/// The value that `text` names among `choices`.
pub(crate) fn choice<T: Copy>(text: &str, choices: &[(&str, T)]) -> Result<T, Invalid> {
    let names = || choices.iter().map(|&(name, _)| name);
    let found = choices.iter().find(|&&(name, _)| name == text);
    found.map(|&(_, value)| value).ok_or_else(|| {
        Invalid::new(format!("expected {}, found `{text}`", alternatives(names())))
            .suggest(text, names())
    })
}

/// The name of a proxy, a server or a bind.
pub fn name(text: &str) -> Result<String, Invalid> {
    if let Some(c) = text.chars().find(|&c| !c.is_ascii_alphanumeric() && !"-_.:".contains(c)) {
        return Err(Invalid::new(format!("a name cannot hold {c:?}"))
            .help("use letters, digits, `-`, `_`, `.` and `:`"));
    }
    bounded(text, "a name", MAX_NAME_BYTES)
}

/// The path of a file or a folder.
pub(crate) fn path(text: &str) -> Result<PathBuf, Invalid> {
    bounded(text, "a path", MAX_PATH_BYTES).map(PathBuf::from)
}

/// Text of 1 to `max_bytes` bytes without a NUL, as the kernel wants its names.
pub(crate) fn bounded(text: &str, what: &str, max_bytes: usize) -> Result<String, Invalid> {
    match text.len() {
        0 => Err(Invalid::new(format!("{what} cannot be empty"))),
        bytes if bytes > max_bytes => {
            Err(Invalid::new(format!("{what} has at most {max_bytes} bytes, but this has {bytes}")))
        }
        _ if text.contains('\0') => Err(Invalid::new(format!("{what} cannot hold a NUL"))),
        _ => Ok(text.to_owned()),
    }
}

/// A name that DNS can carry. It may end in a dot.
pub fn dns_name(text: &str) -> Result<&str, Invalid> {
    let is_legal = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
    let is_label = |label: &str| (1..=63).contains(&label.len()) && label.bytes().all(is_legal);
    let name = text.strip_suffix('.').unwrap_or(text);
    match name.len() <= 253 && name.split('.').all(is_label) {
        true => Ok(name),
        false => Err(Invalid::new(format!("`{}` is not a DNS name", text.escape_debug())).help(
            "a name has up to 253 bytes, in labels of up to 63 letters, digits, `-` and `_`",
        )),
    }
}

/// A method or a field name.
pub(crate) fn token(text: &str) -> Result<String, Invalid> {
    match text.chars().find(|&c| !c.is_ascii_alphanumeric() && !"!#$%&'*+-.^_`|~".contains(c)) {
        Some(c) => Err(Invalid::new(format!("a method or field name cannot hold {c:?}"))),
        None => bounded(text, "a method or field name", 16384),
    }
}

/// The bytes that pairs of hex digits stand for.
pub fn hex(digits: &[u8]) -> Result<Vec<u8>, Invalid> {
    let digit = |byte: u8| char::from(byte).to_digit(16);
    let (pairs, rest) = digits.as_chunks::<2>();
    let bytes = pairs.iter().map(|&[high, low]| Some((digit(high)? << 4 | digit(low)?) as u8));
    let bytes = bytes.collect::<Option<_>>().filter(|_| rest.is_empty());
    bytes.ok_or_else(|| Invalid::new("expected an even number of hex digits"))
}
