//! Fetches of HTTP authentication, and the check of a password against a userlist.

use std::cell::RefCell;
use std::ops::RangeInclusive;
use std::sync::Arc;

use ringway_config::{Invalid, Password};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use yescrypt::{PasswordVerifier, Yescrypt};

use super::{Fetch, FetchKeyword, Made, Visit, fetch, flag, text};
use crate::Side::Request;
use crate::Type::{Bool, Str};
use crate::arguments::Arguments;
use crate::convert::from_base64;
use crate::{Sample, Scope};

/// The time of SHA-crypt grows with the square of a password's length.
const MAX_HASHED_PASSWORD: usize = 256;
const CACHE_SLOTS: usize = 256;
const AUTHORIZATION: &[u8] = b"authorization";

pub const FETCHES: &[FetchKeyword] = &[
    fetch("http_auth", "(USERLIST)", Bool, "Whether the Basic credentials are those of a user in the list. It has no value without credentials.", |arguments| {
        let users = Users::new(arguments)?;
        flag(move |scope| Some(users.authenticate(basic(scope)?).is_some()))
    })
    .of(Request),
    fetch("http_auth_group", "(USERLIST)", Str, "That user's name. An ACL compares its patterns with the user's groups instead.", group).of(Request),
    fetch("http_auth_user", "", Str, "The name in the Basic credentials, unchecked.", |_| text(|scope| Some(basic(scope)?.0))).of(Request),
    fetch("http_auth_pass", "", Str, "The password in them, unchecked.", |_| text(|scope| Some(basic(scope)?.1))).of(Request),
    fetch("http_auth_type", "", Str, "`Basic` or `Bearer`, if the request has such credentials.", |_| {
        text(|scope| match basic(scope) {
            Some(_) => Some(b"Basic"),
            None => credentials(scope, AUTHORIZATION, b"bearer").map(|_| &b"Bearer"[..]),
        })
    })
    .of(Request),
    fetch("http_auth_bearer", "([FIELD])", Str, "The Bearer token in `Authorization` or in FIELD, unchecked.", |arguments| {
        let field = Some(arguments.bytes(0).to_ascii_lowercase()).filter(|name| !name.is_empty());
        text(move |scope| credentials(scope, field.as_deref().unwrap_or(AUTHORIZATION), b"bearer"))
    })
    .of(Request),
];

/// What follows the scheme in the first field of this name.
fn credentials<'a>(scope: &Scope<'a>, field: &[u8], scheme: &[u8]) -> Option<&'a [u8]> {
    let (start, rest) = scope.head(Request)?.get(field)?.split_at_checked(scheme.len())?;
    start.eq_ignore_ascii_case(scheme).then_some(rest.strip_prefix(b" ")?.trim_ascii_start())
}

/// The name and the password.
pub(crate) fn basic<'a>(scope: &Scope<'a>) -> Option<(&'a [u8], &'a [u8])> {
    let pair = from_base64(scope, credentials(scope, AUTHORIZATION, b"basic")?)?;
    // crypt(3) would end a password at a NUL, and so let others than the right one pass.
    let colon = memchr::memchr(b':', pair).filter(|_| !pair.contains(&0))?;
    Some((&pair[..colon], &pair[colon + 1..]))
}

fn group(arguments: &mut Arguments) -> Made {
    let users = Arc::new(Users::new(arguments)?);
    let same_users = users.clone();
    Ok(Fetch::Split(
        Box::new(move |scope| {
            let given = basic(scope)?;
            users.authenticate(given).map(|_| Sample::Str(given.0))
        }),
        Box::new(move |scope, visit| same_users.visit_groups(scope, visit)),
    ))
}

/// The users of one list who can log in, by name.
struct Users(foldhash::HashMap<Box<[u8]>, Account>);

struct Account {
    secret: Secret,
    groups: Vec<String>,
}

enum Secret {
    /// By its digest, so that a comparison does not tell its length.
    Plain([u8; 32]),
    Crypt(String),
}

impl Users {
    fn new(arguments: &mut Arguments) -> Result<Self, Invalid> {
        let (name, lists) = (arguments.text(0)?, &arguments.compiler.config.userlists);
        let list = lists.iter().find(|list| list.name == name).ok_or_else(|| {
            Invalid::new(format!("there is no userlist `{name}`"))
                .suggest(name, lists.iter().map(|list| &*list.name))
        })?;
        let mut accounts = foldhash::HashMap::default();
        for user in &list.users {
            let secret = match &user.password {
                None => continue,
                Some(Password::Plain(word)) => Secret::Plain(Sha256::digest(word.bytes()).into()),
                Some(Password::Hashed(word)) if is_crypt(&word.text) => {
                    Secret::Crypt(word.text.clone())
                }
                Some(Password::Hashed(_)) => {
                    let message = format!(
                        "the `password` of user `{}` in userlist `{name}` is not a known hash",
                        user.name
                    );
                    return Err(Invalid::new(message).help("use crypt(3)'s DES, MD5, SHA-256, SHA-512, bcrypt or yescrypt, in single quotes; or `insecure-password`"));
                }
            };
            accounts.insert(
                user.name.as_bytes().into(),
                Account { secret, groups: user.groups.clone() },
            );
        }
        Ok(Self(accounts))
    }

    fn authenticate(&self, (name, password): (&[u8], &[u8])) -> Option<&Account> {
        self.0.get(name).filter(|account| match &account.secret {
            Secret::Plain(digest) => Sha256::digest(password)[..].ct_eq(digest).into(),
            Secret::Crypt(hash) => {
                password.len() <= MAX_HASHED_PASSWORD && verify_cached(password, hash)
            }
        })
    }

    fn visit_groups<'a>(&self, scope: &Scope<'a>, visit: Visit<'_, 'a>) -> bool {
        match basic(scope).and_then(|given| self.authenticate(given)) {
            None => false,
            // No group has this name, but `-m found` sees that the user is known.
            Some(account) if account.groups.is_empty() => visit(Sample::Str(b"")),
            Some(account) => {
                account.groups.iter().any(|group| visit(Sample::Str(scope.copy(group.as_bytes()))))
            }
        }
    }
}

/// Whether `hash` has a form that [`verify`] knows. Computing one for each user would slow the start.
fn is_crypt(hash: &str) -> bool {
    let is_encoded = |text: &str, len: RangeInclusive<usize>| {
        len.contains(&text.len())
            && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"./".contains(&byte))
    };
    let is_within = |text: &str, range: RangeInclusive<u32>| {
        text.parse().is_ok_and(|number| range.contains(&number))
    };
    let mut parts: Vec<_> = hash.split('$').collect();
    if let ["", "5" | "6", setting, _, _] = parts[..]
        && setting
            .strip_prefix("rounds=")
            .is_some_and(|rounds| is_within(rounds, 1000..=999_999_999))
    {
        parts.remove(2);
    }
    match parts[..] {
        [des] => is_encoded(des, 13..=13),
        ["", "1", salt, sum] => is_encoded(salt, 0..=8) && is_encoded(sum, 22..=22),
        ["", "5", salt, sum] => is_encoded(salt, 0..=16) && is_encoded(sum, 43..=43),
        ["", "6", salt, sum] => is_encoded(salt, 0..=16) && is_encoded(sum, 86..=86),
        ["", "2a" | "2b" | "2y", cost, rest] => {
            cost.len() == 2 && is_within(cost, 4..=31) && is_encoded(rest, 53..=53)
        }
        ["", "y", setting, salt, sum] => {
            setting.parse::<yescrypt::Params>().is_ok()
                && is_encoded(salt, 0..=86)
                && is_encoded(sum, 43..=43)
        }
        _ => false,
    }
}

fn verify(password: &[u8], hash: &str) -> bool {
    match hash.starts_with("$y$") {
        true => Yescrypt::default().verify_password(password, hash).is_ok(),
        false => pwhash::unix::crypt(password, hash)
            .is_ok_and(|computed| computed.as_bytes().ct_eq(hash.as_bytes()).into()),
    }
}

/// Digests of a hash and a password that were checked together.
struct Cache {
    /// Keeps clients from choosing a slot.
    salt: [u8; 16],
    accepted: Vec<[u8; 32]>,
    /// Only the last, so that guesses evict nothing, and the ACLs of one request hash once.
    refused: [u8; 32],
}

thread_local! {
    static CACHE: RefCell<Cache> =
        RefCell::new(Cache { salt: rand::random(), accepted: vec![[0; 32]; CACHE_SLOTS], refused: [0; 32] });
}

/// A hash takes milliseconds, and a client sends the same password with every request.
fn verify_cached(password: &[u8], hash: &str) -> bool {
    CACHE.with_borrow_mut(|cache| {
        let parts = [&cache.salt, hash.as_bytes(), b"\0", password];
        let key: [u8; 32] =
            parts.iter().fold(Sha256::new(), Digest::chain_update).finalize().into();
        let slot = &mut cache.accepted[usize::from(key[0]) % CACHE_SLOTS];
        if slot.ct_eq(&key).into() {
            return true;
        }
        let is_right = !bool::from(cache.refused.ct_eq(&key)) && verify(password, hash);
        *if is_right { slot } else { &mut cache.refused } = key;
        is_right
    })
}
