//! One client of the command line: lines in, answers out.

use std::io;
use std::rc::Rc;

use ringway_config::AccessLevel;

use super::commands;
use crate::executor::{self, Stream};
use crate::serve::Running;

/// What a command may read and change.
pub struct Session {
    pub running: Rc<Running>,
    pub level: AccessLevel,
    /// Whether the connection stays open after a line, and shows a prompt.
    pub is_interactive: bool,
    pub has_quit: bool,
}

impl Session {
    pub fn new(running: Rc<Running>, level: AccessLevel) -> Self {
        Self { running, level, is_interactive: false, has_quit: false }
    }

    /// Serves the client until it is done, fails or stays silent for `stats timeout`.
    pub async fn run(mut self, mut stream: Stream) {
        if self.converse(&mut stream).await.is_ok() && stream.finish().await.is_ok() {
            // Closing with input unread would reset the connection, and could lose the answer.
            let drain = async {
                while stream.read(&mut [0; 1024]).await? > 0 {
                    executor::yield_turn().await;
                }
                Ok(())
            };
            let _ = self.in_time(drain).await;
        }
    }

    async fn converse(&mut self, stream: &mut Stream) -> io::Result<()> {
        let limit = self.running.config.global.tune.bufsize;
        let mut input = Vec::new();
        loop {
            let Some(line) = self.in_time(next_line(stream, &mut input, limit)).await? else {
                return Ok(());
            };
            if line.len() > limit {
                let refusal = format!("The line is longer than the limit of {limit} bytes.\n\n");
                return self.in_time(stream.write_all(refusal.as_bytes())).await;
            }
            let commands = split(&String::from_utf8_lossy(&line));
            for (index, words) in commands.iter().enumerate() {
                let mut answer = commands::run(self, words);
                if self.has_quit {
                    return Ok(());
                }
                let is_last = index + 1 == commands.len();
                answer += if self.is_interactive && is_last { "\n> " } else { "\n" };
                self.in_time(stream.write_all(answer.as_bytes())).await?;
                // A client that never pauses must not hold up the health checks.
                executor::yield_turn().await;
            }
            if !self.is_interactive {
                return Ok(());
            }
        }
    }

    async fn in_time<T>(&self, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
        let result = executor::timeout(Some(self.running.config.global.cli.timeout), work).await;
        result.unwrap_or_else(|| Err(io::ErrorKind::TimedOut.into()))
    }
}

/// The next line without its ending, or `None` at the end. One longer than `limit` is incomplete.
async fn next_line(
    stream: &mut Stream,
    input: &mut Vec<u8>,
    limit: usize,
) -> io::Result<Option<Vec<u8>>> {
    let (mut chunk, mut searched) = ([0; 4096], 0);
    loop {
        if let Some(end) = memchr::memchr(b'\n', &input[searched..]) {
            let mut line: Vec<_> = input.drain(..=searched + end).collect();
            line.pop();
            return Ok(Some(line));
        }
        searched = input.len();
        let len = if searched > limit { 0 } else { stream.read(&mut chunk).await? };
        if len == 0 {
            return Ok(Some(std::mem::take(input)).filter(|line| !line.is_empty()));
        }
        input.extend_from_slice(&chunk[..len]);
    }
}

/// The words of each command; there is always one command. `;` separates commands and blanks
/// words, unless a backslash comes first.
fn split(line: &str) -> Vec<Vec<String>> {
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

    use super::split;

    #[test]
    fn semicolons_and_blanks_separate_unless_escaped() {
        assert_eq!(split("show  info;echo a\\ b\\;c; \r"), [["show", "info"], ["echo", "a b;c"]]);
        assert_eq!(split(""), [[""; 0]]);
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
