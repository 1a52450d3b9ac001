//! Patterns of one method, indexed so that matching does not scan them.

use std::ops::RangeInclusive;

use aho_corasick::AhoCorasick;
use foldhash::HashMap;
use ringway_config::Invalid;

use super::Method;
use super::networks::Networks;
use crate::regex::Regex;
use crate::{Sample, Scope};

/// Strings, each with the first entry that has it.
#[derive(Default)]
pub struct Words {
    entries: HashMap<Box<[u8]>, u32>,
    /// Each length that occurs, longest first.
    lengths: Vec<usize>,
}

impl Words {
    /// Returns the first entry that has `word`.
    pub fn add(&mut self, word: &[u8], entry: u32) -> u32 {
        note_length(&mut self.lengths, word.len());
        *self.entries.entry(word.into()).or_insert(entry)
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.entries.keys().map(|word| &**word)
    }
}

impl Dictionary for Words {
    type Entry = u32;

    #[inline]
    fn lengths(&self) -> &[usize] {
        &self.lengths
    }

    #[inline]
    fn exact(&self, text: &[u8]) -> Option<u32> {
        self.entries.get(text).copied()
    }
}

/// Keeps each length once, longest first.
pub fn note_length(lengths: &mut Vec<usize>, length: usize) {
    if let Err(position) = lengths.binary_search_by(|other| length.cmp(other)) {
        lengths.insert(position, length);
    }
}

/// Strings that can be looked up, and so found at the edges of a text.
pub trait Dictionary {
    type Entry;

    /// Each length that may occur, longest first.
    fn lengths(&self) -> &[usize];

    fn exact(&self, text: &[u8]) -> Option<Self::Entry>;

    /// The entries that `text` starts with, longest first, each with its length.
    #[inline]
    fn prefixes(&self, text: &[u8]) -> impl Iterator<Item = (usize, Self::Entry)> {
        self.lengths().iter().filter_map(move |&len| Some((len, self.exact(text.get(..len)?)?)))
    }

    fn suffixes(&self, text: &[u8]) -> impl Iterator<Item = Self::Entry> {
        self.lengths()
            .iter()
            .filter_map(move |&len| self.exact(&text[text.len().checked_sub(len)?..]))
    }

    /// The entries that stand in `text` between two of `delimiters`, or an end.
    fn portions(&self, text: &[u8], delimiters: &[u8]) -> impl Iterator<Item = Self::Entry> {
        let is_edge = move |at: Option<usize>| {
            at.and_then(|at| text.get(at)).is_none_or(|byte| delimiters.contains(byte))
        };
        let starts = (0..text.len()).filter(move |&start| is_edge(start.checked_sub(1)));
        starts.flat_map(move |start| {
            let ends = self
                .lengths()
                .iter()
                .map(move |len| start + len)
                .filter(move |&end| is_edge(Some(end)));
            ends.filter_map(move |end| self.exact(text.get(start..end)?))
        })
    }
}

pub fn delimiters(method: Method) -> &'static [u8] {
    if method == Method::Dir { b"/?" } else { b"/?.:" }
}

/// A set in the making.
pub struct Builder {
    set: Set,
    substrings: Vec<Vec<u8>>,
    /// A comparison such as `gt`, which holds for the numbers after it.
    operator: fn(i64) -> RangeInclusive<i64>,
}

pub struct Set {
    pub method: Method,
    pub ignores_case: bool,
    pub words: Words,
    networks: Networks,
    numbers: HashMap<i64, u32>,
    ranges: Vec<(RangeInclusive<i64>, u32)>,
    regexes: Vec<(Regex, u32)>,
    automaton: Option<AhoCorasick>,
    /// The entry of each of the automaton's patterns.
    substring_entries: Vec<u32>,
    /// By the first entry of a word or a number: the later ones, which count once it is deleted.
    twins: HashMap<u32, Vec<u32>>,
}

impl Builder {
    pub fn new(method: Method, ignores_case: bool) -> Self {
        let (words, networks, numbers, ranges, regexes, automaton, substring_entries) =
            Default::default();
        let ignores_case = ignores_case && method != Method::Bin;
        let set = Set {
            method,
            ignores_case,
            words,
            networks,
            numbers,
            ranges,
            regexes,
            automaton,
            substring_entries,
            twins: HashMap::default(),
        };
        Self { set, substrings: Vec::new(), operator: |number| number..=number }
    }

    /// Adds a pattern. Entries are numbered upwards, and the first of equals wins.
    pub fn add(&mut self, pattern: &[u8], entry: u32) -> Result<(), Invalid> {
        let set = &mut self.set;
        let ignores_case = set.ignores_case;
        let folded = |bytes: &[u8]| {
            if ignores_case { bytes.to_ascii_lowercase() } else { bytes.to_vec() }
        };
        match set.method {
            Method::Found | Method::Bool => {}
            Method::Ip => set.networks.add(pattern, entry)?,
            Method::Int | Method::Len => self.add_numbers(pattern, entry)?,
            Method::Reg => set.regexes.push((Regex::new(pattern, set.ignores_case)?, entry)),
            Method::Bin => set.add_word(&ringway_config::parse_hex(pattern)?, entry),
            Method::Str | Method::Beg | Method::End => set.add_word(&folded(pattern), entry),
            Method::Dir | Method::Dom => {
                let is_inner = |byte: &u8| !delimiters(set.method).contains(byte);
                if let Some((first, last)) =
                    pattern.iter().position(is_inner).zip(pattern.iter().rposition(is_inner))
                {
                    set.add_word(&folded(&pattern[first..=last]), entry);
                }
            }
            Method::Sub => {
                self.substrings.push(folded(pattern));
                set.substring_entries.push(entry);
            }
        }
        Ok(())
    }

    fn add_numbers(&mut self, pattern: &[u8], entry: u32) -> Result<(), Invalid> {
        let text = String::from_utf8_lossy(pattern);
        let number = |text: &str| {
            text.parse().map_err(|_| Invalid::new(format!("`{text}` is not a number or a range")))
        };
        let bound = |text: &str, open| if text.is_empty() { Ok(open) } else { number(text) };
        let range = match &*text {
            "eq" | "ge" | "gt" | "le" | "lt" => {
                self.operator = match &*text {
                    "ge" => |number| number..=i64::MAX,
                    "gt" => {
                        |number| number.saturating_add(1)..=i64::MAX - i64::from(number == i64::MAX)
                    }
                    "le" => |number| i64::MIN..=number,
                    "lt" => {
                        |number| i64::MIN + i64::from(number == i64::MIN)..=number.saturating_sub(1)
                    }
                    _ => |number| number..=number,
                };
                return Ok(());
            }
            _ => match text
                .split_once(':')
                .or_else(|| text.split_once('-').filter(|(low, _)| !low.is_empty()))
            {
                Some((low, high)) => bound(low, i64::MIN)?..=bound(high, i64::MAX)?,
                None => (self.operator)(number(&text)?),
            },
        };
        if range.start() == range.end() {
            let first = *self.set.numbers.entry(*range.start()).or_insert(entry);
            self.set.note_twin(first, entry);
        } else {
            self.set.ranges.push((range, entry));
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<Set, Invalid> {
        self.set.networks.finish();
        if !self.substrings.is_empty() {
            let automaton = AhoCorasick::new(&self.substrings)
                .map_err(|error| Invalid::new(error.to_string()))?;
            self.set.automaton = Some(automaton);
        }
        Ok(self.set)
    }
}

/// The text of `sample`, in lower case if `folds`.
#[inline]
pub fn subject<'a>(scope: &Scope<'a>, sample: Sample<'a>, folds: bool) -> &'a [u8] {
    let text = sample.to_bytes(scope.arena);
    if folds && text.iter().any(u8::is_ascii_uppercase) {
        return scope.arena.alloc_slice_fill_iter(text.iter().map(u8::to_ascii_lowercase));
    }
    text
}

impl Set {
    fn add_word(&mut self, word: &[u8], entry: u32) {
        let first = self.words.add(word, entry);
        self.note_twin(first, entry);
    }

    fn note_twin(&mut self, first: u32, entry: u32) {
        if first != entry {
            self.twins.entry(first).or_default().push(entry);
        }
    }

    /// The single numbers among its patterns.
    pub fn numbers(&self) -> impl Iterator<Item = i64> {
        self.numbers.keys().copied()
    }

    /// The entry that `sample` matches, of those that `accept` takes: the longest prefix or network,
    /// and otherwise the first.
    #[inline]
    pub fn find<'a>(
        &self,
        scope: &Scope<'a>,
        sample: Sample<'a>,
        accept: impl Fn(u32) -> bool,
    ) -> Option<u32> {
        let text = || subject(scope, sample, self.ignores_case);
        let accepts = |entry: &u32| accept(*entry);
        let or_twin = |first: u32| {
            Some(first)
                .filter(accepts)
                .or_else(|| self.twins.get(&first)?.iter().copied().find(accepts))
        };
        match self.method {
            Method::Found => Some(0),
            Method::Bool => sample.to_bool()?.then_some(0),
            Method::Str => self.words.exact(text()).and_then(or_twin),
            Method::Bin => self.words.exact(sample.to_bin(scope.arena)).and_then(or_twin),
            Method::Beg => self.words.prefixes(text()).find_map(|(_, entry)| or_twin(entry)),
            Method::End => self.words.suffixes(text()).filter_map(or_twin).min(),
            Method::Dir | Method::Dom => {
                self.words.portions(text(), delimiters(self.method)).filter_map(or_twin).min()
            }
            Method::Ip => self.networks.find(sample.to_ip()?, &accept),
            Method::Int | Method::Len => {
                let number = if self.method == Method::Len {
                    text().len() as i64
                } else {
                    sample.to_int()?
                };
                let ranges = self
                    .ranges
                    .iter()
                    .filter(|(range, _)| range.contains(&number))
                    .map(|(_, entry)| *entry);
                ranges.chain(self.numbers.get(&number).copied()).filter_map(or_twin).min()
            }
            Method::Sub => {
                let found = self.automaton.as_ref()?.find_overlapping_iter(text());
                found.map(|found| self.substring_entries[found.pattern()]).filter(accepts).min()
            }
            Method::Reg => {
                let text = sample.to_bytes(scope.arena);
                self.regexes
                    .iter()
                    .find(|(regex, entry)| accept(*entry) && regex.is_match(text))
                    .map(|(_, entry)| *entry)
            }
        }
    }

    /// The regular expression of an entry.
    pub fn regex(&self, entry: u32) -> Option<&Regex> {
        self.regexes.get(entry as usize).map(|(regex, _)| regex)
    }
}
