//! The page around its tables: the heading, the summary and the controls.

use std::fmt::{self, Display, Write as _};
use std::io;

use ringway_proxy::{Kind, Rate};

use super::actions::OUTCOMES;
use super::{View, table};
use crate::VERSION;
use crate::stats::{Filter, Omitted, Output, Process};
use crate::units::{age, scaled};

const STYLE: &str = include_str!("style.css");

/// Text that is safe between tags and in a quoted attribute.
pub struct Escaped<'a>(pub &'a str);

impl Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| match c {
            '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(c)),
            _ => f.write_char(c),
        })
    }
}

pub fn write(out: Output, view: &View, process: &Process) -> io::Result<()> {
    let (page, global) = (&view.page, &process.generation.config.global);
    let node = page.node.clone().map(|own| if own.is_empty() { process.node() } else { own });
    let title = node.map_or("Ringway".into(), |node| format!("Ringway on {node}"));
    let title = Escaped(&title);
    write!(
        out,
        "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\
         <meta name=\"viewport\" content=\"width=device-width,initial-scale=1\">\
         <link rel=\"icon\" href=\"data:,\"><title>{title}</title><style>{STYLE}</style></head>\n\
         <body><header><h1>{title}</h1>"
    )?;
    if page.shows_version {
        write!(out, "<small>version {VERSION}</small>")?;
    }
    let description = page
        .description
        .as_ref()
        .and_then(|own| if own.is_empty() { global.description.as_ref() } else { Some(own) });
    description.iter().try_for_each(|text| write!(out, "<small>{}</small>", Escaped(text)))?;
    controls(out, view)?;
    writeln!(out, "</header>")?;
    if let Some((_, is_good, text)) =
        OUTCOMES.iter().find(|(code, ..)| Some(*code) == view.outcome.as_deref())
    {
        writeln!(
            out,
            "<p role=\"status\" class=\"news {}\">{text}</p>",
            if *is_good { "good" } else { "bad" }
        )?;
    }
    summary(out, view, process)?;
    let mut proxies = view.filter.proxies(&process.generation).peekable();
    if proxies.peek().is_none() {
        writeln!(out, "<p>No proxy matches.</p>")?;
    }
    proxies.try_for_each(|proxy| table::write(out, view, &proxy))?;
    writeln!(out, "</body></html>")
}

fn controls(out: Output, view: &View) -> io::Result<()> {
    // A form replaces the query of its target, so the query of `stats uri` goes in as fields.
    let (path, query) = view.page.uri.split_once('?').unwrap_or((&view.page.uri, ""));
    write!(out, "<nav><form action=\"{}\">", Escaped(path))?;
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        write!(
            out,
            "<input type=\"hidden\" name=\"{}\" value=\"{}\">",
            Escaped(name),
            Escaped(value)
        )?;
    }
    write!(
        out,
        "<input type=\"search\" name=\"scope\" value=\"{}\" placeholder=\"Find a proxy\" aria-label=\"Find a proxy\"></form>",
        Escaped(&view.filter.search)
    )?;
    let mut link =
        |target: String, text| write!(out, "<a href=\"{}\">{text}</a>", Escaped(&target));
    match view.filter.omitted {
        Omitted::Nothing => link(
            view.link_with(|view| view.filter.omitted = Omitted::AllDown),
            "Hide down servers",
        )?,
        _ => {
            link(view.link_with(|view| view.filter.omitted = Omitted::Nothing), "Show all servers")?
        }
    }
    if view.page.refresh.is_some() {
        let text = if view.refreshes { "Stop refreshing" } else { "Refresh" };
        link(view.link_with(|view| view.refreshes ^= true), text)?;
    }
    link(view.link() + ";csv", "CSV")?;
    link(view.link() + ";json", "JSON")?;
    write!(out, "</nav>")
}

/// Traffic and servers are those in the page's scope.
fn summary(out: Output, view: &View, process: &Process) -> io::Result<()> {
    let scope = Filter { names: view.filter.names.clone(), ..Filter::default() };
    let (mut requests, mut up, mut down, mut aside) = (0, 0, 0, 0);
    for subject in scope.subjects(&process.generation) {
        match (subject.kind(), subject.state()) {
            (Kind::Frontend, _) => requests += subject.row.rate(Rate::REQUESTS),
            (Kind::Server, "UP") => up += 1,
            (Kind::Server, "DOWN") => down += 1,
            (Kind::Server, _) => aside += 1,
            _ => {}
        }
    }
    let info = &process.info;
    let cores = if info.threads == 1 { "core" } else { "cores" };
    let tiles = [
        ("good", up.to_string(), "servers up".into()),
        (if down > 0 { "bad" } else { "" }, down.to_string(), "down".into()),
        (
            if aside > 0 { "aside" } else { "" },
            aside.to_string(),
            "draining or in maintenance".into(),
        ),
        ("", scaled(requests), "requests a second".into()),
        (
            "",
            scaled(info.current_connections),
            format!("connections of {}", scaled(info.maxconn.into())),
        ),
        ("", format!("{:.0}%", 100.0 * process.busy()), format!("CPU of {} {cores}", info.threads)),
        ("", age(process.uptime.as_secs()), "since the start".into()),
    ];
    write!(out, "<ul class=\"tiles\">")?;
    for (class, figure, text) in tiles {
        write!(out, "<li class=\"{class}\"><b>{figure}</b>{text}</li>")?;
    }
    writeln!(out, "</ul>")
}
