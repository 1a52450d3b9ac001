//! Commands that make, change and delete certificates, authorities and revocation lists.

use ringway_config::AccessLevel::Admin;
use ringway_tls::BundleKind::{CaFile, CrlFile};
use ringway_tls::{Amendment, Bundle, BundleKind, Draft, OcspResponse, Part};

use super::{amend, decode, store};
use crate::admin::commands::{Answer, Call, Command, Run};
use crate::certificates::{Kind, Pending};
use crate::edits::Editor;

/// The commands that all three kinds of file have.
macro_rules! commands {
    ($($word:literal, $kind:expr, $set:expr;)* [$($more:expr),*]) => {
        &[$(Command {
            name: concat!("new ssl ", $word),
            arguments: "<name>",
            level: Admin,
            help: "make an empty entry in the store",
            run: Run::Now(|call| new(call, $kind)),
        }, Command {
            name: concat!("set ssl ", $word),
            arguments: "<name> <payload>",
            level: Admin,
            help: "open or change a transaction",
            run: Run::Now($set),
        }, Command {
            name: concat!("commit ssl ", $word),
            arguments: "<name>",
            level: Admin,
            help: "put a transaction in force on all cores",
            run: Run::Later(|call| Box::pin(commit(call, $kind))),
        }, Command {
            name: concat!("abort ssl ", $word),
            arguments: "<name>",
            level: Admin,
            help: "drop a transaction",
            run: Run::Now(|call| abort(call, $kind)),
        }, Command {
            name: concat!("del ssl ", $word),
            arguments: "<name>",
            level: Admin,
            help: "delete an unused entry from the store",
            run: Run::Later(|call| Box::pin(delete(call, $kind))),
        },)* $($more),*]
    };
}

pub const COMMANDS: &[Command] = commands! {
    "cert", Kind::Certificate, set_certificate;
    "ca-file", Kind::Bundle(CaFile), |call| set_bundle(call, CaFile, false);
    "crl-file", Kind::Bundle(CrlFile), |call| set_bundle(call, CrlFile, false);
    [Command {
        name: "add ssl ca-file",
        arguments: "<name> <payload>",
        level: Admin,
        help: "add authorities in a transaction",
        run: Run::Now(|call| set_bundle(call, CaFile, true)),
    }]
};

fn title(kind: Kind) -> &'static str {
    match kind {
        Kind::Certificate => "Certificate",
        Kind::Bundle(CaFile) => "CA file",
        Kind::Bundle(CrlFile) => "CRL file",
    }
}

fn exists(call: &Call, kind: Kind, name: &str) -> bool {
    kind.is_stored(&store(call), name)
        || call.session.running.certificates.transactions.borrow().is_empty_file(kind, name)
}

fn missing(kind: Kind, name: &str) -> String {
    format!("{} '{name}' doesn't exist!", title(kind))
}

fn new(call: Call, kind: Kind) -> Answer {
    let [name] = call.exactly()?;
    if exists(&call, kind, name) {
        return Err(format!("{} '{name}' already exists!", title(kind)));
    } else if name.contains(|c: char| c.is_control() || c.is_whitespace() || "[]".contains(c)) {
        return Err("A name has no blanks, brackets or control characters.".into());
    }
    call.session.running.certificates.transactions.borrow_mut().create(kind, name)?;
    Ok(match kind {
        Kind::Certificate => format!("New empty certificate store '{name}'!\n"),
        Kind::Bundle(_) => format!("New {} created '{name}'!\n", title(kind)),
    })
}

fn set_certificate(call: Call) -> Answer {
    let ([written], payload) = (call.exactly()?, call.payload.ok_or_else(|| call.usage())?);
    let (name, extension) = owner(&call, written)?;
    let mut transactions = call.session.running.certificates.transactions.borrow_mut();
    let (mut draft, mut response) = match transactions.get(Kind::Certificate, &name) {
        Some(Pending::Certificate(draft, response)) => (draft.clone(), response.clone()),
        _ => (store(&call).certificate(&name).map(|own| Draft::of(own)).unwrap_or_default(), None),
    };
    match extension {
        "ocsp" => OcspResponse::serials(response.insert(decode(payload)?)).map(drop),
        "key" => draft.set(Part::Key, written, payload),
        "issuer" => draft.set(Part::Issuer, written, payload),
        _ => draft.set(Part::Whole, written, payload).map(|()| response = None),
    }
    .map_err(|cause| format!("Can't load the payload: {cause}\nCan't update {name}!"))?;
    let is_new = transactions.put(&name, Pending::Certificate(draft, response))?;
    Ok(format!("Transaction {} for certificate {name}!\n", verb(is_new)))
}

/// The certificate that `written` is, or is a part of; and that part's extension.
fn owner<'a>(call: &Call, written: &'a str) -> Result<(String, &'a str), String> {
    let mut candidates = vec![(written.to_owned(), "")];
    if let Some((stem, part @ ("key" | "ocsp" | "issuer"))) = written.rsplit_once('.') {
        candidates.push((stem.into(), part));
        let replaces = call.session.running.config().global.tls.replace_extension;
        candidates.extend(replaces.then(|| (format!("{stem}.crt"), part)));
    }
    let found = candidates.into_iter().find(|(name, _)| exists(call, Kind::Certificate, name));
    found.ok_or_else(|| missing(Kind::Certificate, written) + " `new ssl cert` makes one.")
}

fn set_bundle(call: Call, kind: BundleKind, adds: bool) -> Answer {
    let ([name], payload) = (call.exactly()?, call.payload.ok_or_else(|| call.usage())?);
    if !exists(&call, Kind::Bundle(kind), name) {
        return Err(missing(Kind::Bundle(kind), name));
    }
    let mut transactions = call.session.running.certificates.transactions.borrow_mut();
    let mut bundle = match transactions.get(Kind::Bundle(kind), name) {
        _ if !adds => Bundle::default(),
        Some(Pending::Bundle(_, bundle)) => bundle.clone(),
        _ => store(&call).bundle(kind, name).map(|own| Bundle::clone(own)).unwrap_or_default(),
    };
    let outcome = bundle.add_text(kind, name, payload);
    outcome.map_err(|cause| format!("Can't load the payload: {cause}\nCan't update {name}!"))?;
    let is_new = transactions.put(name, Pending::Bundle(kind, bundle))?;
    let what = if kind == CaFile { "CA" } else { "CRL" };
    Ok(format!("transaction {} for {what} {name}!\n", verb(is_new)))
}

fn verb(is_new: bool) -> &'static str {
    if is_new { "created" } else { "updated" }
}

async fn commit(call: Call<'_>, kind: Kind) -> Answer {
    let ([name], running) = (call.exactly()?, &call.session.running);
    let (editor, transactions) = (Editor::new(running).await, &running.certificates.transactions);
    let pending = transactions.borrow_mut().take(kind, name).ok_or("No ongoing transaction!")?;
    let (amendment, response) = match pending.clone() {
        Pending::Certificate(draft, response) => {
            (Amendment::Certificate { name: name.into(), draft: Some(draft) }, response)
        }
        Pending::Bundle(kind, bundle) => {
            (Amendment::Bundle { kind, name: name.into(), pem: Some(bundle.to_pem()) }, None)
        }
    };
    let outcome = editor.amend(amendment, response).await;
    let mut transactions = transactions.borrow_mut();
    if let Err(cause) = outcome {
        if transactions.get(kind, name).is_none() {
            transactions.put(name, pending)?;
        }
        return Err(format!("Can't commit {name}: {cause}\nFailed!"));
    }
    transactions.settle(kind, name);
    let stored = store(&call).certificate(name).filter(|_| kind == Kind::Certificate).cloned();
    let has_expired = stored.is_some_and(|own| own.not_after < ringway_tls::now());
    let warning = if has_expired { "Warning: this certificate has expired.\n" } else { "" };
    Ok(format!("Committing {name}.\n{warning}Success!\n"))
}

fn abort(call: Call, kind: Kind) -> Answer {
    let [name] = call.exactly()?;
    let pending = call.session.running.certificates.transactions.borrow_mut().take(kind, name);
    pending.ok_or("No ongoing transaction!")?;
    Ok(format!("Transaction aborted for certificate '{name}'!\n"))
}

async fn delete(call: Call<'_>, kind: Kind) -> Answer {
    let ([name], transactions) = (call.exactly()?, &call.session.running.certificates.transactions);
    if !exists(&call, kind, name) {
        return Err(missing(kind, name));
    } else if transactions.borrow().get(kind, name).is_some() {
        return Err(format!("{} '{name}' has an ongoing transaction!", title(kind)));
    } else if !transactions.borrow_mut().settle(kind, name) {
        let amendment = match kind {
            Kind::Certificate => Amendment::Certificate { name: name.into(), draft: None },
            Kind::Bundle(kind) => Amendment::Bundle { kind, name: name.into(), pem: None },
        };
        amend(&call, amendment).await.map_err(|cause| format!("{} {cause}", title(kind)))?;
    }
    Ok(format!("{} '{name}' deleted!\n", title(kind)))
}
