//! TLS towards servers.

mod approach;
mod sessions;
mod verifier;

use std::sync::Arc;

use ringway_config::{
    CertificateSource, ConnectTls, Environment, GlobalTls, Invalid, Problem, Problems, Span, Verify,
};
use rustls::ClientConfig;
use rustls::client::{Resumption, Tls12Resumption};
use rustls::pki_types::ServerName;
use rustls::sign::SingleCertAndKey;

pub use approach::Approach;
use sessions::{Key, Sessions};
use verifier::{NO_NAME, Verifier};

use crate::algorithms::Algorithms;
use crate::error::{Error, Reason};
use crate::files::Files;
use crate::{Credential, Failure, Handshake};

/// Immutable, and shared by all cores and by all servers with the same settings.
#[derive(Debug)]
pub struct Connector {
    config: ClientConfig,
    verifier: Arc<Verifier>,
    credential: Option<Credential>,
    /// `None` is `no-ssl-reuse`.
    sessions: Option<Arc<Sessions>>,
    uses_tickets: bool,
    verifies: bool,
    logs_keys: bool,
}

/// What differs from one connection to the next.
#[derive(Clone, Copy, Debug, Default)]
pub struct Target<'a> {
    /// The name to send and to verify. It may come from a client, and be anything. An IP address
    /// cannot be sent, so it is verified only if there is no `verify_host`.
    pub sni: Option<&'a [u8]>,
    /// The name to verify if none is sent.
    pub verify_host: Option<&'a str>,
    pub alpn: &'a [String],
    /// Tells this server's sessions from those of others. `None` resumes nothing.
    pub server: Option<u64>,
    /// Whether to send early data, if the session allows it.
    pub early_data: bool,
}

impl Connector {
    /// Starts a handshake, whose first flight is then ready.
    pub fn connect(&self, target: Target) -> Result<Handshake, Error> {
        let (name, sends_name) = self.name(&target)?;
        let mut config = self.config.clone();
        config.enable_sni = sends_name;
        config.enable_early_data = target.early_data;
        config.alpn_protocols = target.alpn.iter().map(|name| name.clone().into()).collect();
        if let Some((sessions, server)) = self.sessions.as_ref().zip(target.server) {
            let store = sessions.of(Key { server, name: name.clone(), sends_name });
            config.resumption =
                Resumption::store(store).tls12_resumption(match self.uses_tickets {
                    true => Tls12Resumption::SessionIdOrTickets,
                    false => Tls12Resumption::SessionIdOnly,
                });
        }
        Handshake::connecting(config, name, self.logs_keys)
    }

    /// One that is for no server of the configuration. Blocks.
    pub fn alone(
        settings: &ConnectTls,
        global: &GlobalTls,
        host: &dyn Environment,
    ) -> Result<Self, Problem> {
        let (mut store, mut problems) = (crate::Store::default(), Problems::default());
        Self::load(
            settings,
            Span::default(),
            &mut Files::new(global, Some(host), &mut store, &mut problems),
        )
    }

    /// The name to verify, and whether to send it.
    fn name(&self, target: &Target) -> Result<(ServerName<'static>, bool), Error> {
        let sni = target.sni.filter(|name| !name.is_empty());
        if let Some(name @ ServerName::DnsName(_)) = sni.and_then(server_name) {
            return Ok((name, true));
        }
        match target.verify_host.map(str::as_bytes).or(sni).filter(|_| self.verifies) {
            None => Ok((NO_NAME.into(), false)),
            Some(text) => server_name(text).map(|name| (name, false)).ok_or_else(|| {
                let detail = format!("`{}` is not a host name", text.escape_ascii());
                Reason::VERIFY_FAILED.because(detail).of(Failure::Name)
            }),
        }
    }

    pub(crate) fn load(
        settings: &ConnectTls,
        span: Span,
        files: &mut Files,
    ) -> Result<Self, Problem> {
        let options = &settings.options;
        let verifies = settings.verify.unwrap_or(files.global.server_verify) == Verify::Required;
        if verifies && options.ca_file.is_none() {
            return Err(Invalid::new("this server is to be verified, but no authority is trusted")
                .help("add `ca-file` with a file or `@system-ca`; `verify none` trusts any server")
                .at(span));
        }
        let trust = verifies.then(|| files.trust(&options.ca_file, &None, &options.crl_file));
        let algorithms = Algorithms::new(options, options.curves.as_deref());
        let algorithms = algorithms.map_err(|why| Invalid::new(why).at(span))?;
        let verifier = Arc::new(Verifier { algorithms, trust: trust.transpose()? });
        let builder = ClientConfig::builder_with_provider(verifier.algorithms.provider.clone())
            .with_protocol_versions(&verifier.algorithms.versions)
            .map_err(|error| Invalid::new(error.to_string()).at(span))?
            .dangerous()
            .with_custom_certificate_verifier(verifier.clone());
        let mut credential = None;
        let mut config = match &settings.certificate {
            None => builder.with_no_client_auth(),
            Some(file) => {
                let identity = files
                    .keyed_identity(&CertificateSource::of(file))
                    .map_err(|invalid| invalid.at(file.span))?;
                let certified = verifier.algorithms.client_schemes.restrict(&identity.certified);
                credential = Some(Credential(certified.clone()));
                builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(certified)))
            }
        };
        config.resumption = Resumption::disabled();
        Ok(Self {
            config,
            verifier,
            credential,
            sessions: (!settings.never_resumes).then(|| Arc::new(Sessions::new())),
            uses_tickets: options.tickets,
            verifies,
            logs_keys: files.global.key_log,
        })
    }
}

/// The host of a `Host` field, as a [`Target`] takes it.
pub fn without_port(host: &[u8]) -> &[u8] {
    let (host, end) = host.strip_prefix(b"[").map_or((host, b':'), |inside| (inside, b']'));
    host.split(|&byte| byte == end).next().unwrap_or_default()
}

fn server_name(text: &[u8]) -> Option<ServerName<'static>> {
    let name = ServerName::try_from(text).ok()?;
    (name != NO_NAME.into()).then(|| name.to_owned())
}
