//! `use_backend` and `use-server`: the first route whose condition holds.

use std::ops::Range;
use std::sync::Arc;

use super::Context;
use crate::acl::Test;
use crate::condition::Condition;
use crate::format::Format;
use crate::pattern::{Dictionary, Method, Words, subject};
use crate::{Scope, Verdict};

/// A shorter run of routes is quicker to try one by one.
const MIN_INDEXED: usize = 3;

pub struct Route {
    pub condition: Option<Condition>,
    pub target: Target,
    pub origin: u32,
}

pub enum Target {
    Fixed(usize),
    /// A name that is made for each stream.
    Computed(Format),
}

#[derive(Default)]
pub struct Router {
    routes: Vec<Route>,
    steps: Vec<Step>,
}

/// Some routes in a row. With indexes, a look-up finds the first of them whose condition holds.
struct Step {
    routes: Range<usize>,
    indexes: Vec<Index>,
}

/// The exact and prefix patterns of one expression, each with the first route that has it.
struct Index {
    test: Arc<Test>,
    exact: Words,
    prefixes: Words,
}

impl Router {
    pub fn new(routes: Vec<Route>) -> Self {
        let (mut steps, mut start) = (Vec::new(), 0);
        for run in routes.chunk_by(|a, b| indexable(a).is_some() == indexable(b).is_some()) {
            let mut indexes = Vec::new();
            for (number, route) in (start..).zip(run).filter(|_| run.len() >= MIN_INDEXED) {
                indexable(route)
                    .into_iter()
                    .flatten()
                    .for_each(|test| add(&mut indexes, test, number as u32));
            }
            steps.push(Step { routes: start..start + run.len(), indexes });
            start += run.len();
        }
        Self { routes, steps }
    }

    pub fn is_empty(&self) -> bool {
        self.routes.is_empty()
    }

    /// The target of the first route that holds and whose target `suits`. A computed name that `find`
    /// does not know ends the search.
    #[inline]
    pub(super) fn route(
        &self,
        context: &mut Context,
        find: impl Fn(&str) -> Option<usize>,
        suits: impl Fn(&Scope, usize) -> bool,
    ) -> Option<usize> {
        for step in &self.steps {
            let start = match step.indexes.is_empty() {
                true => step.routes.start,
                false => step.first_match(&context.scope()).unwrap_or(step.routes.end),
            };
            for (position, route) in self.routes[start..step.routes.end].iter().enumerate() {
                let is_known = position == 0 && !step.indexes.is_empty();
                if !is_known
                    && route
                        .condition
                        .as_ref()
                        .is_some_and(|condition| condition.holds(&context.scope()) != Some(true))
                {
                    continue;
                }
                let target = match &route.target {
                    Target::Fixed(index) => Some(*index),
                    Target::Computed(name) => {
                        context.render(name);
                        str::from_utf8(&context.bench.text).ok().and_then(&find)
                    }
                };
                if target.is_none_or(|target| suits(&context.scope(), target)) {
                    context.ran(route.origin, Verdict::Next);
                    return target;
                }
            }
        }
        None
    }
}

impl Step {
    #[inline]
    fn first_match(&self, scope: &Scope) -> Option<usize> {
        let mut first = u32::MAX;
        for Index { test, exact, prefixes } in &self.indexes {
            test.expression.any(scope, |sample| {
                let text = subject(scope, sample, test.inline.ignores_case);
                first = prefixes
                    .prefixes(text)
                    .map(|(_, route)| route)
                    .chain(exact.exact(text))
                    .fold(first, u32::min);
                false
            });
        }
        (first != u32::MAX).then_some(first as usize)
    }
}

/// The route's tests, if each compares a plain expression with strings or prefixes.
fn indexable(route: &Route) -> Option<Vec<&Arc<Test>>> {
    let is_plain = |test: &&Arc<Test>| {
        test.files.is_empty()
            && test.expression.is_pure
            && matches!(test.inline.method, Method::Str | Method::Beg)
    };
    route.condition.as_ref()?.plain_tests().filter(|tests| tests.iter().all(is_plain))
}

fn add(indexes: &mut Vec<Index>, test: &Arc<Test>, route: u32) {
    let is_alike = |index: &Index| {
        index.test.identity == test.identity
            && index.test.inline.ignores_case == test.inline.ignores_case
    };
    let position = indexes.iter().position(is_alike).unwrap_or_else(|| {
        indexes.push(Index {
            test: test.clone(),
            exact: Words::default(),
            prefixes: Words::default(),
        });
        indexes.len() - 1
    });
    let Index { exact, prefixes, .. } = &mut indexes[position];
    let words = if test.inline.method == Method::Str { exact } else { prefixes };
    test.inline.words.iter().for_each(|word| _ = words.add(word, route));
}
