//! Who gets the statistics page.

use std::sync::Arc;

use ringway_config::StatsPage;
use sha2::{Digest, Sha256};
use subtle::{Choice, ConstantTimeEq};

use super::sequence::Rule;
use super::{Context, Service};
use crate::action::{Action, Parts};
use crate::condition::Condition;
use crate::fetch::basic;
use crate::{Cause, Verdict};

/// The rule that stands for a proxy's `stats` lines.
pub(super) fn intercept(
    page: Arc<StatsPage>,
    access: Arc<[Rule]>,
    admin: Vec<Condition>,
) -> Action {
    // Digests, so that a comparison does not tell a password's length.
    let accounts: Vec<[u8; 32]> =
        page.accounts.iter().map(|account| Sha256::digest(account).into()).collect();
    let challenge =
        format!("Basic realm=\"{}\"", page.realm.replace('\\', "\\\\").replace('"', "\\\""));
    Box::new(move |context| {
        let target = context.txn.request.head.target();
        let skipped = if page.uri.starts_with('/') { Parts::of(target).origin.len() } else { 0 };
        if !target[skipped..].starts_with(page.uri.as_bytes()) {
            return Verdict::Next;
        }
        context.txn.direct().service_name = Some("<STATS>".into());
        let holds = |condition: &Condition, context: &Context| {
            condition.holds(&context.scope()) == Some(true)
        };
        let applies = |rule: &&Rule| rule.condition.iter().all(|each| holds(each, context));
        match access.iter().find(applies).map(|rule| (rule.action)(context)) {
            None | Some(Verdict::Accept) => {}
            Some(refusal) => return refusal,
        }
        if !(accounts.is_empty() || is_known(context, &accounts)) {
            let verdict = context.answer_with_page(401, Verdict::Answer(Cause::Challenge));
            // The realm was checked at load.
            let _ = context.txn.response.head.set("www-authenticate", &challenge);
            return verdict;
        }
        let is_admin = admin.iter().any(|condition| holds(condition, context));
        let proxy = context.proxy_name().into();
        context.txn.direct().service =
            Some(Box::new(Service::StatsPage { page: page.clone(), proxy, is_admin }));
        Verdict::Serve
    })
}

fn is_known(context: &Context, accounts: &[[u8; 32]]) -> bool {
    basic(&context.scope()).is_some_and(|(user, password)| {
        let parts = [user, b":", password];
        let given: [u8; 32] =
            parts.iter().fold(Sha256::new(), Digest::chain_update).finalize().into();
        accounts.iter().fold(Choice::from(0), |found, each| found | each.ct_eq(&given)).into()
    })
}
