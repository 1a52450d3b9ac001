//! The certificates of one bind, by name.

use std::collections::HashMap;
use std::sync::Arc;

use rustls::SignatureAlgorithm;

use crate::Identity;

#[derive(Debug, Default)]
pub(super) struct Index {
    /// A wildcard is kept as `.example.org`. In each list, RSA comes last.
    by_name: HashMap<Box<[u8]>, Vec<Arc<Identity>>>,
    defaults: Vec<Arc<Identity>>,
}

impl Index {
    pub fn add(&mut self, identity: &Arc<Identity>, is_default: bool) {
        for host in &identity.hosts {
            let name = host.strip_prefix('*').filter(|rest| rest.starts_with('.')).unwrap_or(host);
            insert(self.by_name.entry(name.as_bytes().into()).or_default(), identity);
        }
        if is_default {
            insert(&mut self.defaults, identity);
        }
    }

    /// The certificates for a name in lower case: those that have it, then those with a wildcard.
    pub fn named<'a>(
        &'a self,
        name: &[u8],
    ) -> impl Iterator<Item = &'a Arc<Identity>> + Clone + use<'a> {
        let name = name.strip_suffix(b".").unwrap_or(name);
        let dot = name.iter().position(|&byte| byte == b'.');
        let exact = self.by_name.get(name).filter(|_| dot != Some(0));
        let wildcard = dot.filter(|&dot| dot > 0).and_then(|dot| self.by_name.get(&name[dot..]));
        exact.into_iter().chain(wildcard).flatten()
    }

    /// The defaults, then the others of their names, for a client that can verify no default.
    pub fn defaults(&self) -> impl Iterator<Item = &Arc<Identity>> + Clone {
        let hosts = self.defaults.iter().flat_map(|default| default.hosts.first());
        let twins =
            hosts.flat_map(|host| self.by_name.get(host.trim_start_matches('*').as_bytes()));
        self.defaults.iter().chain(twins.flatten())
    }
}

/// Only the first certificate with each kind of key could ever be chosen, so no list grows long.
fn insert(list: &mut Vec<Arc<Identity>>, identity: &Arc<Identity>) {
    let kind = |own: &Identity| (own.certified.key.algorithm(), own.curve);
    if list.iter().all(|own| kind(own) != kind(identity)) {
        list.push(identity.clone());
        list.sort_by_key(|own| kind(own).0 == SignatureAlgorithm::RSA);
    }
}
