//! The TLS of one `bind`: it reads each client's hello, and chooses the certificate to answer with.

mod exchange;
mod groups;
mod offer;
mod profile;
mod resumption;

use std::sync::Arc;

use ringway_config::{BindTls, CertificateSource, Frontend, Invalid, Problem, TlsOverrides};
use ringway_protocols::tls::ClientHello;
use rustls::{ServerConfig, SignatureAlgorithm};

pub(crate) use exchange::Exchange;
pub use offer::{Offer, TicketKey};
use profile::Profile;
pub(crate) use resumption::Resumption;

use crate::error::{Error, Reason};
use crate::files::{Files, Listed, is_named};
use crate::issue::Forge;
use crate::{Entry, Handshake, Identity, List, Position};

/// The most certificates that are looked at for one name.
const MAX_CANDIDATES: usize = 64;

/// Immutable, and shared by all cores.
#[derive(Clone, Debug)]
pub struct Acceptor {
    lists: Vec<(Listed, Arc<List>)>,
    /// The bind's own settings, and those of the certificates that change some.
    base: Arc<Profile>,
    profiles: imbl::HashMap<Arc<TlsOverrides>, Arc<Profile>>,
    forge: Option<Arc<Forge>>,
    /// Set if the configuration uses ACME.
    pub(crate) challenges: Option<Arc<crate::acme::Challenges>>,
    pub(crate) logs_keys: bool,
    pub(crate) keeps_hello: bool,
}

/// How one hello is to be answered.
pub(crate) struct Answer {
    pub config: ServerConfig,
    pub exchange: Arc<Exchange>,
    pub identity: Arc<Identity>,
}

impl Acceptor {
    /// Starts to wait for a client's hello.
    pub fn accept(self: &Arc<Self>) -> Handshake {
        Handshake::accepting(self.clone())
    }

    /// Each certificate, with whether it serves clients whose name no certificate has.
    pub fn entries(&self) -> impl Iterator<Item = (&Entry, bool)> {
        let all = self.lists.iter().flat_map(|((_, is_default), list)| {
            list.entries().map(move |(_, entry)| (entry, *is_default))
        });
        all.enumerate().map(|(index, (entry, is_default))| {
            let is_default = is_default || index == 0 || entry.names().any(|name| name == "*");
            (entry, is_default && !self.base.settings.strict_sni)
        })
    }

    /// `alpn` applies if the bind has none. Errors in certificates are recorded, not returned.
    pub(crate) fn load(
        (frontend, settings): (&Frontend, &BindTls),
        alpn: &[&str],
        resumption: &Arc<Resumption>,
        files: &mut Files,
    ) -> Result<Self, Problem> {
        let errors = |files: &Files| files.problems.errors.len() + files.problems.omitted;
        let (before, lists) = (errors(files), files.lists(frontend, settings));
        let lists: Vec<_> =
            lists.into_iter().map(|listed| (listed, files.store.lists[listed.0].clone())).collect();
        let is_empty = lists.iter().all(|(_, list)| list.entries().next().is_none());
        if is_empty && before == errors(files) && (!settings.strict_sni || settings.generates) {
            let invalid = match lists.is_empty() {
                true => Invalid::new("this bind has `ssl` but no certificate")
                    .help("name a PEM file or a folder with `crt`"),
                false => Invalid::new("the folders and lists of this bind hold no certificate")
                    .help("only a bind with `strict-sni` may have none"),
            };
            files.problems.error(invalid.at(settings.span.0));
        }
        let forge = settings.signer.as_ref().filter(|_| settings.generates).map(|file| {
            let authority = files.read_identity(&CertificateSource::of(file));
            let authority = authority.map_err(|invalid| invalid.at(file.span))?;
            if !crate::Certificate::parse(authority.der())
                .is_some_and(|own| own.x509.is_ca() || own.version() == 1)
            {
                let message =
                    format!("the certificate in {} is not an authority's", file.path.display());
                return Err(Invalid::new(message).at(file.span));
            }
            Ok(Arc::new(Forge::new(authority, files.global.generated_certificates)))
        });
        let mut settings = BindTls { certificates: Vec::new(), ..settings.clone() };
        settings.options.alpn.get_or_insert_with(|| alpn.iter().map(|&own| own.into()).collect());
        let mut acceptor = Self {
            lists,
            base: Arc::new(Profile::new(settings, resumption, files)?),
            profiles: <_>::default(),
            forge: forge.transpose()?,
            challenges: None,
            logs_keys: files.global.key_log,
            keeps_hello: files.global.capture_bytes > 0,
        };
        acceptor.make_profiles(files).map(|()| acceptor)
    }

    /// The same bind after a change of the store. `file` is a file of trust or of ticket keys that
    /// has changed.
    pub(crate) fn follow(
        self: &Arc<Self>,
        file: Option<&str>,
        files: &mut Files,
    ) -> Result<Arc<Self>, Problem> {
        let is_stale = file.is_some_and(|file| self.names(file));
        let now = |(index, _): &Listed| &files.store.lists[*index];
        if !is_stale && self.lists.iter().all(|(listed, list)| Arc::ptr_eq(list, now(listed))) {
            return Ok(self.clone());
        }
        let mut next = Self::clone(self);
        next.lists.iter_mut().for_each(|(listed, list)| *list = now(listed).clone());
        if is_stale {
            next.base =
                Profile::new(self.base.settings.clone(), &self.base.resumption, files)?.into();
            next.profiles.clear();
        }
        next.make_profiles(files).map(|()| next.into())
    }

    /// Whether any of its settings name this file.
    pub(crate) fn names(&self, file: &str) -> bool {
        self.profiles.values().chain([&self.base]).any(|profile| {
            let BindTls { options, ca_verify_file, ticket_keys, .. } = &profile.settings;
            let files = [&options.ca_file, &options.crl_file, ca_verify_file, ticket_keys];
            files.into_iter().any(|own| is_named(own, file))
        })
    }

    /// Whether this entry of a list is the one that the bind falls back on first.
    pub(crate) fn falls_back_on(&self, entry: (usize, Position)) -> bool {
        let first =
            |((index, _), list): &(Listed, Arc<List>)| Some((*index, list.entries().next()?.0));
        (!self.base.settings.strict_sni || self.forge.is_some())
            && self.lists.iter().find_map(first) == Some(entry)
    }

    fn make_profiles(&mut self, files: &mut Files) -> Result<(), Problem> {
        let known = std::mem::take(&mut self.profiles);
        for overrides in self.lists.iter().flat_map(|(_, list)| list.overrides()) {
            let profile = known.get(overrides).cloned().map(Ok).unwrap_or_else(|| {
                let mut settings = self.base.settings.clone();
                overrides.apply(&mut settings);
                Profile::new(settings, &self.base.resumption, files).map(Arc::new)
            });
            let profile = profile.map_err(|mut problem| {
                let mut all = self.lists.iter().flat_map(|(_, list)| list.entries());
                if let Some(((line, _), entry)) =
                    all.find(|(_, own)| own.overrides() == Some(overrides))
                {
                    let place = format!("line {line}, `{}{}`: ", entry.identity.name, entry.text());
                    problem.invalid.message.insert_str(0, &place);
                }
                problem
            })?;
            self.profiles.insert(overrides.clone(), profile);
        }
        Ok(())
    }

    pub(crate) fn answer(&self, hello: &ClientHello) -> Result<Answer, Error> {
        let (profile, identity) = self.choose_or_refuse(hello)?;
        profile.answer(hello, identity)
    }

    fn choose_or_refuse(
        &self,
        hello: &ClientHello,
    ) -> Result<(&Arc<Profile>, Arc<Identity>), Error> {
        self.choose(hello).ok_or_else(|| {
            Reason::UNKNOWN_NAME.because("no certificate has the name that the client asked for")
        })
    }

    fn profile(&self, entry: &Entry) -> &Arc<Profile> {
        entry.overrides().map_or(&self.base, |overrides| &self.profiles[overrides])
    }

    /// The first certificate that the client can verify. Failing that any, so that rustls can tell
    /// the client what it lacks.
    fn choose(&self, hello: &ClientHello) -> Option<(&Arc<Profile>, Arc<Identity>)> {
        let name = str::from_utf8(hello.server_name().unwrap_or_default()).unwrap_or_default();
        let name = name.trim_end_matches('.').to_ascii_lowercase();
        let [exact, wide] = self.named(&name);
        let (best, others) = if exact.is_empty() { (wide, Vec::new()) } else { (exact, wide) };
        let first = |entries: &[&'_ Entry], imposed| self.first_suitable(entries, imposed, hello);
        // A client must not get round a line's `verify` by asking for another kind of key.
        let imposed = best.iter().find_map(|entry| Some(&self.profiles[entry.overrides()?]));
        let is_real = |own: &(_, Arc<Identity>)| !own.1.is_placeholder;
        let (own, other) = (first(&best, None), || first(&others, imposed));
        let real = own.clone().filter(is_real).or_else(|| other().filter(is_real));
        if let Some(found) = real.or(own).or_else(other) {
            return Some(found);
        }
        let (defaults, is_strict) = (self.defaults(), self.base.settings.strict_sni);
        let default = first(&defaults, imposed);
        let forge = self.forge.as_ref().zip(default.as_ref()).filter(|_| best.is_empty());
        let made = forge.and_then(|(forge, (profile, model))| {
            Some((*profile, forge.certificate(&name, model)?))
        });
        let any = best.first().or(defaults.first().filter(|_| !is_strict));
        let any = any.map(|entry| (self.profile(entry), entry.identity.clone()));
        made.or(default.filter(|_| !is_strict)).or(any)
    }

    /// `imposed` replaces each entry's own settings.
    fn first_suitable<'a>(
        &'a self,
        entries: &[&Entry],
        imposed: Option<&'a Arc<Profile>>,
        hello: &ClientHello,
    ) -> Option<(&'a Arc<Profile>, Arc<Identity>)> {
        entries.iter().find_map(|entry| {
            let profile = imposed.unwrap_or_else(|| self.profile(entry));
            profile.suits(&entry.identity, hello).then(|| (profile, entry.identity.clone()))
        })
    }

    /// Those that have the name, and those that have a wildcard for it.
    fn named(&self, name: &str) -> [Vec<&Entry>; 2] {
        if name.is_empty() || name.starts_with(['*', '.']) {
            return Default::default();
        }
        let covers = |entry: &&Entry| {
            entry.excluded().binary_search_by(|own| own.as_str().cmp(name)).is_err()
        };
        let wide = name
            .find('.')
            .map(|dot| rank(self.listed_as(&format!("*{}", &name[dot..])).filter(covers)));
        [rank(self.listed_as(name)), wide.unwrap_or_default()]
    }

    /// The defaults, then the others of their names, for a client that can verify no default.
    fn defaults(&self) -> Vec<&Entry> {
        let first = self.lists.iter().find_map(|(_, list)| list.entries().next());
        let whole = self.lists.iter().filter(|((_, is_default), _)| *is_default);
        let whole = whole.flat_map(|(_, list)| list.entries());
        let implied = first.into_iter().chain(whole).map(|(_, entry)| entry);
        let mut found = rank(implied.chain(self.listed_as("*")));
        let names = found.iter().filter_map(|entry| entry.names().find(|&name| name != "*"));
        let twins = rank(names.flat_map(|name| self.listed_as(name)));
        found.extend(twins);
        found
    }

    fn listed_as<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a Entry> {
        self.lists.iter().flat_map(move |(_, list)| list.named(name))
    }
}

/// RSA comes after the others, and placeholders last.
fn rank<'a>(entries: impl Iterator<Item = &'a Entry>) -> Vec<&'a Entry> {
    let mut entries: Vec<_> = entries.take(MAX_CANDIDATES).collect();
    entries.sort_by_key(|Entry { identity, .. }| {
        (identity.is_placeholder, identity.certified.key.algorithm() == SignatureAlgorithm::RSA)
    });
    entries
}
