//! The public keys that an issuer publishes at a URL. One thread replaces them, and any may verify.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use arc_swap::ArcSwap;
use serde_json::Value;

use crate::json::Object;
use crate::{Algorithm, Outcome, PublicKey, Signed};

pub const MAX_DOCUMENT_BYTES: usize = 512 << 10;
const MAX_KEYS: usize = 128;
const MAX_ID_BYTES: usize = 256;
/// The most signatures that one token can cost, if it has no `kid` or several keys have its own.
const MAX_TRIED: usize = 4;

/// It starts empty, and outlives reloads.
#[derive(Default)]
pub struct KeySet {
    keys: ArcSwap<Keys>,
    /// Whether a token has named an unknown key since the last fetch began.
    is_wanted: AtomicBool,
    history: Mutex<History>,
}

/// What one document holds.
#[derive(Debug, Default, PartialEq)]
pub struct Keys {
    pub usable: Vec<Key>,
    /// For each of the others: its place in the list, from 1, and what is wrong with it.
    pub skipped: Vec<(usize, String)>,
}

#[derive(Debug, PartialEq)]
pub struct Key {
    pub id: Option<String>,
    /// If it is set, the key serves no other.
    pub algorithm: Option<&'static str>,
    pub public: PublicKey,
}

#[derive(Clone, Default)]
pub struct History {
    /// Those that have ended, the failures included.
    pub fetches: u64,
    pub failures: u64,
    /// The fetches that an unknown key has asked for.
    pub demands: u64,
    pub last_success: Option<SystemTime>,
    /// What that fetch brought, for the next process.
    pub document: Arc<str>,
    /// Set while the last fetch is one that failed.
    pub error: Option<String>,
}

impl KeySet {
    /// Takes no lock. If the token names an unknown key, `ask` is called to have the set fetched, but
    /// not again until [`Self::take_demand`], unless it says that it has failed.
    pub fn verify(&self, token: &Signed, ask: impl FnOnce() -> bool) -> Outcome {
        let Some(header) = token.header() else { return Outcome::InvalidToken };
        let Ok(id) = header.optional_text("kid") else { return Outcome::InvalidToken };
        if header.text("alg") != Ok(token.algorithm.name) {
            return Outcome::Refused;
        }
        let keys = self.keys.load();
        let named = keys.usable.iter().filter(|key| id.is_none() || key.id.as_deref() == id);
        if named.clone().next().is_none() {
            // The read keeps a flood of such tokens from writing to a shared line.
            if !self.is_wanted() && !self.is_wanted.swap(true, SeqCst) && !ask() {
                self.is_wanted.store(false, SeqCst);
            }
            return Outcome::UnknownKey;
        }
        let fitting = named.filter(|key| key.serves(token.algorithm)).take(MAX_TRIED);
        let mut outcomes = fitting.map(|key| token.verify_with_public_key(key.public.bytes()));
        outcomes.find(|outcome| *outcome != Outcome::Refused).unwrap_or(Outcome::Refused)
    }

    pub fn keys(&self) -> Arc<Keys> {
        self.keys.load_full()
    }

    pub fn replace(&self, keys: Keys) {
        self.keys.store(keys.into());
    }

    pub fn is_wanted(&self) -> bool {
        self.is_wanted.load(SeqCst)
    }

    /// For the start of a fetch: whether a token has asked for one.
    pub fn take_demand(&self) -> bool {
        self.is_wanted.swap(false, SeqCst)
    }

    /// No data core takes this lock.
    pub fn history(&self) -> MutexGuard<'_, History> {
        self.history.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Keys {
    /// A key that cannot be used is skipped, as RFC 7517 asks, and spoils no other.
    pub fn parse(document: &[u8]) -> Result<Self, String> {
        if document.len() > MAX_DOCUMENT_BYTES {
            return Err(format!("it is larger than the limit of {MAX_DOCUMENT_BYTES} bytes"));
        }
        let mut document =
            Object::parse(document.strip_prefix(b"\xef\xbb\xbf").unwrap_or(document))?;
        let Some(Value::Array(list)) = document.0.remove("keys") else {
            return Err(match document.has("jwks_uri") {
                true => "it describes an OpenID provider; use the URL in its `jwks_uri`".into(),
                false => "it has no list named `keys`".into(),
            });
        };
        if list.len() > MAX_KEYS {
            return Err(format!("it has {} keys, and the limit is {MAX_KEYS}", list.len()));
        }
        let mut keys = Self::default();
        for (place, value) in (1..).zip(list) {
            match Key::parse(value) {
                Ok(key) => keys.usable.push(key),
                Err(why) => keys.skipped.push((place, why)),
            }
        }
        Ok(keys)
    }
}

impl Key {
    fn parse(value: Value) -> Result<Self, String> {
        let Value::Object(members) = value else { return Err("it is not a JSON object".into()) };
        let jwk = Object(members);
        let verifies =
            |all: &Value| all.as_array().is_some_and(|all| all.contains(&"verify".into()));
        if jwk.optional_text("use")?.is_some_and(|purpose| purpose != "sig")
            || !jwk.0.get("key_ops").is_none_or(verifies)
        {
            return Err("it is not meant for verifying".into());
        } else if jwk.has("d") {
            return Err("its private half is published with it".into());
        }
        let id = jwk.optional_text("kid")?;
        if id.is_some_and(|id| id.len() > MAX_ID_BYTES) {
            return Err(format!("its `kid` is longer than {MAX_ID_BYTES} bytes"));
        }
        let public = PublicKey::from_jwk(&jwk)?;
        let algorithm = jwk.optional_text("alg")?.map(|name| {
            let fitting = Algorithm::named(name.as_bytes()).filter(|own| public.fits(own));
            fitting.map(|own| own.name).ok_or("its `alg` is no signature with such a key")
        });
        Ok(Self { id: id.map(Into::into), algorithm: algorithm.transpose()?, public })
    }

    fn serves(&self, algorithm: &Algorithm) -> bool {
        self.public.fits(algorithm) && self.algorithm.is_none_or(|own| own == algorithm.name)
    }
}
