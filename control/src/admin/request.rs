//! The syntax of the command line.

/// The longest text that may end a payload.
const MAX_MARK_BYTES: usize = 64;

/// The line without the announcement of a payload, and the line that will end that, if it has one.
pub fn payload_mark(line: &str) -> (&str, Option<&str>) {
    let line = line.trim_end_matches('\r');
    let (rest, last) = line.trim_end().rsplit_once([' ', '\t']).unwrap_or((line, ""));
    match last.strip_prefix("<<").filter(|mark| mark.len() <= MAX_MARK_BYTES) {
        Some(mark) => (rest, Some(mark)),
        None => (line, None),
    }
}

/// The words of each command; there is always one command. `;` separates commands and blanks
/// words, unless a backslash comes first.
pub fn split(line: &str) -> Vec<Vec<String>> {
    let (mut commands, mut words, mut word) = (Vec::new(), Vec::new(), String::new());
    let mut chars = line.chars();
    loop {
        match chars.next() {
            Some('\\') => word.extend(chars.next()),
            Some(c) if c != ';' && !c.is_ascii_whitespace() => word.push(c),
            end => {
                words.extend(Some(std::mem::take(&mut word)).filter(|word| !word.is_empty()));
                if matches!(end, None | Some(';')) && !words.is_empty() {
                    commands.push(std::mem::take(&mut words));
                }
                if end.is_none() {
                    return if commands.is_empty() { vec![words] } else { commands };
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::{payload_mark, split};

    #[test]
    fn semicolons_and_blanks_separate_unless_escaped() {
        assert_eq!(split("show  info;echo a\\ b\\;c; \r"), [["show", "info"], ["echo", "a b;c"]]);
        assert_eq!(split(""), [[""; 0]]);
    }

    #[test]
    fn a_payload_is_announced_by_the_last_word() {
        assert_eq!(payload_mark("add map m <<\r"), ("add map m", Some("")));
        assert_eq!(payload_mark("a <<%EOF%"), ("a", Some("%EOF%")));
        assert_eq!(payload_mark("echo a<<"), ("echo a<<", None));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn escaped_words_come_back(words in prop::collection::vec("[a; \\\\é]{1,5}", 1..4)) {
            let escape = |word: &String| word.chars().flat_map(|c| ['\\', c]).collect::<String>();
            let line = words.iter().map(escape).collect::<Vec<_>>().join(" ");
            prop_assert_eq!(split(&line), [words]);
        }
    }
}
