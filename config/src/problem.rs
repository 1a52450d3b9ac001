//! Errors and warnings as a load collects them. [`Report`](crate::Report) is their form for users.

use crate::source::Span;

/// The most errors, and the most warnings, that one load shows. Further ones are only counted.
const MAX_SHOWN: usize = 500;

/// Why a value is wrong, before it is known where the value stands.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Invalid {
    pub message: String,
    pub help: Option<String>,
}

impl Invalid {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), help: None }
    }

    pub fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    /// Names the likely intended word in place of any other help, if one is close to `word`.
    pub fn suggest<'a>(self, word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Self {
        match closest(word, candidates) {
            Some(likely) => self.help(format!("did you mean `{likely}`?")),
            None => self,
        }
    }

    pub fn at(self, span: Span) -> Problem {
        Problem { span, invalid: self }
    }
}

/// Something wrong at a place in a file.
#[derive(Clone, Debug)]
pub struct Problem {
    pub span: Span,
    pub invalid: Invalid,
}

/// All that a load has found so far.
#[derive(Debug, Default)]
pub struct Problems {
    pub errors: Vec<Problem>,
    pub warnings: Vec<Problem>,
    pub omitted: usize,
}

impl Problems {
    pub fn error(&mut self, problem: Problem) {
        self.error_with(|| problem);
    }

    /// Like [`Problems::error`], for an error that takes a search to word.
    pub fn error_with(&mut self, problem: impl FnOnce() -> Problem) {
        match self.errors.len() {
            MAX_SHOWN => self.omitted += 1,
            _ => self.errors.push(problem()),
        }
    }

    pub fn warn(&mut self, problem: Problem) {
        match self.warnings.len() {
            MAX_SHOWN => self.omitted += 1,
            _ => self.warnings.push(problem),
        }
    }

    /// Records the error, if `result` is one.
    pub fn check<T>(&mut self, result: Result<T, Problem>) -> Option<T> {
        result.map_err(|problem| self.error(problem)).ok()
    }
}

/// The candidate that `word` most likely misspells: at most one edit in three letters away.
pub fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    const MAX_WORD_BYTES: usize = 255;
    if word.len() > MAX_WORD_BYTES {
        return None;
    }
    let word = word.to_ascii_lowercase();
    let allowed = (word.len() / 3).clamp(1, 4);
    candidates
        .into_iter()
        .filter(|candidate| candidate.len().abs_diff(word.len()) <= allowed)
        .map(|candidate| (strsim::osa_distance(&word, &candidate.to_ascii_lowercase()), candidate))
        .filter(|&(distance, _)| distance <= allowed)
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, candidate)| candidate)
}

/// Lists words for a message: `` `a`, `b` or `c` ``.
pub fn alternatives<'a>(words: impl IntoIterator<Item = &'a str>) -> String {
    let quoted: Vec<_> = words.into_iter().map(|word| format!("`{word}`")).collect();
    match quoted.split_last() {
        Some((last, others)) if !others.is_empty() => format!("{} or {last}", others.join(", ")),
        _ => quoted.concat(),
    }
}
