//! Reading authorities and revocation lists.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use ringway_config::{Environment, Invalid, Problem, TlsFile};

use super::{Files, list, pem};
use crate::verify::{Crl, Trust};
use crate::{Bundle, BundleKind, Certificate};

/// Where the usual distributions keep their trusted authorities.
const SYSTEM_FOLDERS: [&str; 2] = ["/etc/ssl/certs", "/etc/pki/tls/certs"];

impl Files<'_> {
    /// The authorities of `named` and `unnamed`, with the revocation lists of `crl`.
    pub fn trust(
        &mut self,
        named: &Option<TlsFile>,
        unnamed: &Option<TlsFile>,
        crl: &Option<TlsFile>,
    ) -> Result<Arc<Trust>, Problem> {
        let key = [named.clone(), unnamed.clone(), crl.clone()];
        if let Some(known) = self.store.trusts.get(&key) {
            return Ok(known.clone());
        }
        let mut trust = Trust::default();
        for (position, file) in key.iter().enumerate() {
            let Some(file) = file else { continue };
            let kind = if position == 2 { BundleKind::CrlFile } else { BundleKind::CaFile };
            let bundle = self.bundle(kind, &file.path).map_err(|invalid| invalid.at(file.span))?;
            for own in bundle.certificates.iter().filter_map(|der| Certificate::parse(der)) {
                trust.add_authority(&own, position == 0);
            }
            for der in bundle.lists.iter().filter(|_| crl.is_some()) {
                let wrong = |cause| Invalid::new(format!("{}: {cause}", file.path.display()));
                trust.add_list(Crl::parse(der).map_err(|cause| wrong(cause).at(file.span))?, der);
            }
        }
        Ok(self.store.trusts.entry(key).or_insert(Arc::new(trust)).clone())
    }

    fn bundle(&mut self, kind: BundleKind, source: &Path) -> Result<Arc<Bundle>, Invalid> {
        let name = source.to_string_lossy();
        if let Some(known) = self.store.bundle(kind, &name) {
            return Ok(known.clone());
        }
        let (host, mut bundle) = (self.host(source)?, Bundle::default());
        if name == TlsFile::SYSTEM_CA {
            // The host's folder is not the operator's to mend, and less trust is safe.
            for path in self.system_files(host)? {
                for block in pem::read(host, &path).unwrap_or_default() {
                    _ = bundle.add(kind, &path, vec![block]);
                }
            }
            bundle.certificates.sort();
            bundle.certificates.dedup();
        } else {
            let paths = host.is_folder(source).then(|| list(host, source, is_pem)).transpose()?;
            for path in paths.unwrap_or_else(|| vec![source.into()]) {
                bundle.add(kind, &path, pem::read(host, &path)?)?;
            }
        }
        bundle.require(kind, source)?;
        Ok(self.store.bundles[kind as usize].entry(name.into()).or_insert(bundle.into()).clone())
    }

    fn system_files(&self, host: &dyn Environment) -> Result<Vec<PathBuf>, Invalid> {
        let folders: Vec<_> = match &self.global.system_ca {
            Some(folders) => folders.split(':').filter(|folder| !folder.is_empty()).collect(),
            None => {
                SYSTEM_FOLDERS.into_iter().filter(|name| host.is_folder(name.as_ref())).collect()
            }
        };
        // `openssl rehash` names its links `HASH.0`.
        let wanted = |extension: &str| is_pem(extension) || extension.parse::<u8>().is_ok();
        let lists = folders.iter().map(|folder| list(host, Path::new(folder), wanted));
        Ok(lists.collect::<Result<Vec<_>, _>>()?.concat())
    }
}

fn is_pem(extension: &str) -> bool {
    ["pem", "crt", "cer", "crl"].contains(&extension)
}
