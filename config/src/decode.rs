//! Turns a file's bytes, however an editor saved them, into clean text.

/// Stands for bytes that were not valid in the file's encoding.
///
/// In a comment they do no harm. Which code page they are in cannot be known, so a reader refuses
/// any value that holds one.
pub const UNDECODABLE: char = char::REPLACEMENT_CHARACTER;

/// Decodes UTF-8, UTF-16 or UTF-32, with or without a byte-order mark.
///
/// Every line of the result ends in `\n` and keeps its number. No-break spaces and other blanks
/// that come with pasted text become plain spaces at either end of a line.
pub fn decode(bytes: &[u8]) -> String {
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] => utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    };
    // DOS tools end a file with Ctrl-Z.
    let mut rest = text.trim_end_matches('\x1a');
    let mut clean = String::with_capacity(rest.len() + 1);
    while !rest.is_empty() {
        let (line, after) = rest.split_at(rest.find(['\r', '\n']).unwrap_or(rest.len()));
        push_line(&mut clean, line);
        rest = ["\r\r\n", "\r\n", "\r", "\n"]
            .iter()
            .find_map(|ending| after.strip_prefix(ending))
            .unwrap_or(after);
    }
    clean
}

fn push_line(clean: &mut String, line: &str) {
    let is_invisible = |c| matches!(c, '\u{feff}' | '\u{200b}');
    let is_blank = |c: char| c.is_whitespace() || is_invisible(c);
    let push_blanks = |clean: &mut String, blanks: &str| {
        let visible = blanks.chars().filter(|&c| !is_invisible(c));
        clean.extend(visible.map(|c| if c == '\t' { c } else { ' ' }));
    };
    let (indent, rest) = line.split_at(line.len() - line.trim_start_matches(is_blank).len());
    let (body, tail) = rest.split_at(rest.trim_end_matches(is_blank).len());
    push_blanks(clean, indent);
    clean.push_str(body);
    push_blanks(clean, tail);
    clean.push('\n');
}

fn utf8(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        match chunk.invalid() {
            [] => {}
            // The no-break space of Latin-1 and of every Windows code page.
            [0xa0] => text.push('\u{a0}'),
            _ => text.push(UNDECODABLE),
        }
    }
    text
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    let (units, rest) = bytes.as_chunks();
    char::decode_utf16(units.iter().copied().map(unit))
        .map(|c| c.unwrap_or(UNDECODABLE))
        .chain(rest.first().map(|_| UNDECODABLE))
        .collect()
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> String {
    let (units, rest) = bytes.as_chunks();
    let chars = units.iter().map(|&bytes| char::from_u32(unit(bytes)).unwrap_or(UNDECODABLE));
    chars.chain(rest.first().map(|_| UNDECODABLE)).collect()
}

#[cfg(test)]
mod tests {
    use super::decode;

    const CLEAN: &str = "[global]\n  maxconn = 1 # é\n";

    #[test]
    fn marks_line_endings_and_pasted_blanks_vanish() {
        for text in [
            "\u{feff}[global]\r\n  maxconn = 1 # é\r\n",
            "[global]\r\u{a0}\u{a0}maxconn = 1 # é",
            "[global]\n\u{200b}  maxconn = 1 # é\n\x1a",
        ] {
            assert_eq!(decode(text.as_bytes()), CLEAN, "{text:?}");
        }
    }

    #[test]
    fn wide_encodings_are_recognised() {
        for text in [CLEAN.to_owned(), format!("\u{feff}{CLEAN}")] {
            for order in [u16::to_le_bytes, u16::to_be_bytes] {
                let bytes: Vec<u8> = text.encode_utf16().flat_map(order).collect();
                assert_eq!(decode(&bytes), CLEAN);
            }
        }
        let chars = "\u{feff}".chars().chain(CLEAN.chars());
        let bytes: Vec<u8> = chars.flat_map(|c| u32::from(c).to_le_bytes()).collect();
        assert_eq!(decode(&bytes), CLEAN);
    }

    #[test]
    fn legacy_bytes_are_marked_not_guessed() {
        assert_eq!(decode(b"\xa0a = 1 # caf\xe9\n"), " a = 1 # caf\u{fffd}\n");
    }
}
