//! The sections of one SPOE scope.

use crate::assemble::Proxy;
use crate::document::Document;
use crate::keyword::{Apply, Context, Place};
use crate::syntax::cfg::lower_statement;
use crate::value::{self, number};
use crate::{Config, Invalid, Line, Problem, SpoeEngine, SpoeEvent, SpoeMessage, Word};

const MAX_SECTIONS: usize = 1000;
/// A frame has one byte for the count.
const MAX_ARGUMENTS: usize = 255;
const HEADINGS: [&str; 3] = ["spoe-agent", "spoe-message", "spoe-group"];

#[derive(Default)]
struct Draft {
    engine: SpoeEngine,
    agent: Option<Word>,
    listed: Vec<Word>,
    handled_groups: Vec<Word>,
    groups: Vec<(Word, Vec<Word>)>,
    /// It gathers the `log` lines.
    proxy: Proxy,
}

/// What a line of `spoe-agent` takes, and does.
enum Setting {
    Flag(fn(&mut SpoeEngine) -> &mut bool),
    One(fn(&mut Draft, &Word) -> Result<(), Invalid>),
    List(fn(&mut Draft, &Word) -> Result<(), Invalid>),
    /// HAProxy ignores it too. It takes so many words.
    Obsolete(usize),
}

const SETTINGS: &[(&str, Setting)] = &[
    ("groups", Setting::List(|draft, word| push(&mut draft.handled_groups, word.clone()))),
    ("messages", Setting::List(|draft, word| push(&mut draft.listed, word.clone()))),
    (
        "register-var-names",
        Setting::List(|draft, word| push(&mut draft.engine.registered, variable(&word.text)?)),
    ),
    ("use-backend", Setting::One(|draft, word| put(&mut draft.engine.backend, word.clone()))),
    (
        "max-frame-size",
        Setting::One(|Draft { engine, .. }, word| {
            let size = number::integer::<usize>(&word.text, 256..=engine.max_frame_bytes as i64)?;
            put(&mut engine.max_frame_bytes, size)
        }),
    ),
    (
        "timeout processing",
        Setting::One(|draft, word| {
            put(
                &mut draft.engine.timeout,
                Some(number::time(&word.text, "ms")?).filter(|time| !time.is_zero()),
            )
        }),
    ),
    ("option continue-on-error", Setting::Flag(|engine| &mut engine.continues_on_error)),
    ("option dontlog-normal", Setting::Flag(|engine| &mut engine.skips_normal)),
    ("option force-set-var", Setting::Flag(|engine| &mut engine.sets_any_variable)),
    ("option pipelining", Setting::Flag(|engine| &mut engine.pipelines)),
    (
        "option set-on-error",
        Setting::One(|draft, word| put(&mut draft.engine.error_variable, variable(&word.text)?)),
    ),
    (
        "option set-process-time",
        Setting::One(|draft, word| put(&mut draft.engine.time_variable, variable(&word.text)?)),
    ),
    (
        "option set-total-time",
        Setting::One(|draft, word| put(&mut draft.engine.total_variable, variable(&word.text)?)),
    ),
    (
        "option var-prefix",
        Setting::One(|draft, word| put(&mut draft.engine.prefix, variable(&word.text)?)),
    ),
    ("maxconnrate", Setting::Obsolete(1)),
    ("maxerrrate", Setting::Obsolete(1)),
    ("max-waiting-frames", Setting::Obsolete(1)),
    ("option async", Setting::Obsolete(0)),
    ("option send-frag-payload", Setting::Obsolete(0)),
    ("timeout hello", Setting::Obsolete(1)),
    ("timeout idle", Setting::Obsolete(1)),
];

/// `filter` is the line that names the scope.
pub fn read<'w>(
    statements: impl Iterator<Item = &'w Vec<Word>>,
    (filter, config): (&Line, &Config),
    context: &mut Context,
    document: &mut Document,
) -> Result<SpoeEngine, Problem> {
    let max_frame_bytes = config.global.tune.bufsize - 4;
    let engine =
        SpoeEngine { span: filter.span(), max_frame_bytes, pipelines: true, ..<_>::default() };
    let (mut draft, mut section) = (Draft { engine, ..Draft::default() }, "");
    for words in statements {
        let (first, location) = (&words[0], context.sources.locate(words[0].span));
        let rest = Line { words: words[1..].into(), location, base: filter.base.clone() };
        let is_log =
            words.iter().find(|word| word.text != "no").is_some_and(|word| word.text == "log");
        let outcome = match (first.text.as_str(), section) {
            (heading, _) if HEADINGS.contains(&heading) => {
                section = heading;
                draft.open(first, &rest.words)
            }
            (_, "spoe-agent") if is_log => {
                let directive =
                    lower_statement(Place::Backend, words.clone(), document, context.problems);
                context.apply(directive.as_slice(), |apply, args| match apply {
                    Apply::Proxy(effect) => Some(effect(&mut draft.proxy, args)),
                    _ => None,
                });
                Ok(())
            }
            (_, "spoe-agent") => draft.set(words, document),
            (_, "spoe-message") => draft.describe(first, rest),
            ("messages", "spoe-group") if !rest.words.is_empty() => {
                draft
                    .groups
                    .last_mut()
                    .into_iter()
                    .for_each(|(_, all)| all.extend(rest.words.clone()));
                Ok(())
            }
            (_, "spoe-group") => {
                Err(Invalid::new("a group has only lines of `messages NAME...`").at(first.span))
            }
            (word, _) => Err(Invalid::new(format!("`{word}` stands outside any section"))
                .suggest(word, HEADINGS)
                .at(first.span)),
        };
        context.problems.check(outcome);
    }
    draft.finish(filter, config)
}

impl Draft {
    fn open(&mut self, heading: &Word, rest: &[Word]) -> Result<(), Problem> {
        let name = rest.first().unwrap_or(heading).clone();
        let (messages, groups) = (&mut self.engine.messages, &mut self.groups);
        let is_taken = match heading.text.as_str() {
            "spoe-agent" => self.agent.replace(name.clone()).is_some(),
            "spoe-group" => {
                groups.push((name.clone(), Vec::new()));
                groups.iter().rev().skip(1).take(MAX_SECTIONS).any(|(other, _)| *other == name)
            }
            _ => {
                messages.push(SpoeMessage { name: name.clone(), ..<_>::default() });
                messages.iter().rev().skip(1).take(MAX_SECTIONS).any(|other| other.name == name)
            }
        };
        let fault = match rest.len() {
            1 if is_taken => format!("this scope already has such a `{}`", heading.text),
            1 if messages.len() + groups.len() > MAX_SECTIONS => {
                format!("a scope may have {MAX_SECTIONS} sections")
            }
            1 => return name.parse(value::name).map(drop),
            _ => format!("`{}` takes one name", heading.text),
        };
        Err(Invalid::new(fault).at(name.span))
    }

    fn set(&mut self, words: &[Word], document: &mut Document) -> Result<(), Problem> {
        let is_off = words[0].text == "no" && words.len() > 1;
        let words = &words[usize::from(is_off)..];
        let count = if ["option", "timeout"].contains(&words[0].text.as_str()) {
            words.len().min(2)
        } else {
            1
        };
        let (own, rest) = words.split_at(count);
        let name = own.iter().map(|word| word.text.as_str()).collect::<Vec<_>>().join(" ");
        let fault = |text: String| Invalid::new(text).at(own[count - 1].span);
        let Some((known, setting)) = SETTINGS.iter().find(|(known, _)| *known == name) else {
            let invalid = Invalid::new(format!("`spoe-agent` has no keyword `{name}`"));
            return Err(invalid
                .suggest(&name, SETTINGS.iter().map(|(known, _)| *known))
                .at(own[count - 1].span));
        };
        match (setting, rest) {
            (Setting::Flag(flag), []) => *flag(&mut self.engine) = !is_off,
            (Setting::Obsolete(count), _) if *count == rest.len() => document.note_idle(known),
            (Setting::Flag(_) | Setting::Obsolete(0), _) => {
                return Err(fault(format!("`{name}` takes no value")));
            }
            _ if is_off => return Err(fault(format!("`{name}` cannot be switched off"))),
            (Setting::One(set), [_]) | (Setting::List(set), [_, ..]) => {
                rest.iter().try_for_each(|word| word.parse(|_| set(self, word)))?;
            }
            (Setting::List(_), _) => return Err(fault(format!("`{name}` needs a name"))),
            _ => return Err(fault(format!("`{name}` takes one value"))),
        }
        Ok(())
    }

    /// Takes a line of `spoe-message`.
    fn describe(&mut self, keyword: &Word, line: Line) -> Result<(), Problem> {
        const KEYWORDS: [&str; 3] = ["acl", "args", "event"];
        let Some(message) = self.engine.messages.last_mut() else { return Ok(()) };
        let count: usize = message.args.iter().chain([&line]).map(|line| line.words.len()).sum();
        let invalid = match (keyword.text.as_str(), line.words.first()) {
            ("acl", Some(name)) => {
                return name.parse(value::name).map(drop).map(|()| message.acl.push(line));
            }
            ("event", Some(name)) => {
                let event = name.parse(|text| value::choice(text, &SpoeEvent::NAMES))?;
                message.event = Some((event, line));
                return Ok(());
            }
            ("args", Some(_)) if count <= MAX_ARGUMENTS => {
                message.args.push(line);
                return Ok(());
            }
            ("args", Some(_)) => {
                Invalid::new(format!("a message may have {MAX_ARGUMENTS} arguments"))
            }
            (name, _) if KEYWORDS.contains(&name) => {
                Invalid::new(format!("`{name}` needs a value"))
            }
            (name, _) => Invalid::new(format!("`spoe-message` has no keyword `{name}`"))
                .suggest(name, KEYWORDS),
        };
        Err(invalid.at(keyword.span))
    }

    fn finish(self, filter: &Line, config: &Config) -> Result<SpoeEngine, Problem> {
        let Self { mut engine, agent, listed, handled_groups, groups, proxy } = self;
        let agent = agent.ok_or_else(|| {
            Invalid::new("the scope of this filter has no `spoe-agent`").at(filter.span())
        })?;
        if engine.backend.text.is_empty() {
            return Err(Invalid::new("this agent needs a `use-backend`").at(agent.span));
        } else if engine.prefix.is_empty() {
            engine.prefix = agent.parse(|name| {
                variable(name).map_err(|invalid| invalid.help("set `option var-prefix`"))
            })?;
        }
        let names: Vec<_> = engine.messages.iter().map(|own| &own.name).collect();
        engine.listed = positions("spoe-message", &listed, &names)?;
        positions(
            "spoe-message",
            &groups.iter().flat_map(|(_, all)| all.clone()).collect::<Vec<_>>(),
            &names,
        )?;
        for index in positions(
            "spoe-group",
            &handled_groups,
            &groups.iter().map(|(name, _)| name).collect::<Vec<_>>(),
        )? {
            engine.groups.push((
                groups[index].0.text.clone(),
                positions("spoe-message", &groups[index].1, &names)?,
            ));
        }
        proxy
            .log
            .loggers
            .iter()
            .try_for_each(|logger| crate::assemble::check_logger(config, logger))?;
        let global = config.global.log.loggers.iter().filter(|_| proxy.logs_globally).cloned();
        engine.log.loggers = global.chain(proxy.log.loggers).collect();
        engine.agent = agent.text;
        Ok(engine)
    }
}

/// Where each of `wanted`, which must all differ, is among `names`.
fn positions(kind: &str, wanted: &[Word], names: &[&Word]) -> Result<Vec<usize>, Problem> {
    let mut found = Vec::new();
    for word in wanted {
        let invalid = match names.iter().position(|name| *name == word) {
            Some(index) if found.contains(&index) => {
                Invalid::new(format!("`{}` is listed twice", word.text))
            }
            Some(index) => {
                found.push(index);
                continue;
            }
            None => Invalid::new(format!("this scope has no `{kind} {}`", word.text))
                .suggest(&word.text, names.iter().map(|name| name.text.as_str())),
        };
        return Err(invalid.at(word.span));
    }
    Ok(found)
}

fn variable(name: &str) -> Result<String, Invalid> {
    let is_valid = !name.is_empty()
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._".contains(&byte));
    is_valid
        .then(|| name.into())
        .ok_or_else(|| Invalid::new("a variable's name may have only letters, digits, `.` and `_`"))
}

fn put<T>(slot: &mut T, value: impl Into<T>) -> Result<(), Invalid> {
    *slot = value.into();
    Ok(())
}

fn push<T>(list: &mut Vec<T>, item: T) -> Result<(), Invalid> {
    list.push(item);
    (list.len() <= MAX_SECTIONS)
        .then_some(())
        .ok_or_else(|| Invalid::new(format!("a list may have {MAX_SECTIONS} names")))
}
