//! The command line's `--listen ... --to ...`, as a third syntax.

use crate::Mode;
use crate::document::{Directive, Section, SectionKind, Word};
use crate::keyword::{self, Place};
use crate::source::{Sources, Span};

/// What the shorthand sets beside its addresses, so that it is safe to leave running.
const SETTINGS: [(&str, &str); 8] = [
    ("balance", "roundrobin"),
    ("option.redispatch", "1"),
    ("timeout.connect", "5s"),
    ("timeout.client", "60s"),
    ("timeout.server", "60s"),
    ("timeout.http-request", "10s"),
    ("timeout.http-keep-alive", "60s"),
    ("timeout.tunnel", "1h"),
];

/// One proxy, named `main`, that balances over checked servers.
#[derive(Clone, Debug)]
pub struct Shorthand {
    /// Each is the address of a `bind`.
    pub listen: Vec<String>,
    /// Each is the address of a server. They are named `s1`, `s2` and so on.
    pub to: Vec<String>,
    pub mode: Mode,
}

impl Shorthand {
    /// Lowers to a `listen` section whose spans point into the flags, spelled out as one line.
    pub(crate) fn lower(&self, sources: &mut Sources) -> Vec<Section> {
        let mut line = String::new();
        let mut place = |flag: &str, values: &[String]| {
            let ranges = values.iter().enumerate().map(|(index, value)| {
                line += if index == 0 { flag } else { "," };
                line += value;
                line.len() - value.len()..line.len()
            });
            ranges.collect::<Vec<_>>()
        };
        let (listen, to) = (place("--listen ", &self.listen), place(" --to ", &self.to));
        let whole = 0..line.len();
        let file = sources.add_text("command line", line);
        let whole = Span::new(file, whole);

        let mode = if self.mode == Mode::Http { "http" } else { "tcp" };
        let settings = SETTINGS.into_iter().chain([("mode", mode)]);
        let mut directives: Vec<_> =
            settings.map(|(key, word)| directive(Place::Listen, key, &[word], whole)).collect();
        for (address, range) in self.listen.iter().zip(listen) {
            directives.push(directive(Place::Listen, "bind", &[address], Span::new(file, range)));
        }
        for (index, (address, range)) in self.to.iter().zip(to).enumerate() {
            let (name, span) = (format!("s{}", index + 1), Span::new(file, range));
            let mut server = directive(Place::Listen, "server", &[&name, address], span);
            server.options.push(directive(Place::Server, "check", &[], span));
            directives.push(server);
        }
        vec![Section { directives, ..Section::new(SectionKind::Listen, Word::new("main", whole)) }]
    }
}

fn directive(place: Place, key: &str, words: &[&str], span: Span) -> Directive {
    let keyword = keyword::find(place, key).expect("the shorthand uses declared keywords");
    Directive::new(keyword, span, words.iter().map(|&word| Word::new(word, span)).collect())
}
