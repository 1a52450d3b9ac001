//! The static table, and a decoder's dynamic one.

use std::collections::VecDeque;

/// What an entry costs besides its text.
const ENTRY_OVERHEAD: usize = 32;

/// The entries from index 1 on.
pub(super) const STATIC: [(&[u8], &[u8]); 61] = [
    (b":authority", b""),
    (b":method", b"GET"),
    (b":method", b"POST"),
    (b":path", b"/"),
    (b":path", b"/index.html"),
    (b":scheme", b"http"),
    (b":scheme", b"https"),
    (b":status", b"200"),
    (b":status", b"204"),
    (b":status", b"206"),
    (b":status", b"304"),
    (b":status", b"400"),
    (b":status", b"404"),
    (b":status", b"500"),
    (b"accept-charset", b""),
    (b"accept-encoding", b"gzip, deflate"),
    (b"accept-language", b""),
    (b"accept-ranges", b""),
    (b"accept", b""),
    (b"access-control-allow-origin", b""),
    (b"age", b""),
    (b"allow", b""),
    (b"authorization", b""),
    (b"cache-control", b""),
    (b"content-disposition", b""),
    (b"content-encoding", b""),
    (b"content-language", b""),
    (b"content-length", b""),
    (b"content-location", b""),
    (b"content-range", b""),
    (b"content-type", b""),
    (b"cookie", b""),
    (b"date", b""),
    (b"etag", b""),
    (b"expect", b""),
    (b"expires", b""),
    (b"from", b""),
    (b"host", b""),
    (b"if-match", b""),
    (b"if-modified-since", b""),
    (b"if-none-match", b""),
    (b"if-range", b""),
    (b"if-unmodified-since", b""),
    (b"last-modified", b""),
    (b"link", b""),
    (b"location", b""),
    (b"max-forwards", b""),
    (b"proxy-authenticate", b""),
    (b"proxy-authorization", b""),
    (b"range", b""),
    (b"referer", b""),
    (b"refresh", b""),
    (b"retry-after", b""),
    (b"server", b""),
    (b"set-cookie", b""),
    (b"strict-transport-security", b""),
    (b"transfer-encoding", b""),
    (b"user-agent", b""),
    (b"vary", b""),
    (b"via", b""),
    (b"www-authenticate", b""),
];

/// Both tables, under one index.
pub(super) struct Table {
    /// The entries' text, oldest first, behind that of evicted ones. At most twice the capacity.
    text: Vec<u8>,
    /// Newest first.
    entries: VecDeque<Entry>,
    size: usize,
    capacity: usize,
}

#[derive(Clone, Copy)]
struct Entry {
    start: u32,
    name_len: u32,
    value_len: u32,
}

impl Table {
    pub fn new(capacity: usize) -> Self {
        Self { text: Vec::new(), entries: VecDeque::new(), size: 0, capacity }
    }

    /// The name and value at `index`.
    #[inline]
    pub fn get(&self, index: usize) -> Option<(&[u8], &[u8])> {
        let Some(age) = index.checked_sub(STATIC.len() + 1) else {
            return STATIC.get(index.checked_sub(1)?).copied();
        };
        let entry = self.entries.get(age)?;
        let (name, rest) = self.text[entry.start as usize..].split_at(entry.name_len as usize);
        Some((name, &rest[..entry.value_len as usize]))
    }

    /// Adds the entry whose name is the first `name_len` bytes of `text`, and its value the rest.
    pub fn insert(&mut self, text: &[u8], name_len: usize) {
        let size = text.len() + ENTRY_OVERHEAD;
        self.evict_to(self.capacity.saturating_sub(size));
        if size > self.capacity {
            return;
        }
        if self.text.len() + text.len() > 2 * self.capacity {
            let evicted = self.entries.back().map_or(self.text.len() as u32, |oldest| oldest.start);
            self.text.drain(..evicted as usize);
            self.entries.iter_mut().for_each(|entry| entry.start -= evicted);
        }
        self.entries.push_front(Entry {
            start: self.text.len() as u32,
            name_len: name_len as u32,
            value_len: (text.len() - name_len) as u32,
        });
        self.text.extend_from_slice(text);
        self.size += size;
    }

    pub fn resize(&mut self, capacity: usize) {
        self.capacity = capacity;
        self.evict_to(capacity);
    }

    fn evict_to(&mut self, size: usize) {
        while self.size > size
            && let Some(oldest) = self.entries.pop_back()
        {
            self.size -= (oldest.name_len + oldest.value_len) as usize + ENTRY_OVERHEAD;
        }
    }
}
