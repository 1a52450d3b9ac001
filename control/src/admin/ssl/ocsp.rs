//! Commands about OCSP responses.

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use ringway_config::AccessLevel::{Admin, Operator};
use ringway_rules::Program;
use ringway_tls::{Certificate, Identity, OcspResponse, Staple, Store};

use super::{decode, generation, no_certificate, store};
use crate::admin::commands::{Answer, Call, Command, Run};
use crate::admin::text::blocking;
use crate::certificates::ocsp::{self, STATUSES};

pub const COMMANDS: &[Command] = &[
    Command {
        name: "set ssl ocsp-response",
        arguments: "{<base64>|<payload>}",
        level: Admin,
        help: "verify a response, and staple it to its certificate",
        run: Run::Later(|call| Box::pin(set(call))),
    },
    Command {
        name: "update ssl ocsp-response",
        arguments: "<certificate>",
        level: Admin,
        help: "fetch a certificate's response now",
        run: Run::Later(|call| Box::pin(update(call))),
    },
    Command {
        name: "show ssl ocsp-response",
        arguments: "[[text|base64] {<id>|<certificate>}]",
        level: Operator,
        help: "list the OCSP responses, or show one",
        run: Run::Later(|call| Box::pin(show(call))),
    },
    Command {
        name: "show ssl ocsp-updates",
        arguments: "",
        level: Operator,
        help: "list the responses that are kept fresh",
        run: Run::Later(|call| Box::pin(show_updates(call))),
    },
];

fn staples(store: &Store) -> impl Iterator<Item = (&Arc<Identity>, &Arc<Staple>)> {
    store.certificates().filter_map(|identity| Some((identity, identity.staple.as_ref()?)))
}

async fn set(call: Call<'_>) -> Answer {
    let der = match (&call.words[..], call.payload) {
        (&[text], None) | (&[], Some(text)) => decode(text)?,
        _ => return Err(call.usage()),
    };
    let store = store(&call);
    let work = move || {
        let serials = OcspResponse::serials(&der)?;
        let is_named = |(identity, staple): &(&Arc<Identity>, &Arc<Staple>)| {
            serials.iter().any(|serial| staple.id.ends_with(serial))
                && Certificate::parse(identity.der())
                    .is_some_and(|own| serials.contains(&own.serial()))
        };
        let mut outcome =
            Err("no certificate with a known issuer is the one it is about".to_owned());
        for (identity, staple) in staples(&store).filter(is_named) {
            let verified = identity.verify_ocsp(&der).map(|response| staple.set(response));
            outcome = outcome.or(verified);
        }
        outcome
    };
    blocking(work).await.map_err(|cause| format!("Can't update the OCSP response: {cause}."))?;
    Ok("OCSP Response updated!\n".into())
}

async fn update(call: Call<'_>) -> Answer {
    let ([name], store) = (call.exactly()?, store(&call));
    let identity = store.certificate(name).ok_or_else(|| no_certificate(name))?;
    let staple = identity.staple.as_ref().ok_or("The certificate's issuer is not known.")?;
    ocsp::update(&call.session.running, identity, staple).await?;
    staple.response().map_or(Ok(String::new()), |response| OcspResponse::text(&response.der))
}

async fn show(call: Call<'_>) -> Answer {
    let program = generation(&call).program.clone();
    let (word, is_text) = match call.words[..] {
        [] => return blocking(move || Ok(list(&program))).await,
        [word] | ["text", word] => (word.to_owned(), true),
        ["base64", word] => (word.to_owned(), false),
        _ => return Err(call.usage()),
    };
    blocking(move || {
        let id = ringway_config::parse_hex(word.as_bytes()).unwrap_or_default();
        let mut all = staples(program.tls.store());
        let found = all.find(|(identity, staple)| *identity.name == word || *staple.id == id);
        let (_, staple) = found.ok_or("Certificate ID or path does not match any certificate.")?;
        let der = &staple.response().ok_or("This certificate has no OCSP response.")?.der;
        if is_text { OcspResponse::text(der) } else { Ok(BASE64_STANDARD.encode(der) + "\n") }
    })
    .await
}

fn list(program: &Program) -> String {
    let shown = staples(program.tls.store()).filter(|(identity, staple)| {
        staple.response().is_some() || identity.wants_updates(&program.config().global.tls)
    });
    let entries = shown.map(|(identity, staple)| {
        let (key, name) = (staple.key(), &identity.name);
        format!("Certificate ID key : {key}\nCertificate path : {name}\n{}", staple.id_text())
    });
    ["# Certificate IDs\n".into()].into_iter().chain(entries).collect()
}

async fn show_updates(call: Call<'_>) -> Answer {
    const TITLE: &str = "OCSP Certid | Path | Next Update | Last Update | Successes | Failures | \
                         Last Update Status | Last Update Status (str)\n";
    let time = |seconds: Option<i64>| {
        let time = seconds.and_then(|seconds| jiff::Timestamp::from_second(seconds).ok());
        time.map_or("-".into(), |time| time.strftime("%d/%b/%Y:%H:%M:%S +0000").to_string())
    };
    let row = move |job: ocsp::Job| {
        let own = *job.staple.updates();
        let cells = [
            job.staple.key(),
            job.identity.name.to_string(),
            time(Some(job.due)),
            time(own.last_success),
            own.successes.to_string(),
            own.failures.to_string(),
            own.status.to_string(),
            STATUSES[usize::from(own.status)].into(),
        ];
        cells.join(" | ") + "\n"
    };
    let program = generation(&call).program.clone();
    let rows = move || Ok(ocsp::schedule(&program).into_iter().map(row).collect::<String>());
    Ok(TITLE.to_owned() + &blocking(rows).await?)
}
