//! Carries comments over to the converted file. Both syntaxes start them with `#`.

use std::collections::HashSet;

use crate::document::Directive;
use crate::source::{Sources, Span};

/// Hands out each line's comments once.
pub(super) struct Comments<'a> {
    sources: &'a Sources,
    /// The file and offset of each line that has been dealt with.
    done: HashSet<(u32, usize)>,
}

impl<'a> Comments<'a> {
    pub fn new(sources: &'a Sources) -> Self {
        Self { sources, done: HashSet::new() }
    }

    /// The comments above a directive's line and at its end, as whole lines after `indent`.
    pub fn of(&mut self, directive: &Directive, indent: &str) -> String {
        let parts = || [directive].into_iter().chain(&directive.options);
        let spans = parts().flat_map(|part| part.words.iter().map(|w| w.span).chain([part.span]));
        let end = spans.map(|span| span.end).max().unwrap_or(directive.span.end);
        self.around(Span { end, ..directive.span }, indent)
    }

    /// The same for whatever stands at `span`.
    pub fn around(&mut self, span: Span, indent: &str) -> String {
        let (line, start) = self.sources.line(span);
        if !self.done.insert((span.file, start)) {
            return String::new();
        }
        let above = self.sources.text(span.file)[..start].rsplit_terminator('\n').map(str::trim);
        let above = above.take_while(|line| line.is_empty() || line.starts_with('#'));
        let mut comments: Vec<_> = above.filter(|line| !line.is_empty()).collect();
        comments.reverse();
        let rest = line.get((span.end as usize).saturating_sub(start)..).unwrap_or_default();
        let rest = rest.trim_start_matches([' ', '\t', '"', '\'', '}', ']', ',']);
        comments.extend(rest.starts_with('#').then_some(rest));
        let line = |comment: &str| format!("{indent}{}\n", comment.replace(char::is_control, " "));
        comments.into_iter().map(line).collect()
    }
}
