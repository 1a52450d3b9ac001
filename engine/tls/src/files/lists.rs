//! Reading what a bind names into lists.

use std::path::PathBuf;
use std::sync::Arc;

use ringway_config::{
    BindCertificates, BindTls, CertificateSource, CertificateUse, Frontend, Invalid, TlsBases,
    TlsFile,
};

use super::{Files, list, pem};
use crate::{Entry, Identity, List};

/// The index of a list in the store, and whether all its certificates are defaults.
pub(crate) type Listed = (usize, bool);

impl Files<'_> {
    /// The lists of a bind, in order. Every file that is wrong is reported.
    pub fn lists(&mut self, frontend: &Frontend, settings: &BindTls) -> Vec<Listed> {
        let (mut lists, mut run) = (Vec::new(), None::<List>);
        for named in &settings.certificates {
            let is_default = matches!(named, BindCertificates::Default(_));
            let index = match named {
                BindCertificates::List(file, bases) => self.crt_list(file, bases),
                BindCertificates::Plain(file) | BindCertificates::Default(file) => {
                    if !self.is_folder(file) {
                        let is_first = lists.is_empty() && run.is_none();
                        for identity in self.bundle_of(&CertificateSource::of(file), None) {
                            let entry = Entry::plain(identity, is_default || is_first);
                            run.get_or_insert_default().push(entry);
                        }
                        continue;
                    }
                    self.folder(file)
                }
            };
            lists.extend(run.take().map(|run| (self.store.add_list(None, run), false)));
            lists.push((index, is_default));
        }
        lists.extend(run.map(|run| (self.store.add_list(None, run), false)));
        if let Some(bases) = &frontend.certificate_bases {
            let index = self.named_list(&format!("@{}", frontend.name), bases, |files, list| {
                for (line, number) in frontend.certificates.iter().zip(1..) {
                    files.add_line(list, number, line, None);
                }
            });
            lists.push((index, false));
        }
        lists
    }

    fn is_folder(&self, file: &TlsFile) -> bool {
        let is_stored = self.store.certificate(&file.path.to_string_lossy()).is_some();
        !is_stored && self.host.is_some_and(|host| host.is_folder(&file.path))
    }

    fn named_list(
        &mut self,
        name: &str,
        bases: &TlsBases,
        fill: impl FnOnce(&mut Self, &mut List),
    ) -> usize {
        self.store.list_index(name).unwrap_or_else(|| {
            let mut list = List::new(bases.clone());
            fill(self, &mut list);
            self.store.add_list(Some(name), list)
        })
    }

    fn folder(&mut self, folder: &TlsFile) -> usize {
        let bases = TlsBases { crt: folder.path.clone(), ..TlsBases::default() };
        self.named_list(&folder.path.to_string_lossy(), &bases, |files, entries| {
            let wanted = |extension: &str| !["key", "issuer", "ocsp", "sctl"].contains(&extension);
            let paths = files.host(&folder.path).and_then(|host| list(host, &folder.path, wanted));
            let paths = files.problems.check(paths.map_err(|invalid| invalid.at(folder.span)));
            for path in paths.into_iter().flatten() {
                let source = CertificateSource::of(&TlsFile { path, span: folder.span });
                if let Some(identity) = files.take(&source, None) {
                    entries.push(Entry::plain(identity, false));
                }
            }
        })
    }

    fn crt_list(&mut self, file: &TlsFile, bases: &TlsBases) -> usize {
        self.named_list(&file.path.to_string_lossy(), bases, |files, list| {
            let text = files.host(&file.path).and_then(|host| pem::text(host, &file.path));
            let text = files.problems.check(text.map_err(|invalid| invalid.at(file.span)));
            for (line, number) in text.unwrap_or_default().lines().zip(1..) {
                let place = format!("{}:{number}", file.path.display());
                match CertificateUse::parse(line, bases, &|_| false, file.span) {
                    Ok(None) => {}
                    Ok(Some(line)) => files.add_line(list, number, &line, Some(&place)),
                    Err(invalid) => files.problems.error(at(Some(&place), invalid).at(file.span)),
                }
            }
        })
    }

    fn add_line(
        &mut self,
        list: &mut List,
        number: u32,
        line: &CertificateUse,
        place: Option<&str>,
    ) {
        for (identity, part) in self.bundle_of(&line.source, place).into_iter().zip(0..) {
            list.insert((number, part), Entry::of(identity, line));
        }
    }

    /// One certificate, or those that a missing one stands for.
    fn bundle_of(&mut self, source: &CertificateSource, place: Option<&str>) -> Vec<Arc<Identity>> {
        let is_there = |path: &PathBuf| {
            self.store.certificate(&path.to_string_lossy()).is_some()
                || self.host.is_some_and(|host| host.exists(path))
        };
        let parts = ["ecdsa", "rsa"].map(|kind| format!("{}.{kind}", source.name));
        let parts =
            parts.map(|name| CertificateSource { crt: (&name).into(), name, ..source.clone() });
        let is_bundle = self.global.load_bundles && !is_there(&source.crt);
        let mut all: Vec<_> =
            parts.iter().filter(|part| is_bundle && is_there(&part.crt)).collect();
        all.extend(all.is_empty().then_some(source));
        all.into_iter().filter_map(|source| self.take(source, place)).collect()
    }

    fn take(&mut self, source: &CertificateSource, place: Option<&str>) -> Option<Arc<Identity>> {
        let identity = self.listed_identity(source).map_err(|invalid| at(place, invalid));
        let identity =
            self.problems.check(identity.map_err(|invalid| invalid.at(source.span.0)))?;
        self.taken.insert(identity.name.clone());
        Some(identity)
    }
}

fn at(place: Option<&str>, invalid: Invalid) -> Invalid {
    match place {
        Some(place) => Invalid { message: format!("{place}: {}", invalid.message), ..invalid },
        None => invalid,
    }
}
