//! The TLS settings of the load generator and of the origin.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use rustls::client::Resumption;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::{
    ClientConfig, DigitallySignedStruct, Error, RootCertStore, ServerConfig, SignatureScheme,
};

/// Which servers a client believes.
#[derive(Clone, Copy)]
pub(crate) enum Trust<'a> {
    System,
    File(&'a Path),
    Anyone,
}

/// A client that never resumes a session. It offers X25519 first, which every server has, so that
/// handshakes with different servers are the same work.
pub(crate) fn client(trust: Trust, protocol: &[u8]) -> Result<Arc<ClientConfig>> {
    use aws_lc_rs::kx_group::{SECP256R1, SECP384R1, X25519};
    let kx_groups = vec![X25519, SECP256R1, SECP384R1];
    let provider = Arc::new(CryptoProvider { kx_groups, ..aws_lc_rs::default_provider() });
    let builder = ClientConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()?;
    let builder = match trust {
        Trust::Anyone => {
            builder.dangerous().with_custom_certificate_verifier(Arc::new(Credulous(provider)))
        }
        Trust::System => {
            let found = rustls_native_certs::load_native_certs().certs;
            builder.with_root_certificates(roots(found).context("cannot use the system's CAs")?)
        }
        Trust::File(path) => {
            let read = || roots(CertificateDer::pem_file_iter(path)?.collect::<Result<_, _>>()?);
            let roots = read().with_context(|| format!("cannot use {}", path.display()))?;
            builder.with_root_certificates(roots)
        }
    };
    let mut config = builder.with_no_client_auth();
    config.alpn_protocols = vec![protocol.into()];
    config.resumption = Resumption::disabled();
    Ok(Arc::new(config))
}

/// A server with the chain and the key in `pem`, for HTTP/2 and HTTP/1.1.
pub(crate) fn server(pem: &[u8]) -> Result<Arc<ServerConfig>> {
    let chain = CertificateDer::pem_slice_iter(pem).collect::<Result<_, _>>()?;
    let key = PrivateKeyDer::from_pem_slice(pem).context("it has no private key")?;
    let mut config = ServerConfig::builder_with_provider(aws_lc_rs::default_provider().into())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, key)?;
    config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
    Ok(Arc::new(config))
}

/// A new P-256 certificate for `localhost`, followed by its key, as PEM.
pub(crate) fn self_signed() -> Result<String> {
    let made = rcgen::generate_simple_self_signed(["localhost".into(), "127.0.0.1".into()])?;
    Ok(made.cert.pem() + &made.signing_key.serialize_pem())
}

fn roots(certificates: Vec<CertificateDer>) -> Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates);
    ensure!(!roots.is_empty(), "there is no usable certificate");
    Ok(roots)
}

/// Accepts any certificate and any signature.
#[derive(Debug)]
struct Credulous(Arc<CryptoProvider>);

impl ServerCertVerifier for Credulous {
    fn verify_server_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(
        &self,
        _: &[u8],
        _: &CertificateDer,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.signature_verification_algorithms.supported_schemes()
    }
}
