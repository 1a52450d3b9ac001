//! Actions on the request line and the status line.

use std::ops::Range;

use ringway_config::{Invalid, parse_integer};

use super::normalize::Normalizer;
use super::phases::{REQUEST, RESPONSES};
use super::{ActionKeyword, Cause, Parsed, Parser, Verdict, act, keyword};
use crate::program::Context;
use crate::program::pages::reason;

pub const ACTIONS: &[ActionKeyword] = &[
    keyword("set-method", "FORMAT", REQUEST, "Replaces the method.", |parser| {
        let method = parser.format()?;
        act(move |context| {
            context.render(&method);
            let outcome = context.txn.request.head.set_method(&context.bench.text);
            context.rewritten(outcome.ok())
        })
    }),
    keyword("set-path", "FORMAT", REQUEST, "Replaces the path, and keeps the query.", |parser| {
        set(parser, Part::Path)
    }),
    keyword("set-pathq", "FORMAT", REQUEST, "Replaces the path and the query.", |parser| {
        set(parser, Part::PathAndQuery)
    }),
    keyword("set-query", "FORMAT", REQUEST, "Replaces what follows the `?`.", |parser| {
        set(parser, Part::Query)
    }),
    keyword("set-uri", "FORMAT", REQUEST, "Replaces the whole target.", |parser| {
        set(parser, Part::Whole)
    }),
    keyword(
        "replace-path",
        "REGEX FORMAT",
        REQUEST,
        "Replaces the path if it matches; `\\1` is a group.",
        |parser| replace(parser, Part::Path),
    ),
    keyword(
        "replace-pathq",
        "REGEX FORMAT",
        REQUEST,
        "Replaces the path and the query if they match.",
        |parser| replace(parser, Part::PathAndQuery),
    ),
    keyword(
        "replace-uri",
        "REGEX FORMAT",
        REQUEST,
        "Replaces the whole target if it matches.",
        |parser| replace(parser, Part::Whole),
    ),
    keyword(
        "normalize-uri",
        "NORMALIZER [full|strict]",
        REQUEST,
        "Brings the target into one of its normal forms.",
        normalize,
    ),
    keyword(
        "set-status",
        "CODE [reason TEXT]",
        RESPONSES,
        "Replaces the status and its reason phrase.",
        |parser| {
            let status = parser.value("a status", |text| parse_integer(text, 100..=999))?;
            let phrase = parser.option("reason", |text| match text.contains(char::is_control) {
                true => Err(Invalid::new("a reason cannot have a control character")),
                false => Ok(text.to_owned()),
            })?;
            let phrase = phrase.unwrap_or_else(|| reason(status).to_owned());
            act(move |context| {
                let response = &mut context.txn.response.head;
                let outcome =
                    response.set_status(status).and_then(|()| response.set_reason(&phrase));
                context.rewritten(outcome.ok())
            })
        },
    ),
];

/// A request target, cut in three.
pub(crate) struct Parts<'a> {
    /// `scheme://authority`, or nothing.
    pub origin: &'a [u8],
    pub path: &'a [u8],
    /// With its `?`.
    pub query: &'a [u8],
}

impl<'a> Parts<'a> {
    pub fn of(target: &'a [u8]) -> Self {
        let (front, query) = target.split_at(memchr::memchr(b'?', target).unwrap_or(target.len()));
        let scheme =
            if front.starts_with(b"/") { None } else { memchr::memmem::find(front, b"://") };
        let path_start = scheme.map_or(0, |end| {
            memchr::memchr(b'/', &front[end + 3..]).map_or(front.len(), |slash| end + 3 + slash)
        });
        let (origin, path) = front.split_at(path_start);
        Self { origin, path, query }
    }

    /// Where the host and port lie in an absolute target.
    pub fn authority(&self) -> Option<Range<usize>> {
        let start = self.origin.iter().rposition(|byte| matches!(byte, b'/' | b'@'))?;
        Some(start + 1..self.origin.len())
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Part {
    Path,
    PathAndQuery,
    Query,
    Whole,
}

impl Part {
    fn range(self, target: &[u8]) -> Range<usize> {
        let Parts { origin, query, .. } = Parts::of(target);
        match self {
            Self::Path => origin.len()..target.len() - query.len(),
            Self::PathAndQuery => origin.len()..target.len(),
            Self::Query => target.len() - query.len()..target.len(),
            Self::Whole => 0..target.len(),
        }
    }
}

fn set(parser: &mut Parser, part: Part) -> Parsed {
    let format = parser.format()?;
    act(move |context| {
        context.render(&format);
        let outcome = splice_target(context, part);
        context.rewritten(outcome)
    })
}

/// Makes the workbench's text a part of the target.
pub(crate) fn splice_target(context: &mut Context, part: Part) -> Option<()> {
    let range = part.range(context.txn.request.head.target());
    if part == Part::Query && !(range.is_empty() && context.bench.text.is_empty()) {
        context.bench.text.insert(0, b'?');
    }
    try_splice(context, range)
}

fn replace(parser: &mut Parser, part: Part) -> Parsed {
    let replacement = parser.replacement()?;
    act(move |context| {
        let range = part.range(context.txn.request.head.target());
        match replacement.apply(context, |txn| &txn.request.head.target()[range.clone()]) {
            true => splice(context, range),
            false => Verdict::Next,
        }
    })
}

/// Puts the workbench's text in place of a part of the target.
fn splice(context: &mut Context, range: Range<usize>) -> Verdict {
    let outcome = try_splice(context, range);
    context.rewritten(outcome)
}

fn try_splice(context: &mut Context, range: Range<usize>) -> Option<()> {
    context.grow(context.bench.text.len(), range.len()).and_then(|()| {
        let (request, bench) = (&mut context.txn.request.head, &mut *context.bench);
        let (old, new) = (request.target(), &mut bench.spare);
        new.clear();
        [&old[..range.start], &bench.text, &old[range.end..]]
            .iter()
            .for_each(|part| new.extend_from_slice(part));
        // A path without its slash would become part of the host's name.
        let parts = Parts::of(new);
        (range.start == 0 || parts.origin.len() == Parts::of(old).origin.len()).then_some(())?;
        request.has_implied_origin &= parts.origin == Parts::of(request.target()).origin;
        request.set_target(&*new).ok()?;
        match parts.authority().filter(|_| range.start == 0) {
            Some(authority) => request.set("host", &new[authority]).ok(),
            None => Some(()),
        }
    })
}

fn normalize(parser: &mut Parser) -> Parsed {
    if !parser.config().global.expose_experimental {
        let invalid = Invalid::new("`normalize-uri` is experimental");
        return Err(invalid
            .help("put `expose-experimental-directives` in `global`")
            .at(parser.last_span()));
    }
    let mut normalizer = parser.choice(&[
        ("fragment-encode", Normalizer::Fragment),
        ("fragment-strip", Normalizer::Fragment),
        ("path-merge-slashes", Normalizer::MergeSlashes),
        ("path-strip-dot", Normalizer::StripDot),
        ("path-strip-dotdot", Normalizer::StripDotDot { full: false }),
        ("percent-decode-unreserved", Normalizer::DecodeUnreserved { strict: false }),
        ("percent-to-uppercase", Normalizer::PercentToUppercase { strict: false }),
        ("query-sort-by-name", Normalizer::SortQuery),
    ])?;
    match &mut normalizer {
        Normalizer::StripDotDot { full } => *full = parser.flag("full"),
        Normalizer::DecodeUnreserved { strict } | Normalizer::PercentToUppercase { strict } => {
            *strict = parser.flag("strict");
        }
        _ => {}
    }
    act(move |context| {
        let target = context.txn.request.head.target();
        let (Parts { path, query, .. }, range) =
            (Parts::of(target), Part::PathAndQuery.range(target));
        if !path.starts_with(b"/") {
            return Verdict::Next;
        }
        context.bench.text.clear();
        match normalizer.apply(path, query, &mut context.bench.text) {
            Some(()) => splice(context, range),
            None => context.answer_with_page(400, Verdict::Answer(Cause::Denied)),
        }
    })
}
