//! Users and groups for HTTP authentication.

use super::{Location, Word};

/// A `userlist` section.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Userlist {
    pub name: String,
    pub location: Location,
    /// In file order. Names are unique.
    pub users: Vec<User>,
    /// In file order, empty ones included. Names are unique.
    pub groups: Vec<String>,
}

/// One `user` line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct User {
    pub name: String,
    /// A user without one cannot log in.
    pub password: Option<Password>,
    /// Sorted, whether the user or the group named the other. Each is one of the list's groups.
    pub groups: Vec<String>,
}

/// A user's secret.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Password {
    /// `password`: in the form of crypt(3), which has not been checked yet.
    Hashed(Word),
    /// `insecure-password`
    Plain(Word),
}
