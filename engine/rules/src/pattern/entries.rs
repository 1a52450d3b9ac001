//! The entries that a table starts with: those of its file, or of a version that was committed.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use ringway_config::{Invalid, UNDECODABLE};

use super::{Builder, Method, Set};

/// The most bytes of a file, and of the versions that are being prepared for one table.
pub const MAX_TABLE_BYTES: usize = 1 << 30;

/// Keys and values, numbered from 0 in their order.
#[derive(Clone, Default)]
pub struct Entries {
    text: String,
    /// Where each key starts and ends, and then its value.
    spans: Vec<[u32; 4]>,
    /// The hash of each key, with its entry, in order. Filled by [`Self::finish`].
    hashes: Vec<(u32, u32)>,
    hasher: RandomState,
}

impl Entries {
    /// With `is_map`, each line has a value behind its key.
    pub fn parse(text: String, is_map: bool) -> Self {
        let lines = text
            .lines()
            .filter(|line| !line.starts_with('#'))
            .map(|line| line.trim_start_matches([' ', '\t']))
            .filter(|line| !line.is_empty() && *line != "#" && !line.starts_with("# "));
        let span = |line: &str| {
            let line = line.trim_ascii_end();
            let (key, value) = if is_map { split(line) } else { (line, "") };
            let start = line.as_ptr().addr() - text.as_ptr().addr();
            let end = start + line.len();
            [start, start + key.len(), end - value.len(), end].map(|at| at as u32)
        };
        let spans = lines.map(span).collect();
        Self { text, spans, ..Self::default() }.finish()
    }

    pub fn push(&mut self, key: &str, value: &str) {
        let start = self.text.len();
        self.text.extend([key, value, "\n"]);
        let middle = start + key.len();
        self.spans.push([start, middle, middle, middle + value.len()].map(|at| at as u32));
    }

    /// Makes [`Self::with_key`] work.
    pub fn finish(mut self) -> Self {
        self.spans.shrink_to_fit();
        self.hashes = (0..self.count()).map(|n| (self.hash(self.get(n).0.as_bytes()), n)).collect();
        self.hashes.sort_unstable();
        self
    }

    pub fn count(&self) -> u32 {
        self.spans.len() as u32
    }

    pub fn bytes(&self) -> usize {
        self.text.len() + size_of_val(&*self.spans)
    }

    /// An entry's key and value.
    #[inline]
    pub fn get(&self, entry: u32) -> (&str, &str) {
        let [a, b, c, d] = self.spans[entry as usize].map(|at| at as usize);
        (&self.text[a..b], &self.text[c..d])
    }

    pub fn with_key(&self, key: &[u8]) -> impl Iterator<Item = u32> {
        let hash = self.hash(key);
        let rest = &self.hashes[self.hashes.partition_point(|other| other.0 < hash)..];
        let alike = rest.iter().take_while(move |other| other.0 == hash).map(|other| other.1);
        alike.filter(move |&entry| self.get(entry).0.as_bytes() == key)
    }

    fn hash(&self, key: &[u8]) -> u32 {
        self.hasher.hash_one(key) as u32
    }

    /// Indexes the keys. An error names its line in the file called `name`.
    pub fn index(&self, name: &str, method: Method, ignores_case: bool) -> Result<Set, Invalid> {
        let mut builder = Builder::new(method, ignores_case);
        self.check(name, |entry, key, value| {
            match !key.is_ascii() && key.contains(UNDECODABLE) || value.contains(UNDECODABLE) {
                true => Err(Invalid::new("this entry is not UTF-8 text; save the file as UTF-8")),
                false => builder.add(key.as_bytes(), entry),
            }
        })?;
        builder.finish()
    }

    /// Has `check` look at each entry, and names the line of the first that it refuses.
    pub fn check(
        &self,
        name: &str,
        mut check: impl FnMut(u32, &str, &str) -> Result<(), Invalid>,
    ) -> Result<(), Invalid> {
        (0..self.count()).try_for_each(|entry| {
            let (key, value) = self.get(entry);
            check(entry, key, value).map_err(|invalid| {
                let before = &self.text[..self.spans[entry as usize][0] as usize];
                let line = 1 + before.matches('\n').count();
                Invalid { message: format!("{name}:{line}: {}", invalid.message), ..invalid }
            })
        })
    }
}

/// The key and the value on a line of a map.
pub fn split(line: &str) -> (&str, &str) {
    let (key, value) = line.split_once([' ', '\t']).unwrap_or((line, ""));
    (key, value.trim_ascii_start())
}
