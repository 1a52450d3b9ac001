//! Reading the files that a configuration names into a store. Each is read once.

mod certificates;
mod lists;
pub(crate) mod pem;
mod trust;

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use base64::Engine;
use ringway_config::{Environment, GlobalTls, Invalid, Problems, TlsFile};

pub(crate) use lists::Listed;

use crate::store::{Store, TicketKeys};

/// How many keys of a `tls-ticket-keys` file count.
const TICKET_KEYS: usize = 3;

/// A store while it is filled or changed.
pub(crate) struct Files<'a> {
    pub global: &'a GlobalTls,
    /// `None` for a command, which may name only what the store has.
    host: Option<&'a dyn Environment>,
    pub problems: &'a mut Problems,
    pub store: &'a mut Store,
    /// The store before a reload.
    pub previous: Option<&'a Store>,
    /// The certificates that binds have named so far.
    taken: HashSet<Arc<str>>,
}

impl<'a> Files<'a> {
    pub fn new(
        global: &'a GlobalTls,
        host: Option<&'a dyn Environment>,
        store: &'a mut Store,
        problems: &'a mut Problems,
    ) -> Self {
        Self { global, host, problems, store, previous: None, taken: HashSet::new() }
    }

    pub fn ticket_keys(&mut self, path: &Path) -> Result<TicketKeys, Invalid> {
        let name = path.to_string_lossy();
        if let Some((_, known)) = self.store.ticket_keys().find(|(own, _)| *own == name) {
            return Ok(known.clone());
        }
        let keys = parse_ticket_keys(path, &pem::text(self.host(path)?, path)?)?;
        self.store.ticket_keys.push_back((name.into(), keys.clone()));
        Ok(keys)
    }

    /// Where to read `path` from.
    fn host(&self, path: &Path) -> Result<&'a dyn Environment, Invalid> {
        self.host.ok_or_else(|| {
            Invalid::new(format!("unable to load {}: commands read no file", path.display()))
                .help("put it in the store with `new ssl`, `set ssl` and `commit ssl`")
        })
    }
}

pub(crate) fn is_named(file: &Option<TlsFile>, name: &str) -> bool {
    file.as_ref().is_some_and(|file| file.path.as_os_str() == name)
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
pub(crate) fn parse_ticket_keys(path: &Path, text: &str) -> Result<TicketKeys, Invalid> {
    const HOW: &str = "make each line with `openssl rand 80 | openssl base64 -A`";
    let mut keys: Vec<Vec<u8>> = Vec::new();
    for (index, line) in text.lines().map(str::trim).enumerate() {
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
    Ok(keys.split_off(older).into())
}
