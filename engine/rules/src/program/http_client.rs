//! What the control core's HTTP client needs from the host. It is read at load, for a chroot hides it.

use std::sync::Arc;

use ringway_config::{
    Config, ConnectTls, Environment, Problems, Resolvers, Span, TlsFile, TlsOptions,
};
use ringway_tls::Connector;

use super::Program;

pub struct HttpClientSetup {
    /// An error says why HTTPS cannot be used.
    pub connector: Result<Connector, String>,
    /// `None` if names are not looked up.
    pub resolvers: Option<Arc<Resolvers>>,
}

impl HttpClientSetup {
    /// Blocks. Only a `ca-file` that was written can fail the load.
    pub fn load(config: &Config, host: &dyn Environment, problems: &mut Problems) -> Self {
        let settings = &config.global.http_client;
        let system = || TlsFile { path: TlsFile::SYSTEM_CA.into(), span: Span::default() };
        let ca_file = Some(settings.ca_file.clone().unwrap_or_else(system));
        let options = TlsOptions { ca_file, ..config.tls_defaults.server_options().clone() };
        let tls = ConnectTls {
            options,
            verify: Some(settings.verify),
            certificate: None,
            never_resumes: true,
        };
        let connector = Connector::alone(&tls, &config.global.tls, host).map_err(|problem| {
            let why = format!("HTTPS needs `httpclient.ssl.ca-file`: {}", problem.invalid.message);
            if settings.ca_file.is_some() {
                problems.error(problem);
            }
            why
        });
        let name = settings.resolvers.as_ref().map_or(Resolvers::DEFAULT, |word| &word.text);
        let resolvers = settings.resolves.then(|| config.resolvers_or_system(name, host));
        Self { connector, resolvers }
    }
}

impl Program {
    /// Whether something will make requests, or the client has a file that must be checked.
    pub(super) fn needs_http_client(&self) -> bool {
        let (global, mut certificates) = (&self.config.global, self.tls.store().certificates());
        global.http_client.ca_file.is_some()
            || global.otel.endpoint.is_some()
            || global.lua.has_scripts()
            || !self.config.jwks.is_empty()
            || !self.config.acme.is_empty()
            || global.tls.ocsp.is_default
            || certificates.any(|own| {
                own.wants_updates(&global.tls)
                    || own.staple.as_ref().is_some_and(|staple| staple.response().is_some())
            })
    }
}
