//! The files that a configuration names. Each is read once, however many lines name it.

mod identity;
mod pem;

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use base64::Engine;
use ringway_config::{Environment, FileKind, GlobalTls, Invalid, Problem, Problems, TlsFile};

pub use identity::Identity;

use crate::Certificate;
use crate::verify::{Crl, Trust};

/// Where the usual distributions keep their trusted authorities.
const SYSTEM_FOLDERS: [&str; 2] = ["/etc/ssl/certs", "/etc/pki/tls/certs"];
/// How many keys of a `tls-ticket-keys` file count.
const TICKET_KEYS: usize = 3;

/// The files of one load.
pub(crate) struct Files<'a> {
    pub global: &'a GlobalTls,
    pub host: &'a dyn Environment,
    pub problems: &'a mut Problems,
    identities: HashMap<PathBuf, Arc<Identity>>,
    trusts: HashMap<[Option<TlsFile>; 3], Arc<Trust>>,
}

impl<'a> Files<'a> {
    pub fn new(
        global: &'a GlobalTls,
        host: &'a dyn Environment,
        problems: &'a mut Problems,
    ) -> Self {
        Self { global, host, problems, identities: HashMap::new(), trusts: HashMap::new() }
    }

    /// The one certificate in a file.
    pub fn identity(&mut self, path: &Path) -> Result<Arc<Identity>, Invalid> {
        if let Some(known) = self.identities.get(path) {
            return Ok(known.clone());
        }
        let identity = Arc::new(Identity::read(self.host, path, self.global)?);
        self.identities.insert(path.to_owned(), identity.clone());
        Ok(identity)
    }

    /// What a bind's `crt` stands for, and how many of those come first on equal terms. Every
    /// file that is wrong is reported.
    pub fn identities(&mut self, file: &TlsFile) -> Option<(Vec<Arc<Identity>>, usize)> {
        let bundle = ["ecdsa", "rsa"].map(|kind| format!("{}.{kind}", file.path.display()).into());
        let bundle = bundle.into_iter().filter(|path: &PathBuf| self.host.exists(path));
        let (paths, firsts) = match self.host.kind(&file.path) {
            Ok(FileKind::Folder) => {
                let wanted =
                    |extension: &str| !["key", "issuer", "ocsp", "sctl"].contains(&extension);
                let listed =
                    list(self.host, &file.path, wanted).map_err(|invalid| invalid.at(file.span));
                (self.problems.check(listed)?, 1)
            }
            Err(_) if self.global.load_bundles && bundle.clone().next().is_some() => {
                (bundle.collect(), 2)
            }
            _ => (vec![file.path.clone()], 1),
        };
        let mut identities = Vec::new();
        for path in &paths {
            let is_new = !self.identities.contains_key(path);
            let identity = self.identity(path).map_err(|invalid| invalid.at(file.span));
            let Some(identity) = self.problems.check(identity) else { continue };
            if is_new && let Some(doubt) = self.doubt(path, &identity) {
                self.problems.warn(Invalid::new(doubt).at(file.span));
            }
            identities.push(identity);
        }
        (identities.len() == paths.len()).then_some((identities, firsts))
    }

    fn doubt(&self, path: &Path, identity: &Identity) -> Option<String> {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs() as i64;
        if identity.not_after < now {
            return Some(format!("the certificate in {} has expired", path.display()));
        }
        let response = identity::companion(path, "ocsp", self.global);
        (self.global.load_ocsp && self.host.exists(&response))
            .then(|| format!("{} is not stapled: Ringway has no OCSP", response.display()))
    }

    /// The authorities of `named` and `unnamed`, with the revocation lists of `crl`.
    pub fn trust(
        &mut self,
        named: &Option<TlsFile>,
        unnamed: &Option<TlsFile>,
        crl: &Option<TlsFile>,
    ) -> Result<Arc<Trust>, Problem> {
        let key = [named.clone(), unnamed.clone(), crl.clone()];
        if let Some(known) = self.trusts.get(&key) {
            return Ok(known.clone());
        }
        let mut trust = Trust::default();
        for (position, file) in key.iter().enumerate() {
            let Some(file) = file else { continue };
            let wanted = [Wanted::NamedAuthorities, Wanted::Authorities, Wanted::Lists][position];
            self.fill(&mut trust, &file.path, wanted, crl.is_some())
                .map_err(|invalid| invalid.at(file.span))?;
        }
        Ok(self.trusts.entry(key).or_insert(Arc::new(trust)).clone())
    }

    fn fill(
        &self,
        trust: &mut Trust,
        source: &Path,
        wanted: Wanted,
        checks_revocation: bool,
    ) -> Result<(), Invalid> {
        let (mut authorities, mut lists) = (0, 0);
        let is_system = source == Path::new(TlsFile::SYSTEM_CA);
        for path in self.trust_files(source, is_system)? {
            let blocks = match pem::read(self.host, &path) {
                // The host's folder is not the operator's to mend, and less trust is safe.
                Err(_) if is_system => continue,
                blocks => blocks?,
            };
            for block in blocks {
                let wrong = |message: &str| pem::at(&path, block.line, message);
                if block.is_certificate() && wanted != Wanted::Lists {
                    match Certificate::parse(&block.der) {
                        Some(own) => trust.add_authority(&own, wanted == Wanted::NamedAuthorities),
                        None if is_system => continue,
                        None => return Err(wrong("this certificate cannot be parsed")),
                    }
                    authorities += 1;
                } else if block.label == "X509 CRL" && checks_revocation {
                    trust.add_list(Crl::parse(&block.der).map_err(wrong)?, &block.der);
                    lists += 1;
                }
            }
        }
        let lacks = |what| Err(Invalid::new(format!("{} holds no {what}", source.display())));
        match wanted {
            Wanted::Lists if lists == 0 => lacks("revocation list"),
            Wanted::Authorities | Wanted::NamedAuthorities if authorities == 0 => {
                lacks("certificate")
            }
            _ => Ok(()),
        }
    }

    fn trust_files(&self, source: &Path, is_system: bool) -> Result<Vec<PathBuf>, Invalid> {
        let is_pem = |extension: &str| ["pem", "crt", "cer", "crl"].contains(&extension);
        if !is_system {
            return if self.host.is_folder(source) {
                list(self.host, source, is_pem)
            } else {
                Ok(vec![source.into()])
            };
        }
        let folders: Vec<_> = match &self.global.system_ca {
            Some(folders) => folders.split(':').filter(|folder| !folder.is_empty()).collect(),
            None => SYSTEM_FOLDERS
                .into_iter()
                .filter(|name| self.host.is_folder(name.as_ref()))
                .collect(),
        };
        // `openssl rehash` names its links `HASH.0`.
        let wanted = |extension: &str| is_pem(extension) || extension.parse::<u8>().is_ok();
        let lists = folders.iter().map(|folder| list(self.host, Path::new(folder), wanted));
        Ok(lists.collect::<Result<Vec<_>, _>>()?.concat())
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Wanted {
    /// Clients are told their names.
    NamedAuthorities,
    Authorities,
    Lists,
}

/// The visible files of a folder whose extensions are wanted, in the order of their names.
fn list(
    host: &dyn Environment,
    folder: &Path,
    wanted: impl Fn(&str) -> bool,
) -> Result<Vec<PathBuf>, Invalid> {
    let unreadable = |error| Invalid::new(format!("cannot read {}: {error}", folder.display()));
    let mut paths = host.list(folder).map_err(unreadable)?;
    paths.retain(|path| {
        let is_hidden = path.file_name().unwrap_or_default().as_encoded_bytes().starts_with(b".");
        let extension = path.extension().unwrap_or_default().to_string_lossy();
        !is_hidden && wanted(&extension) && !host.is_folder(path)
    });
    Ok(paths)
}

/// The last three keys of a `tls-ticket-keys` file, each of 48 or 80 bytes.
pub(crate) fn ticket_keys(host: &dyn Environment, path: &Path) -> Result<Vec<Vec<u8>>, Invalid> {
    const HOW: &str = "make each line with `openssl rand 80 | openssl base64 -A`";
    let mut keys: Vec<Vec<u8>> = Vec::new();
    for (index, line) in pem::text(host, path)?.lines().map(str::trim).enumerate() {
        let wrong = |message: &str| Err(pem::at(path, index + 1, message).help(HOW));
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let Ok(key) = pem::BASE64.decode(line) else {
            return wrong("this key is not valid Base64");
        };
        if key.len() != 48 && key.len() != 80 {
            return wrong(&format!("a key has 48 or 80 bytes, but this has {}", key.len()));
        }
        if keys.first().is_some_and(|first| first.len() != key.len()) {
            return wrong("this key is not as long as the first");
        }
        keys.push(key);
    }
    let Some(older) = keys.len().checked_sub(TICKET_KEYS) else {
        let (path, count) = (path.display(), keys.len());
        let message = format!("{path} has {count} ticket key(s), but needs {TICKET_KEYS}");
        return Err(Invalid::new(message).help(HOW));
    };
    Ok(keys.split_off(older))
}
