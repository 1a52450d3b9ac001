//! The `redirect` action and keyword.

use ringway_config::Invalid;

use super::parser::Text;
use super::target::Parts;
use super::{Cause, Parsed, Parser, Verdict, act};
use crate::Phase;
use crate::program::Context;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Location,
    Prefix,
    Scheme,
}

struct Redirect {
    kind: Kind,
    text: Text,
    code: u16,
    drop_query: bool,
    keep_query: bool,
    append_slash: bool,
    ignore_empty: bool,
    /// A cookie, and the attributes to put behind it.
    cookie: Option<(Text, &'static str)>,
}

/// The action takes `formats`, and the keyword of the same name plain text.
pub fn parse(parser: &mut Parser, formats: bool) -> Parsed {
    const KINDS: [(&str, Kind); 3] =
        [("location", Kind::Location), ("prefix", Kind::Prefix), ("scheme", Kind::Scheme)];
    const CODES: [(&str, u16); 5] =
        [("301", 301), ("302", 302), ("303", 303), ("307", 307), ("308", 308)];
    let (mut destination, mut code, mut cookie, mut flags) = (None, 302, None, Vec::new());
    while !parser.at_condition() {
        if let Some(&(_, kind)) = KINDS.iter().find(|(name, _)| parser.flag(name)) {
            if kind != Kind::Location && parser.phase == Phase::HttpResponse {
                let message = "a response can be redirected only by `location`";
                return Err(Invalid::new(message).at(parser.last_span()));
            }
            destination = Some((kind, parser.text(formats)?));
            continue;
        }
        let names = [
            "code",
            "set-cookie",
            "set-cookie-fmt",
            "clear-cookie",
            "drop-query",
            "keep-query",
            "append-slash",
            "ignore-empty",
        ];
        match parser.choice(&names.map(|name| (name, name)))? {
            "code" => code = parser.choice(&CODES)?,
            "set-cookie" => cookie = Some((parser.text(false)?, "; path=/;")),
            "set-cookie-fmt" => cookie = Some((parser.text(true)?, "")),
            "clear-cookie" => cookie = Some((parser.text(false)?, "; path=/; Max-Age=0;")),
            flag => flags.push(flag),
        }
    }
    let (kind, text) =
        destination.ok_or_else(|| parser.missing("`location`, `prefix` or `scheme`"))?;
    let redirect = Redirect {
        kind,
        text,
        code,
        cookie,
        drop_query: flags.contains(&"drop-query"),
        keep_query: flags.contains(&"keep-query"),
        append_slash: flags.contains(&"append-slash"),
        ignore_empty: flags.contains(&"ignore-empty"),
    };
    act(move |context| redirect.run(context))
}

impl Redirect {
    fn run(&self, context: &mut Context) -> Verdict {
        self.text.render(context);
        if self.ignore_empty && context.bench.text.is_empty() {
            return Verdict::Next;
        }
        self.complete_location(context);
        let built = self.build(context);
        context.finish_answer(built, Verdict::Answer(Cause::Local))
    }

    fn complete_location(&self, context: &mut Context) {
        let (request, location) = (&context.txn.request.head, &mut context.bench.text);
        let Parts { path, query, .. } = Parts::of(request.target());
        match self.kind {
            Kind::Location => {
                if let (true, [_, parameters @ ..]) = (self.keep_query && query.len() > 1, query) {
                    location.push(if location.contains(&b'?') { b'&' } else { b'?' });
                    location.extend_from_slice(parameters);
                }
                return;
            }
            Kind::Prefix if location == b"/" => location.clear(),
            Kind::Prefix => {}
            Kind::Scheme => {
                location.extend_from_slice(b"://");
                location.extend_from_slice(request.get("host").unwrap_or_default());
            }
        }
        let mut path = if path.starts_with(b"/") { path } else { b"/" };
        // Alone, `//host` or `/\host` would send a browser to another site.
        if location.is_empty() && matches!(path, [b'/', b'/' | b'\\', ..]) {
            let rest = path.iter().position(|byte| !b"/\\".contains(byte)).unwrap_or(path.len());
            location.push(b'/');
            path = &path[rest..];
        }
        location.extend_from_slice(path);
        if self.append_slash && !location.ends_with(b"/") {
            location.push(b'/');
        }
        if !self.drop_query {
            location.extend_from_slice(query);
        }
    }

    fn build(&self, context: &mut Context) -> Option<()> {
        let bench = &mut *context.bench;
        bench.start_reply(self.code);
        bench.reply.append("location", &bench.text).ok()?;
        if !matches!(self.code, 301 | 308) {
            bench.reply.append("cache-control", "no-cache").ok()?;
        }
        if let Some((cookie, attributes)) = &self.cookie {
            cookie.render(context);
            let bench = &mut *context.bench;
            bench.text.extend_from_slice(attributes.as_bytes());
            bench.reply.append("set-cookie", &bench.text).ok()?;
        }
        Some(())
    }
}
