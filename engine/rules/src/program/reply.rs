//! Responses that the configuration describes.

use std::sync::Arc;

use ringway_config::{ERROR_STATUSES, Invalid, Problem, Word, parse_integer};
use ringway_protocols::message::Head;

use super::Context;
use crate::action::Parser;
use crate::compiler::read_file;
use crate::format::{Format, Use};

pub(crate) enum Reply {
    /// Close the connection without a response.
    Silence,
    /// The proxy's page for this status.
    Page(u16),
    /// A whole response from a file.
    File {
        head: Head,
        body: Vec<u8>,
        closes: bool,
    },
    Built(Parts),
}

pub(crate) struct Parts {
    status: u16,
    fields: Vec<(String, Format)>,
    content_type: Option<String>,
    body: Body,
}

enum Body {
    Fixed(Vec<u8>),
    Format(Format),
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    Return,
    /// `deny` or `tarpit`, with its usual status.
    Refuse(u16),
    /// `http-error`.
    Page,
}

const SOURCES: [&str; 7] =
    ["default-errorfiles", "errorfile", "errorfiles", "file", "lf-file", "string", "lf-string"];

/// Reads a response, and gives it with its status.
pub(crate) fn parse(parser: &mut Parser, purpose: Purpose) -> Result<(u16, Arc<Reply>), Problem> {
    let (mut status, mut content_type, mut fields) = (None, None, Vec::new());
    let mut source: Option<(&str, Option<&Word>)> = None;
    let mut is_plain_refusal = matches!(purpose, Purpose::Refuse(_));
    while !parser.at_condition() {
        let names: Vec<_> = ["status", "deny_status", "content-type", "hdr"]
            .into_iter()
            .chain(SOURCES)
            .map(|name| (name, name))
            .collect();
        let name = parser.choice(&names)?;
        is_plain_refusal &= name == "deny_status";
        match name {
            "status" | "deny_status" => {
                status = Some(parser.value("a status", |text| parse_integer(text, 200..=599))?)
            }
            "content-type" => {
                content_type = Some(
                    parser.value("a type", |text| field_value(text).map(|()| text.to_owned()))?,
                )
            }
            "hdr" => fields.push((parser.field_name()?, parser.format()?)),
            _ if source.is_some() => {
                return Err(Invalid::new("a response has only one source of content")
                    .at(parser.last_span()));
            }
            "default-errorfiles" => source = Some((name, None)),
            _ => source = Some((name, Some(parser.word("a value")?))),
        }
    }
    let status = match purpose {
        Purpose::Return => status.unwrap_or(200),
        Purpose::Refuse(usual) => status.unwrap_or(usual),
        Purpose::Page => status.ok_or_else(|| parser.missing("`status`"))?,
    };
    let source = source.or(is_plain_refusal.then_some((SOURCES[0], None)));
    let is_page = source.is_some_and(|(name, _)| name.contains("errorfile"));
    if (is_page || purpose == Purpose::Page) && !ERROR_STATUSES.contains(&status) {
        let invalid = Invalid::new(format!("there is no error page for status {status}"));
        return Err(invalid
            .help("write `status` with `content-type` and `string` for any other")
            .at(parser.last_span()));
    }
    let limit = parser.config().global.tune.bufsize;
    let body = match source {
        None => Body::Fixed(Vec::new()),
        Some((_, None)) => return Ok((status, Arc::new(Reply::Page(status)))),
        Some((name, Some(word))) => {
            let path = parser.compiler.resolve(&word.text);
            let at = |invalid: Invalid| invalid.at(word.span);
            let bytes = match name {
                "errorfile" => {
                    return Ok((
                        status,
                        parser
                            .library
                            .file(parser.compiler.environment, &path, limit)
                            .map_err(at)?,
                    ));
                }
                "errorfiles" => {
                    let found = parser.library.import(parser.compiler, word, status)?;
                    return Ok((status, found.unwrap_or_else(|| Arc::new(Reply::Page(status)))));
                }
                "file" | "lf-file" => {
                    read_file(parser.compiler.environment, &path, limit).map_err(at)?
                }
                _ => word.bytes().to_vec(),
            };
            if !bytes.is_empty() && content_type.is_none() {
                return Err(at(Invalid::new("a response with a body needs a `content-type`")));
            }
            if !bytes.is_empty() && matches!(status, 204 | 304) {
                return Err(at(Invalid::new(format!("a {status} response cannot have a body"))));
            }
            match name.starts_with("lf-") {
                true => Body::Format(
                    parser
                        .compiler
                        .word(word, |compiler, _| Format::parse(compiler, &bytes, Use::Http))?,
                ),
                false => Body::Fixed(bytes),
            }
        }
    };
    let content_type =
        content_type.filter(|_| !matches!(&body, Body::Fixed(bytes) if bytes.is_empty()));
    Ok((status, Arc::new(Reply::Built(Parts { status, fields, content_type, body }))))
}

pub(super) fn field_value(text: &str) -> Result<(), Invalid> {
    Head::new().append("x", text).map_err(|error| Invalid::new(error.to_string()))
}

impl Parts {
    /// Builds the response on the workbench. A field whose value is empty is left out.
    pub(super) fn build(&self, context: &mut Context) -> Option<()> {
        context.bench.start_reply(self.status);
        for (name, value) in &self.fields {
            context.render(value);
            let bench = &mut *context.bench;
            if name == "connection" && bench.text.eq_ignore_ascii_case(b"close") {
                context.txn.direct().closes[crate::Side::Response as usize] = true;
            } else if !bench.text.is_empty() {
                bench.reply.append(name, &bench.text).ok().filter(|()| !bench.overflowed)?;
            }
        }
        match &self.body {
            Body::Fixed(bytes) => context.set_text(bytes),
            Body::Format(format) => context.render(format),
        }
        let bench = &mut *context.bench;
        std::mem::swap(&mut bench.body, &mut bench.text);
        self.content_type
            .iter()
            .try_for_each(|value| bench.reply.append("content-type", value))
            .ok()
            .filter(|()| !bench.overflowed)
    }
}
