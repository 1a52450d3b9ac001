//! One certificate: when to order it, and keeping what was issued.

use std::cell::{Cell, RefCell};
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use ringway_config::Acme;
use ringway_proxy::trace;
use ringway_proxy::tracing::Subject;
use ringway_rules::Program;
use ringway_tls::acme::{Identifier, PrivateKey};
use ringway_tls::{Certificate, Identity};

use super::authority::Failure;
use super::dns::Record;
use super::schedule::{self, now};
use super::{files, order};
use crate::edits::Editor;
use crate::executor::{self, Signal};
use crate::running::Running;

/// The longest sleep. The clock may have been set, or a file may have become writable.
const MAX_SLEEP: Duration = Duration::from_secs(600);

/// What the configuration says of a certificate.
#[derive(PartialEq)]
pub struct Wish {
    pub section: Arc<Acme>,
    pub identifiers: Vec<Identifier>,
    pub file: PathBuf,
    /// Without one, the key goes into `file`.
    pub key_file: Option<PathBuf>,
}

pub struct Managed {
    /// What the store calls it.
    pub name: String,
    pub wish: Wish,
    /// Raised when its task has something to look at.
    pub(super) news: Signal,
    pub is_running: Cell<bool>,
    /// When the last order began.
    pub started: Cell<i64>,
    /// The scheduler orders nothing before this.
    earliest: Cell<i64>,
    /// The end of the certificate that was last issued, and the earliest time to renew that one. An
    /// authority that dates its certificates far back must not cause a loop.
    rest: Cell<(i64, i64)>,
    /// In a row.
    pub failures: Cell<u32>,
    pub last_error: RefCell<Option<String>>,
    /// What a DNS challenge is waiting for.
    pub records: RefCell<Vec<Record>>,
    /// The certificate in use and the files that are to hold it, if those could not be written. The store
    /// keeps it over a reload, as it does any edit.
    unsaved: RefCell<Option<(Arc<Identity>, files::Files)>>,
}

/// Each certificate that has an `acme` section, by its name.
pub fn wishes(program: &Program) -> Vec<(String, Wish)> {
    let config = program.config();
    let wish = |identity: &Arc<Identity>| {
        let source = &identity.source;
        let section = config.find_acme(source.acme.as_ref()?)?.clone();
        let (identifiers, file) = (Identifier::all_of(source), source.crt.clone());
        let key_file = source.key.clone().filter(|key| *key != file);
        Some((identity.name.to_string(), Wish { section, identifiers, file, key_file }))
    };
    let certificates = (!config.acme.is_empty()).then(|| program.tls.store().certificates());
    certificates.into_iter().flatten().filter_map(wish).collect()
}

impl Managed {
    /// `earlier` is the same certificate under other settings.
    pub(super) fn new(name: String, wish: Wish, earlier: Option<&Self>) -> Self {
        let earlier = earlier
            .filter(|old| (&old.wish.file, &old.wish.key_file) == (&wish.file, &wish.key_file));
        Self {
            unsaved: RefCell::new(earlier.and_then(|earlier| earlier.unsaved.take())),
            name,
            wish,
            news: Signal::default(),
            is_running: Cell::new(false),
            started: Cell::new(0),
            earliest: Cell::new(0),
            rest: Cell::default(),
            failures: Cell::new(0),
            last_error: RefCell::default(),
            records: RefCell::default(),
        }
    }

    /// Starts an order, whatever the schedule says. False if one is running.
    pub fn ask(&self) -> bool {
        let was_idle = !self.is_running.replace(true);
        if was_idle {
            self.started.set(now());
            self.news.raise();
        }
        was_idle
    }

    /// Notes that a record is set, and says how many are not. A wildcard may be named without its `*.`.
    pub fn confirm(&self, domain: &str) -> Option<usize> {
        let (mut records, wildcard) = (self.records.borrow_mut(), format!("*.{domain}"));
        let named = records.iter_mut().filter(|own| own.domain == domain || own.domain == wildcard);
        named.min_by_key(|own| (own.is_confirmed, own.domain != domain))?.is_confirmed = true;
        self.news.raise();
        Some(records.iter().filter(|own| !own.is_confirmed).count())
    }

    /// `None` before there is a certificate.
    pub fn expiry(&self, running: &Running) -> Option<i64> {
        Some(self.certificate(running)?.not_after)
    }

    /// When the scheduler is to order; `None` if it is off.
    pub fn due(&self, running: &Running) -> Option<i64> {
        let has_names = |own: &Arc<Identity>| {
            let has_all = |leaf| self.wish.identifiers.iter().all(|each| each.is_in(&leaf));
            Certificate::parse(own.der()).is_some_and(has_all)
        };
        let present = self.certificate(running).filter(has_names);
        let renewal = present.map_or(0, |own| {
            let ((end, rest), due) =
                (self.rest.get(), schedule::renewal(own.not_before, own.not_after));
            if own.not_after == end { due.max(rest) } else { due }
        });
        (!running.config().global.acme.is_manual).then(|| renewal.max(self.earliest.get()))
    }

    pub(super) async fn run(self: Rc<Self>, running: Rc<Running>) {
        // A task starts at once, but the listeners may be yet to open.
        executor::pause().await;
        while !running.is_leaving() {
            match self.due(&running).map_or(MAX_SLEEP, schedule::until) {
                wait if wait.is_zero() || self.is_running.get() => self.renew(&running).await,
                wait => {
                    executor::timeout(Some(wait.min(MAX_SLEEP)), self.news.wait()).await;
                    self.save(&running).await;
                }
            }
        }
    }

    async fn renew(&self, running: &Rc<Running>) {
        self.ask();
        trace!(Acme, User, Open, Subject::default(), "{}: an order begins", self.name);
        let outcome = self.obtain(running).await;
        self.is_running.set(false);
        let (name, counts) = (&self.name, &running.acme.counts);
        let left = self.expiry(running).map_or(0, |end| end - now());
        match outcome {
            Ok(()) => {
                counts.issued.update(|count| count + 1);
                self.failures.set(0);
                self.last_error.take();
                self.earliest.set(now() + 1);
                self.rest.set((self.expiry(running).unwrap_or(0), now() + left / 2));
                running.log.announce(&format!("acme newcert {name}"));
                trace!(Acme, User, Result, Subject::default(), "{name}: issued");
                let end = jiff::Timestamp::from_second(now() + left).unwrap_or_default();
                running.inform(&format!("acme: {name}: issued, and valid until {end}"));
            }
            Err(_) if running.is_leaving() => {}
            Err(Failure { text, retry_after, is_costly, .. }) => {
                trace!(Acme, Error, Error, Subject::default(), "{name}: {text}");
                counts.failed.update(|count| count + 1);
                self.failures.update(|count| count.saturating_add(1));
                let wait = schedule::back_off(self.failures.get(), is_costly, left);
                let wait = wait + fastrand::i64(0..=wait / 10);
                let wait = wait.max(retry_after.map_or(0, |asked| asked.as_secs() as i64 + 1));
                self.earliest.set(now() + wait);
                let next =
                    self.due(running).map(|due| format!("; next attempt in {} s", due - now()));
                running.warn(&format!("acme: {name}: {text}{}", next.unwrap_or_default()));
                self.last_error.replace(Some(text));
            }
        }
    }

    async fn obtain(&self, running: &Rc<Running>) -> Result<(), Failure> {
        let section = &self.wish.section;
        let present =
            running.engine.generation().program.tls.store().certificate(&self.name).cloned();
        let kept = present.filter(|own| section.reuses_key && !own.has_made_key);
        let kind = section.key_kind();
        let make = move || match kept.as_ref().and_then(|own| own.private_key()) {
            Some(key) => PrivateKey::from_der(key.secret_der()),
            None => PrivateKey::generate(kind),
        };
        let turn = running.acme.turns.take().await;
        let key = executor::blocking(make).await?;
        drop(turn);
        let chain = order::place(running, self, &key).await?;
        let (key, file) = (key.pem(), self.wish.file.clone());
        let pem = format!("{chain}{key}");
        let editor = Editor::new(running).await;
        editor.put_certificate(&self.name, &pem).await.map_err(|why| {
            let mut failure = Failure::from(format!("what was issued cannot be used: {why}"));
            failure.is_costly = true;
            failure
        })?;
        let files = match self.wish.key_file.clone() {
            Some(path) => vec![(path, key), (file, chain)],
            None => vec![(file, pem)],
        };
        self.unsaved.replace(self.certificate(running).map(|identity| (identity, files)));
        self.save(running).await;
        Ok(())
    }

    /// Writes what is unsaved, unless an operator has put another certificate in its place.
    async fn save(&self, running: &Rc<Running>) {
        let Some((identity, files)) = self.unsaved.borrow().clone() else { return };
        let is_in_use = || self.certificate(running).is_some_and(|own| own.der() == identity.der());
        if is_in_use() {
            if files::save(running, files).await.is_err() {
                return;
            }
            let editor = Editor::new(running).await;
            if is_in_use() {
                editor.note_saved(&self.name);
            }
            order::save_account(running, &self.wish.section.account_key).await;
        }
        self.unsaved.take();
    }

    /// The one in use, unless it is a placeholder.
    fn certificate(&self, running: &Running) -> Option<Arc<Identity>> {
        let generation = running.engine.generation();
        generation
            .program
            .tls
            .store()
            .certificate(&self.name)
            .filter(|own| !own.is_placeholder)
            .cloned()
    }
}
