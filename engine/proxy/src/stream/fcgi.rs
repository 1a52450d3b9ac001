//! What a stream does for a FastCGI server that it does for no other.

use ringway_config::LogLevel;
use ringway_rules::Context;

use super::Stream;
use crate::backend::Backend;
use crate::mux::{Client, fcgi};

impl Stream<'_> {
    pub(super) fn send_fcgi_request(
        &mut self,
        client: &impl Client,
        server: &mut fcgi::Connection,
        keeps: bool,
    ) {
        let app = self.backend.and_then(|backend| backend.config().fcgi_app.as_ref());
        let keeps = keeps && app.is_some_and(|app| app.keeps_connections);
        let records = self.with_rules(client, |context: &mut Context| context.fcgi_request(keeps));
        server.send_request(&records, keeps);
    }

    /// Logs each line that the application has written to stderr, in a form that stays one line.
    pub(super) fn log_fcgi_errors(&self, backend: &Backend, errors: &[u8]) {
        let app = backend.config().fcgi_app.as_ref().filter(|app| !app.log.loggers.is_empty());
        let (Some(app), frontend) = (app, self.session.frontend) else { return };
        let time = frontend.core.figures.unix_nanos();
        for line in
            errors.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii).filter(|it| !it.is_empty())
        {
            frontend.logger.log(app.log_id(), LogLevel::Err as u8, time, |out| {
                let start = out.len();
                out.extend(
                    line.iter().map(|&byte| if byte.is_ascii_control() { b'?' } else { byte }),
                );
                start
            });
        }
    }
}
