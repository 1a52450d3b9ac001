//! Commands that show certificates, authorities and revocation lists.

use ringway_config::AccessLevel::{Admin, Operator};
use ringway_rules::Program;
use ringway_tls::BundleKind::{CaFile, CrlFile};
use ringway_tls::{Bundle, BundleKind, Certificate, Draft, OcspResponse, revocation_details};

use super::{generation, no_certificate, store};
use crate::admin::commands::{Answer, Call, Command, Run};
use crate::admin::text::blocking;
use crate::certificates::{Kind, Pending};

pub const COMMANDS: &[Command] = &[
    Command {
        name: "show ssl cert",
        arguments: "[[*]<name>[.ocsp]]",
        level: Operator,
        help: "list the certificates, or show one or its transaction",
        run: Run::Later(|call| Box::pin(show(call, Kind::Certificate))),
    },
    Command {
        name: "show ssl ca-file",
        arguments: "[[*]<name>[:<index>]]",
        level: Operator,
        help: "list the CA files, or show one or its transaction",
        run: Run::Later(|call| Box::pin(show(call, Kind::Bundle(CaFile)))),
    },
    Command {
        name: "show ssl crl-file",
        arguments: "[[*]<name>[:<index>]]",
        level: Operator,
        help: "list the CRL files, or show one or its transaction",
        run: Run::Later(|call| Box::pin(show(call, Kind::Bundle(CrlFile)))),
    },
    Command {
        name: "dump ssl cert",
        arguments: "[*]<name>",
        level: Admin,
        help: "print a certificate with its key and its chain",
        run: Run::Now(dump),
    },
];

/// What a command's argument names.
struct Target {
    name: String,
    /// Set if it names a transaction.
    pending: Option<Pending>,
    is_empty_file: bool,
    /// Behind the name: an index, or `ocsp`.
    suffix: Option<String>,
}

impl Target {
    fn find(call: &Call, kind: Kind, word: &str) -> Option<Self> {
        let (store, all) = (store(call), call.session.running.certificates.transactions.borrow());
        let is_pending = word.starts_with('*');
        let whole = word.strip_prefix(['*', '\\']).unwrap_or(word);
        let split = match kind {
            Kind::Certificate => whole.strip_suffix(".ocsp").map(|name| (name, "ocsp")),
            Kind::Bundle(_) => whole.rsplit_once(':'),
        };
        let readings = [(whole, None)].into_iter().chain(split.map(|(name, it)| (name, Some(it))));
        readings.into_iter().find_map(|(name, suffix)| {
            let pending = all.get(kind, name).filter(|_| is_pending).cloned();
            let is_empty_file = !is_pending && all.is_empty_file(kind, name);
            (pending.is_some() || is_empty_file || (!is_pending && kind.is_stored(&store, name)))
                .then(|| Self {
                    name: name.into(),
                    pending,
                    is_empty_file,
                    suffix: suffix.map(Into::into),
                })
        })
    }

    fn heading(&self, program: &Program) -> String {
        let (mark, status) = match &self.pending {
            Some(_) => ("*", "Unused"),
            None if self.is_empty_file => ("", "Empty"),
            None if program.tls.is_used(program.config(), &self.name) => ("", "Used"),
            None => ("", "Unused"),
        };
        format!("Filename: {mark}{}\nStatus: {status}\n", self.name)
    }
}

async fn show(call: Call<'_>, kind: Kind) -> Answer {
    let word = match call.words[..] {
        [] => return list(&call, kind).await,
        [word] => word,
        _ => return Err(call.usage()),
    };
    let target = Target::find(&call, kind, word);
    let target =
        target.ok_or(format!("Can't display '{word}': there is no such file or transaction."))?;
    let program = generation(&call).program.clone();
    blocking(move || match kind {
        _ if target.is_empty_file => Ok(target.heading(&program)),
        Kind::Certificate => certificate(&program, &target),
        Kind::Bundle(kind) => bundle(&program, kind, &target),
    })
    .await
}

async fn list(call: &Call<'_>, kind: Kind) -> Answer {
    let line = move |name: &str, count: usize| match kind {
        Kind::Bundle(CaFile) => format!("{name} - {count} certificate(s)\n"),
        _ => format!("{name}\n"),
    };
    let (open, empty): (String, String) = {
        let transactions = call.session.running.certificates.transactions.borrow();
        let open = transactions.all(kind).map(|(name, pending)| match pending {
            Pending::Bundle(_, bundle) => line(&format!("*{name}"), bundle.certificates.len()),
            Pending::Certificate(..) => line(&format!("*{name}"), 0),
        });
        (open.collect(), transactions.empty_files(kind).map(|name| line(name, 0)).collect())
    };
    let store = store(call);
    blocking(move || {
        let stored: String = match kind {
            Kind::Certificate => store.certificates().map(|own| line(&own.name, 0)).collect(),
            Kind::Bundle(kind) => {
                store.bundles(kind).map(|(name, own)| line(name, own.certificates.len())).collect()
            }
        };
        let title = if open.is_empty() { "" } else { "# transaction\n" };
        Ok(format!("{title}{open}# filename\n{stored}{empty}"))
    })
    .await
}

fn certificate(program: &Program, target: &Target) -> Answer {
    let identity =
        program.tls.store().certificate(&target.name).filter(|_| target.pending.is_none());
    let staple = identity.and_then(|identity| identity.staple.as_ref());
    let stapled = staple.and_then(|staple| staple.response()).map(|own| own.der.clone());
    let (chain, response) = match &target.pending {
        Some(Pending::Certificate(draft, response)) => (draft.certificates(), response.clone()),
        _ => {
            (identity.iter().flat_map(|own| own.chain()).map(|der| der.to_vec()).collect(), stapled)
        }
    };
    if target.suffix.is_some() {
        return OcspResponse::text(&response.ok_or("This certificate has no OCSP response.")?);
    }
    let mut text = target.heading(program);
    let chain_file = identity.and_then(|identity| identity.chain_file.as_ref());
    text.extend(chain_file.map(|name| format!("Chain Filename: {name}\n")));
    let mut chain = chain.iter().filter_map(|der| Certificate::parse(der));
    text.extend(chain.next().map(|leaf| leaf.details()));
    text.extend(chain.map(|own| {
        let (subject, issuer) = (own.subject().one_line(), own.issuer().one_line());
        format!("Chain Subject: {subject}\nChain Issuer: {issuer}\n")
    }));
    text.extend(staple.map(|staple| format!("OCSP Response Key: {}\n", staple.key())));
    Ok(text)
}

fn bundle(program: &Program, kind: BundleKind, target: &Target) -> Answer {
    let Bundle { certificates, lists } = match &target.pending {
        Some(Pending::Bundle(_, bundle)) => bundle,
        _ => program.tls.store().bundle(kind, &target.name).ok_or("The file is gone.")?,
    };
    let index = target.suffix.as_ref().map(|text| text.parse::<usize>()).transpose();
    let index = index.map_err(|_| "An index is a number from 1.")?;
    let all = (if kind == CaFile { certificates } else { lists }).iter().zip(1..);
    let shown = all.filter(|(_, number)| index.is_none_or(|index| index == *number));
    let describe = |(der, number): (&Vec<u8>, usize)| match kind {
        CaFile => {
            let details = Certificate::parse(der).map(|own| own.details()).unwrap_or_default();
            format!("Certificate #{number}:\n{details}")
        }
        CrlFile => format!("Certificate Revocation List #{number}:\n{}", revocation_details(der)),
    };
    Ok([target.heading(program)].into_iter().chain(shown.map(describe)).collect())
}

fn dump(call: Call) -> Answer {
    let [word] = call.exactly()?;
    let target = Target::find(&call, Kind::Certificate, word).filter(|own| own.suffix.is_none());
    let draft = target.and_then(|target| match target.pending {
        Some(Pending::Certificate(draft, _)) => Some(draft),
        _ => store(&call).certificate(&target.name).map(|own| Draft::of(own)),
    });
    draft.map(|draft| draft.key + &draft.chain).ok_or_else(|| no_certificate(word))
}
