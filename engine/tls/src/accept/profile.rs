//! The settings of a bind, as they apply to some of its certificates.

use std::sync::Arc;

use aws_lc_rs::digest;
use ringway_config::{BindTls, Invalid, Problem, Verify};
use ringway_protocols::tls::{ClientHello, extension, is_grease, numbers};
use rustls::sign::SingleCertAndKey;
use rustls::version::TLS13;
use rustls::{ServerConfig, SignatureScheme, SupportedCipherSuite};

use super::groups::Groups;
use super::resumption::FileKeys;
use super::{Answer, Exchange, Resumption};
use crate::Identity;
use crate::algorithms::{Algorithms, suits_tls13};
use crate::error::Error;
use crate::files::Files;
use crate::verify::Trust;

/// The most early data that a client may send.
const MAX_EARLY_BYTES: u32 = 16 << 10;
/// A CertificateRequest counts its names, and all its extensions, in 16 bits.
const MAX_CA_NAME_BYTES: usize = 60 << 10;
const CHACHA20_SUITES: [u16; 3] = [0x1303, 0xcca8, 0xcca9];

#[derive(Debug)]
pub(super) struct Profile {
    pub settings: BindTls,
    pub algorithms: Algorithms,
    groups: Groups,
    /// Set if clients are verified.
    pub trust: Option<Arc<Trust>>,
    pub policy: [u8; 16],
    pub resumption: Arc<Resumption>,
    pub ticket_keys: Option<FileKeys>,
}

impl Profile {
    pub fn new(
        settings: BindTls,
        resumption: &Arc<Resumption>,
        files: &mut Files,
    ) -> Result<Self, Problem> {
        let (options, span) = (&settings.options, settings.span.0);
        let fault = |text: &str, help: &str| Err(Invalid::new(text).help(help).at(span));
        let groups = options.curves.as_deref().or(settings.ecdhe.as_deref());
        let algorithms =
            Algorithms::new(options, groups).map_err(|why| Invalid::new(why).at(span))?;
        let ticket_keys = settings
            .ticket_keys
            .as_ref()
            .map(|file| files.ticket_keys(&file.path).map_err(|invalid| invalid.at(file.span)));
        let ticket_keys = ticket_keys.transpose()?.map(|keys| FileKeys::new(&keys));
        // A line that is added later may verify by these files, so they are read in any case.
        let trust = files.trust(&options.ca_file, &settings.ca_verify_file, &options.crl_file)?;
        let trust = Some(trust).filter(|_| settings.verify != Verify::None);
        if let Some(trust) = &trust {
            let name_bytes: usize = trust.names.iter().map(|name| name.as_ref().len() + 2).sum();
            if trust.authorities.is_empty() {
                let text = "this bind verifies clients, but trusts no authority";
                return fault(text, "name one with `ca-file`");
            } else if name_bytes > MAX_CA_NAME_BYTES && !settings.no_ca_names {
                return fault(
                    "these authorities are too many to name to clients",
                    "add `no-ca-names`",
                );
            }
        }
        if options.early_data && resumption.cache.is_none() {
            let text = "`allow-0rtt` needs the session cache, to stop replays";
            return fault(text, "set `tune.ssl.cachesize` above 0");
        }
        Ok(Self {
            groups: Groups::new(&algorithms.provider),
            algorithms,
            policy: policy(&settings, trust.as_deref()),
            trust,
            resumption: resumption.clone(),
            ticket_keys,
            settings,
        })
    }

    pub fn answer(
        self: &Arc<Self>,
        hello: &ClientHello,
        identity: Arc<Identity>,
    ) -> Result<Answer, Error> {
        let (options, algorithms) = (&self.settings.options, &self.algorithms);
        let is_tls13 = self.is_tls13(hello);
        // Early data needs sessions that can be used only once, and tickets cannot be that.
        let uses_tickets = options.tickets && !(is_tls13 && options.early_data);
        let takes_tickets = is_tls13 || hello.extension(extension::SESSION_TICKET).is_some();
        let uses_cache = self.resumption.cache.is_some() && !(uses_tickets && takes_tickets);
        let (profile, notes) = (self.clone(), Default::default());
        let exchange = Arc::new(Exchange { profile, uses_tickets, uses_cache, notes });

        let stapled = hello.extension(extension::STATUS_REQUEST).and_then(|_| identity.stapled());
        let certified =
            algorithms.server_schemes.restrict(stapled.as_ref().unwrap_or(&identity.certified));
        let provider = self.groups.choose(hello, is_tls13).unwrap_or(&algorithms.provider);
        let mut config = ServerConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&algorithms.versions)?
            .with_client_cert_verifier(exchange.clone())
            .with_cert_resolver(Arc::new(SingleCertAndKey::from(certified)));
        (config.ticketer, config.session_storage) = (exchange.clone(), exchange.clone());
        config.ignore_client_order = !self.follows_client_order(hello);
        config.enable_secret_extraction = true;
        // As in HAProxy, a client that has none of the protocols goes on without one.
        let is_offered = |own: &&String| hello.protocols().any(|name| name == own.as_bytes());
        config.alpn_protocols.extend(
            options
                .alpn
                .iter()
                .flat_map(|all| all.iter())
                .find(is_offered)
                .map(|own| own.clone().into()),
        );
        if options.early_data {
            (config.max_early_data_size, config.send_half_rtt_data) = (MAX_EARLY_BYTES, true);
        }
        Ok(Answer { config, exchange, identity })
    }

    /// Whether the client can verify this certificate.
    pub fn suits(&self, identity: &Identity, hello: &ClientHello) -> bool {
        let is_tls13 = self.is_tls13(hello);
        let schemes: Vec<SignatureScheme> = numbers(hello.signature_schemes().unwrap_or_default())
            .filter(|&id| self.algorithms.server_schemes.contains(id))
            .filter(|&id| !is_tls13 || suits_tls13(id))
            .map(Into::into)
            .collect();
        identity.certified.key.choose_scheme(&schemes).is_some()
            && (is_tls13 || self.suits_tls12(identity, hello))
    }

    fn is_tls13(&self, hello: &ClientHello) -> bool {
        self.algorithms.versions.contains(&&TLS13)
            && numbers(hello.versions().unwrap_or_default()).any(|version| version == 0x0304)
    }

    /// In TLS 1.2 the cipher names the kind of key, and the client lists the curves it can verify.
    fn suits_tls12(&self, identity: &Identity, hello: &ClientHello) -> bool {
        let has_cipher = self.algorithms.provider.cipher_suites.iter().any(|suite| {
            matches!(suite, SupportedCipherSuite::Tls12(_))
                && suite.usable_for_signature_algorithm(identity.certified.key.algorithm())
                && numbers(hello.cipher_suites).any(|id| id == u16::from(suite.suite()))
        });
        let curves = identity.curve.zip(hello.groups());
        has_cipher && curves.is_none_or(|(own, listed)| numbers(listed).any(|id| id == own))
    }

    /// A client that puts ChaCha20 first has no AES in hardware, so its wish is followed.
    fn follows_client_order(&self, hello: &ClientHello) -> bool {
        let first = numbers(hello.cipher_suites).find(|&id| !is_grease(id));
        let mut own = self.algorithms.provider.cipher_suites.iter().map(|own| own.suite().into());
        self.settings.prefer_client_ciphers
            || first
                .is_some_and(|id| CHACHA20_SUITES.contains(&id) && own.any(|own: u16| own == id))
    }
}

fn policy(settings: &BindTls, trust: Option<&Trust>) -> [u8; 16] {
    let mut hash = digest::Context::new(&digest::SHA256);
    hash.update(&[settings.verify as u8]);
    hash.update(&trust.map_or([0; 32], |trust| trust.fingerprint));
    hash.update(&settings.ca_ignore.0.to_be_bytes());
    hash.update(&settings.crt_ignore.0.to_be_bytes());
    let digest = hash.finish();
    std::array::from_fn(|at| digest.as_ref()[at])
}
