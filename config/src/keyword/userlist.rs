//! The lines of a `userlist` section.

use std::collections::HashMap;

use super::{Args, Keyword, Value};
use crate::problem::{Invalid, Problem, Problems};
use crate::{Location, Password, User, Userlist, Word, value};

const MAX_NAME_BYTES: usize = 1024;

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::userlist(
        "user",
        Value::NamedWords("NAME", "[password HASH|insecure-password TEXT] [groups GROUP,...]"),
        "A user, with a crypt(3) hash or a password in the clear.",
        user,
    )
    .repeating(),
    Keyword::userlist(
        "group",
        Value::NamedWords("NAME", "[users USER,...]"),
        "A group. Either the group or the user may name the other.",
        group,
    )
    .repeating(),
];

/// A list while its section is read. Users and groups may name each other in any order.
#[derive(Default)]
pub(crate) struct UserlistDraft {
    list: Userlist,
    users: HashMap<String, usize>,
    groups: HashMap<String, usize>,
    /// A user and a group, each with the span of the word that named it.
    memberships: Vec<(Word, Word)>,
}

impl UserlistDraft {
    pub fn finish(mut self, name: String, location: Location, problems: &mut Problems) -> Userlist {
        for (user, group) in self.memberships {
            let found = find(&self.users, "user", &user, problems);
            if let (Some(index), Some(_)) = (found, find(&self.groups, "group", &group, problems)) {
                self.list.users[index].groups.push(group.text);
            }
        }
        for user in &mut self.list.users {
            user.groups.sort();
            user.groups.dedup();
        }
        Userlist { name, location, ..self.list }
    }
}

fn find(
    names: &HashMap<String, usize>,
    what: &str,
    name: &Word,
    problems: &mut Problems,
) -> Option<usize> {
    let found = names.get(&name.text).copied();
    if found.is_none() {
        problems.error_with(|| {
            Invalid::new(format!("this userlist has no {what} named `{}`", name.text))
                .suggest(&name.text, names.keys().map(String::as_str))
                .at(name.span)
        });
    }
    found
}

/// Reads and takes the name that a line starts with.
fn claim<'d>(
    names: &mut HashMap<String, usize>,
    what: &str,
    args: &mut Args<'d, '_>,
) -> Result<&'d Word, Problem> {
    let word = args.word()?;
    let name = word.parse(|text| value::bounded(text, "a name", MAX_NAME_BYTES))?;
    if names.contains_key(&name) {
        let message = format!("this userlist already has a {what} named `{name}`");
        return Err(Invalid::new(message).at(word.span));
    }
    names.insert(name, names.len());
    Ok(word)
}

fn listed(word: &Word) -> impl Iterator<Item = Word> {
    word.text.split(',').filter(|name| !name.is_empty()).map(|name| Word::new(name, word.span))
}

fn user(draft: &mut UserlistDraft, args: &mut Args) -> Result<(), Problem> {
    type Secret = Option<fn(Word) -> Password>;
    const PARTS: [(&str, Secret); 3] = [
        ("password", Some(Password::Hashed)),
        ("insecure-password", Some(Password::Plain)),
        ("groups", None),
    ];
    let name = claim(&mut draft.users, "user", args)?;
    let index = draft.list.users.len();
    draft.list.users.push(User { name: name.text.clone(), password: None, groups: Vec::new() });
    while let Some(word) = args.optional() {
        match (word.parse(|text| value::choice(text, &PARTS))?, args.word()?) {
            (Some(secret), word) => draft.list.users[index].password = Some(secret(word.clone())),
            (None, word) => {
                draft.memberships.extend(listed(word).map(|group| (name.clone(), group)))
            }
        }
    }
    Ok(())
}

fn group(draft: &mut UserlistDraft, args: &mut Args) -> Result<(), Problem> {
    let name = claim(&mut draft.groups, "group", args)?;
    draft.list.groups.push(name.text.clone());
    while let Some(word) = args.optional() {
        word.parse(|text| value::choice(text, &[("users", ())]))?;
        draft.memberships.extend(listed(args.word()?).map(|user| (user, name.clone())));
    }
    Ok(())
}
