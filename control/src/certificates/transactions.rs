//! Certificates, authorities and revocation lists that commands have sent, but not committed.

use std::collections::{BTreeMap, BTreeSet};

use ringway_tls::{Bundle, BundleKind, Draft, Store};

/// The most open transactions, and the most names without content.
const MAX_OPEN: usize = 1024;
const MAX_BUNDLE_BYTES: usize = 64 << 20;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Certificate,
    Bundle(BundleKind),
}

#[derive(Clone)]
pub enum Pending {
    /// With any OCSP response.
    Certificate(Draft, Option<Vec<u8>>),
    Bundle(BundleKind, Bundle),
}

#[derive(Default)]
pub struct Transactions {
    /// Named by `new ssl`, and never committed.
    empty: BTreeSet<(Kind, String)>,
    open: BTreeMap<(Kind, String), Pending>,
}

impl Kind {
    pub fn is_stored(self, store: &Store, name: &str) -> bool {
        match self {
            Self::Certificate => store.certificate(name).is_some(),
            Self::Bundle(kind) => store.bundle(kind, name).is_some(),
        }
    }
}

impl Transactions {
    pub fn create(&mut self, kind: Kind, name: &str) -> Result<(), String> {
        if self.empty.len() == MAX_OPEN {
            return Err(format!("At most {MAX_OPEN} new files may wait for their content."));
        }
        self.empty.insert((kind, name.into()));
        Ok(())
    }

    pub fn is_empty_file(&self, kind: Kind, name: &str) -> bool {
        self.empty.contains(&(kind, name.into()))
    }

    /// Forgets that a name has no content, and says whether that was so.
    pub fn settle(&mut self, kind: Kind, name: &str) -> bool {
        self.empty.remove(&(kind, name.into()))
    }

    pub fn empty_files(&self, kind: Kind) -> impl Iterator<Item = &str> {
        self.empty.iter().filter(move |(own, _)| *own == kind).map(|(_, name)| &**name)
    }

    pub fn all(&self, kind: Kind) -> impl Iterator<Item = (&str, &Pending)> {
        let alike = self.open.iter().filter(move |((own, _), _)| *own == kind);
        alike.map(|((_, name), pending)| (&**name, pending))
    }

    pub fn get(&self, kind: Kind, name: &str) -> Option<&Pending> {
        self.open.get(&(kind, name.into()))
    }

    pub fn take(&mut self, kind: Kind, name: &str) -> Option<Pending> {
        self.open.remove(&(kind, name.into()))
    }

    /// Opens or replaces a transaction, and says whether it is new.
    pub fn put(&mut self, name: &str, pending: Pending) -> Result<bool, String> {
        let (kind, bytes) = match &pending {
            Pending::Certificate(..) => (Kind::Certificate, 0),
            Pending::Bundle(kind, Bundle { certificates, lists }) => {
                (Kind::Bundle(*kind), certificates.iter().chain(lists).map(Vec::len).sum())
            }
        };
        if bytes > MAX_BUNDLE_BYTES {
            return Err(format!("A transaction holds at most {} MiB.", MAX_BUNDLE_BYTES >> 20));
        } else if self.open.len() == MAX_OPEN && self.get(kind, name).is_none() {
            return Err(format!("At most {MAX_OPEN} transactions may be open."));
        }
        Ok(self.open.insert((kind, name.into()), pending).is_none())
    }
}
