//! What an authority demands for a name, and the answers that Ringway gives by itself.

use std::rc::Rc;
use std::time::Duration;

use ringway_config::{Acme, Challenge};
use ringway_rules::{NamedTable, Selector};
use ringway_tls::acme::{AccountKey, Identifier, Posted};

use super::Certificates;
use super::managed::Wish;
use super::objects::{self, Authorization, tame};
use crate::executor;
use crate::running::Running;

const MAX_TOKEN_BYTES: usize = 256;
/// How often an order looks whether another has finished with its names.
const CLAIM_INTERVAL: Duration = Duration::from_millis(250);

pub struct Demand {
    /// The authorization's.
    pub url: String,
    pub identifier: Identifier,
    pub challenge: objects::Challenge,
    /// The key authorization.
    pub answer: String,
}

/// They are given until this is dropped.
pub struct Answers {
    _posted: Vec<Posted>,
    mapped: Option<(NamedTable, Vec<String>)>,
}

/// Names that no other order answers for, until this is dropped.
pub struct Claim<'a>(&'a Certificates, &'a [Identifier]);

impl Demand {
    pub fn new(
        url: &str,
        authorization: Authorization,
        wish: &Wish,
        key: &AccountKey,
    ) -> Result<Self, String> {
        let (star, value) =
            (if authorization.wildcard { "*." } else { "" }, &authorization.identifier.value);
        let domain = |_| Identifier::Domain(format!("{star}{}", value.to_ascii_lowercase()));
        let identifier = value.parse().map_or_else(domain, Identifier::Ip);
        if !wish.identifiers.contains(&identifier) {
            return Err(tame(&format!(
                "the authority asks about {identifier}, which was not ordered"
            )));
        }
        let kind = wish.section.challenge;
        let challenge = authorization.challenges.into_iter().find(|each| each.kind == kind.name());
        let challenge = challenge
            .ok_or_else(|| format!("the authority offers no {} for {identifier}", kind.name()))?;
        let is_legal = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
        let token = &challenge.token;
        if kind != Challenge::DnsPersist
            && !((1..=MAX_TOKEN_BYTES).contains(&token.len()) && token.bytes().all(is_legal))
        {
            return Err(format!("the authority's token for {identifier} is malformed"));
        }
        let answer = format!("{token}.{}", key.thumbprint());
        Ok(Self { url: url.into(), identifier, challenge, answer })
    }
}

/// Waits for other orders to finish with these names. They may share a token with this one, and
/// `tls-alpn-01` has one answer for a name. DNS can hold many.
pub async fn claim<'a>(all: &'a Certificates, wish: &'a Wish) -> Claim<'a> {
    let names = if wish.section.challenge.is_dns() { &[] } else { &wish.identifiers[..] };
    while names.iter().any(|name| all.claimed.borrow().contains(name)) {
        executor::sleep(CLAIM_INTERVAL).await;
    }
    all.claimed.borrow_mut().extend(names.iter().cloned());
    Claim(all, names)
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.1.iter().for_each(|name| _ = self.0.claimed.borrow_mut().remove(name));
    }
}

/// Has the data cores answer. With a `map` that rules read, `http-01` is left to those.
pub async fn post(
    running: &Rc<Running>,
    section: &Acme,
    demands: &[Demand],
    key: &AccountKey,
) -> Result<Answers, String> {
    let _turn = running.turn.take().await;
    let program = &running.engine.generation().program;
    let challenges = program.tls.challenges().ok_or("its `acme` section has gone")?;
    let map = section.map.as_ref().and_then(|name| {
        program.tables(|_, own| own.is_map() && (own.name == *name || own.path() == name)).pop()
    });
    let (tokens, mut mapped) = (demands.iter().map(|each| each.challenge.token.as_str()), None);
    let posted = match (section.challenge, map) {
        (Challenge::Http, Some((_, map))) => {
            let thumbprint = key.thumbprint();
            let pairs: Vec<_> = tokens.clone().map(|token| (token, &*thumbprint)).collect();
            map.add(None, &pairs)
                .map_err(|why| format!("cannot add to the map: {}", why.message))?;
            mapped = Some((map, tokens.map(str::to_owned).collect()));
            Vec::new()
        }
        (Challenge::Http, None) => tokens
            .zip(demands)
            .map(|(token, each)| challenges.post_token(token, &each.answer))
            .collect(),
        (Challenge::TlsAlpn, _) => {
            let post = |each: &Demand| challenges.post_certificate(&each.identifier, &each.answer);
            demands.iter().map(post).collect::<Result<_, _>>()?
        }
        (Challenge::Dns | Challenge::DnsPersist, _) => Vec::new(),
    };
    Ok(Answers { _posted: posted, mapped })
}

impl Drop for Answers {
    fn drop(&mut self) {
        let Some((map, tokens)) = self.mapped.take() else { return };
        for token in tokens {
            // An operator may have deleted it already.
            let _ = map.change(&Selector::Key(token), None);
        }
    }
}
