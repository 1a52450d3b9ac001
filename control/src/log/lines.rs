//! Lines on their way to one target.

/// Whole lines, end to end. Each ends with a newline.
#[derive(Default)]
pub struct Lines {
    pub bytes: Vec<u8>,
    /// Where each line ends in `bytes`.
    pub ends: Vec<usize>,
    /// On the way to a backend: the hash of each line, if it has one.
    pub hashes: Vec<Option<u32>>,
    /// Whether a forwarded message among them has a newline inside.
    pub has_breaks: bool,
    /// Whether it is a count of dropped lines, which is not itself counted.
    pub is_notice: bool,
}

impl Lines {
    /// Adds what `write` appends, as one line.
    pub fn push_with(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        write(&mut self.bytes);
        self.ends.push(self.bytes.len());
    }

    pub fn extend(&mut self, other: &Self) {
        let offset = self.bytes.len();
        self.bytes.extend_from_slice(&other.bytes);
        self.ends.extend(other.ends.iter().map(|end| offset + end));
        self.has_breaks |= other.has_breaks;
    }

    /// The ends of the lines that are not wholly within the first `offset` bytes.
    pub fn ends_after(&self, offset: usize) -> &[usize] {
        &self.ends[self.ends.partition_point(|&end| end <= offset)..]
    }

    /// The lines from the one that starts at `offset`.
    pub fn from(&self, mut offset: usize) -> impl Iterator<Item = &[u8]> {
        let ends = self.ends_after(offset).iter();
        ends.map(move |&end| &self.bytes[std::mem::replace(&mut offset, end)..end])
    }

    /// Writes each newline inside a line as `#0A`, so that no sender can forge a line.
    pub fn escape_breaks(&mut self) {
        let mut escaped = Self::default();
        for line in self.from(0) {
            let parts: Vec<_> = line[..line.len() - 1].split(|&byte| byte == b'\n').collect();
            escaped.push_with(|out| out.extend(parts.join(&b"#0A"[..]).iter().chain(b"\n")));
        }
        *self = escaped;
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
        self.hashes.clear();
        self.has_breaks = false;
    }
}
