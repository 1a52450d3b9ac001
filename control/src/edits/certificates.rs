//! Edits of the certificate store.

use ringway_proxy::Change;
use ringway_rules::Program;
use ringway_tls::{Amendment, Draft, Part};
use serde::{Deserialize, Serialize};

use super::Editor;
use crate::console::Console;
use crate::executor::offload;

/// The amendments in force, in the order in which they can be made again.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct StoreEdits(Vec<StoreEdit>);

#[derive(Clone, Serialize, Deserialize)]
struct StoreEdit {
    subject: String,
    /// How the subject stood before.
    was: String,
    amendment: Amendment,
}

impl StoreEdits {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A line for each, with no secret in it.
    pub fn describe(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|edit| {
            let is_new = edit.was.is_empty() || !edit.amendment.replaces();
            let mark = if is_new { '+' } else { '~' };
            format!("{} {}", if edit.amendment.deletes() { '-' } else { mark }, edit.subject)
        })
    }

    /// Makes each again if the files still have what it replaced, and forgets it if not.
    pub(super) fn reapply(&mut self, program: &mut Program) {
        self.0.retain(|edit| {
            let found = program.tls.store().subject(&edit.amendment);
            if found.as_ref().is_ok_and(|(_, state)| *state != edit.was) {
                return false;
            }
            let outcome = program.tls.amend(program.config(), &edit.amendment);
            let warn = |cause: &String| {
                let text = format!("{} loses what was changed at run time: {cause}", edit.subject);
                Console::new(false).warning(text);
            };
            outcome.inspect_err(warn).map(|tls| program.tls = tls).is_ok()
        });
    }

    /// A subject that is back where it stood is no longer a change.
    fn record(&mut self, mut new: StoreEdit, now: &str) {
        let Some(at) = self.0.iter().rposition(|edit| edit.subject == new.subject) else {
            return self.0.extend((new.was != now).then_some(new));
        };
        if self.0[at].was == now {
            self.0.remove(at);
        } else if !new.amendment.replaces() {
            self.0.push(new);
        } else if new.amendment.deletes() {
            new.was = self.0.remove(at).was;
            self.0.push(new);
        } else {
            self.0[at].amendment = new.amendment;
        }
    }
}

impl Editor<'_> {
    /// Replaces a certificate, its chain and its key on all cores.
    pub async fn put_certificate(self, name: &str, pem: &str) -> Result<(), String> {
        let mut draft = Draft::default();
        draft.set(Part::Whole, name, pem)?;
        self.amend(Amendment::Certificate { name: name.into(), draft: Some(draft) }, None).await
    }

    /// The files now hold the certificate that is in use, so a reload is to go by them alone.
    pub fn note_saved(self, name: &str) {
        let is_about = |edit: &StoreEdit| matches!(&edit.amendment, Amendment::Certificate { name: own, .. } if own == name);
        self.running.edits.borrow_mut().store.0.retain(|edit| !is_about(edit));
    }

    /// Changes the store on all cores. `response` is an OCSP response for a new certificate.
    pub async fn amend(
        self,
        amendment: Amendment,
        response: Option<Vec<u8>>,
    ) -> Result<(), String> {
        let mut program = self.program();
        let work = move || {
            let (subject, was) = program.tls.store().subject(&amendment)?;
            program.tls = program.tls.amend(program.config(), &amendment)?;
            let store = program.tls.store();
            let stapled = match (&amendment, response) {
                (Amendment::Certificate { name, .. }, Some(der)) => {
                    let identity = store.certificate(name).ok_or("the certificate is gone")?;
                    identity.staple.clone().zip(Some(identity.verify_ocsp(&der)?))
                }
                _ => None,
            };
            let now = store.subject(&amendment)?.1;
            Ok::<_, String>((program, StoreEdit { subject, was, amendment }, now, stapled))
        };
        let (program, edit, now, stapled) =
            offload(work).await.map_err(|error| error.to_string())??;
        self.swap(program, Change::Global)?;
        stapled.into_iter().for_each(|(staple, response)| staple.set(response));
        if let Amendment::Certificate { name, .. } = &edit.amendment {
            self.running.acme.hear(name);
        }
        self.running.edits.borrow_mut().store.record(edit, &now);
        self.running.certificates.follow(self.running);
        Ok(())
    }
}
