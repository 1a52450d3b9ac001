//! `filter lua.*`: setting one up, and calling it.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use ringway_config::{Invalid, Line, Mode};
use ringway_lua::{Args, Step, Value};

use super::load::Loader;
use super::run::REPLIED;
use super::{Run, Window, keywords};
use crate::compiler::Compiler;
use crate::{Context, Side, Verdict};

/// One such line.
#[derive(Clone, Copy)]
pub struct ScriptFilter {
    /// The ID of its scripts.
    scripts: u64,
    is_shared: bool,
    handler: u32,
    line: u32,
    /// Whether it has a callback for bodies.
    pub(crate) sees_data: bool,
}

impl ScriptFilter {
    /// `None` if the script declines these arguments.
    pub(crate) fn declare(compiler: &mut Compiler, line: &Line) -> Result<Option<Self>, Invalid> {
        static LINES: AtomicU32 = AtomicU32::new(0);
        let own = keywords::find(compiler, "filter", &line.words[0].text)?.remove(0);
        let Some(scripts) = compiler.scripts.clone() else { return Ok(None) };
        let (number, mut traits) = (LINES.fetch_add(1, Relaxed), Value::Nil);
        for state in scripts.states().filter(|state| state.0 == own.is_shared) {
            let words = line.words[1..].iter().map(|word| word.bytes()).collect();
            let mut loader =
                Loader { compiler, scripts: &scripts, program: None, handlers: None, state };
            traits = loader.call(own.number, vec!["configure".into(), number.into(), words])?;
        }
        let Value::List(traits) = traits else { return Ok(None) };
        if compiler.mode() == Some(Mode::Http) && !Args(&traits).flag(0) {
            let invalid = Invalid::new("this filter is not for HTTP");
            return Err(invalid.help("give its class `flags = filter.FLT_CFG_FL_HTX`"));
        }
        let (is_shared, sees_data) = (own.is_shared, Args(&traits).flag(1));
        Ok(Some(Self {
            scripts: scripts.id,
            is_shared,
            handler: own.number,
            line: number,
            sees_data,
        }))
    }
}

impl Context<'_> {
    /// Calls a callback, which may wait.
    pub(crate) fn call_filter(&mut self, filter: ScriptFilter, name: &str, side: Side) -> Verdict {
        match self.callback(filter, (name, side), true) {
            Some(run) => self.go_on_with(run, Ok(Value::Nil)),
            None => self.internal_error(),
        }
    }

    /// `None` if it fails.
    pub(crate) fn call_filter_at_once(
        &mut self,
        filter: ScriptFilter,
        name: &str,
        side: Side,
    ) -> Option<Value> {
        let mut run = self.callback(filter, (name, side), false)?;
        match self.step_script(&mut run, Ok(Value::Nil)) {
            Step::Done(value) => Some(value),
            _ => None,
        }
    }

    /// Shows a filter its window, of which it then has passed on what it will. Gives the time after
    /// which it wants to see that again, if it does; `None` if it fails.
    pub fn filter_data(
        &mut self,
        filter: ScriptFilter,
        side: Side,
        window: &mut Window,
    ) -> Option<Option<Duration>> {
        if !self.txn.extend().data_filters.contains(&(filter.line, side)) {
            window.forwarded = window.data.len();
            return Some(None);
        }
        let name = if self.txn.facts.is_http { "http_payload" } else { "tcp_payload" };
        let result = [self.with_window(filter, (name, side), window)?];
        let result = match result[0] {
            // `txn:done` has ended it.
            Value::Int(1..) => return None,
            _ => Args(&result).list(0).unwrap_or(Args(&[])),
        };
        let length = result.int(0).map_or(Ok(usize::MAX), usize::try_from).ok()?;
        window.forwarded = window.forwarded.saturating_add(length).min(window.data.len());
        result.time(1).ok()
    }

    /// Tells a filter that an HTTP body has ended. It may add to the window. `None` if it fails.
    pub fn filter_end(
        &mut self,
        filter: ScriptFilter,
        side: Side,
        window: &mut Window,
    ) -> Option<()> {
        let is_http = self.txn.facts.is_http;
        (!is_http || matches!(self.with_window(filter, ("http_end", side), window)?, Value::Int(0)))
            .then_some(())
    }

    fn with_window(
        &mut self,
        filter: ScriptFilter,
        (name, side): (&str, Side),
        window: &mut Window,
    ) -> Option<Value> {
        self.side = side;
        self.txn.extend().window = Some(std::mem::take(window));
        let result = self.call_filter_at_once(filter, name, side);
        *window = self.txn.extend().window.take()?;
        if matches!(result, Some(Value::Int(REPLIED))) {
            // The server's own response may yet be read into its place.
            self.txn.extend().reply = Some(std::mem::take(&mut self.txn.response));
        }
        result
    }

    /// `None` if a reload has replaced the stream's scripts while it waited for a server.
    fn callback(
        &self,
        filter: ScriptFilter,
        (name, side): (&str, Side),
        may_wait: bool,
    ) -> Option<Run> {
        let scripts = self.program.scripts.as_deref().filter(|own| own.id == filter.scripts)?;
        let (is_http, is_response) = (self.txn.facts.is_http, side == Side::Response);
        let args = vec![name.into(), filter.line.into(), is_http.into(), is_response.into()];
        let (state, total) =
            ((filter.is_shared, self.host.thread()), scripts.settings.session_timeout);
        Some(Run {
            line: Some(filter.line),
            ..scripts.run(state, (filter.handler, args), may_wait, total)
        })
    }
}
