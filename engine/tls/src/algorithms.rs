//! From the configuration's lists to rustls's algorithms.

use std::sync::Arc;

use aws_lc_rs::agreement::{self, ECDH_P521, PrivateKey, UnparsedPublicKey};
use ringway_config::ciphers::{SIGNATURE_SCHEMES, Suite, TLS12_SUITES, TLS13_SUITES};
use ringway_config::{TlsOptions, TlsVersion};
use rustls::crypto::aws_lc_rs::{ALL_CIPHER_SUITES, ALL_KX_GROUPS, default_provider};
use rustls::crypto::{ActiveKeyExchange, CryptoProvider, SharedSecret, SupportedKxGroup};
use rustls::sign::{CertifiedKey, Signer, SigningKey};
use rustls::version::{TLS12, TLS13};
use rustls::{NamedGroup, PeerMisbehaved, SignatureAlgorithm, SignatureScheme};
use rustls::{SupportedCipherSuite, SupportedProtocolVersion};

/// X25519MLKEM768, X25519, P-256, P-384 and P-521.
const DEFAULT_GROUPS: [u16; 5] = [0x11ec, 0x1d, 0x17, 0x18, 0x19];

/// The algorithms of one bind or server.
#[derive(Debug)]
pub(crate) struct Algorithms {
    pub provider: Arc<CryptoProvider>,
    pub versions: Vec<&'static SupportedProtocolVersion>,
    /// What servers may sign with, and what clients may.
    pub server_schemes: Schemes,
    pub client_schemes: Schemes,
}

impl Algorithms {
    pub fn new(options: &TlsOptions, groups: Option<&[u16]>) -> Result<Self, &'static str> {
        let find = |&id: &u16| {
            let mut all = ALL_KX_GROUPS.iter().copied().chain([&P521 as &dyn SupportedKxGroup]);
            all.find(|group| u16::from(group.name()) == id)
        };
        let kx_groups: Vec<_> = groups.unwrap_or(&DEFAULT_GROUPS).iter().filter_map(find).collect();
        let (mut versions, mut cipher_suites) = (Vec::new(), Vec::new());
        for (name, version, chosen, all) in [
            (TlsVersion::Tls13, &TLS13, &options.ciphersuites, &TLS13_SUITES[..]),
            (TlsVersion::Tls12, &TLS12, &options.ciphers, &TLS12_SUITES[..]),
        ] {
            let has_group = kx_groups.iter().any(|group| group.usable_for_version(version.version));
            if options.versions.allows(name) && has_group {
                versions.push(version);
                cipher_suites.extend(suites(chosen.as_deref(), all));
            }
        }
        if ![TlsVersion::Tls12, TlsVersion::Tls13].iter().any(|&own| options.versions.allows(own)) {
            return Err("a certificate's options allow neither TLS 1.2 nor TLS 1.3");
        } else if versions.is_empty() {
            return Err("these `curves` need TLS 1.3, which is not allowed here");
        }
        Ok(Self {
            provider: Arc::new(CryptoProvider { cipher_suites, kx_groups, ..default_provider() }),
            versions,
            server_schemes: Schemes(options.sigalgs.clone()),
            client_schemes: Schemes(options.client_sigalgs.clone().or(options.sigalgs.clone())),
        })
    }

    pub fn has_group(&self, id: u16) -> bool {
        self.provider.kx_groups.iter().any(|group| u16::from(group.name()) == id)
    }
}

fn suites(chosen: Option<&[u16]>, all: &[Suite]) -> Vec<SupportedCipherSuite> {
    let ids = chosen.map_or_else(|| all.iter().map(|suite| suite.id).collect(), Vec::from);
    let find = |id| ALL_CIPHER_SUITES.iter().find(|suite| u16::from(suite.suite()) == id);
    ids.into_iter().filter_map(find).copied().collect()
}

/// A `sigalgs` list, or all that Ringway has.
#[derive(Clone, Debug)]
pub(crate) struct Schemes(Option<Arc<[u16]>>);

impl Schemes {
    pub fn list(&self) -> Vec<SignatureScheme> {
        match &self.0 {
            Some(ids) => ids.iter().map(|&id| id.into()).collect(),
            None => SIGNATURE_SCHEMES.iter().map(|&(id, _)| id.into()).collect(),
        }
    }

    pub fn contains(&self, id: u16) -> bool {
        match &self.0 {
            Some(ids) => ids.contains(&id),
            None => SIGNATURE_SCHEMES.iter().any(|&(own, _)| own == id),
        }
    }

    /// `certified`, with a key that signs by these schemes only.
    pub fn restrict(&self, certified: &Arc<CertifiedKey>) -> Arc<CertifiedKey> {
        if self.0.is_none() {
            return certified.clone();
        }
        let key = Arc::new(Restricted { key: certified.key.clone(), schemes: self.list() });
        Arc::new(CertifiedKey { key, ..CertifiedKey::clone(certified) })
    }
}

/// TLS 1.3 has no PKCS #1 signatures in its handshake.
pub(crate) fn suits_tls13(scheme: u16) -> bool {
    !matches!(scheme, 0x0401 | 0x0501 | 0x0601)
}

#[derive(Debug)]
struct Restricted {
    key: Arc<dyn SigningKey>,
    schemes: Vec<SignatureScheme>,
}

impl SigningKey for Restricted {
    fn choose_scheme(&self, offered: &[SignatureScheme]) -> Option<Box<dyn Signer>> {
        let mut common = self.schemes.iter().filter(|scheme| offered.contains(scheme));
        common.find_map(|&scheme| self.key.choose_scheme(&[scheme]))
    }

    fn algorithm(&self) -> SignatureAlgorithm {
        self.key.algorithm()
    }
}

/// Key exchange on P-521, which aws-lc has and rustls does not offer.
#[derive(Debug)]
struct P521;

struct P521Exchange {
    private: PrivateKey,
    public: agreement::PublicKey,
}

impl SupportedKxGroup for P521 {
    fn start(&self) -> Result<Box<dyn ActiveKeyExchange>, rustls::Error> {
        let failed = || rustls::Error::FailedToGetRandomBytes;
        let private = PrivateKey::generate(&ECDH_P521).map_err(|_| failed())?;
        let public = private.compute_public_key().map_err(|_| failed())?;
        Ok(Box::new(P521Exchange { private, public }))
    }

    fn name(&self) -> NamedGroup {
        NamedGroup::secp521r1
    }
}

impl ActiveKeyExchange for P521Exchange {
    fn complete(self: Box<Self>, peer: &[u8]) -> Result<SharedSecret, rustls::Error> {
        const UNCOMPRESSED: u8 = 4;
        let invalid = PeerMisbehaved::InvalidKeyShare.into();
        if peer.first() != Some(&UNCOMPRESSED) {
            return Err(invalid);
        }
        let peer = UnparsedPublicKey::new(&ECDH_P521, peer);
        agreement::agree(&self.private, peer, invalid, |secret| Ok(secret.into()))
    }

    fn pub_key(&self) -> &[u8] {
        self.public.as_ref()
    }

    fn group(&self) -> NamedGroup {
        NamedGroup::secp521r1
    }
}
