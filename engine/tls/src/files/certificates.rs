//! Reading one certificate, and the files that go with it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use ringway_config::{CertificateSource, Environment, GlobalTls, Invalid, KeyKind, TlsFile};

use super::{Files, list, pem};
use crate::identity::Material;
use crate::{Certificate, Identity, OcspResponse, issue, now};

impl Files<'_> {
    /// The certificate of this name, which is read if the store lacks it.
    pub fn identity(&mut self, source: &CertificateSource) -> Result<Arc<Identity>, Invalid> {
        match self.store.certificate(&source.name) {
            Some(known) => Ok(known.clone()),
            None if source.name.starts_with('@') && !source.is_declared => {
                let names = self.store.certificates().map(|own| &*own.name);
                Err(Invalid::new(format!("no `crt-store` has `{}`", source.name))
                    .help("a name is `@STORE/ALIAS`, or `@/ALIAS` if the store has none")
                    .suggest(&source.name, names.filter(|name| name.starts_with('@'))))
            }
            None => self.read_identity(source).map(|identity| self.store.put(identity)),
        }
    }

    /// The same for a handshake, which takes a private key.
    pub fn keyed_identity(&mut self, source: &CertificateSource) -> Result<Arc<Identity>, Invalid> {
        Some(self.identity(source)?).filter(|own| own.private_key().is_some()).ok_or_else(|| {
            Invalid::new(format!("there is no private key for {}", source.name))
                .help("without one, it can only verify tokens")
        })
    }

    /// The same for a bind, which must agree with the certificate's other uses.
    pub fn listed_identity(&mut self, asked: &CertificateSource) -> Result<Arc<Identity>, Invalid> {
        let known = self.keyed_identity(asked)?;
        let own = &known.source;
        let clash = |option: &str| {
            let name = &asked.name;
            Err(Invalid::new(format!(
                "{name} is used elsewhere with a different parameter '{option}'"
            ))
            .help("say it once, in a `crt-store`"))
        };
        for (option, differs) in [
            ("key", asked.key.is_some() && asked.key != own.key),
            ("ocsp", asked.ocsp.is_some() && asked.ocsp != own.ocsp),
            ("issuer", asked.issuer.is_some() && asked.issuer != own.issuer),
            ("jwt", asked.jwt && !own.jwt),
            ("acme", asked.acme.is_some() && asked.acme != own.acme),
            ("domains", !asked.domains.is_empty() && asked.domains != own.domains),
            ("ips", !asked.ips.is_empty() && asked.ips != own.ips),
        ] {
            if differs {
                return clash(option);
            }
        }
        let wanted = asked.ocsp_update.unwrap_or(self.global.ocsp.is_default);
        if wanted == known.wants_updates(self.global)
            || (own.is_declared && asked.ocsp_update.is_none())
        {
            return Ok(known);
        } else if own.is_declared
            || self.taken.contains(&known.name)
            || self.store.is_listed(&own.name)
        {
            return clash("ocsp-update");
        }
        let mut identity = Identity::clone(&known);
        Arc::make_mut(&mut identity.source).ocsp_update = asked.ocsp_update;
        Ok(self.store.put(identity))
    }

    /// Reads a certificate without putting it in the store.
    pub fn read_identity(&mut self, source: &CertificateSource) -> Result<Identity, Invalid> {
        let (host, global, path) = (self.host(&source.crt)?, self.global, &source.crt);
        let kind = source.dummy.or(source.acme.as_ref().map(|_| KeyKind::Ecdsa(256)));
        if let Some(kind) = kind.filter(|_| !host.exists(path)) {
            return self.placeholder(source, kind);
        }
        // Only a plain name has files beside it.
        let beside = |named: &Option<PathBuf>, extension, is_wanted: bool| {
            let found =
                (is_wanted && !source.is_declared).then(|| companion(path, extension, global));
            named.clone().or(found.filter(|path| host.exists(path)))
        };
        let mut material = read_material(host, path)?;
        if let Some(path) = beside(&source.key, "key", global.load_keys && material.key.is_none()) {
            let Material { key, key_place, .. } = read_material(host, &path)?;
            (material.key, material.key_place) = (key, key_place);
        }
        if material.key.is_none() && !material.chain.is_empty() && !source.jwt {
            let help = match global.load_keys && !source.is_declared {
                true => format!("put it in {}", companion(path, "key", global).display()),
                false => "name it with `key`".to_owned(),
            };
            let invalid = Invalid::new(format!("there is no private key for {}", path.display()));
            return Err(invalid.help(format!("append it to that file, or {help}")));
        }
        let lacks_issuer = global.load_issuers && material.chain.len() == 1;
        if let Some(path) = beside(&source.issuer, "issuer", lacks_issuer) {
            let lacks = || Invalid::new(format!("{} holds no certificate", path.display()));
            let first = read_material(host, &path)?.chain.into_iter().next();
            material.issuer = Some(first.ok_or_else(lacks)?);
        }
        let mut identity = Identity::new(source.clone().into(), material, global, self.store)?;
        let mut doubts = Vec::new();
        if let Some(path) = beside(&source.ocsp, "ocsp", global.load_ocsp) {
            doubts.extend(read_response(host, &path, &mut identity)?);
        }
        if let Some(path) = beside(&None, "sctl", global.load_timestamps) {
            doubts.push(format!("{} is not sent: Ringway has no such extension", path.display()));
        }
        doubts.extend(doubt(&identity, global));
        doubts
            .into_iter()
            .for_each(|text| self.problems.warn(Invalid::new(text).at(source.span.0)));
        Ok(identity)
    }

    fn placeholder(&self, source: &CertificateSource, kind: KeyKind) -> Result<Identity, Invalid> {
        let earlier = self.previous.and_then(|store| store.certificate(&source.name));
        if let Some(same) = earlier.filter(|own| own.is_placeholder && *own.source == *source) {
            return Ok(Identity::clone(same));
        }
        let host = self.host(&source.crt)?;
        let kept = source.key.as_ref().filter(|path| host.exists(path));
        let kept = kept.map(|path| read_material(host, path)).transpose()?.and_then(|own| own.key);
        if let Some(issued) = self.issued_earlier(source).filter(|_| kept.is_none()) {
            let (name, source) = (source.name.as_str().into(), source.clone().into());
            return Ok(Identity { name, source, is_placeholder: true, ..issued.clone() });
        }
        let has_made_key = kept.is_none();
        let failed = || Invalid::new(format!("cannot make a certificate for {}", source.name));
        let key = kept.or_else(|| issue::new_key(kind));
        let material = key.and_then(|key| issue::stand_in(source, key)).ok_or_else(failed)?;
        let identity = Identity::new(source.clone().into(), material, self.global, self.store)?;
        Ok(Identity { is_placeholder: true, has_made_key, ..identity })
    }

    /// What ACME had issued for some of these names before a reload. It serves on until the next comes.
    fn issued_earlier(&self, source: &CertificateSource) -> Option<&Identity> {
        let shared = |own: &Identity| {
            own.hosts.iter().filter(|&host| source.domains.iter().any(|it| **it == **host)).count()
        };
        let all = self.previous.filter(|_| source.acme.is_some())?.certificates();
        let issued = all.map(|own| &**own).filter(|own| {
            own.source.acme.is_some()
                && own.not_after > now()
                && shared(own) > 0
                && Certificate::parse(own.der()).is_some_and(|leaf| !leaf.is_self_issued())
        });
        issued.max_by_key(|own| shared(own))
    }

    /// Reads a folder of `issuers-chain-path`.
    pub fn chains(&mut self, folder: &TlsFile) -> Result<(), Invalid> {
        let host = self.host(&folder.path)?;
        for path in list(host, &folder.path, |_| true)? {
            let chain = read_material(host, &path)?.chain;
            let Some(first) = chain.first().and_then(|der| Certificate::parse(der)) else {
                let doubt = Invalid::new(format!("{} holds no certificate", path.display()));
                self.problems.warn(doubt.at(folder.span));
                continue;
            };
            let subject = first.x509.subject().as_raw().into();
            let known = Arc::make_mut(&mut self.store.chains).entry(subject).or_default();
            known.push((path.display().to_string().into(), chain));
        }
        Ok(())
    }
}

fn read_material(host: &dyn Environment, path: &Path) -> Result<Material, Invalid> {
    Material::of(path, pem::read(host, path)?)
}

/// Staples a file's response, unless a newer one is known. Says why if it does not verify.
fn read_response(
    host: &dyn Environment,
    path: &Path,
    identity: &mut Identity,
) -> Result<Option<String>, Invalid> {
    let unreadable = |error| Invalid::new(format!("cannot read {}: {error}", path.display()));
    let der = host.read(path, OcspResponse::MAX_BYTES).map_err(unreadable)?;
    let Some(staple) = identity.staple.clone() else {
        return Err(Invalid::new(format!("{} needs the certificate's issuer", path.display()))
            .help("add it to the chain, or put it in an `.issuer` file"));
    };
    match identity.verify_ocsp(&der) {
        Err(_) if der.is_empty() => {}
        Err(cause) => return Ok(Some(format!("{} is not stapled: {cause}", path.display()))),
        Ok(new) if staple.response().is_some_and(|old| old.this_update >= new.this_update) => {}
        Ok(new) => identity.staple = Some(staple.with(new).into()),
    }
    Ok(None)
}

fn doubt(identity: &Identity, global: &GlobalTls) -> Option<String> {
    let path = identity.source.crt.display();
    if identity.not_after < now() && identity.source.acme.is_none() {
        Some(format!("the certificate in {path} has expired"))
    } else if identity.not_before > now() {
        Some(format!("the certificate in {path} is not yet valid"))
    } else if identity.wants_updates(global) && identity.staple.is_none() {
        let text = format!("{path} gets no OCSP response: its issuer is not known");
        identity.responder().map(|_| text)
    } else {
        None
    }
}

/// The file beside `path` that has the further `extension`.
fn companion(path: &Path, extension: &str, global: &GlobalTls) -> PathBuf {
    if global.replace_extension && path.extension().is_some_and(|own| own == "crt") {
        return path.with_extension(extension);
    }
    let mut name = path.as_os_str().to_owned();
    name.push(format!(".{extension}"));
    name.into()
}
