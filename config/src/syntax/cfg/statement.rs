//! Finds the keyword that a line starts with, and the options among its words.

use crate::Syntax;
use crate::document::{Directive, Document, Switch, Word};
use crate::keyword::absent::{self, Absent, Class};
use crate::keyword::{self, Keyword, Place, Value};
use crate::problem::{Invalid, Problems};
use crate::source::Span;

/// Words that switch a flag off, each with its flag. TOML says `false` instead.
pub(crate) const ALIASES: &[(&str, &str)] = &[
    ("enabled", "disabled"),
    ("stick", "non-stick"),
    ("no-agent-check", "agent-check"),
    ("no-check-reuse-pool", "check-reuse-pool"),
    ("no-backup", "backup"),
    ("no-check", "check"),
    ("no-send-proxy", "send-proxy"),
    ("no-send-proxy-v2", "send-proxy-v2"),
    ("no-send-proxy-v2-ssl", "send-proxy-v2-ssl"),
    ("no-send-proxy-v2-ssl-cn", "send-proxy-v2-ssl-cn"),
    ("no-check-sni-auto", "check-sni-auto"),
    ("no-check-ssl", "check-ssl"),
    ("no-sni-auto", "sni-auto"),
    ("no-ssl", "ssl"),
    ("no-ssl-reuse", "ssl-reuse"),
    ("no-strict-sni", "strict-sni"),
    ("no-tls-tickets", "tls-tickets"),
];

/// The directive that `words`, which are not empty, stand for. `None` if there is nothing to do.
pub(crate) fn lower(
    place: Place,
    mut words: Vec<Word>,
    document: &mut Document,
    problems: &mut Problems,
) -> Option<Directive> {
    let start = words[0].span;
    let prefix = match words[0].text.as_str() {
        "no" if words.len() > 1 => Switch::Off,
        "default" if words.len() > 1 => Switch::Default,
        _ => Switch::On,
    };
    words.drain(..usize::from(prefix != Switch::On));
    let mut lowering = Lowering { document, problems };
    let (keyword, switch, len) = match lowering.identify(place, &words)? {
        Found::Keyword(keyword, switch, len) => (keyword, switch, len),
        Found::Idle(idle, len) => {
            lowering.check_count(idle, &words[..len], words.len() - len);
            return None;
        }
    };
    let span = Span { end: words[len - 1].span.end, ..start };
    let can_switch = matches!(keyword.value, Value::Flag | Value::FlagOrWords(_));
    if prefix != Switch::On && !(can_switch && switch == Switch::On) {
        let message = format!("`{}` cannot be switched off", keyword.name);
        lowering.problems.error(Invalid::new(message).help("leave the line out").at(span));
        return None;
    }
    if let Some(extra) = words.get(len).filter(|_| prefix != Switch::On) {
        let message = format!("unexpected `{}`: switched off, it takes no value", extra.text);
        lowering.problems.error(Invalid::new(message).at(extra.span));
        return None;
    }
    // An unset variable leaves an empty word, which says nothing at the end of a line.
    while words.len() > len + 1 && !keyword.value.is_line() && words.last()?.text.is_empty() {
        words.pop();
    }
    words.drain(..len);
    // The local peer goes without an address.
    if (place, keyword.value) == (Place::Peers, Value::Server)
        && !words.is_empty()
        && words.get(1).is_none_or(|next| keyword::find(Place::Server, &next.text).is_some())
    {
        words.insert(1, Word::new("", words[0].span));
    }
    let (own, options) = match keyword.value {
        Value::Bind => (1, Place::Bind),
        Value::Server => (2, Place::Server),
        Value::ServerTemplate => (3, Place::Server),
        Value::ServerOptions => (0, Place::Server),
        Value::BindOptions => (0, Place::Bind),
        _ => (usize::MAX, place),
    };
    let options = lowering.options(options, words.get_mut(own..).unwrap_or_default());
    words.truncate(own);
    words.shrink_to_fit();
    let switch = if prefix == Switch::On { switch } else { prefix };
    Some(Directive { keyword, span, switch, words, options })
}

struct Lowering<'a> {
    document: &'a mut Document,
    problems: &'a mut Problems,
}

/// What some words start with, and how many of them its name takes.
enum Found {
    Keyword(&'static Keyword, Switch, usize),
    Idle(&'static Absent, usize),
}

impl Lowering<'_> {
    /// The options of a bind or a server, up to the first that is wrong.
    fn options(&mut self, place: Place, mut words: &mut [Word]) -> Vec<Directive> {
        let mut options = Vec::new();
        while let Some(first) = words.first_mut() {
            let argument = take_argument(place, first);
            let (span, mut taken) = (first.span, 1);
            match (!first.text.is_empty()).then(|| self.identify(place, &words[..1])) {
                None => {}
                Some(None) => break,
                Some(Some(Found::Idle(idle, _))) => {
                    taken = words.len().min(1 + idle.words.unwrap_or(0));
                    self.check_count(idle, &words[..1], taken - 1);
                }
                Some(Some(Found::Keyword(keyword, switch, _))) => {
                    taken = words.len().min(if keyword.value == Value::Flag { 1 } else { 2 });
                    let value = words[1..taken].iter_mut().map(std::mem::take);
                    let value = argument.into_iter().chain(value).collect();
                    options.push(Directive { switch, ..Directive::new(keyword, span, value) });
                }
            }
            words = &mut words[taken..];
        }
        options.shrink_to_fit();
        options
    }

    /// The longest name that `words` start with. `None` after an error or a warning.
    fn identify(&mut self, place: Place, words: &[Word]) -> Option<Found> {
        let name_span = |len: usize| Span { end: words[len - 1].span.end, ..words[0].span };
        let known = keyword::starting(words).filter(|(k, _)| k.places.contains(&place));
        let known = known.max_by_key(|&(_, len)| len);
        let absent = absent::starting(place, words);
        match (known, absent.filter(|&(_, len)| known.is_none_or(|(_, known)| len > known))) {
            (_, Some((absent, len))) if absent.class == Class::Idle => {
                self.document.note_idle(absent.name);
                return Some(Found::Idle(absent, len));
            }
            (_, Some((absent, len))) => {
                self.problems.error(absent.refusal().at(name_span(len)));
                return None;
            }
            (Some((keyword, len)), None) => return Some(Found::Keyword(keyword, Switch::On, len)),
            (None, None) => {}
        }
        let alias = ALIASES.iter().find(|(alias, _)| *alias == words[0].text);
        if let Some(keyword) = alias.and_then(|(_, name)| keyword::find(place, name)) {
            return Some(Found::Keyword(keyword, Switch::Off, 1));
        }
        // Many files have a setting of one side in a proxy of the other, where it means nothing.
        let is_setting = |k: &Keyword| k.places.contains(&Place::Defaults) && !k.repeats;
        if matches!(place, Place::Frontend | Place::Backend)
            && let Some((keyword, len)) = keyword::starting(words).find(|(k, _)| is_setting(k))
        {
            let other = if place == Place::Frontend { Place::Backend } else { Place::Frontend };
            let message = format!("`{}` means nothing in a {}", keyword.name, place.name());
            let help = format!("it belongs in a {} or a listen section", other.name());
            self.problems.warn(Invalid::new(message).help(help).at(name_span(len)));
            return None;
        }
        let len = keyword::name_len(words);
        self.problems.error_with(|| {
            let texts: Vec<_> = words[..len].iter().map(|word| word.text.as_str()).collect();
            keyword::unknown(place, &texts.join(" "), Syntax::Cfg).at(name_span(len))
        });
        None
    }

    fn check_count(&mut self, idle: &Absent, name: &[Word], found: usize) {
        if let Some(expected) = idle.words.filter(|&expected| expected != found) {
            let takes = if expected == 0 { "no value" } else { "one value" };
            self.problems
                .error(Invalid::new(format!("`{}` takes {takes}", idle.name)).at(name[0].span));
        }
    }
}

/// Splits `option(argument)` into its two words, if `word` is an option that is written so.
fn take_argument(place: Place, word: &mut Word) -> Option<Word> {
    let (name, argument) = word.text.strip_suffix(')')?.split_once('(')?;
    keyword::find(place, name).filter(|keyword| matches!(keyword.value, Value::NamedText(..)))?;
    let argument = Word::new(argument, word.span);
    *word = Word::new(name, word.span);
    Some(argument)
}
