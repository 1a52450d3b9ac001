//! The text of the files being loaded, and positions in it.

use std::ops::Range;
use std::sync::Arc;

use crate::decode::decode;
use crate::{Location, Syntax};

/// The largest file that is read. Decoded, it still fits the 32-bit offsets of a [`Span`].
pub(crate) const MAX_FILE_BYTES: usize = 256 << 20;

/// A range of bytes in one of the files of a load.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    pub file: u32,
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn new(file: u32, range: Range<usize>) -> Self {
        Self { file, start: range.start as u32, end: range.end as u32 }
    }

    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// Every text that one load has read.
#[derive(Debug, Default)]
pub(crate) struct Sources {
    files: Vec<File>,
}

#[derive(Debug)]
struct File {
    name: Arc<str>,
    text: String,
    line_starts: Vec<u32>,
}

impl Sources {
    /// Decodes and keeps at most [`MAX_FILE_BYTES`] of `bytes`; returns the file's number.
    pub fn add_bytes(&mut self, name: &str, bytes: &[u8]) -> u32 {
        self.add_text(name, decode(bytes))
    }

    /// Keeps `text` as it is; returns the file's number.
    pub fn add_text(&mut self, name: &str, text: String) -> u32 {
        let after_newlines = text.match_indices('\n').map(|(at, _)| at as u32 + 1);
        let inside = after_newlines.filter(|&start| (start as usize) < text.len());
        let line_starts = [0].into_iter().chain(inside).collect();
        self.files.push(File { name: name.into(), text, line_starts });
        self.files.len() as u32 - 1
    }

    /// Whether `span` starts inside one of the files.
    pub fn contains(&self, span: Span) -> bool {
        self.files.get(span.file as usize).is_some_and(|f| span.start as usize <= f.text.len())
    }

    pub fn count(&self) -> usize {
        self.files.len()
    }

    pub fn name(&self, file: u32) -> &str {
        &self.files[file as usize].name
    }

    /// The syntax that `span` is written in.
    pub fn syntax(&self, span: Span) -> Syntax {
        Syntax::of(self.name(span.file))
    }

    pub fn text(&self, file: u32) -> &str {
        &self.files[file as usize].text
    }

    /// The file and line on which `span` starts.
    pub fn locate(&self, span: Span) -> Location {
        let file = &self.files[span.file as usize];
        let line = file.line_starts.partition_point(|&start| start <= span.start);
        Location { file: file.name.clone(), line: line as u32 }
    }

    /// The line on which `span` starts, without its ending, and that line's offset in the file.
    pub fn line(&self, span: Span) -> (&str, usize) {
        let file = &self.files[span.file as usize];
        let index = file.line_starts.partition_point(|&start| start <= span.start) - 1;
        let start = file.line_starts[index] as usize;
        let end = file.line_starts.get(index + 1).map_or(file.text.len(), |&next| next as usize);
        (file.text[start..end].trim_end_matches('\n'), start)
    }
}
