//! A server's settings for one handshake that another library carries out.

use std::sync::Arc;

use rustls::client::danger::ServerCertVerifier;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};

use super::sessions::{Key, Sessions};
use super::{Connector, Target, Verifier};
use crate::error::Reason;
use crate::{Allowed, Credential, Error};

pub struct Approach {
    pub credential: Option<Credential>,
    name: ServerName<'static>,
    sends_name: bool,
    verifier: Arc<Verifier>,
    sessions: Option<(Arc<Sessions>, Key)>,
}

impl Connector {
    pub fn approach(&self, target: Target) -> Result<Approach, Error> {
        let (name, sends_name) = self.name(&target)?;
        let key = target.server.map(|server| Key { server, name: name.clone(), sends_name });
        Ok(Approach {
            credential: self.credential.clone(),
            sessions: self.sessions.clone().filter(|_| self.uses_tickets).zip(key),
            verifier: self.verifier.clone(),
            name,
            sends_name,
        })
    }

    pub fn allowed(&self) -> Allowed {
        let algorithms = &self.verifier.algorithms;
        Allowed::new(algorithms, &algorithms.client_schemes, &algorithms.server_schemes)
    }

    pub fn logs_keys(&self) -> bool {
        self.logs_keys
    }
}

impl Approach {
    /// The name to send.
    pub fn sni(&self) -> Option<String> {
        self.sends_name.then(|| self.name.to_str().trim_end_matches('.').to_owned())
    }

    /// `chain` is the server's own certificate, then what it sent with it.
    pub fn verify_server(&self, chain: &[CertificateDer<'_>]) -> Result<(), Error> {
        let (leaf, sent) = chain.split_first().ok_or(Reason::NO_CERTIFICATE)?;
        self.verifier.verify_server_cert(leaf, sent, &self.name, &[], UnixTime::now())?;
        Ok(())
    }

    /// Each session is used once.
    pub fn take_session(&self) -> Option<Vec<u8>> {
        self.sessions.as_ref().and_then(|(sessions, key)| sessions.take_foreign(key))
    }

    pub fn keep_session(&self, session: &[u8]) {
        self.sessions.iter().for_each(|(sessions, key)| sessions.keep_foreign(key, session));
    }
}
