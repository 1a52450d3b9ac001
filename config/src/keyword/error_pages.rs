//! The pages that Ringway answers with when it has no response from a server.

use std::sync::Arc;

use super::declaration::ANY_PROXY;
use super::{Args, Keyword, Value};
use crate::assemble::Proxy;
use crate::problem::{Invalid, Problem};
use crate::value::{self, number};
use crate::{ERROR_STATUSES, ErrorFile, ErrorPage};

const MAX_URL_BYTES: usize = 8192;
const LOCATION: Value = Value::NamedText("STATUS", "URL");

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::proxy(
        "errorfile",
        ANY_PROXY,
        Value::NamedText("STATUS", "FILE"),
        "Answer this error with a file that holds a whole HTTP response.",
        |proxy, args| push(proxy, ErrorPage::File(file(args)?)),
    )
    .repeating(),
    Keyword::http_errors(
        "errorfile",
        Value::NamedText("STATUS", "FILE"),
        "A page of this section, for proxies to take with `errorfiles`.",
        |section, args| {
            section.files.push(file(args)?);
            Ok(())
        },
    )
    .repeating(),
    Keyword::proxy(
        "errorfiles",
        ANY_PROXY,
        Value::Words("SECTION [STATUS...]"),
        "Take these pages, or all, from an `http-errors` section.",
        |proxy, args| {
            let section = args.word()?.clone();
            let statuses = std::iter::from_fn(|| args.optional()).map(|word| word.parse(status));
            push(
                proxy,
                ErrorPage::Import { section, statuses: statuses.collect::<Result<_, _>>()? },
            )
        },
    )
    .repeating(),
    Keyword::proxy(
        "errorloc",
        ANY_PROXY,
        LOCATION,
        "Answer this error with a 302 redirect.",
        |proxy, args| redirect(proxy, 302, args),
    )
    .repeating(),
    Keyword::proxy("errorloc302", ANY_PROXY, LOCATION, "The same as `errorloc`.", |proxy, args| {
        redirect(proxy, 302, args)
    })
    .repeating(),
    Keyword::proxy(
        "errorloc303",
        ANY_PROXY,
        LOCATION,
        "Answer this error with a 303 redirect, which clients follow with a GET.",
        |proxy, args| redirect(proxy, 303, args),
    )
    .repeating(),
    Keyword::proxy(
        "http-error",
        ANY_PROXY,
        Value::Words("status STATUS [content-type TYPE] [BODY] [hdr NAME FORMAT]..."),
        "Answer this error with a reply in the form of `http-request return`.",
        |proxy, args| push(proxy, ErrorPage::Rule(args.line()?)),
    )
    .repeating(),
];

fn push(proxy: &mut Proxy, page: ErrorPage) -> Result<(), Problem> {
    Arc::make_mut(&mut proxy.http.error_pages).push(page);
    Ok(())
}

fn file(args: &mut Args) -> Result<ErrorFile, Problem> {
    let (status, word) = (args.parse(status)?, args.word()?);
    let path = args.base().join(word.parse(value::path)?);
    Ok(ErrorFile { status, path, word: word.clone() })
}

fn redirect(proxy: &mut Proxy, code: u16, args: &mut Args) -> Result<(), Problem> {
    let status = args.parse(status)?;
    let url = args.parse(|text| match text.chars().find(|c| c.is_control()) {
        Some(c) => Err(Invalid::new(format!("a URL cannot hold {c:?}"))),
        None => value::bounded(text, "a URL", MAX_URL_BYTES),
    })?;
    push(proxy, ErrorPage::Redirect { status, code, url })
}

fn status(text: &str) -> Result<u16, Invalid> {
    let status = number::integer(text, 100..=999)?;
    if ERROR_STATUSES.contains(&status) {
        return Ok(status);
    }
    let all = ERROR_STATUSES.map(|status| status.to_string()).join(", ");
    Err(Invalid::new(format!("Ringway never answers with {status} by itself"))
        .help(format!("it has pages for {all}")))
}
