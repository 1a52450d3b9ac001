//! Regular expressions over bytes.
//!
//! They run in linear time. One that needs look-around or a back-reference runs on a backtracker
//! instead, and counts as not matching if it takes more than [`MAX_STEPS`].

mod dialect;

use std::cell::RefCell;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use regex_automata::util::syntax;
use regex_automata::{Input, meta};
use ringway_config::Invalid;

use dialect::{HIGH_BASE, translate};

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
        let linear =
            meta::Builder::new().syntax(syntax).configure(limits).build(&translate(pattern, 0));
        let refusal = match linear {
            Ok(regex) => return Ok(Self(Engine::Linear(regex, Place::new()))),
            Err(error) => {
                error.syntax_error().map_or("it is too large".into(), ToString::to_string)
            }
        };
        let text = translate(pattern, HIGH_BASE);
        fancy_regex::RegexBuilder::new(&if ignores_case { format!("(?i){text}") } else { text })
            .backtrack_limit(MAX_STEPS)
            .delegate_size_limit(MAX_COMPILED_BYTES)
            .build()
            .map(|regex| Self(Engine::Backtracking(regex)))
            .map_err(|error| {
                // The last line has the cause. Positions would be those in the translation.
                let cause = match refusal.rsplit("error: ").next().unwrap_or_default() {
                    cause if cause.contains("not supported") => error.to_string(),
                    cause => cause.into(),
                };
                let shown = pattern.escape_ascii().to_string().replace("\\\\", "\\");
                Invalid::new(format!("`{shown}` is not a valid regular expression: {cause}"))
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
            Engine::Backtracking(regex) => backtrack(regex, text, start),
        }
    }
}

fn backtrack(regex: &fancy_regex::Regex, bytes: &[u8], start: usize) -> Option<Groups> {
    let widen = |&byte: &u8| match byte {
        ..0x80 => Some(char::from(byte)),
        _ => char::from_u32(HIGH_BASE + u32::from(byte)),
    };
    let text: String = bytes.iter().filter_map(widen).collect();
    let start = text.char_indices().nth(start).map_or(text.len(), |(at, _)| at);
    let groups = regex.captures_from_pos(&text, start).ok()??;
    let narrow = |at| text[..at].chars().count();
    Some(std::array::from_fn(|group| {
        groups.get(group).map(|found| narrow(found.start())..narrow(found.end()))
    }))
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

    /// Compiled for each engine.
    fn both(pattern: &[u8], ignores_case: bool) -> [Regex; 2] {
        let pair = [pattern, &[b"(?!zzz)", pattern].concat()]
            .map(|own| Regex::new(own, ignores_case).unwrap_or_else(|it| panic!("{it:?}")));
        assert!(matches!(pair, [Regex(Engine::Linear(..)), Regex(Engine::Backtracking(_))]));
        pair
    }

    #[test]
    fn both_engines_read_escapes_and_classes_as_pcre_does() {
        for (pattern, matching, other) in [
            (r"union\h+select", &b"union \tselect"[..], &b"unionAselect"[..]),
            (r"a\Hb", b"aab", b"a b"),
            (r"a[\v\d]b\V\N\R", b"a\rbcd\r\n", b"a b"),
            (r"^[+--]$", b",", b"."),
            (r"^[\w-.]+[a-]$", b"a-.-", b"a,a"),
            (r"^[^]a[:digit:]]$", b"b", b"]"),
            (r"^\Qa.[b\E+[\Q^]\E-]$", b"a.[bb]", b"ax[b]"),
            (r"^\x{41}\x4\011\cA\e[\b]\ $", b"A\x04\t\x01\x1b\x08 ", b"A"),
            ("caf\u{e9}$", b"caf\xc3\xa9", b"caf\xc3\xa8"),
            (r"^[^\x00-\x1f]+$", b"\xc3\xa9", b"\x1a"),
            (r"[\x7f-\xff]", b"\x80", b"ks"),
            (r"^\W\S$", b"\xe9\xa0", b"a\xa0"),
        ] {
            for regex in [false, true].into_iter().flat_map(|case| both(pattern.as_bytes(), case)) {
                assert!(regex.is_match(matching) && !regex.is_match(other), "{pattern}");
            }
        }
    }

    #[test]
    fn each_byte_stands_for_itself_alone() {
        for byte in 0..=u8::MAX {
            for pattern in
                [format!(r"\x{byte:02x}"), format!(r"[\x{byte:02x}\x{byte:02x}\x{byte:02x}]")]
            {
                for regex in both(pattern.as_bytes(), false) {
                    assert!(
                        (0..=u8::MAX).filter(|&own| regex.is_match(&[own])).eq([byte]),
                        "{pattern}"
                    );
                }
            }
        }
    }

    #[test]
    fn groups_lie_at_the_offsets_of_bytes() {
        for regex in both(br"(\xff+)(a)", false) {
            let groups = regex.find(b"\xffa\xfe\xff\xffa", 2).unwrap();
            assert_eq!(groups[..4], [Some(3..6), Some(3..5), Some(5..6), None]);
        }
    }

    #[test]
    fn an_error_shows_the_pattern_as_written_and_its_cause() {
        for (pattern, cause) in
            [(r"\d[z-a]", "invalid character class range"), (r"\x{100}", "escape")]
        {
            let said = Regex::new(pattern.as_bytes(), false).err().unwrap().message;
            assert!(said.contains(&format!("`{pattern}`")) && said.contains(cause), "{said}");
        }
    }

    #[test]
    fn a_pattern_that_explodes_gives_up() {
        let text = [&[b'a'; 5000][..], b"!"].concat();
        assert!(!Regex::new(br"^(a+)+$", false).unwrap().is_match(&text));
        assert!(!Regex::new(br"^(a+)+\1$", false).unwrap().is_match(&text));
    }
}
