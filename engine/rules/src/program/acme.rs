//! ACME's files, and the answer to its HTTP challenge.

use std::collections::HashMap;
use std::sync::Arc;

use ringway_config::{Environment, Invalid, Problems};
use ringway_protocols::message::Method;
use ringway_tls::acme::Credentials;

use super::{Context, Program};
use crate::action::Parts;
use crate::{Cause, Verdict};

/// Reads the files of each section, and checks the certificates that name one.
pub(super) fn load(
    program: &Program,
    host: &dyn Environment,
    problems: &mut Problems,
) -> HashMap<String, Arc<Credentials>> {
    for source in program.tls.store().certificates().map(|identity| &identity.source) {
        problems
            .check(program.config.check_acme(source).map_err(|invalid| invalid.at(source.span.0)));
    }
    check_owners(program, problems);
    let sections = program.config.acme.iter();
    let load = |section| problems.check(Credentials::load(section, host));
    let loaded = sections.clone().map(|section| &**section).map(load);
    sections
        .zip(loaded)
        .filter_map(|(section, own)| Some((section.name.clone(), own?.into())))
        .collect()
}

/// A file that an order writes must be nothing else's.
fn check_owners(program: &Program, problems: &mut Problems) {
    let sections = program.config.acme.iter();
    let accounts =
        sections.map(|own| (&own.account_key, (format!("the account of `{}`", own.name), true)));
    let mut owners: HashMap<_, _> = accounts.collect();
    for identity in program.tls.store().certificates().filter(|_| !program.config.acme.is_empty()) {
        let (source, is_written) = (&identity.source, identity.source.acme.is_some());
        for path in source.key.iter().filter(|&key| *key != source.crt).chain([&source.crt]) {
            let earlier = owners.insert(path, (format!("`{}`", source.name), is_written));
            if let Some((other, _)) = earlier.filter(|(_, was_written)| is_written || *was_written)
            {
                let message = format!(
                    "ACME would overwrite {}, which both `{}` and {other} use",
                    path.display(),
                    source.name
                );
                problems.error(
                    Invalid::new(message).help("give each a file of its own").at(source.span.0),
                );
            }
        }
    }
}

impl Context<'_> {
    /// Answers a request for a token that an order has posted.
    #[cold]
    pub(super) fn answer_challenge(&mut self) -> Option<Verdict> {
        let head = Some(&self.txn.request.head).filter(|head| head.method() == Method::Get)?;
        let body = self.program.tls.challenges()?.for_path(Parts::of(head.target()).path)?;
        self.bench.start_reply(200);
        self.bench.body.extend(body.bytes());
        let built = self.bench.reply.append("content-type", "application/octet-stream").ok();
        Some(self.finish_answer(built, Verdict::Answer(Cause::Local)))
    }
}
