//! The `acme` sections, and the binds that stand for one.

use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;

use super::Assembly;
use crate::document::Section;
use crate::keyword::{Apply, Context};
use crate::problem::{Invalid, Problem};
use crate::{
    Acme, Anywhere, BindAcme, BindCertificates, CertificateSource, Challenge, Config, HttpUrl,
    TlsFile,
};

const LETS_ENCRYPT: &str = "https://acme-v02.api.letsencrypt.org/directory";
/// The most domains and addresses of one certificate.
const MAX_NAMES: usize = 100;

impl Assembly {
    pub(super) fn add_acme(&mut self, section: &Section, context: &mut Context<'_>) {
        let (name, span) = (&section.name.text, section.name.span);
        self.claim(&["section for ACME"], &section.name, context);
        let base = context.default_path.base(context.sources, span);
        let account_key = base.join(format!("{name}.account.key"));
        let mut own =
            Acme { name: name.clone(), span: Anywhere(span), account_key, ..Acme::default() };
        context.apply(&section.directives, |apply, args| match apply {
            Apply::Acme(effect) => Some(effect(&mut own, args)),
            _ => None,
        });
        if !section.directives.iter().any(|directive| directive.keyword.name == "directory") {
            let invalid = Invalid::new("this section needs a `directory`");
            context.problems.error(invalid.help(format!("such as {LETS_ENCRYPT}")).at(span));
        }
        if own.ready.is_some_and(|ready| ready != <_>::default()) && !own.challenge.is_dns() {
            let invalid =
                Invalid::new("`challenge-ready` is only for `dns-01` and `dns-persist-01`");
            context.problems.error(invalid.at(span));
        }
        Arc::make_mut(&mut self.config.acme).push(own.into());
    }
}

impl Config {
    pub fn find_acme(&self, name: &str) -> Option<&Arc<Acme>> {
        self.acme.iter().find(|section| section.name == name)
    }

    /// Whether a certificate can be ordered as its line says. A crt-list is read later than the sections.
    pub fn check_acme(&self, source: &CertificateSource) -> Result<(), Invalid> {
        let Some(name) = &source.acme else { return Ok(()) };
        let section = self.find_acme(name).ok_or_else(|| {
            Invalid::new(format!("there is no `acme` section named `{name}`"))
                .suggest(name, self.acme.iter().map(|section| section.name.as_str()))
        })?;
        let wildcard = source.domains.iter().find(|domain| domain.starts_with('*'));
        let message = match (section.challenge.is_dns(), wildcard, source.ips.first()) {
            (false, Some(domain), _) => {
                format!("`{domain}` is a wildcard, which needs a DNS challenge")
            }
            (true, _, Some(ip)) => format!("{ip} is an address, which no DNS challenge can prove"),
            _ if source.domains.len() + source.ips.len() > MAX_NAMES => {
                format!("a certificate may have at most {MAX_NAMES} names")
            }
            _ => return Ok(()),
        };
        Err(Invalid::new(message))
    }
}

/// Gives each bind that has `acme.domains` its certificate, and that its section.
pub(super) fn link(config: &mut Config, context: &mut Context<'_>) {
    let others = config.peers.iter().flat_map(|peers| &peers.frontend.binds);
    for tls in others.chain(&config.global.cli.sockets).flat_map(|bind| &bind.tls) {
        if tls.acme.is_some() {
            context
                .problems
                .error(Invalid::new("only a frontend's bind can use ACME").at(tls.span.0));
        }
    }
    for index in 0..config.frontends.len() {
        let frontend = config.frontends[index].clone();
        for (at, bind) in frontend.binds.iter().enumerate().filter(|_| !frontend.disabled) {
            let Some((tls, options)) =
                bind.tls.as_ref().and_then(|tls| Some((tls, tls.acme.as_ref()?)))
            else {
                continue;
            };
            let beside = || context.sources.folder(tls.span.0).join("acme");
            let folder = config.global.acme.folder.clone().unwrap_or_else(beside);
            let Some(file) = context.problems.check(declare(config, options, &folder, tls.span))
            else {
                continue;
            };
            let tls = Arc::make_mut(&mut config.frontends[index]).binds[at].tls.iter_mut();
            tls.for_each(|tls| tls.certificates.push(BindCertificates::Plain(file.clone())));
        }
    }
}

/// Puts the certificate in the store, and gives its name there.
fn declare(
    config: &mut Config,
    options: &BindAcme,
    folder: &Path,
    span: Anywhere,
) -> Result<TlsFile, Problem> {
    let wrong = |message: &str| Invalid::new(message).at(span.0);
    let first = options.domains.first().ok_or_else(|| wrong("this bind needs `acme.domains`"))?;
    let (ips, domains): (Vec<_>, Vec<_>) =
        options.domains.iter().cloned().partition(|name| name.parse::<IpAddr>().is_ok());
    let name = format!("@acme/{first}");
    let mut source = CertificateSource {
        span,
        name: name.clone(),
        acme: Some(options.section.clone().unwrap_or_else(|| format!("@{first}"))),
        domains,
        ips: ips.iter().filter_map(|ip| ip.parse().ok()).collect(),
        is_declared: true,
        ..CertificateSource::default()
    };
    // The host is an address or a DNS name, so it cannot lead out of the folder.
    let home = |url: &str| folder.join(HttpUrl::parse(url).as_ref().map_or("", HttpUrl::authority));
    let mut is_alike = true;
    if options.section.is_none() {
        let directory = options.directory.as_deref().unwrap_or(LETS_ENCRYPT);
        let own = Acme {
            name: format!("@{first}"),
            span,
            directory: directory.into(),
            account_key: home(directory).join("account.key"),
            contact: options.contact.clone(),
            challenge: Challenge::TlsAlpn,
            ..Acme::default()
        };
        match config.find_acme(&own.name) {
            Some(known) => is_alike = **known == own,
            None => Arc::make_mut(&mut config.acme).push(own.into()),
        }
    } else if options.contact.is_some() || options.directory.is_some() {
        return Err(wrong("with `acme.section`, the contact and the directory are that section's"));
    }
    config.check_acme(&source).map_err(|invalid| invalid.at(span.0))?;
    let section = source.acme.as_ref().and_then(|name| config.find_acme(name));
    let directory = section.map_or("", |section| &section.directory);
    source.crt = home(directory).join(format!("{}.pem", first.replace('*', "_")));
    let all = Arc::make_mut(&mut config.certificates);
    if !is_alike || **all.entry(name.clone()).or_insert_with(|| source.clone().into()) != source {
        return Err(wrong(&format!("`{name}` is declared elsewhere too, with other settings")));
    }
    Ok(TlsFile { path: name.into(), span: span.0 })
}
