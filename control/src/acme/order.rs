//! One order, from the account to the certificate.

use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use ringway_config::Challenge;
use ringway_tls::acme::{self, AccountKey, Identifier, PrivateKey};
use serde_json::json;

use super::authority::{Authority, Failure, location, parse, retry_after};
use super::managed::Managed;
use super::objects::{Authorization, Order, Problem, Status};
use super::proof::{self, Demand};
use super::{dns, files, schedule};
use crate::executor::{self, Turn};
use crate::running::Running;

/// A certificate's chain, for `key`, in PEM.
pub async fn place(
    running: &Rc<Running>,
    own: &Managed,
    key: &PrivateKey,
) -> Result<String, Failure> {
    let (section, identifiers) = (&own.wish.section, &own.wish.identifiers);
    let _claim = proof::claim(&running.acme, &own.wish).await;
    let turn = running.acme.turns.take().await;
    let mut authority = sign_in(running, own).await?;
    let named = |identifier: &Identifier| {
        let kind = if matches!(identifier, Identifier::Ip(_)) { "ip" } else { "dns" };
        json!({ "type": kind, "value": identifier.to_string() })
    };
    let mut request = json!({ "identifiers": identifiers.iter().map(named).collect::<Vec<_>>() });
    if let Some(profile) = &section.profile {
        request["profile"] = json!(profile);
    }
    let response = authority.post(&authority.directory.new_order.clone(), &request).await?;
    let fulfil = async {
        let (url, order) = (location(&response, "order")?, parse::<Order>(&response, "order")?);
        let _turn = authorize(running, own, &mut authority, (&order, turn)).await?;
        let text = finalize(&mut authority, &url, key.signing_request(identifiers)?).await?;
        let chain = key.accept_chain(&text, identifiers, schedule::now());
        Ok(chain.map_err(|why| format!("what the authority has issued is of no use: {why}"))?)
    };
    fulfil.await.map_err(|mut failure: Failure| {
        failure.is_costly = true;
        failure
    })
}

/// Orders take turns here, so that those with one key make one key and one account.
async fn sign_in<'a>(running: &'a Rc<Running>, own: &Managed) -> Result<Authority<'a>, Failure> {
    let (section, state) = (&own.wish.section, &running.acme);
    let credentials = running.engine.generation().program.acme.get(&section.name).cloned();
    let credentials = credentials.ok_or("its `acme` section has gone")?;
    let lock = state.accounts.borrow_mut().entry(section.account_key.clone()).or_default().clone();
    let _turn = lock.turn.take().await;
    let key = match credentials.key.clone() {
        Some(key) => key,
        None => {
            let (kind, known) = (section.key_kind(), lock.made.borrow().clone());
            let pem = match known {
                Some(pem) => pem,
                None => executor::blocking(move || Ok(PrivateKey::generate(kind)?.pem())).await?,
            };
            lock.made.replace(Some(pem.clone()));
            save_account(running, &section.account_key).await;
            Arc::new(AccountKey::parse(&pem)?)
        }
    };
    let mut authority = Authority::open(running, &section.directory, key).await?;
    authority.sign_in(section, credentials.binding.as_ref()).await?;
    Ok(authority)
}

/// Writes the account key of this path, if this process has made it and has not yet written it.
pub async fn save_account(running: &Running, path: &Path) {
    let account = running.acme.accounts.borrow().get(path).cloned();
    let Some(account) = account.filter(|own| !own.is_saved.get()) else { return };
    let Some(pem) = account.made.borrow().clone() else { return };
    account.is_saved.set(files::save(running, vec![(path.into(), pem)]).await.is_ok());
}

/// Proves control of each name that needs it. The turn is given up while DNS is awaited.
async fn authorize<'a>(
    running: &'a Rc<Running>,
    own: &Managed,
    authority: &mut Authority<'_>,
    (order, mut turn): (&Order, Turn<'a>),
) -> Result<Turn<'a>, Failure> {
    let (section, mut demands) = (&own.wish.section, Vec::new());
    if order.authorizations.len() > own.wish.identifiers.len() {
        return Err("the authority asks for more proofs than there are names".into());
    }
    for url in &order.authorizations {
        let authorization: Authorization = parse(&authority.read(url).await?, "authorization")?;
        if authorization.status != Status::Valid {
            demands.push(Demand::new(url, authorization, &own.wish, &authority.key)?);
        }
    }
    let _answers = proof::post(running, section, &demands, &authority.key).await?;
    let mut _records = None;
    if section.challenge.is_dns() && !demands.is_empty() {
        drop(turn);
        let account = authority.account.as_deref().unwrap_or_default();
        let records = demands.iter().map(|demand| match section.challenge {
            Challenge::Dns => Ok(dns::Record::fleeting(demand, acme::digest(&demand.answer))),
            _ => dns::Record::persistent(demand, account),
        });
        _records = Some(dns::publish(running, own, records.collect::<Result<_, _>>()?).await?);
        turn = running.acme.turns.take().await;
    }
    let mut wait = None;
    for demand in demands.iter().filter(|demand| demand.challenge.status == Status::Pending) {
        wait = wait.max(retry_after(&authority.post(&demand.challenge.url, &json!({})).await?));
    }
    for demand in &demands {
        let is_settled = |each: &Authorization| each.status != Status::Pending;
        let settled =
            authority.poll((&demand.url, "authorization"), wait.take(), is_settled).await?;
        if settled.status != Status::Valid {
            let why = reason(settled.challenges.iter().find_map(|each| each.error.as_ref()));
            let (kind, name) = (section.challenge.name(), &demand.identifier);
            return Err(format!("{kind} failed for {name}: {why}").into());
        }
    }
    Ok(turn)
}

/// Sends the signing request, and gives what is issued.
async fn finalize(
    authority: &mut Authority<'_>,
    url: &str,
    request: Vec<u8>,
) -> Result<String, Failure> {
    let is_authorized = |order: &Order| order.status != Status::Pending;
    let (mut order, mut wait) = (authority.poll((url, "order"), None, is_authorized).await?, None);
    if order.status == Status::Ready {
        let response =
            authority.post(&order.finalize, &json!({ "csr": acme::base64url(request) })).await?;
        (order, wait) = (parse(&response, "order")?, retry_after(&response));
    }
    let is_done = |order: &Order| matches!(order.status, Status::Valid | Status::Failed);
    if !is_done(&order) {
        order = authority.poll((url, "order"), wait, is_done).await?;
    }
    match order.certificate.filter(|_| order.status == Status::Valid) {
        Some(url) => Ok(String::from_utf8_lossy(&authority.read(&url).await?.body).into_owned()),
        None => {
            Err(format!("the authority has issued nothing: {}", reason(order.error.as_ref()))
                .into())
        }
    }
}

fn reason(problem: Option<&Problem>) -> String {
    problem.map_or_else(|| "it gives no reason".into(), Problem::describe)
}
