//! The words that follow `trace`, in a file or in a command, and those of `-dt`.

use super::trace::{
    Trace, TraceEvent, TraceLevel, TraceLock, TraceSource, TraceState, TraceVerbosity, Traces,
};
use crate::Invalid;
use crate::problem::alternatives;

const ORDERS: [(&str, &str); 9] = [
    ("event", "the events that are reported"),
    ("follow", "also report what another source has locked on"),
    ("level", "how much is reported"),
    ("lock", "keep to one connection, stream or proxy"),
    ("pause", "wait for a start, now or at an event"),
    ("sink", "where the events go"),
    ("start", "start, now or at an event"),
    ("stop", "stop, now or at an event"),
    ("verbosity", "how much is said of each event"),
];

impl Traces {
    /// Carries out `SOURCE [ORDER VALUE]...`. Where the words stop short, it returns a list of what may
    /// follow. `sinks` are listed there, but a name is not checked against them.
    pub fn order(&mut self, words: &[&str], sinks: &[&str]) -> Result<Option<String>, Invalid> {
        let sources = match words.first() {
            None => return Ok(Some(self.list_sources())),
            Some(&"0") if words.len() == 1 => {
                for trace in &mut self.0 {
                    (trace.state, trace.follows) = (TraceState::Stopped, None);
                }
                return Ok(None);
            }
            Some(&"all") => TraceSource::ALL,
            Some(name) => &[TraceSource::parse(name)?],
        };
        if words.len() == 1 {
            return Ok(Some(list("commands", ORDERS.map(|(name, help)| (' ', name, help)))));
        }
        for order in words[1..].chunks(2) {
            if !ORDERS.iter().any(|(name, _)| *name == order[0]) {
                let (names, found) = (ORDERS.map(|(name, _)| name), order[0].escape_debug());
                let message = format!("expected {}, and found `{found}`", alternatives(names));
                return Err(Invalid::new(message));
            }
            let [name, value] = *order else {
                return Ok(Some(self.0[sources[0] as usize].list(sources[0], order[0], sinks)));
            };
            let events = if let [one] = sources { one.events() } else { TraceEvent::ALL };
            for &source in sources {
                self.0[source as usize].set(source, events, name, value)?;
            }
        }
        Ok(None)
    }

    /// Carries out `-dt`: a list of `[SOURCE][:LEVEL[:VERBOSITY]]`.
    pub fn start_on_stderr(&mut self, text: &str) -> Result<(), Invalid> {
        for item in text.split(',') {
            let mut parts = item.splitn(3, ':');
            let mut part = |usual| parts.next().filter(|part| !part.is_empty()).unwrap_or(usual);
            let (source, level, verbosity) = (part("all"), part("error"), part("clean"));
            let words =
                [source, "sink", "stderr", "level", level, "verbosity", verbosity, "start", "now"];
            self.order(&words, &[])?;
        }
        Ok(())
    }

    fn list_sources(&self) -> String {
        let line = |source: &TraceSource| {
            let state = self.0[*source as usize].state.name();
            format!(" [{state}] {:10} : {}\n", source.name(), source.help())
        };
        format!(
            "Supported trace sources and states (.=stopped, w=waiting, R=running) :\n \
             [.] 0          : stops every trace\n [.] all        : every source\n{}",
            TraceSource::ALL.iter().map(line).collect::<String>()
        )
    }
}

impl Trace {
    fn set(
        &mut self,
        source: TraceSource,
        events: &[TraceEvent],
        order: &str,
        value: &str,
    ) -> Result<(), Invalid> {
        match (order, value) {
            ("start", "now") => self.state = TraceState::Running,
            ("pause", "now") => self.state = TraceState::Waiting,
            ("stop", "now") => self.state = TraceState::Stopped,
            ("start", _) => {
                change(&mut self.starts, events, value)?;
                if self.state == TraceState::Stopped && self.starts != 0 {
                    self.state = TraceState::Waiting;
                }
            }
            ("pause", _) => change(&mut self.pauses, events, value)?,
            ("stop", _) => change(&mut self.stops, events, value)?,
            ("event", _) => change(&mut self.reported, events, value)?,
            ("follow", "none") => self.follows = None,
            ("follow", _) => {
                self.follows = Some(TraceSource::parse(value)?).filter(|&other| other != source);
            }
            ("level", _) => self.level = TraceLevel::parse(value)?,
            ("lock", _) => self.lock = TraceLock::parse(value)?,
            ("sink", _) => self.sink = (value != "none").then(|| value.into()),
            (_, "default") => self.verbosity = TraceVerbosity::Clean,
            _ => self.verbosity = TraceVerbosity::parse(value)?,
        }
        Ok(())
    }

    /// The values that `order` takes, with the present ones marked.
    fn list(&self, source: TraceSource, order: &str, sinks: &[&str]) -> String {
        let star = |is_present: bool| if is_present { '*' } else { ' ' };
        macro_rules! marked {
            ($kind:ident, $is_present:expr) => {
                $kind::ALL.iter().map(|&it| (star($is_present(it)), it.name(), it.help())).collect()
            };
        }
        let events = |set: u16| {
            let sign = |event: &TraceEvent| if set & event.bit() != 0 { '+' } else { '-' };
            let own = source.events().iter().map(|it| (sign(it), it.name(), it.help()));
            let now = (order != "event").then_some((' ', "now", "at once"));
            let all = [(' ', "none", "no event"), (' ', "any", "every event")];
            now.into_iter().chain(all).chain(own).collect()
        };
        let sink = self.sink.as_deref().unwrap_or("none");
        let values: Vec<_> = match order {
            "event" => events(self.reported),
            "start" => events(self.starts),
            "pause" => events(self.pauses),
            "stop" => events(self.stops),
            "follow" => marked!(TraceSource, |it| Some(it) == self.follows),
            "level" => marked!(TraceLevel, |it| it == self.level),
            "lock" => marked!(TraceLock, |it| it == self.lock),
            "sink" => sinks.iter().map(|&name| (star(name == sink), name, "")).collect(),
            _ => marked!(TraceVerbosity, |it| it == self.verbosity),
        };
        list(&format!("values of '{order}' for source {}", source.name()), values)
    }
}

/// Changes a set of events by `none`, `any`, or a name with an optional sign.
fn change(set: &mut u16, events: &[TraceEvent], word: &str) -> Result<(), Invalid> {
    let name = word.strip_prefix(['+', '-', '!']).unwrap_or(word);
    let (bits, is_added) = match (name, events.iter().find(|event| event.name() == name)) {
        ("none", _) => (u16::MAX, false),
        ("any", _) => (u16::MAX, !word.starts_with(['-', '!'])),
        (_, Some(event)) => (event.bit(), !word.starts_with(['-', '!'])),
        (_, None) => {
            let names = alternatives(events.iter().map(|event| event.name()));
            let message = format!("this source has no event `{}`", name.escape_debug());
            return Err(Invalid::new(message).help(format!("write `none`, `any`, {names}")));
        }
    };
    *set = if is_added { *set | bits } else { *set & !bits };
    Ok(())
}

fn list<'a>(title: &str, rows: impl IntoIterator<Item = (char, &'a str, &'a str)>) -> String {
    let line = |(mark, name, help): (char, &str, &str)| match help {
        "" => format!("  {mark} {name}\n"),
        _ => format!("  {mark} {name:10} : {help}\n"),
    };
    format!("Supported {title}:\n{}", rows.into_iter().map(line).collect::<String>())
}
