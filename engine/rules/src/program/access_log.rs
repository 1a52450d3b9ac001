//! Which streams a frontend logs, and how.

use ringway_config::{Frontend, Line, LogFormat, LogLevel, Mode, Problem};

use super::Context;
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
        let mode = if frontend.mode == Mode::Http { "HTTP" } else { "TCP" };
        let preset = match &settings.format {
            LogFormat::Custom(line) => Err(custom(line)?),
            LogFormat::Connect => Ok(format!("Connect from %ci:%cp to %fi:%fp (%f/{mode})")),
            LogFormat::Tcp => Ok(LogFormat::TCP.into()),
            LogFormat::TcpClf => Ok(LogFormat::TCP_CLF.into()),
            LogFormat::Http => Ok(LogFormat::HTTP.into()),
            LogFormat::HttpClf => Ok(LogFormat::HTTP_CLF.into()),
            LogFormat::Https => Ok(LogFormat::HTTPS.into()),
        };
        if frontend.log.loggers.is_empty() {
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
        Ok(Some(Self {
            format,
            failure_prefix,
            error_format,
            structured_data,
            on_accept: settings.format == LogFormat::Connect,
            is_early: settings.early,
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
        if (self.skips_normal && !is_error) || (self.skips_empty && is_empty) {
            return None;
        }
        let usual = if is_error && self.separates_errors { LogLevel::Err } else { LogLevel::Info };
        txn.directives.as_ref().and_then(|directives| directives.log_level).unwrap_or(Some(usual))
    }

    /// Appends the structured data and then the message, and returns the length of `out` between them.
    #[inline]
    pub fn write(&self, context: &Context, out: &mut Vec<u8>) -> usize {
        let scope = Scope { is_log: true, side: Side::Response, ..context.scope() };
        self.structured_data.iter().for_each(|format| _ = format.write(&scope, out));
        let middle = out.len();
        match &self.error_format {
            Some(format) if scope.txn.facts.is_error() => _ = format.write(&scope, out),
            None if scope.txn.facts.client_error != ConnectionError::None => {
                self.write_failure(&scope, out)
            }
            _ => _ = self.format.write(&scope, out),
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
