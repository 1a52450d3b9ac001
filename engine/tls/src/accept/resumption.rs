//! Where clients' sessions are kept: in tickets that they hold, or in a cache that all cores share.

use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use aws_lc_rs::{constant_time, hmac, rand};
use ringway_config::GlobalTls;
use rustls::server::ProducesTickets;

use crate::Verdict;
use crate::shards::Shards;

/// The unit of `tune.ssl.cachesize`.
const BLOCK_BYTES: usize = 200;
const NAME_BYTES: usize = 16;
const SALT_BYTES: usize = 16;

/// What all binds of a process share. It holds nothing of a configuration's certificates, so it
/// can outlive one.
#[derive(Debug)]
pub(crate) struct Resumption {
    pub(super) cache: Option<Shards<Vec<u8>, Vec<u8>>>,
    /// Random keys, which rustls replaces every six hours.
    pub(super) tickets: Arc<dyn ProducesTickets>,
    pub(super) lifetime: Duration,
    pub(super) foreign: super::offer::ForeignSessions,
}

impl Resumption {
    pub fn new(global: &GlobalTls) -> Result<Self, rustls::Error> {
        Ok(Self {
            cache: (global.cache_blocks > 0).then(|| Shards::new(global.cache_blocks as usize)),
            tickets: rustls::crypto::aws_lc_rs::Ticketer::new()?,
            lifetime: global.lifetime,
            foreign: <_>::default(),
        })
    }

    pub(super) fn store(&self, key: Vec<u8>, session: Vec<u8>) -> bool {
        let blocks = (key.len() + session.len()).div_ceil(BLOCK_BYTES);
        self.cache.as_ref().is_some_and(|cache| cache.insert(key, session, blocks))
    }
}

/// What Ringway puts before rustls's encoding of a session.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Stamp {
    /// Sums up how the bind verifies clients. A session is of no use where that differs, or a
    /// client could carry it from a lenient bind to a strict one.
    pub policy: [u8; 16],
    /// In seconds since 1970.
    pub issued: u64,
    pub verdict: Verdict,
    /// The index of the root of the client's chain.
    pub root: Option<u32>,
}

impl Stamp {
    pub fn wrap(&self, session: &[u8]) -> Vec<u8> {
        let Verdict { result, leaf_error, ca_error, ca_error_depth } = self.verdict;
        let verdict = [result, leaf_error, ca_error, ca_error_depth];
        let root = self.root.unwrap_or(u32::MAX).to_be_bytes();
        [&self.policy[..], &self.issued.to_be_bytes(), &verdict, &root, session].concat()
    }

    pub fn unwrap(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let (&policy, rest) = bytes.split_first_chunk()?;
        let (&issued, rest) = rest.split_first_chunk()?;
        let (&[result, leaf_error, ca_error, ca_error_depth], rest) = rest.split_first_chunk()?;
        let (&root, session) = rest.split_first_chunk()?;
        let verdict = Verdict { result, leaf_error, ca_error, ca_error_depth };
        let root = Some(u32::from_be_bytes(root)).filter(|&root| root != u32::MAX);
        Some((Self { policy, issued: u64::from_be_bytes(issued), verdict, root }, session))
    }
}

/// The keys of a `tls-ticket-keys` file. A ticket is a key's name, a random salt, and the session
/// under AES-256-GCM with a key derived from that salt, so that no nonce can repeat.
#[derive(Debug)]
pub(super) struct FileKeys(Vec<(Vec<u8>, hmac::Key)>);

impl FileKeys {
    /// Takes three keys. The second seals, and all open.
    pub fn new(keys: &[Vec<u8>]) -> Self {
        let split = |key: &Vec<u8>| {
            let (name, secret) = key.split_at(NAME_BYTES);
            (name.to_vec(), hmac::Key::new(hmac::HMAC_SHA256, secret))
        };
        Self(keys.iter().map(split).collect())
    }

    pub fn seal(&self, mut session: Vec<u8>) -> Option<Vec<u8>> {
        let ((name, key), mut salt) = (self.0.get(1)?, [0; SALT_BYTES]);
        rand::fill(&mut salt).ok()?;
        let (key, nonce) = derive(key, &salt)?;
        key.seal_in_place_append_tag(nonce, Aad::from(name), &mut session).ok()?;
        Some([name, &salt[..], &session].concat())
    }

    /// A key for another library's tickets, from the one that seals.
    pub fn derive_foreign(&self) -> Option<super::TicketKey> {
        let key = &self.0.get(1)?.1;
        let halves =
            [b"ringway quic ticket 1", b"ringway quic ticket 2"].map(|own| hmac::sign(key, own));
        [halves[0].as_ref(), halves[1].as_ref()].concat().first_chunk().copied()
    }

    pub fn open(&self, ticket: &[u8]) -> Option<Vec<u8>> {
        let (name, rest) = ticket.split_at_checked(NAME_BYTES)?;
        let (salt, sealed) = rest.split_at_checked(SALT_BYTES)?;
        let is_named = |own: &[u8]| constant_time::verify_slices_are_equal(own, name).is_ok();
        let (key, nonce) = derive(&self.0.iter().find(|(own, _)| is_named(own))?.1, salt)?;
        Some(key.open_in_place(nonce, Aad::from(name), &mut sealed.to_vec()).ok()?.to_vec())
    }
}

fn derive(key: &hmac::Key, salt: &[u8]) -> Option<(LessSafeKey, Nonce)> {
    let derived = hmac::sign(key, &[b"ringway ticket 1", salt].concat());
    let key = UnboundKey::new(&AES_256_GCM, derived.as_ref()).ok()?;
    Some((LessSafeKey::new(key), Nonce::assume_unique_for_key([0; 12])))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ticket_that_is_cut_short_or_changed_in_any_byte_does_not_open() {
        let keys = FileKeys::new(&[vec![1; 48], vec![2; 48], vec![3; 48]]);
        let ticket = keys.seal(b"session".to_vec()).unwrap();
        assert_eq!(keys.open(&ticket).unwrap(), b"session");
        for at in 0..ticket.len() {
            let mut changed = ticket.clone();
            changed[at] ^= 1;
            assert_eq!((keys.open(&changed), keys.open(&ticket[..at])), (None, None), "{at}");
        }
    }
}
