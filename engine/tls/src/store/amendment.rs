//! What commands can change in a store.

use std::sync::Arc;

use aws_lc_rs::digest::{SHA256, digest};
use ringway_config::{CertificateSource, CertificateUse, Span, TlsFile};
use serde::{Deserialize, Serialize};

use super::{Bundle, BundleKind, Draft, Entry, Position, Store, explain, list, list_name};
use crate::Identity;
use crate::files::{self, Files};
use crate::x509::hex;

/// The most certificates, and the most files of each other kind, that commands may bring a store to,
/// and the most lines that they may bring a list to.
const MAX_OBJECTS: usize = 1_000_000;

/// One change. A new process reads the old one's, so variants and fields keep their names.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Amendment {
    /// `None` deletes.
    Certificate {
        name: String,
        draft: Option<Draft>,
    },
    Bundle {
        kind: BundleKind,
        name: String,
        pem: Option<String>,
    },
    Jwt {
        name: String,
        is_allowed: bool,
    },
    AddLine {
        list: String,
        line: String,
    },
    /// Of several entries with this [`Entry::text`], the one on line `number` or else the first.
    RemoveLine {
        list: String,
        certificate: String,
        text: String,
        number: u32,
    },
    /// In Base64, the oldest first.
    TicketKeys {
        name: String,
        keys: Vec<String>,
    },
}

impl Amendment {
    /// Whether it makes earlier changes of its subject void.
    pub fn replaces(&self) -> bool {
        !matches!(self, Self::AddLine { .. } | Self::RemoveLine { .. })
    }

    pub fn deletes(&self) -> bool {
        use Amendment::{Bundle, Certificate, RemoveLine};
        matches!(
            self,
            Certificate { draft: None, .. } | Bundle { pem: None, .. } | RemoveLine { .. }
        )
    }
}

impl Store {
    /// What `amendment` is about, and a summary of how that stands here: empty if it is absent.
    pub fn subject(&self, amendment: &Amendment) -> Result<(String, String), String> {
        let line = |list: &str, certificate: &str, text: &str| {
            let uses = self.list(list).into_iter().flat_map(|list| list.uses(certificate));
            let state = "+".repeat(uses.filter(|(_, entry)| entry.text() == text).count());
            (format!("crt-list {}: {certificate}{text}", list_name(list)), state)
        };
        Ok(match amendment {
            Amendment::Certificate { name, .. } => {
                let state = self.certificate(name).map(|own| match own.is_placeholder {
                    true => format!("no {}", own.source.crt.display()),
                    false => hex(&own.digest),
                });
                (format!("certificate {name}"), state.unwrap_or_default())
            }
            Amendment::Bundle { kind, name, .. } => {
                let state = self.bundle(*kind, name).map(|own| own.digest());
                (format!("{} {name}", kind.keyword()), state.unwrap_or_default())
            }
            Amendment::Jwt { name, .. } => {
                let is_allowed = self.certificate(name).is_some_and(|own| own.source.jwt);
                (format!("jwt {name}"), "+".repeat(is_allowed.into()))
            }
            Amendment::AddLine { list, line: text } => {
                let (_, parsed) = self.parse_line(list, text)?;
                line(list, &parsed.source.name, &list::text(&parsed.options, &parsed.filters))
            }
            Amendment::RemoveLine { list, certificate, text, .. } => line(list, certificate, text),
            Amendment::TicketKeys { name, .. } => {
                let keys = self.ticket_keys().find(|(own, _)| own == name);
                let state = keys.map(|(_, keys)| hex(digest(&SHA256, &keys.concat()).as_ref()));
                (format!("tls-ticket-keys {name}"), state.unwrap_or_default())
            }
        })
    }

    /// The name in the store of a certificate that a line of `list` calls `written`.
    pub fn resolve(&self, list: &str, written: &str) -> String {
        self.parse_line(list, written).map_or(written.into(), |(_, line)| line.source.name)
    }

    fn parse_line(&self, list: &str, text: &str) -> Result<(usize, CertificateUse), String> {
        let index = self.list_index(list).ok_or_else(|| no_list(list))?;
        let is_known = |name: &str| {
            self.certificate(name).is_some()
                || self.bundles.iter().any(|all| all.contains_key(name))
        };
        let line =
            CertificateUse::parse(text, &self.lists[index].bases, &is_known, Span::default());
        Ok((index, line.map_err(explain)?.ok_or("the line is empty")?))
    }

    /// The list and the entry that a [`Amendment::RemoveLine`] means.
    pub(crate) fn find_line(&self, amendment: &Amendment) -> Option<(usize, Position)> {
        let Amendment::RemoveLine { list, certificate, text, number } = amendment else {
            return None;
        };
        let index = self.list_index(list)?;
        let alike = self.lists[index].uses(certificate).filter(|(_, entry)| entry.text() == *text);
        Some((index, alike.min_by_key(|((line, _), _)| line != number)?.0))
    }
}

impl Files<'_> {
    /// The caller has made sure that what is deleted is not in use.
    pub(crate) fn amend(&mut self, amendment: &Amendment) -> Result<(), String> {
        let store = &mut *self.store;
        if store.bundles.iter().map(|all| all.len()).chain([store.certificates.len()]).max()
            >= Some(MAX_OBJECTS)
            && !amendment.deletes()
        {
            return Err(format!("the store holds at most {MAX_OBJECTS} files of a kind"));
        }
        match amendment {
            Amendment::Certificate { name, draft: None } => _ = store.certificates.remove(&**name),
            Amendment::Certificate { name, draft: Some(draft) } => {
                let file = TlsFile { path: name.into(), span: Span::default() };
                let source = store.certificate(name).map(|known| known.source.clone());
                let source = source.unwrap_or_else(|| CertificateSource::of(&file).into());
                let material = draft.material(name).map_err(explain)?;
                let has_key = store.certificate(name).is_some_and(|own| own.private_key.is_some());
                if has_key && material.key.is_none() {
                    return Err(format!("there is no private key for {name}"));
                }
                store.put(Identity::new(source, material, self.global, store).map_err(explain)?);
            }
            Amendment::Bundle { kind, name, pem } => {
                let (all, mut bundle) = (&mut store.bundles[*kind as usize], Bundle::default());
                all.remove(&**name);
                if let Some(pem) = pem {
                    bundle.add_text(*kind, name, pem)?;
                    all.insert(name.as_str().into(), bundle.into());
                }
                store.trusts.retain(|files, _| !files.iter().any(|own| files::is_named(own, name)));
            }
            Amendment::Jwt { name, is_allowed } => {
                let known = store.certificate(name).ok_or_else(|| no_certificate(name))?;
                let mut identity = Identity::clone(known);
                Arc::make_mut(&mut identity.source).jwt = *is_allowed;
                store.put(identity);
            }
            Amendment::AddLine { list, line } => {
                let (index, line) = store.parse_line(list, line)?;
                if store.lists[index].entry_count() >= MAX_OBJECTS {
                    return Err(format!("a list holds at most {MAX_OBJECTS} lines"));
                }
                let name = &line.source.name;
                store.certificate(name).ok_or_else(|| no_certificate(name))?;
                let identity = self.listed_identity(&line.source).map_err(explain)?;
                Arc::make_mut(&mut self.store.lists[index]).push(Entry::of(identity, &line));
            }
            Amendment::RemoveLine { .. } => {
                let (index, position) =
                    store.find_line(amendment).ok_or("there is no such line")?;
                Arc::make_mut(&mut store.lists[index]).remove(position);
            }
            Amendment::TicketKeys { name, keys } => {
                let keys = files::parse_ticket_keys(name.as_ref(), &keys.join("\n"));
                let known = store.ticket_keys.iter_mut().find(|(own, _)| **own == **name);
                known.ok_or("no bind has these keys")?.1 = keys.map_err(explain)?;
            }
        }
        Ok(())
    }
}

fn no_list(name: &str) -> String {
    format!("crt-list '{name}' does not exist!")
}

fn no_certificate(name: &str) -> String {
    format!("certificate '{name}' does not exist!")
}
