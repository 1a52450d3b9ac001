//! `.if`, `.elif`, `.else` and `.endif`.

use super::condition;
use super::variables::Variables;
use crate::document::Word;
use crate::problem::{Invalid, Problem};
use crate::source::Span;

pub(super) const DIRECTIVES: [&str; 4] = [".if", ".elif", ".else", ".endif"];

const MAX_DEPTH: usize = 100;

/// The blocks that are open in one file, the innermost last.
#[derive(Default)]
pub(super) struct Blocks(Vec<Block>);

struct Block {
    /// Where its `.if` stands.
    span: Span,
    branch: Branch,
    has_else: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Branch {
    Taken,
    /// No condition has held so far.
    Waiting,
    /// No further branch can be taken.
    Done,
}

impl Blocks {
    /// Whether the lines here count.
    pub fn is_active(&self) -> bool {
        self.0.last().is_none_or(|block| block.branch == Branch::Taken)
    }

    /// Acts on a line, or returns `None` if it is none of [`DIRECTIVES`].
    pub fn obey(
        &mut self,
        first: &Word,
        rest: &[Word],
        variables: &Variables,
    ) -> Option<Result<(), Problem>> {
        DIRECTIVES.contains(&first.text.as_str()).then(|| self.step(first, rest, variables))
    }

    fn step(&mut self, first: &Word, rest: &[Word], variables: &Variables) -> Result<(), Problem> {
        let name = first.text.as_str();
        let fail = |message: String| Err(Invalid::new(message).at(first.span));
        if name == ".if" {
            let branch = if self.is_active() { Branch::Waiting } else { Branch::Done };
            self.0.push(Block { span: first.span, branch, has_else: false });
            if self.0.len() == MAX_DEPTH + 1 {
                return fail(format!("blocks may be nested at most {MAX_DEPTH} deep"));
            }
        }
        let Some(block) = self.0.last_mut() else {
            return fail(format!("`{name}` has no `.if` before it"));
        };
        if name == ".endif" {
            self.0.pop();
        } else if block.has_else {
            return fail(format!("`{name}` cannot follow `.else`"));
        } else {
            block.has_else = name == ".else";
            let is_waiting = std::mem::replace(&mut block.branch, Branch::Done) == Branch::Waiting;
            if is_waiting {
                let holds = block.has_else || holds(first, rest, variables)?;
                block.branch = if holds { Branch::Taken } else { Branch::Waiting };
            }
        }
        match rest.first() {
            Some(extra) if matches!(name, ".else" | ".endif") => {
                let message = format!("unexpected `{}` after `{name}`", extra.text);
                Err(Invalid::new(message).at(extra.span))
            }
            _ => Ok(()),
        }
    }

    /// Call at the end of the file.
    pub fn finish(&self) -> Result<(), Problem> {
        let Some(block) = self.0.last() else { return Ok(()) };
        Err(Invalid::new("this `.if` has no `.endif` in its file").at(block.span))
    }
}

fn holds(first: &Word, words: &[Word], variables: &Variables) -> Result<bool, Problem> {
    let texts: Vec<_> = words.iter().map(|word| word.text.as_str()).collect();
    let start = words.first().unwrap_or(first).span;
    let span = Span { end: words.last().unwrap_or(first).span.end, ..start };
    condition::evaluate(&texts.join(" "), variables).map_err(|invalid| invalid.at(span))
}
