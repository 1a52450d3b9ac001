//! An index of the patterns that were added to a table at run time.
//!
//! A copy shares nearly all its memory with the original, so an edit costs the logarithm of their
//! number, and readers of the original are not disturbed.

use std::net::IpAddr;
use std::sync::Arc;

use ringway_config::Invalid;

use super::networks::{self, mapped_forms};
use super::set::{Dictionary, delimiters, note_length};
use super::{Builder, Method, Set, subject};
use crate::{Sample, Scope};

/// One key, compiled for one method.
#[derive(Clone)]
pub enum Pattern {
    /// What is looked up: a word or a number in its one spelling.
    Word(Arc<[u8]>),
    /// An address and a prefix length, both as IPv6.
    Network(u128, u32),
    /// What must be tried in turn: a substring, a range or a regular expression.
    Other(Arc<Set>),
}

impl Pattern {
    pub fn new(key: &[u8], method: Method, ignores_case: bool) -> Result<Self, Invalid> {
        if method == Method::Ip
            && let Some((address, mask)) = networks::parse_mapped(key)
            && mask.leading_ones() == mask.count_ones()
        {
            return Ok(Self::Network(address & mask, mask.count_ones()));
        }
        let mut builder = Builder::new(method, ignores_case);
        builder.add(key, 0)?;
        let set = builder.finish()?;
        let number = || Some(set.numbers().next()?.to_ne_bytes().into());
        let word = set.words.iter().next().map(Arc::from).or_else(number);
        Ok(word.map_or_else(|| Self::Other(Arc::new(set)), Self::Word))
    }
}

#[derive(Clone, Default)]
pub struct Added {
    /// The entries of each word or network, oldest first.
    words: imbl::HashMap<Arc<[u8]>, imbl::OrdSet<u64>>,
    /// Each length of a word or of a network's prefix that has occurred, longest first.
    lengths: Vec<usize>,
    others: imbl::OrdMap<u64, Arc<Set>>,
}

impl Added {
    pub fn insert(&mut self, pattern: &Pattern, entry: u64) {
        let (word, length) = match pattern {
            Pattern::Word(word) => (word.clone(), word.len()),
            &Pattern::Network(address, bits) => (network(address, bits).into(), bits as usize),
            Pattern::Other(set) => return drop(self.others.insert(entry, set.clone())),
        };
        self.words.entry(word).or_default().insert(entry);
        note_length(&mut self.lengths, length);
    }

    pub fn remove(&mut self, key: &[u8], (method, ignores_case): (Method, bool), entry: u64) {
        if self.others.remove(&entry).is_some() {
            return;
        }
        let word = match Pattern::new(key, method, ignores_case) {
            Ok(Pattern::Word(word)) => word,
            Ok(Pattern::Network(address, bits)) => network(address, bits).into(),
            _ => return,
        };
        let Some(entries) = self.words.get_mut(&word) else { return };
        entries.remove(&entry);
        if entries.is_empty() {
            self.words.remove(&word);
        }
    }

    /// The entry that `sample` matches, chosen as [`Set::find`] would.
    pub fn find<'a>(&self, like: &Set, scope: &Scope<'a>, sample: Sample<'a>) -> Option<u64> {
        let text = || subject(scope, sample, like.ignores_case);
        let found = match like.method {
            Method::Str => self.exact(text()),
            Method::Bin => self.exact(sample.to_bin(scope.arena)),
            Method::Beg => self.prefixes(text()).next().map(|(_, entry)| entry),
            Method::End => self.suffixes(text()).min(),
            Method::Dir | Method::Dom => self.portions(text(), delimiters(like.method)).min(),
            Method::Int => self.exact(&sample.to_int()?.to_ne_bytes()),
            Method::Len => self.exact(&(text().len() as i64).to_ne_bytes()),
            Method::Ip => match self.longest_network(sample.to_ip()?) {
                None => None,
                found => return found,
            },
            Method::Found | Method::Bool | Method::Sub | Method::Reg => None,
        };
        let mut earlier =
            self.others.iter().take_while(|(entry, _)| found.is_none_or(|found| **entry < found));
        let other = earlier.find(|(_, set)| set.find(scope, sample, |_| true).is_some());
        other.map(|(entry, _)| *entry).or(found)
    }

    /// The compiled form of an entry that is tried in turn.
    pub fn other(&self, entry: u64) -> Option<&Set> {
        self.others.get(&entry).map(|set| &**set)
    }

    fn longest_network(&self, ip: IpAddr) -> Option<u64> {
        mapped_forms(ip).find_map(|address| {
            self.lengths.iter().find_map(|&bits| self.exact(&network(address, bits as u32)))
        })
    }
}

impl Dictionary for Added {
    type Entry = u64;

    fn lengths(&self) -> &[usize] {
        &self.lengths
    }

    fn exact(&self, text: &[u8]) -> Option<u64> {
        self.words.get(text)?.get_min().copied()
    }
}

fn network(address: u128, bits: u32) -> [u8; 17] {
    let mut word = [bits as u8; 17];
    let mask = u128::MAX.checked_shl(128 - bits).unwrap_or(0);
    word[..16].copy_from_slice(&(address & mask).to_ne_bytes());
    word
}
