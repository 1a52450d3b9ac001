//! `filter` and `filter-sequence`: which filters a section has, and in what order.

mod cache;

use ringway_config::{
    Compression, Direction, HttpOptions, Invalid, Line, Problem, Rules, Word, alternatives,
};

use crate::ScriptFilter;
use crate::extension::{Declared, Kind};
use crate::{Compiler, Side, tables};

pub(crate) use cache::{ACTIONS, FETCHES};
pub use cache::{Caching, Door};

/// The most filters of one section.
pub(crate) const MAX_FILTERS: usize = 256;
const KINDS: [&str; 7] =
    ["bwlim-in", "bwlim-out", "cache", "comp-req", "comp-res", "compression", "fcgi-app"];

/// A filter's place in one direction of a stream. A body meets the lowest first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    /// A message passes the filters of the proxy that it enters by, and then the other's.
    is_on_exit: bool,
    /// Even from 2 for a declared filter, so that one without a line fits between any two.
    position: u16,
}

/// The filters of one section.
#[derive(Clone, Default)]
pub struct Order {
    /// Each one's kind and name, in the order of their lines.
    declared: Vec<(&'static str, Option<String>)>,
    /// By [`Side`]: indices into `declared`.
    sequences: [Vec<usize>; 2],
    is_frontend: bool,
    /// Scripts and agents, each with its index in `declared`.
    extensions: Vec<(usize, Kind)>,
}

impl Order {
    /// Compiles the section's lines, and leaves the outcome in the compiler.
    pub(crate) fn compile(compiler: &mut Compiler, rules: &Rules) {
        let mut order =
            Self { is_frontend: compiler.section.frontend.is_some(), ..Self::default() };
        compiler.uses.filters.clear();
        for line in &rules.filters {
            let outcome = order.declare(compiler, line);
            compiler.problems.check(outcome);
        }
        order.sequences = rules.filter_sequences.each_ref().map(|list| match list {
            Some(list) => compiler.problems.check(order.sequence(list)).unwrap_or_default(),
            None => (0..order.declared.len()).collect(),
        });
        compiler.order = order;
    }

    fn declare(&mut self, compiler: &mut Compiler, line: &Line) -> Result<(), Problem> {
        let (word, fault) =
            (&line.words[0], |text: String| Err(Invalid::new(text).at(line.span())));
        if self.declared.len() == MAX_FILTERS {
            return fault(format!("a section may have at most {MAX_FILTERS} filters"));
        }
        if word.text.starts_with("lua.") {
            let filter =
                ScriptFilter::declare(compiler, line).map_err(|invalid| invalid.at(word.span))?;
            self.extensions
                .extend(filter.map(|filter| (self.declared.len(), Kind::Script(filter))));
            self.declared.push(("lua", Some(word.text.clone())));
            return Ok(());
        } else if word.text == "spoe" {
            let index = crate::Agent::declare(compiler, line)?;
            let filter = ("spoe", Some(compiler.agents[index].config.name.clone()));
            if self.declared.contains(&filter) {
                return fault("this section already has an engine of this name".into());
            }
            self.extensions.push((self.declared.len(), Kind::Agent(index)));
            self.declared.push(filter);
            return Ok(());
        }
        let Some(kind) = KINDS.into_iter().find(|&kind| kind == word.text) else {
            let invalid = Invalid::new(format!("the filter `{}` is not supported", word.text));
            return Err(invalid
                .help(format!(
                    "use {}",
                    alternatives(KINDS.into_iter().chain(["spoe", "lua.NAME"]))
                ))
                .at(word.span));
        };
        match (kind, &line.words[1..]) {
            ("bwlim-in", _) => tables::Filter::declare(compiler, line, Side::Request)?,
            ("bwlim-out", _) => tables::Filter::declare(compiler, line, Side::Response)?,
            ("cache", [name]) => _ = name.parse(|name| compiler.config.find_cache(name))?,
            ("fcgi-app", [_]) | ("comp-req" | "comp-res" | "compression", []) => {}
            ("cache" | "fcgi-app", _) => return fault(format!("`filter {kind}` takes one name")),
            _ => return fault(format!("`filter {kind}` takes nothing more")),
        }
        let filter = (kind, line.words.get(1).map(|name| name.text.clone()));
        if self.declared.contains(&filter) {
            return fault("this section already has this filter".into());
        }
        self.declared.push(filter);
        Ok(())
    }

    /// An item names one filter, or all of a kind.
    fn sequence(&self, list: &Word) -> Result<Vec<usize>, Problem> {
        let mut sequence = Vec::new();
        for item in list.text.split(',') {
            let fault = |text: String| Err(Invalid::new(text).at(list.span));
            let is_meant = |&index: &usize| {
                let (kind, name) = &self.declared[index];
                *kind == item || name.as_deref() == Some(item)
            };
            let meant: Vec<_> = (0..self.declared.len()).filter(is_meant).collect();
            if meant.is_empty() {
                return fault(format!("this section declares no filter `{item}`"));
            } else if meant.iter().any(|index| sequence.contains(index)) {
                return fault(format!("`{item}` is in this list twice"));
            }
            sequence.extend(meant);
        }
        Ok(sequence)
    }

    /// The rank of the last filter that passes `test`, unless the sequence leaves it out.
    fn rank(&self, side: Side, test: impl Fn(&str, Option<&str>) -> bool) -> Option<Rank> {
        let passes =
            |&index: &usize| test(self.declared[index].0, self.declared[index].1.as_deref());
        let index = self.sequences[side as usize].iter().rposition(passes)?;
        Some(self.at(side, 2 * index as u16 + 2))
    }

    fn at(&self, side: Side, position: u16) -> Rank {
        Rank { is_on_exit: self.is_frontend == (side == Side::Response), position }
    }

    /// Indices into the compiler's agents.
    pub(crate) fn agents(&self) -> impl Iterator<Item = usize> {
        self.extensions
            .iter()
            .filter_map(|(_, kind)| if let Kind::Agent(index) = kind { Some(*index) } else { None })
    }

    pub(crate) fn extensions(&self) -> Vec<Declared> {
        let declared = |(index, kind): &(usize, Kind)| {
            let ranks = [Side::Request, Side::Response].map(|side| {
                let place = self.sequences[side as usize].iter().position(|own| own == index)?;
                Some(self.at(side, 2 * place as u16 + 2))
            });
            Declared { ranks, kind: kind.clone() }
        };
        self.extensions.iter().map(declared).collect()
    }

    pub(crate) fn of_limit(&self, side: Side, name: &str) -> Option<Rank> {
        self.rank(side, |kind, own| kind.starts_with("bwlim-") && own == Some(name))
    }

    /// A cache comes first of all, unless this section puts compression before it. Its place among
    /// other filters makes no difference to what it stores.
    fn of_cache(&self, name: &str) -> Option<Rank> {
        if !self.declared.contains(&("cache", Some(name.into()))) {
            return Some(Rank::default());
        }
        let rank = self.rank(Side::Response, |kind, own| (kind, own) == ("cache", Some(name)))?;
        let compression =
            self.rank(Side::Response, |kind, _| matches!(kind, "comp-res" | "compression"));
        Some(if compression.is_some_and(|other| other < rank) { rank } else { Rank::default() })
    }

    /// By [`Side`]. Without a line, compression directly follows the caches.
    pub(crate) fn of_compression(&self, http: &HttpOptions) -> [Option<Rank>; 2] {
        let is_declared = self.declared.iter().any(|(kind, _)| kind.starts_with("comp"));
        let direction = http.compression.as_deref().map(|own: &Compression| own.direction);
        [
            (Side::Request, "comp-req", Direction::Response),
            (Side::Response, "comp-res", Direction::Request),
        ]
        .map(|(side, own_kind, opposite)| {
            let is_directed = direction.unwrap_or_default() != opposite;
            if is_declared {
                return self.rank(side, |kind, _| {
                    kind == own_kind || (kind == "compression" && is_directed)
                });
            }
            let cache = self.rank(side, |kind, _| kind == "cache").unwrap_or_default();
            (direction.is_some() && is_directed).then(|| self.at(side, cache.position + 1))
        })
    }
}
