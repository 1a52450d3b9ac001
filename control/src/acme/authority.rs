//! Signed requests to an authority: its directory, nonces, the account, and polling.

use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ringway_config::Acme;
use ringway_proxy::trace;
use ringway_proxy::tracing::Subject;
use ringway_tls::acme::{AccountKey, Binding};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::objects::{Directory, Problem, tame};
use super::schedule;
use crate::executor;
use crate::http_client::{self, Request, Response};
use crate::running::Running;

/// How often one request is sent while its nonce is refused.
const MAX_NONCE_ATTEMPTS: u32 = 32;
/// How many failures of the network or the server one look at an object outlasts.
const MAX_READ_FAILURES: u32 = 3;
/// Without `Retry-After`, the wait between two looks doubles from the first to the second.
const POLL_WAITS: [Duration; 2] = [Duration::from_millis(250), Duration::from_secs(5)];
/// How long an authority may take to validate, or to issue.
const POLL_LIMIT: Duration = Duration::from_secs(600);

pub struct Authority<'a> {
    running: &'a Rc<Running>,
    pub directory: Directory,
    pub key: Arc<AccountKey>,
    /// The account's URL, once it is known.
    pub account: Option<String>,
    nonce: Option<String>,
}

/// Why an order cannot go on.
#[derive(Default)]
pub struct Failure {
    pub text: String,
    /// How long the authority has asked to be left alone.
    pub retry_after: Option<Duration>,
    /// Whether the authority may count it against a limit: it has refused, or an order was placed.
    pub is_costly: bool,
    /// The name of the authority's problem.
    problem: String,
    /// Whether the network or the server has failed, and not the request.
    may_pass: bool,
}

impl<T: Into<String>> From<T> for Failure {
    fn from(text: T) -> Self {
        Self { text: text.into(), ..Self::default() }
    }
}

impl<'a> Authority<'a> {
    pub async fn open(
        running: &'a Rc<Running>,
        url: &str,
        key: Arc<AccountKey>,
    ) -> Result<Self, Failure> {
        let response = accepted(url, send(running, Request::get(url)).await?)?;
        let directory = parse(&response, "directory")?;
        Ok(Self { running, directory, key, account: None, nonce: None })
    }

    /// Finds the key's account, or else makes one, which agrees to the authority's terms.
    pub async fn sign_in(
        &mut self,
        section: &Acme,
        binding: Option<&Binding>,
    ) -> Result<(), Failure> {
        let url = self.directory.new_account.clone();
        let response = match self.post(&url, &json!({ "onlyReturnExisting": true })).await {
            Err(failure) if failure.problem == "accountDoesNotExist" => {
                let mut account = json!({ "termsOfServiceAgreed": true });
                if let Some(address) = &section.contact {
                    account["contact"] = json!([format!("mailto:{address}")]);
                }
                if let Some(binding) = binding {
                    let header =
                        json!({ "alg": binding.algorithm, "kid": binding.key_id, "url": url });
                    let signed = binding.sign(&header.to_string(), &self.key.jwk);
                    account["externalAccountBinding"] = embed(&signed);
                }
                self.post(&url, &account).await
            }
            other => other,
        };
        self.account = Some(location(&response?, "account")?);
        Ok(())
    }

    pub async fn post(&mut self, url: &str, payload: &Value) -> Result<Response, Failure> {
        self.signed(url, &payload.to_string()).await
    }

    /// A POST-as-GET, which is safe to repeat.
    pub async fn read(&mut self, url: &str) -> Result<Response, Failure> {
        let mut failures = 0;
        loop {
            match self.signed(url, "").await {
                Err(failure) if failure.may_pass && failures < MAX_READ_FAILURES => {
                    let wait = failure.retry_after.unwrap_or_default().max(POLL_WAITS[1]);
                    if wait > POLL_LIMIT {
                        return Err(failure);
                    }
                    failures += 1;
                    executor::sleep(wait).await;
                }
                outcome => return outcome,
            }
        }
    }

    /// Reads an object until it `is_settled`. `wait` is what the last response about it asked for.
    pub async fn poll<T: DeserializeOwned>(
        &mut self,
        (url, what): (&str, &str),
        mut wait: Option<Duration>,
        is_settled: impl Fn(&T) -> bool,
    ) -> Result<T, Failure> {
        let (start, mut usual) = (Instant::now(), POLL_WAITS[0]);
        loop {
            if start.elapsed() + wait.unwrap_or_default() > POLL_LIMIT {
                let text = format!("the authority takes more than {POLL_LIMIT:?} over the {what}");
                return Err(Failure { retry_after: wait, ..text.into() });
            }
            executor::sleep(wait.unwrap_or_default()).await;
            let response = self.read(url).await?;
            let object = parse(&response, what)?;
            if is_settled(&object) {
                return Ok(object);
            }
            wait = Some(retry_after(&response).map_or(usual, |asked| asked.max(POLL_WAITS[0])));
            usual = POLL_WAITS[1].min(usual * 2);
        }
    }

    async fn signed(&mut self, url: &str, payload: &str) -> Result<Response, Failure> {
        let mut attempts = 0;
        loop {
            let nonce = match self.nonce.take() {
                Some(nonce) => nonce,
                None => self.new_nonce().await?,
            };
            let mut header = json!({ "alg": self.key.algorithm, "nonce": nonce, "url": url });
            match &self.account {
                Some(account) => header["kid"] = json!(account),
                None => header["jwk"] = embed(&self.key.jwk),
            }
            let (key, payload) = (self.key.clone(), payload.to_owned());
            let body = executor::blocking(move || key.sign(&header.to_string(), &payload)).await?;
            let request = Request::post(url, "application/jose+json", body.into_bytes().into());
            let response = send(self.running, request).await?;
            self.nonce = response.field("replay-nonce").map(str::to_owned);
            attempts += 1;
            match accepted(url, response) {
                Err(failure) if failure.problem == "badNonce" && attempts < MAX_NONCE_ATTEMPTS => {
                    self.running.acme.counts.bad_nonces.update(|count| count + 1);
                }
                outcome => return outcome,
            }
        }
    }

    async fn new_nonce(&self) -> Result<String, Failure> {
        let url = &self.directory.new_nonce;
        let response = send(self.running, Request { method: "HEAD", ..Request::get(url) }).await?;
        Ok(accepted(url, response)?
            .field("replay-nonce")
            .ok_or("the authority gave no nonce")?
            .into())
    }
}

pub fn parse<T: DeserializeOwned>(response: &Response, what: &str) -> Result<T, Failure> {
    let malformed = |why| tame(&format!("the authority's {what} is malformed: {why}")).into();
    serde_json::from_slice(&response.body).map_err(malformed)
}

pub fn location(response: &Response, what: &str) -> Result<String, Failure> {
    let url = response.field("location").filter(|url| url.bytes().all(|b| b.is_ascii_graphic()));
    Ok(url.ok_or_else(|| format!("the authority gave no URL for the {what}"))?.into())
}

pub fn retry_after(response: &Response) -> Option<Duration> {
    schedule::retry_after(response.field("retry-after")?, schedule::now())
}

/// A process that is leaving has a successor, which orders for itself.
async fn send(running: &Rc<Running>, request: Request) -> Result<Response, Failure> {
    if running.is_leaving() {
        return Err("the process is stopping".into());
    }
    let url = tame(&request.url);
    let failed = |why| Failure { may_pass: true, ..format!("{url}: {why}").into() };
    trace!(Acme, Proto, Request, Subject::default(), "{} {url}", request.method);
    let response = http_client::send(running, request).await.map_err(failed)?;
    trace!(Acme, Proto, Response, Subject::default(), "{url} answers {}", response.status());
    Ok(response)
}

fn accepted(url: &str, response: Response) -> Result<Response, Failure> {
    let status = response.status();
    if (200..300).contains(&status) {
        return Ok(response);
    }
    let problem = serde_json::from_slice::<Problem>(&response.body).ok();
    let detail = problem.as_ref().map(|own| format!(", {}", own.describe())).unwrap_or_default();
    Err(Failure {
        retry_after: retry_after(&response),
        problem: problem.unwrap_or_default().name().into(),
        is_costly: (400..500).contains(&status),
        may_pass: status >= 500 || status == 429,
        ..format!("{} answered {status}{detail}", tame(url)).into()
    })
}

/// JSON that Ringway has written itself.
fn embed(text: &str) -> Value {
    serde_json::from_str(text).unwrap_or_default()
}
