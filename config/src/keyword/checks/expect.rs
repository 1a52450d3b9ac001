//! The `expect` rules.

use std::ops::RangeInclusive;

use super::kinds::part;
use super::steps::{Operands, Reader, Steps};
use crate::keyword::Args;
use crate::problem::{Invalid, Problem};
use crate::script::{Action, Comparison, Expect, Match, OperandKind, Status, Text};
use crate::value::{self, number};

type Parser = fn(&mut Operands, &mut Args) -> Result<Match, Problem>;

const COMMON: [(&str, Parser); 3] = [
    ("string", |operands, args| contains(operands, args, Operands::fixed)),
    ("string-lf", |operands, args| contains(operands, args, Operands::format)),
    ("rstring", |operands, args| pattern(operands, args, false).map(Match::Pattern)),
];

const HTTP: [(&str, Parser); 4] = [
    ("status", |_, args| {
        args.parse(|text| text.split(',').map(statuses).collect()).map(Match::Status)
    }),
    ("rstatus", |operands, args| pattern(operands, args, false).map(Match::StatusPattern)),
    ("hdr", |operands, args| field(operands, args, true)),
    ("fhdr", |operands, args| field(operands, args, false)),
];

const TCP: [(&str, Parser); 3] = [
    ("binary", |operands, args| contains(operands, args, Operands::hex)),
    ("binary-lf", |operands, args| contains(operands, args, Operands::hex_format)),
    ("rbinary", |operands, args| pattern(operands, args, true).map(Match::HexPattern)),
];

pub fn http(steps: &mut Steps, args: &mut Args) -> Result<Action, Problem> {
    read(steps, args, &[&HTTP[..], &COMMON].concat())
}

pub fn tcp(steps: &mut Steps, args: &mut Args) -> Result<Action, Problem> {
    read(steps, args, &[&COMMON[..], &TCP].concat())
}

/// The options may stand on either side of the match.
fn read(steps: &mut Steps, args: &mut Args, matches: &[(&str, Parser)]) -> Result<Action, Problem> {
    use Status::*;
    let (mut expect, mut has_match) = (Expect::new(Match::Status(Vec::new())), false);
    while args.has_more() || !has_match {
        let (word, operands) = (args.word()?, &mut steps.operands);
        match word.text.as_str() {
            "comment" => steps.read_comment(args)?,
            "min-recv" => {
                expect.least_bytes = usize::try_from(args.number_in::<i64>(-1..=1 << 30)?).ok();
            }
            "ok-status" => {
                expect.on_pass = status(args, &[GoodResponse, Stopping, Secured, Connected])?
            }
            "error-status" => {
                let allowed = [Stopping, BadResponse, BadCode, HandshakeFailed, ConnectFailed];
                expect.on_failure = status(args, &allowed)?;
            }
            "tout-status" => {
                expect.on_timeout =
                    status(args, &[ResponseTimeout, HandshakeTimeout, ConnectTimeout])?;
            }
            "on-success" => expect.pass_info = Some(operands.add(OperandKind::Format, part(args)?)),
            "on-error" => {
                expect.failure_info = Some(operands.add(OperandKind::Format, part(args)?))
            }
            "status-code" => expect.code = Some(operands.add(OperandKind::Expression, part(args)?)),
            text if has_match => {
                let invalid = Invalid::new(format!("unexpected `{text}`: a rule has one match"));
                return Err(invalid.help("quote a pattern that has spaces").at(word.span));
            }
            "!" => expect.negated = !expect.negated,
            text => {
                let name = text.trim_start_matches('!');
                expect.negated ^= (text.len() - name.len()) % 2 == 1;
                expect.matches = word.parse(|_| value::choice(name, matches))?(operands, args)?;
                has_match = true;
            }
        }
    }
    Ok(Action::Expect(expect))
}

fn status(args: &mut Args, allowed: &[Status]) -> Result<Option<Status>, Problem> {
    let names: Vec<_> = allowed.iter().map(|&status| (status.code(), status)).collect();
    args.parse(|text| value::choice(&text.to_ascii_uppercase(), &names)).map(Some)
}

fn contains(operands: &mut Operands, args: &mut Args, reader: Reader) -> Result<Match, Problem> {
    let line = part(args)?;
    match line.words[0].bytes() {
        [] => Err(Invalid::new("an empty pattern would match anything").at(line.span())),
        _ => reader(operands, line).map(Match::Contains),
    }
}

fn pattern(operands: &mut Operands, args: &mut Args, is_caseless: bool) -> Result<usize, Problem> {
    let kind = if is_caseless { OperandKind::CaselessPattern } else { OperandKind::Pattern };
    Ok(operands.add(kind, part(args)?))
}

fn field(operands: &mut Operands, args: &mut Args, is_list: bool) -> Result<Match, Problem> {
    let is_format = args.choice(&[("name", false), ("name-lf", true)])?;
    let name = comparison(operands, args, is_format, true)?;
    let is_format = args.take("value-lf");
    let has_value = is_format || args.take("value");
    let value = has_value.then(|| comparison(operands, args, is_format, false)).transpose()?;
    Ok(Match::Field { name, value, is_list })
}

fn comparison(
    operands: &mut Operands,
    args: &mut Args,
    is_format: bool,
    is_caseless: bool,
) -> Result<Comparison, Problem> {
    type Method = Option<fn(Text) -> Comparison>;
    const METHODS: [(&str, Method); 5] = [
        ("str", Some(Comparison::Equals)),
        ("beg", Some(Comparison::Starts)),
        ("end", Some(Comparison::Ends)),
        ("sub", Some(Comparison::Contains)),
        ("reg", None),
    ];
    match if args.take("-m") { args.choice(&METHODS)? } else { METHODS[0].1 } {
        Some(method) if is_format => operands.format(part(args)?).map(method),
        Some(method) => operands.fixed(part(args)?).map(method),
        None if is_format => Err(args.invalid("cannot take a regular expression from a format")),
        None => pattern(operands, args, is_caseless).map(Comparison::Pattern),
    }
}

fn statuses(text: &str) -> Result<RangeInclusive<u16>, Invalid> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let range = number::integer(first, 100..=999)?..=number::integer(last, 100..=999)?;
    match range.is_empty() {
        true => Err(Invalid::new(format!("the range `{text}` runs backwards"))),
        false => Ok(range),
    }
}
