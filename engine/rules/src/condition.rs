//! Conditions: what follows `if` or `unless`.

use std::sync::Arc;

use ringway_config::{Invalid, Problem, Word};

use crate::acl::{Acl, Test};
use crate::{Compiler, Scope};

/// Alternatives, each a list of ACLs that must have the value beside them.
pub struct Condition {
    alternatives: Vec<Vec<(Arc<Acl>, bool)>>,
    /// False for `unless`.
    wanted: bool,
}

impl Condition {
    /// Compiles `words`, which start at `if` or `unless`. `None` if there are none.
    pub fn parse(compiler: &mut Compiler, words: &[Word]) -> Result<Option<Self>, Problem> {
        let Some((first, mut words)) = words.split_first() else { return Ok(None) };
        if !["if", "unless"].contains(&first.text.as_str()) {
            let invalid = Invalid::new(format!(
                "expected `if`, `unless` or the end of the rule, and found `{}`",
                first.text
            ));
            return Err(invalid.at(first.span));
        }
        let (mut alternatives, mut terms, mut wanted, mut last) =
            (Vec::new(), Vec::new(), true, first);
        let incomplete = |word: &Word| Invalid::new("an ACL is missing after this").at(word.span);
        while let Some(word) = words.split_off_first() {
            let name = word.text.trim_start_matches('!');
            wanted ^= (word.text.len() - name.len()) % 2 == 1;
            let before = std::mem::replace(&mut last, word);
            let acl = match name {
                "" => continue,
                _ if name == "||" || name.eq_ignore_ascii_case("or") => {
                    alternatives.push(
                        Some(std::mem::take(&mut terms))
                            .filter(|terms| !terms.is_empty() && wanted)
                            .ok_or_else(|| incomplete(before))?,
                    );
                    continue;
                }
                "{" => {
                    let unclosed = || {
                        Invalid::new("this `{` is never closed")
                            .help("a `}` needs a space on each side")
                            .at(word.span)
                    };
                    let end =
                        words.iter().position(|word| word.text == "}").ok_or_else(unclosed)?;
                    let test = Test::parse(compiler, &words[..end], word)?;
                    words = &words[end + 1..];
                    Arc::new(Acl { tests: vec![Arc::new(test)] })
                }
                _ => compiler.word(word, |compiler, _| Acl::named(compiler, name))?,
            };
            terms.push((acl, std::mem::replace(&mut wanted, true)));
        }
        if terms.is_empty() || !wanted {
            return Err(incomplete(last));
        }
        alternatives.push(terms);
        Ok(Some(Self { alternatives, wanted: first.text == "if" }))
    }

    /// `None` if the answer depends on data that has yet to arrive.
    #[inline]
    pub fn holds(&self, scope: &Scope) -> Option<bool> {
        let mut is_open = false;
        for terms in &self.alternatives {
            let mut values =
                terms.iter().map(|(acl, wanted)| acl.holds(scope).map(|holds| holds == *wanted));
            match values.find(|value| *value != Some(true)) {
                None => return Some(self.wanted),
                Some(value) => is_open |= value.is_none(),
            }
        }
        (!is_open).then_some(!self.wanted)
    }

    /// The tests, if the condition is no more than that any one of them holds.
    pub fn plain_tests(&self) -> Option<Vec<&Arc<Test>>> {
        let mut tests = Vec::new();
        for terms in &self.alternatives {
            let ([(acl, true)], true) = (&terms[..], self.wanted) else { return None };
            tests.extend(&acl.tests);
        }
        Some(tests)
    }
}
