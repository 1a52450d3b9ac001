//! The keys that a program's tokens are verified with.

use std::collections::BTreeMap;
use std::sync::Arc;

use ringway_config::{Config, Environment, Invalid, Problems, Span, TlsFile};
use ringway_tokens::{KeySet, PublicKey};

use super::Program;

#[derive(Clone, Default)]
pub(crate) struct TokenKeys {
    /// By the path as some `jwt_verify` has it, for those that take it from a variable.
    pub files: imbl::HashMap<Vec<u8>, PublicKey>,
    /// By the name of a `jwks` section.
    sets: Arc<BTreeMap<String, Arc<KeySet>>>,
    /// Those that rules have named, until they have been checked.
    pub certificates: Vec<NamedCertificate>,
}

#[derive(Clone)]
pub(crate) struct NamedCertificate {
    /// In the store.
    pub name: String,
    pub span: Span,
    pub decrypts: bool,
}

impl TokenKeys {
    /// A section keeps the keys that it has in `previous` if its URL is the same.
    pub fn new(config: &Config, previous: Option<&Program>) -> Self {
        let sets = config.jwks.iter().map(|new| {
            let same = previous.filter(|program| {
                program.config.jwks.iter().any(|old| (&old.name, &old.url) == (&new.name, &new.url))
            });
            let kept = same.and_then(|program| program.key_set(&new.name));
            (new.name.clone(), kept.cloned().unwrap_or_default())
        });
        Self { sets: Arc::new(sets.collect()), ..Self::default() }
    }
}

impl Program {
    /// That of the `jwks` section of this name.
    pub fn key_set(&self, name: &str) -> Option<&Arc<KeySet>> {
        self.token_keys.sets.get(name)
    }

    /// In the order of their names.
    pub fn key_sets(&self) -> impl Iterator<Item = (&str, &Arc<KeySet>)> {
        self.token_keys.sets.iter().map(|(name, set)| (name.as_str(), set))
    }

    /// Checks the certificates that rules have named. One that verifies is read if the store lacks it.
    pub(super) fn load_token_certificates(
        &mut self,
        host: &dyn Environment,
        problems: &mut Problems,
    ) {
        let mut named = std::mem::take(&mut self.token_keys.certificates);
        // A rule that verifies must not load what another decrypts with.
        named.sort_by_key(|own| !own.decrypts);
        for NamedCertificate { name, span, decrypts } in named {
            let advice = "load it in a `crt-store`, with `jwt on`";
            match self.tls.store().certificate(&name) {
                None if decrypts => {
                    let invalid = Invalid::new(format!("the certificate {name} is not loaded"));
                    problems.error(invalid.help(advice).at(span));
                }
                None => {
                    let file = TlsFile { path: name.into(), span };
                    self.tls.load_for_tokens(&self.config, &file, host, problems);
                }
                Some(own)
                    if decrypts && (own.private_key().is_none() || own.key_kind() == "ed25519") =>
                {
                    let message = format!("{name} has no RSA or ECDSA private key to decrypt with");
                    problems.error(Invalid::new(message).at(span));
                }
                Some(own) if !own.source.jwt => {
                    let invalid =
                        Invalid::new(format!("{name} serves no token until `add ssl jwt`"));
                    problems.warn(invalid.help(advice).at(span));
                }
                Some(_) => {}
            }
        }
    }
}
