//! Which streams a frontend logs, and how.

use ringway_config::{Audience, Frontend, Line, LogFormat, LogLevel, LogStep, Problem};

use super::Context;
use super::log_profiles::Step;
use crate::format::{Format, Use};
use crate::{Compiler, ConnectionError, Phase, Scope, Side, Transaction};

pub struct AccessLog {
    format: Format,
    error_format: Option<Format>,
    /// How the line of a failed handshake begins, where there is no `error_format`.
    failure_prefix: Format,
    structured_data: Option<Format>,
    /// Whether its one line is written as a connection is accepted, for want of a chosen format.
    pub on_accept: bool,
    /// `option logasap`.
    pub is_early: bool,
    /// Each profile that a logger has, by its index in the configuration, and who has it.
    audiences: Box<[(Option<usize>, Audience)]>,
    /// Whether `log-steps` lacks `close`.
    skips_close: bool,
    skips_empty: bool,
    skips_normal: bool,
    separates_errors: bool,
}

impl AccessLog {
    /// Compiles the formats even if there is no target, so that their faults are found.
    pub(super) fn compile(
        compiler: &mut Compiler,
        frontend: &Frontend,
    ) -> Result<Option<Self>, Problem> {
        let (settings, needs) = (&frontend.access_log, compiler.needs);
        let mut custom = |line: &Line| {
            compiler.enter(line, Phase::Log);
            compiler.word(&line.words[0], |compiler, text| Format::parse(compiler, text, Use::Log))
        };
        let error_format = settings.error_format.as_ref().map(&mut custom).transpose()?;
        let structured_data = settings.structured_data.as_ref().map(&mut custom).transpose()?;
        let mode = frontend.mode.name().to_uppercase();
        let preset = match &settings.format {
            LogFormat::Custom(line) => Err(custom(line)?),
            LogFormat::Connect => Ok(format!("Connect from %ci:%cp to %fi:%fp (%f/{mode})")),
            LogFormat::Tcp => Ok(LogFormat::TCP.into()),
            LogFormat::TcpClf => Ok(LogFormat::TCP_CLF.into()),
            LogFormat::Http => Ok(LogFormat::HTTP.into()),
            LogFormat::HttpClf => Ok(LogFormat::HTTP_CLF.into()),
            LogFormat::Https => Ok(LogFormat::HTTPS.into()),
        };
        if frontend.log.loggers.is_empty() || frontend.forwarding.is_some() {
            compiler.needs = needs;
            return Ok(None);
        }
        compiler.phase = Phase::Log;
        let format = match preset {
            Ok(text) => Format::parse(compiler, text.as_bytes(), Use::Log)
                .map_err(|invalid| invalid.at(compiler.span))?,
            Err(custom) => custom,
        };
        let failure_prefix = Format::parse(compiler, b"%ci:%cp [%t] %f/", Use::Log)
            .map_err(|invalid| invalid.at(compiler.span))?;
        let find = |name: Option<&str>| compiler.config.find_log_profile(name?).ok();
        let audiences = frontend.log.audiences().into_iter().map(|(name, it)| (find(name), it));
        Ok(Some(Self {
            audiences: audiences.collect(),
            skips_close: settings.steps != 0 && settings.steps & LogStep::Close.bit() == 0,
            format,
            failure_prefix,
            error_format,
            structured_data,
            on_accept: settings.format == LogFormat::Connect && settings.steps == 0,
            is_early: settings.early && settings.steps == 0,
            skips_empty: settings.skip_empty,
            skips_normal: settings.skip_normal,
            separates_errors: settings.separate_errors,
        }))
    }

    /// The level of the stream's line, or `None` if it gets none.
    #[inline]
    pub fn level(&self, txn: &Transaction) -> Option<LogLevel> {
        let is_error = txn.facts.is_error();
        let is_empty = match txn.facts.client_error {
            ConnectionError::None => {
                txn.facts.bytes_in == 0
                    && (txn.facts.is_http || txn.facts.bytes_out == 0)
                    && !txn.facts.is_unfinished
            }
            error => error.is_silence(),
        };
        if (self.skips_normal && !is_error)
            || (self.skips_empty && is_empty)
            || (self.skips_close && txn.facts.logged_step() == LogStep::Close)
        {
            return None;
        }
        let usual = if is_error && self.separates_errors { LogLevel::Err } else { LogLevel::Info };
        txn.directives.as_ref().and_then(|directives| directives.log_level).unwrap_or(Some(usual))
    }

    /// Gives `send` a line for each profile among the loggers; or one for all of them, in the profile that
    /// a rule has `chosen`. A line is a function that appends the structured data and then the message,
    /// and returns the vector's length between them.
    #[inline]
    pub fn emit(
        &self,
        context: &Context,
        chosen: Option<usize>,
        mut send: impl FnMut(Audience, &dyn Fn(&mut Vec<u8>) -> usize),
    ) {
        let scope = Scope { is_log: true, side: Side::Response, ..context.scope() };
        let (facts, chosen) = (&scope.txn.facts, chosen.map(|it| (Some(it), Audience::chosen(it))));
        for &(profile, audience) in chosen.as_ref().map_or(&*self.audiences, std::slice::from_ref) {
            let profile = profile.map(|index| &context.program.log_profiles[index]);
            let step = profile.and_then(|own| own.at(facts.logged_step(), facts.is_error()));
            if !step.is_some_and(|step| step.drops) {
                send(audience, &|out| self.write(&scope, step, out));
            }
        }
    }

    #[inline]
    fn write(&self, scope: &Scope, step: Option<&Step>, out: &mut Vec<u8>) -> usize {
        let data = step.and_then(|step| step.structured_data.as_ref());
        data.or(self.structured_data.as_ref()).iter().for_each(|it| _ = it.write(scope, out));
        let (middle, facts) = (out.len(), &scope.txn.facts);
        match (step.and_then(|step| step.format.as_ref()), &self.error_format) {
            (Some(format), _) => _ = format.write(scope, out),
            (_, Some(format)) if facts.is_error() && facts.log_step.is_none() => {
                _ = format.write(scope, out)
            }
            (_, None) if facts.client_error != ConnectionError::None => {
                self.write_failure(scope, out)
            }
            _ => _ = self.format.write(scope, out),
        }
        middle
    }

    #[cold]
    fn write_failure(&self, scope: &Scope, out: &mut Vec<u8>) {
        self.failure_prefix.write(scope, out);
        let listener = scope.bind().and_then(|bind| {
            let id = bind.ids.get(scope.txn.facts.listener?.1 as usize).map(u32::to_string);
            bind.name.clone().or(id)
        });
        for part in [&listener.unwrap_or_default(), ": ", scope.txn.facts.client_error.message()] {
            out.extend_from_slice(part.as_bytes());
        }
        let error = scope.session.tls().and_then(|tls| tls.error());
        if let Some(error) =
            error.filter(|_| scope.txn.facts.client_error == ConnectionError::TlsHandshake)
        {
            out.extend_from_slice(format!(" ({error})").as_bytes());
        }
    }
}

impl Context<'_> {
    /// Writes a line before the stream's end. `profile` is an index into the configuration's.
    pub fn log_step(&mut self, step: LogStep, profile: Option<usize>) {
        let rules = self.program.frontends.get(self.txn.facts.frontend);
        let ruled = self.txn.directives.as_ref().and_then(|directives| directives.log_level);
        let log = rules.and_then(|rules| rules.log.as_ref());
        let Some((log, level)) = log.zip(ruled.unwrap_or(Some(LogLevel::Info))) else { return };
        let was_unfinished = std::mem::replace(&mut self.txn.facts.is_unfinished, true);
        self.txn.facts.log_step = Some(step);
        log.emit(self, profile, |audience, write| self.host.log(audience, level, write));
        (self.txn.facts.is_unfinished, self.txn.facts.log_step) = (was_unfinished, None);
    }
}
