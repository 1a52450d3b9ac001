//! Error pages: the built-in ones, and those that proxies set.

use std::collections::HashMap;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ringway_config::{ERROR_STATUSES, Environment, ErrorPage, Invalid, Problem, Word};
use ringway_protocols::h1::{self, Framing, Limits};
use ringway_protocols::message::{Head, Method};

use super::Workbench;
use super::reply::{self, Purpose, Reply};
use crate::action::Parser;
use crate::compiler::read_file;
use crate::{Compiler, Phase};

/// The pages that one proxy sets.
#[derive(Default)]
pub(crate) struct Pages(HashMap<u16, Arc<Reply>>);

impl Pages {
    pub fn get(&self, status: u16) -> Option<&Reply> {
        self.0.get(&status).map(|reply| &**reply).filter(|reply| !matches!(reply, Reply::Page(_)))
    }
}

/// The error files and lists of pages that have been compiled, so that each is done once.
#[derive(Default)]
pub(crate) struct Library {
    files: HashMap<PathBuf, Arc<Reply>>,
    lists: HashMap<usize, Arc<Pages>>,
}

impl Library {
    pub fn pages(&mut self, compiler: &mut Compiler, list: &Arc<Vec<ErrorPage>>) -> Arc<Pages> {
        if let Some(pages) = self.lists.get(&Arc::as_ptr(list).addr()) {
            return pages.clone();
        }
        let mut pages = Pages::default();
        for page in list.iter() {
            let added = self.add(compiler, page, &mut pages);
            compiler.problems.check(added);
        }
        self.lists.entry(Arc::as_ptr(list).addr()).or_insert(Arc::new(pages)).clone()
    }

    fn add(
        &mut self,
        compiler: &mut Compiler,
        page: &ErrorPage,
        pages: &mut Pages,
    ) -> Result<(), Problem> {
        let config = compiler.config;
        match page {
            ErrorPage::File(file) => {
                let reply = self
                    .file(compiler.environment, &file.path, config.global.tune.bufsize)
                    .map_err(|invalid| invalid.at(file.word.span))?;
                pages.0.insert(file.status, reply);
            }
            ErrorPage::Import { section, statuses } => {
                for &status in if statuses.is_empty() { &ERROR_STATUSES[..] } else { statuses } {
                    pages.0.extend(
                        self.import(compiler, section, status)?.map(|reply| (status, reply)),
                    );
                }
            }
            ErrorPage::Redirect { status, code, url } => {
                let mut bench = Workbench::default();
                bench.start_reply(*code);
                // The configuration has checked the URL.
                let _ = bench
                    .reply
                    .append("cache-control", "no-cache")
                    .and_then(|()| bench.reply.append("location", url));
                pages.0.insert(
                    *status,
                    Arc::new(Reply::File { head: bench.reply, body: Vec::new(), closes: false }),
                );
            }
            ErrorPage::Rule(line) => {
                let mut slots = Default::default();
                let Some(mut parser) =
                    Parser::new(compiler, self, &mut slots, line, Phase::Anywhere)
                else {
                    return Ok(());
                };
                let (status, reply) = reply::parse(&mut parser, Purpose::Page)?;
                if let Some(word) = parser.rest.first() {
                    return Err(Invalid::new("`http-error` takes no condition").at(word.span));
                }
                pages.0.insert(status, reply);
            }
        }
        Ok(())
    }

    /// The page for `status` in the `http-errors` section that `name` names.
    pub fn import(
        &mut self,
        compiler: &Compiler,
        name: &Word,
        status: u16,
    ) -> Result<Option<Arc<Reply>>, Problem> {
        let config = compiler.config;
        let section =
            config.http_errors.iter().find(|section| section.name == name.text).ok_or_else(
                || {
                    let known = config.http_errors.iter().map(|section| section.name.as_str());
                    Invalid::new(format!("there is no `http-errors` section `{}`", name.text))
                        .suggest(&name.text, known)
                        .at(name.span)
                },
            )?;
        let file = section.files.iter().rfind(|file| file.status == status);
        file.map(|file| {
            self.file(compiler.environment, &file.path, config.global.tune.bufsize)
                .map_err(|invalid| invalid.at(file.word.span))
        })
        .transpose()
    }

    /// A file that holds a whole response. An empty one stands for no response.
    pub fn file(
        &mut self,
        host: &dyn Environment,
        path: &Path,
        limit: usize,
    ) -> Result<Arc<Reply>, Invalid> {
        if let Some(reply) = self.files.get(path) {
            return Ok(reply.clone());
        }
        let bytes = read_file(host, path, limit)?;
        let invalid = |cause: String| {
            Invalid::new(format!("{} is not an HTTP response: {cause}", path.display()))
        };
        let reply = Arc::new(parse_response(bytes, limit).map_err(invalid)?);
        self.files.insert(path.into(), reply.clone());
        Ok(reply)
    }
}

fn parse_response(mut bytes: Vec<u8>, limit: usize) -> Result<Reply, String> {
    if bytes.is_empty() {
        return Ok(Reply::Silence);
    }
    if !bytes.starts_with(b"HTTP/") {
        bytes = ringway_config::decode(&bytes).into_bytes();
    }
    let (mut head, limits) =
        (Head::new(), Limits { max_head_bytes: limit + 4, ..Limits::default() });
    let len = bytes.len();
    // A file may end with its last field.
    bytes.extend_from_slice(b"\r\n\r\n");
    let parsed = h1::parse_response(&bytes, Method::Get, &mut head, limits)
        .map_err(|error| error.to_string())?;
    match parsed {
        Some(parsed) if head.status() >= 200 && parsed.framing != Framing::Chunked => {
            Ok(Reply::File {
                head,
                body: bytes[parsed.consumed.min(len)..len].to_vec(),
                closes: !parsed.keep_alive,
            })
        }
        _ => Err("it must have a final status, and a body that is not chunked".into()),
    }
}

/// Puts the built-in page for `status` on the workbench. No part of the request is in it.
pub(super) fn build(status: u16, bench: &mut Workbench) {
    bench.start_reply(status);
    // A vector takes any bytes, and these fields are valid.
    let _ = write!(
        bench.body,
        "<html><body><h1>{status} {}</h1>\n{}\n</body></html>\n",
        reason(status),
        explanation(status)
    );
    let _ = bench
        .reply
        .append("cache-control", "no-cache")
        .and_then(|()| bench.reply.append("content-type", "text/html"));
}

fn explanation(status: u16) -> &'static str {
    match status {
        200 => "The service is ready.",
        401 | 407 => "This needs a user name and a password.",
        // Some monitors know this page by its length, which is that of HAProxy's.
        403 => "This site's rules do not let this through.",
        404 | 410 => "There is nothing at this address.",
        405 => "This method cannot be used here.",
        408 => "The request did not arrive in time.",
        413 => "The request's body is too large, or not allowed.",
        414 => "The request's target is too long.",
        421 => "This server does not answer for that host.",
        422 => "The request's content or its coding cannot be processed.",
        425 => "Send the request again once the connection is secure.",
        429 => "There have been too many requests. Try again later.",
        431 => "The request's header fields are too large.",
        500 => "The request could not be processed.",
        501 => "This is not supported here.",
        502 => "The server's response was missing, not valid or not allowed.",
        503 => "No server can take this request now.",
        504 => "The server did not answer in time.",
        _ => "The request is not valid.",
    }
}

/// The usual reason phrase.
pub fn reason(status: u16) -> &'static str {
    http::StatusCode::from_u16(status)
        .ok()
        .and_then(|status| status.canonical_reason())
        .unwrap_or("Other")
}
