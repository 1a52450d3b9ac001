//! Regular expressions over bytes.
//!
//! They run in linear time. One that needs look-around or a back-reference runs on a backtracker
//! instead, and counts as not matching if it takes more than [`MAX_STEPS`].

use std::cell::RefCell;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use regex_automata::util::syntax;
use regex_automata::{Input, meta};
use ringway_config::Invalid;

const MAX_STEPS: usize = 100_000;
const MAX_COMPILED_BYTES: usize = 4 << 20;

/// Where the whole match and the groups `\1` to `\9` lie.
pub type Groups = [Option<Range<usize>>; 10];

pub struct Regex(Engine);

enum Engine {
    Linear(meta::Regex, Place),
    Backtracking(fancy_regex::Regex),
}

/// An index in each thread's [`CACHES`], and how many expressions have had it before. It is used
/// again, so that reloads and edits do not add up.
struct Place(usize, u64);

static VACANT: Mutex<Vec<(usize, u64)>> = Mutex::new(Vec::new());

impl Place {
    fn new() -> Self {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let vacant = VACANT.lock().unwrap_or_else(PoisonError::into_inner).pop();
        let (index, turn) = vacant.unwrap_or_else(|| (COUNT.fetch_add(1, Relaxed), 0));
        Self(index, turn)
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        VACANT.lock().unwrap_or_else(PoisonError::into_inner).push((self.0, self.1 + 1));
    }
}

/// With the turn of the [`Place`] that it was made for.
type Cache = Box<(u64, meta::Cache)>;

thread_local! {
    /// The engine's own pool of caches would have the cores share a lock.
    static CACHES: RefCell<Vec<Option<Cache>>> = const { RefCell::new(Vec::new()) };
}

impl Regex {
    pub fn new(pattern: &[u8], ignores_case: bool) -> Result<Self, Invalid> {
        let syntax =
            syntax::Config::new().unicode(false).utf8(false).case_insensitive(ignores_case);
        let limits = meta::Config::new().utf8_empty(false).nfa_size_limit(Some(MAX_COMPILED_BYTES));
        let text = translate(pattern);
        if let Ok(regex) = meta::Builder::new().syntax(syntax).configure(limits).build(&text) {
            return Ok(Self(Engine::Linear(regex, Place::new())));
        }
        fancy_regex::RegexBuilder::new(&if ignores_case { format!("(?i){text}") } else { text })
            .backtrack_limit(MAX_STEPS)
            .delegate_size_limit(MAX_COMPILED_BYTES)
            .build()
            .map(|regex| Self(Engine::Backtracking(regex)))
            .map_err(|error| {
                Invalid::new(format!(
                    "`{}` is not a valid regular expression: {error}",
                    pattern.escape_ascii()
                ))
            })
    }

    #[inline]
    pub fn is_match(&self, text: &[u8]) -> bool {
        match &self.0 {
            Engine::Linear(regex, id) => with_cache(regex, id, |cache| {
                regex.search_half_with(cache, &Input::new(text).earliest(true)).is_some()
            }),
            Engine::Backtracking(_) => self.find(text, 0).is_some(),
        }
    }

    /// The first match that begins at or after `start`.
    pub fn find(&self, text: &[u8], start: usize) -> Option<Groups> {
        match &self.0 {
            Engine::Linear(regex, id) => {
                let (mut slots, input) = ([None; 20], Input::new(text).range(start..));
                let used = regex.group_info().slot_len().min(slots.len());
                with_cache(regex, id, |cache| {
                    regex.search_slots_with(cache, &input, &mut slots[..used])
                })?;
                Some(std::array::from_fn(|group| {
                    Some(slots[2 * group]?.get()..slots[2 * group + 1]?.get())
                }))
            }
            Engine::Backtracking(regex) => {
                // It takes only text, so each other byte stands as one that is no letter or digit.
                let text: String = text
                    .iter()
                    .map(|&byte| if byte.is_ascii() { byte.into() } else { '\x1a' })
                    .collect();
                let groups = regex.captures_from_pos(&text, start).ok()??;
                Some(std::array::from_fn(|group| Some(groups.get(group)?.range())))
            }
        }
    }
}

#[inline]
fn with_cache<T>(
    regex: &meta::Regex,
    &Place(id, turn): &Place,
    search: impl FnOnce(&mut meta::Cache) -> T,
) -> T {
    CACHES.with_borrow_mut(|caches| {
        if caches.len() <= id {
            caches.resize_with(id + 1, || None);
        }
        caches[id].take_if(|cache| cache.0 != turn);
        search(&mut caches[id].get_or_insert_with(|| (turn, regex.create_cache()).into()).1)
    })
}

/// Gives `emit` the pieces of `template`, with `\0` to `\9` replaced by those groups of `text`.
pub fn substitute(mut template: &[u8], text: &[u8], groups: &Groups, mut emit: impl FnMut(&[u8])) {
    while let Some(at) = memchr::memchr(b'\\', template) {
        emit(&template[..at]);
        let escaped = template.get(at + 1..at + 2).unwrap_or_default();
        match escaped {
            [digit @ b'0'..=b'9'] => {
                emit(&text[groups[usize::from(digit - b'0')].clone().unwrap_or(0..0)])
            }
            _ => emit(escaped),
        }
        template = &template[at + 1 + escaped.len()..];
    }
    emit(template);
}

/// Rewrites what PCRE takes literally and this syntax would not.
fn translate(mut pattern: &[u8]) -> String {
    let (mut out, mut in_class) = (String::new(), false);
    while let Some(&byte) = pattern.split_off_first() {
        match (byte, pattern) {
            (0x80.., _) => out += &format!("\\x{byte:02x}"),
            (b'\\', [next @ (b'<' | b'>' | b'_'), rest @ ..]) => {
                out.push((*next).into());
                pattern = rest;
            }
            (b'\\', [next @ ..0x80, rest @ ..]) => {
                out.extend(['\\', (*next).into()]);
                pattern = rest;
            }
            (b'[', [b':', ..]) if in_class => {
                let end = memchr::memchr(b']', pattern).map_or(0, |end| end + 1);
                out.push('[');
                out += &String::from_utf8_lossy(pattern.split_off(..end).unwrap_or_default());
            }
            (b'[' | b'&' | b'~', _) if in_class => out.extend(['\\', byte.into()]),
            (b']', _)
                if in_class
                    && (out.ends_with("[^") || out.ends_with('['))
                    && !out.ends_with("\\[") =>
            {
                out += "\\]"
            }
            (b'[' | b']', _) => {
                in_class = byte == b'[';
                out.push(byte.into());
            }
            (b'{', _) if !in_class && !pattern.first().is_some_and(u8::is_ascii_digit) => {
                out += "\\{"
            }
            _ => out.push(byte.into()),
        }
    }
    out
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_pcre_spellings_work() {
        for (pattern, text) in [
            (r"^\/a\-b\_c$", &b"/a-b_c"[..]),
            (r"^[[\]a&&]+$", b"[a]&"),
            (r"^[]x][[:digit:]]{2}$", b"]12"),
            (r"{id}", b"/{id}"),
            (r"^/(?!admin)", b"/shop\xff"),
            (r"(a+)-\1$", b"aa-aa"),
            ("^caf\u{e9}.$", b"caf\xc3\xa9\xff"),
        ] {
            assert!(Regex::new(pattern.as_bytes(), false).unwrap().is_match(text), "{pattern}");
        }
        assert!(!Regex::new(br"^/(?!admin)", true).unwrap().is_match(b"/ADMIN"));
        assert!(Regex::new(b"(", false).is_err());
    }

    #[test]
    fn a_pattern_that_explodes_gives_up() {
        let text = [&[b'a'; 5000][..], b"!"].concat();
        assert!(!Regex::new(br"^(a+)+$", false).unwrap().is_match(&text));
        assert!(!Regex::new(br"^(a+)+\1$", false).unwrap().is_match(&text));
    }
}
