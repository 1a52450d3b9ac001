//! Fetching OCSP responses before the stapled ones expire.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use ringway_config::{Address, LogLevel, OcspUpdates};
use ringway_rules::Program;
use ringway_tls::{Identity, OcspResponse, Staple, now};

use crate::executor;
use crate::http_client::{self, Request};
use crate::running::Running;

/// HAProxy's words for the outcomes of an update, by their numbers.
pub const STATUSES: [&str; 5] = [
    "Unknown",
    "Update successful",
    "HTTP error",
    "Missing \"ocsp-response\" header",
    "OCSP response check failure",
];
const TIMEOUT: Duration = Duration::from_secs(15);
/// One request is under way for each so many that are due, up to the most at once.
const DUE_PER_LANE: usize = 8;
const MAX_LANES: usize = 16;
/// The most that are fetched before the store is looked at again.
const MAX_ROUND: usize = 512;
/// How long before its expiry a response is replaced.
const MARGIN_SECONDS: i64 = 60;
/// RFC 5019 has longer requests sent by POST.
const MAX_URL_BYTES: usize = 255;
/// The most that an upgrade hands over.
const MAX_HANDOVER_BYTES: usize = 64 << 20;

/// A certificate whose response is kept fresh, and when that is next due.
pub struct Job {
    pub due: i64,
    pub identity: Arc<Identity>,
    pub staple: Arc<Staple>,
}

/// The earliest first. It takes as long as the binds have certificates.
pub fn schedule(program: &Program) -> Vec<Job> {
    let (global, now) = (&program.config().global.tls, now());
    let wanted = program.tls.store().listed().filter(|own| own.wants_updates(global));
    let job = |identity: &Arc<Identity>| {
        let staple = identity.staple.clone()?;
        let known = staple.updates().next;
        let due = known.or_else(|| {
            identity.responder()?;
            let first = staple.response().map_or(now, |own| after_success(&own, &global.ocsp));
            Some(*staple.updates().next.insert(first))
        })?;
        Some(Job { due, identity: identity.clone(), staple })
    };
    let mut jobs: Vec<_> = wanted.filter(|_| !global.ocsp.is_disabled).filter_map(job).collect();
    jobs.sort_by(|a, b| (a.due, &a.staple.id).cmp(&(b.due, &b.staple.id)));
    jobs.dedup_by(|a, b| Arc::ptr_eq(&a.staple, &b.staple));
    jobs
}

/// Each certificate's name, and its response in Base64.
pub fn for_handover(program: &Program) -> Vec<(String, String)> {
    let mut room = MAX_HANDOVER_BYTES;
    let all = program.tls.store().certificates();
    let all = all.filter_map(|own| Some((&own.name, own.staple.as_ref()?.response()?)));
    let fitting = all.map_while(|(name, response)| {
        room = room.checked_sub(response.der.len())?;
        Some((name.to_string(), BASE64_STANDARD.encode(&response.der)))
    });
    fitting.collect()
}

/// Staples those that still verify, unless a file has given a newer one.
pub fn take_over(program: &Program, responses: &[(String, String)]) {
    let adopt = |(name, text): &(String, String)| {
        let identity = program.tls.store().certificate(name)?;
        let new = identity.verify_ocsp(&BASE64_STANDARD.decode(text).ok()?).ok()?;
        let staple = identity.staple.as_ref()?;
        let is_newest = staple.response().is_none_or(|old| old.this_update <= new.this_update);
        is_newest.then(|| staple.set(new))
    };
    responses.iter().for_each(|response| _ = adopt(response));
}

pub(super) async fn keep_fresh(running: Rc<Running>) {
    let (certificates, mut pause) = (&running.certificates, None);
    loop {
        if executor::timeout(pause, certificates.news.wait()).await.is_some() {
            certificates.has_news.set(false);
        }
        if running.is_leaving() {
            return;
        }
        let program = running.engine.generation().program.clone();
        let first = move || schedule(&program).into_iter().take(MAX_ROUND).collect::<Vec<_>>();
        let Ok(jobs) = executor::offload(first).await else {
            pause = Some(Duration::from_secs(1));
            continue;
        };
        pause = jobs.first().map(|job| Duration::from_secs((job.due - now()).max(0) as u64));
        let due: Vec<_> = jobs.into_iter().filter(|job| job.due <= now()).collect();
        let count = due.len().div_ceil(DUE_PER_LANE).min(MAX_LANES);
        let queue = Rc::new(std::cell::RefCell::new(due.into_iter()));
        let lane = |_| {
            let (running, queue) = (running.clone(), queue.clone());
            executor::spawn(async move {
                let next = || queue.borrow_mut().next().filter(|_| !running.is_leaving());
                while let Some(job) = next() {
                    _ = update(&running, &job.identity, &job.staple).await;
                }
            })
        };
        for lane in (0..count).map(lane).collect::<Vec<_>>() {
            lane.join().await;
        }
    }
}

/// Fetches one response, staples it if it verifies, and logs the outcome.
pub async fn update(
    running: &Rc<Running>,
    identity: &Identity,
    staple: &Staple,
) -> Result<(), String> {
    let outcome = fetch(running, identity, staple).await;
    let config = running.config();
    let (settings, mut updates) = (&config.global.tls.ocsp, *staple.updates());
    let cause = match outcome {
        Ok(response) => {
            updates.next = Some(after_success(&response, settings));
            (updates.status, updates.last_success, updates.failures_in_a_row) = (1, Some(now()), 0);
            updates.successes += 1;
            staple.set(response);
            None
        }
        Err((status, cause)) => {
            let delay = settings.min_delay.as_secs() << updates.failures_in_a_row.min(16);
            updates.next = Some(after(delay as i64, settings));
            (updates.status, updates.failures) = (status, updates.failures + 1);
            updates.failures_in_a_row += 1;
            Some(cause.replace(|c: char| c == '"' || c.is_control(), "'"))
        }
    };
    *staple.updates() = updates;
    let detail = cause.as_ref().map_or(String::new(), |cause| format!(" ({cause})"));
    let text = format!("{}{detail}", STATUSES[usize::from(updates.status)]);
    let (name, status) = (&identity.name, updates.status);
    let line = format!(
        "<OCSP-UPDATE> {name} {status} \"{text}\" {} {}",
        updates.failures, updates.successes
    );
    running.log.emit(&config.global.log, LogLevel::Notice, &line);
    cause.map_or(Ok(()), |_| Err(text))
}

/// A failure has its number among [`STATUSES`].
async fn fetch(
    running: &Rc<Running>,
    identity: &Identity,
    staple: &Staple,
) -> Result<OcspResponse, (u8, String)> {
    let url = identity.responder().ok_or((2, "the certificate names no responder".into()))?;
    let escaped = BASE64_STANDARD.encode(staple.request()).replace('+', "%2B").replace('/', "%2F");
    let whole = format!("{}/{}", url.trim_end_matches('/'), escaped.replace('=', "%3D"));
    let request = match whole.len() {
        ..=MAX_URL_BYTES => Request::get(whole),
        _ => Request::post(url, "application/ocsp-request", staple.request().into()),
    };
    let proxy = running.config().global.tls.ocsp.proxy.map(Address::Inet);
    let request =
        Request { timeout: TIMEOUT, max_body_bytes: OcspResponse::MAX_BYTES, proxy, ..request };
    let answer = http_client::send(running, request).await.map_err(|cause| (2, cause))?;
    if answer.status() != 200 {
        return Err((2, format!("status {}", answer.status())));
    }
    let response = identity.verify_ocsp(&answer.body).map_err(|cause| (4, cause))?;
    match staple.response().filter(|old| old.expiry > now()) {
        Some(old) if old.this_update > response.this_update => {
            Err((4, "the response is older than the stapled one".into()))
        }
        _ => Ok(response),
    }
}

fn after_success(response: &OcspResponse, settings: &OcspUpdates) -> i64 {
    after(response.expiry - MARGIN_SECONDS - now(), settings)
}

fn after(seconds: i64, settings: &OcspUpdates) -> i64 {
    let [least, most] = [settings.min_delay, settings.max_delay].map(|own| own.as_secs() as i64);
    now() + seconds.min(most).max(least).max(1)
}
