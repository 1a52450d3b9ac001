//! All that TLS has read from files, or been given by commands, by name.

mod amendment;
mod bundle;
mod draft;
mod list;

use std::collections::HashMap;
use std::sync::Arc;

use imbl::OrdMap;
use ringway_config::{Invalid, TlsFile};

pub use amendment::Amendment;
pub use bundle::{Bundle, BundleKind};
pub use draft::{Draft, Part};
pub use list::{Entry, List, Position};

use crate::verify::{Trust, signature};
use crate::{Certificate, Identity, Staple};

/// A file of `issuers-chain-path`: its name, and its certificates in DER.
pub(crate) type Chain = (Arc<str>, Vec<Vec<u8>>);
/// The three keys of a `tls-ticket-keys` file, the oldest first.
pub type TicketKeys = Arc<[Vec<u8>]>;

/// Immutable once it is in use. A copy is cheap, and shares all that is not then changed.
#[derive(Clone, Debug, Default)]
pub struct Store {
    certificates: OrdMap<Arc<str>, Arc<Identity>>,
    pub(crate) lists: imbl::Vector<Arc<List>>,
    /// The index of each list that is a file, a folder or a frontend's `ssl-f-use` lines.
    pub(crate) list_names: OrdMap<Arc<str>, usize>,
    /// By [`BundleKind`].
    pub(crate) bundles: [OrdMap<Arc<str>, Arc<Bundle>>; 2],
    /// By `ca-file`, `ca-verify-file` and `crl-file`.
    pub(crate) trusts: imbl::HashMap<[Option<TlsFile>; 3], Arc<Trust>>,
    pub(crate) ticket_keys: imbl::Vector<(Arc<str>, TicketKeys)>,
    /// By the subject of the first certificate.
    pub(crate) chains: Arc<HashMap<Box<[u8]>, Vec<Chain>>>,
    /// Those of the store before the last reload, by their IDs.
    earlier_staples: Arc<HashMap<Box<[u8]>, Arc<Staple>>>,
}

impl Store {
    /// An empty one, whose certificates will find the OCSP responses of this.
    pub(crate) fn successor(&self) -> Self {
        let staples = self.certificates().filter_map(|identity| identity.staple.clone());
        let staples =
            staples.filter(|own| own.response().is_some() || own.updates().next.is_some());
        let earlier_staples = Arc::new(staples.map(|own| (own.id.clone(), own)).collect());
        Self { earlier_staples, ..Self::default() }
    }

    pub fn certificate(&self, name: &str) -> Option<&Arc<Identity>> {
        self.certificates.get(name)
    }

    /// In the order of their names.
    pub fn certificates(&self) -> impl Iterator<Item = &Arc<Identity>> {
        self.certificates.values()
    }

    /// Whether some bind has this certificate.
    pub fn is_listed(&self, name: &str) -> bool {
        self.lists.iter().any(|list| list.uses(name).next().is_some())
    }

    /// The certificates of all binds, some more than once.
    pub fn listed(&self) -> impl Iterator<Item = &Arc<Identity>> {
        self.lists.iter().flat_map(|list| list.entries().map(|(_, entry)| &entry.identity))
    }

    pub fn list_names(&self) -> impl Iterator<Item = &str> {
        self.list_names.keys().map(|name| &**name)
    }

    pub fn list(&self, name: &str) -> Option<&List> {
        self.list_index(name).map(|index| &*self.lists[index])
    }

    pub fn bundle(&self, kind: BundleKind, name: &str) -> Option<&Arc<Bundle>> {
        self.bundles[kind as usize].get(name)
    }

    pub fn bundles(&self, kind: BundleKind) -> impl Iterator<Item = (&str, &Arc<Bundle>)> {
        self.bundles[kind as usize].iter().map(|(name, bundle)| (&**name, bundle))
    }

    /// In the order in which binds name their files.
    pub fn ticket_keys(&self) -> impl Iterator<Item = (&str, &TicketKeys)> {
        self.ticket_keys.iter().map(|(name, keys)| (&**name, keys))
    }

    pub(crate) fn list_index(&self, name: &str) -> Option<usize> {
        self.list_names.get(list_name(name)).copied()
    }

    pub(crate) fn add_list(&mut self, name: Option<&str>, list: List) -> usize {
        let index = self.lists.len();
        self.list_names.extend(name.map(|name| (Arc::from(list_name(name)), index)));
        self.lists.push_back(list.into());
        index
    }

    /// Adds a certificate, or replaces it wherever it is listed.
    pub(crate) fn put(&mut self, identity: Identity) -> Arc<Identity> {
        let identity = Arc::new(identity);
        if self.certificates.insert(identity.name.clone(), identity.clone()).is_some() {
            let uses = |index: &usize| self.lists[*index].uses(&identity.name).next().is_some();
            for index in (0..self.lists.len()).filter(uses).collect::<Vec<_>>() {
                Arc::make_mut(&mut self.lists[index]).replace(&identity);
            }
        }
        identity
    }

    /// The chain that `issuers-chain-path` has for a certificate.
    pub(crate) fn chain_of(&self, leaf: &Certificate) -> Option<&Chain> {
        let has_signed = |(_, chain): &&Chain| {
            Certificate::parse(&chain[0]).is_some_and(|first| signature::is_signed_by(leaf, &first))
        };
        match &self.chains.get(leaf.x509.issuer().as_raw())?[..] {
            [only] => Some(only),
            several => several.iter().find(has_signed),
        }
    }

    /// The staple that the same certificate has had, or else `new`.
    pub(crate) fn staple(&self, name: &str, new: Staple) -> Arc<Staple> {
        let present = self.certificate(name).and_then(|identity| identity.staple.as_ref());
        let known = present.filter(|own| own.id == new.id).or(self.earlier_staples.get(&new.id));
        known.cloned().unwrap_or_else(|| new.into())
    }
}

/// A folder is the same with a slash behind it.
pub fn list_name(name: &str) -> &str {
    Some(name.trim_end_matches('/')).filter(|rest| !rest.is_empty()).unwrap_or(name)
}

/// An error as one line, for a command.
pub(crate) fn explain(invalid: Invalid) -> String {
    match invalid.help {
        Some(help) => format!("{}; {help}", invalid.message),
        None => invalid.message,
    }
}
