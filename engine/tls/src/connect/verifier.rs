//! Verifies servers.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{CertificateError, DigitallySignedStruct, SignatureScheme};

use crate::algorithms::Algorithms;
use crate::error::Reason;
use crate::verify::{self, Peer, Trust};
use crate::{Certificate, Failure};

/// rustls always wants a name. This one, which no [`super::Target`] can spell, stands for none.
pub(super) const NO_NAME: IpAddr = IpAddr::V6(Ipv6Addr::UNSPECIFIED);

#[derive(Debug)]
pub(super) struct Verifier {
    pub algorithms: Algorithms,
    /// `None` is `verify none`.
    pub trust: Option<Arc<Trust>>,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        sent: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let Some(trust) = &self.trust else { return Ok(ServerCertVerified::assertion()) };
        let parse = || Certificate::parse(leaf).ok_or(CertificateError::BadEncoding);
        let findings = trust.verify(parse()?, sent, Peer::Server, now);
        if let Some(fault) = findings.faults.first() {
            return Err(fault.error().into_rustls());
        }
        if *name != NO_NAME.into() && !verify::has_name(&parse()?, name, findings.is_constrained) {
            let detail = format!("the certificate is not for `{}`", name.to_str());
            return Err(Reason::VERIFY_FAILED.because(detail).of(Failure::Name).into_rustls());
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify::check_handshake(&self.algorithms, Peer::Server, false, message, leaf, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify::check_handshake(&self.algorithms, Peer::Server, true, message, leaf, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.server_schemes.list()
    }
}
