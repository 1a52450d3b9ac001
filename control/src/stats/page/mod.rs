//! The statistics page: what a request asks of it.

mod actions;
mod html;
mod table;

use std::sync::Arc;

use ringway_config::StatsPage;

use super::service::{Response, parameters};
use super::{Filter, Format, Omitted, Process, SCHEMA, write_subjects};

pub use actions::act;

/// The page has no script, loads nothing, and may not be framed.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; \
                      form-action 'self'; frame-ancestors 'none'; base-uri 'none'";
const MAX_SEARCH_BYTES: usize = 64;

#[derive(Clone)]
pub struct View {
    page: Arc<StatsPage>,
    is_admin: bool,
    filter: Filter,
    /// `None` is HTML.
    format: Option<Format>,
    wants_schema: bool,
    refreshes: bool,
    /// How the last action went.
    outcome: Option<String>,
}

impl View {
    /// `proxy` is the one that has the page.
    pub fn new(page: &Arc<StatsPage>, proxy: &str, is_admin: bool, target: &[u8]) -> Self {
        let names =
            page.scope.iter().map(|name| if name == "." { proxy.into() } else { name.clone() });
        let mut view = Self {
            page: page.clone(),
            is_admin,
            filter: Filter { names: names.collect(), ..Filter::default() },
            format: None,
            wants_schema: false,
            refreshes: true,
            outcome: None,
        };
        // What comes before the first separator is the path.
        let start = target.iter().position(|byte| b";?".contains(byte)).unwrap_or(target.len());
        for (name, value) in parameters(&target[start..]) {
            match (&*name, value) {
                ("csv", _) => view.format = Some(Format::Plain),
                ("typed", _) => view.format = Some(Format::Typed),
                ("json", _) => view.format = Some(Format::Json),
                ("json-schema", _) => view.wants_schema = true,
                ("up", _) => view.filter.omitted = Omitted::AllDown,
                ("no-maint", _) => view.filter.omitted = Omitted::Maintenance,
                ("norefresh", _) => view.refreshes = false,
                ("st", outcome) => view.outcome = outcome,
                ("scope", Some(text)) => {
                    // Anything else is in no name, and so the text is safe in a link.
                    let plain =
                        text.chars().filter(|&c| c.is_ascii_alphanumeric() || "-_.:".contains(c));
                    view.filter.search =
                        plain.take(MAX_SEARCH_BYTES).collect::<String>().to_ascii_lowercase();
                }
                _ => {}
            }
        }
        view
    }

    pub fn respond(self, process: Process) -> Response {
        let content_type = match self.format {
            _ if self.wants_schema => {
                return Response::streamed("application/json", |out| {
                    out.write_all(SCHEMA.as_bytes())
                });
            }
            None => "text/html; charset=utf-8",
            Some(Format::Json) => "application/json",
            Some(_) => "text/plain; charset=utf-8",
        };
        let refresh = self.page.refresh.filter(|_| self.refreshes && self.format.is_none());
        let refresh =
            refresh.map(|delay| format!("{}; url={}", delay.as_secs().max(1), self.link()));
        let response = Response::streamed(content_type, move |out| match self.format {
            Some(format) => write_subjects(
                out,
                (&process.generation, &self.filter),
                format,
                (false, self.page.shows_legends),
            ),
            None => html::write(out, &self, &process),
        });
        let response =
            response.with("content-security-policy", POLICY).with("referrer-policy", "same-origin");
        refresh.into_iter().fold(response, |response, delay| response.with("refresh", delay))
    }

    /// The target that shows this view again. It holds nothing of the request but the search.
    fn link(&self) -> String {
        let options = [
            (self.filter.omitted == Omitted::AllDown, ";up"),
            (self.filter.omitted == Omitted::Maintenance, ";no-maint"),
            (!self.refreshes, ";norefresh"),
            (!self.filter.search.is_empty(), &format!(";scope={}", self.filter.search)),
        ];
        let options = options.into_iter().filter_map(|(is_on, option)| is_on.then_some(option));
        options.fold(self.page.uri.clone(), |link, option| link + option)
    }

    fn link_with(&self, change: impl FnOnce(&mut Self)) -> String {
        let mut other = self.clone();
        change(&mut other);
        other.link()
    }
}
