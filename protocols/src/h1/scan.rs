//! Finding the end of a head without parsing it.

use super::Limits;

/// Whether to parse `input` again, given that its first `seen` bytes held no complete head.
///
/// True on the first look (`seen` is 0), once the limit is reached, and when the new bytes end an
/// empty line that follows a non-empty one. It reads only the new bytes and the few before them,
/// so a peer that sends a byte at a time costs linear work.
#[inline]
pub fn worth_parsing(input: &[u8], seen: usize, limits: Limits) -> bool {
    seen == 0 || input.len() >= limits.head_bytes() || head_end(input, seen).is_some()
}

/// The offset just past the first empty line that ends a head, looking from `from` on.
pub(super) fn head_end(input: &[u8], from: usize) -> Option<usize> {
    memchr::memchr_iter(b'\n', input.get(from..)?).map(|at| from + at + 1).find(|&end| {
        let before = strip_line_end(&input[..end]).and_then(strip_line_end);
        before.is_some_and(|text| !text.is_empty() && !text.ends_with(b"\n"))
    })
}

fn strip_line_end(text: &[u8]) -> Option<&[u8]> {
    let text = text.strip_suffix(b"\n")?;
    Some(text.strip_suffix(b"\r").unwrap_or(text))
}

/// The offset of the line after the start line, if that has ended.
pub(super) fn fields_start(input: &[u8]) -> Option<usize> {
    let start = input.iter().position(|byte| !matches!(byte, b'\r' | b'\n'))?;
    Some(start + memchr::memchr(b'\n', &input[start..])? + 1)
}

/// A copy of the head with the line breaks of folded values turned into spaces (RFC 9112, 5.2),
/// or `None` if it has no fold. White space right after the start line is not a fold.
#[cold]
pub(super) fn unfold(input: &[u8]) -> Option<Vec<u8>> {
    let head = &input[..head_end(input, 0).unwrap_or(input.len())];
    let start = fields_start(head)?;
    let mut copy = None;
    for at in memchr::memchr_iter(b'\n', &head[start..]).map(|at| start + at) {
        if matches!(head.get(at + 1), Some(b' ' | b'\t')) {
            let first = if head[at - 1] == b'\r' { at - 1 } else { at };
            copy.get_or_insert_with(|| head.to_vec())[first..=at].fill(b' ');
        }
    }
    copy
}
