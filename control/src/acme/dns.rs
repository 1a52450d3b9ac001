//! The DNS challenges. Another program sets the records: Ringway says which, and waits for them.

use std::rc::Rc;
use std::time::{Duration, Instant};

use ringway_config::{Challenge, Resolvers, parse_dns_name};

use super::managed::Managed;
use super::proof::Demand;
use crate::running::Running;
use crate::{discovery, executor};

/// How long an order waits for `acme challenge_ready`.
const CONFIRMATION_LIMIT: Duration = Duration::from_secs(24 * 3600);

/// A TXT record that must exist.
#[derive(Clone)]
pub struct Record {
    /// As it was ordered, with any `*.`.
    pub domain: String,
    pub name: String,
    pub value: String,
    /// Whether `acme challenge_ready` has named it.
    pub is_confirmed: bool,
}

/// The records of an order are wanted until this is dropped.
pub struct Published<'a>(&'a Running, &'a Managed);

impl Record {
    /// For `dns-01`.
    pub fn fleeting(demand: &Demand, value: String) -> Self {
        Self::new(demand, "_acme-challenge", value)
    }

    /// For `dns-persist-01`.
    pub fn persistent(demand: &Demand, account: &str) -> Result<Self, String> {
        let issuer = demand.challenge.issuers.first().and_then(|name| parse_dns_name(name).ok());
        let issuer = issuer.ok_or("the authority's challenge names no issuer")?;
        let mut own =
            Self::new(demand, "_validation-persist", format!("{issuer}; accounturi={account}"));
        own.value += if own.domain.starts_with('*') { "; policy=wildcard" } else { "" };
        Ok(own)
    }

    fn new(demand: &Demand, label: &str, value: String) -> Self {
        let domain = demand.identifier.to_string();
        let name = format!("{label}.{}", domain.trim_start_matches("*."));
        Self { domain, name, value, is_confirmed: false }
    }

    pub fn describe(&self) -> String {
        format!("domain {} record {} value {}", self.domain, self.name, quoted(&self.value))
    }
}

/// Announces the records, and returns once the conditions of `challenge-ready` hold.
pub async fn publish<'a>(
    running: &'a Rc<Running>,
    own: &'a Managed,
    records: Vec<Record>,
) -> Result<Published<'a>, String> {
    let (section, published) = (&own.wish.section, Published(running, own));
    if section.challenge == Challenge::DnsPersist && look(running, own, &records).await.is_ok() {
        return Ok(published);
    }
    for record in &records {
        running.inform(&format!("acme: {}: needs TXT: {}", own.name, record.describe()));
        announce(running, own, "deploy", record);
    }
    own.records.replace(records.clone());
    let (ready, delay) = (section.readiness(), section.dns_delay);
    let confirmation = async {
        while ready.command && own.records.borrow().iter().any(|record| !record.is_confirmed) {
            own.news.wait().await;
        }
    };
    let confirmed = executor::timeout(Some(CONFIRMATION_LIMIT), confirmation).await;
    confirmed.ok_or("`acme challenge_ready` did not come within a day")?;
    if ready.delay {
        executor::sleep(delay).await;
    }
    let start = Instant::now();
    while ready.record
        && let Err(why) = look(running, own, &records).await
    {
        if start.elapsed() + delay > section.dns_timeout {
            return Err(format!("`dns-timeout` has passed: {why}"));
        }
        executor::sleep(delay).await;
    }
    Ok(published)
}

impl Drop for Published<'_> {
    fn drop(&mut self) {
        let Self(running, own) = *self;
        let is_fleeting = own.wish.section.challenge == Challenge::Dns;
        for record in own.records.take().iter().filter(|_| is_fleeting) {
            announce(running, own, "clean", record);
        }
    }
}

/// Whether all the records can be seen. Of a persistent one, any text will do.
async fn look(running: &Running, own: &Managed, records: &[Record]) -> Result<(), String> {
    let config = running.config();
    let section = config.find_resolvers(Resolvers::DEFAULT).ok_or("there are no resolvers")?;
    for Record { name, value, .. } in records {
        let texts = discovery::texts(running, section, name).await;
        let texts = texts.map_err(|why| format!("cannot look up {name}: {why}"))?;
        if own.wish.section.challenge == Challenge::Dns
            && !texts.iter().any(|text| text == value.as_bytes())
        {
            return Err(format!("{name} does not have the value"));
        }
    }
    Ok(())
}

fn announce(running: &Running, own: &Managed, verb: &str, record: &Record) {
    let section = &own.wish.section;
    let mut event = format!("acme {verb} {} {}", own.name, record.describe());
    for (key, value) in
        [("provider-name", &section.provider_name), ("acme-vars", &section.variables)]
    {
        event.extend(value.as_ref().map(|value| format!(" {key} {}", quoted(value))));
    }
    running.log.announce(&event);
}

fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}
