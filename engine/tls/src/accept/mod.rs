//! The TLS of one `bind`: it reads each client's hello, and sets rustls up to answer that client.

mod exchange;
mod groups;
mod index;
mod resumption;

use std::sync::Arc;

use aws_lc_rs::digest;
use ringway_config::{BindTls, Invalid, Span, Verify};
use ringway_protocols::tls::{ClientHello, extension, is_grease, numbers};
use rustls::sign::SingleCertAndKey;
use rustls::version::TLS13;
use rustls::{ServerConfig, SignatureScheme, SupportedCipherSuite};

pub(crate) use exchange::Exchange;
use groups::Groups;
use index::Index;
use resumption::FileKeys;
pub(crate) use resumption::Resumption;

use crate::algorithms::{Algorithms, suits_tls13};
use crate::error::{Error, Reason};
use crate::files::{self, Files};
use crate::verify::Trust;
use crate::{Handshake, Identity};

/// The most early data that a client may send.
const MAX_EARLY_BYTES: u32 = 16 << 10;
/// A CertificateRequest counts its names, and all its extensions, in 16 bits.
const MAX_CA_NAME_BYTES: usize = 60 << 10;
const CHACHA20_SUITES: [u16; 3] = [0x1303, 0xcca8, 0xcca9];

/// Immutable, and shared by all cores.
#[derive(Debug)]
pub struct Acceptor {
    settings: BindTls,
    index: Index,
    algorithms: Algorithms,
    groups: Groups,
    alpn: Arc<[String]>,
    /// Set if clients are verified.
    trust: Option<Arc<Trust>>,
    policy: [u8; 16],
    resumption: Arc<Resumption>,
    ticket_keys: Option<FileKeys>,
    pub(crate) logs_keys: bool,
    pub(crate) keeps_hello: bool,
}

/// How one hello is to be answered.
pub(crate) struct Answer {
    pub config: ServerConfig,
    pub exchange: Arc<Exchange>,
    pub identity: Arc<Identity>,
}

impl Acceptor {
    /// Starts to wait for a client's hello.
    pub fn accept(self: &Arc<Self>) -> Handshake {
        Handshake::accepting(self.clone())
    }

    /// `alpn` applies if the bind has none. `None` after errors, which are recorded.
    pub(crate) fn load(
        settings: &BindTls,
        alpn: &[&str],
        resumption: &Arc<Resumption>,
        files: &mut Files,
    ) -> Option<Self> {
        let (options, span) = (&settings.options, settings.span.0);
        let index = load_certificates(settings, span, files);
        let groups = options.curves.as_deref().or(settings.ecdhe.as_deref());
        let algorithms = Algorithms::new(options, groups).map_err(|why| Invalid::new(why).at(span));
        let algorithms = files.problems.check(algorithms);
        let ticket_keys = settings.ticket_keys.as_ref().map(|file| {
            let keys =
                files::ticket_keys(files.host, &file.path).map_err(|invalid| invalid.at(file.span));
            keys.map(|keys| FileKeys::new(&keys))
        });
        let ticket_keys = files.problems.check(ticket_keys.transpose());
        let trust = (settings.verify != Verify::None).then(|| {
            let trust =
                files.trust(&options.ca_file, &settings.ca_verify_file, &options.crl_file)?;
            let name_bytes: usize = trust.names.iter().map(|name| name.as_ref().len() + 2).sum();
            if name_bytes > MAX_CA_NAME_BYTES && !settings.no_ca_names {
                let invalid = Invalid::new("these authorities are too many to name to clients");
                return Err(invalid.help("add `no-ca-names`").at(span));
            }
            Ok(trust)
        });
        let trust = files.problems.check(trust.transpose())?;
        if options.early_data && resumption.cache.is_none() {
            let invalid = Invalid::new("`allow-0rtt` needs the session cache, to stop replays");
            files.problems.error(invalid.help("set `tune.ssl.cachesize` above 0").at(span));
        }
        let default_alpn = || alpn.iter().map(|&name| name.to_owned()).collect();
        Some(Self {
            settings: settings.clone(),
            index: index?,
            groups: Groups::new(&algorithms.as_ref()?.provider),
            algorithms: algorithms?,
            alpn: options.alpn.clone().unwrap_or_else(default_alpn),
            policy: policy(settings, trust.as_deref()),
            trust,
            resumption: resumption.clone(),
            ticket_keys: ticket_keys?,
            logs_keys: files.global.key_log,
            keeps_hello: files.global.capture_bytes > 0,
        })
    }

    pub(crate) fn answer(self: &Arc<Self>, hello: &ClientHello) -> Result<Answer, Error> {
        let (options, algorithms) = (&self.settings.options, &self.algorithms);
        let is_tls13 = algorithms.versions.contains(&&TLS13)
            && numbers(hello.versions().unwrap_or_default()).any(|version| version == 0x0304);
        let identity = self.choose(hello, is_tls13).ok_or_else(|| {
            Reason::UNKNOWN_NAME.because("no certificate has the name that the client asked for")
        })?;
        // Early data needs sessions that can be used only once, and tickets cannot be that.
        let uses_tickets = options.tickets && !(is_tls13 && options.early_data);
        let takes_tickets = is_tls13 || hello.extension(extension::SESSION_TICKET).is_some();
        let uses_cache = self.resumption.cache.is_some() && !(uses_tickets && takes_tickets);
        let (acceptor, notes) = (self.clone(), Default::default());
        let exchange = Arc::new(Exchange { acceptor, uses_tickets, uses_cache, notes });

        let certified = algorithms.server_schemes.restrict(&identity.certified);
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
        config
            .alpn_protocols
            .extend(self.alpn.iter().find(is_offered).map(|own| own.clone().into()));
        if options.early_data {
            (config.max_early_data_size, config.send_half_rtt_data) = (MAX_EARLY_BYTES, true);
        }
        Ok(Answer { config, exchange, identity: identity.clone() })
    }

    /// The first certificate that the client can verify. Failing that any, so that rustls can tell
    /// the client what it lacks.
    fn choose(&self, hello: &ClientHello, is_tls13: bool) -> Option<&Arc<Identity>> {
        let name = hello.server_name().unwrap_or_default().to_ascii_lowercase();
        let defaults = self.index.defaults().filter(|_| !self.settings.strict_sni);
        let mut candidates = self.index.named(&name).chain(defaults);
        let schemes: Vec<SignatureScheme> = numbers(hello.signature_schemes().unwrap_or_default())
            .filter(|&id| self.algorithms.server_schemes.contains(id))
            .filter(|&id| !is_tls13 || suits_tls13(id))
            .map(Into::into)
            .collect();
        let usable = candidates.clone().find(|identity| {
            identity.certified.key.choose_scheme(&schemes).is_some()
                && (is_tls13 || self.suits_tls12(identity, hello))
        });
        usable.or_else(|| candidates.next())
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

fn load_certificates(settings: &BindTls, span: Span, files: &mut Files) -> Option<Index> {
    let (mut index, mut is_whole) = (Index::default(), true);
    for (file, is_default) in &settings.certificates {
        let Some((identities, firsts)) = files.identities(file) else {
            is_whole = false;
            continue;
        };
        let defaults = match (is_default, index.defaults().next()) {
            (true, _) => usize::MAX,
            (false, None) => firsts,
            (false, Some(_)) => 0,
        };
        identities.iter().enumerate().for_each(|(at, own)| index.add(own, at < defaults));
    }
    if is_whole && index.defaults().next().is_none() && !settings.strict_sni {
        let invalid = Invalid::new("the folders of this bind hold no certificate");
        files.problems.error(invalid.help("only a bind with `strict-sni` may have none").at(span));
    }
    is_whole.then_some(index)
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
