//! The syntax that several fields share (RFC 9110, 5.6).

use ringway_protocols::message::Head;

/// The items of all fields called `name`. A comma in a quoted string separates nothing.
pub fn items<'h>(head: &'h Head, name: &'h str) -> impl Iterator<Item = &'h [u8]> {
    let split = |value: &'h [u8]| {
        let (mut is_quoted, mut is_escaped) = (false, false);
        value.split(move |&byte| {
            is_quoted ^= byte == b'"' && !is_escaped;
            is_escaped = is_quoted && byte == b'\\' && !is_escaped;
            byte == b',' && !is_quoted
        })
    };
    head.get_all(name).flat_map(split).map(<[u8]>::trim_ascii).filter(|item| !item.is_empty())
}

pub fn has_item(head: &Head, name: &str, item: &[u8]) -> bool {
    items(head, name).any(|found| found.eq_ignore_ascii_case(item))
}

pub fn split_once(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let at = text.iter().position(|&byte| byte == separator)?;
    Some((&text[..at], &text[at + 1..]))
}

/// Digits alone. A number that is too large saturates.
pub fn number(text: &[u8]) -> Option<u64> {
    let add = |sum: u64, &digit: &u8| {
        digit.is_ascii_digit().then(|| sum.saturating_mul(10).saturating_add((digit - b'0').into()))
    };
    text.iter().try_fold(0, add).filter(|_| !text.is_empty())
}

/// The seconds since 1970 in the one field called `name`.
pub fn date(head: &Head, name: &str) -> Option<u64> {
    let mut values = head.get_all(name);
    let text = str::from_utf8(values.next().filter(|_| values.next().is_none())?).ok()?;
    let time = httpdate::parse_http_date(text).ok()?;
    Some(time.duration_since(std::time::UNIX_EPOCH).ok()?.as_secs())
}

/// An entity tag without its mark of weakness.
pub fn opaque_tag(tag: &[u8]) -> &[u8] {
    tag.strip_prefix(b"W/").unwrap_or(tag)
}
