//! Splits a line into words by HAProxy's rules for quotes and backslashes.

use std::iter::Peekable;
use std::ops::Range;
use std::str::CharIndices;

use crate::problem::Invalid;

/// The most words that one line may have.
const MAX_WORDS: usize = 1024;

type Chars<'a> = Peekable<CharIndices<'a>>;

/// The words of `line`, each with the bytes that it came from.
///
/// Blanks separate words. Single quotes keep everything; double quotes keep blanks but allow
/// escapes. A backslash that starts no known escape stays, so that `\d` reaches a regex.
pub(crate) fn split(line: &str) -> Result<Vec<(Vec<u8>, Range<usize>)>, Invalid> {
    let mut words = Vec::new();
    let mut chars = line.char_indices().peekable();
    loop {
        while chars.next_if(|(_, c)| c.is_whitespace()).is_some() {}
        let Some(&(start, _)) = chars.peek() else { return Ok(words) };
        if words.len() == MAX_WORDS {
            return Err(Invalid::new(format!("a line may have at most {MAX_WORDS} words")));
        }
        let word = word(&mut chars)?;
        words.push((word, start..chars.peek().map_or(line.len(), |&(at, _)| at)));
    }
}

fn word(chars: &mut Chars<'_>) -> Result<Vec<u8>, Invalid> {
    let mut word = Vec::new();
    let mut quote = None;
    while let Some((_, c)) = chars.next_if(|(_, c)| quote.is_some() || !c.is_whitespace()) {
        match (c, quote) {
            ('\'' | '"', None) => quote = Some(c),
            _ if quote == Some(c) => quote = None,
            ('\\', None | Some('"')) => word.push(escape(chars)?),
            _ => word.extend(c.encode_utf8(&mut [0; 4]).bytes()),
        }
    }
    match quote {
        Some(quote) => Err(Invalid::new(format!("the quote {quote} is never closed"))),
        None => Ok(word),
    }
}

/// The character that a backslash, already taken from `chars`, stands for.
fn escape(chars: &mut Chars<'_>) -> Result<u8, Invalid> {
    let Some((_, c)) = chars.next_if(|&(_, c)| " #\\'\"$nrtx".contains(c)) else {
        return Ok(b'\\');
    };
    Ok(match c {
        'n' => b'\n',
        'r' => b'\r',
        't' => b'\t',
        'x' => {
            let mut digit = || chars.next().and_then(|(_, c)| c.to_digit(16));
            match (digit(), digit()) {
                (Some(high), Some(low)) => (high * 16 + low) as u8,
                _ => return Err(Invalid::new(r"`\x` needs two hex digits")),
            }
        }
        _ => c as u8,
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::split;

    fn texts(line: &str) -> Vec<String> {
        split(line).unwrap().into_iter().map(|(text, _)| String::from_utf8(text).unwrap()).collect()
    }

    #[test]
    fn quotes_and_escapes_join_words() {
        assert_eq!(
            texts(r#" a\ b  "c \"d\x21" 'e\n'f '' \d+"#),
            ["a b", "c \"d!", r"e\nf", "", r"\d+"]
        );
    }

    #[test]
    fn unfinished_quotes_and_escapes_are_refused() {
        for line in ["a 'b", "\"", r"\x4", r"\xzz"] {
            assert!(split(line).is_err(), "{line}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn escaped_words_come_back(words in prop::collection::vec("[a-c '\"\\\\é#]{1,6}", 0..5)) {
            let escape = |c: char| if " '\"\\".contains(c) { format!("\\{c}") } else { c.into() };
            let line: Vec<String> = words.iter().map(|w| w.chars().map(escape).collect()).collect();
            prop_assert_eq!(texts(&line.join(" ")), words);
        }
    }
}
