//! The look-ups of `do-resolve`. Cores that ask for one name at once share one look-up.

use std::cell::RefCell;
use std::collections::HashMap;
use std::net::IpAddr;
use std::rc::Rc;
use std::time::Instant;

use ringway_proxy::LookupCall;

use super::family;
use crate::executor;
use crate::running::Running;

/// The most look-ups that run at once in one section. Another fails at once.
const MAX_LOOKUPS: usize = 1024;
/// The most outcomes that one section keeps. One more has it forget them all.
const MAX_KNOWN: usize = 16_384;

/// A name, and whether IPv4 is preferred.
type Key = (String, bool);

#[derive(Default)]
pub struct Cache {
    /// Each with the end of its time.
    known: RefCell<HashMap<Key, (Option<IpAddr>, Instant)>>,
    asked: RefCell<HashMap<Key, Vec<LookupCall>>>,
}

/// Answers a data core, now or later.
pub fn answer(running: &Rc<Running>, call: LookupCall) {
    let (now, key) = (Instant::now(), (call.name().to_owned(), call.prefers_ipv4()));
    let Some(resolver) = running.discovery.section(call.section()) else {
        return reply(call, (None, now));
    };
    let known = resolver.cache.known.borrow().get(&key).copied();
    if let Some(known) = known.filter(|&(_, until)| now < until) {
        return reply(call, known);
    }
    let mut asked = resolver.cache.asked.borrow_mut();
    if let Some(calls) = asked.get_mut(&key) {
        return calls.push(call);
    } else if asked.len() == MAX_LOOKUPS {
        return reply(call, (None, now));
    }
    asked.insert(key.clone(), vec![call]);
    drop(asked);
    let (kinds, resolver) =
        (family::kinds(running.config().global.dns_families, key.1), resolver.clone());
    executor::detach(async move {
        let (outcome, config) = (resolver.look_up(&key.0, kinds).await, &resolver.config);
        let ip = outcome.ok().and_then(|(records, _)| records.addresses.first().copied());
        let time = if ip.is_some() { config.hold.valid } else { config.interval };
        let (outcome, cache) = ((ip, Instant::now() + time), &resolver.cache);
        let calls = cache.asked.borrow_mut().remove(&key);
        calls.into_iter().flatten().for_each(|call| reply(call, outcome));
        let mut known = cache.known.borrow_mut();
        if known.len() == MAX_KNOWN {
            known.clear();
        }
        known.insert(key, outcome);
    });
}

fn reply(call: LookupCall, (ip, until): (Option<IpAddr>, Instant)) {
    let mut answer = call.answer(ip, until.saturating_duration_since(Instant::now()));
    if !answer.try_send() {
        executor::detach(async move {
            while !answer.try_send() {
                executor::pause().await;
            }
        });
    }
}
