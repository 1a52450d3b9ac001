//! A bind's answer to one hello, for a handshake that another library carries out.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use aws_lc_rs::rand;
use ringway_config::Verify;
use ringway_protocols::tls::{ClientHello, extension};
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::danger::ClientCertVerifier;

use super::{Acceptor, Exchange, Profile};
use crate::error::Reason;
use crate::shards::lock;
use crate::{Allowed, Credential, Error, Identity, Terms};

/// How long a random ticket key is used.
const KEY_LIFETIME: Duration = Duration::from_secs(12 * 3600);
/// BoringSSL refuses early data whose ticket's age is more than a minute off, in either direction.
const REPLAY_WINDOW: Duration = Duration::from_secs(130);
/// The most hellos with early data in that time. The others resume nothing.
const MAX_EARLY_HELLOS: usize = 1 << 18;

pub type TicketKey = [u8; 48];

type Randoms = HashSet<[u8; 16]>;

pub struct Offer {
    pub credential: Credential,
    /// Whether a session may be resumed, and tickets be given.
    pub resumes: bool,
    identity: Arc<Identity>,
    exchange: Exchange,
}

impl Acceptor {
    pub fn offer(&self, hello: &ClientHello) -> Result<Offer, Error> {
        let (profile, identity) = self.choose_or_refuse(hello)?;
        let stapled = hello.extension(extension::STATUS_REQUEST).and_then(|_| identity.stapled());
        let certified = stapled.as_ref().unwrap_or(&identity.certified);
        let options = &profile.settings.options;
        let is_fresh = || options.early_data && profile.resumption.foreign.is_fresh(hello.random);
        Ok(Offer {
            credential: Credential(profile.algorithms.server_schemes.restrict(certified)),
            // That library's tickets do not say how their client was verified.
            resumes: options.tickets
                && profile.trust.is_none()
                && (hello.extension(extension::EARLY_DATA).is_none() || is_fresh()),
            identity,
            exchange: Exchange {
                profile: profile.clone(),
                uses_tickets: false,
                uses_cache: false,
                notes: Mutex::default(),
            },
        })
    }

    /// What the bind allows before a certificate's own options.
    pub fn allowed(&self) -> Allowed {
        self.base.allowed()
    }

    /// Whether any of its certificates has `allow-0rtt`.
    pub fn takes_early_data(&self) -> bool {
        self.profiles.values().chain([&self.base]).any(|own| own.settings.options.early_data)
    }

    pub fn logs_keys(&self) -> bool {
        self.logs_keys
    }

    pub fn keeps_hello(&self) -> bool {
        self.keeps_hello
    }

    /// Where early data is taken it is this process's own, since no other knows what has been seen.
    pub fn ticket_key(&self) -> Option<TicketKey> {
        match self.base.ticket_keys.as_ref().filter(|_| !self.takes_early_data()) {
            Some(keys) => keys.derive_foreign(),
            None => self.base.resumption.foreign.key(),
        }
    }
}

impl Profile {
    fn allowed(&self) -> Allowed {
        let algorithms = &self.algorithms;
        Allowed::new(algorithms, &algorithms.server_schemes, &algorithms.client_schemes)
    }
}

impl Offer {
    pub fn allowed(&self) -> Allowed {
        self.exchange.profile.allowed()
    }

    pub fn verify(&self) -> Verify {
        self.exchange.profile.settings.verify
    }

    /// The subjects that the client is told of, in DER.
    pub fn authorities(&self) -> impl Iterator<Item = &[u8]> {
        self.exchange.root_hint_subjects().iter().map(AsRef::as_ref)
    }

    /// `chain` is the client's own certificate, then what it sent with it.
    pub fn verify_client(&self, chain: &[CertificateDer<'_>]) -> Result<(), Error> {
        let (leaf, sent) = chain.split_first().ok_or(Reason::NO_CERTIFICATE)?;
        let outcome = self.exchange.verify_client_cert(leaf, sent, UnixTime::now());
        outcome.map(drop).map_err(|error| self.exchange.refusal().unwrap_or_else(|| error.into()))
    }

    /// Adds what is known of both certificates.
    pub fn report(&self, terms: &mut Terms) {
        terms.identity = Some(self.identity.clone());
        self.exchange.report(terms);
    }
}

/// What all cores share of that library's sessions.
#[derive(Debug, Default)]
pub(super) struct ForeignSessions {
    key: Mutex<Option<(Instant, TicketKey)>>,
    /// The randoms of hellos with early data: since that time, and in the window before.
    seen: Mutex<(Option<Instant>, [Randoms; 2])>,
}

impl ForeignSessions {
    fn key(&self) -> Option<TicketKey> {
        let mut current = lock(&self.key);
        if current.is_none_or(|(made, _)| made.elapsed() > KEY_LIFETIME) {
            let mut key = [0; 48];
            *current = rand::fill(&mut key).ok().map(|()| (Instant::now(), key));
        }
        current.map(|(_, key)| key)
    }

    /// Whether this hello is certainly no replay.
    fn is_fresh(&self, random: &[u8]) -> bool {
        let (since, [recent, earlier]) = &mut *lock(&self.seen);
        if since.is_none_or(|since| since.elapsed() > REPLAY_WINDOW) {
            (*since, *earlier) = (Some(Instant::now()), std::mem::take(recent));
        }
        random.first_chunk().is_some_and(|random| {
            recent.len() < MAX_EARLY_HELLOS && !earlier.contains(random) && recent.insert(*random)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_hello_is_fresh_twice_nor_once_too_many_are_remembered() {
        let sessions = ForeignSessions::default();
        let is_fresh = |number: usize| {
            let random = [number.to_le_bytes(); 32 / size_of::<usize>()];
            sessions.is_fresh(random.as_flattened())
        };
        assert!(is_fresh(0) && !is_fresh(0));
        assert!((1..MAX_EARLY_HELLOS).all(is_fresh));
        assert!(!is_fresh(MAX_EARLY_HELLOS));
    }
}
